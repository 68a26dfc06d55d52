//! Recovery as Linux does it: RACK-TLP (RFC 8985), proportional rate reduction (RFC 6937) and undo.

mod detector;

use detector::Detector;

use super::delivery::{Deliveries, Stamp};
use super::flight::Flight;
use super::law::{AckEvent, Phase, Window};
use super::scoreboard::Scoreboard;
use crate::network::counters::Counts;
use crate::network::packet::Ack;
use crate::units::{Seq, Time};

/// WCDelAckT: a probe for a lone segment waits this much longer, since its ACK may be delayed (RFC 8985, 7.2).
const LONGEST_ACK_DELAY: Time = Time::from_millis(200);
/// Linux's TCP_TIMEOUT_MIN, by which any other probe waits longer.
const PROBE_SLACK: Time = Time::from_millis(2);

/// What the sender has already made of an ACK.
#[derive(Debug, Clone, Copy)]
pub(super) struct News {
    pub now: Time,
    /// The segments by which it moves SND.UNA.
    pub acknowledged: u64,
    /// Its timestamp is older than the retransmission that it covers.
    pub needless: bool,
    /// When pacing lets the next segment go.
    pub next_send: Time,
}

/// The segments that an ACK is the first to cover.
#[derive(Default)]
struct Delivered {
    count: u64,
    /// Of the one that was sent last.
    newest: Option<Stamp>,
    /// Of the first one that was never resent.
    first_rtt: Option<Time>,
    /// Of the last such one.
    last_rtt: Option<Time>,
}

/// How much of the window was used in the present round. Only a used window grows (Linux's `tcp_is_cwnd_limited`).
#[derive(Debug)]
struct Usage {
    was_full: bool,
    most_outstanding: u64,
    /// The round ends when this is acknowledged.
    round_end: Seq,
}

impl Usage {
    /// In slow start a window may grow to twice what is used.
    fn allows_growth(&self, window: Window) -> bool {
        self.was_full || (window.size < window.threshold && window.size < 2.0 * self.most_outstanding as f64)
    }

    #[inline(always)]
    fn on_send(&mut self, flight: &Flight, is_full: bool) {
        let is_record = is_full || (!self.was_full && flight.outstanding() > self.most_outstanding);
        if flight.unacknowledged >= self.round_end || is_record {
            *self = Self { was_full: is_full, most_outstanding: flight.outstanding(), round_end: flight.unsent };
        }
    }
}

/// One reduction of the window.
#[derive(Debug, Default)]
struct Episode {
    /// It ends when everything below this is acknowledged.
    end: Seq,
    /// The window to go back to, while the episode may yet prove needless.
    before: Option<Window>,
    /// RecoverFS.
    start_size: f64,
    /// prr_delivered.
    delivered: u64,
    /// prr_out.
    sent: u64,
    /// Retransmissions that the receiver has not reported as duplicates.
    useful_resends: u64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum TailProbe {
    Idle,
    /// Its timer expires then.
    Armed(Time),
    /// It is the next segment to go, whatever the window.
    Due,
    /// `resent` if it repeated a segment, and so may have repaired a loss.
    Sent {
        end: Seq,
        resent: bool,
    },
}

#[derive(Debug)]
pub(super) struct Rack {
    board: Scoreboard<Stamp>,
    detector: Detector,
    deliveries: Deliveries,
    phase: Phase,
    episode: Episode,
    probe: TailProbe,
    usage: Usage,
    /// The law, not proportional rate reduction, sets the window in recovery.
    law_controls: bool,
}

impl Rack {
    pub fn new(first: Seq) -> Self {
        Self {
            board: Scoreboard::new(first),
            detector: Detector::new(),
            deliveries: Deliveries::default(),
            phase: Phase::Open,
            episode: Episode::default(),
            probe: TailProbe::Idle,
            usage: Usage { was_full: false, most_outstanding: 0, round_end: first },
            law_controls: false,
        }
    }

    /// Whether the law sets the window by itself, as BBR does.
    pub fn law_controls(&self) -> bool {
        self.law_controls
    }

    pub fn on_handshake(&mut self, rtt: Time) {
        self.detector.on_rtt(rtt);
    }

    pub fn on_ack(&mut self, flight: &mut Flight, news: News, ack: Ack, counts: &mut Counts) {
        let News { now, acknowledged, needless, next_send } = news;
        let prior_in_flight = self.board.in_flight();
        let delivered = self.take_deliveries(now, &ack);

        // Where only retransmissions were delivered, the timestamp gives the RTT.
        let echoed = (acknowledged > 0).then_some(now - ack.echo);
        let rtt = delivered.last_rtt.or(echoed);
        if let Some(sample) = delivered.first_rtt.or(echoed) {
            flight.timer.sample(sample, flight.unacknowledged, flight.unsent);
        }
        if let Some(rtt) = rtt {
            self.detector.on_rtt(rtt);
        }
        if acknowledged > 0 {
            flight.timer.restart(now);
        }

        self.settle_probe(flight, &ack);
        self.settle_episode(flight, now, needless, ack.reports_duplicate);
        let lost = self.find_losses(flight, now, counts);

        let min_rtt = self.detector.min_rtt();
        let delivery = delivered.newest.map(|newest| self.deliveries.sample(now, delivered.count, &newest, min_rtt));
        let event = AckEvent {
            now,
            delivered: delivered.count,
            lost,
            total_delivered: self.deliveries.total(),
            in_flight: self.board.in_flight(),
            prior_in_flight,
            unacknowledged: flight.unacknowledged.0,
            unsent: flight.unsent.0,
            rtt,
            delivery,
            phase: self.phase,
            next_send,
        };
        self.set_window(flight, &event, acknowledged > 0);

        if acknowledged > 0 || self.phase != Phase::Open {
            self.arm_probe(flight, now);
        }
    }

    /// Enters an ACK on the scoreboard, and tells the detector of each segment that it delivers.
    #[inline(always)]
    fn take_deliveries(&mut self, now: Time, ack: &Ack) -> Delivered {
        let mut delivered = Delivered::default();
        self.board.on_ack(ack, |seq, segment| {
            self.detector.on_delivered(now, seq, segment);
            delivered.count += 1;
            if delivered.newest.is_none_or(|newest| newest.sent <= segment.note.sent) {
                delivered.newest = Some(segment.note);
            }
            if !segment.resent {
                delivered.last_rtt = Some(now - segment.note.sent);
                delivered.first_rtt = delivered.first_rtt.or(delivered.last_rtt);
            }
        });
        delivered
    }

    /// `advanced` if the ACK moved SND.UNA. On a path that reorders, SACKs grow the window too.
    fn set_window(&mut self, flight: &mut Flight, event: &AckEvent, advanced: bool) {
        self.law_controls = flight.law.control(&mut flight.window, event);
        if self.law_controls || event.delivered == 0 {
            return;
        }

        if self.phase == Phase::Recovery {
            self.reduce(flight, event.delivered, advanced && event.lost == 0);
        } else if self.usage.allows_growth(flight.window) && (advanced || self.detector.reordering_seen()) {
            flight.law.grow(&mut flight.window, event);
        }
    }

    /// Proportional rate reduction. Below the threshold it slow-starts only on an ACK that shows `progress`.
    fn reduce(&mut self, flight: &mut Flight, delivered: u64, progress: bool) {
        self.episode.delivered += delivered;
        let total = self.episode.delivered as f64;
        let sent = self.episode.sent as f64;
        let pipe = self.board.in_flight() as f64;
        let threshold = flight.window.threshold;

        // sndcnt. The first retransmission is always allowed.
        let allowed = if pipe > threshold {
            (threshold * total / self.episode.start_size).ceil() - sent
        } else {
            (threshold - pipe).min((total - sent).max(delivered as f64) + f64::from(progress))
        };
        flight.window.size = pipe + allowed.max(f64::from(self.episode.sent == 0));
    }

    fn begin_episode(&mut self, flight: &mut Flight) {
        let before = flight.window;
        self.episode =
            Episode { end: flight.unsent, before: Some(before), start_size: before.size, ..Episode::default() };
        flight.window.threshold = flight.law.threshold_after_loss(before.size);
    }

    /// Undoes an episode that a timestamp (RFC 3522) or duplicate reports (RFC 3708) show to be needless, or ends it.
    fn settle_episode(&mut self, flight: &mut Flight, now: Time, mut needless: bool, duplicate_reported: bool) {
        if duplicate_reported {
            self.detector.on_duplicate_report(now);
            needless |= self.episode.useful_resends == 1;
            self.episode.useful_resends = self.episode.useful_resends.saturating_sub(1);
        }

        if needless && let Some(before) = self.episode.before.take() {
            flight.window.size = flight.window.size.max(before.size);
            flight.window.threshold = flight.window.threshold.max(before.threshold);
            self.board.clear_losses(|seq, stamp| self.detector.restore(stamp.sent, seq));
            self.phase = Phase::Open;
        } else if self.phase != Phase::Open && flight.unacknowledged >= self.episode.end {
            if self.phase == Phase::Recovery && !self.law_controls {
                flight.window.size = flight.window.threshold;
            }
            self.phase = Phase::Open;
            self.detector.on_recovery_end();
        }
    }

    fn patience(&self, flight: &Flight) -> Time {
        let smoothed = flight.timer.smoothed_rtt();
        self.detector.patience(self.phase != Phase::Open, self.board.sacked_count(), smoothed)
    }

    /// Marks what RACK finds lost, and begins a recovery for it. Returns how many segments it marked.
    #[inline(always)]
    fn find_losses(&mut self, flight: &mut Flight, now: Time, counts: &mut Counts) -> u64 {
        let lost = if self.detector.has_suspect(&self.board) {
            let patience = self.patience(flight);
            self.detector.mark_losses(now, &mut self.board, patience, false)
        } else {
            0
        };

        if self.phase == Phase::Open && self.board.lost_count() > 0 {
            flight.note_fast_retransmit(now, counts);
            self.begin_episode(flight);
            self.phase = Phase::Recovery;
            self.probe = TailProbe::Idle;
        }
        lost
    }

    /// Schedules a tail loss probe, or cancels it (RFC 8985, 7.2).
    #[inline(always)]
    fn arm_probe(&mut self, flight: &Flight, now: Time) {
        if !matches!(self.probe, TailProbe::Idle | TailProbe::Armed(_)) {
            return;
        }
        if self.phase != Phase::Open || self.board.sacked_count() > 0 || flight.outstanding() == 0 {
            self.probe = TailProbe::Idle;
            return;
        }

        let slack = if flight.outstanding() == 1 { LONGEST_ACK_DELAY } else { PROBE_SLACK };
        let wait = flight.timer.smoothed_rtt() * 2 + slack;
        self.probe = TailProbe::Armed((now + wait).min(flight.timer.deadline()));
    }

    /// Ends a probe that has been answered. One that repaired a loss still costs the window (RFC 8985, 7.4).
    fn settle_probe(&mut self, flight: &mut Flight, ack: &Ack) {
        let TailProbe::Sent { end, resent } = self.probe else { return };
        if ack.next >= end && (!resent || ack.reports_duplicate) {
            self.probe = TailProbe::Idle;
        } else if ack.next > end {
            self.probe = TailProbe::Idle;
            flight.window.threshold = flight.law.threshold_after_loss(flight.window.size);
            flight.window.size = flight.window.size.min(flight.window.threshold);
        }
    }

    pub fn deadline(&self) -> Time {
        if let TailProbe::Armed(time) = self.probe {
            time.min(self.detector.deadline())
        } else {
            self.detector.deadline()
        }
    }

    pub fn on_deadline(&mut self, flight: &mut Flight, now: Time, counts: &mut Counts) {
        if self.detector.deadline() <= now {
            let was_open = self.phase == Phase::Open;
            self.find_losses(flight, now, counts);
            if was_open && self.phase == Phase::Recovery && !self.law_controls {
                self.reduce(flight, 1, false);
            }
        }
        if matches!(self.probe, TailProbe::Armed(time) if time <= now) {
            self.probe = TailProbe::Due;
            flight.timer.restart(now);
        }
    }

    pub fn on_timeout(&mut self, flight: &mut Flight, now: Time) {
        let patience = self.patience(flight);
        self.board.mark_lost(flight.unacknowledged);
        self.detector.mark_losses(now, &mut self.board, patience, true);

        // A repeated timeout, or one within a fast recovery, does not lower the threshold again.
        if self.phase == Phase::Open || (self.phase == Phase::Timeout && flight.timeouts == 0) {
            self.begin_episode(flight);
        }
        flight.window.size = self.board.in_flight() as f64 + 1.0;
        flight.law.on_timeout();
        self.phase = Phase::Timeout;
        self.probe = TailProbe::Idle;
        self.episode.end = flight.unsent;
    }

    /// The segment that the window allows next, whether or not pacing does.
    #[inline(always)]
    pub fn wanted(&mut self, flight: &Flight) -> Option<Seq> {
        if self.probe == TailProbe::Due && flight.outstanding() > 0 {
            return flight.new_segment().or(Some(Seq(flight.unsent.0 - 1)));
        }
        if !flight.has_room(self.board.in_flight() as i64) {
            return None;
        }
        let seq = self.board.first_lost().or(flight.new_segment());
        if seq.is_none() && flight.unsent >= flight.available {
            self.deliveries.note_lack_of_data(self.board.in_flight());
        }
        seq
    }

    /// Called once `flight` has taken note of the segment.
    #[inline(always)]
    pub fn on_send(&mut self, flight: &mut Flight, now: Time, seq: Seq, resent: bool) {
        self.board.on_send(seq, self.deliveries.stamp(now, !resent && flight.outstanding() == 1));
        self.detector.on_send(now, seq);
        self.episode.sent += 1;
        self.usage.on_send(flight, !flight.has_room(self.board.in_flight() as i64));

        if self.probe == TailProbe::Due {
            self.probe = TailProbe::Sent { end: flight.unsent, resent };
        } else if resent {
            self.episode.useful_resends += 1;
            if seq == flight.unacknowledged {
                flight.timer.restart(now);
            }
        } else {
            self.arm_probe(flight, now);
        }
    }
}
