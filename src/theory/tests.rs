//! The models at points where their answer is known in closed form.

use std::f64::consts::{E, FRAC_PI_2};

use super::clamp::{Flow, Fluid};
use super::rnf::time_constant;

fn fluid(delays: &[f64], b: f64) -> Fluid {
    Fluid {
        rate: 172_000.0,
        a: 2000.0,
        b,
        flows: delays.iter().map(|&delay| Flow { delay, increase: 500.0 }).collect(),
        divides_by_rtt: true,
    }
}

#[test]
fn equal_delays_are_stable_up_to_half_pi() {
    assert!((fluid(&[0.3; 3], 1.0).boundary() - FRAC_PI_2).abs() < 1e-6);
}

#[test]
fn the_integrated_system_turns_unstable_at_the_boundary_of_the_linearised_one() {
    let delays = [0.4, 0.2];
    let boundary = fluid(&delays, 1.0).boundary();
    let swing = |b: f64| {
        let fluid = fluid(&delays, b);
        let course = fluid.course(1.01 * fluid.equilibrium(), 300.0, 3000).unwrap();
        course[2900..]
            .iter()
            .map(|backlogs| (backlogs.iter().sum::<f64>() / fluid.equilibrium() - 1.0).abs())
            .fold(0.0, f64::max)
    };

    let below = swing(0.9 * boundary);
    let above = swing(1.1 * boundary);
    assert!(below < 1e-3, "{boundary}: {below}");
    assert!(above > 0.02, "{boundary}: {above}");
}

#[test]
fn feedforward_converges_fastest_at_e_times_the_rtt() {
    // The thesis, 3.4: a double pole at -1 / tau. Without queueing the pole is Lambert's W(-1), whose real part is -0.3181.
    assert!((time_constant(1.0, E) - 1.0).abs() < 1e-3);
    assert!((time_constant(1.0, 1.0) - 1.0 / 0.3181).abs() < 1e-3);
}
