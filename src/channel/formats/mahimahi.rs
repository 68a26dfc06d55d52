//! Mahimahi's traces: each line is a millisecond at which 1500 bytes may leave, and the last is the period.

use std::sync::Arc;

use super::format::{Format, Reading, Text};
use crate::channel::sheet::names::{DataUnit, has_stem};
use crate::network::path::{Channel, Path, Span, Spans};
use crate::support::account::Account;
use crate::support::error::{Result, fail};
use crate::support::random::Random;
use crate::units::{Rate, Time};

pub(super) const OPPORTUNITY_BYTES: f64 = 1500.0;
/// The length of the span in which an opportunity's bytes leave.
const INSTANT: Time = Time::from_nanos(1);
const MILLISECOND: Time = Time::from_millis(1);
/// A lone column with such a name holds no times, whatever its numbers look like.
const OTHER_MEASURES: [&str; 8] = ["rate", "bandwidth", "throughput", "seq", "rtt", "delay", "latency", "loss"];

pub(super) const MAHIMAHI: Format = Format {
    name: "mahimahi",
    summary: "a millisecond on each line at which 1500 bytes may leave",
    recognises: |text| text.sheet.width() == 1 && text.sheet.is_mostly_numbers(),
    read,
};

/// The opportunities of one millisecond.
#[derive(Clone, Copy)]
struct Moment {
    millis: u32,
    opportunities: u32,
}

/// Gathers opportunities in the order of their times.
#[derive(Default)]
pub(super) struct ScheduleBuilder {
    moments: Vec<Moment>,
}

impl ScheduleBuilder {
    /// Adds one opportunity, at a whole number of milliseconds.
    pub fn push(&mut self, millis: f64) -> Result<()> {
        if millis > f64::from(u32::MAX) {
            fail!("{millis} ms is over the limit of 49 days; count from the start of the trace");
        }
        let millis = millis as u32;
        match self.moments.last_mut() {
            Some(last) if last.millis == millis => last.opportunities += 1,
            Some(last) if last.millis > millis => fail!(
                "{millis} comes after {}, but a Mahimahi trace's times never fall; rates need a column of times before them",
                last.millis
            ),
            _ => self.moments.push(Moment { millis, opportunities: 1 }),
        }
        Ok(())
    }

    pub fn path(mut self) -> Result<Path> {
        // The trace loops, so millisecond 0 of one pass is the last millisecond of the pass before.
        let starts_at_zero = self.moments.first().is_some_and(|first| first.millis == 0);
        let at_zero = if starts_at_zero { self.moments.remove(0).opportunities } else { 0 };
        let Some(last) = self.moments.last_mut() else {
            fail!("it ends at 0 ms, so it has no length to repeat; for a loss pattern, give --format pattern")
        };
        last.opportunities += at_zero;

        let period = MILLISECOND * i64::from(last.millis);
        let schedule = Schedule { moments: self.moments.into(), period };
        Ok(Path { duration: Some(period), ..Path::along(Arc::new(schedule)) })
    }
}

struct Schedule {
    /// Their times rise, and begin after 0.
    moments: Arc<[Moment]>,
    period: Time,
}

impl Channel for Schedule {
    /// An opportunity is a span of one nanosecond, so packets share it, and the bytes that they leave are lost.
    fn spans(&self, _: Random) -> Spans {
        let moments = self.moments.clone();
        Box::new((0..moments.len()).cycle().flat_map(move |index| {
            let moment = moments[index];
            let previous_millis = if index == 0 { 0 } else { moments[index - 1].millis };
            let wait = MILLISECOND * i64::from(moment.millis - previous_millis);
            let burst = Rate::of(OPPORTUNITY_BYTES * f64::from(moment.opportunities), INSTANT);
            [Span::new(wait - INSTANT, Rate::default(), 0.0), Span::new(INSTANT, burst, 0.0)]
        }))
    }

    fn mean_rate(&self) -> Rate {
        let opportunities: f64 = self.moments.iter().map(|moment| f64::from(moment.opportunities)).sum();
        Rate::of(OPPORTUNITY_BYTES * opportunities, self.period)
    }

    fn mean_loss(&self) -> f64 {
        0.0
    }
}

fn read(text: &Text, account: &mut Account) -> Result<Reading> {
    let sheet = &text.sheet;
    if has_stem(sheet.name(0), &OTHER_MEASURES) || DataUnit::of(sheet.written_name(0)).is_some() {
        fail!("its one column is `{}`, and it has no times; add a column of times before it", sheet.written_name(0));
    }

    let mut schedule = ScheduleBuilder::default();
    for row in sheet.rows() {
        let millis = row.amount(0)?;
        if row.cells.len() > 1 || millis.fract() != 0.0 {
            return Err(row.error(
                "a Mahimahi trace has one whole number of milliseconds on each line; rates need a column of times before them",
            ));
        }
        schedule.push(millis).map_err(|error| row.error(error))?;
    }

    let path = schedule.path()?;
    if path.duration == Some(MILLISECOND)
        && let Some(capacity) = &path.capacity
    {
        account.note(format!(
            "its 0s and 1s were read as milliseconds, which is {}; --format pattern reads them as losses",
            capacity.mean_rate()
        ));
    }
    sheet.explain(account);
    Ok(Reading { path, ..Reading::default() })
}

/// The lines of a trace that offers what `spans` do. Its last line is its period, so `duration` always has a line.
pub(crate) fn opportunities(spans: impl Iterator<Item = Span>, duration: Time) -> impl Iterator<Item = i64> {
    // Without this start, a sum that is a rounding error short of 1500 bytes would delay its opportunity.
    const ROUNDING_BYTES: f64 = 1e-6;

    let mut spans = spans.fuse();
    let mut current = Span::new(Time::ZERO, Rate::default(), 0.0);
    let mut credit_bytes = ROUNDING_BYTES;
    let last = duration.round_up(MILLISECOND).nanos() / MILLISECOND.nanos();
    (1..=last).flat_map(move |millis| {
        let mut left = MILLISECOND;
        while left > Time::ZERO {
            if current.length <= Time::ZERO {
                current = spans.next().unwrap_or(Span::new(Time::NEVER, Rate::default(), 0.0));
            }
            let part = left.min(current.length);
            credit_bytes += current.rate.bytes_in(part);
            current.length -= part;
            left -= part;
        }
        let count = (credit_bytes / OPPORTUNITY_BYTES).floor();
        credit_bytes -= count * OPPORTUNITY_BYTES;
        let least = usize::from(millis == last);
        std::iter::repeat_n(millis, (count as usize).max(least))
    })
}
