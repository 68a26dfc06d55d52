//! What BBR learns of a path beside its RTT. Rates are in segments a second.

use crate::protocol::tcp::law::AckEvent;
use crate::units::Time;

/// bbr_full_bw_thresh and bbr_full_bw_cnt: the pipe is full after so many rounds without that much growth.
const STARTUP_GROWTH: f64 = 1.25;
const ROUNDS_WITHOUT_GROWTH: u32 = 3;

/// Tells when STARTUP has filled the pipe.
#[derive(Debug, Default)]
pub(super) struct Plateau {
    /// The bandwidth at its last growth.
    bandwidth: f64,
    /// The rounds since then.
    rounds: u32,
}

impl Plateau {
    pub fn is_reached(&self) -> bool {
        self.rounds >= ROUNDS_WITHOUT_GROWTH
    }

    /// Takes a round's bandwidth. Once the plateau is reached, it stays so.
    pub fn on_round(&mut self, bandwidth: f64) {
        if self.is_reached() {
            return;
        }
        if bandwidth >= STARTUP_GROWTH * self.bandwidth {
            *self = Self { bandwidth, rounds: 0 };
        } else {
            self.rounds += 1;
        }
    }

    /// Forgets the rounds without growth, unless they have already reached the plateau.
    pub fn start_again(&mut self) {
        if !self.is_reached() {
            *self = Self::default();
        }
    }

    /// After a timeout, any bandwidth counts as growth.
    pub fn forget_bandwidth(&mut self) {
        self.bandwidth = 0.0;
    }
}

/// bbr_extra_acked_win_rtts: the excess is kept for two spans of so many rounds.
const SPAN_ROUNDS: u32 = 5;

/// How far ACKs have lately run ahead of the bandwidth, which a window has to cover.
#[derive(Debug, Default)]
pub(super) struct Aggregation {
    /// Since when they have been ahead.
    epoch_start: Time,
    /// The segments that they have delivered since then.
    epoch_delivered: i64,
    /// The greatest excess in the present span.
    extra: f64,
    /// The same in the span before it.
    earlier_extra: f64,
    /// Of the present span.
    rounds: u32,
}

impl Aggregation {
    #[inline(always)]
    pub fn observe(&mut self, ack: &AckEvent, new_round: bool, rate: f64, window: f64) {
        if ack.delivered == 0 || ack.delivery.is_none_or(|sample| sample.rate.is_none()) {
            return;
        }

        self.rounds += u32::from(new_round);
        if self.rounds >= SPAN_ROUNDS {
            self.rounds = 0;
            self.earlier_extra = self.extra;
            self.extra = 0.0;
        }

        let mut expected = (rate * (ack.now - self.epoch_start).seconds()) as i64;
        if self.epoch_delivered <= expected {
            self.start_epoch(ack.now);
            expected = 0;
        }
        self.epoch_delivered += ack.delivered as i64;
        let excess = (self.epoch_delivered - expected) as f64;
        if excess > self.extra {
            self.extra = self.extra.max(excess.min(window));
        }
    }

    /// Counts the excess anew, because the ACKs have fallen behind or the sender has paused.
    pub fn start_epoch(&mut self, now: Time) {
        self.epoch_start = now;
        self.epoch_delivered = 0;
    }

    /// In segments.
    pub fn extra(&self) -> f64 {
        if self.extra > self.earlier_extra { self.extra } else { self.earlier_extra }
    }
}

/// bbr_lt_intvl_min_rtts: an interval lasts at least so many rounds, and is given up after four times as many.
const LEAST_INTERVAL_ROUNDS: u32 = 4;
const MOST_INTERVAL_ROUNDS: u32 = 4 * LEAST_INTERVAL_ROUNDS;
/// bbr_lt_loss_thresh: an interval is lossy from so many losses for 256 deliveries, which is about 20%.
const LOSSY_IN_256: u64 = 50;
/// bbr_lt_bw_ratio: two rates are the same if they differ by no more than this share.
const SAME_RATE: f64 = 0.125;
/// bbr_lt_bw_max_rtts: it keeps to a policer's rate for so many rounds.
const POLICED_ROUNDS: u32 = 48;

/// A time from one loss to another, over which the rate is measured.
#[derive(Debug)]
pub(super) struct Interval {
    start: Time,
    /// The count of delivered segments then.
    delivered_before: u64,
    lost: u64,
    rounds: u32,
    /// Of the lossy interval just before it.
    last_rate: Option<f64>,
}

impl Interval {
    fn new(ack: &AckEvent, last_rate: Option<f64>) -> Self {
        Self { start: ack.now, delivered_before: ack.total_delivered, lost: 0, rounds: 0, last_rate }
    }

    /// Takes an ACK, and returns what follows if that ends the interval.
    #[inline(always)]
    fn observe(&mut self, ack: &AckEvent, new_round: bool) -> Option<Policer> {
        self.rounds += u32::from(new_round);
        self.lost += ack.lost;
        if self.rounds > MOST_INTERVAL_ROUNDS {
            return Some(Policer::Unsuspected);
        }

        let delivered = ack.total_delivered - self.delivered_before;
        let is_lossy = self.lost * 256 >= LOSSY_IN_256 * delivered;
        if self.rounds < LEAST_INTERVAL_ROUNDS || ack.lost == 0 || !is_lossy || ack.now <= self.start {
            return None;
        }

        let rate = delivered as f64 / (ack.now - self.start).seconds();
        Some(match self.last_rate {
            Some(last) if (rate - last).abs() <= SAME_RATE * last => {
                Policer::Policed { rate: (rate + last) / 2.0, rounds: 0 }
            }
            _ => Policer::Sampling(Self::new(ack, Some(rate))),
        })
    }
}

/// Takes two lossy intervals of the same rate for a traffic policer, and then keeps to that rate.
#[derive(Debug, Default)]
#[repr(u8)]
pub(super) enum Policer {
    #[default]
    Unsuspected,
    Sampling(Interval),
    Policed {
        rate: f64,
        rounds: u32,
    },
}

impl Policer {
    pub fn rate(&self) -> Option<f64> {
        if let Self::Policed { rate, .. } = *self { Some(rate) } else { None }
    }

    /// `cycling` in PROBE_BW, and `held_back` if the sample is not the path's. Returns true when the limit has just
    /// been lifted.
    #[inline(always)]
    pub fn observe(&mut self, ack: &AckEvent, new_round: bool, cycling: bool, held_back: bool) -> bool {
        match self {
            Self::Policed { rounds, .. } => {
                *rounds += u32::from(new_round && cycling);
                if *rounds >= POLICED_ROUNDS {
                    *self = Self::Unsuspected;
                    return true;
                }
            }
            _ if held_back => *self = Self::Unsuspected,
            Self::Unsuspected if ack.lost > 0 => *self = Self::Sampling(Interval::new(ack, None)),
            Self::Unsuspected => {}
            Self::Sampling(interval) => {
                if let Some(next) = interval.observe(ack, new_round) {
                    *self = next;
                }
            }
        }
        false
    }
}
