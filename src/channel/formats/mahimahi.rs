//! Mahimahi's traces: each line is a millisecond at which 1500 bytes may leave, and the last is the period.

use std::sync::Arc;

use super::{Format, LONGEST_SECONDS, Reading, Text};
use crate::network::path::{Channel, Path, Span, Spans};
use crate::support::error::{Result, fail};
use crate::support::random::Random;
use crate::units::{Rate, Time};

const OPPORTUNITY_BYTES: f64 = 1500.0;
const INSTANT: Time = Time::from_nanos(1);

pub(super) const MAHIMAHI: Format = Format {
    name: "mahimahi",
    summary: "a millisecond on each line at which 1500 bytes may leave",
    recognises: |text| text.sheet.width == 1 && text.sheet.rows().next().is_some(),
    read,
};

/// The milliseconds that have opportunities, rising, each with their number.
struct Schedule(Arc<[(u32, u32)]>);

impl Schedule {
    fn period(&self) -> Time {
        Time::from_millis(self.0.last().map_or(1, |last| last.0.into()))
    }
}

impl Channel for Schedule {
    /// An opportunity is a span of one nanosecond, so packets share it, and what they leave is lost.
    fn spans(&self, _: Random) -> Spans {
        let moments = self.0.clone();
        Box::new((0..moments.len()).cycle().flat_map(move |index| {
            let wait =
                Time::from_millis(i64::from(moments[index].0 - if index == 0 { 0 } else { moments[index - 1].0 }));
            let burst = Rate::of(OPPORTUNITY_BYTES * f64::from(moments[index].1), INSTANT);
            [Span::new(wait - INSTANT, Rate::default(), 0.0), Span::new(INSTANT, burst, 0.0)]
        }))
    }

    fn mean_rate(&self) -> Rate {
        Rate::of(OPPORTUNITY_BYTES * self.0.iter().map(|moment| f64::from(moment.1)).sum::<f64>(), self.period())
    }

    fn mean_loss(&self) -> f64 {
        0.0
    }
}

fn read(text: &Text) -> Result<Reading> {
    let mut moments: Vec<(u32, u32)> = Vec::new();
    for row in text.sheet.rows() {
        let millis = row.amount(0)?;
        if row.cells.len() > 1 || millis.fract() != 0.0 {
            return Err(row.error("a Mahimahi trace has one whole number of milliseconds on each line; rates need a column of times before them"));
        }
        if millis > (LONGEST_SECONDS * 1e3).min(u32::MAX.into()) {
            return Err(
                row.error(format!("{millis} ms is over the limit of 49 days; count from the start of the trace"))
            );
        }
        match moments.last_mut() {
            Some((last, count)) if *last == millis as u32 => *count += 1,
            Some((last, _)) if *last > millis as u32 => {
                return Err(row.error(format!("{millis} comes after {last}, but a Mahimahi trace's times never fall; rates need a column of times before them")));
            }
            _ => moments.push((millis as u32, 1)),
        }
    }
    // Millisecond 0 of one pass is the last of the pass before.
    let at_zero = if moments.first().is_some_and(|first| first.0 == 0) { moments.remove(0).1 } else { 0 };
    let Some(last) = moments.last_mut() else {
        fail!("it ends at 0 ms, so it has no length to repeat; for a loss pattern, give --format pattern")
    };
    last.1 += at_zero;
    let schedule = Schedule(moments.into());
    let mut notes = Vec::new();
    if schedule.period() == Time::from_millis(1) {
        notes.push(format!(
            "its 0s and 1s were read as milliseconds, which is {}; --format pattern reads them as losses",
            schedule.mean_rate()
        ));
    }
    let duration = Some(schedule.period());
    Ok(Reading { path: Path { duration, ..Path::along(Arc::new(schedule)) }, notes, ..Reading::default() })
}

/// The lines of a trace that offers what `spans` do. The last one is its period, so it is at the end in any case.
pub(crate) fn opportunities(spans: impl Iterator<Item = Span>, duration: Time) -> impl Iterator<Item = i64> {
    let (mut spans, mut current, mut credit) = (spans.fuse(), Span::new(Time::ZERO, Rate::default(), 0.0), 1e-6);
    let last = duration.round_up(Time::from_millis(1)).nanos() / 1_000_000;
    (1..=last).flat_map(move |millis| {
        let mut left = Time::from_millis(1);
        while left > Time::ZERO {
            if current.length <= Time::ZERO {
                current = spans.next().unwrap_or(Span::new(Time::NEVER, Rate::default(), 0.0));
            }
            let part = left.min(current.length);
            (credit, left, current.length) = (credit + current.rate.bytes_in(part), left - part, current.length - part);
        }
        let count = (credit / OPPORTUNITY_BYTES).floor();
        credit -= count * OPPORTUNITY_BYTES;
        std::iter::repeat_n(millis, (count as usize).max(usize::from(millis == last)))
    })
}
