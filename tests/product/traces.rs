//! Each text format, and what a replay or a classifier makes of a trace.

use serde_json::json;

use crate::frames::mutations;
use crate::reading::Reading;
use crate::{Desk, assert_near, tool_logs};

/// A small file, with the figures that are worked out from its text.
struct Sample {
    text: &'static str,
    format: &'static str,
    seconds: f64,
    mbps: Option<f64>,
    loss: Option<f64>,
}

impl Sample {
    const fn rates(format: &'static str, seconds: f64, mbps: f64, text: &'static str) -> Self {
        Self { text, format, seconds, mbps: Some(mbps), loss: None }
    }

    const fn losses(format: &'static str, seconds: f64, loss: f64, text: &'static str) -> Self {
        Self { text, format, seconds, mbps: None, loss: Some(loss) }
    }

    const fn with_loss(self, loss: f64) -> Self {
        Self { loss: Some(loss), ..self }
    }
}

const NORWAY: &str = "1285675666 310761 59.8 10.7 125000 1000\n1285675667 311771 59.8 10.7 625000 2000\n";
const GNETTRACK: &str = "Timestamp,Speed,DL_bitrate,State\n2018.01.27_23.59.59,0,1000,D\n\
    2018.01.27_23.59.59,0,3000,D\n2018.01.28_00.00.01,0,5,D\n";
const SABRE: &str = r#"[{"duration_ms": 500, "bandwidth_kbps": 1000, "latency_ms": 20}, {"duration_ms": 1500, "bandwidth_kbps": 3000}]"#;
const OPENNETLAB: &str = r#"{"uplink": {"trace_pattern": [{"duration": 2000, "capacity": 300, "loss": 0.1}]}}"#;
const IPERF_JSON: &str =
    r#"{"intervals": [{"sum": {"seconds": 2, "bytes": 500000, "packets": 200, "lost_packets": 4}}]}"#;
const IPERF_TEXT: &str = "[  5] 0.00-1.00 sec 1 MBytes 8.0 Mbits/sec\n[  5] 1.00-2.00 sec 0 Bytes 500 Kbits/sec\n\
    [  5] 0.00-2.00 sec 1 MBytes 4 Mbits/sec sender\n";
const PING: &str = "PING a\n64 bytes from a: icmp_seq=2 ttl=6 time=9.5 ms\n64 bytes from a: icmp_seq=3 ttl=6 time=9 ms\n\
    5 packets transmitted, 2 received\n";
const PATTERN: &str = "0\n1\n0\n0\n";
const ARRIVALS: &str = "seq,sent_s,received_s,cause\n1,0.1,5.1,\n2,0.2,,wireless\n4,0.4,5.4,\n";

const SAMPLES: &[Sample] = &[
    Sample::rates("mahimahi", 0.001, 12.0, "1\n"),
    Sample::rates("mahimahi", 0.001, 24.0, "0\n1\n"),
    Sample::rates("mahimahi", 0.012, 4.0, "2\n2\n5\n12\n"),
    Sample::rates("series", 3.0, 2.5, "0.0\t1.5\n1.0\t3.0\n3.0\t9\n"),
    Sample::rates("series", 3.0, 2.5, "0 1500\n1000 3000\n3000 9\n"),
    Sample::rates("series", 0.02, 2.0, "time_ms,rate (kB/s)\n0,125\n10,375\n20,1\n"),
    Sample::rates("norway", 3.0, 2.0, NORWAY),
    Sample::rates("gnettrack", 2.0, 2.0, GNETTRACK),
    Sample::rates("sabre", 2.0, 2.5, SABRE),
    Sample::rates("opennetlab", 2.0, 0.3, OPENNETLAB).with_loss(0.1),
    Sample::rates("iperf3-json", 2.0, 2.0, IPERF_JSON).with_loss(0.02),
    Sample::rates("iperf3-text", 2.0, 4.25, IPERF_TEXT),
    Sample::losses("ping", 5.0, 0.6, PING),
    Sample::losses("ping", 2.0, 0.5, "Reply from a: bytes=32 time=9ms TTL=5\nRequest timed out.\n"),
    Sample::losses("pattern", 0.08, 0.25, PATTERN),
    Sample::losses("pattern", 0.4, 0.1, "00010000000100000000\n"),
    Sample::losses("arrivals", 0.4, 0.5, ARRIVALS),
];

#[test]
fn each_format_is_told_from_its_content_and_replays() {
    let desk = Desk::new();
    for sample in SAMPLES {
        let reading = Reading::of(sample.text).format(sample.format).seconds(sample.seconds);
        let reading = match sample.mbps {
            Some(mbps) => reading.mbps(mbps),
            None => reading.lacks("mean_rate_bps"),
        };
        match sample.loss {
            Some(loss) => reading.loss(loss),
            None => reading.lacks("loss_rate"),
        };

        let replayed = desk.write("input", sample.text).succeeds("replay input --scheme cubic --seeds 1 --duration 6s");
        assert!(replayed.contains("(default; --buffer)"), "{replayed}");
    }
}

#[test]
fn packets_share_a_mahimahi_opportunity_and_what_they_leave_is_lost() {
    // One opportunity every 10 ms: 1000 in the run.
    let desk = Desk::new();
    desk.write("trace", "10\n");
    let delivered = |size: &str, rate: &str| {
        let flow = format!("--scheme cbr --set cbr.rate={rate} --set packet.size={size}");
        desk.succeeds(&format!("replay trace --seeds 1 --duration 10s --rtt 2ms {flow}"));
        desk.number("out", "SELECT packets_delivered FROM runs")
    };
    assert_eq!(delivered("500B", "9Mbps"), 3000.0);
    assert_eq!(delivered("1000B", "9Mbps"), 1500.0);
    assert_eq!(delivered("3000B", "9Mbps"), 500.0);

    // A packet comes for every fifth opportunity, and the four between are not saved up.
    assert_eq!(delivered("1500B", "240kbps"), 200.0);
    assert_near(&desk.rows("out", "SELECT utilization FROM runs")[0]["utilization"], 0.2, 1e-6);
}

#[track_caller]
fn assert_replays_like_its_model(model: &str, file: &str, flags: &str) {
    let desk = Desk::new();
    desk.succeeds(&format!("synth {model} --duration 30s -o {file}"));
    let goodput = |input: &str| {
        let summary = desk.json(&format!("replay {input} --scheme sack --seeds 1 --duration 30s --buffer 30p {flags}"));
        summary["schemes"][0]["goodput_bps"].clone()
    };
    assert_near(&goodput(file), goodput(model).as_f64().unwrap(), 0.02);
}

#[test]
fn a_synthetic_trace_replays_like_its_model() {
    assert_replays_like_its_model("markov", "trace.parquet", "");
    assert_replays_like_its_model("markov", "trace.down", "");
    assert_replays_like_its_model("gilbert", "trace.csv", "");
    assert_replays_like_its_model("jakes:step=3ms", "trace.parquet", "--set radio.sharing=scheduled");
}

#[test]
fn classify_gives_the_verdicts_that_each_lda_gave_in_the_replay() {
    const REPLAYED: &str =
        "SELECT congestion_right, wireless_right, congestion_losses + wireless_losses AS judged FROM accuracy";
    const CLASSIFIED: &str = "SELECT
        SUM(CASE WHEN verdict = 'congestion' AND label = 'congestion' THEN 1 ELSE 0 END) AS congestion_right,
        SUM(CASE WHEN verdict = 'wireless' AND label = 'wireless' THEN 1 ELSE 0 END) AS wireless_right,
        SUM(CASE WHEN verdict != 'unknown' THEN 1 ELSE 0 END) AS judged
        FROM verdicts";

    let desk = Desk::new();
    for lda in ["biaz", "mbiaz", "spike", "zigzag", "zbs", "density"] {
        desk.succeeds(&format!(
            "replay 1Mbps --scheme tfrc+{lda} --flows 2 --loss 3% --seeds 1 --set record.arrivals=true -o replayed"
        ));
        desk.succeeds(&format!("classify replayed/arrivals --lda {lda}"));
        assert_eq!(desk.rows("out", CLASSIFIED), desk.rows("replayed", REPLAYED), "{lda}");
    }
}

#[test]
fn in_a_batch_a_bad_file_is_named_and_the_rest_is_done() {
    let desk = Desk::new();
    desk.write("all/bad", [0, 1, 2, 3]).write("all/pattern", PATTERN).write("all/table", ARRIVALS);
    desk.fails("classify all --lda spike", 1, "skipped: all/bad");
    assert_eq!(
        desk.rows("out", "SELECT input, label_source FROM accuracy ORDER BY input"),
        json!([{"input": "all/pattern", "label_source": "replay"}, {"input": "all/table", "label_source": "cause column"}])
    );
}

#[test]
fn damaged_text_never_panics() {
    let logs = [tool_logs::MM_LINK.to_owned(), tool_logs::irtt(2), tool_logs::flent().to_string()];
    let texts = SAMPLES.iter().map(|sample| sample.text).chain(logs.iter().map(String::as_str));

    let desk = Desk::new();
    for (kind, text) in texts.enumerate() {
        for (index, bytes) in mutations(text.as_bytes(), 120).enumerate() {
            desk.write(&format!("many/{kind}-{index}"), bytes);
        }
    }
    desk.fails("ingest many", 1, "skipped");
    assert!(desk.number("out", "SELECT COUNT(*) FROM inputs") > 100.0);
}

#[test]
fn a_quantity_is_read_or_refused_with_its_key_but_never_panics() {
    let texts = ["1.5Mbps", "42p", "2bdp", "1e3ms,5s"];
    for bytes in texts.iter().flat_map(|text| mutations(text.as_bytes(), 500)) {
        for key in ["rate", "buffer", "rtt"] {
            let study = lasthop::Study::replay(&[], &[], lasthop::Parts::new());
            if let Err(error) = study.set(key, &String::from_utf8_lossy(&bytes)) {
                assert!(error.to_string().starts_with(key), "{error}");
            }
        }
    }
}
