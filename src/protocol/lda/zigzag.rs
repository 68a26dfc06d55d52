//! ZigZag (section III-C): a loss is wireless if the delay is low for a gap of that length.

use super::algorithm::{Arrival, Entry, Lda};
use crate::network::packet::Cause;
use crate::support::error::Result;
use crate::support::settings::{Settings, choice, keys};
use crate::units::Time;

choice! {
    enum JudgedPacket { After = "after", Before = "before" }
}

keys! {
    struct ZigZagKeys("zigzag.") {
        /// alpha: each packet's weight in the mean delay. In the deviation it has twice that.
        weight: f64 = "0.03125", "0.000001" to "0.5";
        /// The threshold for gaps of 1, 2, 3 and more packets, in deviations from the mean. The paper prints -0.5 for the last, against its own prose.
        thresholds: Vec<f64> = "-1,-0.5,0,0.5";
        /// Whose delay is rott_i: the packet's after the gap, or the one's before it, which the paper calls P_i.
        packet: JudgedPacket = "after";
    }
}

pub(super) const ZIGZAG: Entry = Entry {
    name: "zigzag",
    summary: "wireless if the delay is below its recent mean, by a margin that depends on the gap",
    keys: ZigZagKeys::KEYS,
    build: |settings| Ok(Box::new(ZigZag::new(settings)?)),
};

pub(super) struct ZigZag {
    keys: ZigZagKeys,
    /// The first ROTT. Counting from it makes the result the same for any offset between the clocks.
    origin: Option<Time>,
    /// The previous packet's ROTT, in seconds.
    previous: f64,
    /// rott_mean, in seconds.
    mean: f64,
    /// rott_dev, in seconds.
    deviation: f64,
}

impl ZigZag {
    pub fn new(settings: &Settings) -> Result<Self> {
        Ok(Self { keys: ZigZagKeys::read(settings)?, origin: None, previous: 0.0, mean: 0.0, deviation: 0.0 })
    }
}

impl Lda for ZigZag {
    /// The packet is judged against the averages before it, which the paper leaves open.
    fn arrive(&mut self, arrival: &Arrival) -> Cause {
        let origin = *self.origin.get_or_insert(arrival.rott);
        let rott = (arrival.rott - origin).seconds();
        let judged = match self.keys.packet {
            JudgedPacket::After => rott,
            JudgedPacket::Before => self.previous,
        };
        self.previous = rott;

        // The last threshold also serves all longer gaps.
        let thresholds = &self.keys.thresholds;
        let threshold = thresholds[(arrival.missing as usize).clamp(1, thresholds.len()) - 1];
        let verdict = Cause::wireless_if(judged < self.mean + threshold * self.deviation);

        let weight = self.keys.weight;
        self.mean += weight * (rott - self.mean);
        self.deviation += 2.0 * weight * ((rott - self.mean).abs() - self.deviation);
        verdict
    }
}
