//! The fluid model of the RNF proxy (the thesis, 3.4 and 3.5). Sizes are in packets, and times in seconds.

use std::f64::consts::FRAC_PI_2;

use num_complex::Complex64;

use super::question::{Finding, Question, TheoryKeys, found};
use super::rnf_integrator::{Integrator, State};
use crate::protocol::rnf::{Controller, Message};
use crate::support::error::{Result, fail};
use crate::support::statistics::bisect;
use crate::units::Rate;

/// Newton's method converges only linearly at the double root, and so many steps are enough there.
const NEWTON_STEPS: usize = 200;
/// The bound on the stability exponent is narrowed by halving so many times.
const HALVINGS: u32 = 50;
/// Of Euler's method.
const STEPS_PER_RTT: usize = 200;
/// Bounds the time that an answer takes.
const MOST_STEPS_PER_PERIOD: usize = 20_000_000;
/// The course is followed over so many of the feedback's periods, with so many points in each.
const PERIODS: usize = 5;
const POINTS_PER_PERIOD: usize = 100;

/// `libm` gives the same bits on every machine.
fn exp(power: Complex64) -> Complex64 {
    libm::exp(power.re) * Complex64::new(libm::cos(power.im), libm::sin(power.im))
}

/// The principal branch of Lambert's W for a negative number, by Newton's method. It is real down to -1 / e.
fn lambert_w(product: f64) -> Complex64 {
    let mut root = if product > -1.0 / std::f64::consts::E { Complex64::ZERO } else { Complex64::new(-0.5, 1.0) };
    for _ in 0..NEWTON_STEPS {
        root -= (root - Complex64::from(product) / exp(root)) / (root + 1.0);
    }
    root
}

/// One over the decay of the slowest root of s + exp(-tau s) / tau* = 0. That root is W(-tau / tau*) / tau.
pub(super) fn time_constant(rtt: f64, queued_rtt: f64) -> f64 {
    -rtt / lambert_w(-rtt / queued_rtt).re
}

/// The thesis's bound on that time constant: one over min(1 / (tau* - tau), lambda'), where lambda' is the least
/// solution of tau* lambda = cos(exp(tau lambda) tau / tau*). It lies before that cosine's first zero.
pub(super) fn time_constant_bound(rtt: f64, queued_rtt: f64) -> f64 {
    let at_first_zero = libm::log(FRAC_PI_2 * queued_rtt / rtt) / rtt;
    let is_beyond = |decay: f64| queued_rtt * decay > libm::cos(libm::exp(rtt * decay) * rtt / queued_rtt);
    let complex_decay = bisect(0.0, at_first_zero, HALVINGS, is_beyond);
    (queued_rtt - rtt).max(1.0 / complex_decay)
}

/// The radio between the proxy and the terminal.
struct Radio {
    /// As the messages report it.
    reported_rate: Rate,
    /// b, in packets a second.
    rate: f64,
    /// tau, with a packet's own service.
    rtt: f64,
}

/// Integrates equation 3.3 from an empty queue, with the controller's feedback at the end of each period.
fn course(radio: &Radio, controller: &mut Controller) -> Result<Vec<Finding>> {
    let Radio { reported_rate, rate, rtt } = *radio;
    let step = rtt / STEPS_PER_RTT as f64;
    let per_period = (controller.keys().period.seconds() / step).ceil() as usize;
    if per_period > MOST_STEPS_PER_PERIOD {
        fail!("the fluid model would take too many steps; shorten rnf.period");
    }

    let mut findings = Vec::new();
    let mut queue = 0.0;
    let mut last_round_trip = [State { queue, window: controller.window() }; STEPS_PER_RTT];
    for tick in 1..=PERIODS * per_period {
        // What arrives now was sent half a round trip ago, for an ACK that left the queue a whole one ago.
        let old_queue = last_round_trip[tick % STEPS_PER_RTT].queue;
        let window = last_round_trip[(tick + STEPS_PER_RTT / 2) % STEPS_PER_RTT].window;
        last_round_trip[tick % STEPS_PER_RTT] = State { queue, window: controller.window() };
        queue = (queue + step * (window - rate * rtt - old_queue) / (rtt + old_queue / rate)).max(0.0);

        let time = Some(tick as f64 * step);
        if tick % per_period.div_ceil(POINTS_PER_PERIOD) == 0 {
            findings.push(Finding { time, ..found("queue_packets", queue) });
        }
        if tick % per_period == 0 {
            findings.push(Finding { time, ..found("sampled_error_packets", queue - controller.reference()) });
            controller.on_message(Message { rate: reported_rate, queue: Some(queue) }, true);
        }
    }
    Ok(findings)
}

pub(super) fn answer(question: &mut Question) -> Result<Vec<Finding>> {
    let scale = question.context.scale;
    let mut controller = Controller::new(&question.context, 1)?;
    let rate = scale.rate.bytes_per_second() / scale.packet.float();
    let rtt = controller.rtt().seconds() + 1.0 / rate;

    // The queue that feedforward alone settles on.
    controller.on_message(Message { rate: scale.rate, queue: None }, true);
    let settled = (controller.window() - rate * rtt).max(0.0);
    let queued_rtt = rtt + settled / rate;

    let mut findings = vec![
        found("rtt_s", rtt),
        found("equilibrium_rtt_s", queued_rtt),
        found("feedforward_bias_packets", settled - controller.reference()),
        found("time_constant_s", time_constant(rtt, queued_rtt)),
        found("time_constant_bound_s", time_constant_bound(rtt, queued_rtt)),
    ];
    findings.extend(course(&Radio { reported_rate: scale.rate, rate, rtt }, &mut controller)?);

    let keys = TheoryKeys::read(question.context.settings)?;
    if let Some(gain) = keys.integral_gain {
        let integrator = Integrator { rate, rtt, reference: controller.reference(), gain };
        let start = State { queue: keys.start_queue.packets(scale), window: keys.start_window.packets(scale) };
        findings.extend(integrator.findings(start, question.duration.seconds())?);
    }
    Ok(findings)
}
