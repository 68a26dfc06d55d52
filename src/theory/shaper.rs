//! What the delay shaper wins back (the thesis, 5.4), and how well that holds beside other delays (5.5).

use std::f64::consts::SQRT_2;

use super::frames::FramedLink;
use super::question::{Finding, Question, TheoryKeys, distribution, found};
use super::throughput::LimitedTcp;
use crate::link::shaper::{Delays, ShaperKeys, Shaping};
use crate::support::error::Result;

/// The probability that a Gaussian with a mean of 0 exceeds `excess`.
fn gaussian_tail(excess: f64, deviation: f64) -> f64 {
    libm::erfc(excess / deviation / SQRT_2) / 2.0
}

/// P_TO if the rest of the network adds a Gaussian delay with this deviation.
fn jittered_spurious_timeouts(delays: &Delays, jitter: f64) -> f64 {
    let timeout = delays.timeout_with_deviation(libm::hypot(delays.deviation(), jitter));
    delays.values().iter().map(|value| value.probability * gaussian_tail(timeout - value.seconds, jitter)).sum()
}

pub(super) fn answer(question: &mut Question) -> Result<Vec<Finding>> {
    let keys = ShaperKeys::read(question.context.settings)?;
    let jitter = TheoryKeys::read(question.context.settings)?.jitter.seconds();
    let tcp = LimitedTcp::new(question)?;

    let delays = match &question.measured_delays {
        Some(delays) => delays.clone(),
        None => FramedLink::new(question)?.delays()?,
    };
    let shaping = Shaping::optimal(&delays, &keys)?;
    let shaped = shaping.shaped();

    let mut findings = vec![
        found("given_values", delays.values().len() as f64),
        found("values_after_binning", shaping.delays.values().len() as f64),
        found("margin_s", shaping.margin),
        found("mean_added_delay_s", shaped.mean() - delays.mean()),
        found("spurious_timeout_probability", delays.spurious_timeouts()),
        found("shaped_spurious_timeout_probability", shaped.spurious_timeouts()),
        found("jittered_spurious_timeout_probability", jittered_spurious_timeouts(&shaped, jitter)),
        found("robustness_bound", gaussian_tail(shaping.margin, jitter) + keys.epsilon.0),
        found("ideal_rate_bps", tcp.ideal_rate(&delays)),
        found("unshaped_rate_bps", tcp.rate_with_timeouts(&delays)),
        found("shaped_rate_bps", tcp.rate_with_timeouts(&shaped)),
    ];
    for (value, added) in shaping.delays.values().iter().zip(&shaping.added) {
        findings.push(Finding { delay: Some(value.seconds), ..found("added_delay_s", *added) });
    }
    findings.extend(distribution("probability", &shaping.delays));
    findings.extend(distribution("shaped_probability", &shaped));
    Ok(findings)
}
