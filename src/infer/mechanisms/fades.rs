//! A channel of fades, as a capture shows them.
//!
//! The fades that were seen keep their moments. The captured packets cannot have seen those that fell between them, so
//! each seed draws those afresh, as likely as the capture leaves them.

use std::sync::Arc;

use crate::network::path::{Channel, Span, Spans};
use crate::support::random::{Random, Stream};
use crate::units::{Rate, Time};

const TICK: Time = Time::from_nanos(1);
/// So many fades are tried for the share that the capture would have seen.
const TRIALS: i64 = 4000;
/// Each fade that was seen stands for no more than twenty.
const LEAST_SEEN_SHARE: f64 = 0.05;
/// So many lengths are tried for a fade's reach beyond its losses.
const ATTEMPTS: usize = 100;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Interval {
    pub start: Time,
    pub end: Time,
}

#[derive(Clone)]
pub(super) struct Fades {
    pub duration: Time,
    /// The loss probability in a fade, and outside.
    pub depth: f64,
    pub background: f64,
    pub mean_length: Time,
    /// Between any two fades, seen or not.
    pub mean_gap: Time,
    pub mean_loss: f64,
    /// From the first to the last loss of each.
    pub seen: Arc<[Interval]>,
    /// When the captured packets were on the radio, rising.
    pub times: Arc<[Time]>,
}

impl Fades {
    /// The chance that no captured packet would have been lost to a fade from `start` to `end`.
    fn chance_of_hiding(&self, start: Time, end: Time) -> f64 {
        let before = |limit: Time| self.times.partition_point(|time| *time < limit);
        libm::pow(1.0 - self.depth, before(end).saturating_sub(before(start)) as f64)
    }

    /// Sets the mean gap, from the fades that were seen and the chance of seeing one.
    pub fn allow_for_unseen(&mut self) {
        let mut random = Random::new(0, Stream::Fades, 0);
        let mut hidden = 0.0;
        for trial in 0..TRIALS {
            let start = self.duration / TRIALS * trial;
            hidden += self.chance_of_hiding(start, start + random.exponential(self.mean_length));
        }
        let seen_share = (1.0 - hidden / TRIALS as f64).max(LEAST_SEEN_SHARE);
        self.mean_gap = self.duration.scaled(seen_share / self.seen.len().max(1) as f64);
    }

    /// How far a fade reaches beyond its losses. `hiding` is the chance that so long a reach hit no other packet.
    fn draw_reach(&self, random: &mut Random, hiding: impl Fn(Time) -> f64) -> Time {
        for _ in 0..ATTEMPTS {
            let length = random.exponential(self.mean_length);
            if random.chance(hiding(length)) {
                return length;
            }
        }
        TICK
    }

    fn draw_fades(&self, random: &mut Random) -> Vec<Interval> {
        let mut fades = Vec::new();
        for &Interval { start, end } in self.seen.iter() {
            let before = self.draw_reach(random, |length| self.chance_of_hiding(start - length, start));
            let after = self.draw_reach(random, |length| self.chance_of_hiding(end + TICK, end + length));
            fades.push(Interval { start: start - before, end: end + after });
        }
        let mut start = random.exponential(self.mean_gap);
        while start < self.duration {
            let end = start + random.exponential(self.mean_length);
            if random.chance(self.chance_of_hiding(start, end)) {
                fades.push(Interval { start, end });
            }
            start += random.exponential(self.mean_gap).max(TICK);
        }
        fades.sort_unstable();
        fades
    }

    /// One pass over the capture's length.
    fn draw(&self, random: &mut Random) -> Vec<Span> {
        let mut spans = Vec::new();
        let mut reached = Time::ZERO;
        let mut extend = |until: Time, loss: f64| {
            let until = until.clamp(reached, self.duration);
            spans.push(Span::new(until - reached, Rate::default(), loss));
            reached = until;
        };
        for fade in self.draw_fades(random) {
            extend(fade.start, self.background);
            extend(fade.end, self.depth);
        }
        extend(self.duration, self.background);
        spans
    }
}

impl Channel for Fades {
    fn spans(&self, mut random: Random) -> Spans {
        let fades = self.clone();
        Box::new(std::iter::repeat_with(move || fades.draw(&mut random)).flatten())
    }

    fn mean_rate(&self) -> Rate {
        Rate::default()
    }

    fn mean_loss(&self) -> f64 {
        self.mean_loss
    }
}
