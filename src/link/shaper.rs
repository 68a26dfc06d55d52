//! The delay shaper of the thesis, 5.4: a little more delay for some packets raises TCP's timeout above the others.

use crate::support::error::{Result, fail};
use crate::support::settings::keys;
use crate::support::statistics::bisect;
use crate::units::{Share, Time};

keys! {
    pub(crate) struct ShaperKeys("shaper.") {
        /// epsilon: the accepted probability of a spurious timeout.
        epsilon: Share = "0.1%";
        /// rho: how far the timeout is to lie above the longest delay that it covers.
        rho: Time = "10ms";
    }
}

/// A distribution is binned to this many values, as the search takes 3 to that power of steps.
pub(crate) const MOST_VALUES: usize = 10;

/// Delays in seconds, rising, each with its probability.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Delays(pub Vec<(f64, f64)>);

impl Delays {
    /// From weights of any scale and in any order.
    pub fn new(weighted: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let mut values: Vec<(f64, f64)> = weighted.into_iter().filter(|value| value.1 > 0.0).collect();
        values.sort_by(|a, b| a.0.total_cmp(&b.0));
        let total: f64 = values.iter().map(|value| value.1).sum();
        let same = values.chunk_by(|a, b| b.0 - a.0 < 1e-9);
        Self(same.map(|same| (same[0].0, same.iter().map(|value| value.1).sum::<f64>() / total)).collect())
    }

    pub fn mean(&self) -> f64 {
        self.0.iter().map(|(delay, probability)| delay * probability).sum()
    }

    pub fn deviation(&self) -> f64 {
        let mean = self.mean();
        self.0.iter().map(|(delay, probability)| (delay - mean).powi(2) * probability).sum::<f64>().sqrt()
    }

    /// RTO(X).
    pub fn timeout(&self) -> f64 {
        self.mean() + 4.0 * self.deviation()
    }

    pub fn above(&self, limit: f64) -> f64 {
        self.0.iter().filter(|value| value.0 > limit + 1e-9).map(|value| value.1).sum()
    }

    /// P_TO: equation 5.2.
    pub fn spurious_timeouts(&self) -> f64 {
        self.above(self.timeout())
    }

    /// k + 1, from 0: the shortest delay with no more than `epsilon` above it.
    fn covered(&self, epsilon: f64) -> usize {
        self.0.iter().position(|value| self.above(value.0) <= epsilon + 1e-12).unwrap_or(0)
    }

    /// The same, if few enough values lie below the tail of `epsilon`. If not, those are rounded up to even steps.
    pub fn binned(&self, epsilon: f64) -> Self {
        let covered = self.covered(epsilon);
        if covered < MOST_VALUES {
            return self.clone();
        }
        let (least, top) = (self.0[0].0, self.0[covered].0);
        let step = (top - least) / (MOST_VALUES - 1) as f64;
        let round =
            |delay: f64| if delay > top { delay } else { least + ((delay - least) / step - 1e-9).ceil() * step };
        Self::new(self.0.iter().map(|&(delay, probability)| (round(delay), probability)))
    }
}

/// The delay to add to each value of a distribution.
#[derive(Debug, Clone)]
pub(crate) struct Shaping {
    pub delays: Delays,
    /// delta_i, in seconds, for the first k delays.
    pub added: Vec<f64>,
    /// The margin that was reached, which is less than rho if no shaping reaches that.
    pub margin: f64,
}

impl Shaping {
    pub fn optimal(delays: &Delays, keys: &ShaperKeys) -> Result<Self> {
        if delays.0.len() < 2 {
            fail!("`delay-shaper` has no delay variation to shape: no frame was ever retransmitted");
        }
        let (delays, rho) = (delays.binned(keys.epsilon.0), keys.rho.seconds());
        let count = delays.covered(keys.epsilon.0);
        let top = delays.0[count].0;
        if delays.timeout() >= top + rho {
            return Ok(Self { added: vec![0.0; count], margin: rho, delays });
        }
        let solve = |margin: f64| Problem { delays: &delays, count, timeout: top + margin }.cheapest();
        let margin = if solve(rho).is_some() {
            rho
        } else {
            (bisect(0.0, rho, 12, |margin| solve(margin).is_none()) - rho / 4096.0).max(0.0)
        };
        // Raising every delay to the top is always enough for a margin of 0.
        let added = solve(margin).unwrap_or_else(|| delays.0[..count].iter().map(|value| top - value.0).collect());
        Ok(Self { delays, added, margin })
    }

    pub fn shaped(&self) -> Delays {
        let added = self.added.iter().chain(std::iter::repeat(&0.0));
        Delays::new(self.delays.0.iter().zip(added).map(|(value, added)| (value.0 + added, value.1)))
    }

    /// What to add to a packet that met `delay`: it leaves with the next value of the distribution.
    pub fn hold(&self, delay: Time) -> Time {
        let index = self.delays.0.partition_point(|value| value.0 < delay.seconds() - 1e-6);
        let added = self.added.get(index).filter(|added| **added > 0.0);
        added.map_or(Time::ZERO, |added| Time::from_seconds(self.delays.0[index].0 + added) - delay).max(Time::ZERO)
    }
}

/// The least mean delay that makes mean + 4 sigma equal `timeout`, moving the first `count` delays up to the next.
struct Problem<'a> {
    delays: &'a Delays,
    count: usize,
    timeout: f64,
}

impl Problem<'_> {
    /// Tries each delay at its lower bound, at its upper bound and free, as the problem is not convex.
    fn cheapest(&self) -> Option<Vec<f64>> {
        let values = &self.delays.0;
        let top = values[self.count].0;
        let mut best: Option<(f64, Vec<f64>)> = None;
        for choice in 0..3usize.pow(self.count as u32) {
            let bound = |index: usize| match (index < self.count).then(|| choice / 3usize.pow(index as u32) % 3) {
                None | Some(0) => Some(values[index].0),
                Some(1) => Some(top),
                Some(_) => None,
            };
            for level in self.free_levels(&bound) {
                let moved = |index| bound(index).unwrap_or(level);
                let added: Vec<f64> = (0..self.count).map(|index| moved(index) - values[index].0).collect();
                let cost = added.iter().zip(values).map(|(added, value)| added * value.1).sum();
                let feasible = level <= top + 1e-12 && added.iter().all(|added| *added >= -1e-12);
                if feasible && best.as_ref().is_none_or(|best| cost < best.0) {
                    best = Some((cost, added));
                }
            }
        }
        best.map(|best| best.1)
    }

    /// At a stationary point all free delays are equal, since the Lagrangian's slope in delay i is p_i times
    /// one linear function of it. That leaves 16 sigma^2 = (c - mu)^2 as a quadratic in their common level.
    fn free_levels(&self, bound: &impl Fn(usize) -> Option<f64>) -> impl Iterator<Item = f64> {
        let (mut free, mut first, mut second) = (0.0, 0.0, 0.0);
        for (index, (_, probability)) in self.delays.0.iter().enumerate() {
            match bound(index) {
                Some(delay) => (first, second) = (first + probability * delay, second + probability * delay * delay),
                None => free += probability,
            }
        }
        let timeout = self.timeout;
        let a = 16.0 * free - 17.0 * free * free;
        let b = 2.0 * free * (timeout - 17.0 * first);
        let c = 16.0 * second - 17.0 * first * first + 2.0 * timeout * first - timeout * timeout;
        let half = -(b + (b * b - 4.0 * a * c).sqrt().copysign(b)) / 2.0;
        [half / a, c / half]
            .into_iter()
            .filter(move |level| free > 0.0 && level.is_finite() && first + free * level <= timeout)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::random::{Random, Stream};

    fn keys(epsilon: f64, rho_ms: i64) -> ShaperKeys {
        ShaperKeys { epsilon: Share(epsilon), rho: Time::from_millis(rho_ms) }
    }

    #[test]
    fn the_thesis_example_gets_0_0_26_20_ms() {
        let table = [(0.0, 80.6), (0.04, 8.8), (0.06, 9.3), (0.1, 0.6), (0.12, 0.6), (0.16, 0.03), (0.18, 0.03)];
        let shaping = Shaping::optimal(&Delays::new(table), &keys(0.001, 10)).unwrap();
        assert_eq!(shaping.added.iter().map(|added| (added * 1e3).round()).collect::<Vec<_>>(), [0.0, 0.0, 26.0, 20.0]);
        assert!((shaping.shaped().spurious_timeouts() - 0.0006).abs() < 1e-5);
        assert_eq!(shaping.hold(Time::from_millis(100)), Time::from_millis(20));
    }

    #[test]
    fn the_optimum_matches_a_search_over_a_grid() {
        let mut compared = 0;
        for seed in 0..40 {
            let mut random = Random::new(seed, Stream::Theory, 0);
            let weights = [10.0, 1.0, 0.3, 0.05].map(|weight| weight * (0.3 + random.uniform()));
            let delays = Delays::new(
                weights
                    .iter()
                    .enumerate()
                    .map(|(index, weight)| (0.03 * (index as f64 + 0.8 * random.uniform()), *weight)),
            );
            let shaping = Shaping::optimal(&delays, &keys(0.0, 2)).unwrap();
            let (top, steps) = (delays.0[3].0, 30u32);
            let moved = |point: u32| {
                let share =
                    |index: usize| f64::from(point / (steps + 1).pow(index as u32) % (steps + 1)) / f64::from(steps);
                Delays(
                    delays
                        .0
                        .iter()
                        .enumerate()
                        .map(|(index, (delay, weight))| (delay + share(index) * (top - delay), *weight))
                        .collect(),
                )
            };
            let feasible = (0..(steps + 1).pow(3)).map(moved).filter(|moved| moved.timeout() >= top + 0.002);
            let Some(searched) = feasible.map(|moved| moved.mean()).reduce(f64::min) else { continue };
            let found = shaping.shaped();
            assert!(found.timeout() >= top + 0.002 - 1e-9, "seed {seed}");
            assert!(
                found.mean() <= searched + 1e-9 && found.mean() >= searched - top / f64::from(steps),
                "seed {seed}"
            );
            compared += 1;
        }
        assert!(compared >= 20);
    }
}
