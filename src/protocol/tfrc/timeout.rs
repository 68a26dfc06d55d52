//! The t_RTO that ns-2's TFRC puts into the throughput equation: BSD's estimate, in whole ticks.
//!
//! Its rounding matters. The deviation term stalls at up to three ticks, which with ticks of 100 ms is often more than
//! the RTT itself.

use crate::units::Time;

/// The mean is kept in eighths of a tick and the deviation in quarters, which are also their filters' gains.
const MEAN_SCALE: i64 = 8;
const DEVIATION_SCALE: i64 = 4;

pub(super) struct CoarseTimeout {
    tick: Time,
    /// SRTT, scaled. It is 0 before the first sample.
    mean: i64,
    /// RTTVAR, scaled, which makes it the timeout's term 4 RTTVAR.
    deviation: i64,
}

impl CoarseTimeout {
    pub fn new(tick: Time) -> Self {
        Self { tick, mean: 0, deviation: 0 }
    }

    /// Takes a sample of the RTT, in seconds.
    pub fn update(&mut self, sample: f64) {
        let ticks = ((sample / self.tick.seconds()).round() as i64).max(1);
        if self.mean == 0 {
            self.mean = ticks * MEAN_SCALE;
            self.deviation = ticks * DEVIATION_SCALE / 2;
            return;
        }

        let error = ticks - self.mean / MEAN_SCALE;
        self.mean += error;
        self.deviation += error.abs() - self.deviation / DEVIATION_SCALE;
    }

    /// SRTT + 4 RTTVAR.
    pub fn seconds(&self) -> f64 {
        (self.mean / MEAN_SCALE + self.deviation) as f64 * self.tick.seconds()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_steady_rtt_gives_three_times_itself_at_first_and_three_ticks_more_in_the_end() {
        let mut timeout = CoarseTimeout::new(Time::from_millis(100));
        timeout.update(0.42);
        assert!((timeout.seconds() - 1.2).abs() < 1e-9);

        for _ in 0..20 {
            timeout.update(0.42);
        }
        assert!((timeout.seconds() - 0.7).abs() < 1e-9);
    }
}
