//! The retransmission timeout.

use std::collections::VecDeque;

use super::config::TimerRule;
use crate::support::statistics::Moments;
use crate::units::{Seq, Time};

const INITIAL: Time = Time::from_millis(1000);
const LONGEST: Time = Time::from_millis(60_000);
/// G, the clock's granularity.
const TICK: Time = Time::from_millis(1);

#[derive(Debug)]
#[repr(u8)]
enum Rule {
    Rfc6298,
    /// The variation is the greatest of the last round, and sinks slowly.
    Linux {
        round_end: Seq,
        round_variation: Time,
        held_variation: Time,
    },
    /// Equation 5.2 of the thesis, from every sample so far. `sent` has the times of the segments in flight.
    Ideal {
        samples: Moments,
        sent: VecDeque<Time>,
    },
}

#[derive(Debug)]
pub(super) struct Timer {
    rule: Rule,
    least: Time,
    /// SRTT; 0 before the first sample.
    pub smoothed: Time,
    /// RTTVAR.
    variation: Time,
    /// RTO, backed off.
    pub timeout: Time,
    pub deadline: Time,
}

impl Timer {
    pub fn new(rule: TimerRule, least: Time) -> Self {
        let rule = match rule {
            TimerRule::Rfc6298 => Rule::Rfc6298,
            TimerRule::Linux => {
                Rule::Linux { round_end: Seq(0), round_variation: Time::ZERO, held_variation: Time::ZERO }
            }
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

    #[inline(always)]
    pub fn is_standard(&self) -> bool {
        matches!(self.rule, Rule::Rfc6298)
    }

    /// RFC 6298, 2.3. Returns the timeout before its bounds.
    #[inline(always)]
    fn smooth(&mut self, rtt: Time, is_linux: bool) -> Time {
        let change = (rtt - self.smoothed).abs() - self.variation;
        // In Linux a falling RTT hardly raises the timeout.
        let damped = is_linux && rtt < self.smoothed && change > Time::ZERO;
        self.variation += if damped { change >> 5 } else { change >> 2 };
        self.smoothed += (rtt - self.smoothed) >> 3;
        self.smoothed + (self.variation * 4).max(TICK)
    }

    /// What [`Self::sample`] and [`Self::restart`] do to a standard timer that has a sample already.
    #[inline(always)]
    pub fn sample_and_restart(&mut self, now: Time, rtt: Time) {
        self.timeout = self.smooth(rtt, false).max(self.least).min(LONGEST);
        self.deadline = now + self.timeout;
    }

    /// RFC 6298, 2.2 to 2.5. A sample also ends the back-off.
    #[inline(always)]
    pub fn sample(&mut self, rtt: Time, unacknowledged: Seq, unsent: Seq) {
        let mut timeout = if self.smoothed == Time::ZERO {
            (self.smoothed, self.variation) = (rtt, rtt / 2);
            rtt + (rtt * 2).max(TICK)
        } else {
            self.smooth(rtt, matches!(self.rule, Rule::Linux { .. }))
        };
        let (smoothed, variation) = (self.smoothed, self.variation);
        match &mut self.rule {
            Rule::Rfc6298 => {}
            Rule::Linux { round_end, round_variation, held_variation } => {
                *round_variation = (*round_variation).max(variation * 4).max(self.least);
                *held_variation = (*held_variation).max(*round_variation);
                if unacknowledged > *round_end {
                    *held_variation -= (*held_variation - *round_variation) / 4;
                    (*round_end, *round_variation) = (unsent, self.least);
                }
                timeout = smoothed + (*held_variation).max(TICK);
            }
            Rule::Ideal { samples, .. } => {
                if let Some(deviation) = samples.deviation().filter(|_| samples.count >= 30) {
                    timeout =
                        Time::from_seconds(samples.mean + 4.0 * deviation).max(Time::from_seconds(samples.mean) + TICK);
                }
            }
        }
        self.timeout = timeout.max(self.least).min(LONGEST);
    }

    /// RFC 6298, 5.1. `position` counts from the first unacknowledged segment.
    #[inline(always)]
    pub fn on_send(&mut self, now: Time, position: u64) {
        if let Rule::Ideal { sent, .. } = &mut self.rule {
            match sent.get_mut(position as usize) {
                Some(time) => *time = now,
                None => sent.push_back(now),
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
            sent.drain(..(segments as usize).min(sent.len())).for_each(|time| samples.add((now - time).seconds()));
        }
    }

    /// RFC 6298, 5.3. The ideal timer runs from the sending of the oldest segment.
    #[inline(always)]
    pub fn restart(&mut self, now: Time) {
        self.deadline = match &self.rule {
            Rule::Ideal { sent, .. } => (*sent.front().unwrap_or(&now) + self.timeout).max(now),
            _ => now + self.timeout,
        };
    }

    /// RFC 6298, 5.5 and 5.6.
    pub fn back_off(&mut self, now: Time) {
        self.timeout = (self.timeout * 2).min(LONGEST);
        self.deadline = now + self.timeout;
    }
}
