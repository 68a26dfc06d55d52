//! Lets a sender's bursts go at its law's pace.

use super::law::Pacing;
use super::laws::Law;
use crate::units::Time;

/// As in Linux, so many segments at the start of a connection go at once.
const UNPACED_SEGMENTS: u64 = 10;

#[derive(Debug, Default)]
pub(super) struct Pacer {
    /// When the next burst may start.
    next_send: Time,
    /// The segments that the present burst may still send.
    burst_left: u32,
    /// A burst lasts only for this instant.
    burst_start: Time,
    /// All segments so far.
    sent: u64,
    /// Whether it holds back a segment that the sender wants to send.
    is_waiting: bool,
}

impl Pacer {
    pub fn next_send(&self) -> Time {
        self.next_send
    }

    /// When the segment that it holds back may go.
    #[inline(always)]
    pub fn deadline(&self) -> Time {
        if self.is_waiting { self.next_send } else { Time::NEVER }
    }

    /// How many of the `wanted` segments may go now. They are counted as sent.
    #[inline(always)]
    pub fn admit(&mut self, now: Time, wanted: u64, law: &Law) -> u64 {
        self.is_waiting = wanted > 0 && self.holds_back(now);
        if wanted == 0 || self.is_waiting {
            return 0;
        }
        let Some(pacing) = law.pacing() else { return wanted };

        let mut admitted = 0;
        loop {
            admitted += self.take_from_burst(now, wanted - admitted, pacing);
            self.is_waiting = admitted < wanted && self.holds_back(now);
            if admitted == wanted || self.is_waiting {
                return admitted;
            }
        }
    }

    #[inline(always)]
    fn is_between_bursts(&self, now: Time) -> bool {
        self.burst_left == 0 || now > self.burst_start
    }

    #[inline(always)]
    fn holds_back(&self, now: Time) -> bool {
        now < self.next_send && self.is_between_bursts(now)
    }

    /// Takes up to `wanted` segments, and at least one, from the present burst or from a new one.
    #[inline(always)]
    fn take_from_burst(&mut self, now: Time, wanted: u64, pacing: Pacing) -> u64 {
        if self.is_between_bursts(now) {
            // A late burst makes up for up to half of its own length.
            self.next_send = self.next_send.max(now - ((pacing.interval * i64::from(pacing.burst)) >> 1));
            self.burst_left = pacing.burst;
            self.burst_start = now;
        }

        let is_unpaced = self.sent + 1 < UNPACED_SEGMENTS;
        let count = if is_unpaced { 1 } else { wanted.min(self.burst_left.into()) };
        self.burst_left -= count as u32;
        self.sent += count;
        self.next_send = if is_unpaced { now } else { self.next_send + pacing.interval * count as i64 };
        count
    }
}
