//! Capture files and their packing: pcap, pcapng, compression, ring buffers and folders.

use std::io::Write;

use serde_json::{Value, json};

use crate::frames::*;
use crate::reading::assert_refused;
use crate::{Desk, assert_near};

/// Three segments in a row, 10 ms apart.
fn three_frames() -> Vec<Frame> {
    let packet = |index: u16| ipv4(TCP, index, false, &tcp(false, 100 * u32::from(index), 1, ACK, 100), 120);
    timed((1..=3).map(packet))
}

#[track_caller]
fn assert_has_the_three_frames(file: impl AsRef<[u8]>) -> Value {
    let summary = Desk::new().ingest(file);
    assert_eq!(summary["connections"][0]["packets"], 3, "{summary}");
    assert_near(&summary["inputs"][0]["duration_s"], 0.02, 1e-3);
    summary
}

#[test]
fn pcap_is_read_in_each_of_its_formats_and_byte_orders() {
    for format in [Pcap::MICROSECONDS, Pcap::NANOSECONDS, Pcap::MODIFIED] {
        for is_big_endian in [false, true] {
            // Real files hold frames that are longer than their header's snap length.
            assert_has_the_three_frames(
                Pcap { is_big_endian, snap_length: 20, ..format }.file(RAW_IP, &three_frames()),
            );
        }
    }
}

#[test]
fn pcapng_is_read_with_any_resolution_and_any_name() {
    for resolution in [2, 6, 12, 15, 0x80 + 20, 0x80 + 40] {
        assert_has_the_three_frames(Pcapng { resolution, ..Pcapng::NANOSECONDS }.file(RAW_IP, &three_frames()));
    }
    let in_latin_1 = Pcapng { interface_name: b"R\xE9seau", ..Pcapng::NANOSECONDS };
    assert_has_the_three_frames(in_latin_1.file(RAW_IP, &three_frames()));
}

#[test]
fn a_frame_that_pcapng_flags_as_damaged_is_left_out() {
    const CRC_ERROR: u32 = 1 << 24;
    const INBOUND: u32 = 1;
    let frames = three_frames();
    let flagged =
        |frame: &Frame, flags: u32| Pcapng::NANOSECONDS.packet(frame, &pcapng_option(2, &flags.to_le_bytes()));
    let file =
        [Pcapng::NANOSECONDS.file(RAW_IP, &frames[..2]), flagged(&frames[1], CRC_ERROR), flagged(&frames[2], INBOUND)];
    let summary = assert_has_the_three_frames(file.concat());
    assert_eq!(summary["inputs"][0]["records_left_out"], 1);
}

#[test]
fn frames_that_the_capturing_host_dropped_or_gave_no_time_get_a_warning() {
    let file = Pcapng::NANOSECONDS.file(RAW_IP, &three_frames());
    let statistics = [&[1, 0, 0, 0][..], &[0; 8], &pcapng_option(5, &17u64.to_le_bytes())].concat();
    let summary = assert_has_the_three_frames([file.clone(), pcapng_block(5, &statistics)].concat());
    assert!(summary["warnings"].to_string().contains("dropped 17 frames"), "{summary}");

    let simple_packet = pcapng_block(3, &[4, 0, 0, 0, 1, 2, 3, 4]);
    let summary = assert_has_the_three_frames([file, simple_packet].concat());
    assert!(summary["warnings"].to_string().contains("1 of 4 frames have no usable timestamp"), "{summary}");
}

#[test]
fn files_that_were_joined_or_padded_with_zeros_are_one_capture() {
    let frames = three_frames();
    let in_ethernet = rewritten(&frames[1..2], |packet, _| ethernet(0x0800, packet));
    let parts = [
        pcap(RAW_IP, &frames[..1]),
        Pcap { is_big_endian: true, ..Pcap::MICROSECONDS }.file(ETHERNET, &in_ethernet),
        Pcapng::NANOSECONDS.file(RAW_IP, &frames[2..]),
    ];
    assert_has_the_three_frames(parts.concat());
    assert_eq!(assert_has_the_three_frames([parts.concat(), vec![0; 5]].concat())["warnings"], json!([]));

    for zeros in [4096, 5 << 20] {
        let summary = assert_has_the_three_frames(parts.clone().map(|part| [part, vec![0; zeros]].concat()).concat());
        assert_eq!(summary["inputs"][0]["frames"], 3);
    }
}

#[test]
fn a_file_that_is_cut_off_gives_what_came_before_and_a_warning() {
    for file in [pcap(RAW_IP, &three_frames()), Pcapng::NANOSECONDS.file(RAW_IP, &three_frames())] {
        let summary = Desk::new().ingest(&file[..file.len() - 30]);
        assert_eq!(summary["inputs"][0]["frames"], 2);
        assert!(summary["warnings"][0].as_str().unwrap().contains("cut off after frame 2"));

        assert_refused(&file[..20], "ends within its header");
    }
}

#[test]
fn damage_in_the_middle_of_a_file_is_refused_with_the_frames_that_are_sound() {
    let file = [pcap(RAW_IP, &three_frames()), vec![0xEE; 5 << 20]].concat();
    assert_refused(
        file,
        "damaged after frame 3 (a record's length is over the limit of 4 MiB); `editcap -r FILE NEW 1-3`",
    );
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn xz_and_standard_input_are_read() {
    // `printf '1\n' | xz --check=none`: a Mahimahi trace of 12 Mbit/s.
    const XZ: &[u8] = b"\xfd\x37\x7a\x58\x5a\x00\x00\x00\xff\x12\xd9\x41\x02\x00\x21\x01\x16\x00\x00\x00\x74\x2f\xe5\xa3\
        \x01\x00\x01\x31\x0a\x00\x00\x00\x00\x01\x12\x02\xd4\xa4\x7c\xb6\x06\x72\x9e\x7a\x01\x00\x00\x00\x00\x00\x59\x5a";
    let desk = Desk::new();
    desk.write("trace.txt", XZ);
    let input = std::fs::File::open(desk.path("trace.txt")).unwrap();
    let output = desk.command("ingest - --json").stdin(input).output().unwrap();
    assert_eq!(serde_json::from_slice::<Value>(&output.stdout).unwrap()["inputs"][0]["mean_rate_bps"], 12e6);
}

#[test]
fn text_that_unpacks_to_more_than_the_limit_is_refused_by_that_limit() {
    // 512 frames of 16 MiB each: 8 GiB.
    let frame = zstd::encode_all("1\n".repeat(8 << 20).as_bytes(), 1).unwrap();
    assert_refused(frame.repeat(512), "over the limit of 1 GiB");
}

fn frames_by_input(desk: &Desk) -> Value {
    desk.rows("out", "SELECT input, frames FROM inputs ORDER BY input")
}

#[test]
fn the_files_of_a_ring_buffer_are_one_capture() {
    let rings = [
        ["a_00009_20240501120000.pcap", "a_00010_20240501120001.pcap", "a_00011_20240501120002.pcap"],
        ["a_20240501120000_00009.pcap", "a_20240501120001_00010.pcap", "a_20240501120002_00011.pcap"],
        ["a.pcap", "a.pcap1", "a.pcap2"],
        // tcpdump has come round, and overwritten its first file.
        ["a.pcap1", "a.pcap2", "a.pcap0"],
    ];
    for names in rings {
        let desk = Desk::new();
        for (name, frame) in names.iter().zip(three_frames()) {
            desk.write(&format!("ring/{name}"), pcap(RAW_IP, &[frame]));
        }
        for inputs in ["ring".to_owned(), names.map(|name| format!("ring/{name}")).join(" ")] {
            let summary = desk.json(&format!("ingest {inputs}"));
            assert_eq!(summary["inputs"].as_array().unwrap().len(), 1, "{summary}");
            assert_eq!(summary["connections"][0]["packets"], 3);
            assert_eq!(summary["connections"][0]["retransmissions"], 0);
            assert!(summary["warnings"].to_string().contains("3 files of a ring buffer"), "{summary}");
        }
    }
}

#[test]
fn numbered_experiments_and_separate_sessions_are_no_ring_buffer() {
    let desk = Desk::new();
    let names = ["a_00001_20240501120000.pcap", "a_00001_20240502120000.pcap", "run1.pcap", "run2.pcap"];
    for name in names {
        desk.write(&format!("all/{name}"), pcap(RAW_IP, &three_frames()));
    }
    desk.succeeds("ingest all");
    let expected: Value = names.iter().map(|name| json!({"input": format!("all/{name}"), "frames": 3})).collect();
    assert_eq!(frames_by_input(&desk), expected);
}

#[test]
fn side_files_in_a_folder_are_passed_over_in_one_line() {
    let desk = Desk::new();
    desk.write("all/capture.pcap", pcap(RAW_IP, &three_frames()))
        .write("all/setup.json", r#"{"rate": 5}"#)
        .write("all/notes.txt", "Run 5\nwas the best\nof all\n")
        .write("all/results.csv", "sender,seconds,goodput_mbps\ncubic,30,5\nbbr,30,6\n")
        .write("all/plot.png", b"\x89PNG\r\n\x1a\n\0\0\0\r")
        .write("all/capacity.csv", "time_s,rate_mbps\n0,1\n1,1\n");
    let said = desk.succeeds("classify all");
    let about_them: Vec<&str> = said.lines().filter(|line| line.contains("passed over")).collect();
    assert_eq!(about_them.len(), 1, "{said}");
    assert!(about_them[0].contains("5 files"), "{said}");

    // A file that is named as a capture, or named by the user, is meant as an input.
    desk.fails("classify all all/setup.json", 1, "skipped: all/setup.json");
    desk.write("all/broken.pcap", "<html>Not found</html>").fails("classify all", 1, "skipped: all/broken.pcap");
}

#[test]
fn captures_of_the_same_traffic_at_two_ends_get_a_warning() {
    let desk = Desk::new();
    let later: Vec<Frame> = three_frames().iter().map(|frame| frame.at(frame.nanos() + 30 * MILLISECOND)).collect();
    desk.write("near.pcap", pcap(RAW_IP, &three_frames())).write("far.pcap", pcap(RAW_IP, &later));
    assert!(desk.succeeds("classify near.pcap far.pcap").contains("far.pcap: it holds the same traffic as near.pcap"));

    let other = timed([ipv4(TCP, 1, false, &tcp(false, 900_000_000, 1, ACK, 100), 120)]);
    desk.write("other.pcap", pcap(RAW_IP, &other));
    assert!(!desk.succeeds("classify near.pcap other.pcap").contains("the same traffic"));
}
