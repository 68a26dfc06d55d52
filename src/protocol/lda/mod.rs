//! Loss differentiation at a receiver (Cen, Cosman and Voelker). The same code serves TFRC and `classify`.

mod biaz;
pub(crate) mod density;
mod spike;
#[cfg(test)]
mod tests;
mod zbs;
mod zigzag;

use std::sync::Arc;

use crate::network::packet::Cause;
use crate::support::error::Result;
use crate::support::settings::{Key, Settings};
use crate::support::statistics::ratio;
use crate::units::Time;

/// A packet that arrived with a higher number than any before it.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Arrival {
    /// When it arrived.
    pub now: Time,
    /// The relative one-way trip time: its arrival less its sending, each by its own clock.
    pub rott: Time,
    /// The time since the previous such packet.
    pub spacing: Option<Time>,
    /// The packets between the two, which are missing.
    pub missing: u64,
}

/// An online loss differentiation algorithm: it sees each arrival once, in order.
pub trait Lda: Send {
    /// The cause of the packets that are missing before this one. It is ignored if none is.
    fn arrive(&mut self, arrival: &Arrival) -> Cause;

    /// For an algorithm that switches among others: the one in use.
    fn in_use(&self) -> Option<&'static str> {
        None
    }
}

pub(crate) type MakeLda = Arc<dyn Fn(&Settings) -> Result<Box<dyn Lda>> + Send + Sync>;

pub(crate) struct Entry {
    pub name: &'static str,
    pub summary: &'static str,
    pub keys: &'static [Key],
    pub build: fn(&Settings) -> Result<Box<dyn Lda>>,
}

pub(crate) const LDAS: &[Entry] = &[biaz::BIAZ, biaz::MBIAZ, spike::SPIKE, zigzag::ZIGZAG, zbs::ZBS, density::DENSITY];

/// Turns a receiver's packets into an LDA's arrivals.
pub(crate) struct Observer {
    lda: Box<dyn Lda>,
    /// The highest packet so far, and when it came.
    last: Option<(u64, Time)>,
    pub time_in: TimeInUse,
}

impl Observer {
    pub fn new(lda: Box<dyn Lda>) -> Self {
        Self { lda, last: None, time_in: TimeInUse::default() }
    }

    /// The verdict on the gap before this packet. A late packet, and the first, give none.
    pub fn observe(&mut self, number: u64, sent: Time, now: Time) -> Option<Cause> {
        if self.last.is_some_and(|(highest, _)| number <= highest) {
            return None;
        }
        let last = self.last.replace((number, now));
        let spacing = last.map(|(_, time)| now - time);
        if let Some((name, spacing)) = self.lda.in_use().zip(spacing) {
            self.time_in.add(name, spacing);
        }
        let missing = last.map_or(0, |(highest, _)| number - highest - 1);
        let verdict = self.lda.arrive(&Arrival { now, rott: now - sent, spacing, missing });
        (missing > 0).then_some(verdict)
    }
}

/// The time that a switching LDA spent in each algorithm.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct TimeInUse(Vec<(&'static str, Time)>);

impl TimeInUse {
    fn add(&mut self, name: &'static str, time: Time) {
        match self.0.iter_mut().find(|entry| std::ptr::eq(entry.0, name) || entry.0 == name) {
            Some(entry) => entry.1 += time,
            None => self.0.push((name, time)),
        }
    }

    pub fn share(&self, name: &str) -> Option<f64> {
        let seconds = |all: bool| {
            self.0.iter().filter(|entry| all || entry.0 == name).map(|entry| entry.1).sum::<Time>().seconds()
        };
        ratio(seconds(false), seconds(true))
    }
}

/// How an LDA did.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Score {
    /// Lost packets by their true cause and their verdict. Either may be unknown.
    confusion: [[u64; 3]; 3],
    pub time_in: TimeInUse,
}

impl Score {
    fn index(cause: Option<Cause>) -> usize {
        cause.map_or(2, |cause| cause as usize)
    }

    pub fn add(&mut self, truth: Option<Cause>, verdict: Option<Cause>) {
        self.confusion[Self::index(truth)][Self::index(verdict)] += 1;
    }

    pub fn merge(&mut self, other: &Self) {
        self.confusion
            .as_flattened_mut()
            .iter_mut()
            .zip(other.confusion.as_flattened())
            .for_each(|(total, count)| *total += count);
        other.time_in.0.iter().for_each(|&(name, time)| self.time_in.add(name, time));
    }

    pub fn count(&self, truth: Cause, verdict: Option<Cause>) -> u64 {
        self.confusion[truth as usize][Self::index(verdict)]
    }

    pub fn losses(&self, truth: Cause) -> u64 {
        self.confusion[truth as usize].iter().sum()
    }

    /// M_c or M_w: the share of one cause's losses that did not get that verdict.
    pub fn missed(&self, truth: Cause) -> Option<f64> {
        ratio((self.losses(truth) - self.count(truth, Some(truth))) as f64, self.losses(truth) as f64)
    }

    pub fn accuracy(&self) -> Option<f64> {
        ratio(
            (self.confusion[0][0] + self.confusion[1][1]) as f64,
            (self.losses(Cause::Congestion) + self.losses(Cause::Wireless)) as f64,
        )
    }

    pub fn balanced_accuracy(&self) -> Option<f64> {
        Some(1.0 - (self.missed(Cause::Congestion)? + self.missed(Cause::Wireless)?) / 2.0)
    }
}
