//! How an LDA did, against the true causes.

use crate::network::packet::Cause;
use crate::support::statistics::ratio;
use crate::units::Time;

#[derive(Debug, Clone, PartialEq)]
struct Spell {
    algorithm: &'static str,
    total: Time,
}

/// The time that a switching LDA spent in each algorithm.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct TimeInUse(Vec<Spell>);

impl TimeInUse {
    pub(super) fn add(&mut self, algorithm: &'static str, time: Time) {
        // This runs for each packet, and comparing the addresses mostly saves comparing the text.
        let is_same = |spell: &&mut Spell| std::ptr::eq(spell.algorithm, algorithm) || spell.algorithm == algorithm;
        match self.0.iter_mut().find(is_same) {
            Some(spell) => spell.total += time,
            None => self.0.push(Spell { algorithm, total: time }),
        }
    }

    /// The share of the time in one algorithm. `None` for an LDA that does not switch.
    pub fn share(&self, algorithm: &str) -> Option<f64> {
        let own = self.0.iter().find(|spell| spell.algorithm == algorithm).map_or(Time::ZERO, |spell| spell.total);
        let all: Time = self.0.iter().map(|spell| spell.total).sum();
        ratio(own.seconds(), all.seconds())
    }
}

/// The row and the column of the confusion matrix for an unknown cause. The known ones come before it.
const UNKNOWN: usize = 2;

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Score {
    /// Lost packets, by their true cause and then by their verdict.
    confusion: [[u64; UNKNOWN + 1]; UNKNOWN + 1],
    pub time_in: TimeInUse,
}

impl Score {
    fn index(cause: Option<Cause>) -> usize {
        cause.map_or(UNKNOWN, |cause| cause as usize)
    }

    pub fn add(&mut self, truth: Option<Cause>, verdict: Option<Cause>) {
        self.confusion[Self::index(truth)][Self::index(verdict)] += 1;
    }

    pub fn merge(&mut self, other: &Self) {
        for (total, count) in self.confusion.as_flattened_mut().iter_mut().zip(other.confusion.as_flattened()) {
            *total += count;
        }
        for spell in &other.time_in.0 {
            self.time_in.add(spell.algorithm, spell.total);
        }
    }

    /// The losses of one cause that got one verdict.
    pub fn count(&self, truth: Cause, verdict: Option<Cause>) -> u64 {
        self.confusion[truth as usize][Self::index(verdict)]
    }

    /// All losses of one cause.
    pub fn losses(&self, truth: Cause) -> u64 {
        self.confusion[truth as usize].iter().sum()
    }

    fn right(&self, truth: Cause) -> u64 {
        self.count(truth, Some(truth))
    }

    /// M_c or M_w: the share of one cause's losses that did not get that verdict.
    pub fn missed(&self, truth: Cause) -> Option<f64> {
        ratio((self.losses(truth) - self.right(truth)) as f64, self.losses(truth) as f64)
    }

    /// The share of right verdicts among the losses whose cause is known.
    pub fn accuracy(&self) -> Option<f64> {
        let right = self.right(Cause::Congestion) + self.right(Cause::Wireless);
        let losses = self.losses(Cause::Congestion) + self.losses(Cause::Wireless);
        ratio(right as f64, losses as f64)
    }

    /// The accuracy if both causes were equally common.
    pub fn balanced_accuracy(&self) -> Option<f64> {
        Some(1.0 - (self.missed(Cause::Congestion)? + self.missed(Cause::Wireless)?) / 2.0)
    }
}
