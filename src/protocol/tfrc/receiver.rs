//! The TFRC receiver (RFC 5348, section 6). A loss that its LDA calls wireless counts as a received packet.

use std::collections::{BTreeMap, VecDeque};

use super::history::History;
use super::keys::TfrcKeys;
use crate::network::packet::{Cause, Data, LossReport};
use crate::protocol::lda::{LdaRule, Observer, Score};
use crate::support::error::Result;
use crate::support::settings::Settings;
use crate::units::{Seq, Time};

/// Excused losses count as received, but X_recv stays within so many times the best rate that really came. A flow whose
/// LDA excuses its congestion losses would otherwise double its rate without end.
const MOST_RATE_OVER_REAL: f64 = 32.0;

/// What tells the receiver why a packet was lost.
enum Advice {
    /// Every loss is congestion.
    Unaware,
    /// Every loss gets its true cause.
    Omniscient,
    Lda(Observer),
}

/// How a receiver judges its losses: why each happened, when it counts, and how long it is remembered.
pub(crate) struct Judge {
    advice: Advice,
    keys: TfrcKeys,
}

impl Judge {
    pub fn new(rule: Option<&LdaRule>, settings: &Settings) -> Result<Self> {
        let advice = match rule {
            None => Advice::Unaware,
            Some(LdaRule::Omniscient) => Advice::Omniscient,
            Some(LdaRule::Lda(make)) => Advice::Lda(Observer::new(make(settings)?)),
        };
        Ok(Self { advice, keys: TfrcKeys::read(settings)? })
    }
}

/// A packet that has not come, and does not count as lost yet.
#[derive(Debug)]
struct Missing {
    seq: Seq,
    /// When it would have arrived.
    time: Time,
    verdict: Cause,
    /// It is lost once so many packets have arrived in all.
    lost_at_count: u64,
}

pub(crate) struct Receiver {
    judge: Judge,
    /// The true causes of lost packets that are not yet judged. Only the score and the omniscient judge read them.
    truth: BTreeMap<Seq, Cause>,
    score: Score,
    history: History,
    /// In the order of their numbers.
    missing: VecDeque<Missing>,
    /// One past the highest packet.
    next: Seq,
    /// How many packets have arrived.
    arrivals: u64,
    /// When the highest packet was sent.
    highest_sent: Time,
    /// When it arrived.
    highest_arrived: Time,
    /// R_m: the sender's RTT, as that packet gave it.
    rtt: Time,
    /// The arrival times within about the last RTT, for X_recv.
    recent: VecDeque<Time>,
    /// In packets a second, without the excused losses.
    best_real_rate: f64,
    last_report: Option<Time>,
    /// The count of arrivals at the last report.
    reported_arrivals: u64,
    /// The feedback timer. While it does not run, the next packet is answered at once.
    deadline: Time,
}

impl Receiver {
    pub fn new(judge: Judge, first: Seq) -> Self {
        Self {
            history: History::new(judge.keys.discount),
            judge,
            truth: BTreeMap::new(),
            score: Score::default(),
            missing: VecDeque::new(),
            next: first,
            arrivals: 0,
            highest_sent: Time::ZERO,
            highest_arrived: Time::ZERO,
            rtt: Time::ZERO,
            recent: VecDeque::new(),
            best_real_rate: 0.0,
            last_report: None,
            reported_arrivals: 0,
            deadline: Time::NEVER,
        }
    }

    /// The score since the last call.
    pub fn take_score(&mut self) -> Score {
        let mut score = std::mem::take(&mut self.score);
        if let Advice::Lda(observer) = &mut self.judge.advice {
            score.time_in = std::mem::take(&mut observer.time_in);
        }
        score
    }

    /// The network has lost this packet. That may come before or after the verdict on it.
    pub fn reveal(&mut self, seq: Seq, cause: Cause) {
        if let Ok(place) = self.missing.binary_search_by_key(&seq, |missing| missing.seq) {
            self.score.add(Some(cause), Some(self.missing[place].verdict));
        } else if seq >= self.next {
            self.truth.insert(seq, cause);
        }
    }

    /// A new loss event is reported at once (6.1).
    pub fn on_data(&mut self, now: Time, packet: &Data) -> Option<LossReport> {
        self.arrivals += 1;
        self.recent.push_back(now);
        if packet.seq < self.next {
            self.missing.retain(|missing| missing.seq != packet.seq);
        } else {
            self.judge_gap(now, packet);
            self.next = packet.seq + 1;
            self.highest_sent = packet.sent;
            self.highest_arrived = now;
            self.rtt = Time::from_seconds(f64::from(packet.signal));
        }

        let has_new_event = self.declare_losses(now);
        if has_new_event || self.deadline == Time::NEVER { Some(self.report(now)) } else { None }
    }

    /// Gives a verdict on each packet between the highest so far and this one.
    fn judge_gap(&mut self, now: Time, packet: &Data) {
        let by_lda = match &mut self.judge.advice {
            Advice::Lda(observer) => observer.observe(packet.seq.0, packet.sent, now),
            Advice::Unaware | Advice::Omniscient => None,
        };
        // An LDA has nothing to go by before its first packet, so those losses are not held against it.
        let is_scored = by_lda.is_some() || !matches!(self.judge.advice, Advice::Lda(_));

        let gap = packet.seq - self.next;
        for step in 0..gap {
            let seq = self.next + step;
            let truth = self.truth.remove(&seq);
            let verdict = match self.judge.advice {
                // A packet that the network has not lost yet is held up by the link layer.
                Advice::Omniscient => truth.unwrap_or(Cause::Wireless),
                Advice::Unaware | Advice::Lda(_) => by_lda.unwrap_or(Cause::Congestion),
            };
            if is_scored && truth.is_some() {
                self.score.add(truth, Some(verdict));
            }
            if verdict == Cause::Wireless {
                self.recent.push_back(now);
            }

            // T_loss lies evenly between the arrivals around the gap (5.2).
            let time = self.highest_arrived + (now - self.highest_arrived).scaled((step + 1) as f64 / (gap + 1) as f64);
            let lost_at_count = self.arrivals + self.judge.keys.later_packets - 1;
            self.missing.push_back(Missing { seq, time, verdict, lost_at_count });
        }
    }

    /// Gives up the packets that enough later ones have passed. Returns whether that starts a loss event.
    fn declare_losses(&mut self, now: Time) -> bool {
        let mut has_new_event = false;
        while let Some(lost) = self.missing.pop_front_if(|missing| missing.lost_at_count <= self.arrivals) {
            if lost.verdict == Cause::Congestion {
                let rate = self.receive_rate(now);
                has_new_event |= self.history.on_loss(lost.seq, lost.time, self.rtt, rate);
            }
        }
        has_new_event
    }

    /// X_recv: over the last RTT, or since the last report if that is longer.
    fn receive_rate(&mut self, now: Time) -> f64 {
        let Some(last_report) = self.last_report else { return 0.0 };
        let span = self.rtt.max(now - last_report).max(Time::from_nanos(1));
        while self.recent.front().is_some_and(|time| *time <= now - span) {
            self.recent.pop_front();
        }

        let real_rate = (self.arrivals - self.reported_arrivals) as f64 / span.seconds();
        self.best_real_rate = self.best_real_rate.max(real_rate);
        (self.recent.len() as f64 / span.seconds()).min(MOST_RATE_OVER_REAL * self.best_real_rate)
    }

    fn report(&mut self, now: Time) -> LossReport {
        let report = LossReport {
            echo: self.highest_sent + (now - self.highest_arrived),
            receive_rate: self.receive_rate(now),
            loss_event_rate: self.history.loss_event_rate(Seq(self.next.0.saturating_sub(1))),
        };
        self.last_report = Some(now);
        self.reported_arrivals = self.arrivals;
        self.deadline = if self.rtt > Time::ZERO { now + self.rtt } else { Time::NEVER };
        report
    }

    pub fn deadline(&self) -> Time {
        self.deadline
    }

    /// Reports if anything has arrived since the last report (6.2). If not, the timer stops.
    pub fn on_deadline(&mut self, now: Time) -> Option<LossReport> {
        self.deadline = Time::NEVER;
        if self.arrivals > self.reported_arrivals { Some(self.report(now)) } else { None }
    }
}
