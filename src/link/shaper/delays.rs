//! A discrete distribution of delays, and the timeout that TCP would settle on for it.

/// K of RFC 6298: the timeout lies so many deviations above the mean.
pub(super) const DEVIATIONS: f64 = 4.0;

/// A distribution is binned to this many values, as the search for the optimum takes 3 to that power of steps.
const MOST_VALUES: usize = 10;

/// Delays that differ by less than this many seconds are the same.
const SAME_DELAY: f64 = 1e-9;
/// Probabilities that differ by less than this are the same.
const SAME_PROBABILITY: f64 = 1e-12;
/// A delay that exceeds a bin's edge by less than this share of a bin, by rounding, stays in that bin.
const BIN_ROUNDING: f64 = 1e-9;

/// One value of a distribution.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Delay {
    pub seconds: f64,
    pub probability: f64,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Delays {
    /// Rising and distinct. Their probabilities sum to 1.
    values: Vec<Delay>,
}

impl Delays {
    /// Takes pairs of a delay in seconds and its weight, of any scale and in any order.
    pub fn new(weighted: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let mut given: Vec<Delay> =
            weighted.into_iter().map(|(seconds, probability)| Delay { seconds, probability }).collect();
        given.retain(|value| value.probability > 0.0);
        given.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));

        let weight = |values: &[Delay]| values.iter().map(|value| value.probability).sum::<f64>();
        let total = weight(&given);
        let values = given
            .chunk_by(|a, b| b.seconds - a.seconds < SAME_DELAY)
            .map(|same| Delay { seconds: same[0].seconds, probability: weight(same) / total })
            .collect();
        Self { values }
    }

    pub fn values(&self) -> &[Delay] {
        &self.values
    }

    /// Whether there is more than one value.
    pub fn varies(&self) -> bool {
        self.values.len() > 1
    }

    pub fn mean(&self) -> f64 {
        self.values.iter().map(|value| value.seconds * value.probability).sum()
    }

    pub fn deviation(&self) -> f64 {
        let mean = self.mean();
        let variance: f64 = self.values.iter().map(|value| (value.seconds - mean).powi(2) * value.probability).sum();
        variance.sqrt()
    }

    /// RTO(X) = E(X) + 4 sigma(X).
    pub fn timeout(&self) -> f64 {
        self.timeout_with_deviation(self.deviation())
    }

    /// The timeout if other delays on the path raise the deviation to this.
    pub fn timeout_with_deviation(&self, deviation: f64) -> f64 {
        self.mean() + DEVIATIONS * deviation
    }

    /// P(X > limit).
    fn above(&self, limit: f64) -> f64 {
        self.values.iter().filter(|value| value.seconds > limit + SAME_DELAY).map(|value| value.probability).sum()
    }

    /// P_TO = P(X > RTO(X)): equation 5.2.
    pub fn spurious_timeouts(&self) -> f64 {
        self.above(self.timeout())
    }

    /// The index of the shortest delay with no more than `epsilon` above it. The thesis counts from 1, and calls it k + 1.
    pub(super) fn covered(&self, epsilon: f64) -> usize {
        self.values.iter().position(|value| self.above(value.seconds) <= epsilon + SAME_PROBABILITY).unwrap_or(0)
    }

    /// Rounds the values below the tail of `epsilon` up to even steps, if there are more than [`MOST_VALUES`] of them.
    pub(super) fn binned(&self, epsilon: f64) -> Self {
        let covered = self.covered(epsilon);
        if covered < MOST_VALUES {
            return self.clone();
        }

        let least = self.values[0].seconds;
        let top = self.values[covered].seconds;
        let step = (top - least) / (MOST_VALUES - 1) as f64;
        let round_up = |delay: f64| {
            if delay > top { delay } else { least + ((delay - least) / step - BIN_ROUNDING).ceil() * step }
        };
        Self::new(self.values.iter().map(|value| (round_up(value.seconds), value.probability)))
    }
}
