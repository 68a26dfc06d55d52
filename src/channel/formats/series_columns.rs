//! Which columns of a series hold its times, rates and losses. A header beats a guess.

use crate::channel::sheet::Sheet;
use crate::channel::sheet::names::{DataUnit, has_stem, has_word, plain, time_unit_of};
use crate::support::error::{Result, unknown};

/// How the name of a rate begins, the surest first.
const RATE_STEMS: [&str; 10] =
    ["rate", "bitrate", "datarate", "bandwidth", "bw", "throughput", "goodput", "tput", "capacity", "speed"];
/// Short names of a rate, which also begin other words: `thr`, but not `threshold`.
const RATE_WORDS: [&str; 4] = ["thr", "thru", "thrpt", "thruput"];
/// A name with one of these counts or measures something else than bits, even if it is called a rate or a speed.
const OTHER_MEASURE_STEMS: [&str; 27] = [
    "loss", "lost", "drop", "error", "retr", "packet", "pkt", "pps", "frame", "fps", "datagram", "segment", "seq",
    "count", "sampl", "rtt", "delay", "latenc", "jitter", "cwnd", "window", "rssi", "rsrp", "snr", "sinr", "signal",
    "queue",
];
/// The same as whole words: identifiers, and units that are no rates.
const OTHER_MEASURE_WORDS: [&str; 14] =
    ["id", "ack", "ping", "ms", "db", "dbm", "hz", "mhz", "km", "kmh", "kph", "mph", "%", "percent"];
/// Among several rates, one with such a word is taken.
const DOWNLOAD_WORDS: [&str; 6] = ["download", "downlink", "down", "dl", "rx", "received"];
/// How the name of a time begins, the surest first.
const TIME_STEMS: [&str; 6] = ["time", "sec", "elapsed", "date", "epoch", "start"];

pub(super) struct Columns {
    pub time: usize,
    /// `None` in a series of losses alone.
    pub rate: Option<usize>,
    pub loss: Option<usize>,
    pub gain: Option<usize>,
    /// Columns that hold rates too, and are not read.
    pub other_rates: Vec<usize>,
}

impl Columns {
    /// `None` if the table is no series. `rate_name` is the column of rates, if the user named it.
    pub fn of(sheet: &Sheet, rate_name: Option<&str>) -> Result<Option<Self>> {
        let mut rates = match rate_name {
            Some(name) => vec![named_column(sheet, name)?],
            None => rate_columns(sheet),
        };
        let loss = columns(sheet).find(|column| is_loss(sheet.name(*column)) && !rates.contains(column));
        let time = time_column(sheet, |column| rates.contains(&column) || Some(column) == loss);
        let rate = if rates.is_empty() { None } else { Some(rates.remove(0)) };

        if let Some(time) = time
            && rate.or(loss).is_some()
        {
            return Ok(Some(Self { time, rate, loss, gain: sheet.column(&["gain_db"]), other_rates: rates }));
        }
        if sheet.width() != 2 || !sheet.is_mostly_numbers() {
            return Ok(None);
        }
        // Of two columns, the first holds the times, unless a name says otherwise.
        let time = time.unwrap_or(usize::from(rate.or(loss) == Some(0)));
        let loss = loss.filter(|loss| *loss != time);
        let rate = if loss.is_some() { None } else { Some(1 - time) };
        Ok(Some(Self { time, rate, loss, gain: None, other_rates: Vec::new() }))
    }
}

fn columns(sheet: &Sheet) -> std::ops::Range<usize> {
    0..sheet.header.len()
}

fn named_column(sheet: &Sheet, name: &str) -> Result<usize> {
    let known = sheet.header.iter().map(String::as_str);
    sheet.column(&[&plain(name)]).ok_or_else(|| unknown("column", name, known).at("trace.column"))
}

/// Whether a column's name says that it holds something else than a rate.
pub(super) fn is_no_rate(sheet: &Sheet, column: usize) -> bool {
    let name = sheet.name(column);
    let unit = DataUnit::of(sheet.written_name(column));
    if unit.is_some_and(|unit| unit.per.is_some()) {
        return has_stem(name, &["loss", "lost", "drop", "retr"]);
    }
    // `bytes` may be a running total, or the amount in each row's interval. `Mbit` is short for Mbit/s.
    let is_amount = unit.is_some() && !is_called_rate(name) && !has_stem(name, &["kbit", "mbit", "gbit"]);
    let is_velocity = name.ends_with("_m_s");
    is_amount || is_velocity || has_stem(name, &OTHER_MEASURE_STEMS) || has_word(name, &OTHER_MEASURE_WORDS)
}

fn is_called_rate(name: &str) -> bool {
    has_stem(name, &RATE_STEMS) || has_word(name, &RATE_WORDS)
}

/// Whether a column's name says that it holds a rate.
pub(super) fn is_rate(sheet: &Sheet, column: usize) -> bool {
    let has_unit = DataUnit::of(sheet.written_name(column)).is_some();
    (has_unit || is_called_rate(sheet.name(column))) && !is_no_rate(sheet, column)
}

/// The columns of rates, the likeliest first.
fn rate_columns(sheet: &Sheet) -> Vec<usize> {
    let mut rates: Vec<usize> = columns(sheet).filter(|column| is_rate(sheet, *column)).collect();
    rates.sort_by_key(|column| {
        let name = sheet.name(*column);
        let lacks_unit = DataUnit::of(sheet.written_name(*column)).is_none();
        let stem = RATE_STEMS.iter().position(|stem| has_stem(name, &[stem])).unwrap_or(RATE_STEMS.len());
        (lacks_unit, !has_word(name, &DOWNLOAD_WORDS), stem)
    });
    rates
}

/// A share of lost packets, and not a count of them or a path loss in decibels.
fn is_loss(name: &str) -> bool {
    let is_called_loss = has_word(name, &["loss", "lossrate", "loss%", "plr"])
        || (has_word(name, &["lost", "drop"]) && (has_word(name, &["rate", "ratio"]) || is_in_percent(name)));
    is_called_loss && !has_word(name, &["db", "path", "count", "packets", "pkts", "bytes"])
}

pub(super) fn is_in_percent(name: &str) -> bool {
    ["%", "percent", "pct"].iter().any(|mark| name.contains(mark))
}

/// Whether a column's name says that it numbers the rows, and so is no time.
pub(super) fn is_counter(name: &str) -> bool {
    has_stem(name, &["seq", "packet", "pkt", "frame", "index", "sample"]) && !has_stem(name, &TIME_STEMS)
}

fn time_column(sheet: &Sheet, is_taken: impl Fn(usize) -> bool) -> Option<usize> {
    let is_duration = |name: &str| has_stem(name, &["rtt", "delay", "latenc", "ping", "response", "timeout"]);
    let candidates = || columns(sheet).filter(|column| !is_taken(*column) && !is_duration(sheet.name(*column)));
    let by_stem = TIME_STEMS.iter().find_map(|stem| candidates().find(|column| has_stem(sheet.name(*column), &[stem])));
    // `t`, `ms`, `t_s` or `minutes`.
    let is_bare = |name: &str| {
        let unit = name.strip_prefix("t_").unwrap_or(name);
        name == "t" || name == "ts" || (!unit.contains('_') && time_unit_of(unit).is_some())
    };
    by_stem.or_else(|| candidates().find(|column| is_bare(sheet.name(*column))))
}
