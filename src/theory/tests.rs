//! The models at points where their answer is known in closed form.

use std::f64::consts::{E, FRAC_PI_2};

use super::clamp::{Flow, Fluid};
use super::rnf::{time_constant, time_constant_bound};
use super::rnf_integrator::{Delays, Integrator, State};

fn fluid(delays: &[f64], b: f64) -> Fluid {
    Fluid {
        rate: 172_000.0,
        a: 2000.0,
        b,
        flows: delays.iter().map(|&delay| Flow { delay, increase: 500.0 }).collect(),
        divides_by_rtt: true,
        max_increase: 20.0,
        epsilon: 1.0,
    }
}

#[test]
fn equal_delays_are_stable_up_to_half_pi() {
    assert!((fluid(&[0.3; 3], 1.0).boundary() - FRAC_PI_2).abs() < 1e-6);
}

/// How much a small disturbance of the queue grows from the first 100 s to the fourth.
fn growth_of_swing(delays: &[f64], b: f64) -> f64 {
    let fluid = fluid(delays, b);
    let course = fluid.course((1.0 + 1e-6) * fluid.equilibrium(), 400.0, 4000).unwrap();
    let swing = |part: &[Vec<f64>]| {
        let queues = part.iter().map(|backlogs| backlogs.iter().sum::<f64>());
        queues.map(|queue| (queue - fluid.equilibrium()).abs()).fold(0.0, f64::max)
    };
    swing(&course[3000..]) / swing(&course[..1000])
}

#[test]
fn the_integrated_system_turns_unstable_within_3_percent_of_the_boundary() {
    for delays in [[1.0, 0.8], [1.0, 0.5], [1.0, 0.05]] {
        let boundary = fluid(&delays, 1.0).boundary();
        let below = growth_of_swing(&delays, 0.97 * boundary);
        let above = growth_of_swing(&delays, 1.03 * boundary);
        assert!(below < 1.0 && above > 1.0, "{delays:?}, {boundary}: {below}, {above}");
    }
}

#[test]
fn a_window_grows_by_at_most_delta_bar_for_each_packet_and_by_epsilon() {
    // Equation 7b, with a price of 0 and a huge tau. In the second RTT the queue grows by mu Delta-bar + epsilon.
    let flows = vec![Flow { delay: 1.0, increase: 1e9 }];
    let fluid = Fluid { rate: 1000.0, max_increase: 2.0, epsilon: 30.0, flows, ..fluid(&[], 1.0) };
    let course = fluid.course(100.0, 2.0, 2).unwrap();
    assert!((course[1][0] - course[0][0] - 2030.0).abs() < 1e-6, "{course:?}");
}

#[test]
fn feedforward_converges_fastest_at_e_times_the_rtt() {
    // The thesis, 3.4: a double pole at -1 / tau. Without queueing the pole is Lambert's W(-1), whose real part is -0.3181.
    assert!((time_constant(1.0, E) - 1.0).abs() < 1e-3);
    assert!((time_constant(1.0, 1.0) - 1.0 / 0.3181).abs() < 1e-3);
}

#[test]
fn the_thesis_bounds_the_time_constant_from_above_and_by_four_rtts() {
    // Proposition 1. At tau* = tau the exponent's bound solves x = cos(exp(x)), which is 0.2646.
    assert!((1.0 / time_constant_bound(1.0, 1.0) - 0.2646).abs() < 1e-3);
    for queued_rtt in [1.0, 1.5, 2.0, E] {
        assert!((time_constant(1.0, queued_rtt)..4.0).contains(&time_constant_bound(1.0, queued_rtt)));
    }
}

#[test]
fn without_delays_the_continuous_controller_settles_from_anywhere_as_its_lyapunov_function_falls() {
    // Proposition 2: the equilibrium is q_ref, and b tau + q_ref.
    let integrator = Integrator { rate: 100.0, rtt: 0.2, reference: 6.0, gain: 5.0 };
    for (queue, window) in [(0.0, 0.0), (80.0, 0.0), (0.0, 80.0), (80.0, 80.0)] {
        let course = integrator.course(State { queue, window }, 10.0, Delays::Ignored).unwrap();
        assert!(course.is_sorted_by_key(|state| -integrator.lyapunov(*state)));

        let last = course.last().unwrap();
        assert!((last.queue - 6.0).abs() < 0.01 && (last.window - 26.0).abs() < 0.01, "{last:?}");
    }
}
