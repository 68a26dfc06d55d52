//! A report's blocks, and the three ways to show them. Users' text stays text in each.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;

use serde::Serialize;

use super::escape::{markdown_text, printable};
pub(super) use super::grid::Grid;
use crate::dataset::write_whole;
use crate::support::error::{Error, Place, Result};

#[derive(Debug, Clone, Serialize)]
pub(super) enum Block {
    Heading(String),
    Paragraph(String),
    List(Vec<String>),
    /// Lines that each have a name and a text.
    Facts(Vec<(String, String)>),
    Table(Grid),
    Figure {
        svg: String,
        caption: String,
    },
}

impl Block {
    pub fn heading(text: &str) -> Self {
        Self::Heading(text.to_owned())
    }

    /// Gives each text the next of the names.
    pub fn facts(names: &[&str], texts: Vec<String>) -> Self {
        Self::Facts(names.iter().map(|name| (*name).to_owned()).zip(texts).collect())
    }

    /// `None` for a figure.
    fn terminal(&self) -> Option<String> {
        match self {
            Self::Heading(text) | Self::Paragraph(text) => Some(printable(text)),
            Self::List(items) => Some(printable(&items.join("\n"))),
            Self::Facts(facts) => {
                let width = facts.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
                let lines: Vec<String> = facts.iter().map(|(name, text)| format!("{name:width$}  {text}")).collect();
                Some(printable(&lines.join("\n")))
            }
            Self::Table(grid) => Some(grid.terminal(None)),
            Self::Figure { .. } => None,
        }
    }

    /// A figure becomes a link to the file with this number.
    fn markdown(&self, figure_number: usize) -> String {
        let fact = |(name, text): &(String, String)| format!("- **{}** {}\n", markdown_text(name), markdown_text(text));
        match self {
            Self::Heading(text) => format!("## {}", markdown_text(text)),
            Self::Paragraph(text) => markdown_text(text),
            Self::List(items) => items.iter().map(|item| format!("- {}\n", markdown_text(item))).collect(),
            Self::Facts(facts) => facts.iter().map(fact).collect(),
            Self::Table(grid) => grid.markdown(),
            Self::Figure { caption, .. } => {
                format!("![Figure {figure_number}]({})\n\n{}", figure_file(figure_number), markdown_text(caption))
            }
        }
    }
}

/// Where a block is shown.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Audience {
    /// In the report's files, and on the terminal.
    Everyone,
    ReportOnly,
}

struct Entry {
    block: Block,
    audience: Audience,
}

#[derive(Default)]
pub(super) struct Document {
    title: String,
    entries: Vec<Entry>,
}

impl Document {
    pub fn new(title: String) -> Self {
        Self { title, entries: Vec::new() }
    }

    pub fn push(&mut self, block: Block, audience: Audience) {
        self.entries.push(Entry { block, audience });
    }

    fn blocks(&self) -> impl Iterator<Item = &Block> {
        self.entries.iter().map(|entry| &entry.block)
    }

    pub fn terminal(&self) -> String {
        let shown = self.entries.iter().filter(|entry| entry.audience == Audience::Everyone);
        let texts: Vec<String> = shown.filter_map(|entry| entry.block.terminal()).collect();
        texts.join("\n\n")
    }

    /// Writes `report.html`, and `report.md` with its figures.
    pub fn save(&self, folder: &Path) -> Result<()> {
        let mut markdown = format!("# {}\n", markdown_text(&self.title));
        let mut figures = 0;
        for block in self.blocks() {
            if let Block::Figure { svg, .. } = block {
                figures += 1;
                write_text(&folder.join(figure_file(figures)), svg)?;
            }
            markdown += &format!("\n{}\n", block.markdown(figures).trim_end());
        }

        remove_figures_after(figures, folder)?;
        write_text(&folder.join("report.md"), &markdown)?;
        write_text(&folder.join("report.html"), &self.html()?)
    }

    fn html(&self) -> Result<String> {
        let blocks: Vec<&Block> = self.blocks().collect();
        let context = serde_json::json!({ "title": self.title, "blocks": blocks });
        // MiniJinja escapes every value of a template whose name ends in `.html`.
        minijinja::Environment::new()
            .render_named_str("page.html", include_str!("page.html"), template_value(&context))
            .map_err(Error::new)
    }
}

/// Figures are numbered from 1.
fn figure_file(number: usize) -> String {
    format!("figures/figure-{number}.svg")
}

/// An earlier report in the same folder may have had more figures.
fn remove_figures_after(last: usize, folder: &Path) -> Result<()> {
    for number in last + 1.. {
        let path = folder.join(figure_file(number));
        if !path.exists() {
            break;
        }
        std::fs::remove_file(&path).at(path.display())?;
    }
    Ok(())
}

fn write_text(path: &Path, text: &str) -> Result<()> {
    write_whole(path, |file| file.write_all(text.as_bytes()).at("writing"))
}

/// A document holds only lists, objects, flags and text.
fn template_value(json: &serde_json::Value) -> minijinja::Value {
    match json {
        serde_json::Value::Array(items) => items.iter().map(template_value).collect::<Vec<_>>().into(),
        serde_json::Value::Object(fields) => {
            let fields = fields.iter().map(|(name, field)| (name.clone(), template_value(field)));
            fields.collect::<BTreeMap<_, _>>().into()
        }
        serde_json::Value::Bool(flag) => (*flag).into(),
        other => other.as_str().unwrap_or_default().into(),
    }
}
