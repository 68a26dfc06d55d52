//! Density, our own LDA. The radio loses packets at any delay, and a buffer only when it is full. So a loss is
//! congestion if losses are much denser at its delay than at lower ones. No single extreme delay can move that.

use std::collections::BTreeMap;

use super::{Arrival, Entry, Lda};
use crate::error::Result;
use crate::packet::Cause;
use crate::settings::{Settings, keys};
use crate::units::{Share, Time};

keys! {
    struct DensityKeys("density.") {
        /// Losses are congestion where they are this many times as dense as at low delays,
        ratio: f64 = "4", "1" to "1000";
        /// or denser by this much, which is what counts on a very lossy link,
        excess: Share = "4%";
        /// or above this share of the highest queueing delay so far, which backs a sender off before the buffer is full.
        top: f64 = "0.45", "0" to "1";
        /// Delays are counted in bins of this width.
        bin: Time = "4ms", "1us" to "1s";
    }
}

pub(super) const DENSITY: Entry = Entry {
    name: "density",
    summary: "ours: congestion if losses are much denser at this delay than at lower ones",
    keys: DensityKeys::KEYS,
    build: |settings| Ok(Box::new(Density::new(settings)?)),
};

/// Until the delay has moved by so many bins, the queue may have been full all along.
const BINS_TO_KNOW: f64 = 7.5;
/// A loss is compared with delays within this factor of its own.
const BAND: f64 = 0.9;
/// The low delays start with one loss in so many packets, so that their first few do not decide.
const PRIOR_PACKETS: f64 = 60.0;
/// Hindsight has no sender to back off early, and knows the highest delay.
const HINDSIGHT_TOP: f64 = 0.8;

pub(crate) struct Density {
    keys: DensityKeys,
    /// The packets and the losses at each delay.
    bins: BTreeMap<i64, (f64, f64)>,
    /// Delays count from the first, so the clocks' offset does not matter.
    first: Option<Time>,
    last: Time,
    floor: Time,
    counts: bool,
}

impl Density {
    pub fn new(settings: &Settings) -> Result<Self> {
        Ok(Self {
            keys: DensityKeys::read(settings)?,
            bins: BTreeMap::new(),
            first: None,
            last: Time::ZERO,
            floor: Time::ZERO,
            counts: true,
        })
    }

    /// Notes a packet and the `missing` ones before it. Returns their delay above the floor, in bins.
    pub fn count(&mut self, rott: Time, missing: u64) -> f64 {
        let delay = rott - *self.first.get_or_insert(rott);
        // The lost packets lay between this one and the last.
        let higher = delay.max(std::mem::replace(&mut self.last, delay));
        self.floor = self.floor.min(delay);
        if self.counts {
            let bin = self.bins.entry(higher.nanos().div_euclid(self.keys.bin.nanos())).or_default();
            *bin = (bin.0 + 1.0 + missing as f64, bin.1 + missing as f64);
        }
        (higher - self.floor) / self.keys.bin
    }

    /// From now on it judges by what it has counted, as hindsight does.
    pub fn stop_counting(&mut self) {
        self.counts = false;
        self.keys.top = self.keys.top.max(HINDSIGHT_TOP);
    }

    /// `queue` is the loss's delay above the floor, in bins.
    fn judge(&self, queue: f64) -> Cause {
        let (floor, mut low, mut near, mut highest) = (self.floor / self.keys.bin, (0.0, 0.0), (0.0, 0.0), 0.0);
        for (bin, (packets, losses)) in &self.bins {
            highest = *bin as f64 + 0.5 - floor;
            if highest < (queue / 2.0).min(queue - 3.0) {
                low = (low.0 + packets, low.1 + losses);
            } else if highest > queue * BAND - 1.0 && highest < queue / BAND + 1.0 {
                near = (near.0 + packets, near.1 + losses);
            }
        }
        if low.0 == 0.0 {
            // At the floor. Losses that go on there without any queue are the radio's after all.
            let evidently_idle = near.0 > 5.0 * PRIOR_PACKETS;
            return Cause::wireless_if(highest >= BINS_TO_KNOW || evidently_idle);
        }
        let usual = (low.1 + 1.0) / (low.0 + PRIOR_PACKETS);
        let is_dense = near.1 / near.0 > (self.keys.ratio * usual).min(usual + self.keys.excess.0);
        Cause::wireless_if(!is_dense && queue <= self.keys.top * highest)
    }
}

impl Lda for Density {
    fn arrive(&mut self, arrival: &Arrival) -> Cause {
        let queue = self.count(arrival.rott, arrival.missing);
        if arrival.missing == 0 { Cause::Congestion } else { self.judge(queue) }
    }
}
