//! Drive-test logs: the Norway and Ghent data sets' six columns, and G-NetTrack's CSV.

use chrono::NaiveDate;

use super::{Format, Reading, Spans, Text};
use crate::support::error::{Result, fail};

pub(super) const NORWAY: Format = Format {
    name: "norway",
    summary: "the six columns of the Norway and Ghent logs",
    recognises: is_norway,
    read: norway,
};

/// Time, a counter, latitude, longitude, then the bytes and the milliseconds since the line before.
fn is_norway(text: &Text) -> bool {
    let within = |row: &crate::channel::sheet::Row, column, limit: f64| {
        row.number(column).is_ok_and(|degrees| degrees.abs() <= limit)
    };
    let first = text.sheet.rows().next().filter(|row| row.number(0).is_ok_and(|time| time > 1e8));
    text.sheet.width == 6 && first.is_some_and(|row| within(&row, 2, 90.0) && within(&row, 3, 180.0))
}

fn norway(text: &Text) -> Result<Reading> {
    let mut spans = Spans::default();
    for row in text.sheet.rows() {
        let (bytes, seconds) = (row.amount(4)?, row.amount(5)? / 1e3);
        spans
            .push(seconds, if seconds > 0.0 { 8.0 * bytes / seconds } else { 0.0 }, 0.0)
            .map_err(|error| row.error(error))?;
    }
    Ok(Reading {
        notes: vec!["its last two columns were read as bytes and milliseconds".to_owned()],
        ..spans.reading()?
    })
}

pub(super) const GNETTRACK: Format = Format {
    name: "gnettrack",
    summary: "G-NetTrack's CSV",
    recognises: |text| text.sheet.column(&["dl_bitrate"]).is_some(),
    read: gnettrack,
};

/// Unix seconds from a date that starts with its year, however it is punctuated.
fn seconds_of(stamp: &str) -> Option<i64> {
    let parts: Vec<u32> =
        stamp.split(|letter: char| !letter.is_ascii_digit()).filter_map(|part| part.parse().ok()).collect();
    let &[year @ 1970..=9999, month, day, hour, minute, second, ..] = parts.as_slice() else { return None };
    Some(NaiveDate::from_ymd_opt(year as i32, month, day)?.and_hms_opt(hour, minute, second)?.and_utc().timestamp())
}

/// Rows of the same second are averaged, and hold until the next.
fn gnettrack(text: &Text) -> Result<Reading> {
    let sheet = &text.sheet;
    let (Some(time), Some(rate)) = (sheet.column(&["timestamp"]), sheet.column(&["dl_bitrate"])) else {
        fail!("a G-NetTrack log has the columns Timestamp and DL_bitrate");
    };
    let unit = text.keys.rate_unit.map_or(1e3, |unit| unit.bps());
    let (mut spans, mut current) = (Spans::default(), None::<(i64, f64, f64)>);
    for row in sheet.rows() {
        let second = seconds_of(row.text(time))
            .ok_or_else(|| row.error(format!("`{}` is not a time like 2019.12.16_12.27.05", row.text(time))))?;
        let Some(value) = row.optional(rate)? else { continue };
        let (_, total, count) = match current {
            Some((since, total, count)) if since != second => {
                spans.push((second - since) as f64, unit * total / count, 0.0).map_err(|error| row.error(error))?;
                (second, 0.0, 0.0)
            }
            same => same.unwrap_or_default(),
        };
        current = Some((second, total + value, count + 1.0));
    }
    let note = format!(
        "1 in DL_bitrate was read as {} (--rate-unit); it is what the phone received, which may be less than the link offered",
        crate::units::Rate::from_bps(unit)
    );
    Ok(Reading { notes: vec![note], ..spans.reading()? })
}
