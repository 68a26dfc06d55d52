//! Delivery-rate samples (Cheng and others, "Delivery Rate Estimation").

use super::law::DeliveryRate;
use crate::units::Time;

/// The connection's state when a segment was sent, which comes back with its ACK.
#[derive(Debug, Clone, Copy)]
pub(super) struct Stamp {
    pub sent: Time,
    delivered: u64,
    last_delivery: Time,
    /// When the newest delivered segment had been sent.
    flight_start: Time,
    application_limited: bool,
}

#[derive(Debug, Default)]
pub(super) struct Deliveries {
    pub total: u64,
    last_delivery: Time,
    flight_start: Time,
    /// Samples are the application's, not the path's, until so many segments are delivered.
    limited_until: u64,
}

impl Deliveries {
    pub fn stamp(&mut self, now: Time, nothing_outstanding: bool) -> Stamp {
        if nothing_outstanding {
            (self.last_delivery, self.flight_start) = (now, now);
        }
        let Self { total: delivered, last_delivery, flight_start, .. } = *self;
        Stamp { sent: now, delivered, last_delivery, flight_start, application_limited: delivered < self.limited_until }
    }

    pub fn note_lack_of_data(&mut self, in_flight: u64) {
        self.limited_until = self.total + in_flight + 1;
    }

    /// `newest` belongs to the last sent of the `delivered` segments.
    pub fn sample(&mut self, now: Time, delivered: u64, newest: &Stamp, min_rtt: Time) -> DeliveryRate {
        (self.total, self.last_delivery, self.flight_start) = (self.total + delivered, now, newest.sent);
        // The slower of sending and acknowledging, so that bunched ACKs do not inflate the rate.
        let interval = (newest.sent - newest.flight_start).max(now - newest.last_delivery);
        let trusted = interval >= min_rtt && interval > Time::ZERO;
        DeliveryRate {
            rate: trusted.then(|| (self.total - newest.delivered) as f64 / interval.seconds()),
            prior_delivered: newest.delivered,
            application_limited: newest.application_limited,
        }
    }
}
