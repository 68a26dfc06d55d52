//! The mean and quantiles of any number of delays, in constant memory.

use std::collections::BTreeMap;
use std::ops::Range;

use super::statistics::ratio;
use crate::units::Time;

/// A delay's bucket is its double's exponent and the first six of its 52 bits of mantissa, which takes no logarithm.
const SHIFT: u32 = 52 - 6;
/// That makes so many buckets to the octave. The counts grow, and are searched, by whole octaves.
const OCTAVE: usize = 1 << 6;

/// A quantile is within 0.8%.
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
    #[inline(always)]
    pub fn add(&mut self, delay: Time) {
        let nanos = delay.nanos() as f64;
        self.total_nanos += nanos;
        let bucket = (nanos.to_bits() >> SHIFT) as usize;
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
        let start = bucket / OCTAVE * OCTAVE;
        if self.counts.is_empty() {
            self.first = start;
        } else if start < self.first {
            self.counts.splice(..0, std::iter::repeat_n(0, self.first - start));
            self.first = start;
        }
        self.counts.resize(self.counts.len().max(start + OCTAVE - self.first), 0);
        &mut self.counts[bucket - self.first]
    }

    pub fn merge(&mut self, other: &Self) {
        self.zeros += other.zeros;
        self.total_nanos += other.total_nanos;
        for (bucket, count) in other.buckets().zip(&other.counts).filter(|(_, count)| **count > 0) {
            self.add_to(bucket, u64::from(*count));
        }
        for (bucket, rest) in &other.carried {
            self.add_to(*bucket, *rest);
        }
    }

    fn buckets(&self) -> Range<usize> {
        self.first..self.first + self.counts.len()
    }

    fn count_in(&self, buckets: Range<usize>) -> u64 {
        // There are fewer than 2^16 buckets, so their low bits add up within 32.
        let counts = &self.counts[buckets.start - self.first..buckets.end - self.first];
        let low: u32 = counts.iter().copied().map(u32::from).sum();
        u64::from(low) + self.carried.range(buckets).map(|(_, rest)| rest).sum::<u64>()
    }

    pub fn count(&self) -> u64 {
        self.zeros + self.count_in(self.buckets())
    }

    pub fn mean(&self) -> Option<Time> {
        ratio(self.total_nanos / 1e9, self.count() as f64).map(Time::from_seconds)
    }

    /// `share` is from 0 to 1.
    pub fn quantile(&self, share: f64) -> Option<Time> {
        let rank = (self.count().checked_sub(1)? as f64 * share).round() as u64;
        let Some(mut rank) = rank.checked_sub(self.zeros) else { return Some(Time::ZERO) };

        // It is found in ever narrower runs of buckets.
        let mut bucket = self.first;
        for width in [OCTAVE, OCTAVE / 8, 1] {
            while let Some(rest) = rank.checked_sub(self.count_in(bucket..bucket + width)) {
                rank = rest;
                bucket += width;
            }
        }
        Some(Self::middle_of(bucket))
    }

    fn middle_of(bucket: usize) -> Time {
        let lower_edge = (bucket as u64) << SHIFT;
        let half_width = 1 << (SHIFT - 1);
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
}
