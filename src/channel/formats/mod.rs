//! Link traces, loss patterns and tables of arrivals, each told from its content.

mod arrivals;
mod iperf;
mod json;
mod logs;
mod mahimahi;
mod pattern;
mod ping;
mod series;

use std::sync::Arc;

pub(crate) use arrivals::Recording;
pub(crate) use mahimahi::opportunities;
pub(crate) use series::time_unit_of;

use super::sheet::{Decimal, Sheet};
use crate::network::path::{Channel, Loss, Path, Span, Trace};
use crate::support::error::{Result, fail, unknown};
use crate::support::settings::{Settings, keys};
use crate::units::{Rate, Time};

const LONGEST_SECONDS: f64 = 3.6e7;
const FASTEST_BPS: f64 = 1e13;

keys! {
    pub(crate) struct TraceKeys("trace.") {
        /// What 1 in a table's times is, such as 1ms. By default as its header says, or as its steps suggest.
        time_unit: Option<Time> = "auto", "1ns" to "1h";
        /// What 1 in its rates is, such as 1kbps. By default as its header says, or as its times suggest.
        rate_unit: Option<Rate> = "auto", "1bps" to "1000Gbps";
        /// The decimal mark. By default the point, or the comma where the numbers show that.
        decimal: Option<Decimal> = "auto";
        /// The time between the packets of a loss pattern that does not give it.
        spacing: Time = "20ms", "1us" to "1h";
    }
}

/// What a file holds.
#[derive(Clone, Default)]
pub(crate) struct Reading {
    pub path: Path,
    pub loss_rate: Option<f64>,
    /// The readings that were taken, and how to change them.
    pub notes: Vec<String>,
    pub recordings: Vec<Recording>,
}

pub(crate) struct Text<'a> {
    sheet: Sheet<'a>,
    json: Option<serde_json::Value>,
    keys: TraceKeys,
    settings: &'a Settings,
}

pub(crate) struct Format {
    pub name: &'static str,
    pub summary: &'static str,
    recognises: fn(&Text) -> bool,
    read: fn(&Text) -> Result<Reading>,
}

/// The first that recognises a file reads it.
pub(crate) const FORMATS: &[Format] = &[
    json::SABRE,
    json::OPENNETLAB,
    iperf::JSON,
    iperf::TEXT,
    ping::PING,
    logs::GNETTRACK,
    arrivals::ARRIVALS,
    pattern::PATTERN,
    mahimahi::MAHIMAHI,
    logs::NORWAY,
    series::SERIES,
];

/// Returns the format's name too.
pub(crate) fn read(text: &str, forced: Option<&str>, settings: &Settings) -> Result<(&'static str, Reading)> {
    let keys = TraceKeys::read(settings)?;
    let start = text.trim_start();
    let is_json =
        start.starts_with('{') || start.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with('{'));
    let json = match is_json.then(|| serde_json::from_str(text)).transpose() {
        Ok(json) => json,
        Err(error) => fail!("it is not valid JSON: {error}"),
    };
    let text = Text { sheet: Sheet::new(if is_json { "" } else { text }, keys.decimal), json, keys, settings };
    let format = match forced {
        Some(name) => FORMATS
            .iter()
            .find(|format| format.name == name)
            .ok_or_else(|| unknown("format", name, FORMATS.iter().map(|format| format.name)))?,
        None => match FORMATS.iter().find(|format| (format.recognises)(&text)) {
            Some(format) => format,
            None => fail!(
                "it is no capture, link trace, loss pattern or table of arrivals that lasthop knows; `lasthop list formats` names those, and --format forces one"
            ),
        },
    };
    let (reading, notes) = text.sheet.noting(|| (format.read)(&text));
    let mut reading = reading?;
    reading.notes.extend(notes);
    Ok((format.name, reading))
}

/// Gathers a trace's spans, and refuses what no link does.
#[derive(Default)]
struct Spans {
    spans: Vec<Span>,
    seconds: f64,
}

impl Spans {
    fn push(&mut self, seconds: f64, bps: f64, loss: f64) -> Result<&mut Span> {
        match () {
            () if seconds < 0.0 => fail!("time runs backwards; sort the rows by time"),
            () if bps < 0.0 => fail!("the rate is negative; mend or remove that entry"),
            () if bps > FASTEST_BPS => fail!("the rate is over the limit of 10 Tbit/s; check its unit (--rate-unit)"),
            () if self.seconds + seconds > LONGEST_SECONDS => {
                fail!("the trace is over the limit of 10,000 hours; check its unit (--time-unit)")
            }
            () if !(0.0..=1.0).contains(&loss) => fail!("the loss is not between 0 and 1"),
            () => {}
        }
        // From the running total, so that rounding does not add up.
        let length = Time::from_seconds(self.seconds + seconds) - Time::from_seconds(self.seconds);
        self.seconds += seconds;
        Ok(self.spans.push_mut(Span::new(length, Rate::from_bps(bps), loss)))
    }

    fn trace(self) -> Result<Trace> {
        if Time::from_seconds(self.seconds) <= Time::ZERO {
            fail!("it covers no time; a trace needs at least two moments");
        }
        Ok(Trace::new(self.spans))
    }

    fn reading(self) -> Result<Reading> {
        let trace = self.trace()?;
        if trace.mean_rate().bps() == 0.0 {
            fail!("its rate is 0 for ever, so nothing could be sent on it");
        }
        let loss_rate = Some(trace.mean_loss()).filter(|loss| *loss > 0.0);
        Ok(Reading {
            loss_rate,
            path: Path { duration: Some(trace.duration()), ..Path::along(Arc::new(trace)) },
            ..Reading::default()
        })
    }
}

/// A pattern of packets that were `spacing` apart. In a replay, each packet takes the next one's fate.
fn pattern_reading(lost: &[bool], spacing: Time) -> Result<Reading> {
    let spacing = spacing.max(Time::from_micros(1));
    if lost.is_empty() || lost.len() as f64 * spacing.seconds() > LONGEST_SECONDS {
        fail!("it holds no packets, or is over the limit of 10,000 hours");
    }
    let runs =
        lost.chunk_by(|a, b| a == b).map(|run| Span::new(spacing * run.len() as i64, Rate::default(), run[0].into()));
    let trace = Trace::new(runs);
    let (duration, loss_rate) = (Some(trace.duration()), Some(trace.mean_loss()));
    let loss = Loss { step: Some(spacing), ..Loss::timed(Arc::new(trace)) };
    Ok(Reading { path: Path { duration, ..Path::lossy(loss) }, loss_rate, ..Reading::default() })
}
