//! A path's conditions, from keys and from the path. A full packet takes 6 ms on the link, and 20 ms to reach it.

use std::sync::Arc;

use super::{STEADY, replay, settings};
use crate::network::conditions::{Bucket, Conditions, DelayStep, Rival};
use crate::network::counters::Counter;
use crate::network::path::{Path, Span, Trace};
use crate::replay::outcome::Outcome;
use crate::replay::records::Seen;
use crate::replay::registry::Registry;
use crate::replay::scenario::{Group, Scenario};
use crate::replay::scheme::Scheme;
use crate::units::{Bytes, Rate, Time};

type Keys<'a> = &'a [(&'static str, &'a str)];

/// The payload that the link carries.
const FULL_GOODPUT_BPS: f64 = 2e6 * 1448.0 / 1500.0;

fn by_keys(scheme: &str, keys: Keys) -> Outcome {
    replay(STEADY, scheme, 0.0, keys).unwrap()
}

/// On the same link, from an input of ten seconds that has these conditions.
fn scenario(conditions: Conditions, scheme: &str, keys: Keys) -> Scenario {
    let path = Path { conditions, duration: Some(Time::SECOND * 10), ..Path::constant(Rate::from_bps(2e6)) };
    let scheme = Scheme::parse(scheme, &Registry::default()).unwrap();
    let group = Group::new(None, scheme, settings(keys), path).unwrap();
    Scenario::new(&settings(keys), vec![group]).unwrap()
}

fn by_path(conditions: Conditions, scheme: &str, keys: Keys) -> Outcome {
    crate::replay::run(&scenario(conditions, scheme, keys), 1).unwrap()
}

fn count(outcome: &Outcome, counter: Counter) -> u64 {
    outcome.total.meter.counts[counter]
}

#[track_caller]
fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value - expected).abs() <= tolerance, "{value} is not within {tolerance} of {expected}");
}

/// A recorded packet that reached its receiver.
struct Arrival {
    seq: u64,
    sent: Time,
    delay_ms: i64,
}

/// In the order of their arrival.
fn arrivals(outcome: &Outcome) -> Vec<Arrival> {
    let mut arrivals = Vec::new();
    for passage in outcome.records.arrivals.iter().flatten() {
        let Ok(time) = passage.fate else { continue };
        let sent = passage.packet.sent;
        let delay_ms = ((time - sent) / Time::from_millis(1)).round() as i64;
        arrivals.push(Arrival { seq: passage.packet.seq.0, sent, delay_ms });
    }
    arrivals
}

/// The one-way delay of the first packet that was sent from this second on.
fn delay_ms_at(outcome: &Outcome, second: i64) -> i64 {
    arrivals(outcome).iter().find(|arrival| arrival.sent >= Time::SECOND * second).unwrap().delay_ms
}

#[test]
fn a_policer_passes_its_burst_and_its_rate_and_drops_the_rest_as_congestion() {
    // Of 1000 packets in 12 s, the rate pays for 500 and the bucket for 30.
    let outcome = by_keys("cbr", &[("policer.rate", "500kbps"), ("policer.burst", "30p"), ("duration", "12.02s")]);
    assert_near(count(&outcome, Counter::CongestionDrops) as f64, 470.0, 1.0);
    assert_eq!(outcome.links[0].drops, 0);
}

#[test]
fn a_key_changes_or_removes_what_the_path_has() {
    let policer = Some(Bucket { rate: Rate::from_bps(500e3), burst: Bytes(45_000) });
    let drops = |key| {
        let outcome = by_path(Conditions { policer, ..Conditions::default() }, "cbr", &[("duration", "12.02s"), key]);
        count(&outcome, Counter::CongestionDrops) as f64
    };
    assert_near(drops(("policer.rate", "auto")), 470.0, 1.0);
    assert_near(drops(("policer.rate", "750kbps")), 220.0, 1.0);
    assert_near(drops(("policer.burst", "100p")), 400.0, 1.0);
    assert_eq!(drops(("policer.rate", "none")), 0.0);
}

#[test]
fn a_shaper_saves_up_its_rate_but_no_more_than_its_burst() {
    // Each of two flows floods the link for 0.6 s, in which its rate carries 100 packets. Another 10 then drain from the
    // buffer and one from the server, in 66 ms. The first flow finds the bucket full.
    for (second_start, second_stop, saved) in [("5s", "5.6s", 50.0), ("0.786s", "1.386s", 20.0)] {
        // A third flow, which starts last, keeps the run going while the queue drains.
        let starts = format!("0s,{second_start},9s");
        let stops = format!("0.6s,{second_stop},10s");
        let flood = [("cbr.rate", "100Mbps"), ("buffer", "10p"), ("radio.burst", "50p")];
        let flows = [("flows", "3"), ("start", starts.as_str()), ("stop", stops.as_str())];
        let outcome = by_keys("cbr", &[flood, flows].concat());

        let arrived = |flow: usize| outcome.flows[flow].meter.counts[Counter::Arrived] as f64;
        assert_near(arrived(0), 111.0 + 50.0, 1.0);
        assert_near(arrived(1), 111.0 + saved, 1.5);
    }
}

#[test]
fn the_paths_aqm_is_codel_unless_the_scheme_names_one() {
    let counts = |scheme, key| by_keys(scheme, &[("buffer", "500p"), key]).total.meter.counts;
    let of_path = ("radio.aqm", "20ms");
    assert!(counts("cubic", of_path)[Counter::EarlyDrops] > 0);
    assert_eq!(counts("cubic", of_path), counts("cubic+codel", ("codel.target", "20ms")));
    for scheme in ["cubic+codel", "cubic+red"] {
        assert_eq!(counts(scheme, ("radio.aqm", "1ms")), counts(scheme, ("radio.aqm", "none")), "{scheme}");
    }
}

#[test]
fn steady_cross_traffic_takes_its_rate_while_it_is_on() {
    let share = |keys: Keys| {
        let keys = [&[("cross.rate", "800kbps"), ("tcp.receive_window", "20p"), ("buffer", "99p")], keys].concat();
        by_keys("newreno", &keys).total.goodput.bps() / FULL_GOODPUT_BPS
    };
    assert_near(share(&[("duration", "100s")]), 0.6, 0.01);
    assert_near(share(&[("duration", "100s"), ("cross.start", "25s"), ("cross.stop", "50s")]), 0.9, 0.01);
    assert_near(share(&[("duration", "1000s"), ("cross.on", "300ms"), ("cross.off", "900ms")]), 0.9, 0.015);
}

#[test]
fn a_paths_steady_cross_traffic_follows_its_trace_and_loops() {
    // A quarter of the link for 4 s in every 10, beside a flow that takes half.
    let spans =
        [(4, 500e3), (6, 0.0)].map(|(seconds, bps)| Span::new(Time::SECOND * seconds, Rate::from_bps(bps), 0.0));
    let conditions = Conditions { steady_cross: Some(Trace::new(spans)), ..Conditions::default() };
    let outcome = by_path(conditions, "cbr", &[("duration", "24s")]);
    assert_near(outcome.links[0].utilization.unwrap(), 0.5 + 0.25 * 12.0 / 24.0, 0.002);
}

#[test]
fn rivals_take_their_fair_shares() {
    let outcome = by_keys("cubic", &[("cross.flows", "3"), ("duration", "600s"), ("buffer", "40p")]);
    assert_near(outcome.total.goodput.bps() / FULL_GOODPUT_BPS, 0.25, 0.03);
}

#[test]
fn a_paths_rivals_come_again_in_each_loop() {
    // The link is full for 4 s in every 10, less a slow start and plus the queue's draining.
    let rivals = vec![Rival { start: Time::SECOND * 2, stop: Time::SECOND * 6 }];
    let keys = [("cbr.rate", "1kbps"), ("duration", "30s")];
    let outcome = by_path(Conditions { rivals, ..Conditions::default() }, "cbr", &keys);
    assert_near(outcome.links[0].utilization.unwrap(), 0.4, 0.02);
}

#[test]
fn cross_traffic_is_in_no_result_and_neither_delays_the_start_nor_the_end() {
    let keys = [
        ("cross.flows", "2"),
        ("cross.rate", "200kbps"),
        ("size", "50p"),
        ("buffer", "999p"),
        ("duration", "1h"),
        ("record.series", "100ms"),
        ("record.arrivals", "true"),
    ];
    let scenario = Scenario { taps: true, ..scenario(Conditions::default(), "cubic+snoop", &keys) };
    let outcome = crate::replay::run(&scenario, 1).unwrap();

    assert_eq!(outcome.flows.len(), 1);
    assert_eq!(count(&outcome, Counter::Delivered), 50);
    assert!(outcome.measured < Time::SECOND * 5);
    assert!(outcome.records.series.iter().all(|sample| sample.flow == 0));
    assert!(outcome.records.arrivals.iter().flatten().all(|passage| passage.flow == 0));

    let tap = outcome.records.tap.unwrap();
    assert!(matches!(tap[0], (_, Seen::Data(syn)) if syn.sent == Time::ZERO));
    for (_, seen) in tap {
        assert!(matches!(seen, Seen::Ack(0, _)) || matches!(seen, Seen::Data(packet) if packet.connection == 0));
    }
}

#[test]
fn steps_add_to_the_delay_and_keep_the_order_when_it_falls() {
    // Half the base RTT and the service take 31 ms.
    let outcome = by_keys("cbr", &[("rtt_steps", "2s:100ms,4s:0ms"), ("duration", "15s"), ("record.arrivals", "true")]);
    assert_eq!([1, 3, 5, 13].map(|second| delay_ms_at(&outcome, second)), [31, 131, 31, 31]);
    assert!(arrivals(&outcome).is_sorted_by_key(|arrival| arrival.seq));
}

#[test]
fn a_paths_steps_loop_with_it() {
    let delay_steps = Arc::from([DelayStep { start: Time::SECOND * 2, extra: Time::from_millis(100) }]);
    let keys = [("duration", "15s"), ("record.arrivals", "true")];
    let outcome = by_path(Conditions { delay_steps, ..Conditions::default() }, "cbr", &keys);
    assert_eq!([1, 3, 11, 13].map(|second| delay_ms_at(&outcome, second)), [31, 131, 31, 131]);
}

#[test]
fn a_share_of_the_packets_is_late_and_overtaken() {
    let keys = [("reorder.share", "10%"), ("reorder.delay", "30ms"), ("duration", "120s"), ("record.arrivals", "true")];
    let arrivals = arrivals(&by_keys("cbr", &keys));

    // Of 10,000 packets, with a standard deviation of 30.
    assert_near(arrivals.iter().filter(|arrival| arrival.delay_ms == 61).count() as f64, 1000.0, 100.0);
    assert!(arrivals.iter().all(|arrival| [31, 61].contains(&arrival.delay_ms)));
    assert!(!arrivals.is_sorted_by_key(|arrival| arrival.seq));
}

#[test]
fn acks_are_lost_but_never_the_handshake() {
    let keys = [("tcp.receive_window", "16p"), ("tcp.delayed_ack", "false"), ("buffer", "99p"), ("duration", "60s")];
    let outcome = by_keys("newreno", &[&keys[..], &[("radio.ack_loss", "20%")]].concat());
    assert_near(outcome.total.meter.rtt.count() as f64 / count(&outcome, Counter::Delivered) as f64, 0.8, 0.015);

    // Without any ACK but the handshake's, RFC 5681's initial window is all that arrives.
    assert_eq!(count(&by_keys("newreno", &[("radio.ack_loss", "100%")]), Counter::Delivered), 3);
}

#[test]
fn a_paths_ack_slot_rounds_the_round_trip_up() {
    let conditions = Conditions { ack_slot: Some(Time::from_millis(20)), ..Conditions::default() };
    let outcome = by_path(conditions, "reno", &[("tcp.receive_window", "1p"), ("tcp.delayed_ack", "false")]);
    assert_near(outcome.total.meter.rtt.mean().unwrap().seconds(), 0.060, 0.0005);
}

#[test]
fn turns_keep_the_mean_rate_and_bunch_the_packets() {
    let keys = [("radio.turn", "300ms"), ("cbr.rate", "9Mbps"), ("duration", "300s"), ("record.arrivals", "true")];
    let outcome = by_keys("cbr", &keys);
    assert_near(outcome.total.goodput.bps() / FULL_GOODPUT_BPS, 1.0, 0.005);

    // In a turn a packet takes 2 ms. Each longer gap is one of about 1000 waits, of which 2% end no packet.
    let times: Vec<Time> = outcome.records.arrivals.iter().flatten().filter_map(|passage| passage.fate.ok()).collect();
    let waits = times.windows(2).filter(|pair| pair[1] - pair[0] > Time::from_micros(2001)).count();
    assert_near(waits as f64, 990.0, 100.0);
}

#[test]
fn keys_that_contradict_or_lack_one_another_are_refused() {
    let cases: [(Keys, &str); 10] = [
        (&[("policer.burst", "10p")], "set policer.rate too"),
        (&[("policer.rate", "1Mbps"), ("policer.burst", "1kB")], "less than a packet"),
        (&[("reorder.delay", "5ms")], "set reorder.share too"),
        (&[("rtt_steps", "5s:1ms,2s:3ms")], "in the order of time"),
        (&[("rtt_steps", "30ms")], "as in 10s:30ms"),
        (&[("cross.rate", "1Mbps"), ("cross.on", "1s")], "both cross.on and cross.off"),
        (&[("cross.on", "1s"), ("cross.off", "1s")], "bursts at cross.rate"),
        (&[("cross.start", "1s")], "cross.flows or cross.rate"),
        (&[("cross.flows", "1"), ("cross.start", "2s"), ("cross.stop", "1s")], "is not after"),
        (&[("radio.burst", "9p"), ("radio.sharing", "scheduled")], "leave out radio.burst"),
    ];
    for (keys, remedy) in cases {
        let error = replay(STEADY, "cubic", 0.0, keys).unwrap_err().to_string();
        assert!(error.contains(remedy), "{error}");
    }
}
