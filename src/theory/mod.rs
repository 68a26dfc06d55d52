//! Closed-form and fluid models. They read the same keys as a replay, so the two can be set side by side.

mod clamp;
mod delay;
mod rnf;
#[cfg(test)]
mod tests;
mod throughput;

use crate::link::shaper::Delays;
use crate::protocol::fda::{Design, UniformSpacing};
use crate::protocol::places::Context;
use crate::support::error::Result;
use crate::support::settings::keys;
use crate::units::Time;

keys! {
    pub(crate) struct TheoryKeys("theory.") {
        /// clamp: also finds the least stability boundary over so many sets of delays, drawn from 20ms to 2s.
        trials: u64 = "0", "0" to "100000";
        /// shaper: a table of measured delays (`delay_s`, and perhaps `probability`), in place of the exact ones.
        delays: Option<String> = "none";
        /// shaper: the standard deviation of a Gaussian delay in the rest of the network, for the bound of 5.5.
        jitter: Time = "3ms", "1us" to "1h";
    }
}

/// What a subject is asked about.
pub(crate) struct Question<'a> {
    pub context: Context<'a>,
    /// Each flow's base RTT and weight.
    pub flows: Vec<(Time, f64)>,
    pub duration: Time,
    /// The settings of the power control, if that is what damages frames.
    pub power_control: Option<crate::channel::power_control::PowerControl>,
    pub measured_delays: Option<Delays>,
}

/// One number, and where on its curve it lies if it is on one.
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

fn found(quantity: &'static str, value: f64) -> Finding {
    Finding { quantity, value, ..Finding::default() }
}

pub(crate) struct Subject {
    pub name: &'static str,
    pub summary: &'static str,
    /// Its input, when none is given.
    pub usual_input: &'static str,
    pub answer: fn(&mut Question) -> Result<Vec<Finding>>,
}

pub(crate) const SUBJECTS: &[Subject] = &[
    Subject {
        name: "clamp",
        summary: "CLAMP's fluid model: its course, equilibrium and stability boundary",
        usual_input: "10Mbps",
        answer: clamp::answer,
    },
    Subject { name: "fda", summary: "FDA's design rules for W_q and the buffer", usual_input: "2Mbps", answer: fda },
    Subject {
        name: "rnf",
        summary: "the RNF proxy's fluid model: its course, bias and time constant",
        usual_input: "1Mbps",
        answer: rnf::answer,
    },
    Subject {
        name: "power-control",
        summary: "the outer loop's stationary distribution",
        usual_input: "power-control",
        answer: delay::power_control,
    },
    Subject {
        name: "delay",
        summary: "a packet's exact delay under arq, its spurious timeouts and their cost",
        usual_input: "power-control",
        answer: delay::answer,
    },
    Subject {
        name: "shaper",
        summary: "the optimal added delays, their gain and their robustness",
        usual_input: "power-control",
        answer: throughput::shaper,
    },
];

fn fda(question: &mut Question) -> Result<Vec<Finding>> {
    const ACKS: u32 = 2_000_000;
    let design = Design::new(&question.context)?;
    let mut spacing = UniformSpacing::default();
    let picked = (0..ACKS).filter(|_| spacing.picks(design.notify, &mut question.context.random)).count();
    Ok(vec![
        found("min_size_packets", design.min_size),
        found("threshold_packets", design.threshold),
        found("weight", design.weight),
        found("least_buffer_packets", design.least_buffer),
        found("release_probability", design.release),
        // Equation 7's mean at the threshold, and what the add-on's own draws give.
        found("expected_interval_acks", 0.5 / design.notify + 0.5),
        found("drawn_interval_acks", f64::from(ACKS) / picked as f64),
    ])
}
