//! Nothing is resent or undone without a cause, and an add-on that has nothing to do costs next to nothing.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use super::replay;
use crate::network::counters::{Counter, Counts};
use crate::replay::outcome::Outcome;

const SENDERS: [&str; 7] = ["tahoe", "reno", "newreno", "sack", "linux-reno", "cubic", "bbr"];
const LINUX_SENDERS: [&str; 3] = ["linux-reno", "cubic", "bbr"];
/// Each case is one transfer of so many segments, so that it costs the same at any rate.
const SEGMENTS: u64 = 1500;
/// A buffer that holds the whole transfer with all its retransmissions.
const AMPLE: u64 = 10 * SEGMENTS;

/// A link that keeps the order of its packets.
#[derive(Debug, Clone, Copy)]
struct Path {
    kbps: f64,
    rtt_ms: f64,
    buffer: u64,
    loss: f64,
    /// The link stops once for so many seconds, and loses nothing by that.
    outage_s: f64,
}

impl Path {
    /// A packet's time on the link, in seconds.
    fn service_s(&self) -> f64 {
        12.0 / self.kbps
    }

    fn run(&self, scheme: &str, more_keys: &[(&'static str, &str)]) -> Outcome {
        // By then slow start has sent some 150 segments, and the link has carried 100.
        let outage_start = 5e-3 * self.rtt_ms + 100.0 * self.service_s();
        let rate = format!("{}kbps", self.kbps);
        let model = if self.outage_s > 0.0 {
            format!("steps:rates={rate},0bps,{rate},lengths={outage_start}s,{}s,100h", self.outage_s)
        } else {
            format!("steps:rates={rate}")
        };

        let rtt = format!("{}ms", self.rtt_ms);
        let buffer = format!("{}p", self.buffer);
        let size = format!("{SEGMENTS}p");
        let keys = [("rtt", rtt.as_str()), ("buffer", &buffer), ("size", &size), ("duration", "100h")];
        let outcome = replay(&model, scheme, self.loss, &[&keys, more_keys].concat()).unwrap();
        assert_eq!(outcome.total.meter.counts[Counter::Delivered], SEGMENTS);
        outcome
    }

    fn counts(&self, scheme: &str) -> Counts {
        self.run(scheme, &[]).total.meter.counts
    }
}

/// Evenly spread over the decades between two numbers.
fn decades(least: f64, most: f64) -> impl Strategy<Value = f64> {
    (libm::log10(least)..libm::log10(most)).prop_map(libm::exp10)
}

/// From 20 kbit/s to 10 Gbit/s, and from 0.1 ms to 3 s.
fn lossless_paths() -> impl Strategy<Value = Path> {
    let path = |(kbps, rtt_ms)| Path { kbps, rtt_ms, buffer: AMPLE, loss: 0.0, outage_s: 0.0 };
    (decades(20.0, 1e7), decades(0.1, 3000.0)).prop_map(path)
}

fn outages() -> impl Strategy<Value = f64> {
    prop_oneof![Just(0.0), decades(0.01, 30.0)]
}

/// With an overflowing buffer, a lossy radio, or both.
fn lossy_paths() -> impl Strategy<Value = Path> {
    let losses = prop_oneof![Just(0.0), decades(0.001, 0.15)];
    let path = |(path, buffer, loss): (Path, f64, f64)| Path { buffer: buffer as u64, loss, ..path };
    (lossless_paths(), decades(1.0, 2000.0), losses).prop_map(path)
}

fn drops(counts: Counts) -> u64 {
    counts[Counter::CongestionDrops] + counts[Counter::WirelessDrops]
}

fn completion_s(outcome: &Outcome) -> f64 {
    outcome.total.meter.completion.mean().unwrap().seconds()
}

proptest! {
    #![proptest_config(Config { cases: 400, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn without_loss_linux_resends_one_segment_for_each_timeout_and_undoes_them(
        sender in select(&LINUX_SENDERS[..]),
        path in lossless_paths(),
        outage_s in outages(),
    ) {
        let counts = Path { outage_s, ..path }.counts(sender);
        prop_assert_eq!(counts[Counter::FastRetransmits], 0);
        prop_assert_eq!(counts[Counter::SpuriousTimeouts] > 0, counts[Counter::Timeouts] > 0);

        // With no new data left, a tail loss probe resends one more: in the outage, and at the end.
        prop_assert!(counts[Counter::Retransmissions] <= counts[Counter::Timeouts] + 2, "{counts:?}");
    }

    #[test]
    fn without_loss_only_a_timeout_makes_a_textbook_sender_resend(
        sender in select(&SENDERS[..4]),
        path in lossless_paths(),
        outage_s in outages(),
    ) {
        let counts = Path { outage_s, ..path }.counts(sender);
        if counts[Counter::Timeouts] == 0 {
            prop_assert_eq!(counts[Counter::Retransmissions], 0);
        }

        // RFC 6298's timer waits for at least a second.
        if outage_s + 2.0 * path.service_s() + 1e-3 * path.rtt_ms < 0.75 {
            prop_assert_eq!(counts[Counter::Timeouts], 0);
        }
    }

    #[test]
    fn without_reordering_no_fast_retransmit_of_a_sack_sender_is_spurious(
        sender in select(&SENDERS[3..]),
        path in lossy_paths(),
        outage_s in outages(),
    ) {
        let counts = Path { outage_s, ..path }.counts(sender);
        prop_assert!(counts[Counter::FastRetransmits] <= drops(counts), "{counts:?}");

        // Linux only counts DSACKs, so those of a repeated timeout's copies can undo the recovery that follows it.
        let surplus_copies = counts[Counter::Timeouts].min(counts[Counter::SpuriousRetransmissions]).saturating_sub(1);
        prop_assert!(counts[Counter::SpuriousFastRetransmits] <= surplus_copies, "{counts:?}");
    }

    #[test]
    fn snoop_resends_no_more_than_the_radio_loses(
        sender in select(&SENDERS[..]),
        path in lossy_paths(),
        outage_s in outages(),
    ) {
        let counts = Path { outage_s, ..path }.counts(&format!("{sender}+snoop"));
        prop_assert!(counts[Counter::LocalRetransmissions] <= counts[Counter::WirelessDrops], "{counts:?}");
    }

    #[test]
    fn snoop_costs_nothing_on_a_radio_that_loses_nothing(
        sender in select(&SENDERS[..]),
        path in lossy_paths(),
        outage_s in outages(),
    ) {
        let path = Path { loss: 0.0, outage_s, ..path };
        let plain = path.run(sender, &[]);
        let snooped = path.run(&format!("{sender}+snoop"), &[]);
        prop_assert!(completion_s(&snooped) <= 1.02 * completion_s(&plain), "{:?}", snooped.total.meter.counts);
    }

    #[test]
    fn flow_control_costs_nothing_while_the_receivers_window_keeps_the_queue_empty(
        sender in select(&SENDERS[..]),
        add_on in select(&["newsnoop", "snoop+fda", "red", "codel"][..]),
        path in lossless_paths(),
        buffer in 20..2000u64,
    ) {
        // One packet is on the link, and at most one more waits.
        let keys = [("tcp.receive_window", "2p")];
        let path = Path { buffer, ..path };
        let plain = path.run(sender, &keys);
        let with_add_on = path.run(&format!("{sender}+{add_on}"), &keys);
        prop_assert!(completion_s(&with_add_on) <= 1.02 * completion_s(&plain), "{:?}", with_add_on.total.meter.counts);
    }
}

#[test]
fn bbr_undoes_none_of_its_recoveries_from_random_loss() {
    let keys = [("buffer", "100p"), ("duration", "40s")];
    let counts = replay("steps:rates=10Mbps", "bbr", 0.05, &keys).unwrap().total.meter.counts;
    assert!(counts[Counter::FastRetransmits] > 100);
    assert_eq!(counts[Counter::SpuriousFastRetransmits], 0);
}

#[test]
fn snoops_cache_takes_the_queues_room_only_if_it_is_shared() {
    let goodput = |scheme, cache| {
        let keys = [("buffer", "100p"), ("radio.rtt", "10ms"), ("duration", "5s"), ("snoop.cache", cache)];
        replay("steps:rates=100Mbps", scheme, 0.0, &keys).unwrap().total.goodput.bps()
    };
    let plain = goodput("cubic", "separate");
    assert!((goodput("cubic+snoop", "separate") / plain - 1.0).abs() < 0.02);

    // The radio's round trip holds 83 packets, which leaves 17 places for a path of 417.
    assert!(goodput("cubic+snoop", "shared") < 0.8 * plain);
}

#[test]
fn a_shared_cache_that_holds_red_above_its_maximum_does_not_stall_a_transfer_for_ever() {
    let keys = [("snoop.cache", "shared"), ("red.gentle", "false"), ("red.weight", "0.1"), ("radio.rtt", "50ms")];
    let path = Path { kbps: 2000.0, rtt_ms: 200.0, buffer: 128, loss: 0.01, outage_s: 0.0 };
    let counts = path.run("reno+snoop+red", &keys).total.meter.counts;
    assert!(counts[Counter::Timeouts] > 0);
    assert_eq!(counts[Counter::Delivered], SEGMENTS);
}

#[test]
fn snoop_waits_for_a_delayed_ack() {
    // A packet takes 240 ms, so each ACK waits its whole 200 ms. The link carries 50 x 1448 / 1500 kbit/s of payload.
    let keys = [("rtt", "200ms"), ("buffer", "50p"), ("tcp.receive_window", "8p"), ("duration", "300s")];
    let total = replay("steps:rates=50kbps", "newreno+snoop", 0.0, &keys).unwrap().total;
    assert_eq!(total.meter.counts[Counter::LocalRetransmissions], 0);
    assert!((total.goodput.bps() / 48_267.0 - 1.0).abs() < 0.01, "{:?}", total.goodput);
}

#[test]
fn snoop_resends_each_loss_once_and_leaves_codel_in_control() {
    let keys = [("rtt", "20ms"), ("buffer", "2000p"), ("duration", "20s"), ("warmup", "5s")];
    let meter = replay("steps:rates=50Mbps", "cubic+snoop+codel", 0.02, &keys).unwrap().total.meter;
    let resends_per_loss =
        meter.counts[Counter::LocalRetransmissions] as f64 / meter.counts[Counter::WirelessDrops] as f64;
    assert!((0.95..1.01).contains(&resends_per_loss), "{resends_per_loss}");

    // CoDel's target is 5 ms, and a repair lets a burst of one round trip go.
    let delay = meter.queue_delay.mean().unwrap().seconds();
    assert!(delay < 0.025, "{delay}");
}
