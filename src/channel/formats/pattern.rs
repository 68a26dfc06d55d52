//! Loss patterns: 1 for a lost packet and 0 for one that arrived, one to a line or many.

use super::format::{Format, Reading, Text};
use super::traces::pattern_reading;
use crate::channel::sheet::Row;
use crate::channel::sheet::names::has_word;
use crate::support::account::{Account, Gravity};
use crate::support::error::Result;

/// The rows that have to be all 0s and 1s.
const SAMPLE_ROWS: usize = 200;
/// No time or rate is written with this many digits that are all 0 or 1.
const LONG_RUN: usize = 16;
/// No table of another format has this many columns that are all 0 or 1.
const MANY_COLUMNS: usize = 7;
/// A Mahimahi trace that begins with this many 0s and ends at 1 ms is less likely than a pattern with few losses.
const MANY_ZEROS: usize = 8;
/// Under a header with one of these words, 1 marks a packet that arrived.
const ARRIVAL_WORDS: [&str; 7] = ["received", "arrived", "delivered", "acked", "success", "ok", "rx"];

pub(super) const PATTERN: Format =
    Format { name: "pattern", summary: "1 for each lost packet and 0 for each other", recognises, read };

/// The 0s and 1s of a row, if it has nothing else: cells of one digit, or runs of them.
fn symbols(row: &Row) -> Option<Vec<bool>> {
    let is_binary = |digits: &str| !digits.is_empty() && digits.bytes().all(|digit| digit == b'0' || digit == b'1');
    let mut symbols = Vec::new();
    for cell in &row.cells {
        match cell.to_lowercase().trim_end_matches(".0").trim_end_matches(",0") {
            "true" => symbols.push(true),
            "false" => symbols.push(false),
            digits if is_binary(digits) => symbols.extend(digits.bytes().map(|digit| digit == b'1')),
            _ => return None,
        }
    }
    Some(symbols)
}

fn is_blank(row: &Row) -> bool {
    row.cells.len() == 1 && row.is_blank(0)
}

fn recognises(text: &Text) -> bool {
    let mut longest = 0;
    for row in text.sheet.rows().filter(|row| !is_blank(row)).take(SAMPLE_ROWS) {
        let Some(symbols) = symbols(&row) else { return false };
        longest = longest.max(symbols.len());
    }
    match longest {
        1 => is_no_mahimahi_trace(text),
        _ => longest >= LONG_RUN || (longest >= MANY_COLUMNS && text.sheet.width() == longest),
    }
}

/// A Mahimahi trace can begin with lines of 0 and 1 too, but it never falls.
fn is_no_mahimahi_trace(text: &Text) -> bool {
    let mut zeros = 0;
    let mut has_one = false;
    for row in text.sheet.rows().filter(|row| !is_blank(row)) {
        match symbols(&row).as_deref() {
            Some([false]) if has_one => return true,
            Some([false]) => zeros += 1,
            Some([true]) => has_one = true,
            _ => return false,
        }
    }
    zeros >= MANY_ZEROS
}

fn read(text: &Text, account: &mut Account) -> Result<Reading> {
    let name = text.sheet.name(0);
    let one_is_lost = !has_word(name, &ARRIVAL_WORDS) || has_word(name, &["not", "lost", "loss"]);

    let mut lost = Vec::new();
    for row in text.sheet.rows() {
        if is_blank(&row) {
            account.leave_out(row.line.record(), Gravity::NotUnderstood, "they have no value");
            continue;
        }
        let Some(symbols) = symbols(&row) else {
            return Err(row.error(format!("`{}` is neither 0 nor 1; mend or remove the line", row.cells.join(" "))));
        };
        lost.extend(symbols.into_iter().map(|is_one| is_one == one_is_lost));
    }

    let meaning = if one_is_lost { "lost" } else { "arrived, as its header says" };
    let spacing = text.keys.spacing;
    account.note(format!("1 was read as {meaning}, and the packets as {spacing} apart (--set trace.spacing)"));
    text.sheet.explain(account);
    pattern_reading(&lost, spacing)
}
