//! Builds the traces and loss patterns that the readers return, and refuses what no link does.

use std::sync::Arc;

use super::format::{Reading, Recording};
use crate::network::packet::Journey;
use crate::network::path::{Channel, Loss, Path, Span, Trace};
use crate::support::error::{Result, fail};
use crate::support::statistics::ratio;
use crate::units::{Rate, Time};

/// 10,000 hours. A longer trace has its times in another unit than was assumed.
pub(super) const LONGEST_SECONDS: f64 = 3.6e7;
/// 10 Tbit/s. A faster trace has its rates in another unit than was assumed.
const FASTEST_BPS: f64 = 1e13;
/// A round trip outside 1 µs to an hour is a placeholder, such as 0, and no measurement.
pub(super) const PLAUSIBLE_RTT_MILLIS: std::ops::Range<f64> = 1e-3..3.6e6;
/// The least time between a pattern's packets, so that packets with one timestamp still make a pattern.
const LEAST_SPACING: Time = Time::from_micros(1);

#[derive(Default)]
pub(super) struct TraceBuilder {
    spans: Vec<Span>,
    /// The places in `spans` of those whose rate was not measured.
    gaps: Vec<usize>,
    seconds: f64,
}

impl TraceBuilder {
    pub fn push(&mut self, seconds: f64, bps: f64, loss: f64) -> Result<&mut Span> {
        if seconds < 0.0 {
            fail!("time runs backwards; sort the rows by time");
        }
        if seconds.is_nan() || self.seconds + seconds > LONGEST_SECONDS {
            fail!("the trace is over the limit of 10,000 hours; check its unit (--time-unit)");
        }
        if bps < 0.0 {
            fail!("the rate is negative; mend or remove that entry");
        }
        if bps.is_nan() || bps > FASTEST_BPS {
            fail!("the rate is over the limit of 10 Tbit/s; check its unit (--rate-unit)");
        }
        if !(0.0..=1.0).contains(&loss) {
            fail!("the loss is not between 0 and 1; mend or remove that entry");
        }

        // The length comes from the running total, so that rounding errors do not add up.
        let start = Time::from_seconds(self.seconds);
        self.seconds += seconds;
        let length = Time::from_seconds(self.seconds) - start;
        Ok(self.spans.push_mut(Span::new(length, Rate::from_bps(bps), loss)))
    }

    /// Adds a span whose rate was not measured. It will get the mean rate of the others, which thus keep their times,
    /// their lengths and their mean.
    pub fn push_gap(&mut self, seconds: f64, loss: f64) -> Result<&mut Span> {
        self.gaps.push(self.spans.len());
        self.push(seconds, 0.0, loss)
    }

    /// Where the next span will start.
    pub fn end(&self) -> Time {
        Time::from_seconds(self.seconds)
    }

    fn fill_gaps(&mut self) {
        let bytes: f64 = self.spans.iter().map(|span| span.rate.bytes_in(span.length)).sum();
        let unmeasured: Time = self.gaps.iter().map(|gap| self.spans[*gap].length).sum();
        let measured = Time::from_seconds(self.seconds) - unmeasured;
        let mean = Rate::from_bps(ratio(8.0 * bytes, measured.seconds()).unwrap_or(0.0));
        for gap in &self.gaps {
            self.spans[*gap].rate = mean;
        }
    }

    fn finish(mut self) -> Result<Trace> {
        if Time::from_seconds(self.seconds) <= Time::ZERO {
            fail!("it covers no time; a trace needs at least two moments");
        }
        self.fill_gaps();
        Ok(Trace::new(self.spans))
    }

    /// A path with these rates and losses.
    pub fn rates(self) -> Result<Reading> {
        let trace = self.finish()?;
        if trace.mean_rate().bps() == 0.0 {
            fail!("its rate is 0 for ever, so nothing could be sent on it");
        }
        let loss_rate = Some(mean_loss(&trace)).filter(|loss| *loss > 0.0);
        let path = Path { duration: Some(trace.duration()), ..Path::along(Arc::new(trace)) };
        Ok(Reading { path, loss_rate, ..Reading::default() })
    }

    /// A path with these losses, and no rate.
    pub fn losses(self) -> Result<Reading> {
        Ok(lossy_reading(self.finish()?, None))
    }
}

/// The shares of many spans may add up to a rounding error more than 1.
fn mean_loss(trace: &Trace) -> f64 {
    trace.mean_loss().min(1.0)
}

fn lossy_reading(trace: Trace, step: Option<Time>) -> Reading {
    let duration = Some(trace.duration());
    let loss_rate = Some(mean_loss(&trace));
    let loss = Loss { step, ..Loss::timed(Arc::new(trace)) };
    Reading { path: Path { duration, ..Path::lossy(loss) }, loss_rate, ..Reading::default() }
}

/// A pattern of packets that were `spacing` apart. In a replay, each packet takes the next one's fate.
pub(super) fn pattern_reading(lost: &[bool], spacing: Time) -> Result<Reading> {
    let spacing = spacing.max(LEAST_SPACING);
    if lost.is_empty() {
        fail!("it holds no packets");
    }
    if lost.len() as f64 * spacing.seconds() > LONGEST_SECONDS {
        fail!("its packets span more than the limit of 10,000 hours; check the unit of its times (--time-unit)");
    }
    let runs = lost.chunk_by(|earlier, later| earlier == later);
    let spans = runs.map(|run| Span::new(spacing * run.len() as i64, Rate::default(), f64::from(run[0])));
    Ok(lossy_reading(Trace::new(spans), Some(spacing)))
}

/// The recordings, with the first one's losses as a pattern for a replay.
pub(super) fn recorded_reading(recordings: Vec<Recording>) -> Result<Reading> {
    let journeys = recordings.first().map_or(&[][..], |recording| &recording.journeys);
    let (Some(first), Some(last)) = (journeys.first(), journeys.last()) else { fail!("it holds no packets") };
    let spacing = (last.sent - first.sent) / (journeys.len() as i64 - 1).max(1);
    let lost: Vec<bool> = journeys.iter().map(Journey::is_lost).collect();
    Ok(Reading { recordings, ..pattern_reading(&lost, spacing)? })
}

/// The least of some round trips, which is the base RTT.
pub(super) fn least_rtt(millis: impl IntoIterator<Item = f64>) -> Option<Time> {
    let least = millis.into_iter().filter(|rtt| PLAUSIBLE_RTT_MILLIS.contains(rtt)).reduce(f64::min)?;
    Some(Time::from_seconds(least / 1e3))
}
