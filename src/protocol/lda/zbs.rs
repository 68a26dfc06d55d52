//! ZBS (section VII): switches among ZigZag, mBiaz and Spike by how shared the slowest link looks.

use super::biaz::{Biaz, ModifiedKeys};
use super::spike::Spike;
use super::zigzag::ZigZag;
use super::{Arrival, Entry, Lda};
use crate::network::packet::Cause;
use crate::support::settings::keys;
use crate::units::Time;

keys! {
    struct ZbsKeys("zbs.") {
        /// Spike is used while the delay is within this many least spacings of its minimum.
        idle: f64 = "0.05", "0" to "100";
        /// mBiaz is used from this ratio of the mean spacing to the least; below it, ZigZag.
        unshared_from: f64 = "0.875", "0" to "100";
        /// ZigZag is used from this ratio on.
        unshared_to: f64 = "1.5", "0" to "100";
        /// Spike is used from this ratio on.
        shared_from: f64 = "2", "0" to "100";
        /// A choice holds for this long,
        lock_time: Time = "3s";
        /// or for so many packets, whichever comes first.
        lock_packets: u64 = "50";
    }
}

pub(super) const ZBS: Entry = Entry {
    name: "zbs",
    summary: "switches among ZigZag, mBiaz and Spike",
    keys: ZbsKeys::KEYS,
    build: |settings| {
        Ok(Box::new(Zbs {
            keys: ZbsKeys::read(settings)?,
            zigzag: ZigZag::new(settings)?,
            biaz: Biaz::new(ModifiedKeys::read(settings)?.upper),
            spike: Spike::new(settings)?,
            mean_spacing: None,
            choice: Choice::ZigZag,
            chosen: None,
        }))
    },
};

#[derive(Debug, Clone, Copy, PartialEq)]
enum Choice {
    ZigZag,
    Biaz,
    Spike,
}

struct Zbs {
    keys: ZbsKeys,
    zigzag: ZigZag,
    biaz: Biaz,
    spike: Spike,
    /// T_avg, in seconds.
    mean_spacing: Option<f64>,
    choice: Choice,
    /// When the choice was made, and the packets since.
    chosen: Option<(Time, u64)>,
}

impl Zbs {
    /// The switching rule of section VII-A.
    fn best(&self, rott: Time) -> Option<Choice> {
        let least = self.biaz.least_spacing?;
        let sharing = self.mean_spacing? / least.seconds();
        Some(if rott < self.spike.range?.0 + least.scaled(self.keys.idle) {
            Choice::Spike
        } else if sharing < self.keys.unshared_from {
            Choice::ZigZag
        } else if sharing < self.keys.unshared_to {
            Choice::Biaz
        } else if sharing < self.keys.shared_from {
            Choice::ZigZag
        } else {
            Choice::Spike
        })
    }
}

impl Lda for Zbs {
    fn arrive(&mut self, arrival: &Arrival) -> Cause {
        let verdicts = [self.zigzag.arrive(arrival), self.biaz.arrive(arrival), self.spike.arrive(arrival)];
        if let Some(spacing) = arrival.spacing {
            let each = spacing.seconds() / (arrival.missing + 1) as f64;
            self.mean_spacing = Some(self.mean_spacing.map_or(each, |mean| 0.875 * mean + 0.125 * each));
        }
        let (since, packets) = self.chosen.get_or_insert((arrival.now, 0));
        *packets += 1;
        let unlocked = arrival.now - *since >= self.keys.lock_time || *packets >= self.keys.lock_packets;
        if unlocked && let Some(best) = self.best(arrival.rott).filter(|best| *best != self.choice) {
            (self.choice, self.chosen) = (best, Some((arrival.now, 0)));
        }
        verdicts[self.choice as usize]
    }

    fn in_use(&self) -> Option<&'static str> {
        Some(["zigzag", "mbiaz", "spike"][self.choice as usize])
    }
}
