//! Recovery that counts duplicate ACKs: Tahoe, Reno (RFC 5681) and NewReno (RFC 6582).

use super::config::Recovery;
use super::flight::{DUPLICATE_THRESHOLD, Flight};
use crate::network::counters::Counts;
use crate::units::{Seq, Time};

/// Limited transmit sends a new segment on each of so many duplicates (RFC 3042).
const LIMITED_TRANSMITS: u64 = 2;

#[derive(Debug)]
enum State {
    Open {
        duplicates: u64,
    },
    /// `inflation` is added to the window: the segments that duplicate ACKs show to have left.
    FastRecovery {
        inflation: i64,
        had_partial_ack: bool,
    },
}

#[derive(Debug)]
pub(super) struct DuplicateAcks {
    variant: Recovery,
    state: State,
    /// SND.NXT, while it is below what was sent before a timeout.
    gone_back: Option<Seq>,
    /// One past the highest segment sent at the last loss.
    recover: Option<Seq>,
    /// The first unacknowledged segment is due, whatever the window.
    resend_first: bool,
}

impl DuplicateAcks {
    pub fn new(variant: Recovery) -> Self {
        Self { variant, state: State::Open { duplicates: 0 }, gone_back: None, recover: None, resend_first: false }
    }

    #[inline(always)]
    pub fn on_new_ack(&mut self, flight: &mut Flight, now: Time, acknowledged: u64) {
        if let Some(next) = self.gone_back {
            self.continue_from(next.max(flight.unacknowledged), flight);
        }

        match &mut self.state {
            State::Open { .. } => flight.grow(acknowledged),
            State::FastRecovery { .. } if self.variant == Recovery::Reno => {}
            // A partial ACK. Only the first restarts the timer: the Impatient variant.
            State::FastRecovery { inflation, had_partial_ack } if Some(flight.unacknowledged) < self.recover => {
                *inflation += 1 - acknowledged as i64;
                self.resend_first = true;
                if !*had_partial_ack {
                    *had_partial_ack = true;
                    flight.timer.restart(now);
                }
                return;
            }
            // A full ACK: RFC 6582, 3.2, step 3, by the option that avoids a burst.
            State::FastRecovery { .. } => {
                flight.window.size = flight.window.threshold.min(flight.outstanding().max(1) as f64 + 1.0);
            }
        }
        self.state = State::Open { duplicates: 0 };
        flight.timer.restart(now);
    }

    /// Nothing is being repaired or sent again, and no duplicate has come.
    #[inline(always)]
    pub fn is_quiet(&self) -> bool {
        matches!(self.state, State::Open { duplicates: 0 }) && self.gone_back.is_none()
    }

    pub fn on_duplicate(&mut self, flight: &mut Flight, now: Time, counts: &mut Counts) {
        match &mut self.state {
            State::FastRecovery { inflation, .. } => *inflation += 1,
            State::Open { duplicates } => {
                *duplicates += 1;
                // After going back, segments that had arrived already cause duplicates too. Plain Reno falls for them.
                let fresh_loss = self.variant == Recovery::Reno || Some(flight.unacknowledged) > self.recover;
                if *duplicates == DUPLICATE_THRESHOLD && fresh_loss {
                    self.fast_retransmit(flight, now, counts);
                }
            }
        }
    }

    fn fast_retransmit(&mut self, flight: &mut Flight, now: Time, counts: &mut Counts) {
        flight.note_fast_retransmit(now, flight.unacknowledged, counts);
        flight.timer.restart(now);
        flight.lower_threshold();
        if self.variant == Recovery::Tahoe {
            flight.window.size = 1.0;
            return self.go_back(flight);
        }

        flight.window.size = flight.window.threshold;
        self.recover = Some(flight.unsent);
        self.resend_first = true;
        self.state = State::FastRecovery { inflation: DUPLICATE_THRESHOLD as i64, had_partial_ack: false };
    }

    pub fn on_timeout(&mut self, flight: &mut Flight, now: Time) {
        flight.collapse(now);
        self.go_back(flight);
    }

    /// Sends everything again, from the first unacknowledged segment on.
    fn go_back(&mut self, flight: &Flight) {
        self.gone_back = Some(flight.unacknowledged);
        self.recover = Some(flight.unsent);
        self.resend_first = false;
        self.state = State::Open { duplicates: 0 };
    }

    /// Sets SND.NXT.
    #[inline(always)]
    fn continue_from(&mut self, next: Seq, flight: &Flight) {
        self.gone_back = (next < flight.unsent).then_some(next);
    }

    #[inline(always)]
    pub fn next_segment(&mut self, flight: &Flight) -> Option<Seq> {
        if self.resend_first {
            self.resend_first = false;
            return Some(flight.unacknowledged);
        }

        // The segments that may go beyond the congestion window.
        let extra = match self.state {
            State::FastRecovery { inflation, .. } => inflation,
            State::Open { duplicates: 0 } => 0,
            State::Open { duplicates } if flight.limited_transmit && self.gone_back.is_none() => {
                duplicates.min(LIMITED_TRANSMITS) as i64
            }
            State::Open { .. } => 0,
        };
        let seq = self.gone_back.unwrap_or(flight.unsent);
        let fits = flight.has_room((seq - flight.unacknowledged) as i64 - extra);
        if !fits || seq >= flight.available.min(flight.window_end) {
            return None;
        }
        self.continue_from(seq + 1, flight);
        Some(seq)
    }
}
