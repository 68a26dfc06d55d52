//! Biaz and mBiaz (section III-A): a loss is wireless if the gap that it leaves is just its time on the air.

use super::{Arrival, Entry, Lda};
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
    upper: f64,
    /// T_min.
    pub least_spacing: Option<Time>,
}

impl Biaz {
    pub fn new(upper: f64) -> Self {
        Self { upper, least_spacing: None }
    }
}

impl Lda for Biaz {
    fn arrive(&mut self, arrival: &Arrival) -> Cause {
        let Some(spacing) = arrival.spacing else { return Cause::Congestion };
        let least = *self.least_spacing.insert(self.least_spacing.map_or(spacing, |least| least.min(spacing)));
        let missing = arrival.missing as f64;
        Cause::wireless_if(missing > 0.0 && (missing + 1.0..missing + self.upper).contains(&(spacing / least)))
    }
}
