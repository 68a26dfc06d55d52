//! One loop that peels a frame's layers down to the innermost TCP or UDP, and counts the frames that have neither.

use std::collections::BTreeMap;

use super::fragments::Fragments;
use super::frame::Frame;
use super::layer::{Datagram, Fragment, Kind, Layer, Network, Peeled, Radio, Slice};
use super::numbers::{ether_type, protocol};
use super::skip::Skip;
use super::wifi::DataFrame;
use super::{ip, links, tunnels};
use crate::support::account::Records;

/// More layers than this are a loop, or an attack on the reader.
const MOST_LAYERS: usize = 32;
/// Frames of noise have any EtherType and protocol, so only so many reasons are told apart.
const MOST_REASONS: usize = 12;

/// Takes what a frame turns out to hold.
pub(super) trait Sink: FnMut(&Datagram) -> Result<(), Skip> {}
impl<T: FnMut(&Datagram) -> Result<(), Skip>> Sink for T {}

/// What the layers that have been peeled say of those inside.
#[derive(Clone, Copy, Default)]
struct Outside {
    network: Network,
    is_retry: bool,
    depth: usize,
}

#[derive(Default)]
pub(super) struct Decoder {
    fragments: Fragments,
    /// The frame that is being decoded.
    frame: Records,
    skipped: BTreeMap<Skip, Records>,
}

impl Decoder {
    /// Gives the `sink` the datagrams in a frame, or counts the frame under the reason why it has none.
    #[inline(always)]
    pub fn decode(&mut self, frame: &Frame, record: Records, mut sink: impl Sink) {
        let slice = Slice { bytes: frame.bytes, length: record.bytes as usize };
        self.frame = record;
        let outcome = match links::link(frame.link_type, slice) {
            _ if frame.is_damaged => Err(Skip::BadChecksum),
            Ok(layer) => self.peel(layer, Outside::default(), &mut sink),
            Err(skip) => Err(skip),
        };
        if let Err(skip) = outcome {
            self.count(skip, self.frame);
        }
    }

    #[inline(never)]
    pub fn count(&mut self, mut skip: Skip, frames: Records) {
        let is_numbered = matches!(skip, Skip::EtherType(_) | Skip::IpProtocol(_) | Skip::LinkType(_));
        if is_numbered && self.skipped.len() >= MOST_REASONS && !self.skipped.contains_key(&skip) {
            skip = Skip::OtherKinds;
        }
        if frames.count > 0 {
            self.skipped.entry(skip).or_default().add(frames);
        }
    }

    /// The frames that were left out, by reason.
    pub fn finish(mut self) -> BTreeMap<Skip, Records> {
        let incomplete = std::mem::take(&mut self.fragments).incomplete();
        self.count(Skip::Fragment, incomplete);
        self.skipped
    }

    #[inline(always)]
    fn peel(&mut self, mut layer: Layer, mut outside: Outside, sink: &mut impl Sink) -> Result<(), Skip> {
        while outside.depth < MOST_LAYERS {
            outside.depth += 1;
            let Layer { kind, slice } = layer;
            let Outside { network, is_retry, .. } = outside;
            let mut fragment = None;
            layer = match kind {
                Kind::Ip => ip::header(slice, &mut outside.network, &mut fragment)?,
                Kind::Protocol(protocol::TCP) => {
                    return sink(&Datagram { network, is_tcp: true, body: slice, is_retry });
                }
                Kind::Protocol(protocol::UDP) => match tunnels::inside_udp(slice, &mut fragment)? {
                    Some(inner) => inner,
                    None => return sink(&Datagram { network, is_tcp: false, body: slice, is_retry }),
                },
                Kind::Protocol(number) => inside_protocol(number, slice, &mut outside.network, &mut fragment)?,
                Kind::EtherType(number) => inside_ether_type(number, slice)?,
                Kind::Ethernet => links::ethernet(slice)?,
                Kind::Link(number) => links::link(number, slice)?,
                Kind::Llc => links::llc(slice)?,
                Kind::Ppp => links::ppp(slice)?,
                Kind::Wifi(radio) => return self.peel_wifi(slice, radio, outside, sink),
            };
            if let Some(fragment) = fragment {
                return self.peel_fragment(layer, fragment, outside, sink);
            }
        }
        Err(Skip::Malformed)
    }

    /// One copy of the loop for the rare callers, so that the usual one can keep its own in registers.
    #[inline(never)]
    fn peel_apart(&mut self, layer: Layer, outside: Outside, sink: &mut impl Sink) -> Result<(), Skip> {
        self.peel(layer, outside, sink)
    }

    #[inline(never)]
    fn peel_wifi(&mut self, frame: Slice, radio: Radio, outside: Outside, sink: &mut impl Sink) -> Result<(), Skip> {
        let frame = DataFrame::of(frame, radio)?;
        let outside = Outside { is_retry: frame.is_retry, ..outside };
        frame.for_each_packet(|packet| self.peel_apart(packet, outside, sink))
    }

    /// Keeps a fragment, and goes on with its datagram once that is whole.
    #[inline(never)]
    fn peel_fragment(
        &mut self,
        part: Layer,
        fragment: Fragment,
        outside: Outside,
        sink: &mut impl Sink,
    ) -> Result<(), Skip> {
        let Some(whole) = self.fragments.add(outside.network, fragment, part.slice, self.frame) else { return Ok(()) };
        let datagram = Slice { bytes: &whole.start, length: whole.length };
        let outcome = self.peel_apart(datagram.holding(part.kind), outside, sink);
        if let Err(skip) = outcome {
            self.count(skip, whole.earlier_frames);
        }
        outcome
    }
}

#[inline(always)]
fn inside_ether_type(number: u16, slice: Slice) -> Peeled {
    use ether_type::*;
    Ok(match number {
        IPV4 | IPV6 => slice.holding(Kind::Ip),
        VLAN | SERVICE_VLAN | OLD_SERVICE_VLAN => slice.after(4).holding(Kind::EtherType(slice.short(2)?)),
        MPLS | MPLS_MULTICAST => tunnels::mpls(slice)?,
        PPPOE_SESSION => slice.after(6).holding(Kind::Ppp),
        PPP => slice.holding(Kind::Ppp),
        BRIDGED_ETHERNET => slice.holding(Kind::Ethernet),
        // Type II. GRE tells it from type I.
        ERSPAN => slice.after(8).holding(Kind::Ethernet),
        ERSPAN_III => tunnels::erspan_iii(slice)?,
        ..=LONGEST_LENGTH => slice.holding(Kind::Llc),
        MACSEC => return Err(Skip::EncryptedTunnel("MACsec")),
        _ if CONTROL.contains(&number) => return Err(Skip::Control),
        _ => return Err(Skip::EtherType(number)),
    })
}

#[inline(always)]
fn inside_protocol<'a>(
    number: u8,
    slice: Slice<'a>,
    network: &mut Network,
    fragment: &mut Option<Fragment>,
) -> Peeled<'a> {
    use protocol::*;
    match number {
        IPV4 | IPV6 => Ok(slice.holding(Kind::Ip)),
        ETHERNET => Ok(slice.holding(Kind::Ethernet)),
        MPLS => tunnels::mpls(slice),
        GRE => tunnels::gre(slice),
        HOP_BY_HOP | ROUTING | FRAGMENT | AUTHENTICATION | DESTINATION_OPTIONS => {
            ip::extension(number, slice, network, fragment)
        }
        ESP => Err(Skip::EncryptedTunnel("IPsec's ESP")),
        _ if CONTROL.contains(&number) => Err(Skip::Control),
        _ => Err(Skip::IpProtocol(number)),
    }
}
