//! The retransmission timeout.

use std::collections::VecDeque;
use std::hint::cold_path;

use super::config::TimerRule;
use crate::support::statistics::Moments;
use crate::units::{Seq, Time};

/// The timeout before the first sample (RFC 6298, 2.1).
const INITIAL: Time = Time::from_millis(1000);
/// The least maximum that RFC 6298, 2.5 allows.
const LONGEST: Time = Time::from_millis(60_000);
/// G, the clock's granularity.
const TICK: Time = Time::from_millis(1);
/// K: the timeout lies so many variations above the mean.
const VARIATIONS: i64 = 4;
/// alpha is 1/8 and beta 1/4, as shifts. Linux weighs a falling RTT with 1/32.
const ALPHA_SHIFT: u32 = 3;
const BETA_SHIFT: u32 = 2;
const DAMPED_BETA_SHIFT: u32 = 5;
/// The ideal timer follows RFC 6298 until it has so many samples.
const LEAST_IDEAL_SAMPLES: u64 = 30;

/// Linux's margin over SRTT: the greatest of the last round, which sinks only slowly.
#[derive(Debug)]
struct HeldMargin {
    /// rtt_seq: the round ends when this is acknowledged.
    round_end: Seq,
    /// mdev_max: the greatest margin in this round.
    in_round: Time,
    /// rttvar: the margin in use.
    held: Time,
}

impl HeldMargin {
    #[inline(always)]
    fn update(&mut self, margin: Time, least: Time, unacknowledged: Seq, unsent: Seq) -> Time {
        if margin > self.in_round {
            cold_path();
            self.in_round = margin;
            self.held = self.held.max(margin);
        }
        if unacknowledged > self.round_end {
            cold_path();
            self.held -= (self.held - self.in_round) / 4;
            self.round_end = unsent;
            self.in_round = least;
        }
        self.held
    }
}

/// When a segment in flight was sent.
#[derive(Debug, Clone, Copy)]
struct Sendings {
    /// Its RTT counts from here. A needless retransmission would otherwise cut short just the longest samples.
    first: Time,
    /// Its timeout counts from here.
    last: Time,
}

#[derive(Debug)]
#[repr(u8)]
enum Rule {
    Rfc6298,
    Linux(HeldMargin),
    /// Equation 5.2 of the thesis, from every sample so far.
    Ideal {
        samples: Moments,
        /// From the first unacknowledged segment on.
        sent: VecDeque<Sendings>,
    },
}

#[derive(Debug)]
pub(super) struct Timer {
    rule: Rule,
    /// The shortest timeout.
    least: Time,
    /// SRTT; 0 before the first sample.
    smoothed: Time,
    /// RTTVAR.
    variation: Time,
    /// RTO, backed off.
    timeout: Time,
    /// Never, while the timer does not run.
    deadline: Time,
}

impl Timer {
    pub fn new(rule: TimerRule, least: Time) -> Self {
        let rule = match rule {
            TimerRule::Rfc6298 => Rule::Rfc6298,
            TimerRule::Linux => Rule::Linux(HeldMargin { round_end: Seq(0), in_round: least, held: least }),
            TimerRule::Ideal => Rule::Ideal { samples: Moments::default(), sent: VecDeque::new() },
        };
        Self {
            rule,
            least,
            smoothed: Time::ZERO,
            variation: Time::ZERO,
            timeout: INITIAL.max(least),
            deadline: Time::NEVER,
        }
    }

    pub fn smoothed_rtt(&self) -> Time {
        self.smoothed
    }

    pub fn timeout(&self) -> Time {
        self.timeout
    }

    #[inline(always)]
    pub fn deadline(&self) -> Time {
        self.deadline
    }

    #[inline(always)]
    pub fn is_standard(&self) -> bool {
        matches!(self.rule, Rule::Rfc6298)
    }

    #[inline(always)]
    pub fn is_ideal(&self) -> bool {
        matches!(self.rule, Rule::Ideal { .. })
    }

    /// RFC 6298, 2.3.
    #[inline(always)]
    fn smooth(&mut self, rtt: Time, is_linux: bool) {
        let change = (rtt - self.smoothed).abs() - self.variation;
        // In Linux a falling RTT hardly raises the timeout.
        let damped = is_linux && rtt < self.smoothed && change > Time::ZERO;
        self.variation += if damped { change >> DAMPED_BETA_SHIFT } else { change >> BETA_SHIFT };
        self.smoothed += (rtt - self.smoothed) >> ALPHA_SHIFT;
    }

    /// RFC 6298, 2.3 to 2.5.
    #[inline(always)]
    fn set_timeout(&mut self, mean: Time, margin: Time) {
        self.timeout = (mean + margin.max(TICK)).max(self.least).min(LONGEST);
    }

    /// What [`Self::sample`] and [`Self::restart`] do to a standard timer that has a sample already.
    #[inline(always)]
    pub fn sample_and_restart(&mut self, now: Time, rtt: Time) {
        self.smooth(rtt, false);
        self.set_timeout(self.smoothed, self.variation * VARIATIONS);
        self.start(now);
    }

    /// RFC 6298, 2.2 to 2.5. A sample also ends the back-off.
    #[inline(always)]
    pub fn sample(&mut self, rtt: Time, unacknowledged: Seq, unsent: Seq) {
        if self.smoothed != Time::ZERO && matches!(self.rule, Rule::Linux(_)) {
            self.smooth(rtt, true);
            self.hold_margin(unacknowledged, unsent);
        } else {
            cold_path();
            self.take_other_sample(rtt, unacknowledged, unsent);
        }
    }

    /// Sets Linux's timeout. Its margin is never below the least timeout.
    #[inline(always)]
    fn hold_margin(&mut self, unacknowledged: Seq, unsent: Seq) {
        if let Rule::Linux(margin) = &mut self.rule {
            let margin = margin.update(self.variation * VARIATIONS, self.least, unacknowledged, unsent);
            self.timeout = (self.smoothed + margin.max(TICK)).min(LONGEST);
        }
    }

    /// The first sample, or one under another rule than Linux's.
    #[inline(never)]
    fn take_other_sample(&mut self, rtt: Time, unacknowledged: Seq, unsent: Seq) {
        if self.smoothed == Time::ZERO {
            self.smoothed = rtt;
            self.variation = rtt / 2;
            self.set_timeout(rtt, rtt * 2);
        } else {
            self.smooth(rtt, false);
            self.set_timeout(self.smoothed, self.variation * VARIATIONS);
        }

        self.hold_margin(unacknowledged, unsent);
        if let Rule::Ideal { samples, .. } = &self.rule
            && samples.count >= LEAST_IDEAL_SAMPLES
            && let Some(deviation) = samples.deviation()
        {
            let mean = Time::from_seconds(samples.mean);
            let ideal = Time::from_seconds(samples.mean + VARIATIONS as f64 * deviation);
            self.set_timeout(mean, ideal - mean);
        }
    }

    /// RFC 6298, 5.1. `position` counts from the first unacknowledged segment.
    #[inline(always)]
    pub fn on_send(&mut self, now: Time, position: u64) {
        if let Rule::Ideal { sent, .. } = &mut self.rule {
            match sent.get_mut(position as usize) {
                Some(sendings) => sendings.last = now,
                None => sent.push_back(Sendings { first: now, last: now }),
            }
            self.restart(now);
        }
        if self.deadline == Time::NEVER {
            self.restart(now);
        }
    }

    /// So many segments were acknowledged in order.
    #[inline(always)]
    pub fn on_acknowledged(&mut self, now: Time, segments: u64) {
        if let Rule::Ideal { samples, sent } = &mut self.rule {
            for sendings in sent.drain(..(segments as usize).min(sent.len())) {
                samples.add((now - sendings.first).seconds());
            }
        }
    }

    /// RFC 6298, 5.3. The ideal timer runs from the last sending of the oldest segment.
    #[inline(always)]
    pub fn restart(&mut self, now: Time) {
        self.deadline = match &self.rule {
            Rule::Ideal { sent, .. } => (sent.front().map_or(now, |oldest| oldest.last) + self.timeout).max(now),
            _ => now + self.timeout,
        };
    }

    /// Runs for a whole timeout from now, under any rule.
    #[inline(always)]
    pub fn start(&mut self, now: Time) {
        self.deadline = now + self.timeout;
    }

    pub fn stop(&mut self) {
        self.deadline = Time::NEVER;
    }

    /// RFC 6298, 5.5 and 5.6.
    pub fn back_off(&mut self, now: Time) {
        self.timeout = (self.timeout * 2).min(LONGEST);
        self.start(now);
    }
}
