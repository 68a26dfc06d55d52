//! Link traces, loss patterns and tables of arrivals.

use serde_json::json;

use crate::frames::mutations;
use crate::{Desk, assert_near};

/// A file's text with its format, seconds, Mbit/s and loss.
type Reading = (&'static str, &'static str, f64, Option<f64>, Option<f64>);

/// The figures are worked out from the text.
const FILES: [Reading; 17] = [
    ("1\n", "mahimahi", 0.001, Some(12.0), None),
    ("0\n1\n", "mahimahi", 0.001, Some(24.0), None),
    ("2\n2\n5\n12\n", "mahimahi", 0.012, Some(4.0), None),
    ("0.0\t1.5\n1.0\t3.0\n3.0\t9\n", "series", 3.0, Some(2.5), None),
    ("0 1500\n1000 3000\n3000 9\n", "series", 3.0, Some(2.5), None),
    ("time_ms,rate (kB/s)\n0,125\n10,375\n20,1\n", "series", 0.02, Some(2.0), None),
    (
        "1285675666 310761 59.8 10.7 125000 1000\n1285675667 311771 59.8 10.7 625000 2000\n",
        "norway",
        3.0,
        Some(2.0),
        None,
    ),
    (
        "Timestamp,Speed,DL_bitrate,State\n2018.01.27_23.59.59,0,1000,D\n2018.01.27_23.59.59,0,3000,D\n2018.01.28_00.00.01,0,5,D\n",
        "gnettrack",
        2.0,
        Some(2.0),
        None,
    ),
    (
        r#"[{"duration_ms": 500, "bandwidth_kbps": 1000, "latency_ms": 20}, {"duration_ms": 1500, "bandwidth_kbps": 3000}]"#,
        "sabre",
        2.0,
        Some(2.5),
        None,
    ),
    (
        r#"{"uplink": {"trace_pattern": [{"duration": 2000, "capacity": 300, "loss": 0.1}]}}"#,
        "opennetlab",
        2.0,
        Some(0.3),
        Some(0.1),
    ),
    (
        r#"{"intervals": [{"sum": {"seconds": 2, "bytes": 500000, "packets": 200, "lost_packets": 4}}]}"#,
        "iperf3-json",
        2.0,
        Some(2.0),
        Some(0.02),
    ),
    (
        "[  5] 0.00-1.00 sec 1 MBytes 8.0 Mbits/sec\n[  5] 1.00-2.00 sec 0 Bytes 500 Kbits/sec\n[  5] 0.00-2.00 sec 1 MBytes 4 Mbits/sec sender\n",
        "iperf3-text",
        2.0,
        Some(4.25),
        None,
    ),
    (
        "PING a\n64 bytes from a: icmp_seq=2 ttl=6 time=9.5 ms\n64 bytes from a: icmp_seq=3 ttl=6 time=9 ms\n5 packets transmitted, 2 received\n",
        "ping",
        5.0,
        None,
        Some(0.6),
    ),
    ("Reply from a: bytes=32 time=9ms TTL=5\nRequest timed out.\n", "ping", 2.0, None, Some(0.5)),
    ("0\n1\n0\n0\n", "pattern", 0.08, None, Some(0.25)),
    ("00010000000100000000\n", "pattern", 0.4, None, Some(0.1)),
    ("seq,sent_s,received_s,cause\n1,0.1,5.1,\n2,0.2,,wireless\n4,0.4,5.4,\n", "arrivals", 0.4, None, Some(0.5)),
];

#[test]
fn each_format_is_told_from_its_content_and_replays() {
    let desk = Desk::new();
    for (text, format, seconds, mbps, loss) in FILES {
        let input = &desk.ingest(text)["inputs"][0];
        assert_eq!(input["format"], format, "{text}");
        for (column, expected) in
            [("duration_s", Some(seconds)), ("mean_rate_bps", mbps.map(|mbps| mbps * 1e6)), ("loss_rate", loss)]
        {
            expected.map_or_else(
                || assert!(input[column].is_null(), "{text}"),
                |expected| assert_near(&input[column], expected, 1e-9),
            );
        }
        assert!(desk.succeeds("replay input --scheme cubic --seeds 1 --duration 6s").contains("(default; --buffer)"));
    }
}

#[test]
fn a_table_reads_the_same_however_it_was_saved() {
    let (desk, plain) = (Desk::new(), "0.0 1.5\n1.0 3.0\n3.0 9.0\n");
    let wide =
        |order: fn(u16) -> [u8; 2]| format!("\u{feff}{plain}").encode_utf16().flat_map(order).collect::<Vec<u8>>();
    let texts = [
        format!("\u{feff}{plain}"),
        plain.replace('\n', "\r\n\r\n"),
        format!("Drive 7, by bus\n# a comment\ntime rate\n{plain}"),
        plain.replace(' ', ","),
        plain.replace(' ', ";").replace('.', ","),
        plain.replace('.', ","),
        "\"Time (s)\",\"Mbit/s\"\n\"0,0\",\"1,5\"\n\"1,0\",\"3,0\"\n\"3,0\",\"9,0\"\n".to_owned(),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain([wide(u16::to_le_bytes), wide(u16::to_be_bytes)]) {
        assert_eq!(desk.ingest(&bytes)["inputs"][0]["mean_rate_bps"], 2.5e6, "{}", String::from_utf8_lossy(&bytes));
    }
    assert!(
        desk.write("input", plain)
            .succeeds("ingest input")
            .contains("read as s and its rates as Mbit/s (--time-unit, --rate-unit)")
    );
    assert_eq!(desk.json("ingest input --time-unit ms --rate-unit kbps")["inputs"][0]["mean_rate_bps"], 2.5e3);
}

#[test]
fn what_no_link_does_is_refused_with_its_line() {
    let desk = Desk::new();
    let cases = [
        ("0 0\n1 0\n2 0\n", "0 for ever"),
        ("0 1\n-1 1\n2 1\n", "line 2: -1 in column 1 is negative"),
        ("0 1\n1 NaN\n2 1\n", "line 2"),
        ("NaN 0.5\n1 1.5\n2 1.5\n", "line 1"),
        ("0 1\n#DIV/0! 1\n2 1\n", "line 2"),
        ("0;2,5\n1;1.500\n2;3,5\n", "line 2: the point in `1.500` may mark thousands"),
        ("0 1\n2 1\n1 1\n", "line 3: time runs backwards"),
        ("0;1,500\n1;2,250\n", "decimals or thousands"),
        ("0 1\n1e12 1\n", "over the limit"),
        ("5\n3\n", "line 2"),
        ("", "empty"),
        ("Dear reader,\nthis is prose.\n", "no capture"),
    ];
    for (text, words) in cases {
        desk.write("input", text).fails("replay input", 1, words);
    }
}

#[test]
fn text_is_recognised_wherever_its_first_bytes_end_within_a_letter() {
    let desk = Desk::new();
    for shift in ["", " "] {
        let summary = desk.ingest(format!("#{shift}{}\n0 1\n1 1\n2 1\n", "ρ".repeat(400)));
        assert_eq!(summary["inputs"][0]["format"], "series");
    }
}

#[test]
fn packets_share_a_mahimahi_opportunity_and_what_they_leave_is_lost() {
    let desk = Desk::new();
    let delivered = |size: &str, rate: &str| {
        desk.write("trace", "10\n").succeeds(&format!("replay trace --scheme cbr --seeds 1 --duration 10s --rtt 2ms --set cbr.rate={rate} --set packet.size={size}"));
        desk.number("out", "SELECT packets_delivered FROM runs")
    };
    assert_eq!(
        [delivered("500B", "9Mbps"), delivered("1000B", "9Mbps"), delivered("3000B", "9Mbps")],
        [3000.0, 1500.0, 500.0]
    );
    // One packet for every fifth opportunity waits for the next: none is saved up.
    assert_eq!(delivered("1500B", "240kbps"), 200.0);
    assert_near(&desk.rows("out", "SELECT utilization FROM runs")[0]["utilization"], 0.2, 1e-6);
}

#[test]
fn a_synthetic_trace_replays_like_its_model() {
    let desk = Desk::new();
    for (model, file, flags) in [
        ("markov", "t.parquet", ""),
        ("gilbert", "t.csv", ""),
        ("jakes:step=3ms", "t.parquet", "--set radio.sharing=scheduled"),
        ("markov", "t.down", ""),
    ] {
        desk.succeeds(&format!("synth {model} --duration 30s -o {file}"));
        let goodput = |input: &str| {
            desk.json(&format!("replay {input} --scheme sack --seeds 1 --duration 30s --buffer 30p {flags}"))["schemes"]
                [0]["goodput_bps"]
                .clone()
        };
        assert_near(&goodput(file), goodput(model).as_f64().unwrap(), 0.02);
    }
}

#[test]
fn classify_gives_the_verdicts_that_each_lda_gave_in_the_replay() {
    let desk = Desk::new();
    for lda in ["biaz", "mbiaz", "spike", "zigzag", "zbs", "density"] {
        desk.succeeds(&format!(
            "replay 1Mbps --scheme tfrc+{lda} --flows 2 --loss 3% --seeds 1 --set record.arrivals=true -o replayed"
        ));
        desk.succeeds(&format!("classify replayed/arrivals --lda {lda}"));
        let replayed = desk.rows(
            "replayed",
            "SELECT congestion_right, wireless_right, congestion_losses + wireless_losses AS judged FROM accuracy",
        );
        let sum = |condition: &str| format!("SUM(CASE WHEN {condition} THEN 1 ELSE 0 END)");
        let right =
            |cause: &str| format!("{} AS {cause}_right", sum(&format!("verdict = '{cause}' AND label = '{cause}'")));
        let classified = desk.rows(
            "out",
            &format!(
                "SELECT {}, {}, {} AS judged FROM verdicts",
                right("congestion"),
                right("wireless"),
                sum("verdict != 'unknown'")
            ),
        );
        assert_eq!(classified, replayed, "{lda}");
    }
}

#[test]
fn in_a_batch_a_bad_file_is_named_and_the_rest_is_done() {
    let desk = Desk::new();
    desk.write("all/bad", [0, 1, 2, 3]).write("all/pattern", FILES[14].0).write("all/table", FILES[16].0).fails(
        "classify all --lda spike",
        1,
        "skipped: all/bad",
    );
    let sources = desk.rows("out", "SELECT input, label_source FROM accuracy ORDER BY input");
    assert_eq!(
        sources,
        json!([{"input": "all/pattern", "label_source": "replay"}, {"input": "all/table", "label_source": "cause column"}])
    );
}

#[test]
fn damaged_text_never_panics() {
    let desk = Desk::new();
    for (kind, file) in FILES.iter().enumerate() {
        for (index, bytes) in mutations(file.0.as_bytes(), 120).enumerate() {
            desk.write(&format!("many/{kind}-{index}"), bytes);
        }
    }
    desk.fails("ingest many", 1, "skipped");
    assert!(desk.number("out", "SELECT COUNT(*) FROM inputs") > 100.0);
}

#[test]
fn a_quantity_is_read_or_refused_but_never_panics() {
    for text in ["1.5Mbps", "42p", "2bdp", "1e3ms,5s"] {
        for bytes in mutations(text.as_bytes(), 500) {
            let set = |key| {
                lasthop::Study::replay(&[], &[], lasthop::Parts::new()).set(key, &String::from_utf8_lossy(&bytes))
            };
            assert!(
                ["rate", "buffer", "rtt"]
                    .into_iter()
                    .all(|key| set(key).err().is_none_or(|error| error.to_string().starts_with(key)))
            );
        }
    }
}
