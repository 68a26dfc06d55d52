//! A radio's view of its channel: when it is done with so many bytes, and whether they got through.

use std::ops::Range;

use super::Usage;
use crate::network::path::{Loss, Span, Spans};
use crate::support::random::Random;
use crate::units::{Rate, Time};

const SILENCE: Span = Span { length: Time::NEVER, rate: Rate::from_bps(0.0), loss: 0.0, gain: 1.0 };

/// 13 days, within which a float keeps a quarter of a nanosecond.
const LONGEST_PIECE: Time = Time::from_nanos(1 << 50);

/// From 2^52 on, a float's last bit is worth 1. This takes a third of the instructions of a cast, which saturates.
#[inline(always)]
fn nearest_whole(number: f64) -> i64 {
    const WHOLE: f64 = (1u64 << 52) as f64;
    ((number + WHOLE).to_bits() - WHOLE.to_bits()) as i64
}

/// Walks forwards through a channel's rates.
pub(crate) struct Capacity {
    spans: Spans,
    span_end: Time,
    /// The part of the span that lies wholly inside or outside `measured`.
    piece: Range<Time>,
    /// Its nanoseconds.
    length: f64,
    /// A millionth of one more forgives rounding, which would cost a whole opportunity of a trace.
    room: f64,
    counted: bool,
    /// Nanoseconds of the piece that are used or gone. The fraction keeps rounding from adding up.
    used: f64,
    nanos_per_byte: f64,
    /// The last size and its nanoseconds: with them, a packet's end need not wait for its size to be read.
    usual: (f64, f64),
    free_at: Time,
    /// The run ends with this.
    measured: Range<Time>,
    usage: Usage,
}

impl Capacity {
    pub fn new(spans: Spans, measured: Range<Time>) -> Self {
        let (zero, usage) = (Time::ZERO, Usage::default());
        let (used, nanos_per_byte) = (0.0, f64::INFINITY);
        Self {
            spans,
            span_end: zero,
            piece: zero..zero,
            length: 0.0,
            room: 0.0,
            counted: false,
            used,
            nanos_per_byte,
            usual: (f64::NAN, 0.0),
            free_at: zero,
            measured,
            usage,
        }
    }

    /// Returns false at the end of the run.
    fn next_piece(&mut self) -> bool {
        let start = self.piece.end;
        if start >= self.measured.end {
            return false;
        }
        while self.span_end <= start {
            let span = self.spans.next().unwrap_or(SILENCE);
            self.span_end += span.length;
            self.nanos_per_byte = 8e9 / span.rate.bps();
            self.usual.1 = self.usual.0 * self.nanos_per_byte;
        }
        if !self.counted {
            self.usage = Usage::default();
        }
        self.counted = start >= self.measured.start;
        let limit = if self.counted { self.measured.end } else { self.measured.start };
        self.piece = start..self.span_end.min(limit).min(start + LONGEST_PIECE);
        (self.used, self.length) = (0.0, (self.piece.end - start).nanos() as f64);
        self.room = self.length + 1e-6;
        if self.counted {
            self.usage.offered_bytes += self.length / self.nanos_per_byte;
        }
        true
    }

    /// Lets what was on offer before `now` go unused.
    fn skip_to(&mut self, now: Time) {
        while self.piece.end <= now && self.next_piece() {}
        self.used = self.used.max((now - self.piece.start).nanos() as f64).min(self.length);
    }

    /// When `bytes` that are ready at `now` have been sent; never, if the run ends first.
    #[inline(always)]
    pub fn serve(&mut self, now: Time, bytes: f64) -> Time {
        (now == self.free_at)
            .then(|| self.serve_in_piece(bytes))
            .flatten()
            .unwrap_or_else(|| self.serve_across(now, bytes))
    }

    #[inline(always)]
    fn serve_in_piece(&mut self, bytes: f64) -> Option<Time> {
        if bytes != self.usual.0 {
            std::hint::cold_path();
            self.usual = (bytes, bytes * self.nanos_per_byte);
        }
        let (bytes, done) = (self.usual.0, self.used + self.usual.1);
        (done <= self.room).then(|| {
            self.usage.carried_bytes += bytes;
            self.used = done;
            // Rounded up, but for what an hours-long piece loses in a float.
            self.free_at = self.piece.start + Time::from_nanos(nearest_whole(done + 0.4));
            self.free_at
        })
    }

    #[cold]
    #[inline(never)]
    fn serve_across(&mut self, now: Time, mut bytes: f64) -> Time {
        if now > self.free_at {
            self.skip_to(now);
        }
        loop {
            if let Some(done) = self.serve_in_piece(bytes) {
                return done.max(now);
            }
            let rest = (self.length - self.used).max(0.0) / self.nanos_per_byte;
            self.usage.carried_bytes += rest;
            (bytes, self.used) = (bytes - rest, self.length);
            if !self.next_piece() {
                return Time::NEVER;
            }
        }
    }

    /// The bytes on offer in `during`, which must not start before an earlier call's end.
    pub fn offer(&mut self, during: Range<Time>) -> f64 {
        self.skip_to(during.start);
        let mut bytes = 0.0;
        loop {
            let until = ((during.end - self.piece.start).nanos() as f64).min(self.length);
            bytes += (until - self.used).max(0.0) / self.nanos_per_byte;
            self.used = self.used.max(until);
            if self.piece.end >= during.end || !self.next_piece() {
                return bytes;
            }
        }
    }

    /// Ends the run at `end`, which is early if every transfer has finished.
    pub fn usage(&mut self, end: Time) -> Usage {
        if self.counted && self.piece.end > end {
            self.usage.offered_bytes -=
                (self.piece.end - end.max(self.piece.start)).nanos() as f64 / self.nanos_per_byte;
        }
        self.measured.end = end;
        while self.next_piece() {}
        self.usage
    }
}

/// Walks forwards through a channel's losses.
pub(crate) struct Losses {
    spans: Spans,
    probability: f64,
    until: Time,
    /// Nothing that ends by then is lost.
    safe_until: Time,
    /// For a pattern: its step, and how far the packets have moved it.
    pattern: Option<(Time, Time)>,
    random: Random,
    /// The last probability and share of a packet, and the chance that such a part is lost.
    part: ((f64, f64), f64),
}

impl Losses {
    /// `fades` drives the channel, and `random` the fate of each packet in it.
    pub fn new(loss: Option<&Loss>, fades: Random, random: Random) -> Self {
        let spans = loss.map_or_else(|| Box::new(std::iter::empty()) as Spans, |loss| loss.channel.spans(fades));
        let pattern = loss.and_then(|loss| loss.step).map(|step| (step, Time::ZERO));
        Self {
            spans,
            probability: 0.0,
            until: Time::ZERO,
            safe_until: Time::ZERO,
            pattern,
            random,
            part: Default::default(),
        }
    }

    #[inline(always)]
    pub fn may_strike(&self, end: Time) -> bool {
        end > self.safe_until
    }

    /// Whether what was on the air from `start` to `end` is lost. It is `share` of a packet.
    #[inline(always)]
    pub fn strikes(&mut self, start: Time, end: Time, share: f64) -> bool {
        let certain = (end > self.until || self.pattern.is_some()) && self.advance(start, end);
        if self.probability == 0.0 || certain {
            return certain;
        }
        let chance = if share == 1.0 { self.probability } else { self.chance_of_part(share) };
        self.random.chance(chance)
    }

    #[inline]
    fn chance_of_part(&mut self, share: f64) -> f64 {
        if self.part.0 != (self.probability, share) {
            self.part = ((self.probability, share), 1.0 - libm::pow(1.0 - self.probability, share));
        }
        self.part.1
    }

    /// Returns whether a span that loses everything ended between the two.
    #[cold]
    fn advance(&mut self, mut start: Time, mut end: Time) -> bool {
        if let Some((step, position)) = &mut self.pattern {
            *position += *step;
            (start, end) = (*position, *position);
        }
        let mut certain = false;
        // What never ends is never lost.
        while self.until < end && end < Time::NEVER {
            certain |= self.probability >= 1.0 && self.until > start;
            let span = self.spans.next().unwrap_or(SILENCE);
            (self.probability, self.until) = (span.loss, self.until + span.length);
            self.safe_until = if span.loss == 0.0 && self.pattern.is_none() { self.until } else { Time::ZERO };
        }
        certain
    }
}
