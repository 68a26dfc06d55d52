//! TCP's and RTP's oddities.

use serde_json::{Value, json};

use crate::frames::*;
use crate::{Desk, assert_near};

/// Each is its IP identification, whether it is a reply, seq, ack, flags and payload.
fn capture(segments: &[(u16, bool, u32, u32, u8, usize)]) -> Vec<u8> {
    let packet = |&(id, is_reply, seq, ack, flags, payload): &_| {
        ipv4(6, id, is_reply, &tcp(is_reply, seq, ack, flags, payload), 20 + payload)
    };
    pcap(101, &timed(segments.iter().map(packet)))
}

fn columns(summary: &Value, names: &[&str]) -> Value {
    summary["connections"]
        .as_array()
        .unwrap()
        .iter()
        .map(|row| names.iter().map(|name| row[*name].clone()).collect::<Value>())
        .collect()
}

const OPENING: [(u16, bool, u32, u32, u8, usize); 5] = [
    (1, false, 0, 0, SYN, 0),
    (1, true, 0, 1, SYN | ACK, 0),
    (2, false, 1, 1, ACK, 0),
    (3, false, 1, 1, ACK, 100),
    (2, true, 1, 101, ACK, 0),
];

#[test]
fn a_resent_syn_or_a_first_syn_ack_is_one_connection_and_reused_ports_are_two() {
    let desk = Desk::new();
    assert_eq!(
        columns(&desk.ingest(capture(&[&[(9, false, 0, 0, SYN, 0)], &OPENING[..]].concat())), &["packets"]),
        json!([[6]])
    );
    assert_eq!(columns(&desk.ingest(capture(&OPENING[1..])), &["packets", "source"]), json!([[4, "10.0.0.1:1024"]]));
    assert_eq!(
        columns(&desk.ingest(capture(&[&OPENING[..], &[(4, false, 7000, 0, SYN, 0)]].concat())), &["packets"]),
        json!([[5], [1]])
    );
}

#[test]
fn without_a_handshake_the_window_is_unknown() {
    let desk = Desk::new();
    for (segments, window) in [(&OPENING[..], json!(65_535)), (&OPENING[3..], Value::Null)] {
        desk.write("input", capture(segments)).succeeds("ingest input --packets");
        assert_eq!(
            desk.rows("out", "SELECT window_bytes FROM packets WHERE payload_bytes = 100")[0]["window_bytes"],
            window
        );
    }
}

#[test]
fn only_a_segment_that_did_not_arrive_is_lost() {
    let (desk, data, ack) =
        (Desk::new(), |id, seq| (id, false, seq, 1, ACK, 100), |id, next| (id, true, 1, next, ACK, 0));
    let cases = [
        ("a loss", vec![data(4, 101), data(5, 201), ack(3, 101), data(6, 101), ack(4, 301)], [1, 1]),
        ("reordering", vec![data(5, 201), data(4, 101), ack(3, 301)], [0, 0]),
        ("a spurious retransmission", vec![data(4, 101), ack(3, 201), data(5, 101), ack(4, 201)], [1, 0]),
        ("a keep-alive", vec![(4, false, 100, 1, ACK, 1), ack(3, 101)], [0, 0]),
        ("a packet that the capture missed", vec![data(5, 201), ack(3, 301)], [0, 0]),
    ];
    for (name, segments, expected) in cases {
        let summary = desk.ingest(capture(&[&OPENING[..], &segments].concat()));
        assert_eq!(columns(&summary, &["retransmissions", "lost"]), json!([expected]), "{name}");
    }
}

#[test]
fn a_duplicate_report_clears_a_segment_that_was_only_late() {
    let desk = Desk::new();
    let late = capture(
        &[&OPENING[..], &[(4, false, 101, 1, ACK, 100), (5, false, 101, 1, ACK, 100), (3, true, 1, 201, ACK, 0)]]
            .concat(),
    );
    let mut header = [tcp(true, 1, 201, ACK, 0), vec![1, 1, 5, 10, 0, 0, 0, 101, 0, 0, 0, 201]].concat();
    header[12] = 0x80;
    let report = (80_000_000, ipv4(6, 4, true, &header, 32), 52);
    let reported = pcap(101, &[frames_of(&late), vec![report]].concat());
    assert_eq!([late, reported].map(|file| columns(&desk.ingest(file), &["lost"])), [json!([[1]]), json!([[0]])]);
}

#[test]
fn a_flow_that_was_held_back_gets_a_warning() {
    let desk = Desk::new();
    desk.succeeds(
        "replay 10Mbps --rtt 100ms --scheme cubic --seeds 1 --set tcp.receive_window=20p --pcap small-window",
    );
    assert!(desk.succeeds("ingest small-window").contains("its receive window held the flow back"));

    // Ten segments in each second, which a link sends a millisecond apart.
    let burst = |second: u32| {
        let (start, first) = (u64::from(second) * 1_000_000_000, 1 + 10_000 * second);
        let frame = move |micros: u32, is_reply, seq, ack, payload| {
            let packet = ipv4(6, 0, is_reply, &tcp(is_reply, seq, ack, ACK, payload), 20 + payload);
            (start + 1000 * u64::from(micros), packet, 40 + payload)
        };
        let data = (0..10).map(move |index| frame(index, false, first + 1000 * index, 1, 1000));
        data.chain((1..=10).map(move |index| frame(40_000 + 1000 * index, true, 1, first + 1000 * index, 0)))
    };
    desk.write("pauses", pcap(101, &(0..10).flat_map(burst).collect::<Vec<_>>()));
    assert!(desk.succeeds("ingest pauses").contains("its application held the flow back (nothing was in flight"));
}

#[test]
fn replay_refuses_a_capture_without_a_path_and_lists_its_connections() {
    let desk = Desk::new();
    for (segments, reason) in
        [(&OPENING[..], "too short"), (&OPENING[..3], "no data"), (&OPENING[3..4], "one direction")]
    {
        desk.write("input", capture(segments)).fails("replay input", 1, reason);
        desk.fails("replay input", 1, "10.0.0.1:1024 > 10.0.0.2:80");
        assert!(!desk.path("out").exists() && desk.succeeds("ingest input -o seen").contains(reason));
    }
}

fn rtp(seq: u16, stamp: u32) -> Vec<u8> {
    let datagram =
        udp(7777, &[&[0x80, 96][..], &seq.to_be_bytes(), &stamp.to_be_bytes(), &[1, 2, 3, 4], &[0; 50]].concat());
    ipv4(17, 0, false, &datagram, datagram.len())
}

/// Packets of a 48 kHz stream, 10 ms apart, whose numbers wrap at the 30th.
pub fn stream(packets: impl IntoIterator<Item = u32>) -> Vec<Frame> {
    packets
        .into_iter()
        .map(|index| (u64::from(index) * 10_000_000, rtp((index + 65_506) as u16, index * 480), 90))
        .collect()
}

#[test]
fn wraps_restarts_late_packets_and_copies_are_no_rtp_losses() {
    let desk = Desk::new();
    let mut frames = stream((0..200).filter(|index| ![50, 51, 120].contains(index)));
    frames.swap(29, 31);
    frames.insert(80, frames[79].clone());
    frames.extend(
        (200..300).map(|index| (index * 10_000_000, rtp(40_000 + index as u16, 9_000_000 + index as u32 * 480), 90)),
    );
    // RTCP, STUN and DTLS on the same ports.
    for start in [[0x80, 200], [0, 1], [23, 0xFE]] {
        frames.extend(
            (0..10u8)
                .map(|count| udp(7777, &[&start[..], &[0, count], &[0; 20]].concat()))
                .map(|datagram| (0, ipv4(17, 0, false, &datagram, 32), 52)),
        );
    }
    let found = columns(
        &desk.ingest(pcap(101, &frames)),
        &["protocol", "packets", "lost", "duplicates", "reordered", "clock_rate_hz"],
    );
    assert_eq!(found, json!([["rtp", 298, 3, 1, 2, 48_000.0]]));
}

#[test]
fn a_clocks_drift_is_no_delay() {
    // 200 ppm over 60 s would be 12 ms; the one real delay is 5 ms.
    let delayed = |(index, frame): (usize, Frame)| {
        (frame.0 + frame.0 / 5000 + u64::from(index == 100) * 5_000_000, frame.1, frame.2)
    };
    let frames: Vec<Frame> = stream(0..6000).into_iter().enumerate().map(delayed).collect();
    assert_near(&Desk::new().ingest(pcap(101, &frames))["connections"][0]["relative_delay_max_s"], 0.005, 0.02);
}

#[test]
fn a_capture_from_the_sender_shows_which_gaps_were_losses() {
    let desk = Desk::new();
    let arrived = stream((0..100).filter(|index| ![40, 70].contains(index)))
        .into_iter()
        .map(|frame| (frame.0 + 5_000_000_000, frame.1, frame.2));
    desk.write("far", pcap(101, &arrived.collect::<Vec<_>>()))
        .write("near", pcap(101, &stream((0..100).filter(|index| *index != 40))));
    desk.succeeds("classify far --sender-capture near --lda spike");
    assert_eq!(desk.rows("out", "SELECT seq FROM verdicts"), json!([{"seq": 40}]));
    assert_eq!(desk.number("out", "SELECT COUNT(*) FROM accuracy"), 0.0);
}
