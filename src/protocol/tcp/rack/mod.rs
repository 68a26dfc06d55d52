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

/// One reduction of the window.
#[derive(Debug, Default)]
struct Episode {
    /// It ends when everything below this is acknowledged.
    end: Seq,
    /// The window to go back to, while the episode may yet prove needless.
    before: Option<Window>,
    /// RecoverFS.
    start_size: f64,
    /// prr_delivered and prr_out.
    delivered: u64,
    sent: u64,
    /// Retransmissions that the receiver has not reported as duplicates.
    useful_resends: u64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum TailProbe {
    Idle,
    Armed(Time),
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
    /// The window grows only if it was used: whether it was full, and the most in flight, in the round up to `.2`.
    usage: (bool, u64, Seq),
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
            usage: (false, 0, first),
            law_controls: false,
        }
    }

    /// Whether the law sets the window by itself, as BBR does.
    pub fn law_controls(&self) -> bool {
        self.law_controls
    }

    pub fn on_handshake(&mut self, rtt: Time) {
        self.detector.min_rtt = rtt;
    }

    pub fn on_ack(&mut self, flight: &mut Flight, news: News, ack: Ack, counts: &mut Counts) {
        let News { now, acknowledged, needless, next_send } = news;
        let prior_in_flight = self.board.in_flight();
        let (mut delivered, mut newest, mut oldest_rtt, mut rtt) = (0, None::<Stamp>, None, None);
        self.board.on_ack(&ack, |seq, segment| {
            delivered += 1;
            self.detector.on_delivered(now, seq, segment);
            newest = newest.filter(|newest| newest.sent > segment.note.sent).or(Some(segment.note));
            if !segment.resent {
                rtt = Some(now - segment.note.sent);
                oldest_rtt = oldest_rtt.or(rtt);
            }
        });
        let echoed = (acknowledged > 0).then_some(now - ack.echo);
        let rtt = rtt.or(echoed);
        if let Some(sample) = oldest_rtt.or(echoed) {
            flight.timer.sample(sample, flight.unacknowledged, flight.unsent);
        }
        self.detector.min_rtt = self.detector.min_rtt.min(rtt.unwrap_or(Time::NEVER));
        if acknowledged > 0 {
            flight.timer.restart(now);
        }
        self.settle_probe(flight, &ack);
        self.settle_episode(flight, now, needless, ack.reports_duplicate);
        let lost = self.find_losses(flight, now, counts);
        let delivery = newest.map(|newest| self.deliveries.sample(now, delivered, &newest, self.detector.min_rtt));
        let event = AckEvent {
            now,
            delivered,
            lost,
            total_delivered: self.deliveries.total,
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

    fn set_window(&mut self, flight: &mut Flight, event: &AckEvent, advanced: bool) {
        self.law_controls = flight.law.control(&mut flight.window, event);
        let Window { size, threshold } = flight.window;
        let used = self.usage.0 || (size < threshold && size < 2.0 * self.usage.1 as f64);
        if self.law_controls || event.delivered == 0 {
        } else if self.phase == Phase::Recovery {
            self.reduce(flight, event.delivered, advanced && event.lost == 0);
        } else if used && (advanced || self.detector.reordering_seen) {
            flight.law.grow(&mut flight.window, event);
        }
    }

    /// Proportional rate reduction. Below the threshold it slow-starts only on an ACK that shows `progress`.
    fn reduce(&mut self, flight: &mut Flight, delivered: u64, progress: bool) {
        let (episode, pipe, threshold) = (&mut self.episode, self.board.in_flight() as f64, flight.window.threshold);
        episode.delivered += delivered;
        let (total, sent) = (episode.delivered as f64, episode.sent as f64);
        let allowed = if pipe > threshold {
            (threshold * total / episode.start_size).ceil() - sent
        } else {
            (threshold - pipe).min((total - sent).max(delivered as f64) + f64::from(progress))
        };
        flight.window.size = pipe + allowed.max(f64::from(episode.sent == 0));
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
        let smoothed = flight.timer.smoothed;
        self.detector.patience(self.phase != Phase::Open, self.board.sacked_count, smoothed)
    }

    #[inline(always)]
    fn find_losses(&mut self, flight: &mut Flight, now: Time, counts: &mut Counts) -> u64 {
        let lost = if self.detector.has_suspect(&self.board) {
            let patience = self.patience(flight);
            self.detector.mark_losses(now, &mut self.board, patience, false)
        } else {
            0
        };
        if self.phase == Phase::Open && self.board.lost_count > 0 {
            flight.note_fast_retransmit(now, counts);
            self.begin_episode(flight);
            (self.phase, self.probe) = (Phase::Recovery, TailProbe::Idle);
        }
        lost
    }

    /// Section 7.2.
    #[inline(always)]
    fn arm_probe(&mut self, flight: &Flight, now: Time) {
        if matches!(self.probe, TailProbe::Idle | TailProbe::Armed(_)) {
            let wanted = self.phase == Phase::Open && self.board.sacked_count == 0 && flight.outstanding() > 0;
            let slack = Time::from_millis(if flight.outstanding() == 1 { 200 } else { 2 });
            let wait = flight.timer.smoothed * 2 + slack;
            self.probe =
                if wanted { TailProbe::Armed((now + wait).min(flight.timer.deadline)) } else { TailProbe::Idle };
        }
    }

    /// Section 7.4: a probe that repaired a loss still costs the window.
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
        if let TailProbe::Armed(time) = self.probe { time.min(self.detector.deadline) } else { self.detector.deadline }
    }

    pub fn on_deadline(&mut self, flight: &mut Flight, now: Time, counts: &mut Counts) {
        if self.detector.deadline <= now {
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
        if self.phase == Phase::Open || (self.phase == Phase::Timeout && flight.timeouts == 0) {
            self.begin_episode(flight);
        }
        flight.window.size = self.board.in_flight() as f64 + 1.0;
        flight.law.on_timeout();
        (self.phase, self.probe, self.episode.end) = (Phase::Timeout, TailProbe::Idle, flight.unsent);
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
        let full = !flight.has_room(self.board.in_flight() as i64);
        if flight.unacknowledged >= self.usage.2 || full || (!self.usage.0 && flight.outstanding() > self.usage.1) {
            self.usage = (full, flight.outstanding(), flight.unsent);
        }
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

/// What the sender has already made of an ACK.
#[derive(Debug, Clone, Copy)]
pub(super) struct News {
    pub now: Time,
    pub acknowledged: u64,
    /// Its timestamp is older than the retransmission that it covers.
    pub needless: bool,
    pub next_send: Time,
}
