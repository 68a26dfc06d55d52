//! RACK's rule (RFC 8985, section 6): a segment is lost if one sent after it arrived long enough ago.

use std::collections::VecDeque;

use crate::protocol::tcp::delivery::Stamp;
use crate::protocol::tcp::flight::DUPLICATE_THRESHOLD;
use crate::protocol::tcp::scoreboard::{Scoreboard, Segment};
use crate::units::{Seq, Time};

/// A widened reordering window lasts for so many recoveries (6.2, step 4).
const WIDENED_RECOVERIES: u32 = 16;

/// One transmission of a segment. They are ordered as RACK_sent_after orders them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Transmission {
    sent: Time,
    seq: Seq,
}

#[derive(Debug)]
pub(super) struct Detector {
    /// In the order of sending. Some have since been delivered or repeated.
    transmissions: VecDeque<Transmission>,
    /// RACK.xmit_ts and RACK.end_seq: the last sent of the delivered segments.
    newest: Transmission,
    /// RACK.rtt.
    rtt: Time,
    /// RACK.fack: the highest delivered segment.
    highest: Seq,
    /// RACK.min_RTT.
    min_rtt: Time,
    /// RACK.reordering_seen.
    reordering_seen: bool,
    /// RACK.reo_wnd_mult.
    widening: i64,
    /// RACK.reo_wnd_persist: the recoveries that the widening still lasts.
    widening_left: u32,
    /// When the widening last grew.
    widened_at: Time,
    /// When the next waiting segment would be lost.
    deadline: Time,
}

impl Detector {
    pub fn new() -> Self {
        Self {
            transmissions: VecDeque::new(),
            newest: Transmission::default(),
            rtt: Time::ZERO,
            highest: Seq(0),
            min_rtt: Time::NEVER,
            reordering_seen: false,
            widening: 1,
            widening_left: 0,
            widened_at: Time::ZERO,
            deadline: Time::NEVER,
        }
    }

    pub fn min_rtt(&self) -> Time {
        self.min_rtt
    }

    pub fn reordering_seen(&self) -> bool {
        self.reordering_seen
    }

    pub fn deadline(&self) -> Time {
        self.deadline
    }

    pub fn on_send(&mut self, now: Time, seq: Seq) {
        self.transmissions.push_back(Transmission { sent: now, seq });
    }

    /// Watches a segment again after its loss was taken back.
    pub fn restore(&mut self, sent: Time, seq: Seq) {
        let restored = Transmission { sent, seq };
        let place = self.transmissions.partition_point(|other| *other < restored);
        self.transmissions.insert(place, restored);
    }

    /// Step 1.
    pub fn on_rtt(&mut self, rtt: Time) {
        self.min_rtt = self.min_rtt.min(rtt);
    }

    /// Steps 2 and 3.
    pub fn on_delivered(&mut self, now: Time, seq: Seq, segment: &Segment<Stamp>) {
        self.reordering_seen |= seq < self.highest && !segment.resent;
        self.highest = self.highest.max(seq);

        // An ACK that comes sooner than the least RTT after a retransmission answers an earlier transmission.
        let sent = segment.note.sent;
        let rtt = now - sent;
        if !(segment.resent && rtt < self.min_rtt) {
            self.rtt = rtt;
            self.newest = self.newest.max(Transmission { sent, seq });
        }
    }

    /// Step 4: a needless retransmission widens the reordering window, once a round.
    pub fn on_duplicate_report(&mut self, now: Time) {
        self.reordering_seen = true;
        if now - self.widened_at >= self.rtt {
            self.widening += 1;
            self.widening_left = WIDENED_RECOVERIES;
            self.widened_at = now;
        }
    }

    pub fn on_recovery_end(&mut self) {
        self.widening_left = self.widening_left.saturating_sub(1);
        if self.widening_left == 0 {
            self.widening = 1;
        }
    }

    /// RACK.rtt + RACK.reo_wnd: how long after its sending an overtaken segment is lost.
    pub fn patience(&self, recovering: bool, sacked: u64, smoothed_rtt: Time) -> Time {
        if !self.reordering_seen && (recovering || sacked >= DUPLICATE_THRESHOLD) {
            return self.rtt;
        }
        let reordering_window = self.min_rtt.min(smoothed_rtt) / 4 * self.widening;
        self.rtt + reordering_window.min(smoothed_rtt)
    }

    /// Whether a segment is still in flight that was sent before one that arrived. It also stops the timer, which
    /// [`Self::mark_losses`] sets again.
    #[inline(always)]
    pub fn has_suspect(&mut self, board: &Scoreboard<Stamp>) -> bool {
        self.deadline = Time::NEVER;
        while let Some(&oldest) = self.transmissions.front() {
            if board.flying(oldest.seq).is_some_and(|segment| segment.note.sent == oldest.sent) {
                return oldest < self.newest;
            }
            self.transmissions.pop_front();
        }
        false
    }

    /// Step 5, or with `timed_out` section 6.3. Returns how many segments it marked.
    pub fn mark_losses(&mut self, now: Time, board: &mut Scoreboard<Stamp>, patience: Time, timed_out: bool) -> u64 {
        let mut lost = 0;
        while (self.has_suspect(board) || timed_out)
            && let Some(&oldest) = self.transmissions.front()
        {
            let lost_at = oldest.sent + patience;
            if lost_at > now {
                self.deadline = if timed_out { Time::NEVER } else { lost_at };
                break;
            }
            lost += u64::from(board.mark_lost(oldest.seq));
        }
        lost
    }
}
