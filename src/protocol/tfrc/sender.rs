//! The TFRC sender (RFC 5348, section 4), which always has data.

use std::collections::VecDeque;

use super::equation::packets_per_rtt;
use crate::network::counters::{Counter, Counts};
use crate::network::packet::{Data, LossReport};
use crate::protocol::places::{Context, RateSender};
use crate::support::error::Result;
use crate::support::random::Random;
use crate::support::settings::{choice, keys};
use crate::units::{Seq, Share, Time};

choice! {
    pub(crate) enum Version { Rfc5348 = "rfc5348", Rfc3448 = "rfc3448" }
}

keys! {
    pub(crate) struct TfrcKeys("tfrc.") {
        /// `rfc3448` is nearer the LDA paper's: it starts at one packet an RTT, and is bound by the latest receive rate alone.
        version: Version = "rfc5348";
        /// Whether a rising RTT slows the sender at once (RFC 5348, 4.5).
        damping: bool = "false";
        /// Each gap between packets varies by up to this share, against phase effects.
        jitter: Share = "10%";
    }
}

/// One packet in t_mbi, the longest back-off of 64 seconds (4.3).
const LEAST_RATE: f64 = 1.0 / 64.0;
/// W_init is so many bytes, within 2 to 4 packets (4.2).
const INITIAL_WINDOW_BYTES: f64 = 4380.0;
/// The no-feedback timer's first setting (4.2).
const FIRST_TIMEOUT: Time = Time::from_millis(2000);
/// q and q2: what the filters of the RTT keep of their old value (4.3 and 4.5), and what they take of a sample.
const RTT_KEPT: f64 = 0.9;
const RTT_TAKEN: f64 = 0.1;
/// The least sample of the RTT in seconds, since rates are divided by it.
const LEAST_RTT: f64 = 1e-6;

/// The filtered round trip, in seconds.
#[derive(Clone, Copy)]
struct Rtt {
    /// R.
    mean: f64,
    /// R_sqmean: the mean of the square roots.
    root_mean: f64,
}

/// One member of X_recv_set.
struct ReceiveRate {
    reported: Time,
    rate: f64,
}

pub(crate) struct Sender {
    keys: TfrcKeys,
    random: Random,
    /// W_init, in packets.
    initial_window: f64,
    /// X: the allowed rate.
    rate: f64,
    /// X_inst / X.
    damping: f64,
    /// `None` before the first report.
    rtt: Option<Rtt>,
    /// p.
    loss_event_rate: f64,
    /// X_recv_set.
    receive_rates: VecDeque<ReceiveRate>,
    /// tld: when slow start last doubled the rate.
    last_doubled: Time,
    /// When the no-feedback timer expires.
    no_feedback: Time,
    last_send: Option<Time>,
    /// The present gap between packets, as a random multiple of the nominal one.
    stretch: f64,
    next_send: Time,
    /// The next packet's number.
    seq: Seq,
}

impl Sender {
    pub fn build(context: &mut Context, now: Time, first: Seq) -> Result<Box<dyn RateSender>> {
        let keys = TfrcKeys::read(context.settings)?;
        let initial_window = match keys.version {
            Version::Rfc3448 => 1.0,
            Version::Rfc5348 => (INITIAL_WINDOW_BYTES / context.payload().float()).clamp(2.0, 4.0),
        };
        Ok(Box::new(Self {
            keys,
            random: context.random.fork(),
            initial_window,
            rate: 1.0,
            damping: 1.0,
            rtt: None,
            loss_event_rate: 0.0,
            receive_rates: VecDeque::from([ReceiveRate { reported: now, rate: f64::INFINITY }]),
            last_doubled: now,
            no_feedback: now + FIRST_TIMEOUT,
            last_send: None,
            stretch: 1.0,
            next_send: now,
            seq: first,
        }))
    }

    /// R, or 0 before the first report.
    fn mean_rtt(&self) -> f64 {
        self.rtt.map_or(0.0, |rtt| rtt.mean)
    }

    /// Section 4.3, step 2, and the damping of section 4.5.
    fn update_rtt(&mut self, sample: f64) {
        let root = sample.sqrt();
        let rtt = match self.rtt {
            None => Rtt { mean: sample, root_mean: root },
            Some(old) => Rtt {
                mean: RTT_KEPT * old.mean + RTT_TAKEN * sample,
                root_mean: RTT_KEPT * old.root_mean + RTT_TAKEN * root,
            },
        };
        self.rtt = Some(rtt);
        if self.keys.damping {
            self.damping = rtt.root_mean / root;
        }
    }

    /// RFC 5348 remembers the rates of two RTTs, and RFC 3448 only the latest.
    fn note_receive_rate(&mut self, now: Time, rate: f64) {
        let memory = if self.keys.version == Version::Rfc3448 { 0.0 } else { 2.0 * self.mean_rtt() };
        self.receive_rates.retain(|entry| (now - entry.reported).seconds() < memory);
        self.receive_rates.push_back(ReceiveRate { reported: now, rate });
    }

    fn highest_receive_rate(&self) -> f64 {
        self.receive_rates.iter().map(|entry| entry.rate).fold(0.0, f64::max)
    }

    /// X_Bps: what the throughput equation allows.
    fn fair_rate(&self) -> f64 {
        packets_per_rtt(self.loss_event_rate) / self.mean_rtt()
    }

    /// Section 4.3, step 4: the equation after the first loss, and before it a doubling in each RTT.
    fn update_rate(&mut self, now: Time) {
        let rtt = self.mean_rtt();
        let limit = 2.0 * self.highest_receive_rate();
        if self.loss_event_rate > 0.0 {
            self.rate = self.fair_rate().min(limit).max(LEAST_RATE);
        } else if (now - self.last_doubled).seconds() >= rtt {
            self.rate = (2.0 * self.rate).min(limit).max(self.initial_window / rtt);
            self.last_doubled = now;
        }
    }

    /// Section 4.4: halves the rate. After a loss it does so through X_recv_set, so that slow start can recover it.
    fn on_no_feedback(&mut self, now: Time) {
        if self.loss_event_rate > 0.0 {
            let limit = self.highest_receive_rate().min(self.fair_rate() / 2.0);
            self.receive_rates.clear();
            self.receive_rates.push_back(ReceiveRate { reported: now, rate: limit.max(LEAST_RATE) / 2.0 });
            self.update_rate(now);
        } else {
            self.rate = (self.rate / 2.0).max(LEAST_RATE);
        }
    }

    /// After a change of the rate: sets the no-feedback timer to max(4 R, 2 s / X), and moves the next packet.
    fn restart_timers(&mut self, now: Time) {
        self.no_feedback = now + Time::from_seconds((4.0 * self.mean_rtt()).max(2.0 / self.rate));
        self.schedule_next(now);
    }

    fn schedule_next(&mut self, now: Time) {
        let gap = Time::from_seconds(self.stretch / (self.rate * self.damping)).max(Time::from_nanos(1));
        self.next_send = self.last_send.map_or(now, |last| (last + gap).max(now));
    }
}

impl RateSender for Sender {
    fn on_report(&mut self, now: Time, report: &LossReport) {
        let is_first = self.rtt.is_none();
        self.update_rtt((now - report.echo).seconds().max(LEAST_RTT));
        self.loss_event_rate = report.loss_event_rate;

        if is_first {
            self.rate = self.initial_window / self.mean_rtt();
            self.last_doubled = now;
        } else {
            self.note_receive_rate(now, report.receive_rate);
            self.update_rate(now);
        }
        self.restart_timers(now);
    }

    fn poll(&mut self, now: Time, counts: &mut Counts) -> Option<Data> {
        if now >= self.no_feedback {
            counts[Counter::Timeouts] += 1;
            self.on_no_feedback(now);
            self.restart_timers(now);
        }
        if now < self.next_send {
            return None;
        }

        let packet = Data { seq: self.seq, signal: self.mean_rtt() as f32, ..Data::default() };
        self.seq = self.seq + 1;
        self.last_send = Some(now);
        self.stretch = 1.0 + self.keys.jitter.0 * (2.0 * self.random.uniform() - 1.0);
        self.schedule_next(now);
        Some(packet)
    }

    fn deadline(&self) -> Time {
        self.next_send.min(self.no_feedback)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::settings::Settings;

    struct Script {
        sender: Box<dyn RateSender>,
    }

    impl Script {
        fn new() -> Self {
            let settings = Settings::default().with("tfrc.jitter", "0%");
            Self { sender: Sender::build(&mut Context::example(&settings), Time::ZERO, Seq(0)).unwrap() }
        }

        /// Feedback after a round trip of 100 ms.
        fn report(&mut self, millis: i64, receive_rate: f64, loss_event_rate: f64) -> f64 {
            let report = LossReport { echo: Time::from_millis(millis - 100), receive_rate, loss_event_rate };
            self.sender.on_report(Time::from_millis(millis), &report);
            self.rate_at(millis)
        }

        /// In packets a second, from the gap that follows a packet.
        fn rate_at(&mut self, millis: i64) -> f64 {
            let now = Time::from_millis(millis);
            assert!(self.sender.poll(now, &mut Counts::default()).is_some());
            (1.0 / (self.sender.deadline() - now).seconds()).round()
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
