//! A radio's view of its channel's rate: when it will be done with so many bytes.

use std::ops::Range;

use crate::network::path::{Span, Spans};
use crate::support::statistics::ratio;
use crate::units::{Bytes, Rate, Time};

/// What follows the last span of a channel that ends.
pub(super) const SILENCE: Span = Span { length: Time::NEVER, rate: Rate::from_bps(0.0), loss: 0.0, gain: 1.0 };

/// 13 days, within which a float keeps a quarter of a nanosecond.
const LONGEST_PIECE: Time = Time::from_nanos(1 << 50);

/// By how many nanoseconds a packet may overrun its piece. Without it, a rounding error could cost a packet a whole
/// delivery opportunity of a trace.
const OVERRUN: f64 = 1e-6;

/// Added before rounding to the nearest nanosecond. That rounds up, except for the tenth of a nanosecond that a float
/// can be off by in a piece of some hours.
const ROUND_UP: f64 = 0.4;

/// A byte's time at one bit a second.
const NANOS_PER_BYTE_AT_1_BPS: f64 = 8e9;

/// What a link was able to carry and did carry, in the measured time.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Usage {
    pub offered_bytes: f64,
    pub carried_bytes: f64,
}

impl Usage {
    /// The utilization, unless nothing was on offer.
    pub fn share(self) -> Option<f64> {
        ratio(self.carried_bytes, self.offered_bytes).map(|share| share.min(1.0))
    }
}

/// A packet size, and how long it takes at the present rate.
#[derive(Clone, Copy)]
struct Service {
    bytes: f64,
    nanos: f64,
}

/// A span, as the link needs it.
#[derive(Clone, Copy, Default)]
struct Step {
    length: Time,
    nanos_per_byte: f64,
}

/// So many spans are read at once. No packet then waits for their divisions, and few pay for a call.
const READ_AHEAD: usize = 16;

/// The spans after the present one.
struct Steps {
    ahead: [Step; READ_AHEAD],
    /// How many of those have been taken.
    taken: usize,
    later: Spans,
}

impl Steps {
    fn new(later: Spans) -> Self {
        Self { ahead: [Step::default(); READ_AHEAD], taken: READ_AHEAD, later }
    }

    #[inline(always)]
    fn has_to_read(&self) -> bool {
        self.taken >= READ_AHEAD
    }

    #[inline(always)]
    fn next(&mut self) -> Step {
        if self.has_to_read() {
            self.read();
            self.taken = 0;
        }
        let step = self.ahead[self.taken];
        self.taken += 1;
        step
    }

    #[inline(never)]
    fn read(&mut self) {
        for step in &mut self.ahead {
            let span = self.later.find(|span| span.length > Time::ZERO).unwrap_or(SILENCE);
            *step = Step { length: span.length, nanos_per_byte: NANOS_PER_BYTE_AT_1_BPS / span.rate.bps() };
        }
    }
}

/// A shaper's token bucket, which fills with the capacity that goes unused.
#[derive(Clone, Copy)]
struct Savings {
    /// In bytes.
    tokens: f64,
    depth: f64,
    /// When the tokens were last counted.
    counted: Time,
}

/// Walks forwards through a channel's rates, one piece at a time. A piece is a part of a span that lies wholly inside
/// or wholly outside the measured time.
pub(crate) struct Capacity {
    steps: Steps,
    /// When the present span ends.
    span_end: Time,
    piece: Range<Time>,
    /// The piece's length in nanoseconds.
    length: f64,
    /// That length and [`OVERRUN`].
    room: f64,
    /// Whether the piece lies in the measured time.
    is_measured: bool,
    /// The nanoseconds of the piece that are used or gone. Their fraction keeps rounding errors from adding up.
    used: f64,
    nanos_per_byte: f64,
    /// Of the last packet. The next is nearly always as large, so the processor need not wait to read its size.
    usual: Service,
    /// When the last packet was done.
    free_at: Time,
    /// From the end of the warm-up to the end of the run.
    measured: Range<Time>,
    usage: Usage,
    savings: Option<Savings>,
}

impl Capacity {
    pub fn new(spans: Spans, measured: Range<Time>) -> Self {
        Self {
            steps: Steps::new(spans),
            span_end: Time::ZERO,
            piece: Time::ZERO..Time::ZERO,
            length: 0.0,
            room: 0.0,
            is_measured: false,
            used: 0.0,
            nanos_per_byte: f64::INFINITY,
            usual: Service { bytes: f64::NAN, nanos: 0.0 },
            free_at: Time::ZERO,
            measured,
            usage: Usage::default(),
            savings: None,
        }
    }

    /// Makes a shaper of it, with a bucket of this depth that is full at the start. Only [`Self::serve`] draws on it.
    pub fn with_burst(self, burst: Option<Bytes>) -> Self {
        let full = |depth: Bytes| Savings { tokens: depth.float(), depth: depth.float(), counted: Time::ZERO };
        Self { savings: burst.map(full), ..self }
    }

    /// Moves on to the next piece. Returns false at the end of the run.
    #[inline(always)]
    fn next_piece(&mut self) -> bool {
        let start = self.piece.end;
        if start >= self.measured.end {
            return false;
        }

        if self.span_end <= start {
            let step = self.steps.next();
            self.span_end += step.length;
            self.nanos_per_byte = step.nanos_per_byte;
        }
        self.usual.nanos = self.usual.bytes * self.nanos_per_byte;

        // What was carried in the warm-up does not count.
        if !self.is_measured {
            self.usage = Usage::default();
        }
        self.is_measured = start >= self.measured.start;

        let limit = if self.is_measured { self.measured.end } else { self.measured.start };
        self.piece = start..self.span_end.min(limit).min(start + LONGEST_PIECE);
        self.used = 0.0;
        self.length = (self.piece.end - start).nanos() as f64;
        self.room = self.length + OVERRUN;
        if self.is_measured {
            self.usage.offered_bytes += self.length / self.nanos_per_byte;
        }
        true
    }

    /// Lets what was on offer before `now` go unused.
    fn skip_to(&mut self, now: Time) {
        while self.piece.end <= now && self.next_piece() {}
        self.used = self.used.max((now - self.piece.start).nanos() as f64).min(self.length);
    }

    /// When `bytes` that are ready at `now` will have been sent; never, if the run ends first.
    #[inline(always)]
    pub fn serve(&mut self, now: Time, bytes: f64) -> Time {
        if bytes.to_bits() != self.usual.bytes.to_bits() {
            std::hint::cold_path();
            self.usual = Service { bytes, nanos: bytes * self.nanos_per_byte };
        }
        if now == self.free_at {
            if let Some(done) = self.serve_in_piece(self.usual) {
                return done;
            }
            if self.savings.is_none() {
                return self.serve_across(bytes).max(now);
            }
        }
        self.serve_after_pause(now, bytes)
    }

    /// Serves a packet, or what is left of it, if the rest of the piece holds that.
    #[inline(always)]
    fn serve_in_piece(&mut self, service: Service) -> Option<Time> {
        let done = self.used + service.nanos;
        if done <= self.room {
            self.usage.carried_bytes += service.bytes;
            self.used = done;
            self.free_at = self.piece.start + Time::nearest(done + ROUND_UP);
            return Some(self.free_at);
        }
        None
    }

    /// Serves `bytes` after a pause, or at a shaper.
    #[inline(never)]
    fn serve_after_pause(&mut self, now: Time, mut bytes: f64) -> Time {
        if let Some(savings) = self.savings {
            bytes -= self.spend(savings, now, bytes);
            // `free_at` stays behind, so the next packet comes this way too and finds the rest of the tokens.
            if bytes <= 0.0 {
                return now;
            }
        }

        if now > self.free_at {
            self.skip_to(now);
        }
        let done = self.serve_in_piece(Service { bytes, nanos: bytes * self.nanos_per_byte });
        done.unwrap_or_else(|| self.serve_across(bytes)).max(now)
    }

    /// Serves `bytes` that the rest of the piece does not hold. Most end in the next piece, and are spared the loop.
    #[inline(never)]
    fn serve_across(&mut self, mut bytes: f64) -> Time {
        if !self.steps.has_to_read()
            && let Some(done) = self.serve_into_next(&mut bytes)
        {
            return done;
        }
        self.serve_across_many(bytes)
    }

    #[inline(never)]
    fn serve_across_many(&mut self, mut bytes: f64) -> Time {
        loop {
            if let Some(done) = self.serve_into_next(&mut bytes) {
                return done;
            }
        }
    }

    /// Takes the rest of the piece off `bytes`, and serves what is left if the next piece holds that.
    #[inline(always)]
    fn serve_into_next(&mut self, bytes: &mut f64) -> Option<Time> {
        let rest = (self.length - self.used).max(0.0) / self.nanos_per_byte;
        self.usage.carried_bytes += rest;
        self.used = self.length;
        *bytes -= rest;
        if !self.next_piece() {
            return Some(Time::NEVER);
        }
        self.serve_in_piece(Service { bytes: *bytes, nanos: *bytes * self.nanos_per_byte })
    }

    /// Saves what has gone unused until `now`, and pays for as many of `bytes` as it can. Returns how many that is.
    fn spend(&mut self, mut savings: Savings, now: Time, bytes: f64) -> f64 {
        let idle_since = savings.counted.max(self.free_at);
        if now > idle_since {
            savings.tokens = (savings.tokens + self.offer(idle_since..now)).min(savings.depth);
            savings.counted = now;
        }

        let paid = savings.tokens.min(bytes);
        savings.tokens -= paid;
        self.savings = Some(savings);
        self.usage.carried_bytes += paid;
        paid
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
        if self.is_measured && self.piece.end > end {
            let unreached = self.piece.end - end.max(self.piece.start);
            self.usage.offered_bytes -= unreached.nanos() as f64 / self.nanos_per_byte;
        }

        self.measured.end = end;
        while self.next_piece() {}
        self.usage
    }
}
