//! Rayleigh fading as a sum of sinusoids (Jakes).
//!
//! The CLAMP fading paper's generators would make all mobiles fade together. Here each mobile has phases of
//! its own and turns the angles of arrival a little, so that no two share a frequency.
//!
//! The paper also weighs generator n by exp(j pi n / G). Weights that turn so slowly correlate the amplitude's real
//! and imaginary parts, which adds a second Bessel function to the power's autocorrelation. Here the generators feed
//! the two parts in turn. Each part then has angles all round the half circle, and so the autocorrelation J0.

use std::array::from_fn;
use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use super::model::Model;
use crate::network::path::{Channel, Gains, Loss, Path, RateAdaptation, Span, Spans};
use crate::support::error::Result;
use crate::support::random::Random;
use crate::support::settings::{Settings, keys};
use crate::units::{Decibels, Hertz, Rate, Share, Time};

/// G: the number of sinusoids.
const GENERATORS: usize = 20;
/// The share of time in a deep fade, when the model is given as `--loss` without an `outage`.
const USUAL_OUTAGE: f64 = 0.01;
/// A mobile turns its angles of arrival by this share of the angle between two of them, and by up to
/// [`OFFSET_RANGE`] more. The paper's share is 1/4; at 0 or 1/2, pairs of sinusoids would have one frequency.
const LEAST_OFFSET: f64 = 0.1;
const OFFSET_RANGE: f64 = 0.3;
/// The quantiles of the gain over which the mean rate is integrated.
const QUANTILES: u32 = 500;

keys! {
    pub(crate) struct JakesKeys("jakes.") {
        /// The greatest Doppler shift.
        doppler: Hertz = "60Hz", "0.001Hz" to "100kHz";
        /// The time between samples.
        step: Time = "1ms", "1us" to "10s";
        /// The mean signal-to-noise ratio.
        snr: Decibels = "6.0206dB", "-50dB" to "100dB";
        /// W_0: the rate is this times log2(1 + SNR).
        bandwidth: Hertz = "4.3MHz", "1Hz" to "100000MHz";
        /// C_max: the radio's highest rate.
        max_rate: Rate = "10Mbps", "1bps" to "10000Gbps";
        /// The share of time in which the gain is too low, and everything is lost. By default none, or 1% as `--loss`.
        outage: Option<Share> = "auto";
    }
}

impl JakesKeys {
    pub fn adaptation(&self) -> RateAdaptation {
        RateAdaptation { mean_snr: self.snr.power_ratio(), bandwidth_hz: self.bandwidth.0, max_rate: self.max_rate }
    }
}

pub(super) const JAKES: Model = Model {
    name: "jakes",
    summary: "Rayleigh fading; the rate follows the gain, or deep fades lose packets",
    keys: JakesKeys::KEYS,
    build: fading_rate,
    build_loss: Some(deep_fades),
};

fn fading_rate(settings: &Settings) -> Result<Path> {
    let keys = JakesKeys::read(settings)?;
    let adaptation = Some(keys.adaptation());
    let outage = keys.outage.map_or(0.0, |share| share.0);
    let jakes = Jakes { doppler: keys.doppler, step: keys.step, adaptation, outage };
    Ok(Path { fading: adaptation, ..Path::along(Arc::new(jakes)) })
}

fn deep_fades(settings: &Settings) -> Result<Path> {
    let keys = JakesKeys::read(settings)?;
    let outage = keys.outage.map_or(USUAL_OUTAGE, |share| share.0);
    let jakes = Jakes { doppler: keys.doppler, step: keys.step, adaptation: None, outage };
    Ok(Path::lossy(Loss::timed(Arc::new(jakes))))
}

#[derive(Clone, Copy)]
struct Jakes {
    doppler: Hertz,
    step: Time,
    /// `None` for a channel that has losses and no rate.
    adaptation: Option<RateAdaptation>,
    /// The share of time in which the gain is so low that everything is lost.
    outage: f64,
}

/// The gain below which a Rayleigh channel spends `share` of its time.
fn gain_quantile(share: f64) -> f64 {
    -libm::log(1.0 - share)
}

/// One number for each generator.
type Lanes = [f64; GENERATORS];

/// Each generator's cosine follows Reinsch's recurrence, which stays exact for slow turns, and which the compiler
/// vectorises: the step to the next value changes by -4 sin^2(angle / 2) times the value.
#[repr(align(16))]
struct Oscillators {
    /// The cosine.
    value: Lanes,
    /// From there to its next sample.
    step: Lanes,
    /// -4 sin^2(angle / 2), for the angle that it turns between samples.
    bend: Lanes,
}

impl Oscillators {
    fn new(jakes: &Jakes, random: &mut Random) -> Self {
        let count = GENERATORS as f64;
        let offset = LEAST_OFFSET + OFFSET_RANGE * random.uniform();
        let half_turn =
            |n: usize| PI * jakes.doppler.0 * libm::cos(PI * (n as f64 + offset) / count) * jakes.step.seconds();
        let phase: Lanes = from_fn(|_| TAU * random.uniform());
        Self {
            value: phase.map(libm::cos),
            step: from_fn(|n| -2.0 * libm::sin(phase[n] + half_turn(n)) * libm::sin(half_turn(n))),
            bend: from_fn(|n| -4.0 * libm::sin(half_turn(n)).powi(2)),
        }
    }

    /// The power gain: the squared magnitude of the amplitude. A cosine's mean square is 1/2, so its mean is 1.
    #[inline(never)]
    fn gain(&self) -> f64 {
        let mut in_phase = 0.0;
        let mut quadrature = 0.0;
        for [even, odd] in self.value.as_chunks::<2>().0 {
            in_phase += even;
            quadrature += odd;
        }
        (in_phase * in_phase + quadrature * quadrature) * (2.0 / GENERATORS as f64)
    }

    #[inline(never)]
    fn advance(&mut self) {
        for n in 0..GENERATORS {
            self.value[n] += self.step[n];
            self.step[n] += self.bend[n] * self.value[n];
        }
    }
}

impl Channel for Jakes {
    fn spans(&self, mut random: Random) -> Spans {
        let jakes = *self;
        let too_low = gain_quantile(self.outage);
        let mut oscillators = Oscillators::new(self, &mut random);
        Box::new(std::iter::repeat_with(move || {
            let gain = oscillators.gain();
            oscillators.advance();
            let rate = jakes.adaptation.map_or(Rate::default(), |adaptation| adaptation.rate(gain));
            Span { length: jakes.step, rate, loss: f64::from(gain < too_low), gain }
        }))
    }

    /// Faster than through `spans`: it sums only the samples that are asked for, and works out no rates.
    fn gains(&self, mut random: Random) -> Gains {
        let step = self.step;
        let mut oscillators = Oscillators::new(self, &mut random);
        let mut gain = oscillators.gain();
        let mut until = step;
        Box::new(move |now| {
            if until <= now {
                while until <= now {
                    oscillators.advance();
                    until += step;
                }
                gain = oscillators.gain();
            }
            gain
        })
    }

    fn mean_rate(&self) -> Rate {
        let Some(adaptation) = self.adaptation else { return Rate::default() };
        let gains = (0..QUANTILES).map(|index| gain_quantile((f64::from(index) + 0.5) / f64::from(QUANTILES)));
        let total: Rate = gains.map(|gain| adaptation.rate(gain)).sum();
        Rate::from_bps(total.bps() / f64::from(QUANTILES))
    }

    fn mean_loss(&self) -> f64 {
        self.outage
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::random::Stream;
    use crate::support::statistics::Moments;

    /// Clarke's model: the power's autocorrelation is J0(2 pi f_d t) squared.
    #[test]
    fn each_single_trace_follows_j0_squared_over_a_doppler_period() {
        // 28 samples make a period, and the trace lasts 1000 s.
        let jakes = Jakes { doppler: Hertz(7.0), step: Time::from_millis(5), adaptation: None, outage: 0.0 };
        for seed in 0..8 {
            let spans = jakes.spans(Random::new(seed, Stream::Capacity, 0));
            let gains: Vec<f64> = spans.take(200_000).map(|span| span.gain).collect();
            let power: Moments = gains.iter().copied().collect();
            let variance = power.deviation().unwrap().powi(2);

            for lag in 1..=29 {
                let pairs = gains.iter().zip(&gains[lag..]);
                let products: Moments = pairs.map(|(early, late)| (early - power.mean) * (late - power.mean)).collect();
                let expected = libm::j0(TAU * 7.0 * 0.005 * lag as f64).powi(2);
                let error = products.mean / variance - expected;
                assert!(error.abs() < 0.1, "seed {seed}, lag {lag}: {error}");
            }
        }
    }
}
