//! Adds up what the batches of one group show.

use std::collections::VecDeque;

use super::choice::Fit;
use super::findings::Discipline;
use super::mechanisms::capacity::Stretch;
use super::mechanisms::cross::Sighting;
use super::mechanisms::radio::{Airing, Exposure};
use super::others::{Others, Seen};
use super::readers::{Disorder, Leg, least};
use crate::network::conditions::{Bucket, Conditions, DelayStep};
use crate::network::packet::{Journey, Mechanism};
use crate::support::histogram::Histogram;
use crate::support::statistics::median;
use crate::units::{Bytes, Rate, Time};

/// A rate is proven if the link kept it up for so many round trips, and for so long: no aggregate lasts as long.
const PROOF_ROUND_TRIPS: i64 = 2;
pub(super) const SHORTEST_PROOF: Time = Time::from_millis(200);

/// A packet's turn on the link.
#[derive(Debug, Clone, Copy)]
struct Delivery {
    time: Time,
    bytes: f64,
}

/// Times are on the path's clock, which is the link's own.
#[derive(Default)]
pub(super) struct Tally {
    pub packets: usize,
    /// The common one, over the bottleneck's leg.
    pub base_rtt: Option<Time>,
    /// What stands in for it where no batch has a fit.
    pub least_rtt: Option<Time>,
    pub stretches: Vec<Stretch>,
    pub busy: Time,
    /// The buffer of each batch in which it overflowed.
    pub buffers: Vec<u64>,
    pub longest_queue: u64,
    pub exposure: Exposure,
    pub queue_delay: Histogram,
    pub proven_rate: Rate,
    /// The time with nothing in flight.
    pub silent: Time,
    /// The last arrival.
    pub end: Time,
    /// Of each batch that shows one.
    pub policers: Vec<Bucket>,
    pub aqm_targets: Vec<Time>,
    pub cross: Seen,
    pub delay_steps: Vec<DelayStep>,
    pub shaper_bursts: Vec<Bytes>,
    pub turns: Vec<Time>,
    pub ack_slots: Vec<Time>,
    pub drops: Drops,
}

/// Congestion losses by their mechanism.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Drops {
    pub overflow: usize,
    pub aqm: usize,
    pub policer: usize,
    /// Those of the first two that no queue which was seen explains.
    pub pressed: usize,
}

/// From a packet's turn on the link to its arrival as the journeys have it. An ACK still has to come back.
pub(super) fn way_back(leg: Leg, base_rtt: Time) -> Time {
    if leg == Leg::Beyond { base_rtt / 2 } else { Time::ZERO }
}

impl Tally {
    /// What shows without a fit. `rest_of_rtt` is the part of the largest connection's round trip that the journeys lack.
    pub fn add_journeys(&mut self, journeys: &[Journey], handshake: Option<Time>, rest_of_rtt: Time) {
        self.packets += journeys.len();
        let least_rtt = journeys.iter().filter_map(|journey| Some(journey.arrival()? - journey.sent)).min();
        self.least_rtt = least(self.least_rtt, least(least_rtt, handshake));

        let mut follows_loss = false;
        for journey in journeys {
            // Waiting for a timeout is the network's doing.
            if !follows_loss && self.end > Time::ZERO {
                self.silent += (journey.sent - self.end - rest_of_rtt).max(Time::ZERO);
            }
            follows_loss = journey.is_lost();
            self.end = self.end.max(journey.arrival().unwrap_or(journey.sent));
        }
        self.prove_rate(journeys);
    }

    fn prove_rate(&mut self, journeys: &[Journey]) {
        let span = (self.least_rtt.unwrap_or_default() * PROOF_ROUND_TRIPS).max(SHORTEST_PROOF);
        let mut recent = VecDeque::new();
        let mut bytes = 0.0;
        let mut most_bytes = 0.0;
        for journey in journeys {
            let Some(time) = journey.arrival() else { continue };
            recent.push_back(Delivery { time, bytes: journey.bytes.into() });
            bytes += f64::from(journey.bytes);
            while let Some(old) = recent.pop_front_if(|old| old.time <= time - span) {
                bytes -= old.bytes;
            }
            most_bytes = bytes.max(most_bytes);
        }
        self.proven_rate = Rate::from_bps(self.proven_rate.bps().max(Rate::of(most_bytes, span).bps()));
    }

    /// `is_lost_later` tells the journeys that passed the link, and were lost on the other leg.
    pub fn add_fit(&mut self, journeys: &[Journey], fit: &Fit, leg: Leg, is_lost_later: impl Fn(usize) -> bool) {
        let way_back = way_back(leg, fit.base_rtt);
        self.base_rtt = least(self.base_rtt, Some(fit.base_rtt));
        for stretch in &fit.stretches {
            self.stretches.push(Stretch { start: stretch.start - way_back, end: stretch.end - way_back, ..*stretch });
        }
        self.busy += fit.busy;
        self.buffers.extend(fit.buffer_packets);

        let mut airings = Vec::with_capacity(fit.visits.len());
        for (index, (visit, mechanism)) in fit.visits.iter().zip(&fit.mechanisms).enumerate() {
            match mechanism {
                Some(Mechanism::Overflow | Mechanism::SomeQueue) => self.drops.overflow += 1,
                Some(Mechanism::Aqm) => self.drops.aqm += 1,
                Some(Mechanism::Policer) => self.drops.policer += 1,
                Some(Mechanism::Radio) | None => {
                    self.longest_queue = self.longest_queue.max(visit.found.into());
                    self.queue_delay.add(visit.waited);
                    let is_lost = mechanism.is_some() || is_lost_later(index);
                    airings.push(Airing { time: visit.done - way_back, is_lost });
                }
            }
        }
        self.exposure.add(&airings);
        self.exposure.mask(fit.masked_packets);
        self.add_conditions(journeys, fit, way_back);
    }

    pub fn conditions(&self, others: Option<&Others>, disorder: &Disorder) -> Conditions {
        // A later batch may begin with the bucket partly empty, so the largest burst is the true one.
        let burst = self.policers.iter().map(|bucket| bucket.burst).max();
        let rate = median(self.policers.iter().map(|bucket| bucket.rate));
        Conditions {
            policer: rate.zip(burst).map(|(rate, burst)| Bucket { rate, burst }),
            aqm_target: median(self.aqm_targets.iter().copied()),
            steady_cross: others.map(|others| others.offered(1.0)),
            delay_steps: self.delay_steps.as_slice().into(),
            shaper_burst: median(self.shaper_bursts.iter().copied()),
            turn: median(self.turns.iter().copied()),
            ack_slot: median(self.ack_slots.iter().copied()),
            reordering: disorder.reordering(),
            ack_loss: disorder.ack_loss(),
            rivals: Vec::new(),
        }
    }

    /// What dropped the most.
    pub fn discipline(&self) -> Discipline {
        let Drops { overflow, aqm, policer, pressed } = self.drops;
        let explained_overflow = overflow.saturating_sub(pressed);
        if policer > 0 && policer >= aqm.max(explained_overflow) {
            Discipline::Policer
        } else if aqm > explained_overflow {
            Discipline::Aqm
        } else if self.buffers.is_empty() {
            Discipline::Unknown
        } else {
            Discipline::DropTail
        }
    }

    fn add_conditions(&mut self, journeys: &[Journey], fit: &Fit, way_back: Time) {
        self.policers.extend(fit.policer);
        self.aqm_targets.extend(fit.aqm_target);
        self.shaper_bursts.extend(fit.shaper_burst);
        self.turns.extend(fit.turn);
        self.ack_slots.extend(fit.ack_slot);
        self.drops.pressed += fit.pressed_losses;
        for step in &fit.delay_steps {
            self.delay_steps.push(DelayStep { start: (step.start - way_back).max(Time::ZERO), ..*step });
        }
        if fit.cross.is_empty() {
            return;
        }

        let way_there = fit.base_rtt - way_back;
        self.cross
            .sightings
            .extend(fit.cross.iter().map(|sighting| Sighting { sent: sighting.sent + way_there, ..*sighting }));
        for (journey, mechanism) in journeys.iter().zip(&fit.mechanisms) {
            self.cross.our_packets.push(journey.sent + way_there);
            if *mechanism == Some(Mechanism::Overflow) {
                self.cross.our_drops.push(journey.sent + way_there);
            }
        }
    }
}
