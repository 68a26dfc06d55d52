//! A radio's view of its channel's losses: whether what it sent got through.

use super::capacity::SILENCE;
use crate::network::path::{Loss, Spans};
use crate::support::random::Random;
use crate::units::Time;

/// Draws in a row are cheaper than one for each packet. This bounds the waste of a short run.
const MOST_DRAWS_AHEAD: u32 = 256;
/// From this probability on, the rows are too short to pay.
const RARE_LOSS: f64 = 0.02;

/// A loss process that packets move on, and the clock does not.
struct Pattern {
    /// How far each packet moves it.
    step: Time,
    position: Time,
}

/// The chance that a part of a packet is lost, kept because the power is slow to compute.
#[derive(Default)]
struct PartLoss {
    /// The probability that the whole packet is lost.
    whole: f64,
    /// The part's share of the packet.
    share: f64,
    chance: f64,
}

/// Walks forwards through a channel's losses.
pub(crate) struct Losses {
    /// The spans after the present one.
    spans: Spans,
    /// The present span's probability of loss.
    probability: f64,
    /// When the present span ends.
    until: Time,
    /// Nothing that ends by then is lost.
    safe_until: Time,
    /// The next so many draws have been made already, and lose nothing.
    spared: u32,
    pattern: Option<Pattern>,
    random: Random,
    last_part: PartLoss,
}

impl Losses {
    /// `fades` drives the channel, and `random` the fate of each packet in it.
    pub fn new(loss: Option<&Loss>, fades: Random, random: Random) -> Self {
        let spans: Spans = match loss {
            Some(loss) => loss.channel.spans(fades),
            None => Box::new(std::iter::empty()),
        };
        Self {
            spans,
            probability: 0.0,
            until: Time::ZERO,
            safe_until: Time::ZERO,
            spared: 0,
            pattern: loss.and_then(|loss| loss.step).map(|step| Pattern { step, position: Time::ZERO }),
            random,
            last_part: PartLoss::default(),
        }
    }

    /// If this is false, so is [`Self::strikes`] for anything that ends at `end`. It is cheaper.
    #[inline(always)]
    pub fn may_strike(&self, end: Time) -> bool {
        end > self.safe_until
    }

    /// Whether what was on the air from `start` to `end` is lost. It is `share` of a packet, and at most a whole one.
    #[inline(always)]
    pub fn strikes(&mut self, start: Time, end: Time, share: f64) -> bool {
        if self.spared > 0 {
            self.spared -= 1;
            return false;
        }
        self.draw(start, end, share)
    }

    #[cold]
    #[inline(never)]
    fn draw(&mut self, start: Time, end: Time, share: f64) -> bool {
        let has_moved = end > self.until || self.pattern.is_some();
        let met_outage = has_moved && self.advance(start, end);
        if self.probability == 0.0 || met_outage {
            return met_outage;
        }

        let chance = if share == 1.0 { self.probability } else { self.chance_of_part(share) };
        let is_lost = self.random.chance(chance);
        if self.until >= Time::NEVER && self.pattern.is_none() && self.probability < RARE_LOSS {
            self.spared = self.random.skip_misses(self.probability, MOST_DRAWS_AHEAD);
        }
        is_lost
    }

    /// 1 - (1 - p)^share, so that the parts of a packet together are lost as often as the whole.
    #[inline]
    fn chance_of_part(&mut self, share: f64) -> f64 {
        let whole = self.probability;
        if self.last_part.whole != whole || self.last_part.share != share {
            self.last_part = PartLoss { whole, share, chance: 1.0 - libm::pow(1.0 - whole, share) };
        }
        self.last_part.chance
    }

    /// Moves on to the span that holds `end`. Returns whether a span that loses everything ended after `start`.
    #[cold]
    fn advance(&mut self, mut start: Time, mut end: Time) -> bool {
        if let Some(pattern) = &mut self.pattern {
            pattern.position += pattern.step;
            start = pattern.position;
            end = pattern.position;
        }

        // A transmission that outlasts the run has no span to end in.
        if end >= Time::NEVER {
            return false;
        }

        let mut met_outage = false;
        while self.until < end {
            met_outage |= self.probability >= 1.0 && self.until > start;

            let span = self.spans.next().unwrap_or(SILENCE);
            self.probability = span.loss;
            self.until += span.length;
            self.safe_until = if span.loss == 0.0 && self.pattern.is_none() { self.until } else { Time::ZERO };
        }
        met_outage
    }
}
