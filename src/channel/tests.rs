//! The generators against theory.

use std::f64::consts::TAU;

use super::models::ModelCall;
use crate::network::path::Span;
use crate::support::random::{Random, Stream};
use crate::support::settings::Settings;
use crate::support::statistics::Moments;

fn spans(model: &str, mobile: usize, count: usize) -> Vec<Span> {
    let path = ModelCall::named(model).unwrap().path(&Settings::default()).unwrap();
    let channel = path.loss.map(|loss| loss.channel).or(path.capacity).unwrap();
    channel.spans(Random::new(7, Stream::Capacity, mobile)).take(count).collect()
}

const DOPPLER_HZ: f64 = 50.0;
const STEP_SECONDS: f64 = 0.0002;
const SAMPLES: usize = 1_000_000;

fn gains(mobile: usize) -> Vec<f64> {
    let model = format!("jakes:doppler={DOPPLER_HZ}Hz,step={STEP_SECONDS}s");
    spans(&model, mobile, SAMPLES).iter().map(|span| span.gain).collect()
}

fn correlation(first: &[f64], second: &[f64]) -> f64 {
    let of_first: Moments = first.iter().copied().collect();
    let of_second: Moments = second.iter().copied().collect();
    let products: Moments = first.iter().zip(second).map(|(a, b)| (a - of_first.mean) * (b - of_second.mean)).collect();
    products.mean / of_first.deviation().unwrap() / of_second.deviation().unwrap()
}

#[test]
fn jakes_has_a_rayleigh_envelope_and_its_rate_of_level_crossings() {
    let gains = gains(0);
    for level in [0.1f64, 0.5, 1.0, 2.0] {
        let share_below = gains.iter().filter(|gain| **gain < level).count() as f64 / SAMPLES as f64;
        let expected_share = 1.0 - (-level).exp();
        assert!((share_below - expected_share).abs() < 0.015, "{level}: {share_below}");

        let crossings = gains.windows(2).filter(|pair| pair[0] < level && pair[1] >= level).count();
        let crossing_rate = crossings as f64 / (SAMPLES as f64 * STEP_SECONDS);
        let expected_rate = (TAU * level).sqrt() * DOPPLER_HZ * (-level).exp();
        assert!((crossing_rate / expected_rate - 1.0).abs() < 0.06, "{level}: {crossing_rate}");
    }
}

#[test]
fn jakes_has_the_autocorrelation_j0() {
    // A complex Gaussian's power is correlated as the square of its own autocorrelation.
    let gains = gains(0);
    for lag in [5, 10, 20, 38, 61, 100] {
        let expected = libm::j0(TAU * DOPPLER_HZ * STEP_SECONDS * lag as f64).powi(2);
        assert!((correlation(&gains, &gains[lag..]) - expected).abs() < 0.06, "{lag}");
    }
}

#[test]
fn two_mobiles_fade_independently() {
    assert!(correlation(&gains(0), &gains(1)).abs() < 0.02);
}

/// Three states of 1, 2 and 3 bit/s that follow one another in a circle, for 1, 2 and 5 s.
const CIRCLE: &str = "markov:rates=1bps,2bps,3bps,stays=1s,2s,5s,jumps=0,1,0,0,0,1,1,0,0";

#[track_caller]
fn assert_stays(model: &str, is_the_state: fn(&Span) -> bool, mean_seconds: f64, share_of_time: f64) {
    let spans = spans(model, 0, 60_000);
    let total: f64 = spans.iter().map(|span| span.length.seconds()).sum();
    let stays: Moments = spans.iter().filter(|span| is_the_state(span)).map(|span| span.length.seconds()).collect();
    let share = stays.mean * stays.count as f64 / total;
    assert!((stays.mean / mean_seconds - 1.0).abs() < 0.03, "{}", stays.mean);
    assert!((share / share_of_time - 1.0).abs() < 0.03, "{share}");
}

#[test]
fn chains_have_their_mean_stays_and_stationary_shares() {
    assert_stays(CIRCLE, |span| span.rate.bps() == 3.0, 5.0, 5.0 / 8.0);
    assert_stays("markov", |span| span.rate.bps() == 1.5e5, 0.1, 0.1 / 1.1);
    assert_stays("gilbert", |span| span.loss == 0.5, 0.02, 0.02 / 1.02);
}

#[test]
fn a_chains_mean_rate_weighs_each_state_by_its_time() {
    let path = ModelCall::named(CIRCLE).unwrap().path(&Settings::default()).unwrap();
    let expected = (1.0 * 1.0 + 2.0 * 2.0 + 3.0 * 5.0) / 8.0;
    assert!((path.capacity.unwrap().mean_rate().bps() - expected).abs() < 1e-9);
}

#[test]
fn power_control_damages_one_frame_in_k_plus_one() {
    let damaged: f64 = spans("power-control:target=5%", 0, 100_000).iter().map(|span| span.loss).sum();
    assert!((damaged - 5000.0).abs() < 10.0);
}
