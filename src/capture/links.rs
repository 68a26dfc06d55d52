//! The headers of link layers, and those that capturing systems put in their place.

use etherparse::Ipv4HeaderSlice;

use super::layer::{Kind, Layer, Peeled, Radio, Slice};
use super::numbers::{IPV6_HEADER_BYTES, ether_type, link_type};
use super::skip::Skip;
use super::wifi;

const ETHERNET_HEADER_BYTES: usize = 14;
/// IPv4 without options. As the first byte of an Ethernet frame it would be a multicast address that nobody uses.
const USUAL_IPV4_START: u8 = 0x45;

/// The layer inside the header of a link type.
#[inline(always)]
pub(super) fn link(number: u32, frame: Slice) -> Peeled {
    match number {
        link_type::ETHERNET if is_ethernet_with_ip(frame) => Ok(frame.after(ETHERNET_HEADER_BYTES).holding(Kind::Ip)),
        link_type::RAW => Ok(frame.holding(Kind::Ip)),
        _ => rarer_link(number, frame),
    }
}

#[inline(never)]
fn rarer_link(number: u32, frame: Slice) -> Peeled {
    use link_type::*;
    Ok(match number {
        ETHERNET => frame.holding(labelled_as_ethernet(frame)),
        RAW | RAW_ON_MOST_SYSTEMS | RAW_ON_OPENBSD | IPV4 | IPV6 => frame.holding(Kind::Ip),
        // The address family differs by system and byte order, and the IP version says the same.
        NULL | LOOP => frame.after(4).holding(Kind::Ip),
        PPP | PPP_HDLC => frame.holding(Kind::Ppp),
        PPP_ETHER => frame.holding(Kind::EtherType(ether_type::PPPOE_SESSION)),
        CISCO_HDLC => frame.after(4).holding(Kind::EtherType(frame.short(2)?)),
        LINUX_SLL => frame.after(16).holding(cooked(frame.short(2)?, frame.short(14)?)),
        LINUX_SLL2 => frame.after(20).holding(cooked(frame.short(8)?, frame.short(0)?)),
        IEEE802_11 => frame.holding(Kind::Wifi(Radio::default())),
        RADIOTAP => wifi::radiotap(frame)?,
        PPI => wifi::ppi(frame)?,
        PRISM | AVS => wifi::prism_or_avs(frame)?,
        NFLOG => nflog(frame)?,
        PKTAP | USER2 => pktap(frame).ok_or(Skip::LinkType(number))?,
        _ => return Err(Skip::LinkType(number)),
    })
}

/// Whether the EtherType and the IP version after it agree, as in nearly every frame.
#[inline(always)]
fn is_ethernet_with_ip(frame: Slice) -> bool {
    let Some(&[first, .., high, low, version]) = frame.bytes.first_chunk::<15>() else { return false };
    let agrees =
        matches!((u16::from_be_bytes([high, low]), version >> 4), (ether_type::IPV4, 4) | (ether_type::IPV6, 6));
    agrees && first != USUAL_IPV4_START
}

/// Mobile modems label raw IP as Ethernet, and Windows' pktmon labels 802.11 so.
fn labelled_as_ethernet(frame: Slice) -> Kind {
    if is_ip(frame) {
        Kind::Ip
    } else if wifi::is_data_frame(frame) {
        Kind::Wifi(Radio::default())
    } else {
        Kind::Ethernet
    }
}

/// Whether a frame begins with an IP header whose length or checksum is right.
fn is_ip(frame: Slice) -> bool {
    if let Ok(header) = Ipv4HeaderSlice::from_slice(frame.bytes) {
        return usize::from(header.total_len()) == frame.length
            || header.to_header().calc_header_checksum() == header.header_checksum();
    }
    let fills_the_frame = |payload: u16| IPV6_HEADER_BYTES + usize::from(payload) == frame.length;
    frame.byte(0).is_ok_and(|first| first >> 4 == 6) && frame.short(4).is_ok_and(fills_the_frame)
}

#[inline(always)]
pub(super) fn ethernet(frame: Slice) -> Peeled {
    Ok(frame.after(ETHERNET_HEADER_BYTES).holding(Kind::EtherType(frame.short(12)?)))
}

/// What follows Linux's cooked header, by its `ARPHRD_` type of device and its protocol.
fn cooked(device: u16, protocol: u16) -> Kind {
    const ARPHRD_RAWIP: u16 = 519;
    const ARPHRD_IEEE80211: u16 = 801;
    const ARPHRD_IEEE80211_PRISM: u16 = 802;
    const ARPHRD_IEEE80211_RADIOTAP: u16 = 803;
    const ARPHRD_NONE: u16 = 0xFFFE;

    match device {
        ARPHRD_IEEE80211 => Kind::Link(link_type::IEEE802_11),
        ARPHRD_IEEE80211_PRISM => Kind::Link(link_type::PRISM),
        ARPHRD_IEEE80211_RADIOTAP => Kind::Link(link_type::RADIOTAP),
        ARPHRD_RAWIP | ARPHRD_NONE if protocol <= ether_type::LONGEST_LENGTH => Kind::Ip,
        _ => Kind::EtherType(protocol),
    }
}

/// IEEE 802.2. An EtherType follows under SNAP with the organisation 0, or 0xF8 for a bridge tunnel.
pub(super) fn llc(frame: Slice) -> Peeled {
    const SNAP: u8 = 0xAA;
    const SPANNING_TREE: u8 = 0x42;
    const IS_IS: u8 = 0xFE;

    match frame.byte(0)? {
        SNAP if matches!(frame.array(3)?, [0, 0, 0 | 0xF8]) => {
            Ok(frame.after(8).holding(Kind::EtherType(frame.short(6)?)))
        }
        // Vendors use SNAP for their own discovery, and Wi-Fi stations announce themselves at address 0.
        SNAP | SPANNING_TREE | IS_IS | 0 => Err(Skip::Control),
        _ => Err(Skip::Contents("802.2 LLC")),
    }
}

/// RFC 1661. The address and control bytes may be missing, and the protocol may be compressed to one byte.
pub(super) fn ppp(frame: Slice) -> Peeled {
    const ADDRESS_AND_CONTROL: u16 = 0xFF03;
    const IPV4: u16 = 0x21;
    const IPV6: u16 = 0x57;
    const MPLS: u16 = 0x281;
    const FIRST_CONTROL_PROTOCOL: u16 = 0x8000;

    let frame = if frame.short(0)? == ADDRESS_AND_CONTROL { frame.after(2) } else { frame };
    // A protocol's last byte is odd, and its first is even.
    let is_compressed = frame.byte(0)? & 1 == 1;
    let protocol = if is_compressed { frame.byte(0)?.into() } else { frame.short(0)? };
    let rest = frame.after(if is_compressed { 1 } else { 2 });
    match protocol {
        IPV4 | IPV6 => Ok(rest.holding(Kind::Ip)),
        MPLS => Ok(rest.holding(Kind::EtherType(ether_type::MPLS))),
        FIRST_CONTROL_PROTOCOL.. => Err(Skip::Control),
        _ => Err(Skip::Contents("PPP")),
    }
}

/// Linux's netfilter log: four bytes, then attributes with a length and a type in the capturing host's byte order.
fn nflog(frame: Slice) -> Peeled {
    const NFULA_PAYLOAD: u16 = 9;
    const ATTRIBUTE_HEADER_BYTES: usize = 4;
    /// Netlink's flags for nested attributes and for network byte order.
    const TYPE_FLAGS: u16 = 0xC000;

    let mut attributes = frame.after(4);
    // The first type is below 256, so its zero byte shows the order.
    let is_little_endian = attributes.byte(3)? == 0;
    while attributes.length > 0 {
        let field = |at: usize| if is_little_endian { attributes.little_short(at) } else { attributes.short(at) };
        let length = usize::from(field(0)?);
        if length < ATTRIBUTE_HEADER_BYTES {
            return Err(Skip::Malformed);
        }
        if field(2)? & !TYPE_FLAGS == NFULA_PAYLOAD {
            return Ok(attributes.sized(length).after(ATTRIBUTE_HEADER_BYTES).holding(Kind::Ip));
        }
        attributes = attributes.after(length.next_multiple_of(4));
    }
    Err(Skip::Contents("NFLOG"))
}

/// Apple's header begins with its own length, the type of what follows, and that packet's link type.
fn pktap(frame: Slice) -> Option<Layer> {
    const PTH_TYPE_PACKET: u32 = 1;

    let header_bytes = frame.little_word(0).ok()? as usize;
    let inner_link_type = frame.little_word(8).ok()?;
    (frame.little_word(4) == Ok(PTH_TYPE_PACKET))
        .then(|| frame.after(header_bytes).holding(Kind::Link(inner_link_type)))
}
