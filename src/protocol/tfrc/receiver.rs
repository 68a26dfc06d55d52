//! The TFRC receiver (RFC 5348, section 6). A loss that its LDA calls wireless counts as a received packet.

use std::collections::{BTreeMap, VecDeque};

use super::history::History;
use crate::network::packet::{Cause, Data, LossReport};
use crate::protocol::lda::{Observer, Score};
use crate::units::{Seq, Time};

/// NDUPACK.
const LATER_PACKETS: u64 = 3;

/// What tells the receiver why a packet was lost.
pub(crate) enum Judge {
    /// Every loss is congestion.
    Unaware,
    Omniscient,
    Lda(Observer),
}

#[derive(Debug)]
struct Missing {
    seq: Seq,
    /// When it would have arrived.
    time: Time,
    verdict: Cause,
    /// It is lost once so many packets have arrived.
    lost_at_count: u64,
}

pub(crate) struct Receiver {
    judge: Judge,
    /// True causes of packets not yet judged. Only the score and the omniscient judge read them.
    truth: BTreeMap<Seq, Cause>,
    score: Score,
    history: History,
    missing: VecDeque<Missing>,
    next: Seq,
    arrivals: u64,
    /// When the highest packet was sent, and when it arrived.
    newest: (Time, Time),
    /// R_m.
    rtt: Time,
    /// Arrival times within about the last RTT, for X_recv.
    recent: VecDeque<Time>,
    last_report: Option<Time>,
    reported_arrivals: u64,
    deadline: Time,
}

impl Receiver {
    pub fn new(judge: Judge, first: Seq) -> Self {
        Self {
            judge,
            truth: BTreeMap::new(),
            score: Score::default(),
            history: History::default(),
            missing: VecDeque::new(),
            next: first,
            arrivals: 0,
            newest: (Time::ZERO, Time::ZERO),
            rtt: Time::ZERO,
            recent: VecDeque::new(),
            last_report: None,
            reported_arrivals: 0,
            deadline: Time::NEVER,
        }
    }

    /// The score since the last call.
    pub fn take_score(&mut self) -> Score {
        self.score.time_in = self.observer().map(|observer| std::mem::take(&mut observer.time_in)).unwrap_or_default();
        std::mem::take(&mut self.score)
    }

    fn observer(&mut self) -> Option<&mut Observer> {
        if let Judge::Lda(observer) = &mut self.judge { Some(observer) } else { None }
    }

    /// The network lost this packet.
    pub fn reveal(&mut self, seq: Seq, cause: Cause) {
        match self.missing.iter().find(|missing| missing.seq == seq) {
            Some(missing) => self.score.add(Some(cause), Some(missing.verdict)),
            None if seq >= self.next => drop(self.truth.insert(seq, cause)),
            None => {}
        }
    }

    pub fn on_data(&mut self, now: Time, packet: &Data) -> Option<LossReport> {
        self.arrivals += 1;
        self.recent.push_back(now);
        if packet.seq < self.next {
            self.missing.retain(|missing| missing.seq != packet.seq);
        } else {
            self.note_gap(now, packet);
            (self.next, self.newest) = (packet.seq + 1, (packet.sent, now));
            self.rtt = Time::from_seconds(f64::from(packet.signal));
        }
        let mut new_event = false;
        while let Some(lost) = self.missing.pop_front_if(|missing| missing.lost_at_count <= self.arrivals) {
            if lost.verdict == Cause::Congestion {
                let rate = self.receive_rate(now);
                new_event |= self.history.on_loss(lost.seq, lost.time, self.rtt, rate);
            }
        }
        let overdue = self.deadline == Time::NEVER;
        (new_event || overdue).then(|| self.report(now))
    }

    fn note_gap(&mut self, now: Time, packet: &Data) {
        let gap = packet.seq - self.next;
        let judged = self.observer().map(|observer| observer.observe(packet.seq.0, packet.sent, now));
        for step in 0..gap {
            let seq = self.next + step;
            let truth = self.truth.remove(&seq);
            let verdict = match self.judge {
                Judge::Omniscient => truth.unwrap_or(Cause::Wireless),
                _ => judged.flatten().unwrap_or(Cause::Congestion),
            };
            // An LDA has nothing to go by before its first packet.
            if truth.is_some() && judged != Some(None) {
                self.score.add(truth, Some(verdict));
            }
            if verdict == Cause::Wireless {
                self.recent.push_back(now);
            }
            let time = self.newest.1 + (now - self.newest.1).scaled((step + 1) as f64 / (gap + 1) as f64);
            self.missing.push_back(Missing { seq, time, verdict, lost_at_count: self.arrivals + LATER_PACKETS - 1 });
        }
    }

    /// Over the last RTT, or since the last report if that is longer.
    fn receive_rate(&mut self, now: Time) -> f64 {
        let Some(last_report) = self.last_report else { return 0.0 };
        let span = self.rtt.max(now - last_report).max(Time::from_nanos(1));
        while self.recent.pop_front_if(|time| *time <= now - span).is_some() {}
        self.recent.len() as f64 / span.seconds()
    }

    fn report(&mut self, now: Time) -> LossReport {
        let report = LossReport {
            echo: self.newest.0 + (now - self.newest.1),
            receive_rate: self.receive_rate(now),
            loss_event_rate: self.history.loss_event_rate(Seq(self.next.0.saturating_sub(1))),
        };
        (self.last_report, self.reported_arrivals) = (Some(now), self.arrivals);
        self.deadline = if self.rtt > Time::ZERO { now + self.rtt } else { Time::NEVER };
        report
    }

    pub fn deadline(&self) -> Time {
        self.deadline
    }

    /// After an RTT without data, the next packet is answered at once.
    pub fn on_deadline(&mut self, now: Time) -> Option<LossReport> {
        self.deadline = Time::NEVER;
        (self.arrivals > self.reported_arrivals).then(|| self.report(now))
    }
}
