//! A report's blocks, and the three ways to show them. Users' text stays text in each.

use std::fmt::Write as _;
use std::io::Write as _;
use std::path::Path;

use comfy_table::{CellAlignment, presets};
use serde::Serialize;

use super::labels::Label;
use crate::dataset::{Cell, Frame, Kind, write_whole};
use crate::support::error::{Error, Place, Result};

const FIGURES: &str = "figures";

/// A table whose cells are ready to show.
#[derive(Debug, Clone, Default, Serialize)]
pub(crate) struct Grid {
    pub header: Vec<String>,
    pub numeric: Vec<bool>,
    pub rows: Vec<Vec<String>>,
}

/// Control characters in a file's name must not reach a terminal.
pub(crate) fn printable(text: &str) -> String {
    text.chars().map(|letter| if letter.is_control() && letter != '\n' { '\u{fffd}' } else { letter }).collect()
}

impl Grid {
    pub fn of_text(header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> Self {
        Self {
            header: header.iter().map(|name| (*name).to_owned()).collect(),
            numeric: vec![false; header.len()],
            rows: rows.into_iter().collect(),
        }
    }

    pub(super) fn add_column(&mut self, heading: String, numeric: bool, cells: impl Iterator<Item = String>) {
        for (index, cell) in cells.enumerate() {
            self.rows.resize(self.rows.len().max(index + 1), Vec::new());
            self.rows[index].push(cell);
        }
        self.header.push(heading);
        self.numeric.push(numeric);
    }

    /// These columns in units that suit them. One that has no value is left out.
    pub(super) fn of(frame: &Frame, columns: &[&str]) -> Self {
        let mut grid = Self::default();
        for (name, kind, cells) in
            columns.iter().filter_map(|name| frame.columns.iter().find(|column| column.0 == *name))
        {
            if cells.iter().any(|cell| *cell != Cell::Null) {
                let label = Label::of_column(frame, name);
                grid.add_column(
                    label.heading(),
                    matches!(kind, Kind::Count | Kind::Number),
                    cells.iter().map(|cell| label.show(cell)),
                );
            }
        }
        grid
    }

    /// Every column under its own name, with every digit.
    pub fn exact(frame: &Frame) -> Self {
        let mut grid = Self::default();
        for (name, kind, cells) in &frame.columns {
            grid.add_column(
                name.clone(),
                matches!(kind, Kind::Count | Kind::Number),
                cells.iter().map(|cell| cell.text().into_owned()),
            );
        }
        grid
    }

    pub fn terminal(&self, wraps_at: Option<u16>) -> String {
        let mut table = comfy_table::Table::new();
        // A long heading takes two lines, so that the columns stay narrow.
        let heading = |(index, name): (usize, &String)| {
            let widest = self.rows.iter().map(|row| row[index].chars().count()).max().unwrap_or(0);
            let breaks = name.match_indices(' ').map(|(at, _)| at).filter(|_| name.len() > widest);
            let at = breaks.min_by_key(|at| (*at).max(name.len() - at - 1).max(widest) * 100 - at);
            printable(&at.map_or(name.clone(), |at| format!("{}\n{}", &name[..at], &name[at + 1..])))
        };
        table.load_style(presets::NOTHING).set_header(self.header.iter().enumerate().map(heading));
        table.add_rows(self.rows.iter().map(|row| row.iter().map(|cell| printable(cell)).collect::<Vec<_>>()));
        if let Some(width) = wraps_at {
            table.set_content_arrangement(comfy_table::ContentArrangement::Dynamic).set_width(width);
        }
        for (column, numeric) in table.column_iter_mut().zip(&self.numeric) {
            column.set_padding((0, 2)).set_cell_alignment(if *numeric {
                CellAlignment::Right
            } else {
                CellAlignment::Left
            });
        }
        table.trim_fmt()
    }

    /// A spreadsheet would run text that begins like a formula, so that gets an apostrophe.
    pub fn csv(&self) -> Result<String> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        for (row, is_header) in [(&self.header, true)].into_iter().chain(self.rows.iter().map(|row| (row, false))) {
            let guard = |(cell, numeric): (&String, &bool)| {
                if (is_header || !numeric) && cell.starts_with(['=', '+', '-', '@', '\t', '\r']) {
                    format!("'{cell}")
                } else {
                    cell.clone()
                }
            };
            writer.write_record(row.iter().zip(&self.numeric).map(guard)).map_err(Error::new)?;
        }
        String::from_utf8(writer.into_inner().map_err(Error::new)?).map_err(Error::new)
    }

    pub fn markdown(&self) -> String {
        let line = |cells: &[String]| {
            format!("| {} |\n", cells.iter().map(|cell| markdown_text(cell)).collect::<Vec<_>>().join(" | "))
        };
        let rule: String = self.numeric.iter().map(|numeric| if *numeric { " ---: |" } else { " --- |" }).collect();
        format!("{}|{rule}\n{}", line(&self.header), self.rows.iter().map(|row| line(row)).collect::<String>())
    }
}

#[derive(Debug, Clone, Serialize)]
pub(super) enum Block {
    Heading(String),
    Paragraph(String),
    List(Vec<String>),
    Facts(Vec<(String, String)>),
    Table(Grid),
    Figure { svg: String, caption: String },
}

pub(super) struct Document {
    pub title: String,
    /// Each with whether the terminal shows it.
    pub blocks: Vec<(Block, bool)>,
}

fn markdown_text(text: &str) -> String {
    let (mut escaped, mut letters, mut last) = (String::new(), text.chars().peekable(), ' ');
    while let Some(letter) = letters.next() {
        // An underscore inside a word marks nothing.
        let inside_word = last.is_alphanumeric() && letters.peek().is_some_and(|next| next.is_alphanumeric());
        match letter {
            '<' => escaped.push_str("&lt;"),
            '&' => escaped.push_str("&amp;"),
            '_' if inside_word => escaped.push(letter),
            '\\' | '`' | '*' | '_' | '[' | ']' | '|' | '#' | '$' | '~' => escaped.extend(['\\', letter]),
            letter => escaped.push(if letter.is_control() { ' ' } else { letter }),
        }
        last = letter;
    }
    escaped
}

fn template_value(json: &serde_json::Value) -> minijinja::Value {
    match json {
        serde_json::Value::Array(items) => items.iter().map(template_value).collect::<Vec<_>>().into(),
        serde_json::Value::Object(fields) => fields
            .iter()
            .map(|(name, field)| (name.clone(), template_value(field)))
            .collect::<std::collections::BTreeMap<_, _>>()
            .into(),
        serde_json::Value::Bool(flag) => (*flag).into(),
        other => other.as_str().unwrap_or_default().into(),
    }
}

impl Document {
    pub fn terminal(&self) -> String {
        let shown = self.blocks.iter().filter(|block| block.1).filter_map(|(block, _)| match block {
            Block::Heading(text) | Block::Paragraph(text) => Some(printable(text)),
            Block::List(items) => Some(printable(&items.join("\n"))),
            Block::Facts(facts) => {
                let width = facts.iter().map(|fact| fact.0.len()).max().unwrap_or(0);
                Some(
                    facts
                        .iter()
                        .map(|(name, fact)| printable(&format!("{name:width$}  {fact}")))
                        .collect::<Vec<_>>()
                        .join("\n"),
                )
            }
            Block::Table(grid) => Some(grid.terminal(None)),
            Block::Figure { .. } => None,
        });
        shown.collect::<Vec<_>>().join("\n\n")
    }

    fn html(&self) -> Result<String> {
        let blocks: Vec<&Block> = self.blocks.iter().map(|block| &block.0).collect();
        let context = serde_json::json!({ "title": self.title, "blocks": blocks });
        // The name's ending turns on escaping.
        minijinja::Environment::new()
            .render_named_str("page.html", include_str!("page.html"), template_value(&context))
            .map_err(Error::new)
    }

    /// Writes `report.html`, and `report.md` with its figures.
    pub fn save(&self, folder: &Path) -> Result<()> {
        let write = |name: &str, text: &str| {
            write_whole(&folder.join(name), |file| file.write_all(text.as_bytes()).at("writing"))
        };
        let (mut markdown, mut figures) = (format!("# {}\n", markdown_text(&self.title)), 0);
        for (block, _) in &self.blocks {
            let text = match block {
                Block::Heading(text) => format!("## {}\n", markdown_text(text)),
                Block::Paragraph(text) => markdown_text(text) + "\n",
                Block::List(items) => items.iter().map(|item| format!("- {}\n", markdown_text(item))).collect(),
                Block::Facts(facts) => facts
                    .iter()
                    .map(|(name, fact)| format!("- **{}** {}\n", markdown_text(name), markdown_text(fact)))
                    .collect(),
                Block::Table(grid) => grid.markdown(),
                Block::Figure { svg, caption } => {
                    figures += 1;
                    write(&format!("{FIGURES}/figure-{figures}.svg"), svg)?;
                    format!("![Figure {figures}]({FIGURES}/figure-{figures}.svg)\n\n{}\n", markdown_text(caption))
                }
            };
            let _ = write!(markdown, "\n{}\n", text.trim_end());
        }
        let stale = (figures + 1..).map(|number| folder.join(format!("{FIGURES}/figure-{number}.svg")));
        stale.take_while(|path| path.exists()).try_for_each(|path| std::fs::remove_file(&path).at(path.display()))?;
        write("report.md", &markdown)?;
        write("report.html", &self.html()?)
    }
}
