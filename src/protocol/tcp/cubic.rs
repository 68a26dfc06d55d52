//! CUBIC (RFC 9438) with HyStart, in whole segments as Linux runs it.

use super::hystart::HyStart;
use super::law::{AckEvent, Window, WindowLaw};
use super::reno::{Credit, LEAST_THRESHOLD};
use crate::units::Time;

/// C, in segments per second cubed; Linux's integer form of 0.4.
const SCALE: f64 = 410.0 / 1024.0;
/// beta_cubic; Linux's integer form of 0.7.
const DECREASE: f64 = 717.0 / 1024.0;
/// Windows of ACKs for each step of the Reno-friendly estimate: 1 / alpha_cubic, in Linux's eighths.
const WINDOWS_PER_RENO_STEP: f64 = 15.0 / 8.0;
/// At or above its target, the window takes so many RTTs for a step.
const IDLE_WINDOWS_PER_STEP: f64 = 100.0;
/// Before the first loss a step takes at most so many ACKed segments, which is 5% of growth in each RTT.
const MOST_FIRST_SEGMENTS_PER_STEP: f64 = 20.0;
/// A step takes at least so many, which is 50% in each RTT (4.2).
const LEAST_SEGMENTS_PER_STEP: f64 = 2.0;
/// For this long after a recovery, delays still hold the old queue and are not used.
const SETTLING_TIME: Time = Time::from_millis(1000);
/// HZ / 32: while the window stays the same, its pace is worked out only so often.
const PACE_LIFETIME: Time = Time::from_micros(31_250);

/// Rounds towards zero, as Linux's integers do.
fn whole(value: f64) -> f64 {
    value as i64 as f64
}

/// One stretch of congestion avoidance.
#[derive(Debug)]
struct Epoch {
    start: Time,
    /// K: the seconds until the plateau.
    until_plateau: f64,
    /// The window there.
    plateau: f64,
    /// W_est.
    reno_window: f64,
    /// The ACKed segments towards its next step.
    reno_credit: f64,
}

impl Epoch {
    /// K follows from equation 2.
    fn new(start: Time, size: f64, plateau: f64) -> Self {
        let until_plateau = libm::cbrt((plateau - size) / SCALE);
        Self { start, until_plateau, plateau, reno_window: size, reno_credit: 0.0 }
    }

    /// Equation 1: W_cubic(t) = C (t - K)^3 + W_max.
    fn cubic_window(&self, time: Time) -> f64 {
        let offset = (time - self.start).seconds() - self.until_plateau;
        self.plateau + whole(SCALE * offset * offset * offset)
    }

    /// Section 4.3: moves W_est on.
    fn grow_reno_window(&mut self, size: f64, delivered: f64) {
        let per_step = whole(size * WINDOWS_PER_RENO_STEP);
        self.reno_credit += delivered;
        while self.reno_credit > per_step {
            self.reno_credit -= per_step;
            self.reno_window += 1.0;
        }
    }
}

/// The pace of growth as it was last worked out.
#[derive(Debug, Default)]
struct Pace {
    /// cnt.
    segments_per_step: f64,
    /// last_cwnd: the window that it is for. 0 if there is none.
    size: f64,
    until: Time,
}

#[derive(Debug, Default)]
pub(crate) struct Cubic {
    /// W_max; 0 before the first loss.
    last_peak: f64,
    /// `None` until congestion avoidance begins after a loss.
    epoch: Option<Epoch>,
    pace: Pace,
    credit: Credit,
    min_rtt: Option<Time>,
    hystart: HyStart,
}

impl Cubic {
    /// The ACKed segments that each step of the window takes, so that it reaches its target in one RTT (4.2 to 4.5).
    #[inline(always)]
    fn segments_per_step(&mut self, now: Time, size: f64, delivered: f64) -> f64 {
        if let Some(epoch) = &mut self.epoch
            && size == self.pace.size
            && now <= self.pace.until
        {
            epoch.reno_credit += delivered;
        } else {
            let segments_per_step = self.work_out_pace(now, size, delivered);
            self.pace = Pace { segments_per_step, size, until: now + PACE_LIFETIME };
        }
        self.pace.segments_per_step
    }

    #[cold]
    #[inline(never)]
    fn work_out_pace(&mut self, now: Time, size: f64, delivered: f64) -> f64 {
        let epoch = self.epoch.get_or_insert_with(|| Epoch::new(now, size, self.last_peak.max(size)));
        let target = epoch.cubic_window(now + self.min_rtt.unwrap_or_default());
        let mut per_step = if target > size { whole(size / (target - size)) } else { IDLE_WINDOWS_PER_STEP * size };
        if self.last_peak == 0.0 {
            per_step = per_step.min(MOST_FIRST_SEGMENTS_PER_STEP);
        }

        // It grows no more slowly than Reno would.
        epoch.grow_reno_window(size, delivered);
        if epoch.reno_window > size {
            per_step = per_step.min(whole(size / (epoch.reno_window - size)));
        }
        per_step.max(LEAST_SEGMENTS_PER_STEP)
    }
}

impl WindowLaw for Cubic {
    fn reads_delivery_rate(&self) -> bool {
        false
    }

    #[inline(always)]
    fn control(&mut self, window: &mut Window, ack: &AckEvent) -> bool {
        let is_settled = self.epoch.as_ref().is_none_or(|epoch| ack.now - epoch.start >= SETTLING_TIME);
        if is_settled && let Some(rtt) = ack.rtt {
            let min_rtt = self.min_rtt.map_or(rtt, |least| least.min(rtt));
            self.min_rtt = Some(min_rtt);
            if window.size < window.threshold && self.hystart.path_is_full(ack, rtt, min_rtt, window.size) {
                window.threshold = window.size;
            }
        }
        false
    }

    #[inline(always)]
    fn grow(&mut self, window: &mut Window, ack: &AckEvent) {
        let left = Credit::slow_start(window, ack.delivered);
        if left > 0.0 {
            let per_step = self.segments_per_step(ack.now, window.size, left);
            self.credit.add(window, left, per_step);
        }
    }

    fn threshold_after_loss(&mut self, size: f64) -> f64 {
        self.epoch = None;
        self.credit = Credit::default();

        // Fast convergence (4.7).
        self.last_peak = if size < self.last_peak { (size * (1.0 + DECREASE) / 2.0).floor() } else { size };
        (size * DECREASE).floor().max(LEAST_THRESHOLD)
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

#[cfg(test)]
mod tests {
    use super::*;

    /// The window so many seconds after losses at these sizes.
    fn size_after(losses: &[f64], rtt: f64, seconds: f64) -> f64 {
        let mut cubic = Cubic::default();
        let size = losses.iter().fold(0.0, |_, size| cubic.threshold_after_loss(*size));
        let mut window = Window { size, threshold: size };
        let mut now = 0.0;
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
        assert_eq!(start, 700.0);
        assert!((halfway - 962.5).abs() < 5.0, "{halfway}");
        assert!((end - 1000.0).abs() <= 2.0, "{end}");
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
        let ack = |now_ms, rtt_ms, unacknowledged, unsent| AckEvent {
            now: Time::from_millis(now_ms),
            rtt: Some(Time::from_millis(rtt_ms)),
            unacknowledged,
            unsent,
            ..AckEvent::default()
        };
        let mut cubic = Cubic::default();
        let mut window = Window { size: 64.0, threshold: f64::INFINITY };

        cubic.control(&mut window, &ack(100, 100, 1, 64));
        for index in 0..acks {
            cubic.control(&mut window, &ack(200 + index * spacing_ms, rtt_ms, 65, 200));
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
