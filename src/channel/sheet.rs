//! Text files as people save them, and the table in one: the only place that knows of encodings, separators,
//! titles and decimal commas.

use std::borrow::Cow;
use std::cell::Cell;
use std::fmt::Display;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::network::packet::Cause;
use crate::support::error::{Error, Result, fail};
use crate::support::settings::choice;
use crate::units::counted;

choice! {
    pub(crate) enum Decimal { Point = "point", Comma = "comma" }
}

/// `None` for bytes that are no text. Only ASCII carries meaning in our formats, so a legacy code page is harmless.
pub(crate) fn decode(bytes: &[u8]) -> Option<Cow<'_, str>> {
    let start = &bytes[..bytes.len().min(512)];
    let zeros_at =
        |parity: usize| 3 * start.iter().skip(parity).step_by(2).filter(|byte| **byte == 0).count() > start.len();
    let text = match Encoding::for_bom(bytes) {
        Some((encoding, _)) => encoding.decode(bytes).0,
        None if zeros_at(1) => UTF_16LE.decode(bytes).0,
        None if zeros_at(0) => UTF_16BE.decode(bytes).0,
        None => std::str::from_utf8(bytes).map_or_else(|_| WINDOWS_1252.decode(bytes).0, Cow::Borrowed),
    };
    if text.chars().take(4096).any(|letter| letter.is_ascii_control() && !"\t\n\r\x0c\x1a\x1b".contains(letter)) {
        return None;
    }
    // Old Macs end lines with a bare carriage return, and DOS files with Ctrl-Z.
    Some(if text.contains('\x1a') || (!text.contains('\n') && text.contains('\r')) {
        text.replace('\x1a', "").replace('\r', "\n").into()
    } else {
        text
    })
}

const SPREADSHEET_ERRORS: [&str; 6] = ["#DIV/0!", "#N/A", "#NAME?", "#NUM!", "#REF!", "#VALUE!"];

/// The lines that hold something, with their numbers.
fn content(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    let holds_something =
        |line: &str| !line.trim_matches(|letter: char| letter.is_whitespace() || ",;\"".contains(letter)).is_empty();
    let begins = |line: &str, marks: &[&str]| marks.iter().any(|mark| line.trim_start().starts_with(mark));
    let is_comment = move |line: &str| begins(line, &["#", "//", "%"]) && !begins(line, &SPREADSHEET_ERRORS);
    (1..).zip(text.lines()).filter(move |(_, line)| holds_something(line) && !is_comment(line))
}

/// `None` splits at white space.
fn split(line: &str, separator: Option<char>) -> Vec<Cow<'_, str>> {
    let mut cells: Vec<Cow<str>> = match separator {
        Some(separator) if line.contains('"') => {
            let mut reader = csv::ReaderBuilder::new();
            let mut reader =
                reader.has_headers(false).buffer_capacity(256).delimiter(separator as u8).from_reader(line.as_bytes());
            let record = reader.records().next().and_then(Result::ok).unwrap_or_default();
            record.iter().map(|cell| cell.trim().trim_matches('"').to_owned().into()).collect()
        }
        Some(separator) => line.split(separator).map(|cell| cell.trim().into()).collect(),
        None => line.split_whitespace().map(|cell| cell.trim_matches('"').into()).collect(),
    };
    while cells.pop_if(|cell| cell.is_empty()).is_some() {}
    cells
}

fn looks_numeric(cell: &str) -> bool {
    cell.trim_start_matches(['-', '+', '.', '−']).starts_with(|letter: char| letter.is_ascii_digit())
        && cell.chars().all(|letter| !letter.is_alphabetic() || "eETZ".contains(letter))
}

/// Lower case, with `_` for whatever is no letter or digit: `Rate (Mbit/s)` becomes `rate_mbit_s`.
fn plain(name: &str) -> String {
    let words = name.split(|letter: char| !letter.is_alphanumeric() && letter != '%').filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("_").to_lowercase()
}

pub(crate) struct Sheet<'a> {
    text: &'a str,
    separator: Option<char>,
    decimal: Option<Decimal>,
    /// In plain form; empty if there is none.
    pub header: Vec<String>,
    header_line: &'a str,
    first_row: usize,
    /// Lines above the table that are not its header.
    titles: usize,
    /// The cells in most rows.
    pub width: usize,
    /// Some number has a comma that cannot be a thousands separator.
    commas_are_decimal: bool,
    read_a_comma: Cell<bool>,
    read_rows: Cell<bool>,
}

impl<'a> Sheet<'a> {
    pub fn new(text: &'a str, decimal: Option<Decimal>) -> Self {
        let lines: Vec<&str> = content(text).take(200).map(|(_, line)| line.trim()).collect();
        let sample = &lines[lines.len() / 2..];
        let mostly = |test: &dyn Fn(&str) -> bool| 2 * sample.iter().filter(|line| test(line)).count() > sample.len();
        let is_comma_number =
            |cell: &str| looks_numeric(cell) && cell.matches(',').count() <= 1 && !cell.ends_with(',');
        let spaced_with_commas =
            |line: &str| line.contains(' ') && line.split_whitespace().all(is_comma_number) && !line.contains('.');
        let separator = ['\t', ';', '|', ','].into_iter().find(|separator| mostly(&|line| line.contains(*separator)));
        let separator = separator.filter(|separator| *separator != ',' || !mostly(&spaced_with_commas));
        let shape = |line: &str| {
            let cells = split(line, separator);
            (cells.len(), cells.iter().filter(|cell| looks_numeric(cell)).count())
        };
        let width = crate::support::statistics::median(sample.iter().map(|line| shape(line).0)).unwrap_or(0);
        let numbers = crate::support::statistics::median(sample.iter().map(|line| shape(line).1)).unwrap_or(0);
        let is_row = |line: &str| {
            let (cells, numeric) = shape(line);
            let starts_with_number = split(line, separator).first().is_some_and(|cell| looks_numeric(cell));
            // A first row with one damaged cell. A title may hold a number too, but seldom a fraction.
            let has_fraction =
                split(line, separator).iter().any(|cell| cell.contains('.') && cell.parse::<f64>().is_ok());
            numeric > 0
                && ((starts_with_number && (cells > 1 || width == 1))
                    || (cells == width && numeric + 1 >= numbers && has_fraction)
                    || (cells + 2 >= width && cells <= width + 2 && numeric + 1 >= numbers.max(3)))
        };
        let above: Vec<&str> = content(text).map(|(_, line)| line).take_while(|line| !is_row(line)).take(50).collect();
        let first_row = content(text).nth(above.len()).map_or(usize::MAX, |(number, _)| number);
        // A header may be written as a comment, as NumPy does.
        let commented = text.lines().take(first_row - 1).filter_map(|line| line.trim_start().strip_prefix('#')).last();
        let fits = |line: &&str| (width..=width + if separator.is_some() { 4 } else { 0 }).contains(&shape(line).0);
        let header_line = above
            .last()
            .copied()
            .filter(|line| (fits(line) || separator.is_none()) && (width > 2 || shape(line).1 == 0))
            .or(commented.filter(fits))
            .unwrap_or_default();
        let mut header: Vec<String> = Vec::new();
        for cell in split(header_line, separator) {
            match header.last_mut().filter(|_| separator.is_none() && cell.starts_with(['(', '['])) {
                Some(name) => *name = plain(&format!("{name} {cell}")),
                None => header.push(plain(&cell)),
            }
        }
        header.retain(|_| !header_line.is_empty());
        if separator.is_none() && header.len() != width {
            header.clear();
        }
        let is_decimal = |cell: &Cow<str>| {
            cell.split_once(',').is_some_and(|(whole, rest)| {
                looks_numeric(cell)
                    && !rest.contains([',', '.'])
                    && (rest.len() != 3 || whole.len() > 3 || whole == "0")
            })
        };
        let commas_are_decimal = text.contains(',')
            && content(text).take(5000).any(|(_, line)| split(line, separator).iter().any(is_decimal));
        let titles = above.len() - usize::from(!header.is_empty() && above.last() == Some(&header_line));
        Self {
            text,
            separator,
            decimal,
            header,
            header_line,
            first_row,
            titles,
            width,
            commas_are_decimal,
            read_a_comma: Cell::new(false),
            read_rows: Cell::new(false),
        }
    }

    pub fn text(&self) -> &'a str {
        self.text
    }

    /// The first column that has one of these names.
    pub fn column(&self, names: &[&str]) -> Option<usize> {
        names.iter().find_map(|name| self.header.iter().position(|column| column == name))
    }

    /// The first column whose name starts with one of these, or has a word that does.
    pub fn column_like(&self, stems: &[&str]) -> Option<usize> {
        stems
            .iter()
            .find_map(|stem| self.header.iter().position(|column| column.split('_').any(|word| word.starts_with(stem))))
    }

    /// A column's name as it was written.
    pub fn written_name(&self, column: usize) -> String {
        let names = split(self.header_line, self.separator);
        let as_written = names.get(column).filter(|_| names.len() == self.header.len());
        as_written.map_or_else(|| self.header.get(column).cloned().unwrap_or_default(), ToString::to_string)
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        self.read_rows.set(true);
        // Files that were joined repeat their header.
        let rows = content(self.text).filter(|(number, line)| *number >= self.first_row && *line != self.header_line);
        rows.map(|(line, text)| Row { sheet: self, line, cells: split(text, self.separator) })
    }

    /// What `read` gives, and the readings that it took of the table, for the user to check.
    pub fn noting<T>(&self, read: impl FnOnce() -> T) -> (T, Vec<String>) {
        self.read_rows.set(false);
        let result = read();
        let titles =
            (self.titles > 0).then(|| format!("took {} above the table for a title", counted(self.titles, "line")));
        let commas = self.read_a_comma.get().then(|| {
            "commas in numbers were read as decimal commas (--set trace.decimal=point reads them as thousands)"
                .to_owned()
        });
        (result, titles.into_iter().chain(commas).filter(|_| self.read_rows.get()).collect())
    }
}

pub(crate) struct Row<'a> {
    sheet: &'a Sheet<'a>,
    line: usize,
    pub cells: Vec<Cow<'a, str>>,
}

impl Row<'_> {
    pub fn error(&self, message: impl Display) -> Error {
        Error::new(message).at(format!("line {}", self.line))
    }

    pub fn text(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", |cell| cell)
    }

    /// `None` for a cell that is empty or says so.
    pub fn optional(&self, column: usize) -> Result<Option<f64>> {
        let text = self.text(column);
        if ["", "-", "na", "n/a", "#n/a", "nan", "null", "none"].iter().any(|word| text.eq_ignore_ascii_case(word)) {
            return Ok(None);
        }
        let is_grouped =
            |(whole, rest): (&str, &str)| (1..=3).contains(&whole.len()) && whole != "0" && rest.len() == 3;
        if self.sheet.commas_are_decimal && self.sheet.decimal.is_none() && text.split_once('.').is_some_and(is_grouped)
        {
            return Err(self.error(format!(
                "the point in `{text}` may mark thousands, as other numbers have decimal commas; say which with --set trace.decimal=comma or point"
            )));
        }
        let number = match text.parse() {
            Ok(number) if self.sheet.decimal != Some(Decimal::Comma) => Some(number),
            _ => self.spelt_otherwise(text).map_err(|error| self.error(error))?,
        };
        let finite = number.filter(|number: &f64| number.is_finite());
        finite.map(Some).ok_or_else(|| {
            self.error(format!("`{text}` in column {} is not a number; mend or remove the line", column + 1))
        })
    }

    fn spelt_otherwise(&self, text: &str) -> Result<Option<f64>> {
        let bare = text.replace([' ', '\u{a0}', '\u{202f}', '\''], "").replace('−', "-");
        let is_comma_decimal = match (self.sheet.decimal, bare.rfind(','), bare.rfind('.')) {
            (Some(decimal), ..) => decimal == Decimal::Comma,
            (None, Some(comma), Some(point)) => comma > point,
            (None, Some(_), None) if bare.matches(',').count() > 1 => false,
            (None, Some(_), None) if looks_numeric(&bare) && !self.sheet.commas_are_decimal => {
                fail!(
                    "the comma in `{text}` may mark decimals or thousands; say which with --set trace.decimal=comma or point"
                )
            }
            (None, comma, _) => comma.is_some(),
        };
        self.sheet
            .read_a_comma
            .set(self.sheet.read_a_comma.get() || (is_comma_decimal && self.sheet.decimal.is_none()));
        Ok(if is_comma_decimal { bare.replace('.', "").replace(',', ".") } else { bare.replace(',', "") }.parse().ok())
    }

    pub fn number(&self, column: usize) -> Result<f64> {
        self.optional(column)?.ok_or_else(|| {
            self.error(format!(
                "column {} has no number (`{}`); mend or remove the line",
                column + 1,
                self.text(column)
            ))
        })
    }

    /// A number that cannot be negative: a time, a rate or a count.
    pub fn amount(&self, column: usize) -> Result<f64> {
        match self.number(column)? {
            number @ 0.0.. => Ok(number),
            number => {
                Err(self.error(format!("{number} in column {} is negative; mend or remove the line", column + 1)))
            }
        }
    }

    pub fn cause(&self, column: usize) -> Result<Option<Cause>> {
        match self.text(column).to_lowercase().as_str() {
            "" | "-" | "unknown" | "none" | "null" | "nan" | "na" => Ok(None),
            word => Cause::named(word)
                .map(Some)
                .ok_or_else(|| self.error(crate::support::error::unknown("cause", word, ["congestion", "wireless"]))),
        }
    }
}
