//! Turns a receiver's packets into an LDA's arrivals.

use super::algorithm::{Arrival, Lda};
use super::score::TimeInUse;
use crate::network::packet::Cause;
use crate::units::Time;

#[derive(Clone, Copy)]
struct Highest {
    number: u64,
    arrived: Time,
}

pub(crate) struct Observer {
    lda: Box<dyn Lda>,
    /// The highest packet so far.
    highest: Option<Highest>,
    /// How long each algorithm was in use, if the LDA switches among several.
    pub time_in: TimeInUse,
}

impl Observer {
    pub fn new(lda: Box<dyn Lda>) -> Self {
        Self { lda, highest: None, time_in: TimeInUse::default() }
    }

    /// The verdict on the gap before this packet. There is none without a gap, for a late packet, or for the first.
    pub fn observe(&mut self, number: u64, sent: Time, now: Time) -> Option<Cause> {
        let mut arrival = Arrival { now, rott: now - sent, spacing: None, missing: 0 };
        if let Some(last) = self.highest {
            if number <= last.number {
                return None;
            }
            let spacing = now - last.arrived;
            arrival.spacing = Some(spacing);
            arrival.missing = number - last.number - 1;
            if let Some(name) = self.lda.in_use() {
                self.time_in.add(name, spacing);
            }
        }
        self.highest = Some(Highest { number, arrived: now });

        let verdict = self.lda.arrive(&arrival);
        (arrival.missing > 0).then_some(verdict)
    }

    #[cfg(test)]
    pub(super) fn in_use(&self) -> Option<&'static str> {
        self.lda.in_use()
    }
}
