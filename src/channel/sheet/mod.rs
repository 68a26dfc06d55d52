//! Text files as people save them, and the table in one. Nothing else knows of encodings, separators, titles and
//! decimal commas.

pub(crate) mod dates;
mod encoding;
mod layout;
pub(crate) mod lines;
pub(crate) mod names;
mod numbers;

use std::borrow::Cow;
use std::fmt::Display;

pub(crate) use encoding::decode;
pub(crate) use numbers::Decimal;

use crate::network::packet::Cause;
use crate::support::account::{Account, Gravity};
use crate::support::error::{Error, Result, unknown};
use layout::Layout;
use lines::{Line, content, is_missing, looks_numeric, split};
use numbers::{Notation, has_decimal_comma};

/// The lines that are searched for a decimal comma.
const NOTATION_SAMPLE_LINES: usize = 5000;
/// The rows that show whether a table holds numbers.
const NUMBERS_SAMPLE_ROWS: usize = 100;

pub(crate) struct Sheet<'a> {
    text: &'a str,
    layout: Layout<'a>,
    notation: Notation,
    /// The columns' names in [plain](names::plain) form; empty if there is no header.
    pub header: Vec<String>,
}

impl<'a> Sheet<'a> {
    /// Without a `decimal` mark, the numbers have to show which it is.
    pub fn new(text: &'a str, decimal: Option<Decimal>) -> Self {
        let layout = Layout::of(text);
        let shows_decimal_comma =
            |line: Line| split(line.text, layout.separator).iter().any(|cell| has_decimal_comma(cell));
        let has_decimal_commas =
            text.contains(',') && content(text).take(NOTATION_SAMPLE_LINES).any(shows_decimal_comma);
        let header = layout.names.iter().map(|name| names::plain(name)).collect();
        Self { text, layout, notation: Notation::new(decimal, has_decimal_commas), header }
    }

    /// The number of columns.
    pub fn width(&self) -> usize {
        self.layout.width
    }

    /// The column that has the earliest of these names.
    pub fn column(&self, names: &[&str]) -> Option<usize> {
        names.iter().find_map(|name| self.header.iter().position(|column| column == name))
    }

    /// The column with a word that begins with the earliest of these stems.
    pub fn column_like(&self, stems: &[&str]) -> Option<usize> {
        stems.iter().find_map(|stem| self.header.iter().position(|column| names::has_stem(column, &[stem])))
    }

    /// A column's name in plain form; empty if it has none.
    pub fn name(&self, column: usize) -> &str {
        self.header.get(column).map_or("", String::as_str)
    }

    /// A column's name as it was written; empty if it has none.
    pub fn written_name(&self, column: usize) -> &str {
        self.layout.names.get(column).map_or("", |name| name.trim())
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        // Files that were joined repeat their header.
        let is_row =
            |line: &Line| line.number >= self.layout.first_row && !self.layout.header_lines.contains(&line.text);
        content(self.text).filter(is_row).map(|line| Row {
            notation: &self.notation,
            line,
            cells: split(line.text, self.layout.separator),
        })
    }

    /// Whether it has rows, and most of its first ones hold numbers alone. Prose has a number here and there.
    pub fn is_mostly_numbers(&self) -> bool {
        let is_numbers = |row: Row| row.cells.iter().all(|cell| looks_numeric(cell) || is_missing(cell));
        let verdicts: Vec<bool> = self.rows().take(NUMBERS_SAMPLE_ROWS).map(is_numbers).collect();
        !verdicts.is_empty() && 2 * verdicts.iter().filter(|verdict| **verdict).count() >= verdicts.len()
    }

    /// Enters the readings that were taken of the table. Call it after the rows have been read.
    pub fn explain(&self, account: &mut Account) {
        for title in &self.layout.titles {
            account.leave_out(title.record(), Gravity::SetAside, "they were taken for a title above the table");
        }
        if self.notation.guessed_a_comma() {
            account.note(
                "commas in numbers were read as decimal commas (--set trace.decimal=point reads them as thousands)",
            );
        }
    }
}

pub(crate) struct Row<'a> {
    notation: &'a Notation,
    pub line: Line<'a>,
    pub cells: Vec<Cow<'a, str>>,
}

impl Row<'_> {
    pub fn error(&self, message: impl Display) -> Error {
        self.line.error(message)
    }

    /// The error for a cell that the user has to correct.
    fn bad_cell(&self, column: usize, fault: &str) -> Error {
        self.error(format!("`{}` in column {} {fault}; mend or remove the line", self.text(column), column + 1))
    }

    pub fn text(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", |cell| cell)
    }

    /// Whether a cell was left empty on purpose. NaN is not: it comes from a calculation that failed.
    pub fn is_blank(&self, column: usize) -> bool {
        is_missing(self.text(column)) && !self.text(column).eq_ignore_ascii_case("nan")
    }

    /// A number, or `None` for a cell that is empty or says that it has no value.
    pub fn optional(&self, column: usize) -> Result<Option<f64>> {
        self.parse(self.text(column), column)
    }

    fn parse(&self, text: &str, column: usize) -> Result<Option<f64>> {
        if is_missing(text) {
            return Ok(None);
        }
        match self.notation.read(text).map_err(|error| self.error(error))? {
            Some(number) if number.is_finite() => Ok(Some(number)),
            _ => Err(self.bad_cell(column, "is not a number")),
        }
    }

    pub fn number(&self, column: usize) -> Result<f64> {
        self.optional(column)?.ok_or_else(|| self.bad_cell(column, "is not a number"))
    }

    /// A number that cannot be negative: a time, a rate or a count.
    pub fn amount(&self, column: usize) -> Result<f64> {
        let number = self.number(column)?;
        if number < 0.0 {
            return Err(self.error(format!("{number} in column {} is negative; mend or remove the line", column + 1)));
        }
        Ok(number)
    }

    /// A part of a whole, from 0 to 1. The cell is in percent if it ends in `%`, or if its column is.
    pub fn share(&self, column: usize, is_in_percent: bool) -> Result<Option<f64>> {
        let text = self.text(column);
        let whole = if is_in_percent || text.ends_with('%') { 100.0 } else { 1.0 };
        match self.parse(text.trim_end_matches('%').trim_end(), column)? {
            Some(part) if !(0.0..=whole).contains(&part) => Err(self.error(format!(
                "`{text}` in column {} is not between 0 and {whole}; a column in percent needs `%` in its name",
                column + 1
            ))),
            part => Ok(part.map(|part| part / whole)),
        }
    }

    /// Why a packet was lost, or `None` for a cell that does not say.
    pub fn cause(&self, column: usize) -> Result<Option<Cause>> {
        let word = self.text(column).to_lowercase();
        if is_missing(&word) || word == "unknown" {
            return Ok(None);
        }
        match Cause::named(&word) {
            Some(cause) => Ok(Some(cause)),
            None => Err(self.error(unknown("cause", &word, ["congestion", "wireless"]))),
        }
    }
}
