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

/// A level of some load, above which losses are likelier.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Step<T> {
    pub threshold: T,
    pub above: Trials,
    pub evidence: f64,
}

/// The threshold with the most evidence, of those above which losses are `least_jump` times as likely. Each packet has
/// a level, and in `counted` whether it was lost, if it is a trial.
pub(crate) fn best_step<T: Copy + PartialOrd>(
    levels: &[T],
    counted: &[Option<bool>],
    thresholds: impl IntoIterator<Item = T>,
    least_jump: f64,
) -> Option<Step<T>> {
    let mut of_packets = Vec::with_capacity(levels.len());
    let mut of_losses = Vec::new();
    for (level, is_lost) in levels.iter().zip(counted) {
        let Some(is_lost) = *is_lost else { continue };
        of_packets.push(*level);
        if is_lost {
            of_losses.push(*level);
        }
    }

    let all = Trials { packets: of_packets.len() as f64, losses: of_losses.len() as f64 };
    let mut best: Option<Step<T>> = None;
    for threshold in thresholds {
        let count_above = |levels: &[T]| levels.iter().filter(|level| **level > threshold).count() as f64;
        let above = Trials { packets: count_above(&of_packets), losses: count_above(&of_losses) };
        let evidence = all.evidence_for(above);
        let is_jump = above.loss_rate() > least_jump * all.without(above).loss_rate();
        if is_jump && best.is_none_or(|best| evidence > best.evidence) {
            best = Some(Step { threshold, above, evidence });
        }
    }
    best
}
