//! The fluid model of the RNF proxy (the thesis, 3.4 and 3.5). Sizes are in packets, and times in seconds.

use num_complex::Complex64;

use super::{Finding, Question, found};
use crate::protocol::rnf::{Controller, Message};
use crate::support::error::{Result, fail};

/// One over the decay of the slowest root of s + exp(-tau s) / tau* = 0, which is the principal branch of Lambert's W.
pub(super) fn time_constant(rtt: f64, queued_rtt: f64) -> f64 {
    let target = Complex64::from(-rtt / queued_rtt);
    let exp = |power: Complex64| libm::exp(power.re) * Complex64::new(libm::cos(power.im), libm::sin(power.im));
    let start = if target.re > -1.0 / std::f64::consts::E { Complex64::ZERO } else { Complex64::new(-0.5, 1.0) };
    let root = (0..200).fold(start, |root, _| root - (root - target / exp(root)) / (root + 1.0));
    -rtt / root.re
}

pub(super) fn answer(question: &mut Question) -> Result<Vec<Finding>> {
    const STEPS_PER_RTT: usize = 200;
    const PERIODS: usize = 5;
    let scale = question.context.scale;
    let mut controller = Controller::new(&question.context, 1)?;
    let rate = scale.rate.bytes_per_second() / scale.packet.float();
    // A packet's own service is part of the round trip without queueing.
    let rtt = controller.rtt.seconds() + 1.0 / rate;
    controller.on_message(Message { rate: scale.rate, queue: None }, true);
    let settled = (controller.window - rate * rtt).max(0.0);
    let mut findings = vec![
        found("rtt_s", rtt),
        found("equilibrium_rtt_s", rtt + settled / rate),
        found("feedforward_bias_packets", settled - controller.reference),
        found("time_constant_s", time_constant(rtt, rtt + settled / rate)),
    ];
    let step = rtt / STEPS_PER_RTT as f64;
    let per_period = (controller.keys.period.seconds() / step).ceil() as usize;
    if per_period > 20_000_000 {
        fail!("the fluid model would take too many steps; shorten rnf.period");
    }
    // Equation 3.3, from an empty queue. `past` holds the queue and the window over the last round trip.
    let (mut queue, mut past) = (0.0f64, vec![(0.0, controller.window); STEPS_PER_RTT]);
    for tick in 1..=PERIODS * per_period {
        let (old_queue, window) = (past[tick % STEPS_PER_RTT].0, past[(tick + STEPS_PER_RTT / 2) % STEPS_PER_RTT].1);
        past[tick % STEPS_PER_RTT] = (queue, controller.window);
        queue = (queue + step * (window - rate * rtt - old_queue) / (rtt + old_queue / rate)).max(0.0);
        let time = Some(tick as f64 * step);
        if tick % per_period.div_ceil(100) == 0 {
            findings.push(Finding { time, ..found("queue_packets", queue) });
        }
        if tick % per_period == 0 {
            findings.push(Finding { time, ..found("sampled_error_packets", queue - controller.reference) });
            controller.on_message(Message { rate: scale.rate, queue: Some(queue) }, true);
        }
    }
    Ok(findings)
}
