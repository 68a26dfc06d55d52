//! Rayleigh fading as a sum of sinusoids (Jakes).
//!
//! The CLAMP fading paper's generators would make all mobiles fade together. Here each mobile has phases of
//! its own and turns the angles of arrival a little, so that no two share a frequency.

use std::array::from_fn;
use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use super::models::Model;
use crate::network::path::{Channel, Gains, Loss, Path, RateAdaptation, Span, Spans};
use crate::support::error::Result;
use crate::support::random::Random;
use crate::support::settings::{Settings, keys};
use crate::units::{Decibels, Hertz, Rate, Share, Time};

/// G.
const GENERATORS: usize = 20;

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
    build: |settings| {
        let jakes = Jakes::new(settings, 0.0, true)?;
        Ok(Path { fading: jakes.adaptation, ..Path::along(Arc::new(jakes)) })
    },
    build_loss: Some(|settings| Ok(Path::lossy(Loss::timed(Arc::new(Jakes::new(settings, 0.01, false)?))))),
};

#[derive(Clone, Copy)]
struct Jakes {
    doppler: f64,
    step: Time,
    adaptation: Option<RateAdaptation>,
    outage: f64,
}

impl Jakes {
    fn new(settings: &Settings, usual_outage: f64, with_rates: bool) -> Result<Self> {
        let keys = JakesKeys::read(settings)?;
        let outage = keys.outage.map_or(usual_outage, |share| share.0);
        Ok(Self { doppler: keys.doppler.0, step: keys.step, adaptation: with_rates.then(|| keys.adaptation()), outage })
    }
}

/// The gain below which a Rayleigh channel spends `share` of its time.
fn gain_quantile(share: f64) -> f64 {
    -libm::log(1.0 - share)
}

type Lanes = [f64; GENERATORS];

/// Each generator's cosine follows Reinsch's recurrence, which stays exact for slow turns, and which the compiler
/// vectorises: the step to the next value changes by -4 sin^2(angle / 2) times the value.
#[repr(align(16))]
struct Oscillators {
    value: Lanes,
    step: Lanes,
    bend: Lanes,
    weight: (Lanes, Lanes),
}

impl Oscillators {
    fn new(jakes: &Jakes, random: &mut Random) -> Self {
        let count = GENERATORS as f64;
        // An offset of 1/4 gives the paper's frequencies.
        let offset = 0.1 + 0.3 * random.uniform();
        let half_turn =
            |n: usize| PI * jakes.doppler * libm::cos(PI * (n as f64 + offset) / count) * jakes.step.seconds();
        let phase: Lanes = from_fn(|_| TAU * random.uniform());
        let weight = |part: fn(f64) -> f64| from_fn(|n| (2.0 / count).sqrt() * part(TAU * n as f64 / count));
        Self {
            value: phase.map(libm::cos),
            step: from_fn(|n| -2.0 * libm::sin(phase[n] + half_turn(n)) * libm::sin(half_turn(n))),
            bend: from_fn(|n| -4.0 * libm::sin(half_turn(n)).powi(2)),
            weight: (weight(libm::cos), weight(libm::sin)),
        }
    }

    #[inline(never)]
    fn gain(&self) -> f64 {
        let square = |weights: &Lanes| {
            let pairs = weights.as_chunks::<2>().0.iter().zip(self.value.as_chunks::<2>().0);
            let sums = pairs.fold([0.0; 2], |sums, (weight, value)| from_fn(|n| sums[n] + weight[n] * value[n]));
            (sums[0] + sums[1]).powi(2)
        };
        square(&self.weight.0) + square(&self.weight.1)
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
        let (jakes, mut oscillators, too_low) =
            (*self, Oscillators::new(self, &mut random), gain_quantile(self.outage));
        Box::new(std::iter::repeat_with(move || {
            let gain = oscillators.gain();
            oscillators.advance();
            let rate = jakes.adaptation.map_or(Rate::default(), |adaptation| adaptation.rate(gain));
            Span { length: jakes.step, rate, loss: f64::from(gain < too_low), gain }
        }))
    }

    /// Sums only the samples that are asked for, and works out no rates.
    fn gains(&self, mut random: Random) -> Gains {
        let (mut oscillators, step) = (Oscillators::new(self, &mut random), self.step);
        let (mut gain, mut until) = (oscillators.gain(), step);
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
        const POINTS: u32 = 500;
        let gains = (0..POINTS).map(|point| gain_quantile((f64::from(point) + 0.5) / f64::from(POINTS)));
        let total: Rate = gains.filter_map(|gain| Some(self.adaptation?.rate(gain))).sum();
        Rate::from_bps(total.bps() / f64::from(POINTS))
    }

    fn mean_loss(&self) -> f64 {
        self.outage
    }
}
