//! Spike (section III-B): losses are congestion while the delay is in the upper part of its range so far.

use super::{Arrival, Entry, Lda};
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

pub(super) struct Spike {
    keys: SpikeKeys,
    /// rott_min and rott_max.
    pub range: Option<(Time, Time)>,
    in_spike: bool,
}

impl Spike {
    pub fn new(settings: &Settings) -> Result<Self> {
        Ok(Self { keys: SpikeKeys::read(settings)?, range: None, in_spike: false })
    }
}

impl Lda for Spike {
    fn arrive(&mut self, &Arrival { rott, .. }: &Arrival) -> Cause {
        let (least, most) =
            *self.range.insert(self.range.map_or((rott, rott), |(least, most)| (least.min(rott), most.max(rott))));
        let level = |share| least + (most - least).scaled(share);
        self.in_spike = if self.in_spike { rott >= level(self.keys.end) } else { rott > level(self.keys.start) };
        Cause::wireless_if(!self.in_spike)
    }
}
