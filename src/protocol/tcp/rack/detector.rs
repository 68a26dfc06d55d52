//! RACK's rule (RFC 8985, section 6): a segment is lost if one sent after it arrived long enough ago.

use std::collections::VecDeque;

use crate::protocol::tcp::delivery::Stamp;
use crate::protocol::tcp::flight::DUPLICATE_THRESHOLD;
use crate::protocol::tcp::scoreboard::{Scoreboard, Segment};
use crate::units::{Seq, Time};

#[derive(Debug)]
pub(super) struct Detector {
    /// Transmissions in the order of sending. Some have since been delivered or repeated.
    sent: VecDeque<(Time, Seq)>,
    /// RACK.xmit_ts and RACK.end_seq: the last sent of the delivered segments.
    newest: (Time, Seq),
    /// RACK.rtt.
    rtt: Time,
    /// RACK.fack.
    highest: Seq,
    pub min_rtt: Time,
    pub reordering_seen: bool,
    /// RACK.reo_wnd_mult, the recoveries that it still lasts, and when it last grew.
    widening: (i64, u32, Time),
    /// When the next waiting segment would be lost.
    pub deadline: Time,
}

impl Detector {
    pub fn new() -> Self {
        Self {
            sent: VecDeque::new(),
            newest: (Time::ZERO, Seq(0)),
            rtt: Time::ZERO,
            highest: Seq(0),
            min_rtt: Time::NEVER,
            reordering_seen: false,
            widening: (1, 0, Time::ZERO),
            deadline: Time::NEVER,
        }
    }

    pub fn on_send(&mut self, now: Time, seq: Seq) {
        self.sent.push_back((now, seq));
    }

    /// Watches a segment again after its loss was taken back.
    pub fn restore(&mut self, sent: Time, seq: Seq) {
        self.sent.insert(self.sent.partition_point(|entry| *entry < (sent, seq)), (sent, seq));
    }

    /// Steps 2 and 3.
    pub fn on_delivered(&mut self, now: Time, seq: Seq, segment: &Segment<Stamp>) {
        let (sent, rtt) = (segment.note.sent, now - segment.note.sent);
        self.reordering_seen |= seq < self.highest && !segment.resent;
        self.highest = self.highest.max(seq);
        // An answer that quick belongs to an earlier transmission.
        if !(segment.resent && rtt < self.min_rtt) {
            (self.rtt, self.newest) = (rtt, self.newest.max((sent, seq)));
        }
    }

    /// Step 4: a needless retransmission widens the reordering window, once a round.
    pub fn on_duplicate_report(&mut self, now: Time) {
        self.reordering_seen = true;
        if now - self.widening.2 >= self.rtt {
            self.widening = (self.widening.0 + 1, 16, now);
        }
    }

    pub fn on_recovery_end(&mut self) {
        self.widening.1 = self.widening.1.saturating_sub(1);
        if self.widening.1 == 0 {
            self.widening.0 = 1;
        }
    }

    /// RACK.rtt + RACK.reo_wnd.
    pub fn patience(&self, recovering: bool, sacked: u64, smoothed_rtt: Time) -> Time {
        let strict = !self.reordering_seen && (recovering || sacked >= DUPLICATE_THRESHOLD);
        self.rtt
            + if strict { Time::ZERO } else { (self.min_rtt.min(smoothed_rtt) / 4 * self.widening.0).min(smoothed_rtt) }
    }

    /// Whether a segment is still in flight that was sent before one that arrived. If not, the timer stops.
    #[inline(always)]
    pub fn has_suspect(&mut self, board: &Scoreboard<Stamp>) -> bool {
        self.deadline = Time::NEVER;
        while let Some(&(sent, seq)) = self.sent.front() {
            if board.flying(seq).is_some_and(|segment| segment.note.sent == sent) {
                return (sent, seq) < self.newest;
            }
            self.sent.pop_front();
        }
        false
    }

    /// Step 5, or with `timed_out` section 6.3. Returns how many segments it marked.
    pub fn mark_losses(&mut self, now: Time, board: &mut Scoreboard<Stamp>, patience: Time, timed_out: bool) -> u64 {
        let mut lost = 0;
        while (self.has_suspect(board) || timed_out)
            && let Some(&(sent, seq)) = self.sent.front()
        {
            if sent + patience > now {
                self.deadline = if timed_out { Time::NEVER } else { sent + patience };
                break;
            }
            lost += u64::from(board.mark_lost(seq));
        }
        lost
    }
}
