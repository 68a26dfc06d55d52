//! Link traces, loss patterns and tables of arrivals, each told from its content.

mod arrivals;
mod drive_tests;
mod flent;
mod format;
mod iperf;
mod irtt;
mod json;
mod mahimahi;
mod mm_link;
mod pattern;
mod periods;
mod ping;
mod series;
mod series_columns;
mod series_rtts;
mod traces;

pub(crate) use format::{Format, Reading, Recording, TraceKeys};
pub(crate) use mahimahi::opportunities;

use crate::support::account::{Account, RecordKind};
use crate::support::error::{Error, Result, unknown};
use crate::support::settings::Settings;
use format::Text;

/// The first that recognises a file reads it, so the formats with the plainest marks come first.
pub(crate) const FORMATS: &[Format] = &[
    periods::SABRE,
    periods::OPENNETLAB,
    irtt::IRTT,
    flent::FLENT,
    iperf::JSON,
    iperf::TEXT,
    ping::PING,
    mm_link::MM_LINK,
    drive_tests::GNETTRACK,
    arrivals::ARRIVALS,
    pattern::PATTERN,
    mahimahi::MAHIMAHI,
    drive_tests::NORWAY,
    series::SERIES,
];

/// A text that has been read.
pub(crate) struct Findings {
    pub format: &'static str,
    pub reading: Reading,
    pub account: Account,
}

/// Reads a text in the `forced` format, or in the one that recognises it.
pub(crate) fn read(text: &str, forced: Option<&str>, settings: &Settings) -> Result<Findings> {
    let mut account = Account::new(RecordKind::Line, text.lines().count() as u64, text.len() as u64);
    let text = Text::new(text, settings, &mut account)?;
    let format = choose(&text, forced)?;
    let reading = (format.read)(&text, &mut account)?;
    Ok(Findings { format: format.name, reading, account })
}

fn choose(text: &Text, forced: Option<&str>) -> Result<&'static Format> {
    if let Some(name) = forced {
        let named = FORMATS.iter().find(|format| format.name == name);
        return named.ok_or_else(|| unknown("format", name, FORMATS.iter().map(|format| format.name)));
    }
    if let Some(format) = FORMATS.iter().find(|format| (format.recognises)(text)) {
        return Ok(format);
    }
    let is_table = text.sheet.header.len() > 1 && text.sheet.rows().next().is_some();
    Err(Error::foreign(if is_table {
        "it is a table, but its header names neither a time and a rate, as time_s,rate_mbps does, nor arrivals, as seq,send_time_s,receive_time_s does; rename its columns"
    } else {
        "it is no capture, link trace, loss pattern or table of arrivals that lasthop knows; `lasthop list formats` names those, and --format forces one"
    }))
}
