//! One loop that peels a frame's layers, down to the innermost TCP or UDP.

use std::fmt::{self, Display};

use etherparse::{Ethernet2HeaderSlice, Ipv4HeaderSlice, Ipv6HeaderSlice, UdpHeaderSlice};

use super::fragments::{Fragment, Fragments};
use super::wifi;

/// More layers than this are a loop, or an attack on the reader.
const MOST_LAYERS: usize = 32;

/// Why a frame was left out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Skip {
    LinkType(u32),
    Encrypted,
    BadChecksum,
    Short,
    Malformed,
}

impl Skip {
    pub fn hides_traffic(self) -> bool {
        matches!(self, Self::LinkType(_) | Self::Encrypted | Self::Short)
    }
}

impl Display for Skip {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::LinkType(number) => {
                let name = pcap_file::DataLink::from(number);
                write!(
                    formatter,
                    "link type {number} ({name:?}) is not one that lasthop reads; capture on an interface that carries IP"
                )
            }
            Self::Encrypted => formatter
                .write_str("they are encrypted Wi-Fi; decrypt them first (airdecap-ng), or capture on the host"),
            Self::BadChecksum => formatter.write_str("their frame check sequence is bad"),
            Self::Short => {
                formatter.write_str("they end within their headers; capture at least 128 bytes of each (-s 128)")
            }
            Self::Malformed => formatter.write_str("their headers are malformed"),
        }
    }
}

/// What was captured of a layer, and how long it was on the wire.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Slice<'a> {
    pub bytes: &'a [u8],
    pub length: usize,
}

impl<'a> Slice<'a> {
    #[inline(always)]
    pub(super) fn array<const N: usize>(&self, at: usize) -> Result<[u8; N], Skip> {
        self.bytes.get(at..).and_then(<[u8]>::first_chunk).copied().ok_or_else(|| {
            std::hint::cold_path();
            if at + N > self.length { Skip::Malformed } else { Skip::Short }
        })
    }

    pub(super) fn byte(&self, at: usize) -> Result<u8, Skip> {
        self.array(at).map(u8::from_be_bytes)
    }

    pub(super) fn short(&self, at: usize) -> Result<u16, Skip> {
        self.array(at).map(u16::from_be_bytes)
    }

    pub(super) fn word(&self, at: usize) -> Result<u32, Skip> {
        self.array(at).map(u32::from_be_bytes)
    }

    pub(super) fn after(self, header: usize) -> Self {
        Self { bytes: self.bytes.get(header..).unwrap_or_default(), length: self.length.saturating_sub(header) }
    }

    /// Takes a header's word for the length, and drops any padding.
    pub(super) fn sized(self, length: usize) -> Self {
        Self { bytes: &self.bytes[..length.min(self.bytes.len())], length }
    }

    /// Why a header of at least `least` bytes could not be read.
    pub(super) fn fault(&self, least: usize) -> Skip {
        if self.bytes.len() < least.min(self.length) { Skip::Short } else { Skip::Malformed }
    }
}

/// The innermost IP header. IPv4 addresses are mapped into IPv6.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct Network {
    pub source: u128,
    pub destination: u128,
    /// IPv4's identification; 0 for IPv6.
    pub id: u16,
    pub header_bytes: u16,
}

pub(crate) struct Datagram<'a> {
    pub network: Network,
    pub is_tcp: bool,
    /// From the transport header on.
    pub body: Slice<'a>,
    /// 802.11 says that it has sent this frame before.
    pub is_retry: bool,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Layer {
    Ethernet,
    EtherType(u16),
    /// IPv4 or IPv6, as its first byte says.
    Ip,
    Protocol(u8),
    Ppp,
    /// Nothing that we follow.
    Other,
}

#[derive(Default)]
pub(crate) struct Decoder {
    fragments: Fragments,
}

/// Takes what a frame turns out to hold.
pub(crate) trait Sink: FnMut(&Datagram) -> Result<(), Skip> {}
impl<T: FnMut(&Datagram) -> Result<(), Skip>> Sink for T {}

impl Decoder {
    /// Link types are numbered as in tcpdump.org's list.
    #[inline(always)]
    pub fn decode(&mut self, link_type: u32, bytes: &[u8], length: usize, mut sink: impl Sink) -> Result<(), Skip> {
        let frame = Slice { bytes, length: length.max(bytes.len()) };
        let (layer, rest) = match link_type {
            1 => (Layer::Ethernet, frame),
            12 | 14 | 101 | 228 | 229 => (Layer::Ip, frame),
            // BSD loopback: the address family differs by system and byte order, and the IP version says the same.
            0 | 108 => (Layer::Ip, frame.after(4)),
            9 | 50 => (Layer::Ppp, frame),
            51 => (Layer::EtherType(0x8864), frame),
            113 => (Layer::EtherType(frame.short(14)?), frame.after(16)),
            276 => (Layer::EtherType(frame.short(0)?), frame.after(20)),
            105 | 127 | 192 => {
                return wifi::unwrap(link_type, frame, &mut |layer, rest, is_retry| {
                    self.peel_apart(layer, rest, Network::default(), is_retry, 0, &mut sink)
                });
            }
            other => return Err(Skip::LinkType(other)),
        };
        self.peel(layer, rest, Network::default(), false, 0, &mut sink)
    }

    /// One copy of the loop for the rare callers, so that the usual one can keep its own in registers.
    #[inline(never)]
    fn peel_apart(
        &mut self,
        layer: Layer,
        rest: Slice,
        network: Network,
        is_retry: bool,
        depth: usize,
        sink: &mut impl Sink,
    ) -> Result<(), Skip> {
        self.peel(layer, rest, network, is_retry, depth, sink)
    }

    #[inline(always)]
    fn peel(
        &mut self,
        mut layer: Layer,
        mut rest: Slice,
        mut network: Network,
        is_retry: bool,
        depth: usize,
        sink: &mut impl Sink,
    ) -> Result<(), Skip> {
        for depth in depth..MOST_LAYERS {
            let mut fragment = None;
            (layer, rest) = match layer {
                Layer::Other => return Ok(()),
                Layer::Ethernet => {
                    let header = Ethernet2HeaderSlice::from_slice(rest.bytes).map_err(|_| rest.fault(14))?;
                    (Layer::EtherType(header.ether_type().0), rest.after(14))
                }
                Layer::EtherType(0x0800 | 0x86DD) | Layer::Ip | Layer::Protocol(4 | 41) => {
                    ip(rest, &mut network, &mut fragment)?
                }
                Layer::EtherType(0x8100 | 0x88A8 | 0x9100) => (Layer::EtherType(rest.short(2)?), rest.after(4)),
                Layer::EtherType(0x8847 | 0x8848) | Layer::Protocol(137) => mpls(rest)?,
                Layer::EtherType(0x8864) => (Layer::Ppp, rest.after(6)),
                Layer::EtherType(0x880B) => (Layer::Ppp, rest),
                Layer::EtherType(0x6558) => (Layer::Ethernet, rest),
                // A mirror port's ERSPAN, type II.
                Layer::EtherType(0x88BE) => (Layer::Ethernet, rest.after(8)),
                Layer::EtherType(_) => return Ok(()),
                Layer::Ppp => ppp(rest)?,
                Layer::Protocol(6) => return sink(&Datagram { network, is_tcp: true, body: rest, is_retry }),
                Layer::Protocol(17) => match udp_tunnel(rest)? {
                    Some(inner) => inner,
                    None => return sink(&Datagram { network, is_tcp: false, body: rest, is_retry }),
                },
                Layer::Protocol(47) => gre(rest)?,
                Layer::Protocol(number @ (0 | 43 | 44 | 51 | 60)) => {
                    extension(number, rest, &mut network, &mut fragment)?
                }
                Layer::Protocol(_) => return Ok(()),
            };
            if let Some(fragment) = fragment {
                let Some((start, length)) = self.fragments.add(network, fragment, rest) else { return Ok(()) };
                return self.peel_apart(layer, Slice { bytes: &start, length }, network, is_retry, depth + 1, sink);
            }
        }
        Err(Skip::Malformed)
    }
}

type Peeled<'a> = Result<(Layer, Slice<'a>), Skip>;

/// Lengths come from the IP header. Offload leaves 0 there, and then the frame's is right.
#[inline(always)]
fn ip<'a>(packet: Slice<'a>, network: &mut Network, fragment: &mut Option<Fragment>) -> Peeled<'a> {
    let (protocol, header_bytes, length) = match packet.byte(0)? >> 4 {
        4 => {
            let header = Ipv4HeaderSlice::from_slice(packet.bytes).map_err(|_| packet.fault(20))?;
            let mapped = |address: std::net::Ipv4Addr| address.to_ipv6_mapped().to_bits();
            (network.source, network.destination, network.id) =
                (mapped(header.source_addr()), mapped(header.destination_addr()), header.identification());
            if header.is_fragmenting_payload() {
                let offset = 8 * usize::from(header.fragments_offset().value());
                *fragment = Some(Fragment {
                    id: network.id.into(),
                    protocol: header.protocol().0,
                    offset,
                    is_last: !header.more_fragments(),
                });
            }
            (
                header.protocol().0,
                header.slice().len(),
                Some(usize::from(header.total_len())).filter(|length| *length > 0),
            )
        }
        6 => {
            let header = Ipv6HeaderSlice::from_slice(packet.bytes).map_err(|_| packet.fault(40))?;
            (network.source, network.destination, network.id) =
                (header.source_addr().to_bits(), header.destination_addr().to_bits(), 0);
            (header.next_header().0, 40, Some(40 + usize::from(header.payload_length())).filter(|length| *length > 40))
        }
        _ => return Ok((Layer::Other, packet)),
    };
    network.header_bytes = header_bytes as u16;
    Ok((Layer::Protocol(protocol), packet.sized(length.unwrap_or(packet.length)).after(header_bytes)))
}

/// IPv6's extension headers (RFC 8200), and the authentication header (RFC 4302).
fn extension<'a>(number: u8, header: Slice<'a>, network: &mut Network, fragment: &mut Option<Fragment>) -> Peeled<'a> {
    let (next, units) = (header.byte(0)?, usize::from(header.byte(1)?));
    let length = match number {
        44 => {
            let (field, id) = (header.short(2)?, header.word(4)?);
            *fragment = (field & !6 != 0).then_some(Fragment {
                id,
                protocol: next,
                offset: usize::from(field & !7),
                is_last: field & 1 == 0,
            });
            8
        }
        51 => 4 * (units + 2),
        _ => 8 * (units + 1),
    };
    // BIG TCP's jumbo option never reaches the wire.
    network.header_bytes = network.header_bytes.saturating_add(if header.length > 0xFFFF { 0 } else { length as u16 });
    Ok((Layer::Protocol(next), header.after(length)))
}

fn mpls(label: Slice) -> Peeled {
    let rest = label.after(4);
    Ok(match label.byte(2)? & 1 {
        0 => (Layer::EtherType(0x8847), rest),
        // A pseudowire's control word (RFC 4385).
        _ if rest.byte(0)? >> 4 == 0 => (Layer::Ethernet, rest.after(4)),
        _ => (Layer::Ip, rest),
    })
}

/// The address and control bytes may be missing, and the protocol may be compressed to one byte (RFC 1661).
fn ppp(frame: Slice) -> Peeled {
    let frame = if frame.short(0)? == 0xFF03 { frame.after(2) } else { frame };
    let (protocol, length) = if frame.byte(0)? & 1 == 1 { (frame.byte(0)?.into(), 1) } else { (frame.short(0)?, 2) };
    let layer = match protocol {
        0x21 | 0x57 => Layer::Ip,
        0x281 => Layer::EtherType(0x8847),
        _ => Layer::Other,
    };
    Ok((layer, frame.after(length)))
}

/// RFC 2784, 2890 and 2637: the checksum, key, sequence and acknowledgement fields are optional.
fn gre(packet: Slice) -> Peeled {
    let optional = (packet.short(0)? & 0xB080).count_ones() as usize;
    let rest = packet.after(4 + 4 * optional);
    Ok((if rest.length == 0 { Layer::Other } else { Layer::EtherType(packet.short(2)?) }, rest))
}

fn udp_tunnel(datagram: Slice<'_>) -> Result<Option<(Layer, Slice<'_>)>, Skip> {
    let header = UdpHeaderSlice::from_slice(datagram.bytes).map_err(|_| datagram.fault(8))?;
    let body = datagram.after(8);
    let Ok([flags, kind]) = body.array(0) else { return Ok(None) };
    Ok(match (header.source_port(), header.destination_port()) {
        // GTP-U (3GPP TS 29.281): version 1, carrying a user's packet.
        (2152, _) | (_, 2152) if flags >> 4 == 3 && kind == 255 => {
            let mut length = if flags & 7 == 0 { 8 } else { 12 };
            while flags & 4 != 0 && body.byte(length - 1)? != 0 {
                length += 4 * usize::from(body.byte(length)?.max(1));
            }
            Some((Layer::Ip, body.after(length)))
        }
        // VXLAN (RFC 7348), also on Linux's older port.
        (_, 4789 | 8472) if flags & 0x48 == 8 => Some((Layer::Ethernet, body.after(8))),
        // Geneve (RFC 8926).
        (_, 6081) if flags >> 6 == 0 => {
            Some((Layer::EtherType(body.short(2)?), body.after(8 + 4 * usize::from(flags))))
        }
        _ => None,
    })
}
