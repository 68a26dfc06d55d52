//! The one rule by which evidence is weighed: a mechanism is believed if it makes the losses far likelier.

use crate::support::statistics::bernoulli_log_likelihood;

/// The log-likelihood ratio that a mechanism has to reach. Chance alone gives so much about once in a thousand tries.
pub(crate) const ENOUGH: f64 = 6.0;

/// Some packets, and the losses among them.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Trials {
    pub packets: f64,
    pub losses: f64,
}

impl Trials {
    pub fn loss_rate(self) -> f64 {
        self.losses / self.packets
    }

    pub fn without(self, part: Self) -> Self {
        Self { packets: self.packets - part.packets, losses: self.losses - part.losses }
    }

    pub fn count(&mut self, is_lost: bool) {
        self.packets += 1.0;
        self.losses += f64::from(is_lost);
    }

    pub fn add(&mut self, other: Self) {
        self.packets += other.packets;
        self.losses += other.losses;
    }

    pub fn log_likelihood(self, loss_rate: f64) -> f64 {
        bernoulli_log_likelihood(self.packets, self.losses, loss_rate)
    }

    /// How much likelier these losses are if `exposed`, a part of them, has a loss rate of its own.
    pub fn evidence_for(self, exposed: Self) -> f64 {
        let best = |trials: Self| trials.log_likelihood(trials.loss_rate());
        best(exposed) + best(self.without(exposed)) - best(self)
    }
}
