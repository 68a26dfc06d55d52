//! Random choices at intervals that are more even than a coin's, as RED and FDA make them.

use crate::support::random::Random;

/// Picks events at intervals that are uniform on 1 to 1/p: each with the probability p / (1 - count p). That is RED's
/// p_a, and equation 7 of the FDA paper.
#[derive(Debug, Default)]
pub(crate) struct UniformSpacing {
    /// count: the events since the last pick.
    passed: f64,
}

impl UniformSpacing {
    /// Whether to pick this event.
    pub fn picks(&mut self, probability: f64, random: &mut Random) -> bool {
        let picked = random.uniform() * (1.0 - self.passed * probability) < probability;
        self.passed = if picked { 0.0 } else { self.passed + 1.0 };
        picked
    }

    pub fn restart(&mut self) {
        self.passed = 0.0;
    }
}
