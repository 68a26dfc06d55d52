//! Properties of every scheme on random paths, and runs whose answer is known.

use std::sync::Arc;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::outcome::Outcome;
use super::registry::Registry;
use super::scenario::{Group, Scenario};
use super::scheme::Scheme;
use crate::channel::models::ModelCall;
use crate::network::counters::Counter;
use crate::network::path::{Loss, Path};
use crate::network::traffic::{Exchange, Script, Traffic, Write};
use crate::support::error::Result;
use crate::support::settings::Settings;
use crate::units::{Bytes, Rate, Time};

fn replay(model: &str, scheme: &str, loss: f64, keys: &[(&'static str, &str)]) -> Result<Outcome> {
    let settings = keys.iter().fold(Settings::default(), |settings, (key, text)| settings.with(key, text));
    let mut path = ModelCall::named(model)?.path(&settings)?;
    path.loss = path.loss.or((loss > 0.0).then(|| Loss::random(loss)));
    let group = Group::new(None, Scheme::parse(scheme, &Registry::default())?, settings.clone(), path)?;
    super::run(&Scenario::new(&settings, vec![group])?, 1)
}

/// Every sender with every combination of add-ons that is allowed.
fn allowed_schemes() -> Vec<String> {
    let choices: [&[&str]; 6] = [
        &[
            "tahoe",
            "reno",
            "newreno",
            "sack",
            "linux-reno",
            "cubic",
            "bbr",
            "tfrc",
            "tfrc+zbs",
            "tfrc+density",
            "tfrc+omniscient",
            "cbr",
        ],
        &["", "+clamp"],
        &["", "+snoop", "+newsnoop", "+snoop+fda", "+newsnoop+fda"],
        &["", "+red", "+codel"],
        &["", "+rnf"],
        &["", "+arq", "+arq+delay-shaper"],
    ];
    let all = choices.iter().fold(vec![String::new()], |starts, ends| {
        starts.iter().flat_map(|start| ends.iter().map(move |end| format!("{start}{end}"))).collect()
    });
    let registry = Registry::default();
    all.into_iter().filter(|scheme| Scheme::parse(scheme, &registry).is_ok()).collect()
}

const MODELS: [&str; 4] =
    ["steps:rates=2Mbps", "markov", "steps:rates=3Mbps,0bps,lengths=2s,0.7s", "jakes:doppler=5Hz,bandwidth=1MHz"];

proptest! {
    #![proptest_config(Config { cases: 600, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn packets_are_accounted_for_and_nothing_exceeds_its_limit(
        scheme in prop::sample::select(allowed_schemes()),
        model in prop::sample::select(&MODELS[..]),
        sharing in prop::sample::select(&["shared", "separate", "scheduled"][..]),
        (flows, rtt, buffer, warmup) in (1..5u32, 2..300u32, 0..60usize, 0..3u32),
        (loss, wired) in (0.001..0.08, any::<bool>()),
    ) {
        let sharing = if scheme.contains("arq") && sharing == "scheduled" { "shared" } else { sharing };
        let texts = [flows.to_string(), format!("{rtt}ms"), format!("{buffer}p"), format!("{warmup}s")];
        let keys = [("flows", texts[0].as_str()), ("rtt", &texts[1]), ("buffer", &texts[2]), ("warmup", &texts[3]), ("duration", "10s"),
            ("radio.sharing", sharing), ("wired.rate", if wired { "4Mbps" } else { "none" })];
        let outcome = replay(model, &scheme, loss, &keys).unwrap();
        for counts in outcome.flows.iter().map(|flow| flow.meter.counts) {
            let fates = [Counter::Arrived, Counter::CongestionDrops, Counter::WirelessDrops, Counter::InFlight];
            prop_assert_eq!(counts[Counter::Sent], fates.iter().map(|fate| counts[*fate]).sum::<u64>());
        }
        // Snoop's cache may also have the place of the packet in service.
        prop_assert!(outcome.links.iter().all(|link| link.most_packets <= link.buffer_packets + 1 || scheme.contains("snoop") && (scheme.contains("arq") || sharing == "scheduled")));
        if model == MODELS[0] && warmup == 0 {
            let radios = if sharing == "separate" { flows } else { 1 };
            prop_assert!(outcome.total.goodput.bps() <= f64::from(radios) * 2e6 * 1448.0 / 1500.0);
        }
    }

    #[test]
    fn the_dumbbells_loop_agrees_with_the_general_one(
        scheme in prop::sample::select(&["tahoe", "newreno", "sack+red", "cubic+codel", "bbr", "tfrc+zbs", "cbr"][..]),
        model in prop::sample::select(&MODELS[..3]),
        (flows, rtt, buffer, loss) in (1..5u32, 2..300u32, 0..60usize, 0.0..0.05),
        extra in prop::sample::select(&[("warmup", "0s"), ("warmup", "1s"), ("size", "200kB"), ("stop", "3s"), ("tcp.send_jitter", "0p")][..]),
    ) {
        let texts = [flows.to_string(), format!("{rtt}ms"), format!("{buffer}p")];
        // Only the general loop records arrivals.
        let [dumbbell, general] = ["false", "true"].map(|arrivals| {
            let keys = [("flows", texts[0].as_str()), ("rtt", &texts[1]), ("buffer", &texts[2]), ("duration", "5s"), ("record.arrivals", arrivals), extra];
            let outcome = replay(model, scheme, loss, &keys).unwrap();
            let flows = outcome.flows.iter().map(|flow| (flow.meter.counts, flow.meter.queue_delay.mean(), flow.meter.rtt.mean()));
            (flows.collect::<Vec<_>>(), outcome.links[0].mean_packets)
        });
        prop_assert_eq!(dumbbell, general);
    }
}

#[test]
fn every_tcp_scheme_delivers_its_data_once_and_never_stalls() {
    for (index, scheme) in allowed_schemes()
        .iter()
        .enumerate()
        .filter(|(_, scheme)| !scheme.starts_with("tfrc") && !scheme.starts_with("cbr"))
    {
        let buffer = format!("{}p", 3 + index % 17);
        let keys = [
            ("flows", "2"),
            ("size", "200p"),
            ("buffer", &buffer),
            ("duration", "2h"),
            ("rnf.message_loss", "30%"),
            ("rnf.buffer", "20p"),
            ("wired.rate", "5Mbps"),
            ("wired.loss", "1%"),
        ];
        let meter = replay(MODELS[index % 4], scheme, 0.04, &keys).unwrap().total.meter;
        assert_eq!((meter.completion.count(), meter.counts[Counter::Delivered]), (2, 400), "{scheme}");
    }
}

/// A sender that takes an overflow for the radio's work sends ever faster, and loses most of its packets.
#[test]
fn density_keeps_its_sender_from_running_away_on_short_and_on_full_buffers() {
    for (flows, buffer, loss) in [("1", "3p", 0.0), ("1", "8p", 0.06), ("8", "8p", 0.01), ("32", "60p", 0.0)] {
        let keys = [("flows", flows), ("buffer", buffer), ("rtt", "40ms"), ("start_spread", "5s"), ("duration", "40s")];
        let counts = replay("steps:rates=10Mbps", "tfrc+density", loss, &keys).unwrap().total.meter.counts;
        assert!(counts[Counter::CongestionDrops] < counts[Counter::Sent] / 5, "{flows} flows, {buffer}: {counts:?}");
    }
}

#[test]
fn proxied_flows_that_share_a_buffer_aim_at_half_of_it_together() {
    let keys = [("flows", "8"), ("buffer", "32p"), ("duration", "60s"), ("warmup", "20s")];
    let outcome = replay("steps:rates=10Mbps", "newreno+rnf", 0.0, &keys).unwrap();
    assert_eq!(outcome.total.meter.counts[Counter::CongestionDrops], 0);
    assert!((outcome.links[0].mean_packets - 16.0).abs() < 2.0, "{}", outcome.links[0].mean_packets);
}

#[test]
fn a_scheme_that_makes_no_sense_is_refused_with_the_reason() {
    for (scheme, reason) in [
        ("tfrc+snoop", "TCP's ACKs"),
        ("reno+zbs", "tfrc+zbs"),
        ("reno+fda", "add `snoop`"),
        ("clamp", "newreno+clamp"),
        ("reno+arq+delay-shaper", "no delay variation"),
        ("reno+cubic", "both senders"),
    ] {
        assert!(replay(MODELS[0], scheme, 0.0, &[]).unwrap_err().to_string().contains(reason), "{scheme}");
    }
}

#[test]
fn a_window_limited_flow_sends_its_window_in_each_round_trip() {
    // 5 segments in 100 ms and one service of 6 ms.
    let keys = [
        ("rtt", "100ms"),
        ("tcp.receive_window", "5p"),
        ("tcp.delayed_ack", "false"),
        ("duration", "110s"),
        ("warmup", "10s"),
    ];
    assert!(
        (replay(MODELS[0], "sack", 0.0, &keys).unwrap().total.goodput.bps() / (5.0 * 1448.0 * 8.0 / 0.106) - 1.0).abs()
            < 2e-3
    );
}

#[test]
fn a_full_buffer_drops_arrivals() {
    // Twice the link's rate: half is dropped, and a packet waits behind 6 others and part of one more.
    let outcome = replay(MODELS[0], "cbr", 0.0, &[("cbr.rate", "4Mbps"), ("buffer", "7p"), ("warmup", "1s")]).unwrap();
    let counts = outcome.total.meter.counts;
    assert!(counts[Counter::CongestionDrops].abs_diff(counts[Counter::Arrived]) <= 1);
    assert_eq!(outcome.links[0].most_packets, 7);
    assert!((0.036..=0.042).contains(&outcome.links[0].delay.mean().unwrap().seconds()));
}

#[test]
fn clamps_queue_settles_where_equation_11_says() {
    for (flows, tau, a, b) in [(1, 900.0, 14_000.0, 1.0), (4, 2000.0, 9000.0, 0.7), (6, 1200.0, 30_000.0, 1.2)] {
        let texts = [flows.to_string(), format!("{tau}B"), format!("{a}B"), b.to_string()];
        let keys = [
            ("flows", texts[0].as_str()),
            ("clamp.tau", &texts[1]),
            ("clamp.a", &texts[2]),
            ("clamp.b", &texts[3]),
            ("rtt", "70ms"),
            ("buffer", "500p"),
            ("duration", "300s"),
            ("warmup", "200s"),
        ];
        let queue = replay("steps:rates=7Mbps", "newreno+clamp", 0.0, &keys).unwrap().links[0].mean_packets;
        assert!((queue - (f64::from(flows) * tau + a) / b / 1500.0).abs() < 1.5, "{flows} flows: {queue}");
    }
}

#[test]
fn bbr_fills_a_lossy_link_with_a_short_queue() {
    let outcome = replay(
        "steps:rates=20Mbps",
        "bbr",
        0.01,
        &[("rtt", "80ms"), ("buffer", "4bdp"), ("duration", "9s"), ("warmup", "3s")],
    )
    .unwrap();
    assert!(outcome.total.utilization.unwrap() > 0.95);
    // A window of two BDPs can queue one at most, of the four that the buffer holds.
    assert!(outcome.total.meter.queue_delay.mean().unwrap().seconds() < 0.08);
}

#[test]
fn red_agrees_with_ns_2() {
    // ns-2.35 with the same settings: goodput in Mbit/s, and the mean queueing delay in ms.
    for (scheme, flows, goodput, delay) in
        [("sack+red", "1", 8.5121, 4.8805), ("newreno+red", "8", 9.5178, 8.6388), ("sack+red", "8", 9.4907, 8.7402)]
    {
        let limited_transmit = (scheme != "newreno+red").to_string();
        let keys = [
            ("flows", flows),
            ("buffer", "100p"),
            ("duration", "330s"),
            ("warmup", "30s"),
            ("tcp.min_rto", "200ms"),
            ("tcp.delayed_ack", "false"),
            ("tcp.send_jitter", "1p"),
            ("tcp.limited_transmit", &limited_transmit),
        ];
        let total = replay("steps:rates=10Mbps", scheme, 0.0, &keys).unwrap().total;
        let ours = (total.goodput.bps() / 1e6, total.meter.queue_delay.mean().unwrap().seconds() * 1e3);
        assert!((ours.0 / goodput - 1.0).abs() < 0.05 && (ours.1 / delay - 1.0).abs() < 0.2, "{scheme}: {ours:?}");
    }
}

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
    super::run(&Scenario::new(&settings, vec![group]).unwrap(), 1).unwrap()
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
        if scheme.starts_with("tfrc") || scheme.starts_with("cbr") {
            let counts = outcome.total.meter.counts;
            assert_eq!(counts[Counter::Sent], 2 * (1 + 21 + 1 + 7), "{scheme}");
            continue;
        }
        let fetched: Vec<u64> = outcome.fetches.iter().map(|fetch| fetch.bytes.0).collect();
        assert_eq!(fetched, [sizes, sizes].concat(), "{scheme}");
        assert!((outcome.total.goodput.bytes_in(outcome.measured) - 2.0 * 40_548.0).abs() < 0.01, "{scheme}");
    }
}
