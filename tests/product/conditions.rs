//! A path's conditions, as a user gives them and reads of them.

use crate::Desk;
use crate::reading::Reading;

const CHANGING_RTT: &str = "time_s,rate_mbps,base_rtt_ms\n0,12,99\n5,12,\n10,12,49\n20,12,49\n";

#[test]
fn a_column_of_base_rtts_sets_the_round_trip_over_time() {
    Reading::of(CHANGING_RTT).mbps(12.0).rtt_ms(49.0);

    // One packet in each round trip, with 1 ms of service: 100 in the first half and 200 in the second.
    let desk = Desk::new();
    let one_at_a_time = "--scheme reno --seeds 1 --set tcp.receive_window=1p --set tcp.delayed_ack=false";
    desk.write("trace", CHANGING_RTT).succeeds(&format!("replay trace {one_at_a_time}"));
    let delivered = desk.number("out", "select packets_delivered from runs");
    assert!((298.0..=300.0).contains(&delivered), "{delivered}");
}

#[test]
fn a_measured_rtt_is_not_taken_for_the_base_and_an_impossible_one_is_refused() {
    Reading::of(CHANGING_RTT.replace("base_", "")).lacks("base_rtt_s").says("base_rtt_ms");
    Desk::new().write("trace", CHANGING_RTT.replace("99", "0")).fails("ingest trace", 1, "between 1us and 1h");
}

#[test]
fn the_terminal_names_the_conditions_and_counts_no_cross_traffic_as_a_flow() {
    let said =
        Desk::new().succeeds("replay 2Mbps --scheme cubic --seeds 1 --set cross.flows=2 --set policer.rate=1Mbps");
    for words in ["a policer of 1.00 Mbit/s", "cross traffic of 2 CUBIC flows", "1 flow for"] {
        assert!(said.contains(words), "{said}");
    }
}
