//! Runs whose answer is known from arithmetic, a paper or ns-2.

use super::{STEADY, replay};
use crate::network::counters::Counter;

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
        ("bbr+density", "makes none"),
        ("cubic+density+rnf", "hides the radio's losses"),
        ("cubic+fq-codel+dualpi2", "both schedulers"),
        ("reno+fda", "add `snoop`"),
        ("clamp", "newreno+clamp"),
        ("reno+arq+delay-shaper", "no delay variation"),
        ("reno+cubic", "both senders"),
        ("reno+snoop+newsnoop", "both agents"),
        ("reno+rnf+clamp", "choose one"),
    ] {
        assert!(replay(STEADY, scheme, 0.0, &[]).unwrap_err().to_string().contains(reason), "{scheme}");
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
    let goodput = replay(STEADY, "sack", 0.0, &keys).unwrap().total.goodput.bps();
    let expected = 5.0 * 1448.0 * 8.0 / 0.106;
    assert!((goodput / expected - 1.0).abs() < 2e-3);
}

#[test]
fn a_full_buffer_drops_arrivals() {
    // Twice the link's rate: half is dropped, and a packet waits behind 6 others and part of one more.
    let outcome = replay(STEADY, "cbr", 0.0, &[("cbr.rate", "4Mbps"), ("buffer", "7p"), ("warmup", "1s")]).unwrap();
    let counts = outcome.total.meter.counts;
    assert!(counts[Counter::CongestionDrops].abs_diff(counts[Counter::Arrived]) <= 1);
    assert_eq!(outcome.links[0].most_packets, 7);
    assert!((0.036..=0.042).contains(&outcome.links[0].delay.mean().unwrap().seconds()));
}

#[test]
fn clamps_queue_settles_where_equation_11_says() {
    for (flows, tau, a, b) in [(1, 900.0, 14_000.0, 1.0), (4, 2000.0, 9000.0, 0.7), (6, 1200.0, 30_000.0, 1.2)] {
        let keys: [(_, &str); _] = [
            ("flows", &flows.to_string()),
            ("clamp.tau", &format!("{tau}B")),
            ("clamp.a", &format!("{a}B")),
            ("clamp.b", &b.to_string()),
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
        let our_goodput = total.goodput.bps() / 1e6;
        let our_delay = total.meter.queue_delay.mean().unwrap().seconds() * 1e3;
        assert!((our_goodput / goodput - 1.0).abs() < 0.05, "{scheme}: {our_goodput}");
        assert!((our_delay / delay - 1.0).abs() < 0.2, "{scheme}: {our_delay}");
    }
}

#[test]
fn a_tfrc_flow_whose_lda_excuses_its_overflows_does_not_run_away() {
    // Without a buffer no delay ever rises, so the LDA calls every loss wireless.
    let outcome = replay(STEADY, "tfrc+spike", 0.0, &[("buffer", "0p"), ("duration", "10s")]).unwrap();
    let carried_at_most = 10.0 / 0.006;
    let sent = outcome.total.meter.counts[Counter::Sent] as f64;
    assert!(sent > 10.0 * carried_at_most && sent <= 100.0 * carried_at_most, "{sent}");
}

#[test]
fn tfrc_fills_a_link_that_is_far_faster_than_the_paths_mean() {
    let mostly_down = "steps:rates=2Mbps,0bps,lengths=20s,20000s";
    for scheme in ["tfrc", "tfrc+zbs"] {
        let outcome = replay(mostly_down, scheme, 0.0, &[("buffer", "20p"), ("duration", "20s")]).unwrap();
        assert!(outcome.total.goodput.bps() > 0.75 * 2e6, "{scheme}");
    }
}
