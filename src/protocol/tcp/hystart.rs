//! HyStart (Ha and Rhee), with Linux's constants: slow start ends when a round's ACKs span half an RTT, or when its
//! delay has risen.

use super::law::AckEvent;
use crate::units::Time;

/// hystart_low_window: a smaller window stays in slow start.
const LEAST_WINDOW: f64 = 16.0;
/// hystart_ack_delta_us: ACKs that follow each other within this are one train.
const TRAIN_GAP: Time = Time::from_millis(2);
/// Linux allows a train this much of ACK delay.
const ACK_DELAY: Time = Time::from_millis(1);
/// HYSTART_MIN_SAMPLES: a round's delay counts after so many ACKs.
const LEAST_SAMPLES: u32 = 8;
/// The delay has risen if it has by an eighth, within these bounds.
const LEAST_RISE: Time = Time::from_millis(4);
const MOST_RISE: Time = Time::from_millis(16);

#[derive(Debug, Default)]
pub(super) struct HyStart {
    /// The round ends when this segment is acknowledged.
    round_end: u64,
    round_start: Time,
    /// The last ACK of the train with which the round began.
    train_end: Time,
    round_min_rtt: Time,
    /// The round's ACKs so far.
    samples: u32,
    /// It ends slow start only once.
    done: bool,
}

impl HyStart {
    /// Takes an ACK in slow start, at a window of this `size`. Returns whether slow start is to end.
    #[inline(always)]
    pub fn path_is_full(&mut self, ack: &AckEvent, rtt: Time, min_rtt: Time, size: f64) -> bool {
        if self.done {
            return false;
        }
        if ack.unacknowledged > self.round_end {
            self.round_end = ack.unsent;
            self.round_start = ack.now;
            self.train_end = ack.now;
            self.round_min_rtt = rtt;
            self.samples = 0;
        }
        if size < LEAST_WINDOW {
            return false;
        }

        if ack.now - self.train_end <= TRAIN_GAP {
            self.train_end = ack.now;
            self.done |= ack.now - self.round_start > (min_rtt + ACK_DELAY) / 2;
        }

        self.round_min_rtt = self.round_min_rtt.min(rtt);
        self.samples += 1;
        let rise = (min_rtt / 8).clamp(LEAST_RISE, MOST_RISE);
        self.done |= self.samples > LEAST_SAMPLES && self.round_min_rtt > min_rtt + rise;
        self.done
    }
}
