//! Delivery-rate samples (Cheng and others, "Delivery Rate Estimation").

use super::law::{DeliveryRate, LostSegment};
use crate::units::{Seq, Time};

/// The connection's state when a segment was sent, which comes back with its ACK. Every segment in flight has one, so
/// its counts are short and wrap, as Linux's do.
#[derive(Debug, Clone, Copy)]
pub(super) struct Stamp {
    pub sent: Time,
    /// P.delivered.
    delivered: u32,
    /// P.lost.
    lost: u32,
    /// P.tx_in_flight.
    in_flight: u32,
    /// P.delivered_time.
    last_delivery: Time,
    /// P.first_sent_time.
    flight_start: Time,
    /// P.is_app_limited.
    application_limited: bool,
}

impl Stamp {
    /// That of the segment which is so many places later in the same burst.
    #[inline(always)]
    pub fn followed_by(self, places: u32) -> Self {
        Self { in_flight: self.in_flight + places, ..self }
    }
}

#[derive(Debug, Default)]
pub(super) struct Deliveries {
    /// Without this, they are only counted.
    samples_rate: bool,
    /// C.delivered: the segments delivered so far.
    total: u64,
    /// C.lost: the transmissions given up so far. It wraps.
    lost: u32,
    /// C.delivered_time: when the last of them was acknowledged.
    last_delivery: Time,
    /// C.first_sent_time: when the newest of them had been sent.
    flight_start: Time,
    /// C.app_limited: samples are the application's, not the path's, until so many segments are delivered.
    limited_until: u64,
}

impl Deliveries {
    pub fn new(samples_rate: bool) -> Self {
        Self { samples_rate, ..Self::default() }
    }

    pub fn total(&self) -> u64 {
        self.total
    }

    /// For a segment that is sent now, after `in_flight` others. After a pause, the intervals start with it.
    #[inline(always)]
    pub fn stamp(&mut self, now: Time, in_flight: u64, nothing_outstanding: bool) -> Stamp {
        if nothing_outstanding {
            self.last_delivery = now;
            self.flight_start = now;
        }
        Stamp {
            sent: now,
            delivered: self.total as u32,
            lost: self.lost,
            in_flight: in_flight as u32 + 1,
            last_delivery: self.last_delivery,
            flight_start: self.flight_start,
            application_limited: self.total < self.limited_until,
        }
    }

    /// The window has room, and the application nothing to send.
    pub fn note_lack_of_data(&mut self, in_flight: u64) {
        self.limited_until = self.total + in_flight + 1;
    }

    /// Counts the loss of the transmission of `seq` that has this stamp.
    pub fn lose(&mut self, now: Time, seq: Seq, stamp: &Stamp) -> LostSegment {
        self.lost = self.lost.wrapping_add(1);
        LostSegment {
            now,
            seq: seq.0,
            prior_delivered: self.total - self.delivered_since(stamp),
            in_flight: stamp.in_flight.into(),
            lost: self.lost_since(stamp),
            application_limited: stamp.application_limited,
        }
    }

    fn delivered_since(&self, stamp: &Stamp) -> u64 {
        (self.total as u32).wrapping_sub(stamp.delivered).into()
    }

    fn lost_since(&self, stamp: &Stamp) -> u64 {
        self.lost.wrapping_sub(stamp.lost).into()
    }

    /// `newest` belongs to the last sent of the `delivered` segments.
    #[inline(always)]
    pub fn sample(&mut self, now: Time, delivered: u64, newest: &Stamp, min_rtt: Time) -> Option<DeliveryRate> {
        self.total += delivered;
        if !self.samples_rate {
            return None;
        }
        self.last_delivery = now;
        self.flight_start = newest.sent;

        // The slower of sending and acknowledging, so that bunched ACKs do not inflate the rate.
        let interval = (newest.sent - newest.flight_start).max(now - newest.last_delivery);
        let trusted = interval >= min_rtt && interval > Time::ZERO;
        let in_interval = self.delivered_since(newest);
        Some(DeliveryRate {
            rate: trusted.then(|| in_interval as f64 / interval.seconds()),
            prior_delivered: self.total - in_interval,
            application_limited: newest.application_limited,
            in_flight: newest.in_flight.into(),
            lost: self.lost_since(newest),
        })
    }
}
