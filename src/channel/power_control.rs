//! A radio link under outer-loop power control (the thesis, 4.2): each damaged frame raises the SIR by K
//! steps, and each good one lowers it by one.

use std::f64::consts::{LN_10, SQRT_2};
use std::sync::Arc;

use super::model::Model;
use crate::network::path::{Channel, Loss, Path, Span, Spans};
use crate::support::error::{Result, fail};
use crate::support::random::Random;
use crate::support::settings::{Settings, keys};
use crate::units::{Decibels, Rate, Share, Time};

/// The chain's states are sought between this far below 0 dB and this far above it.
const SIR_REACH_DB: f64 = 60.0;
/// The lowest state is the highest SIR at which a frame is damaged with more than this probability.
const ALWAYS_DAMAGED: f64 = 1.0 - 1e-9;
/// From the SIR at which a frame is damaged with less than this probability, none is.
const NEVER_DAMAGED: f64 = 1e-12;

keys! {
    pub(crate) struct PowerControlKeys("power-control.") {
        /// The link's rate.
        rate: Rate = "384kbps", "1bps" to "10000Gbps";
        /// The transmission time interval: the length of a frame.
        frame: Time = "20ms", "1us" to "10s";
        /// Delta: the step of the SIR's reference.
        step: Decibels = "0.06dB", "0.005dB" to "3dB";
        /// The share of frames that are to be damaged: 1 / (1 + K), with K rounded.
        target: Share = "10%", "0.1%" to "50%";
        /// alpha.
        coding_gain: f64 = "4", "0.01" to "1000";
        /// sigma: the standard deviation of the received SIR.
        deviation: Decibels = "1dB", "0dB" to "10dB";
        /// L: the bits that must all be right. The thesis keeps 2560 at every rate.
        bits: u64 = "2560", "1" to "1000000";
    }
}

pub(super) const POWER_CONTROL: Model = Model {
    name: "power-control",
    summary: "a constant rate whose frames are damaged as outer-loop power control lets them be",
    keys: PowerControlKeys::KEYS,
    build: |settings| {
        let channel = Arc::new(PowerControl::new(settings)?);
        let loss = Loss { frame: Some(channel.keys.frame), ..Loss::timed(channel.clone()) };
        Ok(Path { loss: Some(loss), ..Path::constant(channel.keys.rate) })
    },
    build_loss: None,
};

#[derive(Debug, Clone)]
pub(crate) struct PowerControl {
    pub keys: PowerControlKeys,
    /// K: the steps by which a damaged frame raises the SIR.
    pub rise: usize,
    /// The SIR's reference in state 0.
    pub lowest: Decibels,
    /// f_k: the probability that a frame is damaged in state k. It is 1 in the first state, and 0 in the last K.
    pub damage: Arc<[f64]>,
    /// pi_k: the share of frames that are sent in state k.
    pub stationary: Vec<f64>,
}

impl PowerControl {
    pub fn new(settings: &Settings) -> Result<Self> {
        let keys = PowerControlKeys::read(settings)?;
        let rise = (1.0 / keys.target.0 - 1.0).round() as usize;
        let damage_at = |state: i64| frame_damage(&keys, state as f64 * keys.step.0);

        let reach = (SIR_REACH_DB / keys.step.0) as i64;
        let first = (-reach..reach).rev().find(|state| damage_at(*state) > ALWAYS_DAMAGED).unwrap_or(-reach);
        let Some(first_safe) = (first + 1..reach).find(|state| damage_at(*state) < NEVER_DAMAGED) else {
            fail!("power-control: frames are still damaged at {SIR_REACH_DB} dB; raise coding_gain");
        };

        // The ends are exact, so that the chain can neither fall below its first state nor rise above its last.
        let mut damage = vec![1.0];
        damage.extend((first + 1..first_safe).map(damage_at));
        damage.extend(std::iter::repeat_n(0.0, rise));

        let stationary = stationary_shares(&damage, rise);
        let lowest = Decibels(first as f64 * keys.step.0);
        Ok(Self { keys, rise, lowest, damage: damage.into(), stationary })
    }
}

/// pi_k, from the balance across the cut below each state: what falls from it equals what rises past the cut from the
/// K states below.
fn stationary_shares(damage: &[f64], rise: usize) -> Vec<f64> {
    let mut shares = vec![1.0];
    for state in 1..damage.len() {
        let rising: f64 = (state.saturating_sub(rise)..state).map(|below| shares[below] * damage[below]).sum();
        shares.push(rising / (1.0 - damage[state]));

        // Scaling after each state keeps the numbers from overflowing.
        let total: f64 = shares.iter().sum();
        for share in &mut shares {
            *share /= total;
        }
    }
    shares
}

/// f(r): the probability that a frame of BPSK is damaged when the SIR's reference is r. Each of its L bits is wrong
/// with probability Q(sqrt(2 alpha SIR)), where Q is the Gaussian tail and the SIR is the mean of a log-normal one.
pub(crate) fn frame_damage(keys: &PowerControlKeys, sir_db: f64) -> f64 {
    let beta = LN_10 / 10.0;
    let sir = libm::exp(beta * sir_db + (beta * keys.deviation.0).powi(2) / 2.0);
    let bit_error = libm::erfc((2.0 * keys.coding_gain * sir).sqrt() / SQRT_2) / 2.0;
    -libm::expm1(keys.bits as f64 * libm::log1p(-bit_error))
}

impl Channel for PowerControl {
    fn spans(&self, mut random: Random) -> Spans {
        let damage = self.damage.clone();
        let rise = self.rise;
        let PowerControlKeys { frame, rate, .. } = self.keys;
        let mut state = random.weighted(&self.stationary);
        Box::new(std::iter::repeat_with(move || {
            let damaged = random.chance(damage[state]);
            state = if damaged { state + rise } else { state - 1 };
            Span::new(frame, rate, f64::from(damaged))
        }))
    }

    fn mean_rate(&self) -> Rate {
        self.keys.rate
    }

    fn mean_loss(&self) -> f64 {
        1.0 / (1 + self.rise) as f64
    }
}
