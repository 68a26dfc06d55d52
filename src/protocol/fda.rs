//! Forced duplicate ACKs (Hu and Yeung): flow control for a base station that caches segments.

use super::places::{CachePolicy, Context};
use super::spacing::UniformSpacing;
use crate::support::error::{Result, fail};
use crate::support::random::Random;
use crate::support::settings::keys;
use crate::support::statistics::bisect;
use crate::units::{Share, Size};

keys! {
    pub(crate) struct FdaKeys("fda.") {
        /// min_size: what the radio carries in its own round trip. By default that, and the packet in service.
        min_size: Option<Size> = "auto";
        /// The mean occupancy from which FDA acts. By default twice min_size (inequality 4).
        threshold: Option<Size> = "auto";
        /// L: the burst that must not count as congestion.
        burst: Size = "64p";
        /// W_q: the weight of each ACK in the mean occupancy. By default the most that inequality 3 allows.
        weight: Option<f64> = "auto", "0.000001" to "1";
        /// P_c: the probability that a new ACK is followed by three forged ones, at the threshold.
        notify: Share = "1.6%";
        /// P_r: the accepted probability that a lost segment is no longer cached.
        miss: Share = "0.1%";
    }
}

/// The duplicate ACKs that make a sender retransmit and halve its window.
const FORGED_ACKS: usize = 3;

/// W_q is sought from the least that `fda.weight` accepts, by halving so many times.
const LEAST_WEIGHT: f64 = 1e-6;
const WEIGHT_HALVINGS: u32 = 40;

/// The paper's parameters. Sizes are in packets.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Design {
    pub min_size: f64,
    pub threshold: f64,
    /// W_q.
    pub weight: f64,
    /// P_c.
    pub notify: f64,
    /// P_a: the probability that a duplicate ACK releases a cached segment.
    pub release: f64,
    /// The least buffer that inequality 5 allows.
    pub least_buffer: f64,
}

impl Design {
    pub fn new(context: &Context) -> Result<Self> {
        let keys = FdaKeys::read(context.settings)?;
        let scale = context.scale;

        let radio_pipe = (Size::Time(context.radio_rtt).packets(scale) + 1.0).ceil();
        let min_size = keys.min_size.map_or(radio_pipe, |size| size.packets(scale));
        let threshold = keys.threshold.map_or(2.0 * min_size, |size| size.packets(scale));
        if min_size <= 0.0 || threshold <= min_size {
            fail!(
                "fda.threshold ({threshold} packets) has to exceed fda.min_size ({min_size}), and that has to exceed 0"
            );
        }

        // Inequality 3: a burst must leave the mean below the threshold.
        let burst = keys.burst.packets(scale);
        let is_too_high = |weight| mean_after_burst(min_size, burst, weight) >= threshold;
        let weight = keys.weight.unwrap_or_else(|| bisect(LEAST_WEIGHT, 1.0, WEIGHT_HALVINGS, is_too_high));

        let miss = keys.miss.0;
        Ok(Self {
            min_size,
            threshold,
            weight,
            notify: keys.notify.0,
            release: if context.loss > miss { miss / context.loss } else { 1.0 },
            least_buffer: ((attempts_until(miss, context.loss) + 1.0) * min_size).max(threshold),
        })
    }

    /// Equation 6: the probability of forging duplicates, at this mean occupancy.
    fn notify_at(&self, mean_occupancy: f64) -> f64 {
        self.notify * (mean_occupancy - self.min_size) / self.min_size
    }
}

/// Equation 2: the mean occupancy after a burst of so many packets.
fn mean_after_burst(min_size: f64, burst: f64, weight: f64) -> f64 {
    min_size * (1.0 - weight) + burst + 1.0 + (libm::pow(1.0 - weight, burst + 1.0) - 1.0) / weight
}

/// After how many attempts a segment is still lost only with the probability `miss`.
fn attempts_until(miss: f64, loss: f64) -> f64 {
    if loss > 0.0 && loss < 1.0 { libm::log(miss) / libm::log(loss) } else { 0.0 }
}

pub(crate) struct Fda {
    design: Design,
    /// avg, in packets.
    mean_occupancy: f64,
    /// Among the new ACKs.
    notifications: UniformSpacing,
    /// Among the duplicate ACKs.
    releases: UniformSpacing,
    random: Random,
}

impl Fda {
    pub fn build(context: &mut Context) -> Result<Box<dyn CachePolicy>> {
        Ok(Box::new(Self {
            design: Design::new(context)?,
            mean_occupancy: 0.0,
            notifications: UniformSpacing::default(),
            releases: UniformSpacing::default(),
            random: context.random.fork(),
        }))
    }

    /// Updates the mean occupancy (equation 1), and returns whether it has reached the threshold.
    fn is_congested(&mut self, occupancy: usize) -> bool {
        self.mean_occupancy += self.design.weight * (occupancy as f64 - self.mean_occupancy);
        if self.mean_occupancy < self.design.threshold {
            self.notifications.restart();
            self.releases.restart();
            return false;
        }
        true
    }
}

impl CachePolicy for Fda {
    fn on_new_ack(&mut self, occupancy: usize) -> usize {
        let notifies = self.is_congested(occupancy)
            && self.notifications.picks(self.design.notify_at(self.mean_occupancy), &mut self.random);
        if notifies { FORGED_ACKS } else { 0 }
    }

    fn on_duplicate(&mut self, occupancy: usize) -> bool {
        self.is_congested(occupancy) && self.releases.picks(self.design.release, &mut self.random)
    }

    fn pick(&mut self, candidates: usize) -> usize {
        self.random.below(candidates)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::settings::Settings;

    fn fda(weight: &str, notify: &str) -> Box<dyn CachePolicy> {
        let settings = Settings::default().with("fda.min_size", "10p").with("fda.weight", weight);
        Fda::build(&mut Context::example(&settings.with("fda.notify", notify))).unwrap()
    }

    #[test]
    fn the_design_rules_give_the_papers_numbers() {
        let settings = Settings::default().with("fda.min_size", "30p");
        let design = Design::new(&Context { loss: 0.1, ..Context::example(&settings) }).unwrap();
        assert!((design.weight - 0.022).abs() < 0.001, "{design:?}");
        assert_eq!([design.threshold, design.least_buffer, 100.0 * design.release].map(f64::round), [60.0, 120.0, 1.0]);
    }

    #[test]
    fn the_mean_occupancy_decides_and_not_the_present_one() {
        // The means are 18, 27, 21 and 10.5, against a threshold of 20.
        let mut fda = fda("0.5", "100%");
        assert_eq!([36, 36, 15, 0].map(|occupancy| fda.on_new_ack(occupancy)), [0, 3, 3, 0]);
    }

    #[test]
    fn nothing_happens_just_below_the_threshold() {
        let mut fda = fda("1", "100%");
        for _ in 0..50 {
            assert_eq!(fda.on_new_ack(19), 0);
            assert!(!fda.on_duplicate(19));
        }
    }

    #[test]
    fn notifications_come_at_uniform_intervals_up_to_one_over_p() {
        // p = 2% x (30 - 10) / 10, so intervals run from 1 to 25 ACKs, and their mean is 13.
        let mut fda = fda("1", "2%");
        let picked: Vec<u32> = (0..130_000).filter(|_| fda.on_new_ack(30) > 0).collect();
        assert!(picked.len().abs_diff(10_000) < 200, "{}", picked.len());
        assert_eq!(picked.windows(2).map(|pair| pair[1] - pair[0]).max(), Some(25));
    }
}
