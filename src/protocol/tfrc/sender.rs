//! The TFRC sender (RFC 5348, section 4), which always has data.

use std::collections::VecDeque;

use super::equation::{USUAL_TIMEOUT_RTTS, packets_per_rtt};
use super::keys::{TfrcKeys, Version};
use super::timeout::CoarseTimeout;
use crate::network::counters::{Counter, Counts};
use crate::network::packet::{Data, LossReport};
use crate::protocol::places::{Context, RateSender};
use crate::support::error::Result;
use crate::support::random::Random;
use crate::units::{Seq, Time};

/// One packet in t_mbi, the longest back-off of 64 seconds (4.3).
const LEAST_RATE: f64 = 1.0 / 64.0;
/// W_init is so many bytes, within 2 to 4 packets (4.2).
const INITIAL_WINDOW_BYTES: f64 = 4380.0;
/// The no-feedback timer's first setting (4.2).
const FIRST_TIMEOUT: Time = Time::from_millis(2000);
/// A slow increase makes up for at most so many RTTs since the last change, as in ns-2.
const MOST_INCREASE_RTTS: f64 = 2.0;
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
    /// `None` if t_RTO is 4 R.
    timeout: Option<CoarseTimeout>,
    /// p.
    loss_event_rate: f64,
    /// X_recv_set.
    receive_rates: VecDeque<ReceiveRate>,
    /// When the rate was last set; in slow start, tld.
    last_change: Time,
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
            timeout: keys.tick.map(CoarseTimeout::new),
            keys,
            random: context.random.fork(),
            initial_window,
            rate: 1.0,
            damping: 1.0,
            rtt: None,
            loss_event_rate: 0.0,
            receive_rates: VecDeque::from([ReceiveRate { reported: now, rate: f64::INFINITY }]),
            last_change: now,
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
        if let Some(timeout) = &mut self.timeout {
            timeout.update(sample);
        }

        let taken = self.keys.rtt_weight;
        let kept = 1.0 - taken;
        let root = sample.sqrt();
        let rtt = match self.rtt {
            None => Rtt { mean: sample, root_mean: root },
            Some(old) => Rtt { mean: kept * old.mean + taken * sample, root_mean: kept * old.root_mean + taken * root },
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
        let rtt = self.mean_rtt();
        let timeout_rtts = self.timeout.as_ref().map_or(USUAL_TIMEOUT_RTTS, |timeout| timeout.seconds() / rtt);
        packets_per_rtt(self.loss_event_rate, timeout_rtts) / rtt
    }

    /// The rate that a slow increase can have reached: one packet an RTT more for each RTT since the last change.
    fn reachable_rate(&self, now: Time) -> f64 {
        if !self.keys.slow_increase {
            return f64::INFINITY;
        }
        let rtt = self.mean_rtt();
        let rtts = (now - self.last_change).seconds() / rtt;
        self.rate + rtts.min(MOST_INCREASE_RTTS) / rtt
    }

    /// Section 4.3, step 4: the equation after the first loss, and before it a doubling in each RTT.
    fn update_rate(&mut self, now: Time) {
        let rtt = self.mean_rtt();
        let limit = 2.0 * self.highest_receive_rate();
        if self.loss_event_rate > 0.0 {
            self.rate = self.fair_rate().min(limit).min(self.reachable_rate(now)).max(LEAST_RATE);
            self.last_change = now;
        } else if (now - self.last_change).seconds() >= rtt {
            self.rate = (2.0 * self.rate).min(limit).max(self.initial_window / rtt);
            self.last_change = now;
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
            self.last_change = now;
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
            Self::with(Settings::default())
        }

        fn with(settings: Settings) -> Self {
            let settings = settings.with("tfrc.jitter", "0%");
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

    #[test]
    fn a_slow_increase_adds_one_packet_an_rtt_for_each_rtt_and_for_at_most_two() {
        // ns-2's increase_rate. The equation would allow 112 packets a second, and one packet an RTT is 10.
        let mut script = Script::with(Settings::default().with("tfrc.slow_increase", "true"));
        script.report(100, 0.0, 0.0);
        assert_eq!([200, 300, 350, 650].map(|millis| script.report(millis, 100.0, 0.01)), [50.0, 60.0, 65.0, 85.0]);
    }
}
