//! Additive increase and multiplicative decrease, by RFC 5681 and as Linux counts it.

use super::law::{AckEvent, Window, WindowLaw};

/// ssthresh never falls below this (RFC 5681, equation 4).
pub(super) const LEAST_THRESHOLD: f64 = 2.0;
/// L of RFC 3465: one ACK counts for at most so many segments, so that the ACK that ends a stall gives no burst.
const MOST_COUNTED: u64 = 2;

/// RFC 5681, section 3.1.
pub(crate) struct Reno;

impl Reno {
    /// Slow start adds a segment for each ACK, and congestion avoidance one for each window of acknowledged segments.
    #[inline(always)]
    pub fn step(window: &mut Window, delivered: u64) {
        let is_slow_start = window.size < window.threshold;
        window.size += if is_slow_start { 1.0 } else { delivered.min(MOST_COUNTED) as f64 / window.size };
    }
}

impl WindowLaw for Reno {
    fn grow(&mut self, window: &mut Window, ack: &AckEvent) {
        Self::step(window, ack.delivered);
    }

    fn threshold_after_loss(&mut self, size: f64) -> f64 {
        (size / 2.0).floor().max(LEAST_THRESHOLD)
    }
}

/// Linux keeps a whole window, and counts acknowledged segments towards the next step.
#[derive(Debug, Default)]
pub(crate) struct Credit {
    /// snd_cwnd_cnt.
    segments: f64,
}

impl Credit {
    /// Slow start, up to the threshold. Returns the segments left over for congestion avoidance.
    pub fn slow_start(window: &mut Window, delivered: u64) -> f64 {
        let delivered = f64::from(delivered as u32);
        if window.size >= window.threshold {
            return delivered;
        }
        let used = (window.threshold - window.size).min(delivered);
        window.size += used;
        delivered - used
    }

    /// Counts towards a step without taking it, as Veno does. Returns whether one was due, and then counts anew.
    pub fn is_due(&mut self, delivered: f64, per_step: f64) -> bool {
        let is_due = self.segments >= per_step;
        self.segments = if is_due { 0.0 } else { self.segments + delivered };
        is_due
    }

    /// Linux's `tcp_reno_cong_avoid`.
    pub fn grow_as_reno(&mut self, window: &mut Window, delivered: u64) {
        let left = Self::slow_start(window, delivered);
        if left > 0.0 {
            self.add(window, left, window.size);
        }
    }

    /// One segment more for every `per_step` acknowledged.
    #[inline(always)]
    pub fn add(&mut self, window: &mut Window, delivered: f64, per_step: f64) {
        // Credit that was earned at a slower pace buys one step, not many.
        if self.segments >= per_step {
            self.segments = 0.0;
            window.size += 1.0;
        }

        self.segments += delivered;
        if self.segments >= per_step {
            let steps = (self.segments / per_step).floor();
            self.segments -= steps * per_step;
            window.size += steps;
        }
    }
}

/// Reno's window, in Linux's whole segments.
#[derive(Debug, Default)]
pub(crate) struct LinuxReno {
    credit: Credit,
}

impl WindowLaw for LinuxReno {
    fn reads_delivery_rate(&self) -> bool {
        false
    }

    fn grow(&mut self, window: &mut Window, ack: &AckEvent) {
        self.credit.grow_as_reno(window, ack.delivered);
    }

    fn threshold_after_loss(&mut self, size: f64) -> f64 {
        self.credit = Credit::default();
        Reno.threshold_after_loss(size)
    }
}
