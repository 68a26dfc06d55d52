//! One transfer on a known path gives that path back, however it was captured and saved.

use serde_json::Value;

use crate::containers::gzip;
use crate::frames::*;
use crate::{Desk, assert_near, project};

/// The exported capture has IPv4 headers without options, and its receiver has this port.
const RECEIVER_PORT: u16 = 5001;
const TCP_AT: usize = 20;
const HEADER_BYTES: usize = 52;
const FULL_PAYLOAD: usize = 1448;

/// A replay on a known path, as a capture from November 2023.
pub fn transfer(desk: &Desk) -> Vec<Frame> {
    let path = "6Mbps --rtt 60ms --buffer 25p --loss 0.2%";
    desk.succeeds(&format!("replay {path} --scheme cubic --duration 15s --seeds 1 --pcap run.pcap -o replayed"));
    frames_of(&desk.read("run.pcap")).iter().map(|frame| frame.at(frame.nanos() + 1_700_000_000 * SECOND)).collect()
}

#[track_caller]
fn assert_is_the_path(summary: &Value) {
    let path = &summary["paths"][0];
    assert_near(&path["base_rtt_s"], 0.06, 0.01);
    assert_near(&path["mean_rate_bps"], 6e6, 0.01);
    assert_near(&path["buffer_packets"], 25.0, 0.05);
}

/// The file gives the same path and the same losses as the transfer in its plainest form.
#[track_caller]
fn assert_reads_as(plain: &Value, file: impl AsRef<[u8]>) -> Value {
    let summary = Desk::new().ingest(file);
    assert_eq!(summary["paths"], plain["paths"]);
    for column in ["retransmissions", "reordered", "lost"] {
        assert_eq!(summary["connections"][0][column], plain["connections"][0][column], "{column}");
    }
    summary
}

fn is_reply(packet: &[u8]) -> bool {
    packet[TCP_AT..][..2] == RECEIVER_PORT.to_be_bytes()
}

fn word(packet: &[u8], at: usize) -> u32 {
    u32::from_be_bytes(packet[at..at + 4].try_into().unwrap())
}

fn seq(frame: &Frame) -> usize {
    word(frame.bytes(), TCP_AT + 4) as usize
}

#[test]
fn an_exported_replay_gives_back_its_path_and_its_counts() {
    let desk = Desk::new();
    let summary = desk.ingest(pcap(RAW_IP, &transfer(&desk)));
    assert_is_the_path(&summary);

    let run = &desk.rows("replayed", "SELECT * FROM runs")[0];
    assert_eq!(summary["connections"][0]["retransmissions"], run["retransmissions"]);
    assert_near(&summary["paths"][0]["wireless_losses"], run["wireless_drops"].as_f64().unwrap(), 0.1);
}

#[test]
fn the_same_connection_gives_the_same_path_however_it_is_saved() {
    let desk = Desk::new();
    let frames = transfer(&desk);
    let file = pcap(RAW_IP, &frames);
    let plain = desk.ingest(&file);

    assert_reads_as(&plain, gzip(&file));
    assert_reads_as(&plain, zstd::encode_all(&file[..], 1).unwrap());
    assert_reads_as(&plain, Pcap { is_big_endian: true, ..Pcap::NANOSECONDS }.file(RAW_IP, &frames));
    assert_reads_as(&plain, pcap(RAW_IP, &rewritten(&frames, |packet, length| ipv4(4, 0, false, packet, length))));
    assert_reads_as(&plain, pcap(RAW_IP, &rewritten(&frames, |packet, _| shifted(packet, 0xFFF0_0000))));

    let (early, late) = frames.split_at(1000);
    let late = rewritten(late, |packet, _| ethernet(0x0800, packet));
    let with_offset = Pcapng { offset_seconds: 1_600_000_000, ..Pcapng::NANOSECONDS };
    assert_reads_as(&plain, [Pcapng::NANOSECONDS.file(RAW_IP, early), with_offset.file(ETHERNET, &late)].concat());

    // Coarser clocks, in base 10 and base 2, and no handshake.
    assert_is_the_path(&desk.ingest(Pcap::MICROSECONDS.file(RAW_IP, &frames)));
    assert_is_the_path(&desk.ingest(Pcapng { resolution: 0x80 + 20, ..Pcapng::NANOSECONDS }.file(RAW_IP, &frames)));
    assert_is_the_path(&desk.ingest(pcap(RAW_IP, &frames[2..])));
}

/// Adds to the data's sequence numbers, wherever they stand.
fn shifted(packet: &[u8], shift: u32) -> Vec<u8> {
    const SACK: u8 = 5;
    // It follows the timestamps.
    const SACK_AT: usize = TCP_AT + 30;

    let mut places = vec![if is_reply(packet) { TCP_AT + 8 } else { TCP_AT + 4 }];
    if is_reply(packet) && packet.get(SACK_AT) == Some(&SACK) {
        places.extend((SACK_AT + 2..SACK_AT + usize::from(packet[SACK_AT + 1])).step_by(4));
    }
    let mut changed = packet.to_vec();
    for at in places {
        changed[at..at + 4].copy_from_slice(&word(packet, at).wrapping_add(shift).to_be_bytes());
    }
    changed
}

#[test]
fn frames_out_of_time_order_are_put_in_their_place() {
    let desk = Desk::new();
    // Frames with the same time have no order to be put back into.
    let frames: Vec<Frame> = (0..).zip(transfer(&desk)).map(|(index, frame)| frame.at(frame.nanos() + index)).collect();
    let plain = desk.ingest(pcap(RAW_IP, &frames));

    // Each direction on an interface of its own, written in batches of 50 ms or one after the other.
    for batch in [50 * MILLISECOND, u64::MAX] {
        let mut batched = frames.clone();
        batched.sort_by_key(|frame| (frame.nanos() / batch, !is_reply(frame.bytes())));
        let summary = assert_reads_as(&plain, pcap(RAW_IP, &batched));
        assert!(summary["inputs"][0]["notes"].as_str().unwrap().contains("out of time order"));
    }

    for first in [0, 1, 2, 700] {
        let mut swapped = frames.clone();
        swapped.swap(first, first + 1);
        assert_reads_as(&plain, pcap(RAW_IP, &swapped));
    }

    // Two files that were joined in the wrong order.
    assert_reads_as(&plain, [pcap(RAW_IP, &frames[5000..]), pcap(RAW_IP, &frames[..5000])].concat());
}

#[test]
fn a_clock_that_is_set_is_not_taken_for_frames_out_of_order() {
    let desk = Desk::new();
    let mut frames = transfer(&desk);
    for (nanos, ..) in &mut frames[3000..] {
        *nanos -= 5 * SECOND;
    }
    for (nanos, ..) in &mut frames[6000..] {
        *nanos += 300_000_000 * SECOND;
    }
    let summary = desk.ingest(pcap(RAW_IP, &frames));
    assert_is_the_path(&summary);
    assert!(summary["warnings"].to_string().contains("the clock was set back"));
}

/// Each frame, and a copy of it that much later.
fn seen_twice(frames: &[Frame], delay: u64, change_copy: impl Fn(&mut Vec<u8>)) -> Vec<u8> {
    let mut all = frames.to_vec();
    for (nanos, mut bytes, length) in frames.iter().cloned() {
        change_copy(&mut bytes);
        all.push((nanos + delay, bytes, length));
    }
    all.sort_by_key(|frame| frame.nanos());
    pcap(RAW_IP, &all)
}

#[test]
fn a_frame_that_is_seen_twice_counts_once() {
    const HOP_LIMIT_AT: usize = 7;
    let desk = Desk::new();
    let frames = transfer(&desk);
    let over_ipv6 =
        rewritten(&frames, |packet, length| ipv6(TCP, is_reply(packet), &packet[TCP_AT..], length - TCP_AT));

    for frames in [&frames, &over_ipv6] {
        let plain = desk.ingest(pcap(RAW_IP, frames));
        for delay in [3000, 5 * MILLISECOND, 400 * MILLISECOND] {
            let summary = assert_reads_as(&plain, seen_twice(frames, delay, |_| {}));
            assert_eq!(summary["connections"][0]["duplicates"], frames.len());
        }
    }

    // Without timestamps, only the hop limit tells a copy from a retransmission.
    let bare = timed((0..3).map(|index| ipv6(TCP, false, &tcp(false, 100 * index, 1, ACK, 100), 120)));
    let behind_a_router = desk.ingest(seen_twice(&bare, 25 * MILLISECOND, |packet| packet[HOP_LIMIT_AT] -= 1));
    assert_eq!(behind_a_router["connections"][0]["retransmissions"], 0);
    let sent_again = desk.ingest(seen_twice(&bare, 25 * MILLISECOND, |_| {}));
    assert_eq!(sent_again["connections"][0]["retransmissions"], 3);
}

#[test]
fn a_capture_may_start_within_a_loss_recovery() {
    let desk = Desk::new();
    let frames = transfer(&desk);
    // An ACK with SACK blocks is longer than its header with timestamps alone.
    let is_sack = |index: &usize| is_reply(frames[*index].bytes()) && frames[*index].length() > HEADER_BYTES;
    for start in (3..frames.len() / 2).filter(is_sack).step_by(25) {
        let path = &desk.ingest(pcap(RAW_IP, &frames[start..]))["paths"][0];
        assert_near(&path["mean_rate_bps"], 6e6, 0.02);
        assert_near(&path["base_rtt_s"], 0.06, 0.06);
    }
}

#[test]
fn options_that_the_snap_length_cut_off_are_unknown_and_not_absent() {
    let desk = Desk::new();
    let mut frames = transfer(&desk);
    for (_, bytes, _) in &mut frames {
        bytes.truncate(TCP_AT + 20);
    }
    let said = desk.write("cut", pcap(RAW_IP, &frames)).succeeds("ingest cut --packets");
    assert!(said.contains("the snap length cut off the TCP options"), "{said}");
    assert_eq!(desk.number("out", "SELECT COUNT(window_bytes) FROM packets WHERE payload_bytes > 0"), 0.0);
}

#[test]
fn offloaded_packets_are_split_into_wire_segments() {
    let desk = Desk::new();
    let frames = transfer(&desk);
    let is_data = |frame: &Frame| frame.length() >= HEADER_BYTES + FULL_PAYLOAD;
    let goes_on = |last: &Frame, next: &Frame| {
        let is_adjacent = seq(last) + last.length() - HEADER_BYTES == seq(next);
        is_data(last) && is_data(next) && is_adjacent && next.nanos() - last.nanos() < MILLISECOND / 10
    };
    let mut joined: Vec<Frame> = Vec::new();
    for frame in &frames {
        match joined.last_mut() {
            Some(last) if goes_on(last, frame) => {
                let (_, bytes, length) = last;
                *length += FULL_PAYLOAD;
                bytes[2..4].copy_from_slice(&(*length as u16).to_be_bytes());
            }
            _ => joined.push(frame.clone()),
        }
    }
    assert!(joined.len() < frames.len() * 3 / 4);

    let summary = desk.ingest(pcap(RAW_IP, &joined));
    assert_is_the_path(&summary);
    assert_eq!(summary["connections"][0]["lost"], desk.ingest(pcap(RAW_IP, &frames))["connections"][0]["lost"]);
}

#[test]
fn the_sample_gives_the_path_that_it_was_recorded_on() {
    let desk = Desk::new();
    desk.write("sample", std::fs::read(project("traces/sample.pcap.zst")).unwrap());
    desk.write("labels", std::fs::read(project("traces/sample-drops.csv")).unwrap());

    let path = &desk.json("ingest sample")["paths"][0];
    assert_near(&path["base_rtt_s"], 0.159, 0.01);
    assert_near(&path["mean_rate_bps"], 12.9e6, 0.02);
    assert_near(&path["buffer_packets"], 52.0, 0.04);

    let accuracy = &desk.json("classify sample --labels labels --lda hindsight")["accuracy"][0];
    assert_eq!(accuracy["congestion_right"], 30);
    assert_eq!(accuracy["wireless_right"], 14);
}

#[test]
fn damaged_captures_never_panic() {
    let desk = Desk::new();
    let frames = &transfer(&desk)[..400];
    let files = [pcap(RAW_IP, frames), Pcapng::NANOSECONDS.file(RAW_IP, &frames[..20])];
    for (kind, file) in files.iter().enumerate() {
        for (index, bytes) in mutations(file, 300).enumerate() {
            desk.write(&format!("many/{kind}-{index}"), bytes);
        }
    }
    desk.fails("classify many", 1, "skipped");
    assert!(desk.number("out", "SELECT COUNT(*) FROM inputs") > 300.0);
}
