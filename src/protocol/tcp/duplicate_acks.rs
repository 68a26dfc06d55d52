//! Recovery that counts duplicate ACKs: Tahoe, Reno (RFC 5681) and NewReno (RFC 6582).

use super::config::Recovery;
use super::flight::{DUPLICATE_THRESHOLD, Flight};
use crate::network::counters::Counts;
use crate::units::{Seq, Time};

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
    resend_first: bool,
}

impl DuplicateAcks {
    pub fn new(variant: Recovery) -> Self {
        Self { variant, state: State::Open { duplicates: 0 }, gone_back: None, recover: None, resend_first: false }
    }

    #[inline(always)]
    pub fn on_new_ack(&mut self, flight: &mut Flight, now: Time, acknowledged: u64) {
        self.gone_back =
            self.gone_back.map(|next| next.max(flight.unacknowledged)).filter(|next| *next < flight.unsent);
        match &mut self.state {
            State::Open { .. } => flight.grow(acknowledged),
            State::FastRecovery { .. } if self.variant == Recovery::Reno => {}
            // A partial ACK. Only the first restarts the timer: the Impatient variant.
            State::FastRecovery { inflation, had_partial_ack } if Some(flight.unacknowledged) < self.recover => {
                (*inflation, self.resend_first) = (*inflation + 1 - acknowledged as i64, true);
                if !std::mem::replace(had_partial_ack, true) {
                    flight.timer.restart(now);
                }
                return;
            }
            // A full ACK, by the rule that avoids a burst.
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
        flight.note_fast_retransmit(now, counts);
        flight.timer.restart(now);
        flight.lower_threshold();
        if self.variant == Recovery::Tahoe {
            flight.window.size = 1.0;
            return self.go_back(flight);
        }
        flight.window.size = flight.window.threshold;
        (self.recover, self.resend_first) = (Some(flight.unsent), true);
        self.state = State::FastRecovery { inflation: DUPLICATE_THRESHOLD as i64, had_partial_ack: false };
    }

    pub fn on_timeout(&mut self, flight: &mut Flight) {
        flight.collapse();
        self.go_back(flight);
    }

    fn go_back(&mut self, flight: &Flight) {
        (self.gone_back, self.recover, self.resend_first) = (Some(flight.unacknowledged), Some(flight.unsent), false);
        self.state = State::Open { duplicates: 0 };
    }

    #[inline(always)]
    pub fn next_segment(&mut self, flight: &Flight) -> Option<Seq> {
        if self.resend_first {
            self.resend_first = false;
            return Some(flight.unacknowledged);
        }
        let extra = match self.state {
            State::FastRecovery { inflation, .. } => inflation,
            State::Open { duplicates: 0 } => 0,
            State::Open { duplicates } if flight.limited_transmit && self.gone_back.is_none() => {
                duplicates.min(2) as i64
            }
            State::Open { .. } => 0,
        };
        let seq = self.gone_back.unwrap_or(flight.unsent);
        let fits = flight.has_room((seq - flight.unacknowledged) as i64 - extra);
        (fits && seq < flight.available.min(flight.window_end)).then(|| {
            self.gone_back = Some(seq + 1).filter(|next| *next < flight.unsent);
            seq
        })
    }
}
