//! Replays of a capture's requests and responses.

use std::sync::Arc;

use super::{allowed_schemes, is_tcp};
use crate::network::counters::Counter;
use crate::network::path::{Loss, Path};
use crate::network::traffic::{Exchange, Script, Traffic, Write};
use crate::replay::outcome::Outcome;
use crate::replay::registry::Registry;
use crate::replay::scenario::{Group, Scenario};
use crate::replay::scheme::Scheme;
use crate::support::settings::Settings;
use crate::units::{Bytes, Rate, Time};

/// Two connections, of 40 and 60 ms, that each fetch these responses one after another.
fn replay_fetches(scheme: &str, loss: f64, pause: Time, sizes: &[u64]) -> Outcome {
    let exchange = |bytes: &u64| Exchange {
        pause,
        earliest: Time::ZERO,
        is_requested: true,
        writes: vec![Write { after: Time::ZERO, bytes: Some(Bytes(*bytes)) }],
    };
    let script = |connection: usize| Script {
        connection,
        opens: Time::from_millis(500 * connection as i64),
        base_rtt: Time::from_millis(20 + 20 * connection as i64),
        exchanges: sizes.iter().map(exchange).collect(),
        ..Script::default()
    };
    let scripts = vec![Arc::new(script(1)), Arc::new(script(2))];
    let traffic = Traffic { start: Time::ZERO, duration: Time::from_millis(100_000), scripts };
    let path = Path {
        traffic: Some(Arc::new(traffic)),
        loss: (loss > 0.0).then(|| Loss::random(loss)),
        ..Path::constant(Rate::from_bps(1e9))
    };
    let settings = Settings::default().with("traffic", "captured").with("cbr.rate", "1Mbps");
    let group = Group::new(None, Scheme::parse(scheme, &Registry::default()).unwrap(), settings.clone(), path).unwrap();
    crate::replay::run(&Scenario::new(&settings, vec![group]).unwrap(), 1).unwrap()
}

#[test]
fn a_fetch_takes_the_round_trips_that_slow_start_needs_and_needs_them_again_after_a_pause() {
    // 10, 20 and 40 segments go in the first three round trips.
    let round_trips = |pause_ms: i64| -> Vec<f64> {
        let outcome = replay_fetches("cubic", 0.0, Time::from_millis(pause_ms), &[60 * 1448, 60 * 1448]);
        outcome.fetches[..2].iter().map(|fetch| (fetch.duration.seconds() / 0.04).round()).collect()
    };
    assert_eq!(round_trips(50), [3.0, 1.0]);
    assert_eq!(round_trips(5000), [3.0, 3.0]);
}

#[test]
fn every_scheme_carries_captured_fetches_whole() {
    let sizes = [100, 30_000, 1448, 9000];
    for scheme in allowed_schemes().iter().step_by(7) {
        let outcome = replay_fetches(scheme, 0.03, Time::from_millis(700), &sizes);
        if !is_tcp(scheme) {
            let counts = outcome.total.meter.counts;
            assert_eq!(counts[Counter::Sent], 2 * (1 + 21 + 1 + 7), "{scheme}");
            continue;
        }
        let fetched: Vec<u64> = outcome.fetches.iter().map(|fetch| fetch.bytes.0).collect();
        assert_eq!(fetched, [sizes, sizes].concat(), "{scheme}");
        assert!((outcome.total.goodput.bytes_in(outcome.measured) - 2.0 * 40_548.0).abs() < 0.01, "{scheme}");
    }
}
