//! TCP's oddities: handshakes, retransmissions that are no losses, and flows that give no path.

use serde_json::{Value, json};

use crate::Desk;
use crate::frames::*;

#[derive(Clone, Copy)]
struct Segment {
    /// The IP identification.
    id: u16,
    is_reply: bool,
    seq: u32,
    ack: u32,
    flags: u8,
    payload: usize,
}

impl Segment {
    fn packet(&self) -> Vec<u8> {
        let Self { id, is_reply, seq, ack, flags, payload } = *self;
        ipv4(TCP, id, is_reply, &tcp(is_reply, seq, ack, flags, payload), 20 + payload)
    }
}

const fn syn(id: u16, seq: u32) -> Segment {
    Segment { id, is_reply: false, seq, ack: 0, flags: SYN, payload: 0 }
}

/// 100 bytes.
const fn data(id: u16, seq: u32) -> Segment {
    Segment { id, is_reply: false, seq, ack: 1, flags: ACK, payload: 100 }
}

const fn ack(id: u16, next: u32) -> Segment {
    Segment { id, is_reply: true, seq: 1, ack: next, flags: ACK, payload: 0 }
}

/// The handshake, and one segment that is acknowledged.
const OPENING: [Segment; 5] = [
    syn(1, 0),
    Segment { seq: 0, flags: SYN | ACK, ..ack(1, 1) },
    Segment { payload: 0, ..data(2, 1) },
    data(3, 1),
    ack(2, 101),
];

fn frames(parts: &[&[Segment]]) -> Vec<Frame> {
    timed(parts.concat().iter().map(Segment::packet))
}

fn capture(parts: &[&[Segment]]) -> Vec<u8> {
    pcap(RAW_IP, &frames(parts))
}

/// One column of `connections`.
fn column(file: Vec<u8>, name: &str) -> Value {
    let summary = Desk::new().ingest(file);
    summary["connections"].as_array().unwrap().iter().map(|row| row[name].clone()).collect()
}

#[test]
fn a_resent_syn_or_a_first_syn_ack_is_one_connection_and_reused_ports_are_two() {
    assert_eq!(column(capture(&[&[syn(9, 0)], &OPENING]), "packets"), json!([6]));
    assert_eq!(column(capture(&[&OPENING[1..]]), "packets"), json!([4]));
    assert_eq!(column(capture(&[&OPENING[1..]]), "source"), json!(["10.0.0.1:1024"]));
    assert_eq!(column(capture(&[&OPENING, &[syn(4, 7000)]]), "packets"), json!([5, 1]));
}

#[test]
fn without_a_handshake_the_window_is_unknown() {
    let desk = Desk::new();
    let window = |segments: &[Segment]| {
        desk.write("input", capture(&[segments])).succeeds("ingest input --packets");
        desk.rows("out", "SELECT window_bytes FROM packets WHERE payload_bytes = 100")[0]["window_bytes"].clone()
    };
    assert_eq!(window(&OPENING), 65_535);
    assert!(window(&OPENING[3..]).is_null());
}

#[track_caller]
fn assert_resent_and_lost(segments: &[Segment], retransmissions: u64, lost: u64) {
    let summary = Desk::new().ingest(capture(&[&OPENING, segments]));
    assert_eq!(summary["connections"][0]["retransmissions"], retransmissions);
    assert_eq!(summary["connections"][0]["lost"], lost);
}

#[test]
fn only_a_segment_that_did_not_arrive_is_lost() {
    let loss = [data(4, 101), data(5, 201), ack(3, 101), data(6, 101), ack(4, 301)];
    assert_resent_and_lost(&loss, 1, 1);

    let reordering = [data(5, 201), data(4, 101), ack(3, 301)];
    assert_resent_and_lost(&reordering, 0, 0);

    let spurious_retransmission = [data(4, 101), ack(3, 201), data(5, 101), ack(4, 201)];
    assert_resent_and_lost(&spurious_retransmission, 1, 0);

    let keep_alive = [Segment { payload: 1, ..data(4, 100) }, ack(3, 101)];
    assert_resent_and_lost(&keep_alive, 0, 0);

    let missed_by_the_capture = [data(5, 201), ack(3, 301)];
    assert_resent_and_lost(&missed_by_the_capture, 0, 0);
}

#[test]
fn data_that_is_never_acknowledged_is_lost_though_its_connection_gives_no_path() {
    // Sent at 1 s, and again after 2, 4, 8 and 16 s. The capture ends with the last, whose fate it cannot know.
    let mut stalled = frames(&[&OPENING]);
    for (id, second) in (4..).zip([1, 3, 7, 15, 31]) {
        stalled.push(whole(second * SECOND, data(id, 101).packet()));
    }
    let summary = Desk::new().ingest(pcap(RAW_IP, &stalled));
    assert_eq!(summary["connections"][0]["lost"], 4);
    assert!(summary["connections"][0]["no_path"].is_string());
}

#[test]
fn a_duplicate_report_clears_a_segment_that_was_only_late() {
    let mut late = frames(&[&OPENING, &[data(4, 101), data(5, 101), ack(3, 201)]]);
    assert_eq!(column(pcap(RAW_IP, &late), "lost"), json!([1]));

    let sack_of_101_to_201 = [1, 1, 5, 10, 0, 0, 0, 101, 0, 0, 0, 201];
    let mut header = [&tcp(true, 1, 201, ACK, 0)[..], &sack_of_101_to_201].concat();
    // Its length in words.
    header[12] = 8 << 4;
    late.push(whole(80 * MILLISECOND, ipv4(TCP, 4, true, &header, header.len())));
    assert_eq!(column(pcap(RAW_IP, &late), "lost"), json!([0]));
}

#[test]
fn a_flow_that_was_held_back_gets_a_warning() {
    let desk = Desk::new();
    desk.succeeds(
        "replay 10Mbps --rtt 100ms --scheme cubic --seeds 1 --set tcp.receive_window=20p --pcap small-window",
    );
    assert!(desk.succeeds("ingest small-window").contains("its receive window held the flow back"));

    // Ten segments in each second, which a link sends a millisecond apart.
    let mut frames = Vec::new();
    for second in 0..10 {
        let start = u64::from(second) * SECOND;
        let seq = |index: u32| 1 + 1000 * (10 * second + index);
        for index in 0..10 {
            frames.push(whole(
                start + 1000 * u64::from(index),
                Segment { payload: 1000, ..data(0, seq(index)) }.packet(),
            ));
        }
        for index in 1..=10 {
            frames.push(whole(start + u64::from(40 + index) * MILLISECOND, ack(0, seq(index)).packet()));
        }
    }
    desk.write("pauses", pcap(RAW_IP, &frames));
    assert!(desk.succeeds("ingest pauses").contains("its application held the flow back (nothing was in flight"));
}

#[test]
fn replay_refuses_a_capture_without_a_path_and_lists_its_connections() {
    let desk = Desk::new();
    for (segments, reason) in
        [(&OPENING[..], "too short"), (&OPENING[..3], "no data"), (&OPENING[3..4], "one direction")]
    {
        desk.write("input", capture(&[segments])).fails("replay input", 1, reason);
        desk.fails("replay input", 1, "10.0.0.1:1024 > 10.0.0.2:80");
        assert!(!desk.path("out").exists());
        assert!(desk.succeeds("ingest input -o seen").contains(reason));
    }
}
