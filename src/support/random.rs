//! Separate random streams from one seed, so that a scheme's draws never change the channel's.

use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

use crate::units::Time;

/// What a stream is drawn for.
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
}

#[derive(Debug, Clone)]
pub(crate) struct Random(Xoshiro256PlusPlus);

impl Random {
    /// The stream of the flow or mobile numbered `index`.
    pub fn new(seed: u64, stream: Stream, index: usize) -> Self {
        let mixed = Xoshiro256PlusPlus::seed_from_u64(seed).next_u64();
        Self(Xoshiro256PlusPlus::seed_from_u64(mixed ^ ((stream as u64) << 48) ^ index as u64))
    }

    /// A new stream that does not overlap this one.
    pub fn fork(&mut self) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(self.0.next_u64()))
    }

    /// Uniform on [0, 1).
    #[inline(always)]
    pub fn uniform(&mut self) -> f64 {
        (self.0.next_u64() >> 11) as i64 as f64 / (1u64 << 53) as f64
    }

    #[inline(always)]
    pub fn chance(&mut self, probability: f64) -> bool {
        self.uniform() < probability
    }

    pub fn below(&mut self, count: usize) -> usize {
        (self.uniform() * count as f64) as usize
    }

    pub fn up_to(&mut self, longest: Time) -> Time {
        longest.scaled(self.uniform())
    }

    /// `libm` gives the same bits on every machine, which the platform's logarithm does not.
    pub fn exponential(&mut self, mean: Time) -> Time {
        mean.scaled(-libm::log(1.0 - self.uniform()))
    }

    /// An index, each as likely as its weight.
    pub fn weighted(&mut self, weights: &[f64]) -> usize {
        let mut left = self.uniform() * weights.iter().sum::<f64>();
        let reached = |weight: &f64| {
            left -= weight;
            left < 0.0
        };
        weights.iter().position(reached).unwrap_or(0)
    }
}
