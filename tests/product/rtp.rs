//! RTP streams: what is a loss, what is a restart, and what the timestamps say of delay.

use serde_json::{Value, json};

use crate::frames::*;
use crate::{Desk, assert_near};

/// What matters of an RTP packet.
#[derive(Clone, Copy)]
struct Packet {
    nanos: u64,
    seq: u32,
    stamp: u32,
    /// The marker and the payload type.
    kind: u8,
}

impl Packet {
    /// Of a 48 kHz stream with a packet every 10 ms, whose numbers wrap at the 30th.
    fn audio(index: u32) -> Self {
        Self { nanos: u64::from(index) * 10 * MILLISECOND, seq: index + 65_506, stamp: index * 480, kind: 96 }
    }

    /// Of a 90 kHz stream with a frame every 40 ms.
    fn video(frame: u32, seq: u32) -> Self {
        Self { nanos: u64::from(frame) * 40 * MILLISECOND, seq, stamp: frame * 3600, kind: 96 }
    }

    fn bytes(&self) -> Vec<u8> {
        let seq = self.seq as u16;
        [&[0x80, self.kind][..], &seq.to_be_bytes(), &self.stamp.to_be_bytes(), &[1, 2, 3, 4], &[0; 50]].concat()
    }

    fn frame(&self) -> Frame {
        whole(self.nanos, udp_packet(7777, &self.bytes()))
    }
}

fn audio(indices: impl IntoIterator<Item = u32>) -> Vec<Packet> {
    indices.into_iter().map(Packet::audio).collect()
}

/// 400 packets of which 50 and 350 are lost, and of which those from 200 on are changed.
fn audio_that_changes(change: impl Fn(Packet) -> Packet) -> Vec<Packet> {
    let indices = (0..400).filter(|index| ![50, 350].contains(index));
    indices.map(|index| if index < 200 { Packet::audio(index) } else { change(Packet::audio(index)) }).collect()
}

fn frames(packets: &[Packet]) -> Vec<Frame> {
    packets.iter().map(Packet::frame).collect()
}

/// The row of the one stream in a capture.
#[track_caller]
fn stream_in(frames: &[Frame]) -> Value {
    let summary = Desk::new().ingest(pcap(RAW_IP, frames));
    assert_eq!(summary["connections"].as_array().unwrap().len(), 1, "{summary}");
    summary["connections"][0].clone()
}

#[track_caller]
fn stream(packets: &[Packet]) -> Value {
    stream_in(&frames(packets))
}

#[track_caller]
fn assert_two_lost_and_no_delay(packets: &[Packet]) {
    let stream = stream(packets);
    assert_eq!(stream["lost"], 2);
    assert_eq!(stream["clock_rate_hz"], 48_000.0);
    assert!(stream["relative_delay_max_s"].as_f64().unwrap() < 1e-6, "{stream}");
}

#[test]
fn wraps_late_packets_and_copies_are_no_losses() {
    let mut packets = audio((0..200).filter(|index| ![50, 51, 120].contains(index)));
    packets[29].nanos += 25 * MILLISECOND;
    packets.push(packets[79]);
    packets.sort_by_key(|packet| packet.nanos);

    let mut frames = frames(&packets);
    // RTCP, STUN and DTLS on the same ports.
    for start in [[0x80, 200], [0x81, 205], [0, 1], [23, 0xFE]] {
        frames.extend((0..10).map(|count| whole(0, udp_packet(7777, &[&start[..], &[0, count], &[0; 20]].concat()))));
    }
    let stream = stream_in(&frames);
    let counts = ["packets", "lost", "duplicates", "reordered"].map(|column| stream[column].clone());
    assert_eq!(counts, [198, 3, 1, 1]);
}

#[test]
fn a_long_gap_is_an_outage_if_timestamps_and_arrivals_agree_with_it() {
    for missing in [500, 5000, 40_000] {
        assert_eq!(stream(&audio((0..200).chain(200 + missing..400 + missing)))["lost"], missing);
    }

    // The link stalls for 5 s with 20 packets in its queue, and drops the 480 that follow them.
    let mut stalled = audio((0..220).chain(700..900));
    for packet in &mut stalled[200..220] {
        packet.nanos = 7 * SECOND;
    }
    let stream = stream(&stalled);
    assert_eq!(stream["lost"], 480);
    assert_near(&stream["relative_delay_max_s"], 5.0, 1e-3);
}

#[test]
fn the_lost_end_of_a_key_frame_is_an_outage_though_it_takes_no_time() {
    let before = (0..100).map(|frame| Packet::video(frame, frame));
    let key_frame = (100..150).map(|seq| Packet::video(100, seq));
    let after = (101..200).map(|frame| Packet::video(frame, frame + 199));
    assert_eq!(stream(&before.chain(key_frame).chain(after).collect::<Vec<_>>())["lost"], 150);
}

#[test]
fn a_long_gap_is_a_restart_if_timestamps_or_arrivals_disagree_with_it() {
    let changes: [fn(Packet) -> Packet; 5] = [
        |packet| Packet { seq: packet.seq + 40_000, stamp: packet.stamp + 900_000_000, ..packet },
        |packet| Packet { seq: packet.seq + 50, stamp: packet.stamp + 900_000_000, ..packet },
        |packet| Packet { seq: packet.seq + 1500, ..packet },
        |packet| Packet { seq: packet.seq + 1500, stamp: packet.stamp + 1500 * 480, ..packet },
        // After a hold of 10 s.
        |packet| Packet {
            nanos: packet.nanos + 10 * SECOND,
            seq: packet.seq + 900,
            stamp: packet.stamp + 900_000_000,
            ..packet
        },
    ];
    for change in changes {
        assert_two_lost_and_no_delay(&audio_that_changes(change));
    }
    let said =
        Desk::new().write("input", pcap(RAW_IP, &frames(&audio_that_changes(changes[0])))).succeeds("ingest input");
    assert!(said.contains("its numbers began anew 1 time"), "{said}");
}

#[test]
fn a_packet_may_be_late_across_a_restart_or_from_before_the_first() {
    for late in [195, 199] {
        let mut packets =
            audio_that_changes(|packet| Packet { seq: packet.seq + 9000, stamp: packet.stamp + 900_000_000, ..packet });
        packets.iter_mut().find(|packet| packet.stamp == late * 480).unwrap().nanos = 2035 * MILLISECOND;
        packets.sort_by_key(|packet| packet.nanos);
        let stream = stream(&packets);
        assert_eq!(json!([stream["lost"], stream["reordered"]]), json!([2, 1]));
    }

    let mut packets = audio(20..200);
    packets.insert(10, Packet { nanos: 295 * MILLISECOND, ..Packet::audio(5) });
    assert_eq!(stream(&packets)["lost"], 0);
}

#[test]
fn timestamps_that_jump_or_stand_still_are_no_delay() {
    assert_two_lost_and_no_delay(&audio_that_changes(|packet| Packet { stamp: packet.stamp + 30 * 48_000, ..packet }));
    assert_two_lost_and_no_delay(&audio_that_changes(|packet| Packet { stamp: packet.stamp - 48_000, ..packet }));
    assert_two_lost_and_no_delay(&audio_that_changes(|packet| Packet { nanos: packet.nanos + 10 * SECOND, ..packet }));
}

#[test]
fn with_b_frames_the_losses_are_known_and_the_delays_are_not() {
    // Frames are sent in the order 2, 0, 1, 5, 3, 4.
    let packet = |seq: u32| Packet {
        stamp: 3600 * if seq.is_multiple_of(3) { seq + 2 } else { seq - 1 },
        ..Packet::video(seq, seq)
    };
    let stream = stream(&(0..300).filter(|seq| *seq != 100).map(packet).collect::<Vec<_>>());
    assert_eq!(stream["lost"], 1);
    assert_eq!(stream["clock_rate_hz"], 90_000.0);
    assert!(stream["relative_delay_max_s"].is_null());
}

#[test]
fn each_usual_clock_rate_is_found() {
    for rate in [8000, 12_000, 16_000, 44_100, 88_200, 90_000, 96_000, 192_000] {
        let packet = |index: u32| Packet { stamp: index * rate / 100, ..Packet::audio(index) };
        assert_eq!(stream(&(0..200).map(packet).collect::<Vec<_>>())["clock_rate_hz"], f64::from(rate));
    }
}

#[test]
fn payload_types_that_could_be_rtcp_are_read_with_and_without_the_marker() {
    for payload_type in [64, 77, 90, 95] {
        let packet =
            |index: u32| Packet { kind: payload_type | if index % 5 == 4 { 0x80 } else { 0 }, ..Packet::audio(index) };
        let stream = stream(&(0..200).filter(|index| *index != 70).map(packet).collect::<Vec<_>>());
        assert_eq!(stream["lost"], 1, "{payload_type}");
    }
}

#[test]
fn rtp_is_read_inside_turn() {
    // The packet has 62 bytes, and is padded to 64.
    let channel_data = [0x40, 0, 0, 62].to_vec();
    let peer_address = [0, 0x12, 0, 8, 0, 1, 0, 0, 0, 0, 0, 0];
    let data_indication =
        [&[0, 0x17, 0, 80, 0x21, 0x12, 0xA4, 0x42][..], &[5; 12], &peer_address, &[0, 0x13, 0, 62]].concat();
    for header in [channel_data, data_indication] {
        let relay =
            |packet: &Packet| whole(packet.nanos, udp_packet(3478, &[&header[..], &packet.bytes(), &[0, 0]].concat()));
        let stream = stream_in(&audio((0..100).filter(|index| *index != 70)).iter().map(relay).collect::<Vec<_>>());
        assert_eq!(stream["lost"], 1);
        assert_eq!(stream["payload_bytes"], 99 * 50);
    }
}

#[test]
fn a_clocks_drift_is_no_delay() {
    // 200 ppm over 60 s would be 12 ms; the one real delay is 5 ms.
    let mut packets = audio(0..6000);
    for packet in &mut packets {
        packet.nanos += packet.nanos / 5000;
    }
    packets[100].nanos += 5 * MILLISECOND;
    assert_near(&stream(&packets)["relative_delay_max_s"], 0.005, 0.02);
}

#[test]
fn a_capture_from_the_sender_shows_which_gaps_were_losses() {
    let sent = audio((0..100).filter(|index| *index != 40));
    let mut arrived = audio((0..100).filter(|index| ![40, 70].contains(index)));
    for packet in &mut arrived {
        packet.nanos += 5 * SECOND;
    }

    let desk = Desk::new();
    desk.write("far", pcap(RAW_IP, &frames(&arrived))).write("near", pcap(RAW_IP, &frames(&sent)));
    desk.succeeds("classify far --sender-capture near --lda spike");
    // The numbers wrap at the 30th packet, so the 70th has the number 40.
    assert_eq!(desk.rows("out", "SELECT seq FROM verdicts"), json!([{"seq": 40}]));
    assert_eq!(desk.number("out", "SELECT COUNT(*) FROM accuracy"), 0.0);
}

#[test]
fn damaged_streams_never_panic() {
    let desk = Desk::new();
    for (index, bytes) in mutations(&pcap(RAW_IP, &frames(&audio(0..60))), 300).enumerate() {
        desk.write(&format!("many/{index}"), bytes);
    }
    desk.run("classify many");
    assert!(desk.number("out", "SELECT COUNT(*) FROM inputs") > 100.0);
}
