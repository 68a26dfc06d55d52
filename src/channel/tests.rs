//! The generators against theory.

use std::f64::consts::{PI, TAU};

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

/// At 50 Hz, every 0.2 ms.
fn gains(mobile: usize) -> Vec<f64> {
    spans("jakes:doppler=50Hz,step=0.2ms", mobile, 1_000_000).iter().map(|span| span.gain).collect()
}

fn correlation(a: &[f64], b: &[f64]) -> f64 {
    let [first, second] = [a, b].map(|values| values.iter().copied().collect::<Moments>());
    let products: Moments = a.iter().zip(b).map(|(a, b)| (a - first.mean) * (b - second.mean)).collect();
    products.mean / first.deviation().unwrap() / second.deviation().unwrap()
}

#[test]
fn jakes_has_a_rayleigh_envelope_and_its_rate_of_level_crossings() {
    let gains = gains(0);
    for level in [0.1f64, 0.5, 1.0, 2.0] {
        let below = gains.iter().filter(|gain| **gain < level).count() as f64 / 1e6;
        assert!((below - (1.0 - (-level).exp())).abs() < 0.015, "{level}: {below}");
        let crossings = gains.windows(2).filter(|pair| pair[0] < level && pair[1] >= level).count() as f64 / 200.0;
        assert!(
            (crossings / ((TAU * level).sqrt() * 50.0 * (-level).exp()) - 1.0).abs() < 0.06,
            "{level}: {crossings}"
        );
    }
}

#[test]
fn jakes_has_the_autocorrelation_j0() {
    // A complex Gaussian's power is correlated as the square of its own autocorrelation.
    let gains = gains(0);
    for lag in [5, 10, 20, 38, 61, 100] {
        let expected = libm::j0(2.0 * PI * 50.0 * 0.0002 * lag as f64).powi(2);
        assert!((correlation(&gains, &gains[lag..]) - expected).abs() < 0.06, "{lag}");
    }
}

#[test]
fn two_mobiles_fade_independently() {
    assert!(correlation(&gains(0), &gains(1)).abs() < 0.02);
}

#[test]
fn chains_have_their_mean_stays_and_stationary_shares() {
    let cycle = "markov:rates=1bps,2bps,3bps,stays=1s,2s,5s,jumps=0,1,0,0,0,1,1,0,0";
    let cases = [(cycle, 3.0, 5.0, 5.0 / 8.0), ("markov", 1.5e5, 0.1, 1.0 / 11.0), ("gilbert", 0.5, 0.02, 0.02 / 1.02)];
    for (model, mark, stay, share) in cases {
        let spans = spans(model, 0, 60_000);
        let stays: Moments =
            spans.iter().filter(|span| span.rate.bps() + span.loss == mark).map(|span| span.length.seconds()).collect();
        let total: f64 = spans.iter().map(|span| span.length.seconds()).sum();
        assert!(
            (stays.mean / stay - 1.0).abs() < 0.03
                && (stays.mean * stays.count as f64 / total / share - 1.0).abs() < 0.03,
            "{model}"
        );
    }
    let mean = ModelCall::named(cycle).unwrap().path(&Settings::default()).unwrap().capacity.unwrap().mean_rate();
    assert!((mean.bps() - 20.0 / 8.0).abs() < 1e-9);
}

#[test]
fn power_control_damages_one_frame_in_k_plus_one() {
    let damaged: f64 = spans("power-control:target=5%", 0, 100_000).iter().map(|span| span.loss).sum();
    assert!((damaged - 5000.0).abs() < 10.0);
}
