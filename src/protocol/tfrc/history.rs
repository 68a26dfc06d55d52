//! Loss events and the intervals between them (RFC 5348, section 5).

use std::collections::VecDeque;

use super::equation::loss_interval;
use crate::units::{Seq, Time};

/// The weights of the intervals in their mean, the newest first (5.4, for n = 8).
const WEIGHTS: [f64; 8] = [1.0, 1.0, 1.0, 1.0, 0.8, 0.6, 0.4, 0.2];

/// The first interval allows at least half a packet in each RTT (6.3.1).
const LEAST_FIRST_WINDOW: f64 = 0.5;

/// The start of a loss event.
#[derive(Debug, Clone, Copy)]
struct Event {
    first_lost: Seq,
    /// When that packet would have arrived.
    time: Time,
}

#[derive(Debug, Default)]
pub(super) struct History {
    latest: Option<Event>,
    /// The closed intervals in packets, the newest first.
    intervals: VecDeque<f64>,
}

impl History {
    /// Returns whether this loss starts an event (5.2). `receive_rate` sizes the first interval (6.3.1).
    pub fn on_loss(&mut self, seq: Seq, time: Time, rtt: Time, receive_rate: f64) -> bool {
        let interval = match self.latest {
            Some(event) if time <= event.time + rtt => return false,
            Some(event) => (seq - event.first_lost) as f64,
            None => loss_interval((receive_rate * rtt.seconds()).max(LEAST_FIRST_WINDOW)),
        };

        self.intervals.truncate(WEIGHTS.len() - 1);
        self.intervals.push_front(interval);
        self.latest = Some(Event { first_lost: seq, time });
        true
    }

    /// p = 1 / I_mean (5.4). The open interval, up to the `highest` packet, counts only if it raises the mean.
    pub fn loss_event_rate(&self, highest: Seq) -> f64 {
        let Some(event) = self.latest else { return 0.0 };
        let weights = &WEIGHTS[..self.intervals.len()];
        let open = (highest - event.first_lost + 1) as f64;
        let closed = self.intervals.iter().copied();

        let with_open = weighted_sum(std::iter::once(open).chain(closed.clone()), weights);
        let without_open = weighted_sum(closed, weights);
        weights.iter().sum::<f64>() / with_open.max(without_open)
    }
}

fn weighted_sum(intervals: impl Iterator<Item = f64>, weights: &[f64]) -> f64 {
    intervals.zip(weights).map(|(interval, weight)| interval * weight).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    const RTT: Time = Time::from_millis(100);

    #[test]
    fn losses_within_an_rtt_are_one_event() {
        let mut history = History::default();
        let starts = [(10, 1000), (12, 1100), (13, 1101)]
            .map(|(seq, millis)| history.on_loss(Seq(seq), Time::from_millis(millis), RTT, 100.0));
        assert_eq!(starts, [true, false, true]);
    }

    #[test]
    fn the_open_interval_counts_only_when_it_is_long() {
        let mut history = History::default();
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
        let mut history = History::default();
        history.on_loss(Seq(5), Time::ZERO, RTT, 112.3);
        assert!((history.loss_event_rate(Seq(8)) - 0.01).abs() < 1e-4);
    }
}
