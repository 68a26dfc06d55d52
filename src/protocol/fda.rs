//! Forced duplicate ACKs (Hu and Yeung): flow control for a base station that caches segments.

use super::places::Context;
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

/// The paper's parameters, in packets.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Design {
    pub min_size: f64,
    pub threshold: f64,
    pub weight: f64,
    pub notify: f64,
    /// P_a.
    pub release: f64,
    /// Inequality 5.
    pub least_buffer: f64,
}

impl Design {
    pub fn new(context: &Context) -> Result<Self> {
        let (keys, scale) = (FdaKeys::read(context.settings)?, context.scale);
        let radio_pipe = (Size::Time(context.radio_rtt).packets(scale) + 1.0).ceil();
        let min_size = keys.min_size.map_or(radio_pipe, |size| size.packets(scale));
        let threshold = keys.threshold.map_or(2.0 * min_size, |size| size.packets(scale));
        if min_size <= 0.0 || threshold <= min_size {
            fail!(
                "fda.threshold ({threshold} packets) has to exceed fda.min_size ({min_size}), and that has to exceed 0"
            );
        }
        let burst = keys.burst.packets(scale);
        // Equation 2: the mean occupancy after the burst.
        let after_burst = |weight: f64| {
            min_size * (1.0 - weight) + burst + 1.0 + (libm::pow(1.0 - weight, burst + 1.0) - 1.0) / weight
        };
        let attempts = if context.loss > 0.0 && context.loss < 1.0 {
            libm::log(keys.miss.0) / libm::log(context.loss)
        } else {
            0.0
        };
        Ok(Self {
            min_size,
            threshold,
            weight: keys.weight.unwrap_or_else(|| bisect(1e-6, 1.0, 40, |weight| after_burst(weight) >= threshold)),
            notify: keys.notify.0,
            release: if context.loss > keys.miss.0 { keys.miss.0 / context.loss } else { 1.0 },
            least_buffer: ((attempts + 1.0) * min_size).max(threshold),
        })
    }
}

/// Picks events at intervals that are uniform on 1 to 1/p (equation 7). RED does the same.
#[derive(Debug, Default)]
pub(crate) struct UniformSpacing {
    passed: f64,
}

impl UniformSpacing {
    pub fn picks(&mut self, probability: f64, random: &mut Random) -> bool {
        let picked = random.uniform() * (1.0 - self.passed * probability) < probability;
        self.passed = if picked { 0.0 } else { self.passed + 1.0 };
        picked
    }
}

#[derive(Debug)]
pub(crate) struct Fda {
    design: Design,
    pub random: Random,
    /// avg.
    mean_occupancy: f64,
    notifications: UniformSpacing,
    releases: UniformSpacing,
}

impl Fda {
    pub fn new(context: &mut Context) -> Result<Self> {
        let (notifications, releases) = Default::default();
        Ok(Self {
            design: Design::new(context)?,
            random: context.random.fork(),
            mean_occupancy: 0.0,
            notifications,
            releases,
        })
    }

    /// Whether to act on this ACK: by three duplicates if it is new, and by releasing a cached segment if not.
    pub fn acts_on(&mut self, is_new: bool, occupancy: usize) -> bool {
        let Design { min_size, threshold, weight, notify, release, .. } = self.design;
        // Equation 1.
        self.mean_occupancy += weight * (occupancy as f64 - self.mean_occupancy);
        if self.mean_occupancy < threshold {
            (self.notifications, self.releases) = Default::default();
            return false;
        }
        if is_new {
            // Equation 6.
            self.notifications.picks(notify * (self.mean_occupancy - min_size) / min_size, &mut self.random)
        } else {
            self.releases.picks(release, &mut self.random)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::settings::Settings;

    fn fda(weight: &str, notify: &str) -> Fda {
        let settings = Settings::default().with("fda.min_size", "10p").with("fda.weight", weight);
        Fda::new(&mut Context::example(&settings.with("fda.notify", notify))).unwrap()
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
        assert_eq!([36, 36, 15, 0].map(|occupancy| fda.acts_on(true, occupancy)), [false, true, true, false]);
    }

    #[test]
    fn nothing_happens_just_below_the_threshold() {
        let mut fda = fda("1", "100%");
        assert!((0..100).all(|count| !fda.acts_on(count % 2 == 0, 19)));
    }

    #[test]
    fn notifications_come_at_uniform_intervals_up_to_one_over_p() {
        // p = 2% x (30 - 10) / 10, so intervals run from 1 to 25 ACKs, and their mean is 13.
        let mut fda = fda("1", "2%");
        let picked: Vec<u32> = (0..130_000).filter(|_| fda.acts_on(true, 30)).collect();
        assert!(picked.len().abs_diff(10_000) < 200, "{}", picked.len());
        assert_eq!(picked.windows(2).map(|pair| pair[1] - pair[0]).max(), Some(25));
    }
}
