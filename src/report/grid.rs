//! A table whose cells are ready to show: on the terminal, as Markdown or as CSV.

use std::cmp::Reverse;

use comfy_table::{CellAlignment, ContentArrangement, presets};
use serde::Serialize;

use super::escape::{markdown_text, printable, spreadsheet_text};
use super::labels::Label;
use crate::dataset::{Cell, Frame, Kind};
use crate::support::error::{Error, Result};

/// The spaces between two columns on the terminal.
const COLUMN_GAP: u16 = 2;

#[derive(Debug, Clone, Default, Serialize)]
pub(crate) struct Grid {
    pub header: Vec<String>,
    /// For each column: whether it holds numbers, which are aligned to the right.
    pub numeric: Vec<bool>,
    pub rows: Vec<Vec<String>>,
}

impl Grid {
    pub fn of_text(header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> Self {
        Self {
            header: header.iter().map(|name| (*name).to_owned()).collect(),
            numeric: vec![false; header.len()],
            rows: rows.into_iter().collect(),
        }
    }

    /// These columns, in units that suit them. One that has no value is left out.
    pub(super) fn of(frame: &Frame, columns: &[&str]) -> Self {
        let mut grid = Self::default();
        for name in columns {
            let Some(cells) = frame.find(name) else { continue };
            if cells.iter().all(|cell| *cell == Cell::Null) {
                continue;
            }

            let label = Label::of_column(frame, name);
            let is_numeric = frame.kind_of(name).is_some_and(Kind::is_numeric);
            grid.add_column(label.heading(), is_numeric, cells.iter().map(|cell| label.show(cell)));
        }
        grid
    }

    /// The same for all of a frame's columns.
    pub(super) fn of_all(frame: &Frame) -> Self {
        Self::of(frame, &frame.names().collect::<Vec<_>>())
    }

    /// Every column under its own name, with every digit.
    pub fn exact(frame: &Frame) -> Self {
        let mut grid = Self::default();
        for (name, kind, cells) in &frame.columns {
            grid.add_column(name.clone(), kind.is_numeric(), cells.iter().map(|cell| cell.text().into_owned()));
        }
        grid
    }

    pub(super) fn add_column(&mut self, heading: String, is_numeric: bool, cells: impl Iterator<Item = String>) {
        for (index, cell) in cells.enumerate() {
            if index == self.rows.len() {
                self.rows.push(Vec::new());
            }
            self.rows[index].push(cell);
        }
        self.header.push(heading);
        self.numeric.push(is_numeric);
    }

    /// With `wraps_at`, long cells are wrapped to keep the table within that width.
    pub fn terminal(&self, wraps_at: Option<u16>) -> String {
        let mut table = comfy_table::Table::new();
        table.load_style(presets::NOTHING);
        table.set_header((0..self.header.len()).map(|column| printable(&self.folded_heading(column))));
        for row in &self.rows {
            table.add_row(row.iter().map(|cell| printable(cell)).collect::<Vec<_>>());
        }

        if let Some(width) = wraps_at {
            table.set_content_arrangement(ContentArrangement::Dynamic).set_width(width);
        }
        for (column, is_numeric) in table.column_iter_mut().zip(&self.numeric) {
            column.set_padding((0, COLUMN_GAP));
            column.set_cell_alignment(if *is_numeric { CellAlignment::Right } else { CellAlignment::Left });
        }
        table.trim_fmt()
    }

    /// A heading that is wider than its cells takes two lines. It breaks at the last of the spaces that make the
    /// column narrowest.
    fn folded_heading(&self, column: usize) -> String {
        let heading = &self.header[column];
        let widest_cell = self.rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
        if heading.len() <= widest_cell {
            return heading.clone();
        }

        let width_if_broken = |space: usize| space.max(heading.len() - space - 1).max(widest_cell);
        let spaces = heading.match_indices(' ').map(|(space, _)| space);
        match spaces.min_by_key(|space| (width_if_broken(*space), Reverse(*space))) {
            Some(space) => format!("{}\n{}", &heading[..space], &heading[space + 1..]),
            None => heading.clone(),
        }
    }

    pub fn csv(&self) -> Result<String> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        writer.write_record(self.header.iter().map(|heading| spreadsheet_text(heading))).map_err(Error::new)?;
        for row in &self.rows {
            // A negative number begins like a formula too, but has to stay a number.
            let cells = row.iter().zip(&self.numeric);
            let fields =
                cells.map(|(cell, is_numeric)| if *is_numeric { cell.clone() } else { spreadsheet_text(cell) });
            writer.write_record(fields).map_err(Error::new)?;
        }

        let text = writer.into_inner().map_err(Error::new)?;
        String::from_utf8(text).map_err(Error::new)
    }

    pub fn markdown(&self) -> String {
        let mut text = markdown_row(&self.header);

        text.push('|');
        for is_numeric in &self.numeric {
            text += if *is_numeric { " ---: |" } else { " --- |" };
        }
        text.push('\n');

        for row in &self.rows {
            text += &markdown_row(row);
        }
        text
    }
}

fn markdown_row(cells: &[String]) -> String {
    let escaped: Vec<String> = cells.iter().map(|cell| markdown_text(cell)).collect();
    format!("| {} |\n", escaped.join(" | "))
}
