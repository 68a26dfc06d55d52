//! Writes replayed TCP as a pcap that Wireshark opens: raw IPv4, headers only, seen at the nearest sender.

use std::io::Write;
use std::time::Duration;

use etherparse::{IpNumber, Ipv4Header, TcpHeader, TcpOptionElement};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriter};

use crate::network::packet::{Ack, Data, Kind};
use crate::support::error::{Error, Result};
use crate::units::{Seq, Time};

const FIRST_SENDER_PORT: u32 = 40_000;
const FIRST_RECEIVER_PORT: u32 = 5001;
const PORTS: u32 = 20_000;
/// When the receivers' ports are used up, the senders' start this much further on.
const LAP: u32 = 4000;

/// One connection's fixed facts.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Endpoints {
    /// Connections with the same number run between the same two hosts.
    pub hosts: u32,
    pub payload: u32,
    pub header: u32,
    pub uses_sack: bool,
    /// The most segments that its receiver ever advertises.
    pub widest_window: u32,
}

impl Endpoints {
    /// The least that fits (RFC 7323), so that a small window keeps its digits.
    fn window_scale(&self) -> u8 {
        let bytes = u64::from(self.widest_window) * u64::from(self.payload);
        (0..14).find(|shift| bytes.div_ceil(1 << shift) <= u16::MAX.into()).unwrap_or(14)
    }
}

#[derive(Debug, Clone, Copy, Default)]
struct Progress {
    /// The segment that the present connection began with, and how many connections came before it.
    first: Seq,
    transfers: u16,
    ids: [u16; 2],
    /// One past the highest byte sent.
    highest: u64,
    /// The last retransmission, which a duplicate report is taken to mean.
    resent: Option<Seq>,
}

pub(crate) struct Exporter<W: Write> {
    writer: PcapWriter<W>,
    connections: Vec<(Endpoints, Progress)>,
}

fn millis(time: Time) -> u32 {
    (time.nanos() / 1_000_000 + 1) as u32
}

impl<W: Write> Exporter<W> {
    pub fn new(output: W, connections: impl Iterator<Item = Endpoints>) -> Result<Self> {
        let header = PcapHeader {
            datalink: DataLink::RAW,
            snaplen: 128,
            ts_resolution: PcapTsResolution::NanoSecond,
            ..PcapHeader::default()
        };
        let writer = PcapWriter::with_header(output, header).map_err(Error::new)?;
        Ok(Self { writer, connections: connections.map(|endpoints| (endpoints, Progress::default())).collect() })
    }

    /// `echoed` is when the last ACK that its sender had received was captured.
    pub fn data(&mut self, now: Time, packet: &Data, echoed: Option<Time>) -> Result<()> {
        let (endpoints, progress) = &mut self.connections[packet.connection as usize];
        if packet.kind == Kind::Syn && packet.seq != progress.first {
            *progress =
                Progress { first: packet.seq, transfers: progress.transfers.wrapping_add(1), ..Progress::default() };
        }
        let offset = packet.seq.0.saturating_sub(progress.first.0) * u64::from(endpoints.payload);
        let payload = u32::from(packet.bytes).saturating_sub(endpoints.header);
        progress.resent = Some(packet.seq).filter(|_| offset < progress.highest).or(progress.resent);
        progress.highest = progress.highest.max(offset + u64::from(payload));
        let mut tcp = TcpHeader::new(0, 0, (offset + u64::from(packet.kind == Kind::Payload)) as u32, u16::MAX);
        (tcp.syn, tcp.ack, tcp.acknowledgment_number) =
            (packet.kind == Kind::Syn, packet.kind != Kind::Syn, u32::from(packet.kind != Kind::Syn));
        let echo = echoed.filter(|_| packet.kind != Kind::Syn).map_or(0, millis);
        let options = vec![TcpOptionElement::Timestamp(millis(packet.sent), echo)];
        self.write(now, packet.connection, false, tcp, options, payload)
    }

    pub fn ack(&mut self, now: Time, connection: u32, ack: &Ack) -> Result<()> {
        let (endpoints, progress) = &mut self.connections[connection as usize];
        if ack.next < progress.first {
            return Ok(());
        }
        let number =
            |seq: Seq| (((seq - progress.first) * u64::from(endpoints.payload)).min(progress.highest) + 1) as u32;
        let window_bytes = u64::from(ack.window) * u64::from(endpoints.payload);
        let shift = if ack.is_syn { 0 } else { endpoints.window_scale() };
        let window = window_bytes.div_ceil(1 << shift).min(u16::MAX.into()) as u16;
        let mut tcp = TcpHeader::new(0, 0, u32::from(!ack.is_syn), window);
        (tcp.syn, tcp.ack, tcp.acknowledgment_number) = (ack.is_syn, true, number(ack.next));
        let duplicate = progress.resent.filter(|seq| ack.reports_duplicate && *seq < ack.next).map(|seq| seq..seq + 1);
        let mut blocks =
            duplicate.into_iter().chain(ack.sacked()).map(|block| (number(block.start), number(block.end)));
        let mut options = vec![TcpOptionElement::Timestamp(millis(now), millis(ack.echo))];
        options.extend(
            blocks
                .next()
                .map(|first| TcpOptionElement::SelectiveAcknowledgement(first, [blocks.next(), blocks.next(), None])),
        );
        self.write(now, connection, true, tcp, options, 0)
    }

    fn write(
        &mut self,
        now: Time,
        connection: u32,
        is_reply: bool,
        mut tcp: TcpHeader,
        mut options: Vec<TcpOptionElement>,
        payload: u32,
    ) -> Result<()> {
        let (endpoints, progress) = &mut self.connections[connection as usize];
        if tcp.syn {
            let mss = (endpoints.payload + 12).min(u16::MAX.into()) as u16;
            options.extend([
                TcpOptionElement::MaximumSegmentSize(mss),
                TcpOptionElement::WindowScale(endpoints.window_scale()),
            ]);
            options.extend(endpoints.uses_sack.then_some(TcpOptionElement::SelectiveAcknowledgementPermitted));
        }
        tcp.set_options(&options).map_err(Error::new)?;
        let [_, high, middle, low] = (endpoints.hosts + 1).to_be_bytes();
        // Each connection has ports of its own: the receiver's counts it, and the sender's its transfers.
        let receiver_port = (FIRST_RECEIVER_PORT + connection % PORTS) as u16;
        let sender_port =
            (FIRST_SENDER_PORT + (u32::from(progress.transfers) + connection / PORTS * LAP) % PORTS) as u16;
        let mut ends = [([10, high, middle, low], sender_port), ([10, 128 + high, middle, low], receiver_port)];
        ends.rotate_left(usize::from(is_reply));
        (tcp.source_port, tcp.destination_port) = (ends[0].1, ends[1].1);
        let length = (tcp.header_len() as u32 + payload).min(65_515) as u16;
        let mut ip = Ipv4Header::new(length, 64, IpNumber::TCP, ends[0].0, ends[1].0).map_err(Error::new)?;
        let id = &mut progress.ids[usize::from(is_reply)];
        (*id, ip.identification) = (id.wrapping_add(1), id.wrapping_add(1));
        ip.header_checksum = ip.calc_header_checksum();
        let bytes = [&ip.to_bytes()[..], &tcp.to_bytes()[..]].concat();
        let packet = PcapPacket::new(Duration::from_nanos(now.nanos() as u64), ip.total_len.into(), bytes)
            .map_err(Error::new)?;
        self.writer.write_packet(&packet).map(drop).map_err(Error::new)
    }
}
