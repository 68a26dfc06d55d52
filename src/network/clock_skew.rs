//! Compares two hosts' clocks, which differ in offset and drift.

use crate::units::Time;

/// No quartz is further off; a steeper trend is the network's.
const MOST_DRIFT: f64 = 1e-3;
/// A recording is cut into so many sections, and a drift has to show in the least delay of half of them.
const SECTIONS: usize = 10;
/// A drift that adds up to less than this over the recording is within the noise of timestamps.
const LEAST_TOTAL_DRIFT: Time = Time::from_micros(500);
/// A section's least delay lies on a line if it is above it by less than the total drift over this.
const CLOSENESS: i64 = 8;
/// A step back that is shorter than this comes from merging interfaces, and a longer one from a clock being set.
const LONGEST_MERGE_STEP: Time = Time::from_millis(20);
/// A leap ahead of an hour or more comes from a clock being set, and not from a pause.
const LEAST_LEAP: Time = Time::from_millis(3_600_000);
/// How far a measured clock rate may be from a usual one, and still be taken for it.
const SNAP_TOLERANCE: f64 = 0.1;

/// A line under samples of a one-way delay: what the delay would read with empty queues.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Floor {
    origin: Time,
    /// The line's height at the origin.
    offset: Time,
    /// Its slope, in seconds a second.
    pub drift: f64,
}

/// A one-way delay, and when it was measured.
#[derive(Clone, Copy)]
struct Sample {
    time: Time,
    delay: Time,
}

impl Sample {
    fn of(&(time, delay): &(Time, Time)) -> Self {
        Self { time, delay }
    }
}

impl Floor {
    /// `samples` are times, rising, with their delays. A drift is believed only if the least delays of half of the
    /// recording's sections lie on one line, so that a queue which slowly fills is not taken for one.
    pub fn fit(samples: &[(Time, Time)]) -> Self {
        let (Some(first), Some(last)) = (samples.first().map(Sample::of), samples.last().map(Sample::of)) else {
            return Self::default();
        };
        let sections = samples.chunks(samples.len().div_ceil(SECTIONS));
        let minima: Vec<Sample> =
            sections.filter_map(|section| section.iter().map(Sample::of).min_by_key(|sample| sample.delay)).collect();

        let drift = match Self::closest_under(&minima, first.time) {
            Some(line) if line.is_believable(&minima, last.time - first.time) => line.drift,
            _ => 0.0,
        };
        Self::under(samples.iter().map(Sample::of), first.time, drift)
    }

    /// The highest line of this slope that no sample lies below.
    fn under(samples: impl Iterator<Item = Sample>, origin: Time, drift: f64) -> Self {
        let through_zero = Self { origin, offset: Time::ZERO, drift };
        let offset = samples.map(|sample| through_zero.height_of(sample)).min().unwrap_or_default();
        Self { origin, offset, drift }
    }

    /// The line under the samples with the least sum of distances from them (Moon, Skelly and Towsley). It touches two
    /// of them, so only the slopes between pairs are tried.
    fn closest_under(samples: &[Sample], origin: Time) -> Option<Self> {
        let mut lines = Vec::new();
        for (index, early) in samples.iter().enumerate() {
            for late in &samples[index + 1..] {
                let drift = (late.delay - early.delay) / (late.time - early.time);
                if drift.abs() <= MOST_DRIFT {
                    lines.push(Self::under(samples.iter().copied(), origin, drift));
                }
            }
        }
        lines.into_iter().min_by_key(|line| samples.iter().map(|sample| line.height_of(*sample)).sum::<Time>())
    }

    fn is_believable(&self, minima: &[Sample], duration: Time) -> bool {
        let total_drift = duration.scaled(self.drift.abs());
        let on_the_line = minima.iter().filter(|sample| self.height_of(**sample) < total_drift / CLOSENESS).count();
        total_drift > LEAST_TOTAL_DRIFT && 2 * on_the_line >= SECTIONS
    }

    /// How far a sample lies above this line.
    fn height_of(&self, sample: Sample) -> Time {
        sample.delay - self.at(sample.time)
    }

    pub fn at(&self, time: Time) -> Time {
        self.offset + (time - self.origin).scaled(self.drift)
    }
}

/// Makes capture times run forwards from 0 without leaps, whatever the clock did.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Steady {
    last_reading: Time,
    now: Time,
}

impl Steady {
    pub fn new(first_reading: Time) -> Self {
        Self { last_reading: first_reading, now: Time::ZERO }
    }

    /// The time since the first reading. It stands still over a step back or a leap.
    #[inline]
    pub fn read(&mut self, reading: Time) -> Time {
        let step = reading - self.last_reading;
        if (Time::ZERO - LONGEST_MERGE_STEP..Time::ZERO).contains(&step) {
            return self.now;
        }
        self.last_reading = reading;
        if (Time::ZERO..LEAST_LEAP).contains(&step) {
            self.now = (self.now + step).min(Time::NEVER / 2);
        }
        self.now
    }
}

/// The usual value nearest to `measured`, or `measured` itself if none is near.
pub(crate) fn snap(measured: f64, usual: &[f64]) -> f64 {
    let distance = |value: f64| (measured / value - 1.0).abs();
    match usual.iter().copied().min_by(|a, b| distance(*a).total_cmp(&distance(*b))) {
        Some(nearest) if distance(nearest) < SNAP_TOLERANCE => nearest,
        _ => measured,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn samples(delay_ms: impl Fn(f64) -> f64) -> Vec<(Time, Time)> {
        (0..6000)
            .map(|step| f64::from(step) / 100.0)
            .map(|time| (Time::from_seconds(time), Time::from_seconds(delay_ms(time) / 1e3)))
            .collect()
    }

    #[test]
    fn a_drift_of_100_ppm_is_found_under_a_sawtooth_queue() {
        let floor = Floor::fit(&samples(|time| 2000.0 + 0.1 * time + 80.0 * (time / 3.0).fract()));
        assert!((floor.drift - 1e-4).abs() < 1e-6);
        assert!((floor.at(Time::from_millis(60_000)).seconds() - 2.006).abs() < 1e-4);
    }

    #[test]
    fn a_queue_that_fills_halfway_through_is_no_drift() {
        assert_eq!(Floor::fit(&samples(|time| if time < 25.0 { 10.0 } else { 30.0 + 5.0 * time.sin() })).drift, 0.0);
    }
}
