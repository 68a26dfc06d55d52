//! What is measured while a run goes on, in constant memory.

use std::collections::BTreeMap;

use crate::link::shaper::Delays;
use crate::network::counters::{Counter, Counts};
use crate::protocol::lda::Score;
use crate::support::histogram::Histogram;
use crate::units::Time;

/// What is measured of one connection, or of several together.
#[derive(Debug, Clone, Default)]
pub(crate) struct Meter {
    pub counts: Counts,
    /// The waits of the packets that went on the air.
    pub queue_delay: Histogram,
    pub rtt: Histogram,
    /// How long each complete transfer took.
    pub completion: Histogram,
    pub score: Score,
    /// What the last packets of transfers lacked of being full.
    pub(super) unfilled_bytes: u64,
    /// 0 before the first sample.
    latest_rtt: Time,
    /// The count of delivered packets at the last sample of the series. It wraps below 0 when the counts restart.
    sampled: u64,
}

impl Meter {
    #[inline(always)]
    pub(super) fn add_rtt(&mut self, rtt: Time) {
        self.rtt.add(rtt);
        self.latest_rtt = rtt;
    }

    pub(super) fn latest_rtt(&self) -> Option<Time> {
        (self.latest_rtt > Time::ZERO).then_some(self.latest_rtt)
    }

    /// The packets delivered since the last call.
    pub(super) fn take_sample(&mut self) -> u64 {
        let delivered = self.counts[Counter::Delivered];
        let fresh = delivered.wrapping_sub(self.sampled);
        self.sampled = delivered;
        fresh
    }

    /// Forgets the warm-up. The series goes on across its end.
    pub(super) fn restart(&mut self) {
        let sampled = self.sampled.wrapping_sub(self.counts[Counter::Delivered]);
        *self = Self { sampled, latest_rtt: self.latest_rtt, ..Self::default() };
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.counts += &other.counts;
        self.queue_delay.merge(&other.queue_delay);
        self.rtt.merge(&other.rtt);
        self.completion.merge(&other.completion);
        self.score.merge(&other.score);
    }
}

/// The delays that link-layer retransmissions add to the packets that get through.
pub(super) struct RepairMeter {
    /// Delays are rounded to multiples of this.
    slot: Time,
    /// The packets without delay. They are most, and are spared the map.
    undelayed: u64,
    /// The other packets, by their delay in slots.
    delayed: BTreeMap<i64, u64>,
}

impl RepairMeter {
    pub fn new(slot: Time) -> Self {
        Self { slot, undelayed: 0, delayed: BTreeMap::new() }
    }

    pub fn add(&mut self, delay: Time) {
        if delay == Time::ZERO {
            self.undelayed += 1;
        } else {
            let slots = (delay / self.slot + 0.5) as i64;
            *self.delayed.entry(slots).or_default() += 1;
        }
    }

    pub fn restart(&mut self) {
        *self = Self::new(self.slot);
    }

    pub fn delays(&self) -> Delays {
        let mut packets = self.delayed.clone();
        *packets.entry(0).or_default() += self.undelayed;
        Delays::new(packets.into_iter().map(|(slots, count)| ((self.slot * slots).seconds(), count as f64)))
    }
}
