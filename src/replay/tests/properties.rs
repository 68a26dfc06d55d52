//! What holds for every scheme on any path.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::{STEADY, accounted_for, allowed_schemes, is_tcp, replay};
use crate::network::counters::Counter;

const MODELS: [&str; 4] =
    [STEADY, "markov", "steps:rates=3Mbps,0bps,lengths=2s,0.7s", "jakes:doppler=5Hz,bandwidth=1MHz"];

/// Each kind of sender, of queue and of LDA that the dumbbell's loop can run.
const DUMBBELL_SCHEMES: [&str; 16] = [
    "tahoe",
    "newreno",
    "cubic",
    "cubic+omniscient",
    "sack+red",
    "cubic+codel",
    "bbr",
    "bbr3",
    "tfrc+zbs",
    "cbr",
    "westwood+pie",
    "vegas+fq-codel",
    "veno+zbs",
    "prague+dualpi2",
    "cubic+density",
    "cubic+omniscient+fq-codel",
];

/// The keys of each of a path's conditions.
const CONDITIONS: [&[(&str, &str)]; 10] = [
    &[("policer.rate", "1Mbps"), ("policer.burst", "20p")],
    &[("radio.burst", "15p")],
    &[("radio.aqm", "5ms")],
    &[("cross.flows", "2"), ("cross.stop", "6s")],
    &[("cross.rate", "700kbps"), ("cross.on", "1s"), ("cross.off", "1s")],
    &[("rtt_steps", "0.9s:200ms,4s:0ms,9.9s:150ms")],
    &[("reorder.share", "5%")],
    &[("radio.ack_loss", "10%")],
    &[("radio.ack_slot", "5ms")],
    &[("radio.turn", "8ms")],
];

/// The keys of up to three conditions, or of none.
fn conditions() -> impl Strategy<Value = Vec<(&'static str, &'static str)>> {
    prop::sample::subsequence(&CONDITIONS[..], 0..=3).prop_map(|chosen| chosen.concat())
}

proptest! {
    #![proptest_config(Config { cases: 800, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn packets_are_accounted_for_and_nothing_exceeds_its_limit(
        scheme in prop::sample::select(allowed_schemes()),
        model in prop::sample::select(&MODELS[..]),
        sharing in prop::sample::select(&["shared", "separate", "scheduled"][..]),
        (flows, rtt, buffer, warmup) in (1..5u32, 2..300u32, 0..60usize, 0..3u32),
        (loss, wired, ecn) in (0.001..0.08, any::<bool>(), any::<bool>()),
        conditions in conditions(),
    ) {
        let has_arq = scheme.contains("arq");
        let has_burst = conditions.iter().any(|(key, _)| *key == "radio.burst");
        let sharing = if (has_arq || has_burst) && sharing == "scheduled" { "shared" } else { sharing };
        let outcome = replay(model, &scheme, loss, &[&conditions[..], &[
            ("flows", &flows.to_string()),
            ("rtt", &format!("{rtt}ms")),
            ("buffer", &format!("{buffer}p")),
            ("warmup", &format!("{warmup}s")),
            ("duration", "10s"),
            ("radio.sharing", sharing),
            ("wired.rate", if wired { "4Mbps" } else { "none" }),
            ("tcp.ecn", &ecn.to_string()),
        ]].concat()).unwrap();

        for counts in outcome.flows.iter().map(|flow| flow.meter.counts) {
            prop_assert_eq!(counts[Counter::Sent], accounted_for(counts));
            prop_assert!(counts[Counter::Marks] <= counts[Counter::Arrived]);
        }

        // Snoop's cache may also have the places of the packets in service, and a link layer serves several at once.
        let caches_several_more = scheme.contains("snoop") && (has_arq || sharing == "scheduled");
        if !caches_several_more {
            prop_assert!(outcome.links.iter().all(|link| link.most_packets <= link.buffer_packets + 1));
        }

        if model == STEADY && warmup == 0 && !has_burst {
            // A cell can serve each mobile in its turn, when that is faster than its mean.
            let picks_turns = sharing == "scheduled" && conditions.iter().any(|(key, _)| *key == "radio.turn");
            let radios = if sharing == "separate" || picks_turns { flows } else { 1 };
            prop_assert!(outcome.total.goodput.bps() <= f64::from(radios) * 2e6 * 1448.0 / 1500.0);
        }
    }

    #[test]
    fn the_dumbbells_loop_agrees_with_the_general_one(
        scheme in prop::sample::select(&DUMBBELL_SCHEMES[..]),
        model in prop::sample::select(&MODELS[..3]),
        (flows, rtt, buffer, loss, ecn) in (1..5u32, 2..300u32, 0..60usize, 0.0..0.05, any::<bool>()),
        extra in prop::sample::select(&[("warmup", "0s"), ("warmup", "1s"), ("size", "200kB"), ("stop", "3s"), ("tcp.send_jitter", "0p")][..]),
        conditions in conditions(),
    ) {
        let measure = |records_arrivals| {
            let outcome = replay(model, scheme, loss, &[&conditions[..], &[
                ("flows", &flows.to_string()),
                ("rtt", &format!("{rtt}ms")),
                ("buffer", &format!("{buffer}p")),
                ("duration", "5s"),
                ("record.arrivals", records_arrivals),
                ("tcp.ecn", &ecn.to_string()),
                extra,
            ]].concat()).unwrap();
            let meters = outcome.flows.iter().map(|flow| &flow.meter);
            let flows: Vec<_> = meters.map(|meter| (meter.counts, meter.queue_delay.mean(), meter.rtt.mean())).collect();
            let link = &outcome.links[0];
            (flows, link.mean_packets, link.most_packets, link.drops)
        };

        // Only the general loop records arrivals.
        prop_assert_eq!(measure("false"), measure("true"));
    }
}

#[test]
fn every_tcp_scheme_delivers_its_data_once_and_never_stalls() {
    for (index, scheme) in allowed_schemes().iter().enumerate().filter(|(_, scheme)| is_tcp(scheme)) {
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
            ("tcp.ecn", if index % 5 < 2 { "true" } else { "false" }),
        ];
        let meter = replay(MODELS[index % 4], scheme, 0.04, &keys).unwrap().total.meter;
        assert_eq!((meter.completion.count(), meter.counts[Counter::Delivered]), (2, 400), "{scheme}");
    }
}
