//! Containers, link types and tunnels.

use std::io::Write;

use serde_json::{Value, json};

use crate::frames::*;
use crate::{Desk, assert_near, project};

fn segment() -> Vec<u8> {
    ipv4(6, 1, false, &tcp(false, 1, 1, ACK, 100), 120)
}

fn counts(summary: &Value) -> Value {
    json!([summary["connections"][0]["packets"], summary["connections"][0]["payload_bytes"]])
}

fn wifi(flags: u8, packet: &[u8]) -> Vec<u8> {
    [&[0x88, flags][..], &[0; 24], &[0xAA, 0xAA, 3, 0, 0, 0, 8, 0], packet].concat()
}

fn radiotap(frame: &[u8], damage: u32) -> Vec<u8> {
    let mut checksum = flate2::Crc::new();
    checksum.update(frame);
    [&[0, 0, 9, 0, 2, 0, 0, 0, 0x10][..], frame, &(checksum.sum() ^ damage).to_le_bytes()].concat()
}

fn outer(protocol: u8, body: &[u8]) -> Vec<u8> {
    ipv4(protocol, 5, true, body, body.len())
}

#[test]
fn every_link_type_and_tunnel_gives_the_inner_segment() {
    let (ip, desk) = (segment(), Desk::new());
    let after = |header: &[u8]| [header, &ip].concat();
    let extensions = [&[60, 0, 1, 4, 0, 0, 0, 0, 6, 0, 1, 4, 0, 0, 0, 0][..], &ip[20..]].concat();
    let cases = [
        (1, ethernet(0x0800, &[&ip[..], &[0; 6]].concat())),
        (1, ethernet(0x8100, &after(&[0, 1, 8, 0]))),
        (1, ethernet(0x88A8, &after(&[0, 1, 0x81, 0, 0, 2, 8, 0]))),
        (1, ethernet(0x8864, &after(&[0x11, 0, 0, 1, 0, 142, 0, 0x21]))),
        (1, ethernet(0x8847, &after(&[0, 1, 0, 64, 0, 2, 1, 64]))),
        (113, after(&[0, 0, 0, 1, 0, 6, 0, 0, 0, 0, 0, 0, 0, 0, 8, 0])),
        (276, after(&[&[8u8][..], &[0; 19]].concat())),
        (0, after(&[2, 0, 0, 0])),
        (108, after(&[0, 0, 0, 2])),
        (9, after(&[0xFF, 3, 0, 0x21])),
        (127, radiotap(&wifi(1, &ip), 0)),
        (192, [&[0, 0, 8, 0, 105, 0, 0, 0][..], &wifi(1, &ip)].concat()),
        (12, outer(4, &ip)),
        (14, outer(47, &after(&[0x20, 0, 8, 0, 0, 0, 0, 9]))),
        (101, outer(17, &udp(2152, &after(&[0x34, 255, 0, 148, 0, 0, 0, 1, 0, 0, 0, 0x85, 1, 0, 0, 0])))),
        (228, outer(17, &udp(4789, &[&[8, 0, 0, 0, 0, 0, 1, 0][..], &ethernet(0x0800, &ip)].concat()))),
        (229, ipv6(0, false, &extensions, extensions.len())),
    ];
    for (index, (link_type, frame)) in cases.into_iter().enumerate() {
        assert_eq!(counts(&desk.ingest(pcap(link_type, &timed([frame])))), json!([1, 100]), "case {index}");
    }
}

#[test]
fn fragments_count_once_in_either_order() {
    let (body, desk) = (tcp(false, 1, 1, ACK, 100), Desk::new());
    let piece = |field: u16, part: &[u8]| {
        let mut packet = ipv4(6, 9, false, part, part.len());
        packet[6..8].copy_from_slice(&field.to_be_bytes());
        packet
    };
    let piece6 =
        |field: u8, part: &[u8]| ipv6(44, false, &[&[6, 0, 0, field, 0, 0, 0, 1][..], part].concat(), 8 + part.len());
    for pieces in
        [[piece(8, &body[64..]), piece(0x2000, &body[..64])], [piece6(1, &body[..64]), piece6(64, &body[64..])]]
    {
        assert_eq!(counts(&desk.ingest(pcap(101, &timed(pieces)))), json!([1, 100]));
    }
}

#[test]
fn lengths_come_from_the_ip_header_or_from_the_frame_under_offload() {
    let (desk, mut unsized_packet) = (Desk::new(), segment());
    assert_eq!(
        counts(&desk.ingest(pcap_as(101, &[(0, segment()[..44].to_vec(), 44)], false, false, 20))),
        json!([1, 100])
    );
    unsized_packet[2..4].fill(0);
    assert_eq!(counts(&desk.ingest(pcap(101, &[(0, unsized_packet, 70_040)]))), json!([1, 70_000]));
    assert_eq!(
        counts(&desk.ingest(pcap(101, &[(0, ipv6(6, false, &tcp(false, 1, 1, ACK, 0), 0), 80_060)]))),
        json!([1, 80_000])
    );
}

#[test]
fn what_cannot_be_read_is_named_and_counted() {
    let desk = Desk::new();
    desk.write("usb", pcap(189, &timed([segment()]))).fails(
        "ingest usb",
        1,
        "1 of 1 frames were left out: link type 189",
    );
    desk.write("wpa", pcap(105, &timed([[&[0x88, 0x41][..], &[9; 80]].concat()]))).fails(
        "ingest wpa",
        1,
        "encrypted Wi-Fi",
    );
    let frames = timed([
        radiotap(&wifi(1, &segment()), 1),
        radiotap(&wifi(1, &segment()), 0),
        radiotap(&wifi(9, &segment()), 0),
    ]);
    let summary = desk.ingest(pcap(127, &frames));
    assert!(summary["warnings"][0].as_str().unwrap().contains("1 of 3 frames"));
    assert_eq!(
        ["packets", "duplicates", "retransmissions"].map(|column| summary["connections"][0][column].clone()),
        [2, 1, 0]
    );
}

#[test]
fn a_file_that_is_cut_off_gives_what_came_before_and_a_warning() {
    let (frames, desk) = (timed([segment(), segment(), segment()]), Desk::new());
    for file in [pcap(101, &frames), pcapng(101, &frames, 6, 0)] {
        let summary = desk.ingest(&file[..file.len() - 30]);
        assert_eq!(summary["inputs"][0]["frames"], 2);
        assert!(summary["warnings"][0].as_str().unwrap().contains("cut off after frame 2"));
    }
}

/// A replay on a known path, as a capture.
pub fn transfer(desk: &Desk) -> Vec<Frame> {
    desk.succeeds("replay 6Mbps --scheme cubic --rtt 60ms --buffer 25p --loss 0.2% --duration 15s --seeds 1 --pcap run.pcap -o replayed");
    frames_of(&desk.read("run.pcap"))
        .into_iter()
        .map(|(time, bytes, length)| (time + 1_700_000_000_000_000_000, bytes, length))
        .collect()
}

fn assert_is_the_path(summary: &Value) {
    let path = &summary["paths"][0];
    assert_near(&path["base_rtt_s"], 0.06, 0.01);
    assert_near(&path["mean_rate_bps"], 6e6, 0.01);
    assert_near(&path["buffer_packets"], 25.0, 0.05);
}

#[test]
fn an_exported_replay_gives_back_its_path_and_its_counts() {
    let desk = Desk::new();
    let summary = desk.ingest(pcap(101, &transfer(&desk)));
    assert_is_the_path(&summary);
    let run = &desk.rows("replayed", "SELECT * FROM runs")[0];
    assert_eq!(summary["connections"][0]["retransmissions"], run["retransmissions"]);
    assert_near(&summary["paths"][0]["wireless_losses"], run["wireless_drops"].as_f64().unwrap(), 0.1);
}

#[test]
fn the_same_connection_gives_the_same_path_however_it_is_saved() {
    let desk = Desk::new();
    let frames = transfer(&desk);
    let (plain, wrapping) = (pcap(101, &frames), rewritten(&frames, |packet, _| shifted(packet, 0xFFF0_0000)));
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(&plain).unwrap();
    let (early, late) = frames.split_at(1000);
    let files = [
        pcap_as(101, &frames, true, true, 96),
        [pcapng(101, early, 9, 0), pcapng(1, &rewritten(late, |packet, _| ethernet(0x0800, packet)), 9, 1_600_000_000)]
            .concat(),
        gzip.finish().unwrap(),
        zstd::encode_all(&plain[..], 1).unwrap(),
        pcap(101, &rewritten(&frames, |packet, length| ipv4(4, 0, false, packet, length))),
        pcap(101, &wrapping),
        pcap(
            101,
            &frames
                .iter()
                .flat_map(|frame| [frame.clone(), (frame.0 + 3000, frame.1.clone(), frame.2)])
                .collect::<Vec<_>>(),
        ),
    ];
    let expected = desk.ingest(&plain)["paths"].clone();
    for (index, file) in files.iter().enumerate() {
        assert_eq!(desk.ingest(file)["paths"], expected, "file {index}");
    }
    // Coarser clocks, in base 10 and base 2; no handshake; and a clock that is set back and then years ahead.
    let stepped = frames.iter().enumerate().map(|(index, frame)| {
        (
            frame.0 - u64::from(index > 3000) * 5_000_000_000 + u64::from(index > 6000) * 300_000_000_000_000_000,
            frame.1.clone(),
            frame.2,
        )
    });
    for file in [
        pcap_as(101, &frames, false, false, 96),
        pcapng(101, &frames, 0x80 + 20, 0),
        pcap(101, &frames[2..]),
        pcap(101, &stepped.collect::<Vec<_>>()),
    ] {
        assert_is_the_path(&desk.ingest(file));
    }
}

/// Adds to the data's sequence numbers, wherever they stand.
fn shifted(packet: &[u8], shift: u32) -> Vec<u8> {
    let mut packet = packet.to_vec();
    let is_reply = packet[20..22] == 5001u16.to_be_bytes();
    let blocks = if is_reply && packet.get(50) == Some(&5) {
        (52..50 + usize::from(packet[51])).step_by(4).collect()
    } else {
        Vec::new()
    };
    for at in blocks.into_iter().chain([if is_reply { 28 } else { 24 }]) {
        let number = u32::from_be_bytes(packet[at..at + 4].try_into().unwrap()).wrapping_add(shift);
        packet[at..at + 4].copy_from_slice(&number.to_be_bytes());
    }
    packet
}

#[test]
fn offloaded_packets_are_split_into_wire_segments() {
    let desk = Desk::new();
    let (frames, mut joined) = (transfer(&desk), Vec::<Frame>::new());
    let seq = |frame: &Frame| u32::from_be_bytes(frame.1[24..28].try_into().unwrap()) as usize;
    for frame in &frames {
        match joined.last_mut().filter(|last| {
            last.2 > 1000 && frame.2 > 1000 && seq(last) + last.2 - 52 == seq(frame) && frame.0 - last.0 < 100_000
        }) {
            Some(last) => {
                last.2 += 1448;
                last.1[2..4].copy_from_slice(&(last.2 as u16).to_be_bytes());
            }
            None => joined.push(frame.clone()),
        }
    }
    assert!(joined.len() < frames.len() * 3 / 4);
    let summary = desk.ingest(pcap(101, &joined));
    assert_is_the_path(&summary);
    assert_eq!(summary["connections"][0]["lost"], desk.ingest(pcap(101, &frames))["connections"][0]["lost"]);
}

#[test]
fn xz_and_standard_input_are_read() {
    // `printf '1\n' | xz --check=none`: a Mahimahi trace of 12 Mbit/s.
    let desk = Desk::new();
    desk.write("trace.txt", b"\xfd\x37\x7a\x58\x5a\x00\x00\x00\xff\x12\xd9\x41\x02\x00\x21\x01\x16\x00\x00\x00\x74\x2f\xe5\xa3\x01\x00\x01\x31\x0a\x00\x00\x00\x00\x01\x12\x02\xd4\xa4\x7c\xb6\x06\x72\x9e\x7a\x01\x00\x00\x00\x00\x00\x59\x5a");
    let output =
        desk.command("ingest - --json").stdin(std::fs::File::open(desk.path("trace.txt")).unwrap()).output().unwrap();
    assert_eq!(serde_json::from_slice::<Value>(&output.stdout).unwrap()["inputs"][0]["mean_rate_bps"], 12e6);
}

#[test]
fn the_sample_gives_the_path_that_it_was_recorded_on() {
    let desk = Desk::new();
    desk.write("sample", std::fs::read(project("traces/sample.pcap.zst")).unwrap())
        .write("labels", std::fs::read(project("traces/sample-drops.csv")).unwrap());
    let path = &desk.json("ingest sample")["paths"][0];
    assert_near(&path["base_rtt_s"], 0.159, 0.01);
    assert_near(&path["mean_rate_bps"], 12.9e6, 0.02);
    assert_near(&path["buffer_packets"], 52.0, 0.04);
    let accuracy = &desk.json("classify sample --labels labels --lda hindsight")["accuracy"][0];
    assert_eq!([&accuracy["congestion_right"], &accuracy["wireless_right"]], [30, 14]);
}

#[test]
fn damaged_captures_never_panic() {
    let desk = Desk::new();
    let frames = &transfer(&desk)[..400];
    let tunnelled = rewritten(&frames[..20], |packet, _| {
        radiotap(&wifi(1, &outer(17, &udp(2152, &[&[0x30, 255, 0, 0, 0, 0, 0, 1][..], packet].concat()))), 0)
    });
    for (kind, file) in
        [pcap(101, frames), pcapng(127, &tunnelled, 6, 0), pcap(101, &crate::connections::stream(0..60))]
            .iter()
            .enumerate()
    {
        for (index, bytes) in mutations(file, 300).enumerate() {
            desk.write(&format!("many/{kind}-{index}"), bytes);
        }
    }
    desk.fails("classify many", 1, "skipped");
    assert!(desk.number("out", "SELECT COUNT(*) FROM inputs") > 300.0);
}
