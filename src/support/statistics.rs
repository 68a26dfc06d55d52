//! Small summaries that several floors need.

use std::cmp::Ordering;

/// The value below which `share` of the values lie. Reorders them.
pub(crate) fn quantile<T: Copy + PartialOrd>(values: &mut [T], share: f64) -> Option<T> {
    let index = (values.len().checked_sub(1)? as f64 * share).round() as usize;
    let (_, value, _) = values.select_nth_unstable_by(index, |a, b| a.partial_cmp(b).unwrap_or(Ordering::Equal));
    Some(*value)
}

pub(crate) fn median<T: Copy + PartialOrd>(values: impl IntoIterator<Item = T>) -> Option<T> {
    quantile(&mut values.into_iter().collect::<Vec<_>>(), 0.5)
}

/// `None` in place of a division by zero.
pub(crate) fn ratio(part: f64, whole: f64) -> Option<f64> {
    (whole != 0.0).then(|| part / whole)
}

/// Jain's index: 1 when all are equal, and 1/n when one has everything.
pub(crate) fn jain(values: &[f64]) -> Option<f64> {
    let squares: f64 = values.iter().map(|value| value * value).sum();
    ratio(values.iter().sum::<f64>().powi(2), values.len() as f64 * squares)
}

/// The logarithm of the probability of a sequence of `trials` with so many `hits`, if each has this `probability`.
pub(crate) fn bernoulli_log_likelihood(trials: f64, hits: f64, probability: f64) -> f64 {
    let term = |count: f64, probability: f64| if count > 0.0 { count * libm::log(probability) } else { 0.0 };
    term(hits, probability) + term(trials - hits, 1.0 - probability)
}

/// The point in `low..high` where `is_above` turns true, by bisection.
pub(crate) fn bisect(mut low: f64, mut high: f64, steps: u32, mut is_above: impl FnMut(f64) -> bool) -> f64 {
    for _ in 0..steps {
        let middle = (low + high) / 2.0;
        if is_above(middle) {
            high = middle;
        } else {
            low = middle;
        }
    }
    (low + high) / 2.0
}

/// A running mean and deviation, by Welford's method.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Moments {
    pub count: u64,
    pub mean: f64,
    /// The sum of the squared differences from the mean.
    squares: f64,
}

impl Moments {
    pub fn add(&mut self, value: f64) {
        self.count += 1;
        let step = value - self.mean;
        self.mean += step / self.count as f64;
        self.squares += step * (value - self.mean);
    }

    /// Adds the values of `other`, by Chan's formula.
    pub fn merge(&mut self, other: &Self) {
        let Some(share) = ratio(other.count as f64, (self.count + other.count) as f64) else { return };
        let step = other.mean - self.mean;
        self.squares += other.squares + step * step * self.count as f64 * share;
        self.mean += step * share;
        self.count += other.count;
    }

    /// `None` without values.
    pub fn known_mean(&self) -> Option<f64> {
        (self.count > 0).then_some(self.mean)
    }

    /// The sample standard deviation.
    pub fn deviation(&self) -> Option<f64> {
        (self.count > 1).then(|| (self.squares / (self.count - 1) as f64).sqrt())
    }
}

impl FromIterator<f64> for Moments {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        let mut moments = Self::default();
        for value in values {
            moments.add(value);
        }
        moments
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn jains_index_is_one_over_n_when_one_takes_all() {
        assert_eq!(jain(&[3.0, 0.0, 0.0, 0.0]), Some(0.25));
        assert_eq!(jain(&[2.0, 2.0]), Some(1.0));
        assert_eq!(jain(&[0.0]), None);
    }
}
