//! Separate random streams from one seed, so that a scheme's draws never change the channel's.

use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

use crate::units::Time;

/// A stream's label has the flow's number in its low bits, and what it is drawn for above them.
const INDEX_BITS: u32 = 48;
/// A uniform draw has so many values, each of which a float holds exactly.
const STEPS: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;

/// What a stream is drawn for. The order is a part of every seed's results, so add new ones at the end.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Stream {
    Capacity,
    Fades,
    Loss,
    WiredLoss,
    Application,
    Jitter,
    Scheme,
    Station,
    Theory,
    Uplink,
}

#[derive(Debug, Clone)]
pub(crate) struct Random(Xoshiro256PlusPlus);

impl Random {
    /// The stream of the flow or mobile numbered `index`.
    pub fn new(seed: u64, stream: Stream, index: usize) -> Self {
        // The seed is scrambled first, so that flow 1 of seed 0 is not flow 0 of seed 1.
        let scrambled = Xoshiro256PlusPlus::seed_from_u64(seed).next_u64();
        let label = ((stream as u64) << INDEX_BITS) ^ index as u64;
        Self(Xoshiro256PlusPlus::seed_from_u64(scrambled ^ label))
    }

    /// A new stream that does not overlap this one.
    pub fn fork(&mut self) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(self.0.next_u64()))
    }

    /// Uniform on [0, 1).
    #[inline(always)]
    pub fn uniform(&mut self) -> f64 {
        // x86-64 converts a signed integer in one instruction, and an unsigned one in several.
        self.step() as i64 as f64 / STEPS
    }

    /// One of [`STEPS`] whole numbers, from 0.
    #[inline(always)]
    fn step(&mut self) -> u64 {
        self.0.next_u64() >> (u64::BITS - f64::MANTISSA_DIGITS)
    }

    #[inline(always)]
    pub fn chance(&mut self, probability: f64) -> bool {
        self.uniform() < probability
    }

    /// Makes the draws before the next one for which [`Self::chance`] is true, but at most `most`. Returns how many.
    pub fn skip_misses(&mut self, probability: f64, most: u32) -> u32 {
        let hitting_steps = (probability * STEPS).ceil() as u64;
        let mut stream = self.clone();
        let mut misses = 0;
        while misses < most {
            let mut ahead = stream.clone();
            if ahead.step() < hitting_steps {
                break;
            }
            stream = ahead;
            misses += 1;
        }
        *self = stream;
        misses
    }

    /// A whole number from 0 to `count - 1`, each as likely.
    pub fn below(&mut self, count: usize) -> usize {
        (self.uniform() * count as f64) as usize
    }

    /// Uniform from 0 to `longest`.
    pub fn up_to(&mut self, longest: Time) -> Time {
        longest.scaled(self.uniform())
    }

    /// An exponential time. `libm` gives the same bits on every machine, which the platform's logarithm does not.
    pub fn exponential(&mut self, mean: Time) -> Time {
        mean.scaled(-libm::log(1.0 - self.uniform()))
    }

    /// An index, each as likely as its weight.
    pub fn weighted(&mut self, weights: &[f64]) -> usize {
        let mut left = self.uniform() * weights.iter().sum::<f64>();
        for (index, weight) in weights.iter().enumerate() {
            left -= weight;
            if left < 0.0 {
                return index;
            }
        }
        0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn skipping_misses_makes_the_same_draws_as_one_chance_after_another() {
        let mut skipping = Random::new(1, Stream::Loss, 0);
        let mut plain = skipping.clone();
        for _ in 0..500 {
            let misses = skipping.skip_misses(0.1, 12);
            assert!((0..misses).all(|_| !plain.chance(0.1)));
            let next = plain.uniform();
            assert_eq!(skipping.uniform(), next);
            assert!(misses == 12 || next < 0.1);
        }
    }
}
