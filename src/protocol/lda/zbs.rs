//! ZBS (section VII): switches among ZigZag, mBiaz and Spike by how shared the slowest link looks.

use super::algorithm::{Arrival, Entry, Lda};
use super::biaz::{Biaz, ModifiedKeys};
use super::spike::Spike;
use super::zigzag::ZigZag;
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
            lock: None,
        }))
    },
};

/// Each packet's weight in T_avg (section VII-A).
const SPACING_WEIGHT: f64 = 0.125;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Choice {
    ZigZag,
    Biaz,
    Spike,
}

/// How long the present choice has held.
struct Lock {
    since: Time,
    packets: u64,
}

struct Zbs {
    keys: ZbsKeys,
    zigzag: ZigZag,
    biaz: Biaz,
    spike: Spike,
    /// T_avg: the mean time between arrivals, in seconds.
    mean_spacing: Option<f64>,
    choice: Choice,
    /// `None` before the first packet.
    lock: Option<Lock>,
}

impl Zbs {
    /// A gap counts as the mean spacing of its packets.
    fn update_spacing(&mut self, arrival: &Arrival) {
        let Some(spacing) = arrival.spacing else { return };
        let each = spacing.seconds() / (arrival.missing + 1) as f64;
        self.mean_spacing = Some(match self.mean_spacing {
            Some(mean) => (1.0 - SPACING_WEIGHT) * mean + SPACING_WEIGHT * each,
            None => each,
        });
    }

    /// The switching rule of section VII-A.
    fn best(&self, rott: Time) -> Option<Choice> {
        let least_spacing = self.biaz.least_spacing()?;
        let is_idle = rott < self.spike.least_rott()? + least_spacing.scaled(self.keys.idle);

        // T_narr, which is about the number of flows that share the slowest link.
        let sharing = self.mean_spacing? / least_spacing.seconds();
        Some(if is_idle {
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

    /// Switches to the best algorithm, unless the last choice is still locked.
    fn choose(&mut self, arrival: &Arrival) {
        let lock = self.lock.get_or_insert(Lock { since: arrival.now, packets: 0 });
        lock.packets += 1;
        if arrival.now - lock.since < self.keys.lock_time && lock.packets < self.keys.lock_packets {
            return;
        }

        if let Some(best) = self.best(arrival.rott)
            && best != self.choice
        {
            self.choice = best;
            self.lock = Some(Lock { since: arrival.now, packets: 0 });
        }
    }
}

impl Lda for Zbs {
    /// All three see every packet, so that each is up to date when its turn comes.
    fn arrive(&mut self, arrival: &Arrival) -> Cause {
        let by_zigzag = self.zigzag.arrive(arrival);
        let by_biaz = self.biaz.arrive(arrival);
        let by_spike = self.spike.arrive(arrival);

        self.update_spacing(arrival);
        self.choose(arrival);
        match self.choice {
            Choice::ZigZag => by_zigzag,
            Choice::Biaz => by_biaz,
            Choice::Spike => by_spike,
        }
    }

    fn in_use(&self) -> Option<&'static str> {
        Some(match self.choice {
            Choice::ZigZag => "zigzag",
            Choice::Biaz => "mbiaz",
            Choice::Spike => "spike",
        })
    }
}
