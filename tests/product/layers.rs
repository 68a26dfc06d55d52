//! Link types, tunnels and mirrors, and the account of the frames that give no packet.

use serde_json::Value;

use crate::frames::*;
use crate::{Desk, assert_near};

const IEEE802_11: u32 = 105;
const RADIOTAP: u32 = 127;
const SNAP: [u8; 8] = [0xAA, 0xAA, 3, 0, 0, 0, 8, 0];
/// Flags of 802.11's frame control.
const TO_ACCESS_POINT: u8 = 0x01;
const RETRY: u8 = 0x08;
const PROTECTED: u8 = 0x40;

/// The segment behind a header.
fn behind(header: &[u8]) -> Vec<u8> {
    [header, &segment()].concat()
}

fn in_ethernet() -> Vec<u8> {
    ethernet(0x0800, &segment())
}

/// A QoS data frame with three addresses.
fn wifi(flags: u8, qos_control: u16, body: &[u8]) -> Vec<u8> {
    [&[0x88, flags][..], &[0; 22], &qos_control.to_le_bytes(), body].concat()
}

fn in_wifi() -> Vec<u8> {
    wifi(TO_ACCESS_POINT, 0, &behind(&SNAP))
}

/// With its check sequence, in which the bits of `damage` are wrong.
fn radiotap(frame: &[u8], damage: u32) -> Vec<u8> {
    let mut checksum = flate2::Crc::new();
    checksum.update(frame);
    [&[0, 0, 9, 0, 2, 0, 0, 0, 0x10][..], frame, &(checksum.sum() ^ damage).to_le_bytes()].concat()
}

fn outer(protocol: u8, parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    ipv4(protocol, 5, true, &body, body.len())
}

fn gre(parts: &[&[u8]]) -> Vec<u8> {
    outer(47, parts)
}

fn udp_tunnel(port: u16, parts: &[&[u8]]) -> Vec<u8> {
    udp_packet(port, &parts.concat())
}

/// The frames hold one segment with so many bytes of data, and nothing is left out.
#[track_caller]
fn assert_one_segment(link_type: u32, frames: &[Frame], payload_bytes: u64) {
    let summary = Desk::new().ingest(pcap(link_type, frames));
    assert_eq!(summary["connections"][0]["packets"], 1, "{summary}");
    assert_eq!(summary["connections"][0]["payload_bytes"], payload_bytes);
    assert_eq!(summary["inputs"][0]["records_left_out"], 0);
}

#[track_caller]
fn assert_holds_the_segment(link_type: u32, frame: Vec<u8>) {
    assert_one_segment(link_type, &timed([frame]), 100);
}

#[test]
fn ethernet_is_read_with_padding_tags_labels_pppoe_and_snap() {
    assert_holds_the_segment(ETHERNET, [in_ethernet(), vec![0; 6]].concat());
    assert_holds_the_segment(ETHERNET, ethernet(0x8100, &behind(&[0, 1, 8, 0])));
    assert_holds_the_segment(ETHERNET, ethernet(0x88A8, &behind(&[0, 1, 0x81, 0, 0, 2, 8, 0])));
    assert_holds_the_segment(ETHERNET, ethernet(0x8864, &behind(&[0x11, 0, 0, 1, 0, 142, 0, 0x21])));
    assert_holds_the_segment(ETHERNET, ethernet(0x8847, &behind(&[0, 1, 0, 64, 0, 2, 1, 64])));
    assert_holds_the_segment(ETHERNET, ethernet(148, &behind(&SNAP)));
}

#[test]
fn the_headers_of_capturing_systems_are_read() {
    let cooked =
        |device: u16, protocol: u16| [&[0, 0][..], &device.to_be_bytes(), &[0; 10], &protocol.to_be_bytes()].concat();
    assert_holds_the_segment(113, behind(&cooked(1, 0x0800)));
    assert_holds_the_segment(113, [cooked(803, 4), radiotap(&in_wifi(), 0)].concat());
    assert_holds_the_segment(276, behind(&[&[8u8][..], &[0; 19]].concat()));

    // Loopback in both byte orders, and PPP.
    assert_holds_the_segment(0, behind(&[2, 0, 0, 0]));
    assert_holds_the_segment(108, behind(&[0, 0, 0, 2]));
    assert_holds_the_segment(9, behind(&[0xFF, 3, 0, 0x21]));

    // NFLOG, with a prefix of one letter before the payload.
    assert_holds_the_segment(239, behind(&[2, 0, 0, 0, 6, 0, 10, 0, b'a', 0, 0, 0, 144, 0, 9, 0]));

    let pktap = [&[108, 0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0][..], &[0; 96], &in_ethernet()].concat();
    assert_holds_the_segment(258, pktap.clone());
    assert_holds_the_segment(149, pktap);
}

#[test]
fn wifi_is_read_under_each_header_in_a_mesh_in_an_aggregate_and_once_decrypted() {
    assert_holds_the_segment(RADIOTAP, radiotap(&in_wifi(), 0));
    assert_holds_the_segment(192, [&[0, 0, 8, 0, 105, 0, 0, 0][..], &in_wifi()].concat());
    assert_holds_the_segment(119, [&[0x44, 0, 0, 0, 144, 0, 0, 0][..], &[0; 136], &in_wifi()].concat());

    let packet = behind(&SNAP);
    let mesh_control = [0, 31, 1, 0, 0, 0];
    let with_two_addresses = [&[2, 31, 1, 0, 0, 0][..], &[2; 12]].concat();
    assert_holds_the_segment(IEEE802_11, wifi(2, 0x0100, &[&mesh_control[..], &packet].concat()));
    assert_holds_the_segment(IEEE802_11, wifi(2, 0x0100, &[&with_two_addresses[..], &packet].concat()));
    assert_holds_the_segment(IEEE802_11, wifi(TO_ACCESS_POINT, 0x0080, &ethernet(148, &packet)));
    assert_holds_the_segment(IEEE802_11, wifi(PROTECTED, 0, &[&[1, 0, 0, 0x20, 0, 0, 0, 0][..], &packet].concat()));
}

#[test]
fn ip_and_wifi_are_read_though_they_are_labelled_as_ethernet() {
    assert_holds_the_segment(ETHERNET, segment());
    assert_holds_the_segment(ETHERNET, ipv6(TCP, false, &tcp(false, 1, 1, ACK, 100), 120));
    assert_holds_the_segment(ETHERNET, in_wifi());

    // A source address of 8.0.69.1 reads as IPv4's EtherType and version.
    let mut misleading = segment();
    misleading[12..15].copy_from_slice(&[8, 0, 69]);
    assert_holds_the_segment(ETHERNET, misleading);
}

#[test]
fn tunnels_give_the_inner_segment() {
    assert_holds_the_segment(12, outer(4, &[&segment()]));
    assert_holds_the_segment(14, gre(&[&[0x20, 0, 8, 0, 0, 0, 0, 9], &segment()]));
    assert_holds_the_segment(228, udp_tunnel(4789, &[&[8, 0, 0, 0, 0, 0, 1, 0], &in_ethernet()]));
    assert_holds_the_segment(RAW_IP, udp_tunnel(4790, &[&[0x0C, 0, 0, 1, 0, 0, 1, 0], &segment()]));
    assert_holds_the_segment(RAW_IP, udp_tunnel(4790, &[&[0x0C, 0, 0, 3, 0, 0, 1, 0], &in_ethernet()]));
    assert_holds_the_segment(RAW_IP, udp_tunnel(6081, &[&[0, 0, 0x65, 0x58, 0, 0, 1, 0], &in_ethernet()]));
    assert_holds_the_segment(RAW_IP, udp_tunnel(4754, &[&[0, 0, 8, 0], &segment()]));
    assert_holds_the_segment(RAW_IP, udp_tunnel(6635, &[&[0, 2, 1, 64], &segment()]));

    let gtp_with_extension = [0x34, 255, 0, 148, 0, 0, 0, 1, 0, 0, 0, 0x85, 1, 0, 0, 0];
    assert_holds_the_segment(RAW_IP, udp_tunnel(2152, &[&gtp_with_extension, &segment()]));

    let extensions = [&[60, 0, 1, 4, 0, 0, 0, 0, 6, 0, 1, 4, 0, 0, 0, 0][..], &segment()[20..]].concat();
    assert_holds_the_segment(229, ipv6(0, false, &extensions, extensions.len()));
}

#[test]
fn erspan_of_each_type_gives_the_mirrored_segment() {
    let frame = in_ethernet();
    assert_holds_the_segment(RAW_IP, gre(&[&[0, 0, 0x88, 0xBE], &frame]));
    assert_holds_the_segment(RAW_IP, gre(&[&[0x10, 0, 0x88, 0xBE, 0, 0, 0, 1], &[0x10, 0, 0, 1, 0, 0, 0, 0], &frame]));

    // Type III, without and with the platform's subheader.
    let start = [0x10, 0, 0x22, 0xEB, 0, 0, 0, 1, 0x20, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0];
    assert_holds_the_segment(RAW_IP, gre(&[&start, &[0], &frame]));
    assert_holds_the_segment(RAW_IP, gre(&[&start, &[1], &[0; 8], &frame]));
}

#[test]
fn tzsp_and_capwap_give_ethernet_and_wifi_frames() {
    assert_holds_the_segment(RAW_IP, udp_tunnel(37008, &[&[1, 0, 0, 1, 1], &in_ethernet()]));
    // With padding and a tag for the signal's strength.
    assert_holds_the_segment(RAW_IP, udp_tunnel(37008, &[&[1, 0, 0, 18, 0, 10, 1, 200, 1], &in_wifi()]));

    assert_holds_the_segment(RAW_IP, udp_tunnel(5247, &[&[0, 0x10, 2, 0, 0, 0, 0, 0], &in_ethernet()]));
    let native = [0, 0x10, 3, 0, 0, 0, 0, 0];
    assert_holds_the_segment(RAW_IP, udp_tunnel(5247, &[&native, &in_wifi()]));
    let mut from_cisco = in_wifi();
    from_cisco.swap(0, 1);
    assert_holds_the_segment(RAW_IP, udp_tunnel(5247, &[&native, &from_cisco]));
}

/// The two halves of the segment as IPv4 fragments.
fn fragments() -> [Vec<u8>; 2] {
    let body = tcp(false, 1, 1, ACK, 100);
    let fragment = |flags_and_offset: u16, part: &[u8]| {
        let mut packet = ipv4(TCP, 9, false, part, part.len());
        packet[6..8].copy_from_slice(&flags_and_offset.to_be_bytes());
        packet
    };
    [fragment(0x2000, &body[..64]), fragment(8, &body[64..])]
}

#[test]
fn fragments_count_once_in_either_order() {
    let [first, last] = fragments();
    assert_one_segment(RAW_IP, &timed([last, first]), 100);

    let body = tcp(false, 1, 1, ACK, 100);
    let of_ipv6 = |offset_and_flag: u8, part: &[u8]| {
        ipv6(44, false, &[&[TCP, 0, 0, offset_and_flag, 0, 0, 0, 1][..], part].concat(), 8 + part.len())
    };
    assert_one_segment(RAW_IP, &timed([of_ipv6(1, &body[..64]), of_ipv6(64, &body[64..])]), 100);

    let frame = in_ethernet();
    let of_capwap =
        |flags: u8, offset: u8, part: &[u8]| udp_tunnel(5247, &[&[0, 0x10, 2, flags, 0, 7, 0, offset], part]);
    assert_one_segment(RAW_IP, &timed([of_capwap(0x80, 0, &frame[..64]), of_capwap(0xC0, 64, &frame[64..])]), 100);
}

#[test]
fn lengths_come_from_the_ip_header_or_from_the_frame_under_offload() {
    assert_one_segment(RAW_IP, &[whole(0, segment()[..44].to_vec())], 100);

    let mut without_length = segment();
    without_length[2..4].fill(0);
    assert_one_segment(RAW_IP, &[(0, without_length, 70_040)], 70_000);

    let jumbogram = ipv6(TCP, false, &tcp(false, 1, 1, ACK, 0), 0);
    assert_one_segment(RAW_IP, &[(0, jumbogram, 80_060)], 80_000);
}

fn warnings(summary: &Value) -> String {
    summary["warnings"].to_string()
}

#[test]
fn what_cannot_be_read_is_named_with_its_share_of_the_bytes() {
    // Each is as long as the segment beside it.
    let filler = [9; 120];
    let cases = [
        (ethernet(0x0800, &outer(50, &[&filler])), "encrypted with IPsec's ESP"),
        (ethernet(0x0800, &outer(132, &[&filler])), "IP protocol 132 (SCTP)"),
        (ethernet(0x0800, &udp_packet(51820, &filler[8..])), "UDP of a protocol or tunnel"),
        (ethernet(0x8926, &[9; 140]), "EtherType 0x8926"),
    ];
    for (frame, name) in cases {
        let summary = Desk::new().ingest(pcap(ETHERNET, &timed([in_ethernet(), frame])));
        assert!(warnings(&summary).contains(name), "{summary}");
        assert!(warnings(&summary).contains("50% of the bytes; the first is frame 2"), "{summary}");
        assert_eq!(summary["inputs"][0]["records_left_out"], 1);
        assert_near(&summary["inputs"][0]["unread_share"], 0.5, 1e-9);
    }

    let [first, _] = fragments();
    let summary = Desk::new().ingest(pcap(RAW_IP, &timed([segment(), first])));
    assert!(warnings(&summary).contains("1 of 2 frames were left out: they are fragments"), "{summary}");
}

#[test]
fn control_traffic_is_counted_but_gets_no_warning() {
    let others = [
        ethernet(0x0806, &[0; 28]),
        ethernet(0x0800, &outer(1, &[&[8; 8]])),
        ethernet(0x0800, &udp_packet(53, &[1; 30])),
    ];
    let summary = Desk::new().ingest(pcap(ETHERNET, &timed(others.into_iter().chain([in_ethernet()]))));
    let input = &summary["inputs"][0];
    assert_eq!(input["records"], 4);
    assert_eq!(input["records_left_out"], 3);
    assert_eq!(input["unread_share"], 0.0);
    assert_eq!(warnings(&summary), "[]");
}

#[test]
fn a_capture_that_hides_all_its_connections_is_refused_with_the_reason() {
    let desk = Desk::new();
    desk.write("usb", pcap(189, &timed([segment()])));
    desk.fails("ingest usb", 1, "1 of 1 frames were left out: link type 189");

    desk.write("wpa", pcap(IEEE802_11, &timed([wifi(PROTECTED, 0, &[9; 80])])));
    desk.fails("ingest wpa", 1, "encrypted Wi-Fi");
}

#[test]
fn that_no_packet_was_lost_is_said_only_of_traffic_that_was_read() {
    let desk = Desk::new();
    let encrypted = outer(50, &[&[9; 120]]);
    let acknowledgement = ipv4(TCP, 1, true, &tcp(true, 1, 101, ACK, 0), 20);
    let said = |frames: Vec<Vec<u8>>| {
        let output = desk.write("input", pcap(RAW_IP, &timed(frames))).run("classify input");
        String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned()
    };
    assert!(said(vec![segment(), acknowledgement.clone()]).contains("No packet was lost,"));
    for frames in [vec![encrypted.clone()], vec![segment()], vec![segment(), acknowledgement, encrypted]] {
        let text = said(frames);
        assert!(!text.contains("No packet was lost,"), "{text}");
    }
}

#[test]
fn a_damaged_wifi_frame_is_left_out_and_a_retry_is_a_duplicate() {
    let retry = wifi(TO_ACCESS_POINT | RETRY, 0, &behind(&SNAP));
    let frames = timed([radiotap(&in_wifi(), 1), radiotap(&in_wifi(), 0), radiotap(&retry, 0)]);
    let summary = Desk::new().ingest(pcap(RADIOTAP, &frames));
    assert!(warnings(&summary).contains("1 of 3 frames"), "{summary}");

    let connection = &summary["connections"][0];
    assert_eq!(connection["packets"], 2);
    assert_eq!(connection["duplicates"], 1);
    assert_eq!(connection["retransmissions"], 0);
}

#[test]
fn damaged_layers_never_panic() {
    let gtp = udp_tunnel(2152, &[&[0x30, 255, 0, 0, 0, 0, 0, 1], &segment()]);
    let capwap = udp_tunnel(5247, &[&[0, 0x10, 3, 0, 0, 0, 0, 0], &wifi(1, 0, &[&SNAP[..], &gtp].concat())]);
    let frame = radiotap(&wifi(1, 0x0080, &ethernet(8 + capwap.len() as u16, &[&SNAP[..], &capwap].concat())), 0);
    assert_holds_the_segment(RADIOTAP, frame.clone());

    // Without the check sequence, which would catch the damage.
    let unchecked = [&[0, 0, 8, 0, 0, 0, 0, 0], &frame[9..frame.len() - 4]].concat();
    let summary = Desk::new().ingest(pcap(RADIOTAP, &timed(mutations(&unchecked, 20_000))));
    assert_eq!(summary["inputs"][0]["frames"], 20_000);
}
