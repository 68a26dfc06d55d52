//! The logs of mm-link, irtt and Flent.

use serde_json::{Value, json};

use crate::Desk;
use crate::reading::{Reading, assert_refused};

/// Three opportunities in the 4 ms after the link began: 9 Mbit/s.
pub const MM_LINK: &str = "# mahimahi mm-link (Downlink) [trace] > log\n# queue: droptail [packets=77]\n\
    # base timestamp: 141\n# mahimahi config: [delay 20 ms] \n\
    142 # 1504\n142 + 1504\n142 + 1504\n142 d 1 1504\n145 # 1504\n145 - 1504 3\n145 # 1504\n";

#[test]
fn an_mm_link_log_gives_its_trace_its_queue_and_its_delay() {
    Reading::of(MM_LINK).format("mm-link").mbps(9.0).seconds(0.004).rtt_ms(40.0).lacks("loss_rate");
    let replayed = Desk::new().write("log", MM_LINK).succeeds("replay log --scheme cubic --seeds 1 --duration 1s");
    assert!(replayed.contains("buffer 77 packets"), "{replayed}");

    Reading::of(format!("{MM_LINK}146 ")).mbps(9.0).says("they are no events of mm-link");
    assert_refused("1 + 1500\n2 - 1500 1\n", "no opportunities");
}

/// Four round trips, 20 ms apart, of which the second is lost on the way up and the third on the way down.
pub fn irtt(packets_received: u32) -> String {
    let round_trip = |seq: i64, lost: &str| {
        let sent = 20_000_000 * seq;
        let receive =
            if lost == "false" { json!({"monotonic": sent + 30_000_000 + seq * 1_000_000}) } else { json!({}) };
        json!({"seqno": seq, "lost": lost, "timestamps": {"client": {"send": {"monotonic": sent}, "receive": receive}}})
    };
    let round_trips: Vec<Value> =
        (0..).zip(["false", "true_up", "true_down", "false"]).map(|(seq, lost)| round_trip(seq, lost)).collect();
    json!({"stats": {"packets_sent": 4, "packets_received": packets_received}, "round_trips": round_trips}).to_string()
}

#[test]
fn irtts_round_trips_are_arrivals() {
    Reading::of(irtt(2)).format("irtt").loss(0.5).seconds(0.08).rtt_ms(30.0).says("1 up, 1 down");
    assert_eq!(Desk::new().ingest(irtt(2))["connections"][0]["relative_delay_max_s"], 0.003);
    Reading::of(irtt(3)).loss(0.5).says("its summary has 3 of 4");
}

/// A download of 10, 20 and 30 Mbit/s for half a second each, with pings before, during and after it.
pub fn flent() -> Value {
    json!({
        "metadata": {"STEP_SIZE": 0.5, "SERIES_META": {"TCP download sum": {"UNITS": "Mbits/s"}}},
        "x_values": [0.0, 0.5, 1.0, 1.5, 2.0],
        "results": {
            "TCP upload sum": [null, 1, 1, 1, null],
            "TCP download sum": [null, 10, 20, 30, null],
            "Ping (ms) ICMP": [13, 50, 50, 50, 13],
        },
        "raw_values": {"Ping (ms) ICMP": [{"seq": 1.0, "val": 12.5}, {"seq": 2.0, "val": 50}, {"seq": 4.0, "val": 13}]},
    })
}

#[test]
fn flents_download_is_a_trace_and_its_least_ping_the_base_rtt() {
    Reading::of(flent().to_string()).format("flent").mbps(20.0).seconds(1.5).rtt_ms(12.5);

    let desk = Desk::new();
    desk.write("test", flent().to_string());
    let output = desk.command("ingest test --json --set").arg("trace.column=TCP upload sum").output().unwrap();
    assert_eq!(serde_json::from_slice::<Value>(&output.stdout).unwrap()["inputs"][0]["mean_rate_bps"], 1e6);
}

#[test]
fn a_flent_test_of_pings_alone_is_a_loss_pattern() {
    let mut pings = flent();
    pings["results"] = json!({"Ping (ms) ICMP": [13, 50, 50, 50, 13]});
    Reading::of(pings.to_string()).loss(0.25).seconds(2.0).lacks("mean_rate_bps");
}
