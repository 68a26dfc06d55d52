//! The lines of a text, and the cells of a line.

use std::borrow::Cow;
use std::fmt::Display;

use crate::support::account::Records;
use crate::support::error::Error;

/// How a comment begins in shell, C, MATLAB, and the fence around a block that was copied from Markdown.
const COMMENT_MARKS: [&str; 4] = ["#", "//", "%", "```"];
/// These begin like a comment, but are what a spreadsheet shows for a formula that failed.
const SPREADSHEET_ERRORS: [&str; 6] = ["#DIV/0!", "#N/A", "#NAME?", "#NUM!", "#REF!", "#VALUE!"];
/// How people and programs write that a cell has no value.
const MISSING_VALUES: [&str; 8] = ["", "-", "na", "n/a", "#n/a", "nan", "null", "none"];

#[derive(Debug, Clone, Copy)]
pub(crate) struct Line<'a> {
    /// From 1.
    pub number: usize,
    pub text: &'a str,
}

impl Line<'_> {
    pub fn error(&self, message: impl Display) -> Error {
        Error::new(message).at(format!("line {}", self.number))
    }

    /// This line as an entry of an account, with the byte that ends it.
    pub fn record(&self) -> Records {
        Records::one(self.number as u64, self.text.len() + 1)
    }

    /// A spreadsheet saves an empty row as separators and quotes.
    fn is_blank(&self) -> bool {
        self.text.chars().all(|letter| letter.is_whitespace() || ",;\"".contains(letter))
    }

    fn is_comment(&self) -> bool {
        let text = self.text.trim_start();
        let begins_with = |marks: &[&str]| marks.iter().any(|mark| text.starts_with(mark));
        begins_with(&COMMENT_MARKS) && !begins_with(&SPREADSHEET_ERRORS)
    }
}

/// The lines that are neither blank nor comments.
pub(crate) fn content(text: &str) -> impl Iterator<Item = Line<'_>> + Clone {
    let lines = (1..).zip(text.lines()).map(|(number, text)| Line { number, text });
    lines.filter(|line| !line.is_blank() && !line.is_comment())
}

/// A line's cells, without the empty ones at its end. Without a separator, it is split at white space.
pub(super) fn split(line: &str, separator: Option<char>) -> Vec<Cow<'_, str>> {
    let mut cells: Vec<Cow<str>> = match separator {
        Some(separator) if line.contains('"') => split_quoted(line, separator),
        Some(separator) => line.split(separator).map(|cell| cell.trim().into()).collect(),
        None => line.split_whitespace().map(|cell| cell.trim_matches('"').into()).collect(),
    };
    while cells.last().is_some_and(|cell| cell.is_empty()) {
        cells.pop();
    }
    cells
}

fn split_quoted(line: &str, separator: char) -> Vec<Cow<'static, str>> {
    // The default buffer of 8 kB would be cleared for every line.
    const BUFFER_BYTES: usize = 256;

    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .buffer_capacity(BUFFER_BYTES)
        .delimiter(separator as u8)
        .from_reader(line.as_bytes());
    let record = reader.records().next().and_then(Result::ok).unwrap_or_default();
    record.iter().map(|cell| cell.trim().trim_matches('"').to_owned().into()).collect()
}

/// Whether a cell is a number or a date, however it is punctuated.
pub(super) fn looks_numeric(cell: &str) -> bool {
    let unsigned = cell.trim_start_matches(['-', '+', '.', '−']);
    // An exponent has an `e`, and an ISO date a `T` and a `Z`.
    let has_words = cell.chars().any(|letter| letter.is_alphabetic() && !"eETZ".contains(letter));
    unsigned.starts_with(|letter: char| letter.is_ascii_digit()) && !has_words
}

/// Whether a cell is empty, or says that it has no value.
pub(super) fn is_missing(cell: &str) -> bool {
    MISSING_VALUES.iter().any(|word| cell.eq_ignore_ascii_case(word))
}
