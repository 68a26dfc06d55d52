//! Loss patterns: 1 for a lost packet and 0 for one that arrived, one to a line or many.

use super::{Format, Reading, Text, pattern_reading};
use crate::support::error::Result;

pub(super) const PATTERN: Format =
    Format { name: "pattern", summary: "1 for each lost packet and 0 for each other", recognises, read };

/// The symbols of a row: cells of one digit, or long runs of them.
fn symbols(cells: &[std::borrow::Cow<str>]) -> Option<Vec<bool>> {
    let mut symbols = Vec::new();
    for cell in cells {
        match cell.to_lowercase().trim_end_matches(".0").trim_end_matches(",0") {
            "true" => symbols.push(true),
            "false" => symbols.push(false),
            digits if !digits.is_empty() && digits.bytes().all(|digit| digit == b'0' || digit == b'1') => {
                symbols.extend(digits.bytes().map(|digit| digit == b'1'))
            }
            _ => return None,
        }
    }
    Some(symbols)
}

/// A Mahimahi trace can be all 0s and 1s too, but it never falls, and it ends in 1.
fn recognises(text: &Text) -> bool {
    let Some(rows) = text.sheet.rows().take(200).map(|row| symbols(&row.cells)).collect::<Option<Vec<_>>>() else {
        return false;
    };
    let longest = rows.iter().map(Vec::len).max().unwrap_or(0);
    if longest != 1 {
        return longest >= 16 || (longest >= 7 && text.sheet.width == longest);
    }
    let all: Vec<Option<bool>> =
        text.sheet.rows().map(|row| symbols(&row.cells).filter(|row| row.len() == 1).map(|row| row[0])).collect();
    let known = || all.iter().flatten();
    let only_symbols = all.iter().all(Option::is_some);
    !known().is_sorted() || (only_symbols && known().filter(|lost| !**lost).count() >= 8)
}

fn read(text: &Text) -> Result<Reading> {
    let mut lost = Vec::new();
    for row in text.sheet.rows() {
        lost.extend(symbols(&row.cells).ok_or_else(|| {
            row.error(format!("`{}` is neither 0 nor 1; mend or remove the line", row.cells.join(" ")))
        })?);
    }
    let note = format!("1 was read as lost, and the packets as {} apart (--set trace.spacing)", text.keys.spacing);
    Ok(Reading { notes: vec![note], ..pattern_reading(&lost, text.keys.spacing)? })
}
