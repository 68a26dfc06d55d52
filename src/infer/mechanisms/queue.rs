//! The queue that each packet met.

use std::collections::VecDeque;

use super::capacity::{Offer, RateAt, Stretch};
use crate::network::packet::{Cause, Fate, Journey};
use crate::units::Time;

/// A packet at the bottleneck.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Visit {
    /// The packets that it found there, the one in service included.
    pub found: u32,
    pub waited: Time,
    /// When the link was done with it, or would have been.
    pub done: Time,
}

/// A first-in, first-out link.
pub(crate) struct Link<'a> {
    pub stretches: &'a [Stretch],
    pub base_rtt: Time,
    /// How late an arrival can be without the link having been.
    pub noise: Time,
    /// The packets that may wait, if that is known.
    pub buffer_packets: Option<u64>,
}

impl Link<'_> {
    /// Runs the packets through the link, and corrects it by each arrival.
    /// A lost packet takes room if the radio lost it, unless it meets a buffer that is already full.
    pub fn visits(&self, journeys: &[Journey], causes: &[Option<Cause>]) -> Vec<Visit> {
        let mut rates = RateAt::new(self.stretches);
        // When each of the packets at the link will be done.
        let mut present = VecDeque::new();
        let mut free = Time::ZERO;
        let mut visits = Vec::with_capacity(journeys.len());
        for (journey, cause) in journeys.iter().zip(causes) {
            let ready = journey.sent + self.base_rtt;
            while present.pop_front_if(|done| *done <= ready).is_some() {}
            let start = free.max(ready);
            let modelled = start + rates.get(start).time_for(journey.bytes.into());
            let done = match journey.fate {
                Fate::Arrived(time) => modelled.clamp(time - self.noise, time),
                Fate::ArrivedBy(time) => modelled.min(time),
                Fate::Lost => modelled,
            };

            let found = present.len() as u32;
            let has_room = self.buffer_packets.is_none_or(|buffer| u64::from(found) <= buffer);
            if !journey.is_lost() || (*cause == Some(Cause::Wireless) && has_room) {
                free = done;
                present.push_back(done);
            }
            visits.push(Visit { found, waited: start.min(done) - ready.min(done), done });
        }
        visits
    }

    /// The same where our own packets do not account for the queue: each found as many as the link sent while it
    /// waited.
    pub fn visits_by_delay(&self, journeys: &[Journey], packet_bytes: f64) -> Vec<Visit> {
        let mut visits = self.visits(journeys, &vec![None; journeys.len()]);
        let end = visits.iter().map(|visit| visit.done).max().unwrap_or_default();
        let offer = Offer::of(self.stretches, end);
        let mut next_wait = Time::ZERO;
        for (visit, journey) in visits.iter_mut().zip(journeys).rev() {
            let ready = journey.sent + self.base_rtt;
            if let Some(arrival) = journey.exact_arrival() {
                let service = offer.rate_at(arrival).time_for(journey.bytes.into());
                next_wait = (arrival - service - ready).max(Time::ZERO);
                visit.waited = next_wait;
            }
            // Whatever others added before a lost packet shows only in the wait of the next that arrived.
            visit.waited = visit.waited.max(next_wait);
            visit.found = (offer.bytes_between(ready, ready + visit.waited) / packet_bytes).round() as u32;
        }
        visits
    }
}
