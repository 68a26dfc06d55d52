//! Closed-form and fluid models. They read the same keys as a replay, so the two can be set side by side.

mod clamp;
mod delay;
mod fda;
mod frames;
mod power_control;
mod question;
mod rnf;
mod rnf_integrator;
mod shaper;
#[cfg(test)]
mod tests;
mod throughput;

pub(crate) use question::{Finding, Question, TheoryKeys};

use crate::support::error::Result;

/// Something that `lasthop theory` can be asked about.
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
    Subject {
        name: "fda",
        summary: "FDA's design rules for W_q and the buffer",
        usual_input: "2Mbps",
        answer: fda::answer,
    },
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
        answer: power_control::answer,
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
        answer: shaper::answer,
    },
];
