//! The delays that the shaper adds: the least on average that keep spurious timeouts rare (the thesis, 5.4).

use super::delays::{DEVIATIONS, Delay, Delays};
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

/// If the margin rho cannot be reached, the largest that can is sought by halving so many times.
const MARGIN_HALVINGS: u32 = 12;
/// A packet whose delay exceeds a value by less than this many seconds has met that value.
const DELAY_TOLERANCE: f64 = 1e-6;
/// A solution may miss its bounds by this many seconds, by rounding.
const BOUND_TOLERANCE: f64 = 1e-12;

/// The delay to add to each value of a distribution.
#[derive(Debug, Clone)]
pub(crate) struct Shaping {
    /// The distribution, after binning.
    pub delays: Delays,
    /// delta_i, in seconds, for the first k delays.
    pub added: Vec<f64>,
    /// The margin that was reached, in seconds. It is less than rho if no shaping reaches that.
    pub margin: f64,
}

impl Shaping {
    pub fn optimal(delays: &Delays, keys: &ShaperKeys) -> Result<Self> {
        if !delays.varies() {
            fail!("`delay-shaper` has no delay variation to shape: no frame was ever retransmitted");
        }

        let delays = delays.binned(keys.epsilon.0);
        let rho = keys.rho.seconds();
        let movable = delays.covered(keys.epsilon.0);
        let top = delays.values()[movable].seconds;
        if delays.timeout() >= top + rho {
            return Ok(Self { added: vec![0.0; movable], margin: rho, delays });
        }

        let solve = |margin: f64| Problem { values: delays.values(), movable, top, timeout: top + margin }.cheapest();
        let mut margin = rho;
        if solve(rho).is_none() {
            // One step below the boundary is on its feasible side.
            let boundary = bisect(0.0, rho, MARGIN_HALVINGS, |margin| solve(margin).is_none());
            margin = (boundary - rho / f64::from(1 << MARGIN_HALVINGS)).max(0.0);
        }

        // Raising every delay to the top is always enough for a margin of 0.
        let all_to_top = || delays.values()[..movable].iter().map(|value| top - value.seconds).collect();
        let added = solve(margin).unwrap_or_else(all_to_top);
        Ok(Self { delays, added, margin })
    }

    /// The distribution after shaping.
    pub fn shaped(&self) -> Delays {
        let added = self.added.iter().chain(std::iter::repeat(&0.0));
        let values = self.delays.values().iter().zip(added);
        Delays::new(values.map(|(value, added)| (value.seconds + added, value.probability)))
    }

    /// How long to hold a packet that met `delay`. It leaves as if it had met the next value of the distribution.
    pub fn hold(&self, delay: Time) -> Time {
        let values = self.delays.values();
        let index = values.partition_point(|value| value.seconds < delay.seconds() - DELAY_TOLERANCE);
        match self.added.get(index) {
            Some(&added) if added > 0.0 => (Time::from_seconds(values[index].seconds + added) - delay).max(Time::ZERO),
            _ => Time::ZERO,
        }
    }
}

/// Asks for the least mean delay that makes mean + 4 sigma equal `timeout`. Times are in seconds.
struct Problem<'a> {
    values: &'a [Delay],
    /// k: so many of the values may be raised.
    movable: usize,
    /// The value after those, which none may pass.
    top: f64,
    timeout: f64,
}

impl Problem<'_> {
    /// The best delta_i. The problem is not convex, so each delay is tried at its lower bound, at its upper bound and
    /// free between them.
    fn cheapest(&self) -> Option<Vec<f64>> {
        let mut best = None;
        let mut least_cost = f64::INFINITY;
        for case in 0..3usize.pow(self.movable as u32) {
            for level in self.free_levels(case) {
                let added_to = |index| self.bound(case, index).unwrap_or(level) - self.values[index].seconds;
                let added: Vec<f64> = (0..self.movable).map(added_to).collect();
                let cost = added.iter().zip(self.values).map(|(added, value)| added * value.probability).sum();

                let is_feasible =
                    level <= self.top + BOUND_TOLERANCE && added.iter().all(|added| *added >= -BOUND_TOLERANCE);
                if is_feasible && cost < least_cost {
                    least_cost = cost;
                    best = Some(added);
                }
            }
        }
        best
    }

    /// Where a case fixes the delay at `index`, or `None` if it leaves it free. A case has a digit in base 3 for each.
    fn bound(&self, case: usize, index: usize) -> Option<f64> {
        let digit = if index < self.movable { case / 3usize.pow(index as u32) % 3 } else { 0 };
        match digit {
            0 => Some(self.values[index].seconds),
            1 => Some(self.top),
            _ => None,
        }
    }

    /// The levels of a case's free delays at which the timeout is met.
    ///
    /// At a stationary point all free delays are equal, since the Lagrangian's slope in delay i is p_i times one linear
    /// function of it. That leaves 16 sigma^2 = (timeout - mean)^2 as a quadratic in their common level.
    fn free_levels(&self, case: usize) -> impl Iterator<Item = f64> {
        const K2: f64 = DEVIATIONS * DEVIATIONS;

        // The probability of the free delays, and the first and second moments of the fixed ones.
        let mut free = 0.0;
        let mut first = 0.0;
        let mut second = 0.0;
        for (index, value) in self.values.iter().enumerate() {
            match self.bound(case, index) {
                Some(delay) => {
                    first += value.probability * delay;
                    second += value.probability * delay * delay;
                }
                None => free += value.probability,
            }
        }

        let timeout = self.timeout;
        let a = K2 * free - (K2 + 1.0) * free * free;
        let b = 2.0 * free * (timeout - (K2 + 1.0) * first);
        let c = K2 * second - (K2 + 1.0) * first * first + 2.0 * timeout * first - timeout * timeout;

        // This form of the roots does not cancel. Squaring let in those with a mean above the timeout.
        let q = -(b + (b * b - 4.0 * a * c).sqrt().copysign(b)) / 2.0;
        let is_solution = move |level: &f64| free > 0.0 && level.is_finite() && first + free * level <= timeout;
        [q / a, c / q].into_iter().filter(is_solution)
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

    /// Four delays about 30 ms apart, each rarer than the last.
    fn random_delays(seed: u64) -> Delays {
        let mut random = Random::new(seed, Stream::Theory, 0);
        let weights = [10.0, 1.0, 0.3, 0.05].map(|weight| weight * (0.3 + random.uniform()));
        Delays::new(
            (0..).zip(weights).map(|(index, weight)| (0.03 * (f64::from(index) + 0.8 * random.uniform()), weight)),
        )
    }

    const GRID_STEPS: u32 = 30;

    /// Raises the first three delays towards the fourth. `point` has a digit for each, which says by how many steps.
    fn grid_point(delays: &Delays, point: u32) -> Delays {
        let top = delays.values()[3].seconds;
        Delays::new((0..).zip(delays.values()).map(|(index, value)| {
            let steps = point / (GRID_STEPS + 1).pow(index) % (GRID_STEPS + 1);
            let share = f64::from(steps) / f64::from(GRID_STEPS);
            (value.seconds + share * (top - value.seconds), value.probability)
        }))
    }

    #[test]
    fn the_optimum_matches_a_search_over_a_grid() {
        let mut compared = 0;
        for seed in 0..40 {
            let delays = random_delays(seed);
            let top = delays.values()[3].seconds;
            let grid = (0..(GRID_STEPS + 1).pow(3)).map(|point| grid_point(&delays, point));
            let feasible = grid.filter(|moved| moved.timeout() >= top + 0.002);
            let Some(searched) = feasible.map(|moved| moved.mean()).reduce(f64::min) else { continue };

            let found = Shaping::optimal(&delays, &keys(0.0, 2)).unwrap().shaped();
            assert!(found.timeout() >= top + 0.002 - 1e-9, "seed {seed}");
            assert!(found.mean() <= searched + 1e-9, "seed {seed}");
            assert!(found.mean() >= searched - top / f64::from(GRID_STEPS), "seed {seed}");
            compared += 1;
        }
        assert!(compared >= 20);
    }
}
