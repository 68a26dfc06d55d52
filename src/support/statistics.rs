//! Small summaries that several floors need.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use crate::units::Time;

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

/// The mean and quantiles of any number of delays, in constant memory. A quantile is within 0.8%.
#[derive(Debug, Clone, Default)]
pub(crate) struct Histogram {
    /// The low bits of each bucket's count. Every flow has histograms, and short counts keep many flows in the cache.
    counts: Vec<u16>,
    /// The rest of the counts that have wrapped, by their buckets.
    carried: BTreeMap<usize, u64>,
    /// The bucket that `counts` starts with.
    first: usize,
    zeros: u64,
    total_nanos: f64,
}

impl Histogram {
    /// A delay's bucket is its double's exponent and the first six of its 52 bits of mantissa. That makes 64 buckets
    /// to the octave, without a logarithm.
    const SHIFT: u32 = 52 - 6;

    #[inline(always)]
    pub fn add(&mut self, delay: Time) {
        let nanos = delay.nanos() as f64;
        self.total_nanos += nanos;
        let bucket = (nanos.to_bits() >> Self::SHIFT) as usize;
        match self.counts.get_mut(bucket.wrapping_sub(self.first)) {
            Some(count) => {
                *count = count.wrapping_add(1);
                if *count == 0 {
                    self.add_to(bucket, 1 << u16::BITS);
                }
            }
            None if delay <= Time::ZERO => self.zeros += 1,
            None => self.add_to(bucket, 1),
        }
    }

    #[cold]
    #[inline(never)]
    fn add_to(&mut self, bucket: usize, more: u64) {
        let count = self.widen(bucket);
        let sum = u64::from(*count) + more;
        *count = sum as u16;
        let rest = sum - u64::from(*count);
        if rest > 0 {
            *self.carried.entry(bucket).or_default() += rest;
        }
    }

    /// Makes room for a bucket, and returns its count.
    fn widen(&mut self, bucket: usize) -> &mut u16 {
        if self.counts.is_empty() {
            self.first = bucket;
        } else if bucket < self.first {
            self.counts.splice(..0, std::iter::repeat_n(0, self.first - bucket));
            self.first = bucket;
        }
        self.counts.resize(self.counts.len().max(bucket - self.first + 1), 0);
        &mut self.counts[bucket - self.first]
    }

    pub fn merge(&mut self, other: &Self) {
        self.zeros += other.zeros;
        self.total_nanos += other.total_nanos;
        for (bucket, count) in other.buckets() {
            self.add_to(bucket, count);
        }
    }

    /// The buckets that are not empty with their counts, from the lowest.
    fn buckets(&self) -> impl Iterator<Item = (usize, u64)> {
        let whole = |(bucket, low): (usize, &u16)| {
            let count = u64::from(*low) + self.carried.get(&bucket).unwrap_or(&0);
            (count > 0).then_some((bucket, count))
        };
        (self.first..).zip(&self.counts).filter_map(whole)
    }

    pub fn count(&self) -> u64 {
        self.zeros + self.counts.iter().copied().map(u64::from).sum::<u64>() + self.carried.values().sum::<u64>()
    }

    pub fn mean(&self) -> Option<Time> {
        ratio(self.total_nanos / 1e9, self.count() as f64).map(Time::from_seconds)
    }

    pub fn quantile(&self, share: f64) -> Option<Time> {
        let rank = (self.count().checked_sub(1)? as f64 * share).round() as u64;
        let mut seen = self.zeros;
        if rank < seen {
            return Some(Time::ZERO);
        }
        for (bucket, count) in self.buckets() {
            seen += count;
            if rank < seen {
                return Some(Self::middle_of(bucket));
            }
        }
        None
    }

    fn middle_of(bucket: usize) -> Time {
        let lower_edge = (bucket as u64) << Self::SHIFT;
        let half_width = 1 << (Self::SHIFT - 1);
        Time::from_nanos(f64::from_bits(lower_edge | half_width) as i64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_histogram_of_one_to_a_thousand_ms_has_their_mean_and_quantiles() {
        let mut low = Histogram::default();
        for millis in (0..500).rev() {
            low.add(Time::from_millis(millis));
        }
        let mut high = Histogram::default();
        for millis in 500..=1000 {
            high.add(Time::from_millis(millis));
        }

        high.merge(&low);
        assert_eq!(high.mean(), Some(Time::from_millis(500)));
        assert_eq!(high.quantile(0.0), Some(Time::ZERO));
        assert!((high.quantile(0.95).unwrap().seconds() / 0.95 - 1.0).abs() < 0.008);
    }

    #[test]
    fn a_histogram_counts_beyond_sixteen_bits() {
        let mut histogram = Histogram::default();
        for (millis, count) in [(1, 1 << 16), (100, 60_000)] {
            for _ in 0..count {
                histogram.add(Time::from_millis(millis));
            }
        }
        histogram.merge(&histogram.clone());

        assert_eq!(histogram.count(), 251_072);
        let millis_at = |share| (histogram.quantile(share).unwrap().seconds() * 1e3).round();
        assert_eq!([millis_at(0.52), millis_at(0.53)], [1.0, 100.0]);
    }

    #[test]
    fn jains_index_is_one_over_n_when_one_takes_all() {
        assert_eq!(jain(&[3.0, 0.0, 0.0, 0.0]), Some(0.25));
        assert_eq!(jain(&[2.0, 2.0]), Some(1.0));
        assert_eq!(jain(&[0.0]), None);
    }
}
