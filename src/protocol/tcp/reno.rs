//! Additive increase and multiplicative decrease, by RFC 5681 and as Linux counts it.

use super::law::{AckEvent, Window, WindowLaw};

/// RFC 5681, section 3.1.
pub(crate) struct Reno;

impl Reno {
    /// Congestion avoidance counts bytes, as recommended, but an ACK that ends a stall gives no burst.
    #[inline(always)]
    pub fn step(window: &mut Window, delivered: u64) {
        window.size += if window.size < window.threshold { 1.0 } else { delivered.min(2) as f64 / window.size };
    }
}

impl WindowLaw for Reno {
    fn grow(&mut self, window: &mut Window, ack: &AckEvent) {
        Self::step(window, ack.delivered);
    }

    fn threshold_after_loss(&mut self, size: f64) -> f64 {
        (size / 2.0).floor().max(2.0)
    }
}

/// Linux keeps a whole window, and counts acknowledged segments towards the next step.
#[derive(Debug, Default)]
pub(crate) struct Credit(f64);

impl Credit {
    /// Slow start, up to the threshold. Returns the segments left over for congestion avoidance.
    pub fn slow_start(window: &mut Window, delivered: u64) -> f64 {
        let used = (window.threshold - window.size).clamp(0.0, delivered as f64);
        window.size += used;
        delivered as f64 - used
    }

    /// One segment more for every `per_step` acknowledged.
    pub fn add(&mut self, window: &mut Window, delivered: f64, per_step: f64) {
        // Credit that was earned at a slower pace buys one step, not many.
        if self.0 >= per_step {
            (self.0, window.size) = (0.0, window.size + 1.0);
        }
        self.0 += delivered;
        if self.0 >= per_step {
            let steps = (self.0 / per_step).floor();
            (self.0, window.size) = (self.0 - steps * per_step, window.size + steps);
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct LinuxReno(Credit);

impl WindowLaw for LinuxReno {
    fn grow(&mut self, window: &mut Window, ack: &AckEvent) {
        let left = Credit::slow_start(window, ack.delivered);
        if left > 0.0 {
            self.0.add(window, left, window.size);
        }
    }

    fn threshold_after_loss(&mut self, size: f64) -> f64 {
        self.0 = Credit::default();
        Reno.threshold_after_loss(size)
    }
}
