//! CUBIC (RFC 9438) with HyStart, in whole segments as Linux runs it.

use super::law::{AckEvent, Window, WindowLaw};
use super::reno::Credit;
use crate::units::Time;

/// C, in segments per second cubed; Linux's integer form of 0.4.
const SCALE: f64 = 410.0 / 1024.0;
/// beta_cubic; Linux's integer form of 0.7.
const DECREASE: f64 = 717.0 / 1024.0;
/// Windows of ACKs for each step of the Reno-friendly estimate: 1 / alpha_cubic, in Linux's eighths.
const WINDOWS_PER_RENO_STEP: f64 = 15.0 / 8.0;

/// One stretch of congestion avoidance.
#[derive(Debug)]
struct Epoch {
    start: Time,
    /// K: the seconds until the plateau.
    until_plateau: f64,
    plateau: f64,
    /// W_est.
    reno_window: f64,
    reno_credit: f64,
}

#[derive(Debug, Default)]
pub(crate) struct Cubic {
    /// W_max; 0 before the first loss.
    last_peak: f64,
    epoch: Option<Epoch>,
    credit: Credit,
    min_rtt: Option<Time>,
    hystart: HyStart,
}

impl Cubic {
    /// The ACKed segments that each step of the window takes (RFC 9438, 4.2 to 4.5).
    fn segments_per_step(&mut self, now: Time, size: f64, delivered: f64) -> f64 {
        let peak = self.last_peak.max(size);
        let epoch = self.epoch.get_or_insert_with(|| Epoch {
            start: now,
            until_plateau: libm::cbrt((peak - size) / SCALE),
            plateau: peak,
            reno_window: size,
            reno_credit: 0.0,
        });
        let offset = (now - epoch.start + self.min_rtt.unwrap_or_default()).seconds() - epoch.until_plateau;
        let target = epoch.plateau + (SCALE * offset * offset * offset) as i64 as f64;
        let whole = |value: f64| value as i64 as f64;
        let mut per_step = if target > size { whole(size / (target - size)) } else { 100.0 * size };
        if self.last_peak == 0.0 {
            per_step = per_step.min(20.0);
        }
        let reno_step = whole(size * WINDOWS_PER_RENO_STEP);
        epoch.reno_credit += delivered;
        while epoch.reno_credit > reno_step {
            (epoch.reno_credit, epoch.reno_window) = (epoch.reno_credit - reno_step, epoch.reno_window + 1.0);
        }
        if epoch.reno_window > size {
            per_step = per_step.min(whole(size / (epoch.reno_window - size)));
        }
        per_step.max(2.0)
    }
}

impl WindowLaw for Cubic {
    fn control(&mut self, window: &mut Window, ack: &AckEvent) -> bool {
        // Delays just after a recovery still hold the old queue.
        let settled = self.epoch.as_ref().is_none_or(|epoch| ack.now - epoch.start >= Time::from_millis(1000));
        if let Some(rtt) = ack.rtt.filter(|_| settled) {
            let min_rtt = *self.min_rtt.insert(self.min_rtt.map_or(rtt, |least| least.min(rtt)));
            if window.size < window.threshold && self.hystart.path_is_full(ack, rtt, min_rtt, window.size) {
                window.threshold = window.size;
            }
        }
        false
    }

    fn grow(&mut self, window: &mut Window, ack: &AckEvent) {
        let left = Credit::slow_start(window, ack.delivered);
        if left > 0.0 {
            let per_step = self.segments_per_step(ack.now, window.size, left);
            self.credit.add(window, left, per_step);
        }
    }

    fn threshold_after_loss(&mut self, size: f64) -> f64 {
        (self.epoch, self.credit) = (None, Credit::default());
        // Fast convergence (4.7).
        self.last_peak = if size < self.last_peak { (size * (1.0 + DECREASE) / 2.0).floor() } else { size };
        (size * DECREASE).floor().max(2.0)
    }

    /// A pause does not count towards the cubic curve (RFC 9438, section 5.8).
    fn on_restart(&mut self, now: Time, idle: Time, _: &mut Window) {
        if let Some(epoch) = &mut self.epoch {
            epoch.start = now.min(epoch.start + idle);
        }
    }

    fn on_timeout(&mut self) {
        *self = Self::default();
    }
}

/// Leaves slow start when a round's ACKs span half an RTT, or its delay has risen (Ha and Rhee).
#[derive(Debug, Default)]
struct HyStart {
    round_end: u64,
    round_start: Time,
    last_close_ack: Time,
    round_min_rtt: Time,
    samples: u32,
    done: bool,
}

impl HyStart {
    fn path_is_full(&mut self, ack: &AckEvent, rtt: Time, min_rtt: Time, size: f64) -> bool {
        if self.done {
            return false;
        }
        if ack.unacknowledged > self.round_end {
            let (round_start, last_close_ack) = (ack.now, ack.now);
            *self = Self { round_end: ack.unsent, round_start, last_close_ack, round_min_rtt: rtt, ..Self::default() };
        }
        if size < 16.0 {
            return false;
        }
        if ack.now - self.last_close_ack <= Time::from_millis(2) {
            self.last_close_ack = ack.now;
            self.done |= ack.now - self.round_start > (min_rtt + Time::from_millis(1)) / 2;
        }
        self.round_min_rtt = self.round_min_rtt.min(rtt);
        self.samples += 1;
        let rise = (min_rtt / 8).clamp(Time::from_millis(4), Time::from_millis(16));
        self.done |= self.samples > 8 && self.round_min_rtt > min_rtt + rise;
        self.done
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The window so many seconds after losses at these sizes.
    fn size_after(losses: &[f64], rtt: f64, seconds: f64) -> f64 {
        let mut cubic = Cubic::default();
        let size = losses.iter().fold(0.0, |_, size| cubic.threshold_after_loss(*size));
        let (mut window, mut now) = (Window { size, threshold: size }, 0.0);
        while now < seconds {
            now += rtt / window.size;
            cubic.grow(&mut window, &AckEvent { now: Time::from_seconds(now), delivered: 1, ..AckEvent::default() });
        }
        window.size
    }

    #[test]
    fn the_window_is_back_at_its_peak_after_k_seconds() {
        // K is the cube root of 0.3 x 1000 / 0.4: 9.09 s.
        let [start, halfway, end] = [0.0, 4.545, 9.09].map(|seconds| size_after(&[1000.0], 0.1, seconds));
        assert!(start == 700.0 && (halfway - 962.5).abs() < 5.0 && (end - 1000.0).abs() <= 2.0, "{halfway} {end}");
    }

    #[test]
    fn a_loss_below_the_last_peak_lowers_the_plateau() {
        // RFC 9438, 4.7: 0.85 x 800, which takes the cube root of (680 - 560) / 0.4 seconds.
        assert!((size_after(&[1000.0, 800.0], 0.1, 6.69) - 680.0).abs() <= 2.0);
    }

    #[test]
    fn on_a_short_path_it_grows_as_reno_would() {
        // 4.3: 0.53 segments in each of 100 round trips, from 14.
        assert!((size_after(&[20.0], 0.01, 1.0) - 67.0).abs() <= 3.0);
    }

    /// Whether slow start ends in a round of such ACKs, after one with an RTT of 100 ms.
    fn leaves_slow_start(acks: i64, spacing_ms: i64, rtt_ms: i64) -> bool {
        let (mut cubic, mut window) = (Cubic::default(), Window { size: 64.0, threshold: f64::INFINITY });
        let round = (0..acks).map(|index| (200 + index * spacing_ms, rtt_ms, 65, 200));
        for (now, rtt, unacknowledged, unsent) in [(100, 100, 1, 64)].into_iter().chain(round) {
            let (now, rtt) = (Time::from_millis(now), Some(Time::from_millis(rtt)));
            cubic.control(&mut window, &AckEvent { now, rtt, unacknowledged, unsent, ..AckEvent::default() });
        }
        window.threshold == 64.0
    }

    #[test]
    fn hystart_ends_slow_start_when_the_delay_rises_by_an_eighth_or_a_train_lasts_half_an_rtt() {
        assert_eq!(
            [(9, 112), (8, 113), (9, 113)].map(|(acks, rtt)| leaves_slow_start(acks, 3, rtt)),
            [false, false, true]
        );
        assert_eq!([50, 53].map(|acks| leaves_slow_start(acks, 1, 100)), [false, true]);
    }
}
