//! Spike (section III-B): losses are congestion while the delay is in the upper part of its range so far.

use super::algorithm::{Arrival, Entry, Lda};
use crate::network::packet::Cause;
use crate::support::error::Result;
use crate::support::settings::{Settings, keys};
use crate::units::Time;

keys! {
    struct SpikeKeys("spike.") {
        /// alpha: a spike starts above this share of the delay's range.
        start: f64 = "0.5", "0" to "1";
        /// beta: it ends below this share.
        end: f64 = "0.3333333333", "0" to "1";
    }
}

pub(super) const SPIKE: Entry = Entry {
    name: "spike",
    summary: "congestion while the delay is high within its range so far",
    keys: SpikeKeys::KEYS,
    build: |settings| Ok(Box::new(Spike::new(settings)?)),
};

/// rott_min and rott_max.
#[derive(Clone, Copy)]
struct Extremes {
    least: Time,
    most: Time,
}

pub(super) struct Spike {
    keys: SpikeKeys,
    /// Of all delays so far.
    extremes: Option<Extremes>,
    in_spike: bool,
}

impl Spike {
    pub fn new(settings: &Settings) -> Result<Self> {
        Ok(Self { keys: SpikeKeys::read(settings)?, extremes: None, in_spike: false })
    }

    pub fn least_rott(&self) -> Option<Time> {
        self.extremes.map(|extremes| extremes.least)
    }
}

impl Lda for Spike {
    fn arrive(&mut self, &Arrival { rott, .. }: &Arrival) -> Cause {
        let extremes = self.extremes.get_or_insert(Extremes { least: rott, most: rott });
        extremes.least = extremes.least.min(rott);
        extremes.most = extremes.most.max(rott);

        // B_spikestart and B_spikeend.
        let level = |share| extremes.least + (extremes.most - extremes.least).scaled(share);
        self.in_spike = if self.in_spike { rott >= level(self.keys.end) } else { rott > level(self.keys.start) };
        Cause::wireless_if(!self.in_spike)
    }
}
