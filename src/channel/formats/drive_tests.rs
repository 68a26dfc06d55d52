//! Drive-test logs: the Norway and Ghent data sets' six columns, and G-NetTrack's CSV.

use super::format::{Format, Reading, Text};
use super::traces::TraceBuilder;
use crate::channel::sheet::dates::seconds_of_date;
use crate::support::account::{Account, Gravity};
use crate::support::error::{Result, fail};
use crate::support::statistics::ratio;
use crate::units::Rate;

pub(super) const NORWAY: Format = Format {
    name: "norway",
    summary: "the six columns of the Norway and Ghent logs",
    recognises: is_norway,
    read: read_norway,
};

/// The columns of those logs. The second is a counter of milliseconds, which is not needed.
mod norway {
    pub const COLUMNS: usize = 6;
    pub const UNIX_TIME: usize = 0;
    pub const LATITUDE: usize = 2;
    pub const LONGITUDE: usize = 3;
    /// Since the line before.
    pub const BYTES: usize = 4;
    /// Since the line before.
    pub const MILLIS: usize = 5;
}

/// In 1973. A time from the start of a test is smaller.
const EARLIEST_UNIX_TIME: f64 = 1e8;
/// Every row of such a log looks alike, and a few rows are enough to get past one with an empty cell.
const SAMPLE_ROWS: usize = 3;

fn is_norway(text: &Text) -> bool {
    text.sheet.width() == norway::COLUMNS
        && text.sheet.rows().take(SAMPLE_ROWS).any(|row| {
            row.number(norway::UNIX_TIME).is_ok_and(|time| time > EARLIEST_UNIX_TIME)
                && row.number(norway::LATITUDE).is_ok_and(|degrees| degrees.abs() <= 90.0)
                && row.number(norway::LONGITUDE).is_ok_and(|degrees| degrees.abs() <= 180.0)
        })
        // A header that names a rate beats this guess.
        && text.sheet.column_like(&["rate", "throughput", "bandwidth", "mbps", "kbps"]).is_none()
}

fn read_norway(text: &Text, account: &mut Account) -> Result<Reading> {
    let mut trace = TraceBuilder::default();
    for row in text.sheet.rows() {
        if row.is_blank(norway::BYTES) || row.is_blank(norway::MILLIS) {
            account.leave_out(row.line.record(), Gravity::NotUnderstood, "they lack their bytes or milliseconds");
            continue;
        }
        let seconds = row.amount(norway::MILLIS)? / 1e3;
        let bps = ratio(8.0 * row.amount(norway::BYTES)?, seconds).unwrap_or(0.0);
        trace.push(seconds, bps, 0.0).map_err(|error| row.error(error))?;
    }
    account.note("its last two columns were read as bytes and milliseconds");
    text.sheet.explain(account);
    trace.rates()
}

pub(super) const GNETTRACK: Format = Format {
    name: "gnettrack",
    summary: "G-NetTrack's CSV",
    recognises: |text| text.sheet.column(&["dl_bitrate"]).is_some(),
    read: read_gnettrack,
};

/// The rows of one second.
struct Second {
    unix_time: f64,
    sum_of_rates: f64,
    rows: f64,
}

/// Rows of the same second are averaged, and that rate holds until the next second that has a row.
fn read_gnettrack(text: &Text, account: &mut Account) -> Result<Reading> {
    let sheet = &text.sheet;
    let rate_name = text.keys.column.as_deref().unwrap_or("DL_bitrate");
    let (Some(time), Some(rate)) = (sheet.column(&["timestamp"]), sheet.column(&[&rate_name.to_lowercase()])) else {
        fail!("a G-NetTrack log needs the columns Timestamp and {rate_name}");
    };
    let unit = text.keys.rate_unit.unwrap_or(Rate::from_bps(1e3));

    let mut trace = TraceBuilder::default();
    let mut current: Option<Second> = None;
    for row in sheet.rows() {
        if row.is_blank(time) || row.optional(rate)?.is_none() {
            account.leave_out(row.line.record(), Gravity::NotUnderstood, "they lack their time or their rate");
            continue;
        }
        let Some(unix_time) = seconds_of_date(row.text(time)).map(f64::floor) else {
            return Err(row.error(format!("`{}` is not a time like 2019.12.16_12.27.05", row.text(time))));
        };
        if let Some(ended) = current.take_if(|second| second.unix_time != unix_time) {
            let bps = unit.bps() * ended.sum_of_rates / ended.rows;
            trace.push(unix_time - ended.unix_time, bps, 0.0).map_err(|error| row.error(error))?;
        }
        let second = current.get_or_insert(Second { unix_time, sum_of_rates: 0.0, rows: 0.0 });
        second.sum_of_rates += row.amount(rate)?;
        second.rows += 1.0;
    }

    account.note(format!(
        "1 in {rate_name} was read as {unit} (--rate-unit); it is what the phone received, which may be less than the link offered"
    ));
    sheet.explain(account);
    trace.rates()
}
