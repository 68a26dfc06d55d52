//! Loss events and the intervals between them (RFC 5348, section 5).

use std::collections::VecDeque;

use super::equation::loss_interval;
use crate::units::{Seq, Time};

/// The weights of the intervals in their mean, the newest first (5.4, for n = 8).
const WEIGHTS: [f64; 8] = [1.0, 1.0, 1.0, 1.0, 0.8, 0.6, 0.4, 0.2];

/// The first interval allows at least half a packet in each RTT (6.3.1).
const LEAST_FIRST_WINDOW: f64 = 0.5;

/// An interval discounts those before it once it is so many times their mean (5.5).
const LONG_INTERVAL: f64 = 2.0;

/// The start of a loss event.
#[derive(Debug, Clone, Copy)]
struct Event {
    first_lost: Seq,
    /// When that packet would have arrived.
    time: Time,
}

/// The packets from the start of one loss event to that of the next.
#[derive(Debug, Clone, Copy)]
struct Interval {
    packets: f64,
    /// DF_i: the factor of its weight (5.5).
    discount: f64,
}

#[derive(Debug)]
pub(super) struct History {
    latest: Option<Event>,
    /// The closed intervals, the newest first.
    intervals: VecDeque<Interval>,
    /// THRESHOLD: the least DF. At 1 nothing is discounted.
    least_discount: f64,
}

impl History {
    pub fn new(least_discount: f64) -> Self {
        Self { latest: None, intervals: VecDeque::new(), least_discount }
    }

    /// Returns whether this loss starts an event (5.2). `receive_rate` sizes the first interval (6.3.1).
    pub fn on_loss(&mut self, seq: Seq, time: Time, rtt: Time, receive_rate: f64) -> bool {
        let packets = match self.latest {
            Some(event) if time <= event.time + rtt => return false,
            Some(event) => (seq - event.first_lost) as f64,
            None => loss_interval((receive_rate * rtt.seconds()).max(LEAST_FIRST_WINDOW)),
        };

        let discount = self.discount_by(packets);
        for interval in &mut self.intervals {
            interval.discount *= discount;
        }

        self.intervals.truncate(WEIGHTS.len() - 1);
        self.intervals.push_front(Interval { packets, discount: 1.0 });
        self.latest = Some(Event { first_lost: seq, time });
        true
    }

    /// DF (5.5): what a newer interval of so many packets leaves of the closed ones' weights.
    fn discount_by(&self, packets: f64) -> f64 {
        if self.intervals.is_empty() {
            return 1.0;
        }
        let mean = weighted_mean(self.intervals.iter().copied());
        (LONG_INTERVAL * mean / packets).clamp(self.least_discount, 1.0)
    }

    /// p = 1 / I_mean (5.4). The open interval, up to the `highest` packet, counts only if it raises the mean.
    pub fn loss_event_rate(&self, highest: Seq) -> f64 {
        let Some(event) = self.latest else { return 0.0 };
        let open = Interval { packets: (highest - event.first_lost + 1) as f64, discount: 1.0 };
        let closed = self.intervals.iter().copied();
        let discount = self.discount_by(open.packets);
        let discounted = closed.clone().map(|old| Interval { discount: old.discount * discount, ..old });

        // The open interval takes the oldest one's place.
        let with_open = weighted_mean(std::iter::once(open).chain(discounted).take(self.intervals.len()));
        let without_open = weighted_mean(closed);
        1.0 / with_open.max(without_open)
    }
}

/// I_mean of these intervals, the newest first.
fn weighted_mean(intervals: impl Iterator<Item = Interval>) -> f64 {
    let mut packets = 0.0;
    let mut weights = 0.0;
    for (interval, weight) in intervals.zip(WEIGHTS) {
        packets += interval.packets * weight * interval.discount;
        weights += weight * interval.discount;
    }
    packets / weights
}

#[cfg(test)]
mod tests {
    use super::*;

    const RTT: Time = Time::from_millis(100);

    #[test]
    fn losses_within_an_rtt_are_one_event() {
        let mut history = History::new(1.0);
        let starts = [(10, 1000), (12, 1100), (13, 1101)]
            .map(|(seq, millis)| history.on_loss(Seq(seq), Time::from_millis(millis), RTT, 100.0));
        assert_eq!(starts, [true, false, true]);
    }

    #[test]
    fn the_open_interval_counts_only_when_it_is_long() {
        let mut history = History::new(1.0);
        for event in 1..=10 {
            history.on_loss(Seq(100 * event), Time::from_millis(1000 * event as i64), RTT, 100.0);
        }
        assert!((history.loss_event_rate(Seq(1010)) - 0.01).abs() < 1e-12);
        // The weights sum to 6, and the newest is 1: (700 + 5 x 100) / 6 = 200.
        assert!((history.loss_event_rate(Seq(1699)) - 0.005).abs() < 1e-12);
    }

    #[test]
    fn the_first_interval_keeps_the_receive_rate() {
        // By hand, the equation gives 11.23 packets an RTT at p = 0.01.
        let mut history = History::new(1.0);
        history.on_loss(Seq(5), Time::ZERO, RTT, 112.3);
        assert!((history.loss_event_rate(Seq(8)) - 0.01).abs() < 1e-4);
    }

    #[test]
    fn a_long_interval_discounts_the_older_ones_for_good() {
        let mut history = History::new(0.5);
        for event in 1..=10 {
            history.on_loss(Seq(100 * event), Time::from_millis(1000 * event as i64), RTT, 100.0);
        }
        // RFC 5348, 5.5. At 250 packets DF is 0.8: (250 + 4 x 100) / 5 = 130. At 700 it is 0.5: 950 / 3.5.
        assert!((1.0 / history.loss_event_rate(Seq(1249)) - 130.0).abs() < 1e-9);
        assert!((1.0 / history.loss_event_rate(Seq(1699)) - 950.0 / 3.5).abs() < 1e-9);

        history.on_loss(Seq(1700), Time::from_millis(20_000), RTT, 100.0);
        assert!((1.0 / history.loss_event_rate(Seq(1700)) - 950.0 / 3.5).abs() < 1e-9);
    }
}
