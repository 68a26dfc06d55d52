//! The reports of iperf3 and iperf 2, laid out as versions 3.12 and 2.1.8 print them.

use serde_json::{Value, json};

use crate::reading::{Reading, assert_refused};

const OFFERED: &str = "11.9 MBytes   100 Mbits/sec  1000";
const ARRIVED: &str = "2.38 MBytes  20.0 Mbits/sec  0.100 ms  800/1000 (80%)";

/// Two intervals of a second, in each of which every stream has these figures.
fn intervals(streams: &[(&str, &str)]) -> String {
    let lines = |interval: &'static str| {
        streams.iter().map(move |(label, figures)| format!("{label}   {interval}   sec  {figures}\n"))
    };
    lines("0.00-1.00").chain(lines("1.00-2.00")).collect()
}

fn total(label: &str, figures: &str) -> String {
    format!("{label}   0.00-2.00   sec  {figures}\n")
}

#[test]
fn a_udp_clients_lines_are_never_taken_for_what_arrived() {
    let client = intervals(&[("[  5]", OFFERED)]);
    assert_refused(&client, "only what its sender offered");

    let received = total("[  5]", "4.77 MBytes  20.0 Mbits/sec  0.100 ms  1600/2000 (80%)  receiver");
    Reading::of(format!("{client}{received}")).mbps(20.0).loss(0.8).says("only the receiver's total");

    // Early versions print one total, with the sender's rate and the receiver's losses.
    let mixed = total("[  5]", "23.8 MBytes   100 Mbits/sec  0.100 ms  1600/2000 (80%)");
    Reading::of(format!("{client}{mixed}")).mbps(20.0).loss(0.8);
}

#[test]
fn of_both_ends_reports_the_receivers_is_taken() {
    let client = intervals(&[("[  5]", OFFERED)]);
    let server = intervals(&[("[  5]", ARRIVED)]);
    Reading::of(format!("{client}\nServer output:\n{server}")).mbps(20.0).seconds(2.0).says("both ends");

    let at_client = "[  5] local 10.0.0.1 port 40000 connected to 10.0.0.2 port 5201\n";
    let at_server = "[  5] local 10.0.0.2 port 5201 connected to 10.0.0.1 port 40000\n";
    Reading::of(format!("{at_server}{server}{at_client}{client}")).mbps(20.0).seconds(2.0);
}

#[test]
fn tests_of_one_direction_are_joined_and_the_other_direction_is_named() {
    let single =
        intervals(&[("[  5]", "1 MBytes  10 Mbits/sec")]) + &total("[  5]", "2 MBytes  10 Mbits/sec  receiver");
    let half = "2 MBytes  15 Mbits/sec";
    let parallel = intervals(&[("[  5]", half), ("[  8]", half), ("[SUM]", "4 MBytes  30 Mbits/sec")]);
    Reading::of(format!("{single}{parallel}")).mbps(20.0).seconds(4.0).says("2 tests were joined");

    let accepted = "Accepted connection from 10.0.0.1, port 40000\n";
    let sending = intervals(&[("[  5]", "9 MBytes  75 Mbits/sec    0   31.1 KBytes")]);
    Reading::of(format!("{accepted}{single}{accepted}{sending}")).mbps(10.0).says("1 test in the other direction");

    let both = intervals(&[("[  5][TX-C]", "1 MBytes  5 Mbits/sec"), ("[  7][RX-C]", "6 MBytes  50 Mbits/sec")]);
    Reading::of(both).mbps(5.0).seconds(2.0).says("the other direction than [TX-C]");
}

#[test]
fn intervals_that_disagree_with_their_summary_get_a_warning() {
    let excerpt = intervals(&[("[  5]", "1 MBytes  10 Mbits/sec")]);
    let summary = "[  5]   0.00-60.00  sec  350 MBytes  49 Mbits/sec  receiver\n";
    Reading::of(format!("{excerpt}{summary}")).mbps(10.0).says("summary has 49.0 Mbit/s for 60.0 s");
}

#[test]
fn iperf_2_is_read_with_its_padding_its_totals_and_its_other_pairs() {
    let padded = "1.19 MBytes  10.0 Mbits/sec   0.100 ms   89/  890 (10%)";
    Reading::of(intervals(&[("[  3]", padded)]) + &total("[  3]", padded)).loss(0.1).seconds(2.0);

    let writes_and_errors = "1.19 MBytes  10.0 Mbits/sec  4/8        287       22K/36392(2794) us  25.31";
    Reading::of(intervals(&[("[  1]", writes_and_errors)])).mbps(10.0).lacks("loss_rate");

    let offered = "11.9 MBytes   100 Mbits/sec";
    let client =
        format!("Sending 1470 byte datagrams\n{}{}", intervals(&[("[  1]", offered)]), total("[  1]", offered));
    assert_refused(&client, "only what its sender offered");
    Reading::of(format!("{client}[  1] Server Report:\n{}", total("[  1]", ARRIVED))).mbps(20.0).loss(0.8);
}

/// A second at 10 Mbit/s.
fn interval() -> Value {
    json!({"sum": {"seconds": 1, "bytes": 1_250_000}})
}

#[test]
fn json_may_have_warnings_nan_and_several_tests() {
    let test = json!({"intervals": [interval(), interval()]}).to_string();
    Reading::of(format!("warning: the \"block size\n{test}\n")).mbps(10.0).says("they stand outside the JSON");
    Reading::of(test.replace("\"bytes\"", "\"lost_percent\": -nan, \"bytes\"")).mbps(10.0);
    Reading::of(format!("{test}\n{test}")).seconds(4.0).says("2 tests");
    assert_refused(&test[..40], "line 1: it is not valid JSON");
    assert_refused(r#"{"intervals": [], "error": "unable to connect"}"#, "iperf3 failed: unable to connect");
}

#[test]
fn a_json_stream_is_read_up_to_where_it_is_cut_off() {
    let event = |name: &str, data: Value| format!("{}\n", json!({"event": name, "data": data}));
    let stream = event("start", json!({})) + &event("interval", interval()).repeat(3);
    Reading::of(&stream).mbps(10.0).seconds(3.0);
    Reading::of(&stream[..stream.len() - 9]).seconds(2.0).says("cut off after line 3");
}

#[test]
fn of_both_directions_in_json_the_first_is_taken() {
    for second_name in ["sum", "sum_bidir_reverse"] {
        let sums =
            format!(r#""sum": {{"seconds": 1, "bytes": 625000}}, "{second_name}": {{"seconds": 1, "bytes": 9}}"#);
        Reading::of(format!(r#"{{"intervals": [{{{sums}}}]}}"#)).mbps(5.0).says("both directions");
    }
}

#[test]
fn a_udp_clients_json_gives_what_the_receiver_reported() {
    let offered = json!([{"sum": {"seconds": 1, "bytes": 12_500_000, "packets": 1000, "sender": true}}]);
    let arrived = json!({"seconds": 1, "bytes": 2_500_000, "packets": 1000, "lost_packets": 800});
    let mixed = json!({"seconds": 1, "bytes": 12_500_000, "packets": 1000, "lost_packets": 800});
    let files = [
        json!({"intervals": offered, "end": {"sum_received": arrived}}),
        json!({"intervals": offered, "end": {"sum": mixed}}),
        json!({"intervals": offered, "server_output_json": {"intervals": [{"sum": arrived}]}}),
        json!({"intervals": offered, "server_output_text": intervals(&[("[  5]", ARRIVED)])}),
    ];
    for file in files {
        Reading::of(file.to_string()).mbps(20.0).loss(0.8);
    }
    assert_refused(json!({"intervals": offered}).to_string(), "only what its sender offered");
}

#[test]
fn omitted_intervals_are_left_out_and_do_not_lengthen_the_next() {
    let omitted = json!({"sum": {"start": 0, "end": 1, "seconds": 1, "bytes": 9, "omitted": true}});
    let next = json!({"sum": {"start": 0, "end": 1, "seconds": 2, "bytes": 1_250_000}});
    Reading::of(json!({"intervals": [omitted, next]}).to_string()).mbps(10.0).seconds(1.0);
}
