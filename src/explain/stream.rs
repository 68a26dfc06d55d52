//! What is known of the RTP streams from one host to another.

use std::ops::Range;

use super::limits::{Limit, Span};
use crate::infer::activity::{Drops, Reason};
use crate::network::packet::{Journey, Mechanism};
use crate::support::histogram::Histogram;
use crate::units::Time;

/// Packets that were lost one after another.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Gap {
    pub packets: u64,
    /// From the last packet before them to the first after.
    pub length: Time,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Stream {
    /// On the input's clock.
    pub extent: Option<Range<Time>>,
    /// Those that were sent.
    pub packets: u64,
    pub drops: Drops,
    pub longest_gap: Gap,
    /// One-way, above each stream's least. It is empty if no stream's timestamps show a clock.
    pub delay: Histogram,
}

impl Stream {
    /// Adds a part of one stream. `mechanisms` has an entry for each journey.
    pub fn add(&mut self, journeys: &[Journey], mechanisms: &[Option<Mechanism>], has_clock: bool) {
        self.packets += journeys.len() as u64;
        let least = journeys.iter().filter_map(Journey::exact_delay).min();
        let mut last_sent = None;
        let mut missing = 0;
        for (journey, mechanism) in journeys.iter().zip(mechanisms) {
            if journey.is_lost() {
                self.drops.count(mechanism.filter(|_| has_clock));
                missing += 1;
                continue;
            }

            if let Some(before) = last_sent.replace(journey.sent)
                && missing > 0
            {
                self.longest_gap = self.longest_gap.max(Gap { packets: missing, length: journey.sent - before });
            }
            missing = 0;
            if let Some((arrival, least)) = journey.exact_arrival().zip(least)
                && has_clock
            {
                self.delay.add(arrival - journey.sent - least);
            }
        }
    }

    /// Widens its extent to hold a stream's.
    pub fn cover(&mut self, during: Range<Time>) {
        let known = self.extent.take().unwrap_or(during.clone());
        self.extent = Some(known.start.min(during.start)..known.end.max(during.end));
    }

    pub fn duration(&self) -> Time {
        self.extent.as_ref().map_or(Time::ZERO, |extent| extent.end - extent.start)
    }

    /// An encoder sets a stream's rate. Whether it lowered that after a congestion loss does not show.
    pub fn limit(&self) -> Limit {
        if self.drops.congestion() == 0 { Limit::Application } else { Limit::Unknown }
    }

    pub fn span(&self) -> Option<Span> {
        let Range { start, end } = self.extent.clone()?;
        Some(Span { start, end, limit: self.limit(), reason: Reason::Idle })
    }
}
