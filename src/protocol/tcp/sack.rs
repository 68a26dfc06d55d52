//! Conservative SACK recovery, by RFC 6675. The optional rescue retransmission is left out.

use super::flight::{DUPLICATE_THRESHOLD, Flight};
use super::law::Phase;
use super::scoreboard::Scoreboard;
use crate::network::counters::Counts;
use crate::network::packet::Ack;
use crate::units::{Seq, Time};

#[derive(Debug)]
pub(super) struct Sack {
    board: Scoreboard<()>,
    phase: Phase,
    /// One past RecoveryPoint.
    recover: Seq,
    /// Every hole below this has been judged lost once. A lost retransmission waits for the timer.
    judged: Seq,
    /// The fast retransmission is due, whatever the window.
    resend_first: bool,
}

impl Sack {
    pub fn new(first: Seq) -> Self {
        Self { board: Scoreboard::new(first), phase: Phase::Open, recover: first, judged: first, resend_first: false }
    }

    fn mark_lost_below(&mut self, end: Seq, flight: &Flight) {
        for seq in self.judged.max(flight.unacknowledged).0..end.0 {
            self.board.mark_lost(Seq(seq));
        }
        self.judged = self.judged.max(end);
    }

    pub fn on_ack(&mut self, flight: &mut Flight, now: Time, ack: Ack, acknowledged: u64, counts: &mut Counts) {
        // Only an ACK with news of a SACKed segment counts as a duplicate (section 2).
        let is_duplicate = self.board.on_ack(&ack, |_, _| {}) > 0;
        if acknowledged > 0 {
            flight.timer.restart(now);
            if self.phase != Phase::Recovery {
                flight.grow(acknowledged);
            }
            if flight.unacknowledged >= self.recover {
                self.phase = Phase::Open;
            }
        }

        // IsLost: three SACKed segments lie above.
        if is_duplicate && let Some(third) = self.board.highest_sacked(DUPLICATE_THRESHOLD) {
            self.mark_lost_below(third, flight);
        }

        if self.phase == Phase::Open
            && let Some(lost) = self.board.first_lost()
        {
            flight.note_fast_retransmit(now, lost, counts);
            flight.lower_threshold();
            flight.window.size = flight.window.threshold;
            flight.timer.restart(now);
            self.phase = Phase::Recovery;
            self.recover = flight.unsent;
            self.resend_first = true;
        }
    }

    pub fn on_timeout(&mut self, flight: &mut Flight, now: Time) {
        flight.collapse(now);
        self.phase = Phase::Timeout;
        self.recover = flight.unsent;
        self.judged = flight.unacknowledged;
        self.mark_lost_below(flight.unsent, flight);
    }

    /// NextSeg: a lost segment, or else a new one, or else a hole.
    pub fn next_segment(&mut self, flight: &Flight) -> Option<Seq> {
        // Without limited transmit, SACKed segments make no room before a recovery.
        let counts_sacked = self.phase == Phase::Open && !flight.limited_transmit;
        let pipe = if counts_sacked { flight.outstanding() } else { self.board.in_flight() };
        if self.resend_first {
            self.resend_first = false;
        } else if !flight.has_room(pipe as i64) {
            return None;
        }

        let seq = self.board.first_lost().or(flight.new_segment()).or_else(|| self.first_hole(flight))?;
        self.board.on_send(seq, ());
        Some(seq)
    }

    /// NextSeg's rule 3: in a recovery with nothing else to send, any hole below a SACKed segment is resent.
    fn first_hole(&mut self, flight: &Flight) -> Option<Seq> {
        if self.phase != Phase::Recovery {
            return None;
        }
        self.mark_lost_below(self.board.highest_sacked(1)?, flight);
        self.board.first_lost()
    }
}
