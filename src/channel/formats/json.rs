//! Traces that are JSON lists of periods: Sabre's and OpenNetLab's.

use serde_json::Value;

use super::{Format, Reading, Spans, Text};
use crate::support::error::{Error, Result, fail};
use crate::units::Time;

/// Where a format keeps its list, and what it calls the milliseconds, the kbit/s and the round trip.
struct Layout(&'static str, [&'static str; 3]);

const SABRE_LAYOUT: Layout = Layout("", ["duration_ms", "bandwidth_kbps", "latency_ms"]);
const OPENNETLAB_LAYOUT: Layout = Layout("/uplink/trace_pattern", ["duration", "capacity", "rtt"]);

pub(super) const SABRE: Format = Format {
    name: "sabre",
    summary: "Sabre's JSON list of periods",
    recognises: |text| SABRE_LAYOUT.fits(text),
    read: |text| SABRE_LAYOUT.read(text),
};
pub(super) const OPENNETLAB: Format = Format {
    name: "opennetlab",
    summary: "OpenNetLab's JSON",
    recognises: |text| OPENNETLAB_LAYOUT.fits(text),
    read: |text| OPENNETLAB_LAYOUT.read(text),
};

/// A number, also one that was written in quotes. `None` if the field is missing.
pub(super) fn field(entry: &Value, name: &str) -> Result<Option<f64>> {
    let Some(value) = entry.get(name).filter(|value| !value.is_null()) else { return Ok(None) };
    let number = value.as_f64().or_else(|| value.as_str()?.trim().parse().ok()).filter(|number| number.is_finite());
    number.map(Some).ok_or_else(|| Error::new(format!("`{name}` is {value}, which is not a number")))
}

pub(super) fn required(entry: &Value, name: &str) -> Result<f64> {
    field(entry, name)?.ok_or_else(|| Error::new(format!("it has no `{name}`")))
}

impl Layout {
    fn periods<'a>(&self, text: &'a Text) -> Option<&'a Vec<Value>> {
        text.json.as_ref()?.pointer(self.0)?.as_array()
    }

    fn fits(&self, text: &Text) -> bool {
        self.periods(text).is_some_and(|periods| periods.iter().any(|period| period.get(self.1[1]).is_some()))
    }

    fn read(&self, text: &Text) -> Result<Reading> {
        let [duration, rate, rtt] = self.1;
        let Some(periods) = self.periods(text) else {
            fail!("it has no JSON list of periods with `{duration}` and `{rate}`")
        };
        let (mut spans, mut least_rtt) = (Spans::default(), None::<f64>);
        for (number, period) in (1..).zip(periods) {
            let mut add = || -> Result<()> {
                spans.push(
                    required(period, duration)? / 1e3,
                    required(period, rate)? * 1e3,
                    field(period, "loss")?.unwrap_or(0.0),
                )?;
                least_rtt = field(period, rtt)?
                    .filter(|rtt| (1e-3..3.6e6).contains(rtt))
                    .into_iter()
                    .chain(least_rtt)
                    .reduce(f64::min);
                Ok(())
            };
            add().map_err(|error| error.at(format!("entry {number}")))?;
        }
        let mut reading = spans.reading()?;
        reading.path.base_rtt = least_rtt.map(|millis| Time::from_seconds(millis / 1e3));
        reading.notes.push(format!("`{duration}` was read as ms and `{rate}` as kbit/s"));
        reading.notes.extend(least_rtt.map(|_| format!("the least `{rtt}` was taken for the base RTT (--rtt)")));
        Ok(reading)
    }
}
