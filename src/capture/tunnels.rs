//! Tunnels, and the protocols by which switches and access points mirror their traffic.

use super::layer::{Fragment, Kind, Layer, Peeled, Radio, Slice};
use super::numbers::{UDP_HEADER_BYTES, ether_type, link_type, protocol};
use super::skip::Skip;

/// UDP ports.
const GTP_U: u16 = 2152;
const IPSEC_BEHIND_NAT: u16 = 4500;
const GRE_IN_UDP: u16 = 4754;
const VXLAN: u16 = 4789;
const VXLAN_GPE: u16 = 4790;
const CAPWAP_DATA: u16 = 5247;
const GENEVE: u16 = 6081;
const MPLS_IN_UDP: u16 = 6635;
/// Linux used this port before VXLAN had one of its own.
const OLD_VXLAN: u16 = 8472;
const TZSP: u16 = 37008;

/// One label of MPLS (RFC 3032). Nothing says what follows the last, so its first four bits have to.
pub(super) fn mpls(label: Slice) -> Peeled {
    let rest = label.after(4);
    let is_last_label = label.byte(2)? & 1 == 1;
    if !is_last_label {
        return Ok(rest.holding(Kind::EtherType(ether_type::MPLS)));
    }
    match rest.byte(0)? >> 4 {
        // A pseudowire's control word (RFC 4385).
        0 => Ok(rest.after(4).holding(Kind::Ethernet)),
        4 | 6 => Ok(rest.holding(Kind::Ip)),
        _ => Err(Skip::Contents("MPLS")),
    }
}

/// RFC 2784, 2890 and 2637.
pub(super) fn gre(packet: Slice) -> Peeled {
    /// Each of these flags adds a field of four bytes: checksum, key, sequence number and acknowledgement.
    const OPTIONAL_FIELDS: u16 = 0xB080;
    const HAS_SEQUENCE_NUMBER: u16 = 0x1000;

    let flags = packet.short(0)?;
    let rest = packet.after(4 + 4 * (flags & OPTIONAL_FIELDS).count_ones() as usize);
    match packet.short(2)? {
        // A keep-alive's answer, or an acknowledgement alone.
        _ if rest.length == 0 => Err(Skip::Control),
        // ERSPAN's type I has neither a sequence number nor a header.
        ether_type::ERSPAN if flags & HAS_SEQUENCE_NUMBER == 0 => Ok(rest.holding(Kind::Ethernet)),
        inner => Ok(rest.holding(Kind::EtherType(inner))),
    }
}

/// draft-foschiano-erspan, 4.3.
pub(super) fn erspan_iii(packet: Slice) -> Peeled {
    const HEADER_BYTES: usize = 12;
    const PLATFORM_HEADER_BYTES: usize = 8;
    const ETHERNET_FRAME: u8 = 0;
    const IP_PACKET: u8 = 2;

    let has_platform_header = packet.byte(11)? & 1 == 1;
    let rest = packet.after(HEADER_BYTES + if has_platform_header { PLATFORM_HEADER_BYTES } else { 0 });
    let frame_type = packet.byte(10)? >> 2 & 0x1F;
    match frame_type {
        ETHERNET_FRAME => Ok(rest.holding(Kind::Ethernet)),
        IP_PACKET => Ok(rest.holding(Kind::Ip)),
        _ => Err(Skip::Contents("ERSPAN")),
    }
}

/// The layer inside a UDP datagram, if its port and its first bytes are a tunnel's. Any program may happen to use
/// such a port, so a datagram that does not fit is left to be what else it may be.
#[inline(always)]
pub(super) fn inside_udp<'a>(datagram: Slice<'a>, fragment: &mut Option<Fragment>) -> Result<Option<Layer<'a>>, Skip> {
    let source = datagram.short(0)?;
    let destination = datagram.short(2)?;
    let body = datagram.after(UDP_HEADER_BYTES);
    let Ok([first, second]) = body.array(0) else { return Ok(None) };
    let is_at_either_end = |port: u16| source == port || destination == port;
    // For the tunnels whose first bytes may be anything.
    let may_be_rtp = first >> 6 == 2;

    let inner = match destination {
        // RFC 7348: the flag of a valid network identifier. The flag 0x80 is Linux's group policy.
        VXLAN | OLD_VXLAN if first & 0x48 == 0x08 => body.after(8).holding(Kind::Ethernet),
        // Version 0, and the same flag.
        VXLAN_GPE if first & 0xF8 == 0x08 => vxlan_gpe(body)?,
        // Version 0.
        GENEVE if first >> 6 == 0 => geneve(body)?,
        // RFC 8086: no flags but those of the checksum, the key and the sequence number.
        GRE_IN_UDP if first & 0x4F == 0 && second == 0 => body.holding(Kind::Protocol(protocol::GRE)),
        MPLS_IN_UDP if !may_be_rtp => body.holding(Kind::EtherType(ether_type::MPLS)),
        // Version 1 of GTP, and not of GTP'.
        _ if is_at_either_end(GTP_U) && first >> 4 == 3 => gtp_u(body)?,
        // Version 0, in the clear or under DTLS.
        _ if is_at_either_end(CAPWAP_DATA) && first <= 1 => capwap(body, fragment)?,
        // Version 1, and one of its six types.
        _ if is_at_either_end(TZSP) && first == 1 && second <= 5 => tzsp(body)?,
        _ if is_at_either_end(IPSEC_BEHIND_NAT) && !may_be_rtp => return Err(ipsec(body)),
        _ => return Ok(None),
    };
    Ok(Some(inner))
}

/// RFC 3948: four zeros mark IKE, and anything else is ESP.
fn ipsec(body: Slice) -> Skip {
    if body.word(0) == Ok(0) { Skip::Control } else { Skip::EncryptedTunnel("IPsec's ESP") }
}

/// draft-ietf-nvo3-vxlan-gpe, 3.2.
fn vxlan_gpe(packet: Slice) -> Peeled {
    const HAS_NEXT_PROTOCOL: u8 = 0x04;

    let kind = match packet.byte(3)? {
        _ if packet.byte(0)? & HAS_NEXT_PROTOCOL == 0 => Kind::Ethernet,
        1 | 2 => Kind::Ip,
        3 => Kind::Ethernet,
        5 => Kind::EtherType(ether_type::MPLS),
        _ => return Err(Skip::Contents("VXLAN-GPE")),
    };
    Ok(packet.after(8).holding(kind))
}

/// RFC 8926, 3.4. After the version, the first byte counts the words of options.
fn geneve(packet: Slice) -> Peeled {
    let option_bytes = 4 * usize::from(packet.byte(0)?);
    Ok(packet.after(8 + option_bytes).holding(Kind::EtherType(packet.short(2)?)))
}

/// 3GPP TS 29.281, 5.1.
fn gtp_u(packet: Slice) -> Peeled {
    const USERS_PACKET: u8 = 255;
    /// With any of these flags, all three optional fields are there.
    const OPTIONAL_FIELDS: u8 = 0x07;
    const HAS_EXTENSION: u8 = 0x04;

    if packet.byte(1)? != USERS_PACKET {
        return Err(Skip::Control);
    }
    let flags = packet.byte(0)?;
    let mut length = if flags & OPTIONAL_FIELDS == 0 { 8 } else { 12 };
    // The header and each extension end with the type of the next extension, which begins with its length in words.
    while flags & HAS_EXTENSION != 0 && packet.byte(length - 1)? != 0 {
        length += 4 * usize::from(packet.byte(length)?.max(1));
    }
    Ok(packet.after(length).holding(Kind::Ip))
}

/// RFC 5415, 4.3.
fn capwap<'a>(packet: Slice<'a>, fragment: &mut Option<Fragment>) -> Peeled<'a> {
    const UNDER_DTLS: u32 = 1 << 24;
    /// T: the frame is 802.11, and not 802.3.
    const IS_NATIVE: u32 = 1 << 8;
    const IS_FRAGMENT: u32 = 1 << 7;
    const IS_LAST_FRAGMENT: u32 = 1 << 6;
    const IS_KEEP_ALIVE: u32 = 1 << 3;

    let flags = packet.word(0)?;
    if flags & UNDER_DTLS != 0 {
        return Err(Skip::EncryptedTunnel("CAPWAP's DTLS"));
    }
    if flags & IS_KEEP_ALIVE != 0 {
        return Err(Skip::Control);
    }
    if flags & IS_FRAGMENT != 0 {
        *fragment = Some(Fragment {
            id: packet.short(4)?.into(),
            // No IP fragment carries this protocol, so the two kinds of identification cannot meet.
            protocol: protocol::FRAGMENT,
            offset: 8 * usize::from(packet.short(6)? >> 3),
            is_last: flags & IS_LAST_FRAGMENT != 0,
        });
    }
    let header_bytes = 4 * usize::from(packet.byte(1)? >> 3);
    let native = Kind::Wifi(Radio { may_be_swapped: true, ..Radio::default() });
    Ok(packet.after(header_bytes).holding(if flags & IS_NATIVE == 0 { Kind::Ethernet } else { native }))
}

/// The TaZmen Sniffer Protocol, which MikroTik's routers send: a version, a type, the frame's kind, and then tags.
fn tzsp(packet: Slice) -> Peeled {
    const PADDING_TAG: u8 = 0;
    const END_TAG: u8 = 1;

    let carries_a_frame = packet.byte(1)? <= 1;
    if !carries_a_frame {
        return Err(Skip::Control);
    }
    let kind = match packet.short(2)? {
        1 => Kind::Ethernet,
        18 => Kind::Link(link_type::IEEE802_11),
        119 => Kind::Link(link_type::PRISM),
        126 => Kind::Link(link_type::RADIOTAP),
        127 => Kind::Link(link_type::AVS),
        _ => return Err(Skip::Contents("TZSP")),
    };
    let mut at = 4;
    loop {
        at += match packet.byte(at)? {
            END_TAG => return Ok(packet.after(at + 1).holding(kind)),
            PADDING_TAG => 1,
            _ => 2 + usize::from(packet.byte(at + 1)?),
        };
    }
}
