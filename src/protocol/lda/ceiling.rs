//! Ceiling: a buffer overflows only when it is full, so a loss is congestion if the delay is at its recent highest.

use super::{Arrival, Entry, Lda};
use crate::packet::Cause;
use crate::settings::keys;
use crate::units::Time;

keys! {
    struct CeilingKeys("ceiling.") {
        /// A loss is congestion above this share of the way from the least delay to the ceiling.
        near: f64 = "0.7", "0" to "1";
        /// The ceiling sinks towards the present delay with this time constant.
        memory: Time = "5s", "1ms" to "1h";
    }
}

pub(super) const CEILING: Entry = Entry {
    name: "ceiling",
    summary: "congestion if the delay is near its recent ceiling",
    keys: CeilingKeys::KEYS,
    build: |settings| Ok(Box::new(Ceiling { keys: CeilingKeys::read(settings)?, floor: Time::NEVER, ceiling: None })),
};

struct Ceiling {
    keys: CeilingKeys,
    floor: Time,
    ceiling: Option<Time>,
}

impl Lda for Ceiling {
    fn arrive(&mut self, arrival: &Arrival) -> Cause {
        self.floor = self.floor.min(arrival.rott);
        let ceiling = self.ceiling.get_or_insert(arrival.rott);
        let sunk = *ceiling - (*ceiling - arrival.rott).scaled((arrival.spacing.unwrap_or_default() / self.keys.memory).min(1.0));
        *ceiling = sunk.max(arrival.rott);
        Cause::wireless_if(arrival.rott - self.floor <= (*ceiling - self.floor).scaled(self.keys.near))
    }
}
