//! Middleboxes at each of their places, added as any part is.

use super::{STEADY, accounted_for, replay_parts, settings};
use crate::link::middlebox::{Middlebox, Verdict};
use crate::network::counters::{Counter, Counts};
use crate::network::packet::Cause;
use crate::replay::outcome::Measures;
use crate::replay::part::{Part, Role};
use crate::replay::registry::Registry;
use crate::units::Time;

/// Holds every packet for 10 ms.
struct Detour;

impl<Packet> Middlebox<Packet> for Detour {
    fn on_packet(&mut self, _: Time, _: &Packet, _: &mut Counts) -> Verdict {
        Verdict::Hold(Time::from_millis(10))
    }
}

/// Drops every second packet.
#[derive(Default)]
struct Sieve {
    passed_last: bool,
}

impl<Packet> Middlebox<Packet> for Sieve {
    fn on_packet(&mut self, _: Time, _: &Packet, _: &mut Counts) -> Verdict {
        self.passed_last = !self.passed_last;
        if self.passed_last { Verdict::Pass } else { Verdict::Drop(Cause::Congestion) }
    }
}

fn replay(scheme: &str, keys: &[(&'static str, &str)]) -> Measures {
    let mut registry = Registry::default();
    for (name, role) in [
        ("detour-before", Role::BeforeQueue(|_| Ok(Box::new(Detour)))),
        ("detour-after", Role::AfterRadio(|_, _| Ok(Box::new(Detour)))),
        ("detour-back", Role::WayBack(|_| Ok(Box::new(Detour)))),
        ("sieve-before", Role::BeforeQueue(|_| Ok(Box::new(Sieve::default())))),
        ("sieve-after", Role::AfterRadio(|_, _| Ok(Box::new(Sieve::default())))),
        ("sieve-back", Role::WayBack(|_| Ok(Box::new(Sieve::default())))),
    ] {
        registry.0.push(Part::new(name, "", &[], role));
    }
    replay_parts(&registry, STEADY, scheme, 0.0, settings(keys)).unwrap().total
}

#[test]
fn each_hold_adds_to_the_round_trip() {
    // The base RTT is 50 ms, and the lone packet's service takes 6 ms.
    for (scheme, expected_ms) in [
        ("reno+detour-before", 66),
        ("reno+detour-after", 66),
        ("reno+detour-back", 66),
        ("reno+snoop+detour-before+detour-after+detour-back", 86),
    ] {
        let meter = replay(scheme, &[("tcp.receive_window", "1p"), ("tcp.delayed_ack", "false")]).meter;
        let rtt = meter.rtt.mean().unwrap();
        assert!((rtt - Time::from_millis(expected_ms)).abs() < Time::from_micros(1), "{scheme}: {rtt}");
    }
}

#[test]
fn a_held_packet_meets_the_rest_of_its_chain_and_stays_accounted_for() {
    // A packet every 12 ms for 12 s, of which the sieves drop a half and then a quarter.
    let scheme = "cbr+detour-before+sieve-before+detour-after+sieve-after";
    let counts = replay(scheme, &[("duration", "12s")]).meter.counts;
    assert!(counts[Counter::CongestionDrops].abs_diff(750) <= 3, "{counts:?}");
    assert_eq!(counts[Counter::Sent], accounted_for(counts));
}

#[test]
fn lost_acks_cost_samples_of_the_rtt_and_no_data() {
    let keys = [("tcp.receive_window", "8p"), ("tcp.delayed_ack", "false")];
    let meter = replay("newreno+sieve-back", &keys).meter;
    assert!(meter.rtt.count().abs_diff(meter.counts[Counter::Delivered] / 2) <= 4);
    assert_eq!(meter.counts[Counter::CongestionDrops], 0);
}
