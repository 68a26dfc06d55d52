//! What every kind of loss recovery shares: the sequence space, the window, its law and the timer.

use super::config::{Config, Halved};
use super::law::Window;
use super::laws::Law;
use super::reno::Reno;
use super::timer::Timer;
use crate::network::counters::{Counter, Counts};
use crate::units::{Seq, Time};

/// The duplicate ACKs, or SACKed segments, that signal a loss.
pub(super) const DUPLICATE_THRESHOLD: u64 = 3;

/// A textbook sender's retransmission that may yet prove needless. That is counted, and undoes nothing.
#[derive(Clone, Copy)]
pub(super) struct Suspicion {
    pub seq: Seq,
    /// When it was sent.
    pub resent: Time,
    /// What to count if it does.
    pub counter: Counter,
}

/// Each kind of recovery works on these fields directly, as the RFCs do on the TCB.
pub(super) struct Flight {
    /// SND.UNA.
    pub unacknowledged: Seq,
    /// One past the highest segment sent.
    pub unsent: Seq,
    /// One past what the application has given.
    pub available: Seq,
    /// One past the advertised window. It moves back if the window shrinks.
    pub window_end: Seq,
    pub window: Window,
    /// A window from outside TCP, which overrides the law's.
    pub imposed: Option<f64>,
    pub law: Law,
    pub timer: Timer,
    /// The first retransmission of the present recovery, until an ACK covers it.
    pub suspected: Option<Suspicion>,
    /// Timeouts since the last progress.
    pub timeouts: u32,
    pub limited_transmit: bool,
    halve: Halved,
}

impl Flight {
    pub fn new(config: &Config, law: Law, first: Seq, available: Seq) -> Self {
        Self {
            unacknowledged: first,
            unsent: first,
            available,
            window_end: first,
            window: Window { size: config.initial_window, threshold: config.initial_threshold },
            imposed: None,
            law,
            timer: Timer::new(config.timer, config.min_rto),
            suspected: None,
            timeouts: 0,
            limited_transmit: config.limited_transmit,
            halve: config.halve,
        }
    }

    /// FlightSize.
    pub fn outstanding(&self) -> u64 {
        self.unsent - self.unacknowledged
    }

    #[inline(always)]
    pub fn congestion_window(&self) -> f64 {
        self.imposed.unwrap_or(self.window.size)
    }

    /// Whether the congestion window holds a whole segment more than these.
    #[inline(always)]
    pub fn has_room(&self, segments: i64) -> bool {
        (segments + 1) as f64 <= self.congestion_window()
    }

    /// The next segment that was never sent, if the application and the advertised window allow it.
    pub fn new_segment(&self) -> Option<Seq> {
        (self.unsent < self.available.min(self.window_end)).then_some(self.unsent)
    }

    /// Sets ssthresh by RFC 5681, equation 4. That is only an upper bound, so a flight that fast recovery has swollen
    /// beyond the window counts as the window.
    pub fn lower_threshold(&mut self) {
        let size = match self.halve {
            Halved::Flight => self.window.size.min(self.outstanding() as f64),
            Halved::Window => self.window.size,
        };
        self.window.threshold = self.law.threshold_after_loss(size);
    }

    /// A textbook sender is about to resend `seq`.
    pub fn note_fast_retransmit(&mut self, now: Time, seq: Seq, counts: &mut Counts) {
        counts[Counter::FastRetransmits] += 1;
        self.suspected = Some(Suspicion { seq, resent: now, counter: Counter::SpuriousFastRetransmits });
    }

    /// A textbook sender's answer to a timeout. A repeated one leaves the threshold alone (RFC 5681, 3.1).
    pub fn collapse(&mut self, now: Time) {
        // RFC 3522 judges by a segment's first retransmission.
        let seq = self.unacknowledged;
        let earlier = self.suspected.filter(|suspicion| suspicion.seq == seq);
        let resent = earlier.map_or(now, |suspicion| suspicion.resent);
        self.suspected = Some(Suspicion { seq, resent, counter: Counter::SpuriousTimeouts });

        if self.timeouts == 0 {
            self.lower_threshold();
        }
        self.window.size = 1.0;
        self.law.on_timeout();
    }

    /// Grows a textbook sender's window.
    #[inline(always)]
    pub fn grow(&mut self, delivered: u64) {
        Reno::step(&mut self.window, delivered);
    }
}
