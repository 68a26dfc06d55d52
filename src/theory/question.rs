//! What a model is asked, and what it answers.

use crate::channel::power_control::PowerControl;
use crate::link::shaper::Delays;
use crate::protocol::places::Context;
use crate::support::settings::keys;
use crate::units::{Rate, Size, Time};

keys! {
    pub(crate) struct TheoryKeys("theory.") {
        /// clamp: also finds the least stability boundary over so many sets of delays, drawn from 20ms to 2s.
        trials: u64 = "0", "0" to "100000";
        /// clamp: the epsilon of equation 7b, by which a window can grow though nothing arrives.
        epsilon: Rate = "8bps";
        /// rnf: c', in 1/s. With it, the continuous controller of equation 3.4 is followed too.
        integral_gain: Option<f64> = "none", "0.001" to "1000";
        /// rnf: the queue from which that controller starts.
        start_queue: Size = "0p";
        /// rnf: the window from which it starts.
        start_window: Size = "0p";
        /// shaper: a table of measured delays (`delay_s`, and perhaps `probability`), in place of the exact ones.
        delays: Option<String> = "none";
        /// shaper: the standard deviation of a Gaussian delay in the rest of the network, for the bound of 5.5.
        jitter: Time = "3ms", "1us" to "1h";
    }
}

/// A distribution's findings leave out the values that are less likely than this.
pub(super) const LEAST_REPORTED: f64 = 1e-7;

/// What a subject is asked about.
pub(crate) struct Question<'a> {
    pub context: Context<'a>,
    /// Each flow's base RTT and weight.
    pub flows: Vec<(Time, f64)>,
    pub duration: Time,
    /// The settings of the power control, if that is what damages frames.
    pub power_control: Option<PowerControl>,
    /// The table that `theory.delays` names.
    pub measured_delays: Option<Delays>,
}

/// One number, and where on its curve it lies if it is on one. Times and delays are in seconds.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Finding {
    /// Ends in its unit.
    pub quantity: &'static str,
    pub flow: Option<usize>,
    pub time: Option<f64>,
    pub delay: Option<f64>,
    pub sir_db: Option<f64>,
    pub value: f64,
}

/// A finding that is on no curve.
pub(super) fn found(quantity: &'static str, value: f64) -> Finding {
    Finding { quantity, value, ..Finding::default() }
}

/// The probability of each delay.
pub(super) fn distribution(quantity: &'static str, delays: &Delays) -> impl Iterator<Item = Finding> {
    let likely = delays.values().iter().filter(|value| value.probability >= LEAST_REPORTED);
    likely.map(move |value| Finding { delay: Some(value.seconds), ..found(quantity, value.probability) })
}
