//! Compares two hosts' clocks, which differ in offset and drift.

use crate::units::Time;

/// No quartz is further off; a steeper trend is the network's.
const MOST_DRIFT: f64 = 1e-3;
const SECTIONS: usize = 10;

/// A line under samples of a one-way delay: what the delay would read with empty queues.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Floor {
    origin: Time,
    offset: Time,
    pub drift: f64,
}

impl Floor {
    /// `samples` are times, rising, with their delays. A drift is believed only if the least delays of most
    /// sections of the recording lie on one line, so that a queue which slowly fills is not taken for one.
    pub fn fit(samples: &[(Time, Time)]) -> Self {
        let Some(&(origin, _)) = samples.first() else { return Self::default() };
        let below = |drift: f64, points: &[(Time, Time)]| {
            points.iter().map(|&(time, delay)| delay - (time - origin).scaled(drift)).min()
        };
        let sections = || samples.chunks(samples.len().div_ceil(SECTIONS));
        let lowest: Vec<(Time, Time)> =
            sections().filter_map(|section| section.iter().copied().min_by_key(|sample| sample.1)).collect();
        let pairs = lowest
            .iter()
            .enumerate()
            .flat_map(|(index, early)| lowest[index + 1..].iter().map(move |late| (early, late)));
        let drifts = pairs
            .map(|(early, late)| (late.1 - early.1) / (late.0 - early.0))
            .filter(|drift| drift.abs() <= MOST_DRIFT);
        // The line that lies closest under the sections' minima (Moon, Skelly and Towsley).
        let gaps = |drift: f64| {
            let floor = below(drift, &lowest).unwrap_or_default();
            lowest.iter().map(move |&(time, delay)| delay - (time - origin).scaled(drift) - floor)
        };
        let span = samples[samples.len() - 1].0 - origin;
        let believable = |drift: &f64| {
            let total = span.scaled(drift.abs());
            total > Time::from_micros(500) && 2 * gaps(*drift).filter(|gap| *gap < total / 8).count() >= SECTIONS
        };
        let drift = drifts.min_by_key(|drift| gaps(*drift).sum::<Time>()).filter(believable).unwrap_or(0.0);
        Self { origin, offset: below(drift, samples).unwrap_or_default(), drift }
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

    /// Small steps back come from merging interfaces; larger ones, and leaps of an hour, from a clock being set.
    #[inline]
    pub fn read(&mut self, reading: Time) -> Time {
        let step = reading - self.last_reading;
        if (Time::from_millis(-20)..Time::ZERO).contains(&step) {
            return self.now;
        }
        self.last_reading = reading;
        if (Time::ZERO..Time::from_millis(3_600_000)).contains(&step) {
            self.now = (self.now + step).min(Time::NEVER / 2);
        }
        self.now
    }
}

/// The usual value nearest to `measured`, if one is within 10%.
pub(crate) fn snap(measured: f64, usual: &[f64]) -> f64 {
    let distance = |value: &f64| (measured / value - 1.0).abs();
    usual
        .iter()
        .copied()
        .min_by(|a, b| distance(a).total_cmp(&distance(b)))
        .filter(|value| distance(value) < 0.1)
        .unwrap_or(measured)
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
