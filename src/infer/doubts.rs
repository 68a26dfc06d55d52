//! What a capture leaves open about its path, as other paths that explain it about as well.

use std::sync::Arc;

use statrs::distribution::{ContinuousCDF, Gamma, Normal};

use super::mechanisms::capacity::Stretch;
use super::mechanisms::evidence::Trials;
use crate::network::conditions::Conditions;
use crate::network::path::{Loss, Path, Span, Trace};
use crate::network::traffic::{Script, Traffic};
use crate::support::random::{Random, Stream};
use crate::units::{Rate, Time};

/// A buffer that never overflowed may hold up to so many times what a replay assumes.
const DEEPEST_BUFFER: f64 = 4.0;
/// A link that was seen at work for less than the first share of the time may have shown only a burst allowance or an
/// aggregate's rate. From the second on, its rate is believed.
const GLIMPSED_SHARE: f64 = 0.01;
const WELL_SEEN_SHARE: f64 = 0.2;
/// A link whose rate is in doubt may be so many times as fast, and one on which nothing ever waited, as many again.
const FASTEST_LINK: f64 = 2.0;
const FASTEST_UNSEEN_LINK: f64 = 10.0;
/// Short trains in bunches give a rate that is off by up to this factor. A full link shows its own.
const BUNCHED_ERROR: f64 = 1.5;
/// After so long an idle time the rate has as little to do with the last one as with any other.
const RATE_MEMORY: Time = Time::from_millis(2000);
/// A round trip that nothing shows may be so many times as long or as short.
const UNKNOWN_RTT_FACTOR: f64 = 4.0;
/// Whether two of an AQM's drops fall into one round trip can hang on so small a change in it.
const AQM_RTT_FACTOR: f64 = 1.08;
/// Jeffreys' prior for a Poisson count.
const PRIOR_LOSSES: f64 = 0.5;

#[derive(Debug, Clone, Default)]
pub(crate) struct Doubts {
    /// The least that the buffer holds, if it never overflowed.
    pub(super) least_buffer: Option<u64>,
    /// The highest rate that the link kept up for some round trips.
    pub(super) proven_rate: Rate,
    pub(super) measured_share: f64,
    /// The packets that reached the radio, if its losses look random.
    pub(super) random_losses: Option<Trials>,
    pub(super) is_rtt_unknown: bool,
    /// Packets or ACKs came in bunches.
    pub(super) is_bunched: bool,
    /// The cross traffic that replays about equally well, if replays chose it.
    pub(super) other_conditions: Vec<Conditions>,
}

/// Where one draw lies in each doubt's distribution, from 0 to 1.
struct Draw {
    buffer: f64,
    rate: f64,
    loss: f64,
    rtt: f64,
}

impl Doubts {
    /// `count` paths like this one, which together cover each doubt evenly (a Latin hypercube).
    pub fn other_paths(&self, path: &Path, capacity: &[Stretch], count: usize) -> Vec<Path> {
        let mut random = Random::new(0, Stream::Capacity, 0);
        let [buffer, rate, loss, rtt] = [(); 4].map(|()| shuffled_quantiles(count, &mut random));
        let mut paths = Vec::with_capacity(count);
        for place in 0..count {
            let draw = Draw { buffer: buffer[place], rate: rate[place], loss: loss[place], rtt: rtt[place] };
            let mut other = self.other_path(path, capacity, &draw, &mut random);
            if let Some(conditions) = self.other_conditions.iter().cycle().nth(place) {
                other.conditions = conditions.clone();
            }
            paths.push(other);
        }
        paths
    }

    fn other_path(&self, path: &Path, capacity: &[Stretch], draw: &Draw, random: &mut Random) -> Path {
        let mut other = path.clone();
        other.capacity = Some(Arc::new(self.capacity(capacity, draw.rate, random)));
        if let Some((least, assumed)) = self.least_buffer.zip(path.buffer_packets) {
            let least = least.clamp(1, assumed) as f64 / assumed as f64;
            other.buffer_packets = Some((assumed as f64 * factor(least, DEEPEST_BUFFER, draw.buffer)).round() as u64);
        }
        if let Some(trials) = self.random_losses
            && let Ok(count) = Gamma::new(trials.losses + PRIOR_LOSSES, 1.0)
        {
            other.loss = Some(Loss::random((count.inverse_cdf(draw.loss) / trials.packets).min(0.99)));
        }
        if path.conditions.aqm_target.is_some() && !self.is_rtt_unknown {
            scale_rtts(&mut other, factor(1.0 / AQM_RTT_FACTOR, AQM_RTT_FACTOR, draw.rtt));
        }
        if self.is_rtt_unknown {
            scale_rtts(&mut other, factor(1.0 / UNKNOWN_RTT_FACTOR, UNKNOWN_RTT_FACTOR, draw.rtt));
        }
        other
    }

    /// Each idle time gets a rate that is as far from its neighbours' as the measured rates are from one another.
    fn capacity(&self, capacity: &[Stretch], quantile: f64, random: &mut Random) -> Trace {
        let mut whole = self.whole_link_factor(capacity, quantile);
        if self.is_bunched {
            whole *=
                libm::pow(factor(1.0 / BUNCHED_ERROR, BUNCHED_ERROR, quantile), 1.0 - self.measured_share.min(1.0));
        }
        let deviation = log_rate_deviation(capacity);
        let mut spans = Vec::with_capacity(capacity.len());
        for run in capacity.chunk_by(|first, second| (first.busy > Time::ZERO) == (second.busy > Time::ZERO)) {
            let mut own = 1.0;
            if run[0].busy == Time::ZERO {
                let length: Time = run.iter().map(Stretch::length).sum();
                let deviate = Normal::standard().inverse_cdf(random.uniform().clamp(0.01, 0.99));
                own = libm::exp(deviate * deviation * (length / RATE_MEMORY).min(1.0).sqrt());
            }
            for stretch in run {
                spans.push(Span::new(stretch.length(), Rate::from_bps(stretch.rate.bps() * whole * own), 0.0));
            }
        }
        Trace::new(spans)
    }

    fn whole_link_factor(&self, capacity: &[Stretch], quantile: f64) -> f64 {
        if self.measured_share == 0.0 {
            return libm::pow(FASTEST_UNSEEN_LINK, quantile);
        }
        let duration: Time = capacity.iter().map(Stretch::length).sum();
        let mean_rate: f64 = capacity.iter().map(|stretch| stretch.rate.bps() * (stretch.length() / duration)).sum();
        let doubt = libm::log(WELL_SEEN_SHARE / self.measured_share) / libm::log(WELL_SEEN_SHARE / GLIMPSED_SHARE);
        let slowest = (self.proven_rate.bps() / mean_rate).min(1.0);
        libm::pow(factor(slowest, FASTEST_LINK, quantile), doubt.clamp(0.0, 1.0))
    }
}

/// From `least` at the quantile 0 through 1 at the median to `most`, evenly in the logarithm.
/// The outer twentieths are at the ends, so that a range of nine in ten reaches them.
fn factor(least: f64, most: f64, quantile: f64) -> f64 {
    let reach = ((2.0 * quantile - 1.0) / 0.9).clamp(-1.0, 1.0);
    if reach < 0.0 { libm::pow(least, -reach) } else { libm::pow(most, reach) }
}

fn shuffled_quantiles(count: usize, random: &mut Random) -> Vec<f64> {
    let mut quantiles: Vec<f64> = (0..count).map(|place| (place as f64 + 0.5) / count as f64).collect();
    for place in (1..count).rev() {
        quantiles.swap(place, random.below(place + 1));
    }
    quantiles
}

/// The standard deviation of the measured rates' logarithms, over the time for which each was seen.
fn log_rate_deviation(capacity: &[Stretch]) -> f64 {
    let busy: Time = capacity.iter().map(|stretch| stretch.busy).sum();
    let mean_of = |value: &dyn Fn(f64) -> f64| -> f64 {
        let measured = capacity.iter().filter(|stretch| stretch.busy > Time::ZERO);
        measured.map(|stretch| value(libm::log(stretch.rate.bps())) * (stretch.busy / busy)).sum()
    };
    let mean = mean_of(&|log_rate| log_rate);
    mean_of(&|log_rate| (log_rate - mean).powi(2)).sqrt()
}

fn scale_rtts(path: &mut Path, factor: f64) {
    path.base_rtt = path.base_rtt.map(|rtt| rtt.scaled(factor));
    if let Some(traffic) = &path.traffic {
        let scaled = |script: &Arc<Script>| {
            Arc::new(Script { base_rtt: script.base_rtt.scaled(factor), ..Script::clone(script) })
        };
        let scripts = traffic.scripts.iter().map(scaled).collect();
        path.traffic = Some(Arc::new(Traffic { scripts, ..**traffic }));
    }
}
