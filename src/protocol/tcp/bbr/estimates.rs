//! What BBR learns of a path beside its RTT. Rates are in segments a second.

use crate::protocol::tcp::law::AckEvent;
use crate::units::Time;

/// The highest sample of the current round and the ten before it.
#[derive(Debug, Default)]
pub(super) struct RoundMaximum {
    rounds: [f64; 11],
    current: usize,
    best: f64,
    stale: bool,
}

impl RoundMaximum {
    pub fn next_round(&mut self) {
        self.current = (self.current + 1) % self.rounds.len();
        (self.rounds[self.current], self.stale) = (0.0, true);
    }

    /// Old rounds expire only here, so a sender that has nothing to send keeps its estimate.
    pub fn add(&mut self, rate: f64) {
        self.rounds[self.current] = self.rounds[self.current].max(rate);
        let expired = std::mem::take(&mut self.stale);
        self.best = if expired { self.rounds.into_iter().fold(0.0, f64::max) } else { self.best.max(rate) };
    }

    pub fn get(&self) -> f64 {
        self.best
    }
}

/// How far ACKs have lately run ahead of the bandwidth, which a window has to cover.
#[derive(Debug, Default)]
pub(super) struct Aggregation {
    epoch_start: Time,
    epoch_delivered: f64,
    /// The greatest excess in this and the last span of five rounds.
    extra: [f64; 2],
    rounds: u32,
}

impl Aggregation {
    pub fn observe(&mut self, ack: &AckEvent, new_round: bool, rate: f64, window: f64) {
        if ack.delivered == 0 || ack.delivery.is_none_or(|sample| sample.rate.is_none()) {
            return;
        }
        self.rounds += u32::from(new_round);
        if self.rounds >= 5 {
            (self.rounds, self.extra) = (0, [0.0, self.extra[0]]);
        }
        let mut expected = (rate * (ack.now - self.epoch_start).seconds()) as i64 as f64;
        if self.epoch_delivered <= expected {
            (self.epoch_start, self.epoch_delivered, expected) = (ack.now, 0.0, 0.0);
        }
        self.epoch_delivered += ack.delivered as f64;
        self.extra[0] = self.extra[0].max((self.epoch_delivered - expected).min(window));
    }

    /// A pause is no lag of the ACKs.
    pub fn start_epoch(&mut self, now: Time) {
        self.epoch_start = now;
        self.epoch_delivered = 0.0;
    }

    pub fn extra(&self) -> f64 {
        self.extra[0].max(self.extra[1])
    }
}

/// Takes two lossy intervals of the same rate for a traffic policer, and then keeps to that rate.
#[derive(Debug, Default)]
pub(super) enum Policer {
    #[default]
    Unsuspected,
    Sampling {
        start: Time,
        delivered_before: u64,
        lost: u64,
        rounds: u32,
        last_rate: Option<f64>,
    },
    Policed {
        rate: f64,
        rounds: u32,
    },
}

impl Policer {
    pub fn rate(&self) -> Option<f64> {
        if let Self::Policed { rate, .. } = *self { Some(rate) } else { None }
    }

    /// Returns true when the limit has just been lifted.
    pub fn observe(&mut self, ack: &AckEvent, new_round: bool, cycling: bool, held_back: bool) -> bool {
        let interval = |last_rate| Self::Sampling {
            start: ack.now,
            delivered_before: ack.total_delivered,
            lost: 0,
            rounds: 0,
            last_rate,
        };
        match self {
            Self::Policed { rounds, .. } => {
                *rounds += u32::from(new_round && cycling);
                if *rounds >= 48 {
                    *self = Self::Unsuspected;
                    return true;
                }
            }
            _ if held_back => *self = Self::Unsuspected,
            Self::Unsuspected if ack.lost > 0 => *self = interval(None),
            Self::Unsuspected => {}
            Self::Sampling { start, delivered_before, lost, rounds, last_rate } => {
                (*rounds, *lost) = (*rounds + u32::from(new_round), *lost + ack.lost);
                let delivered = ack.total_delivered - *delivered_before;
                if *rounds > 16 {
                    *self = Self::Unsuspected;
                } else if *rounds >= 4 && ack.lost > 0 && *lost * 256 >= 50 * delivered && ack.now > *start {
                    let rate = delivered as f64 / (ack.now - *start).seconds();
                    *self = match last_rate.filter(|last| (rate - last).abs() <= last / 8.0) {
                        Some(last) => Self::Policed { rate: (rate + last) / 2.0, rounds: 0 },
                        None => interval(Some(rate)),
                    };
                }
            }
        }
        false
    }
}
