//! Recovery as Linux does it: RACK-TLP (RFC 8985), proportional rate reduction (RFC 6937) and undo.

mod adviser;
mod delivered;
mod detector;
mod episode;
mod usage;

pub(super) use adviser::Adviser;
use delivered::Delivered;
use detector::{Detector, TIMER_SLACK};
use episode::Episode;
use usage::Usage;

use super::delivery::{Deliveries, Stamp};
use super::dsack;
use super::ecn::{EcnMode, Signals};
use super::flight::Flight;
use super::law::{AckEvent, Phase};
use super::pacer::Pacer;
use super::scoreboard::Scoreboard;
use crate::network::counters::{Counter, Counts};
use crate::network::packet::{Ack, Ecn};
use crate::units::{Seq, Time};

/// TLP.max_ack_delay: a probe for a lone segment waits this much longer, since its ACK may be delayed (RFC 8985, 7.2).
const LONGEST_ACK_DELAY: Time = Time::from_millis(200);

/// What the sender has already made of an ACK.
#[derive(Debug, Clone, Copy)]
pub(super) struct News {
    pub now: Time,
    /// The segments by which it moves SND.UNA.
    pub acknowledged: u64,
    /// When pacing lets the next segment go.
    pub next_send: Time,
}

/// What an ACK says of the present episode.
struct Evidence {
    /// By how many segments it moves SND.UNA.
    acknowledged: u64,
    /// It moves SND.UNA with a timestamp from before the first retransmission, so a segment was late and not lost.
    shows_delay: bool,
    /// It delivers a segment from before the episode that was never resent.
    shows_original: bool,
}

/// What an ACK does to the episode.
#[derive(Clone, Copy, PartialEq)]
enum Ruling {
    Stands,
    /// Until the next ACK, nothing more is marked as lost or resent.
    InDoubt,
    Undone,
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

pub(super) struct Rack {
    board: Scoreboard<Stamp>,
    detector: Detector,
    deliveries: Deliveries,
    phase: Phase,
    episode: Episode,
    /// retrans_stamp: when the first retransmission went out, of an unbroken run of them. It may span several episodes.
    first_resend: Option<Time>,
    /// All retransmissions so far, less the DSACKs.
    unanswered_resends: u64,
    /// F-RTO has yet to find out whether the last timeout was needless.
    tests_timeout: bool,
    /// Only new data may go until the next ACK.
    holds_resends: bool,
    probe: TailProbe,
    usage: Usage,
    /// The law, not proportional rate reduction, sets the window in recovery.
    law_controls: bool,
    signals: Signals,
    /// Linux's TCP_CA_CWR: the episode answers an ECN mark, and the phase is still open.
    is_reducing: bool,
    adviser: Option<Box<Adviser>>,
}

impl Rack {
    pub fn new(first: Seq, ecn: EcnMode, samples_rate: bool) -> Self {
        Self {
            board: Scoreboard::new(first),
            detector: Detector::new(),
            deliveries: Deliveries::new(samples_rate),
            phase: Phase::Open,
            episode: Episode::default(),
            first_resend: None,
            unanswered_resends: 0,
            tests_timeout: false,
            holds_resends: false,
            probe: TailProbe::Idle,
            usage: Usage::new(first),
            law_controls: false,
            signals: Signals::new(ecn),
            is_reducing: false,
            adviser: None,
        }
    }

    pub fn set_adviser(&mut self, adviser: Adviser) {
        self.adviser = Some(Box::new(adviser));
    }

    pub fn adviser(&mut self) -> Option<&mut Adviser> {
        self.adviser.as_deref_mut()
    }

    /// Whether the law sets the window by itself, as BBR does.
    pub fn law_controls(&self) -> bool {
        self.law_controls
    }

    pub fn on_handshake(&mut self, rtt: Time) {
        self.detector.on_rtt(rtt);
    }

    pub fn on_ack(&mut self, flight: &mut Flight, news: News, ack: Ack, counts: &mut Counts) {
        let News { now, acknowledged, next_send } = news;
        let prior_in_flight = self.board.in_flight();
        let delivered = match self.adviser {
            None => self.take_deliveries(now, &ack, |_, _, _| {}),
            Some(_) => self.take_deliveries_to_adviser(now, &ack),
        };

        let round_trips = delivered.round_trips(now, (acknowledged > 0).then_some(ack.echo));
        if let Some(round_trips) = &round_trips {
            flight.timer.sample(round_trips.longest, flight.unacknowledged, flight.unsent);
            self.detector.on_rtt(round_trips.shortest);
        }
        if acknowledged > 0 {
            flight.timer.restart(now);
        }

        let duplicate = dsack::reported(&ack);
        if let Some(seq) = duplicate {
            self.on_dsack(now, seq);
        }
        self.settle_probe(flight, &ack);

        let has_marks = self.signals.has_news(&ack);
        let marked = if has_marks { self.take_marks(&ack, delivered.count) } else { 0 };
        if self.is_reducing && flight.unacknowledged > self.episode.end {
            // The segment with CWR has arrived too, so any further ECE is for a new mark.
            self.end_reduction(flight);
        }

        let mut ruling = Ruling::Stands;
        if self.phase != Phase::Open || self.first_resend.is_some() || duplicate.is_some() {
            self.holds_resends = false;
            ruling = self.review(flight, news, &ack, delivered.lowest_original, counts);
            self.holds_resends |= ruling == Ruling::InDoubt;
        }
        let lost = if ruling == Ruling::InDoubt { 0 } else { self.find_losses(flight, now, counts) };

        let min_rtt = self.detector.min_rtt();
        let delivery =
            delivered.newest.and_then(|newest| self.deliveries.sample(now, delivered.count, &newest, min_rtt));
        let event = AckEvent {
            now,
            delivered: delivered.count,
            lost,
            marked,
            total_delivered: self.deliveries.total(),
            in_flight: self.board.in_flight(),
            prior_in_flight,
            unacknowledged: flight.unacknowledged.0,
            unsent: flight.unsent.0,
            rtt: round_trips.map(|round_trips| round_trips.shortest),
            delivery,
            phase: self.phase,
            next_send,
            undoes: ruling == Ruling::Undone,
            is_window_full: self.usage.was_full(),
            is_reducing: self.is_reducing,
        };
        self.law_controls = flight.law.control(&mut flight.window, &event);
        if has_marks {
            self.answer_marks(flight);
        }
        self.set_window(flight, &event, acknowledged > 0);

        if acknowledged > 0 || self.phase != Phase::Open {
            self.arm_probe(flight, now);
        }
    }

    /// Enters an ACK on the scoreboard, and tells the detector of each segment that it delivers. `also` gets each one
    /// too, with the time of its latest transmission, and whether it was that one that arrived.
    #[inline(always)]
    fn take_deliveries(&mut self, now: Time, ack: &Ack, mut also: impl FnMut(Seq, Time, bool)) -> Delivered {
        let mut delivered = Delivered::NOTHING;
        self.board.on_ack(ack, |seq, segment| {
            let is_sacked = seq >= ack.next;
            let is_latest = self.detector.on_delivered(now, seq, segment, (!is_sacked).then_some(ack.echo));
            also(seq, segment.note.sent, is_latest);
            delivered.add(seq, segment, is_sacked);
        });
        self.detector.check_order(delivered.lowest_original, delivered.end);
        delivered
    }

    #[inline(never)]
    fn take_deliveries_to_adviser(&mut self, now: Time, ack: &Ack) -> Delivered {
        let mut adviser = self.adviser.take().expect("it is called only with an adviser");
        let delivered =
            self.take_deliveries(now, ack, |seq, sent, is_latest| adviser.on_delivered(seq, sent, is_latest));
        adviser.on_ack(now, ack);
        self.adviser = Some(adviser);
        delivered
    }

    /// `advanced` if the ACK moved SND.UNA. On a path that reorders far, SACKs grow the window too (Linux's
    /// `tcp_may_raise_cwnd`). So they do while losses are repaired without a back-off.
    fn set_window(&mut self, flight: &mut Flight, event: &AckEvent, advanced: bool) {
        if self.law_controls || event.delivered == 0 {
            return;
        }

        if self.phase == Phase::Recovery || self.is_reducing {
            self.episode.reduce(&mut flight.window, event.in_flight, event.delivered, advanced && event.lost == 0);
        } else if self.usage.allows_growth(flight.window)
            && (advanced || self.detector.reorders_far() || self.is_advised_and_open())
        {
            flight.law.grow(&mut flight.window, event);
        }
    }

    fn is_advised_and_open(&self) -> bool {
        self.adviser.is_some() && self.phase == Phase::Open
    }

    fn begin_episode(&mut self, flight: &mut Flight, counter: Counter) {
        let has_resent_tail = matches!(self.probe, TailProbe::Sent { resent: true, .. });
        let resends = self.board.resend_count() + u64::from(has_resent_tail);
        if self.is_reducing {
            self.is_reducing = false;
            self.episode.add_loss(flight, resends, counter);
        } else {
            self.episode = Episode::begin(flight, resends, counter);
            self.signals.on_reduction();
        }
    }

    fn begin_recovery(&mut self, flight: &mut Flight, counts: &mut Counts) {
        counts[Counter::FastRetransmits] += 1;
        self.begin_episode(flight, Counter::SpuriousFastRetransmits);
        self.phase = Phase::Recovery;
        self.probe = TailProbe::Idle;
        self.holds_resends = false;
    }

    /// Marks what RACK finds lost, and begins a recovery for it. Returns how many segments it marked, less those that
    /// an LDA blames on the radio.
    #[inline(always)]
    fn find_losses(&mut self, flight: &mut Flight, now: Time, counts: &mut Counts) -> u64 {
        let resends_before = self.board.resend_count();
        let mut lost = 0;
        if self.detector.has_suspect(&self.board) {
            lost = self.mark_losses(flight, now, counts);
        }

        let needs_recovery = match self.phase {
            // A loss beyond the last episode's end costs the window again, even if that episode has resent it.
            Phase::Open => {
                self.board.unrepaired_count() > 0
                    && self.adviser.as_ref().is_none_or(|adviser| adviser.blames_congestion_from(flight.unacknowledged))
            }
            // Slow start after a timeout goes on until it loses a retransmission.
            Phase::Timeout => self.board.resend_count() < resends_before && lost > 0,
            Phase::Recovery => false,
        };
        if needs_recovery {
            self.begin_recovery(flight, counts);
        }
        lost
    }

    /// The same without the recovery, once there is a suspect.
    fn mark_losses(&mut self, flight: &mut Flight, now: Time, counts: &mut Counts) -> u64 {
        let smoothed = flight.timer.smoothed_rtt();
        let patience = self.detector.patience(self.phase != Phase::Open, self.board.sacked_count(), smoothed);
        let mut lost = 0;
        self.detector.mark_losses(now, &mut self.board, patience, |seq, stamp| {
            if self.adviser.as_mut().is_some_and(|adviser| adviser.excuses(seq)) {
                counts[Counter::ExcusedLosses] += 1;
            } else {
                flight.law.on_lost(&flight.window, &self.deliveries.lose(now, seq, stamp));
                lost += 1;
            }
        });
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
        self.schedule_probe(flight, now);
    }

    /// The same where a probe is known to be needed. Returns when it is due, which is no later than the timeout.
    #[inline(always)]
    pub fn schedule_probe(&mut self, flight: &Flight, now: Time) -> Time {
        let slack = if flight.outstanding() == 1 { LONGEST_ACK_DELAY } else { TIMER_SLACK };
        let wait = flight.timer.smoothed_rtt() * 2 + slack;
        let due = (now + wait).min(flight.timer.deadline());
        self.probe = TailProbe::Armed(due);
        due
    }

    /// Ends a probe that has been answered. One that repaired a loss still costs the window (RFC 8985, 7.4).
    fn settle_probe(&mut self, flight: &mut Flight, ack: &Ack) {
        let TailProbe::Sent { end, resent } = self.probe else { return };
        if ack.next >= end && (!resent || dsack::reported(ack).is_some_and(|seq| seq + 1 == end)) {
            self.probe = TailProbe::Idle;
        } else if ack.next > end {
            self.probe = TailProbe::Idle;
            if self.adviser.as_ref().is_some_and(|adviser| adviser.excuses_tail()) {
                return;
            }
            flight.window.threshold = flight.law.threshold_after_loss(flight.window.size);
            flight.window.size = flight.window.size.min(flight.window.threshold);
            self.signals.on_reduction();
            self.is_reducing = false;
            flight.law.on_reduction_end(&mut flight.window);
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
            let was_recovering = self.phase == Phase::Recovery;
            if self.find_losses(flight, now, counts) > 0 {
                self.holds_resends = false;
            }
            if !was_recovering && self.phase == Phase::Recovery && !self.law_controls {
                self.episode.reduce(&mut flight.window, self.board.in_flight(), 1, false);
            }
        }
        if matches!(self.probe, TailProbe::Armed(time) if time <= now) {
            self.probe = TailProbe::Due;
            flight.timer.restart(now);
        }
    }

    pub fn on_timeout(&mut self, flight: &mut Flight, now: Time) {
        self.detector.mark_overdue(now, flight.unacknowledged, &mut self.board, |seq, stamp| {
            flight.law.on_lost(&flight.window, &self.deliveries.lose(now, seq, stamp));
        });

        // F-RTO, step 1. Within a recovery, an original's ACK would say nothing of the timeout.
        self.tests_timeout = self.phase == Phase::Open || flight.timeouts > 0;
        self.holds_resends = false;

        // A repeated timeout, or one within a fast recovery, does not lower the threshold again.
        if self.phase == Phase::Open || (self.phase == Phase::Timeout && flight.timeouts == 0) {
            self.begin_episode(flight, Counter::SpuriousTimeouts);
        }
        flight.window.size = self.board.in_flight() as f64 + 1.0;
        flight.law.on_timeout();
        self.phase = Phase::Timeout;
        self.probe = TailProbe::Idle;
        self.episode.extend(flight.unsent);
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
        if self.holds_resends {
            return flight.new_segment();
        }
        let seq = self.board.first_lost().or(flight.new_segment());
        if seq.is_none() && flight.unsent >= flight.available {
            self.deliveries.note_lack_of_data(self.board.in_flight());
        }
        seq
    }

    /// Called once `flight` has taken note of the segment. Returns its ECN bits.
    #[inline(always)]
    pub fn on_send(&mut self, flight: &mut Flight, now: Time, seq: Seq, resent: bool) -> Ecn {
        let stamp = self.deliveries.stamp(now, self.board.in_flight(), !resent && flight.outstanding() == 1);
        if resent {
            self.detector.on_resend(now, seq, &self.board);
        }
        self.board.on_send(seq, stamp);
        self.episode.on_send(1);
        if let Some(adviser) = &mut self.adviser {
            adviser.on_send(now, seq);
        }
        self.unanswered_resends += u64::from(resent);
        self.usage.on_send(flight, !flight.has_room(self.board.in_flight() as i64));

        if self.probe == TailProbe::Due {
            self.probe = TailProbe::Sent { end: flight.unsent, resent };
        } else if resent {
            self.first_resend.get_or_insert(now);
            self.episode.on_resend();
            if seq == flight.unacknowledged {
                flight.timer.restart(now);
            }
        } else {
            self.arm_probe(flight, now);
        }
        self.signals.on_send(resent)
    }
}

/// Header prediction. With nothing to repair or to find out, most of the rules above have nothing to do.
impl Rack {
    /// Whether all that is outstanding is in flight for the first time, and nothing else is pending.
    #[inline(always)]
    pub fn is_quiet(&self) -> bool {
        self.phase == Phase::Open
            && self.board.is_clean()
            && self.detector.is_in_order()
            && self.detector.deadline() == Time::NEVER
            && matches!(self.probe, TailProbe::Armed(_))
            && self.first_resend.is_none()
            && !self.holds_resends
            && !self.is_reducing
            && !self.signals.owes_notice()
            && self.adviser.is_none()
    }

    /// Whether an ACK reports no SACK, no duplicate and no mark.
    #[inline(always)]
    pub fn predicts(&self, ack: &Ack) -> bool {
        !ack.has_blocks() && !ack.reports_duplicate && !self.signals.has_news(ack)
    }

    /// Does what [`Self::on_ack`] would for such an ACK of new data, while it is quiet and more is outstanding.
    #[inline(always)]
    pub fn on_predicted(&mut self, flight: &mut Flight, news: News) {
        let News { now, acknowledged, next_send } = news;
        let segments = self.board.take_acknowledged(acknowledged);
        let (Some(oldest), Some(newest)) = (segments.first(), segments.last()) else { return };

        flight.timer.sample(now - oldest.note.sent, flight.unacknowledged, flight.unsent);
        flight.timer.start(now);
        self.detector.on_delivered_in_order(now, flight.unacknowledged, newest.note.sent);

        let delivery = self.deliveries.sample(now, acknowledged, &newest.note, self.detector.min_rtt());
        let event = AckEvent {
            now,
            delivered: acknowledged,
            total_delivered: self.deliveries.total(),
            in_flight: flight.outstanding(),
            prior_in_flight: flight.outstanding() + acknowledged,
            unacknowledged: flight.unacknowledged.0,
            unsent: flight.unsent.0,
            rtt: Some(now - newest.note.sent),
            delivery,
            next_send,
            is_window_full: self.usage.was_full(),
            ..AckEvent::default()
        };
        self.law_controls = flight.law.control(&mut flight.window, &event);
        if !self.law_controls && self.usage.allows_growth(flight.window) {
            flight.law.grow(&mut flight.window, &event);
        }
    }

    /// Does what [`Self::wanted`] and [`Self::on_send`] would while it is quiet, for all that may go now. Returns the
    /// ECN bits of those segments.
    #[inline(always)]
    pub fn send_fresh(&mut self, flight: &mut Flight, now: Time, pacer: &mut Pacer) -> Ecn {
        let full_at = flight.unacknowledged + u64::from(flight.congestion_window() as u32);
        let allowed = full_at.min(flight.available).min(flight.window_end).max(flight.unsent);
        let count = pacer.admit(now, allowed - flight.unsent, &flight.law);

        let first = self.deliveries.stamp(now, flight.outstanding(), false);
        for place in 0..count as u32 {
            self.board.on_fresh(first.followed_by(place));
        }
        flight.unsent = flight.unsent + count;

        let is_full = flight.unsent >= full_at;
        if count > 0 {
            self.episode.on_send(count);
            self.usage.on_send(flight, is_full);
        }
        if !is_full && flight.unsent >= flight.available {
            self.deliveries.note_lack_of_data(flight.outstanding());
        }
        self.signals.on_send(false)
    }
}

/// ECN. A mark costs the window as a loss does, at most once a round trip, and nothing is resent (RFC 3168, 6.1.2).
impl Rack {
    #[cold]
    fn take_marks(&mut self, ack: &Ack, delivered: u64) -> u64 {
        self.episode.keep_reduction();
        self.signals.take_marks(ack, delivered)
    }

    /// Linux's `tcp_enter_cwr`. A law that sets the window by itself has seen the marks, and makes of them what it will.
    #[cold]
    fn answer_marks(&mut self, flight: &mut Flight) {
        if self.phase != Phase::Open || self.is_reducing {
            return;
        }
        self.signals.on_reduction();
        if !self.law_controls {
            self.episode = Episode::begin_for_mark(flight);
            self.is_reducing = true;
            self.probe = TailProbe::Idle;
        }
    }

    /// Linux's `tcp_end_cwnd_reduction`, after a mark or a fast recovery.
    fn end_reduction(&mut self, flight: &mut Flight) {
        self.is_reducing = false;
        if !self.law_controls {
            flight.window.size = flight.window.threshold;
        }
        flight.law.on_reduction_end(&mut flight.window);
    }
}

/// How a recovery ends, and when it is undone: by a timestamp (RFC 3522), by DSACKs (RFC 3708) or by F-RTO (RFC 5682).
/// The rules are those of Linux's `tcp_fastretrans_alert`.
impl Rack {
    /// Takes a DSACK of `seq`. One for a tail loss probe says nothing of the reordering window.
    #[cold]
    fn on_dsack(&mut self, now: Time, seq: Seq) {
        // The network may duplicate segments too, as Snoop does.
        if self.unanswered_resends == 0 {
            return;
        }
        self.unanswered_resends -= 1;
        self.episode.on_dsack(seq);

        if self.probe != (TailProbe::Sent { end: seq + 1, resent: true }) {
            self.detector.widen(now);
        }
        if self.board.is_resent_and_sacked(seq) {
            self.detector.on_late_segment(seq);
        }
    }

    /// Ends the episode or undoes it, if the ACK calls for that. `lowest_original` is the lowest segment that it
    /// delivers and that was never resent.
    fn review(
        &mut self,
        flight: &mut Flight,
        news: News,
        ack: &Ack,
        lowest_original: Seq,
        counts: &mut Counts,
    ) -> Ruling {
        let evidence = Evidence {
            acknowledged: news.acknowledged,
            shows_delay: news.acknowledged > 0 && self.first_resend.is_none_or(|resent| ack.echo < resent),
            shows_original: lowest_original < self.episode.end,
        };
        let ruling = match self.phase {
            Phase::Open if self.episode.resent_only_duplicates() => self.undo_as_needless(flight, counts),
            Phase::Open => Ruling::Stands,
            Phase::Recovery => self.review_recovery(flight, &evidence, counts),
            Phase::Timeout => self.review_timeout(flight, &evidence, counts),
        };

        // While a retransmission is outstanding, its ACK must not pass for that of a late original.
        if self.phase == Phase::Open && !self.board.has_resends() {
            self.first_resend = None;
        }
        ruling
    }

    fn review_recovery(&mut self, flight: &mut Flight, evidence: &Evidence, counts: &mut Counts) -> Ruling {
        let is_complete = flight.unacknowledged >= self.episode.end;
        if evidence.shows_delay && !is_complete {
            self.detector.on_late_segment(Seq(flight.unacknowledged.0 - evidence.acknowledged));
            if self.board.resend_count() > 0 {
                return Ruling::InDoubt;
            }
            self.clear_losses();
        }
        if evidence.shows_delay || self.episode.resent_only_duplicates() {
            return self.undo_as_needless(flight, counts);
        }

        if is_complete {
            self.end_reduction(flight);
            self.end_episode();
        }
        Ruling::Stands
    }

    fn review_timeout(&mut self, flight: &mut Flight, evidence: &Evidence, counts: &mut Counts) -> Ruling {
        let advanced = evidence.acknowledged > 0;
        if evidence.shows_delay || (advanced && self.episode.resent_only_duplicates()) {
            self.clear_losses();
            return self.undo_as_needless(flight, counts);
        }

        // F-RTO, step 3b: the flight has not been lost as a whole. What has been, a fast recovery repairs.
        if self.tests_timeout && evidence.shows_original {
            self.clear_losses();
            return self.undo(flight);
        }
        if flight.unacknowledged >= self.episode.end {
            self.end_episode();
            return Ruling::Stands;
        }

        let has_sent_new_data = flight.unsent > self.episode.end;
        if self.tests_timeout && has_sent_new_data {
            // Step 3a: new data has overtaken the rest of the flight, so that is lost.
            self.tests_timeout = advanced && self.board.sacked_count() == 0;
        } else if self.tests_timeout && advanced {
            // Step 2b: new data goes first, if there is any. Its ACK will tell.
            self.tests_timeout = flight.new_segment().is_some();
            self.holds_resends = self.tests_timeout;
        }
        Ruling::Stands
    }

    fn end_episode(&mut self) {
        self.phase = Phase::Open;
        self.detector.on_recovery_end();
    }

    fn clear_losses(&mut self) {
        self.detector.clear_losses(&mut self.board);
        if let Some(adviser) = &mut self.adviser {
            adviser.clear_blame();
        }
    }

    /// Undoes an episode whose segments have turned out to have arrived, and counts it.
    fn undo_as_needless(&mut self, flight: &mut Flight, counts: &mut Counts) -> Ruling {
        if let Some(undo) = &self.episode.undo {
            counts[undo.counter] += 1;
        }
        self.undo(flight)
    }

    fn undo(&mut self, flight: &mut Flight) -> Ruling {
        if let Some(undo) = self.episode.undo.take() {
            flight.window.size = flight.window.size.max(undo.window.size);
            flight.window.threshold = flight.window.threshold.max(undo.window.threshold);
        }
        self.phase = Phase::Open;
        Ruling::Undone
    }
}
