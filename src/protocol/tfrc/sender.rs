//! The TFRC sender (RFC 5348, section 4), which always has data.

use std::collections::VecDeque;

use super::{TfrcKeys, Version, packets_per_rtt};
use crate::network::counters::{Counter, Counts};
use crate::network::packet::{Data, LossReport};
use crate::protocol::places::{Context, RateSender};
use crate::support::error::Result;
use crate::support::random::Random;
use crate::units::{Seq, Time};

/// One packet in t_mbi.
const LEAST_RATE: f64 = 1.0 / 64.0;

pub(crate) struct Sender {
    keys: TfrcKeys,
    random: Random,
    /// W_init, in packets.
    initial_window: f64,
    /// X.
    rate: f64,
    /// X_inst / X.
    damping: f64,
    /// R in seconds, and R_sqmean.
    rtt: Option<(f64, f64)>,
    /// p.
    loss_event_rate: f64,
    /// X_recv_set.
    receive_rates: VecDeque<(Time, f64)>,
    /// tld.
    last_doubled: Time,
    no_feedback: Time,
    last_send: Option<Time>,
    /// The current gap's random share of the nominal one.
    stretch: f64,
    next_send: Time,
    seq: Seq,
}

impl Sender {
    pub fn build(context: &mut Context, now: Time, first: Seq) -> Result<Box<dyn RateSender>> {
        let keys = TfrcKeys::read(context.settings)?;
        let initial_window =
            if keys.version == Version::Rfc3448 { 1.0 } else { (4380.0 / context.payload().float()).clamp(2.0, 4.0) };
        Ok(Box::new(Self {
            keys,
            random: context.random.fork(),
            initial_window,
            rate: 1.0,
            damping: 1.0,
            rtt: None,
            loss_event_rate: 0.0,
            receive_rates: VecDeque::from([(now, f64::INFINITY)]),
            last_doubled: now,
            no_feedback: now + Time::from_millis(2000),
            last_send: None,
            stretch: 1.0,
            next_send: now,
            seq: first,
        }))
    }

    fn highest_receive_rate(&self) -> f64 {
        self.receive_rates.iter().map(|entry| entry.1).fold(0.0, f64::max)
    }

    /// Section 4.3, step 4.
    fn update_rate(&mut self, now: Time, rtt: f64) {
        let limit = 2.0 * self.highest_receive_rate();
        if self.loss_event_rate > 0.0 {
            self.rate = (packets_per_rtt(self.loss_event_rate) / rtt).min(limit).max(LEAST_RATE);
        } else if (now - self.last_doubled).seconds() >= rtt {
            (self.rate, self.last_doubled) = ((2.0 * self.rate).min(limit).max(self.initial_window / rtt), now);
        }
    }

    /// Section 4.4.
    fn on_no_feedback(&mut self, now: Time) {
        match self.rtt.filter(|_| self.loss_event_rate > 0.0) {
            None => self.rate = (self.rate / 2.0).max(LEAST_RATE),
            Some((rtt, _)) => {
                let limit = self.highest_receive_rate().min(packets_per_rtt(self.loss_event_rate) / rtt / 2.0);
                self.receive_rates.clear();
                self.receive_rates.push_back((now, limit.max(LEAST_RATE) / 2.0));
                self.update_rate(now, rtt);
            }
        }
    }

    fn rearm(&mut self, now: Time) {
        self.no_feedback = now + Time::from_seconds((4.0 * self.rtt.map_or(0.0, |rtt| rtt.0)).max(2.0 / self.rate));
        self.schedule(now);
    }

    fn schedule(&mut self, now: Time) {
        let gap = Time::from_seconds(self.stretch / (self.rate * self.damping)).max(Time::from_nanos(1));
        self.next_send = self.last_send.map_or(now, |last| (last + gap).max(now));
    }
}

impl RateSender for Sender {
    fn on_report(&mut self, now: Time, report: &LossReport) {
        let sample = (now - report.echo).seconds().max(1e-6);
        let first = self.rtt.is_none();
        let (rtt, root) = self.rtt.map_or((sample, sample.sqrt()), |(rtt, root)| {
            (0.9 * rtt + 0.1 * sample, 0.9 * root + 0.1 * sample.sqrt())
        });
        (self.rtt, self.loss_event_rate) = (Some((rtt, root)), report.loss_event_rate);
        if self.keys.damping {
            self.damping = root / sample.sqrt();
        }
        if first {
            (self.rate, self.last_doubled) = (self.initial_window / rtt, now);
        } else {
            let memory = if self.keys.version == Version::Rfc3448 { 0.0 } else { 2.0 * rtt };
            self.receive_rates.retain(|(time, _)| (now - *time).seconds() < memory);
            self.receive_rates.push_back((now, report.receive_rate));
            self.update_rate(now, rtt);
        }
        self.rearm(now);
    }

    fn poll(&mut self, now: Time, counts: &mut Counts) -> Option<Data> {
        if now >= self.no_feedback {
            counts[Counter::Timeouts] += 1;
            self.on_no_feedback(now);
            self.rearm(now);
        }
        (now >= self.next_send).then(|| {
            let seq = self.seq;
            (self.seq, self.last_send) = (seq + 1, Some(now));
            self.stretch = 1.0 + self.keys.jitter.0 * (2.0 * self.random.uniform() - 1.0);
            self.schedule(now);
            Data { seq, signal: self.rtt.map_or(0.0, |rtt| rtt.0) as f32, ..Data::default() }
        })
    }

    fn deadline(&self) -> Time {
        self.next_send.min(self.no_feedback)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::settings::Settings;

    struct Script(Box<dyn RateSender>, Counts);

    impl Script {
        fn new() -> Self {
            let settings = Settings::default().with("tfrc.jitter", "0%");
            Self(Sender::build(&mut Context::example(&settings), Time::ZERO, Seq(0)).unwrap(), Counts::default())
        }

        /// Feedback after a round trip of 100 ms.
        fn report(&mut self, millis: i64, receive_rate: f64, loss_event_rate: f64) -> f64 {
            let report = LossReport { echo: Time::from_millis(millis - 100), receive_rate, loss_event_rate };
            self.0.on_report(Time::from_millis(millis), &report);
            self.rate_at(millis)
        }

        /// In packets a second, from the gap that follows a packet.
        fn rate_at(&mut self, millis: i64) -> f64 {
            let now = Time::from_millis(millis);
            assert!(self.0.poll(now, &mut self.1).is_some());
            (1.0 / (self.0.deadline() - now).seconds()).round()
        }
    }

    #[test]
    fn slow_start_begins_at_four_packets_an_rtt_and_doubles_up_to_twice_the_receive_rate() {
        let mut script = Script::new();
        let reports = [(100, 0.0), (210, 40.0), (260, 80.0), (320, 80.0), (600, 100.0)];
        assert_eq!(reports.map(|(millis, rate)| script.report(millis, rate, 0.0)), [40.0, 80.0, 80.0, 160.0, 200.0]);
    }

    #[test]
    fn with_losses_the_equation_sets_the_rate_and_silence_halves_it() {
        let mut script = Script::new();
        script.report(100, 0.0, 0.0);
        // At p = 1%: 1 / (0.08165 + 0.00737) = 11.23 packets an RTT. At 10%: 1 / (0.2582 + 0.3067) = 1.77.
        assert_eq!([script.report(300, 100.0, 0.1), script.report(400, 100.0, 0.01)], [18.0, 112.0]);
        assert_eq!([790, 810, 1220].map(|millis| script.rate_at(millis)), [112.0, 56.0, 28.0]);
    }
}
