//! Biaz and mBiaz (section III-A): a loss is wireless if the gap that it leaves is just its time on the air.

use super::algorithm::{Arrival, Entry, Lda};
use crate::network::packet::Cause;
use crate::support::settings::keys;
use crate::units::Time;

keys! {
    struct BiazKeys("biaz.") {
        /// A gap of n lost packets is wireless from (n + 1) to (n + this) times the least spacing.
        upper: f64 = "2", "1" to "100";
    }
}

keys! {
    pub(super) struct ModifiedKeys("mbiaz.") {
        /// The same limit for mBiaz, also within ZBS.
        upper: f64 = "1.25", "1" to "100";
    }
}

pub(super) const BIAZ: Entry = Entry {
    name: "biaz",
    summary: "wireless if the gap is as long as the lost packets' time on the air",
    keys: BiazKeys::KEYS,
    build: |settings| Ok(Box::new(Biaz::new(BiazKeys::read(settings)?.upper))),
};

pub(super) const MBIAZ: Entry = Entry {
    name: "mbiaz",
    summary: "Biaz with a narrower window",
    keys: ModifiedKeys::KEYS,
    build: |settings| Ok(Box::new(Biaz::new(ModifiedKeys::read(settings)?.upper))),
};

pub(super) struct Biaz {
    /// The upper end of the window, in least spacings beyond the number of lost packets.
    upper: f64,
    /// T_min: the least time between two arrivals, which stands for one packet's time on the air.
    least_spacing: Option<Time>,
}

impl Biaz {
    pub fn new(upper: f64) -> Self {
        Self { upper, least_spacing: None }
    }

    pub fn least_spacing(&self) -> Option<Time> {
        self.least_spacing
    }
}

impl Lda for Biaz {
    /// Wireless if (n + 1) T_min <= T_i < (n + upper) T_min.
    fn arrive(&mut self, arrival: &Arrival) -> Cause {
        let Some(spacing) = arrival.spacing else { return Cause::Congestion };
        let least = self.least_spacing.map_or(spacing, |least| least.min(spacing));
        self.least_spacing = Some(least);

        let missing = arrival.missing as f64;
        let window = missing + 1.0..missing + self.upper;
        Cause::wireless_if(arrival.missing > 0 && window.contains(&(spacing / least)))
    }
}
