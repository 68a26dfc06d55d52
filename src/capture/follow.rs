//! Sorts packets into TCP connections and RTP streams, and counts as it goes.

use std::hash::{BuildHasher, Hash, Hasher};
use std::net::{Ipv6Addr, SocketAddr};

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::layers::{Datagram, Skip};
use super::log::Log;
use super::record::{ACK, DUPLICATE, FROM_SECOND, HAS_STAMPS, OVERTAKEN, RST, Record, SYN, ahead};
use crate::support::error::{Result, fail};
use crate::units::Time;

const UDP_HEADER_BYTES: usize = 8;
const MOST_CONNECTIONS: usize = 20_000_000;
/// Without an IP identification to go by, a copy has to follow its frame this closely.
const COPY_WINDOW: Time = Time::from_millis(2);
const REMEMBERED_FRAMES: usize = 1 << 13;
/// UDP flows that have yet to prove to be RTP. Encrypted traffic makes one of every fourth packet.
const MOST_CANDIDATES: usize = 20_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Protocol {
    Tcp,
    Rtp { ssrc: u32 },
}

impl Protocol {
    pub fn name(self) -> &'static str {
        if self == Self::Tcp { "tcp" } else { "rtp" }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct End {
    port: u16,
    address: [u64; 2],
}

impl End {
    #[inline(always)]
    fn new(address: u128, port: [u8; 2]) -> Self {
        Self { port: u16::from_be_bytes(port), address: [(address >> 64) as u64, address as u64] }
    }
}

impl Hash for End {
    #[inline(always)]
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(self.address[0].rotate_left(29) ^ self.address[1] ^ u64::from(self.port) << 48);
    }
}

/// What an end said in its SYN.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Syn {
    /// The first sequence number.
    pub seq: u32,
    /// The maximum segment size, or 0.
    pub mss: u16,
    /// One more than the window scale, or 0.
    scale: u16,
    /// It was a SYN-ACK, so this end is the server.
    pub is_answer: bool,
}

/// What one end has sent.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Side {
    pub packets: u64,
    pub payload_bytes: u64,
    pub retransmissions: u64,
    /// Its data once skipped ahead.
    pub has_gaps: bool,
    pub syn: Option<Syn>,
    /// One past its highest byte, with the time, IP identification and timestamp of that packet.
    highest: Option<(u32, Time, u16, u32)>,
    last_id: u16,
    /// Its IP identifications count up.
    ids_count: bool,
}

#[derive(Debug, Clone)]
pub(crate) struct Connection {
    pub protocol: Protocol,
    ends: [End; 2],
    pub sides: [Side; 2],
    pub duplicates: u64,
    pub reordered: u64,
    /// Unix times of its first and last packets.
    pub first: Time,
    pub last: Time,
}

impl Connection {
    /// The side that sent more.
    pub fn sender(&self) -> usize {
        usize::from(self.sides[1].payload_bytes > self.sides[0].payload_bytes)
    }

    pub fn address(&self, side: usize) -> SocketAddr {
        let End { address: [high, low], port } = self.ends[side];
        SocketAddr::new(Ipv6Addr::from_bits(u128::from(high) << 64 | u128::from(low)).to_canonical(), port)
    }

    pub fn total(&self, count: fn(&Side) -> u64) -> u64 {
        self.sides.iter().map(count).sum()
    }

    /// What the side that sends `record` scales its window by. Unknown without both SYNs.
    pub fn window_bytes(&self, record: &Record) -> Option<u64> {
        let [own, other] = [record.side(), 1 - record.side()].map(|side| self.sides[side].syn.map(|syn| syn.scale));
        let shift = if record.has(SYN) || own == Some(0) || other == Some(0) { 0 } else { other.and(own)? - 1 };
        Some(u64::from(record.window) << shift)
    }

    fn count(&mut self, record: &Record) {
        let side = &mut self.sides[record.side()];
        (side.packets, side.payload_bytes) = (side.packets + 1, side.payload_bytes + u64::from(record.payload));
        self.last = record.time();
    }

    /// The side that sent a TCP packet, if it belongs here.
    #[inline(always)]
    fn side_of(&self, ends: &[End; 2], record: &Record) -> Option<usize> {
        let side = usize::from(self.ends[0] != ends[0]);
        let is_it = self.protocol == Protocol::Tcp && self.ends[side] == ends[0] && self.ends[1 - side] == ends[1];
        (is_it && !self.is_replaced_by(side, record)).then_some(side)
    }

    /// A SYN with another first number means that the ports are being used again.
    #[inline(always)]
    fn is_replaced_by(&self, side: usize, record: &Record) -> bool {
        let known = &self.sides[side];
        // A server may answer one SYN twice, with two numbers; that is still one connection.
        let answers_known_syn =
            || record.has(ACK) && self.sides[1 - side].syn.is_some_and(|syn| syn.seq.wrapping_add(1) == record.ack);
        record.has(SYN)
            && !answers_known_syn()
            && known.syn.map_or(known.packets > 0 && !record.has(ACK), |syn| syn.seq != record.seq)
    }

    /// Tells retransmissions from keep-alives and from packets that were overtaken.
    #[inline(always)]
    fn follow_data(&mut self, record: &mut Record) {
        let side = &mut self.sides[record.side()];
        side.ids_count |= side.packets > 1 && (1..=64).contains(&record.id.wrapping_sub(side.last_id));
        side.last_id = record.id;
        if record.has(SYN) {
            side.syn = Some(Syn { seq: record.seq, mss: record.mss, scale: record.scale, is_answer: record.has(ACK) });
        }
        if record.has(RST) || (record.payload == 0 && !record.has(SYN)) {
            return;
        }
        let end = record.seq.wrapping_add(record.payload + u32::from(record.has(SYN)));
        if let Some((highest, time, id, stamp)) = side.highest {
            let behind = ahead(highest, record.seq);
            side.has_gaps |= behind < 0;
            if behind > 0 && record.payload > 0 && (behind, record.payload) != (1, 1) {
                let overtaken = match () {
                    () if record.is(HAS_STAMPS) && record.stamp != stamp => ahead(record.stamp, stamp) < 0,
                    () if side.ids_count => (1..=1000).contains(&id.wrapping_sub(record.id)),
                    () => (record.time() - time).abs() < Time::from_millis(3),
                };
                if overtaken && side.has_gaps {
                    (self.reordered, record.marks) = (self.reordered + 1, record.marks | OVERTAKEN);
                } else {
                    side.retransmissions += 1;
                }
            }
            if ahead(end, highest) <= 0 {
                return;
            }
        }
        side.highest = Some((end, record.time(), record.id, record.stamp));
    }
}

type Key = (Protocol, [End; 2]);

pub(super) struct Follower {
    connections: Vec<Connection>,
    numbers: FxHashMap<Key, usize>,
    /// TCP connections that were seen lately, which saves most searches.
    hints: [usize; 256],
    log: Log,
    /// Fingerprints of recent frames, each in the place that it hashes to, with its time.
    recent: Vec<(u64, Time)>,
    candidates: [FxHashMap<Key, Vec<Record>>; 2],
    /// The payload of UDP that is in no stream.
    pub unfollowed_bytes: u64,
}

impl Follower {
    pub fn new() -> Self {
        let (connections, numbers, log, candidates) = Default::default();
        Self {
            connections,
            numbers,
            hints: [usize::MAX; 256],
            log,
            recent: vec![(0, Time::ZERO); REMEMBERED_FRAMES],
            candidates,
            unfollowed_bytes: 0,
        }
    }

    #[inline(always)]
    pub fn add(&mut self, now: Time, datagram: &Datagram) -> Result<(), Skip> {
        let (network, [from_high, from_low, to_high, to_low]) = (&datagram.network, datagram.body.array(0)?);
        let ends = [End::new(network.source, [from_high, from_low]), End::new(network.destination, [to_high, to_low])];
        if datagram.is_tcp {
            let mut record = Record::default();
            record.read_tcp(now, datagram)?;
            self.add_tcp(ends, &mut record, datagram.is_retry);
        } else if let Some((record, ssrc)) = Record::of_rtp(now, datagram) {
            self.add_rtp((Protocol::Rtp { ssrc }, ends), record);
        } else {
            self.unfollowed_bytes += datagram.body.after(UDP_HEADER_BYTES).length as u64;
        }
        Ok(())
    }

    #[cold]
    fn open(&mut self, key: Key, ends: [End; 2], first: Time) -> usize {
        self.connections.push(Connection {
            protocol: key.0,
            ends,
            sides: Default::default(),
            duplicates: 0,
            reordered: 0,
            first,
            last: first,
        });
        self.numbers.insert(key, self.connections.len() - 1);
        self.connections.len() - 1
    }

    #[inline(always)]
    fn add_tcp(&mut self, ends: [End; 2], record: &mut Record, is_retry: bool) {
        // The same in both directions.
        let hint = (ends[0].port ^ ends[1].port) as usize ^ (ends[0].address[1] ^ ends[1].address[1]) as usize;
        let hint = hint % self.hints.len();
        let hinted = self.hints[hint];
        let (number, side) = match self.connections.get(hinted) {
            Some(connection) if let Some(side) = connection.side_of(&ends, record) => (hinted, side),
            _ => self.look_up(ends, record),
        };
        self.hints[hint] = number;
        let connection = &mut self.connections[number];
        record.marks |= if side == 1 { FROM_SECOND } else { 0 };
        connection.count(record);
        let Record { seq, ack, payload, stamp, id, flags, window, ref blocks, .. } = *record;
        let pair = |high: u32, low: u32| u64::from(high) << 32 | u64::from(low);
        let fingerprint = FxBuildHasher.hash_one((
            pair((2 * number + side) as u32, payload << 8 | u32::from(flags)),
            pair(seq, ack),
            pair(stamp, u32::from(id) << 16 | u32::from(window)),
            pair(blocks[0][0], blocks[0][1]),
        ));
        let seen = &mut self.recent[fingerprint as usize % REMEMBERED_FRAMES];
        let ids_count = connection.sides[record.side()].ids_count;
        let window = if ids_count && id != 0 || is_retry { Time::from_millis(1000) } else { COPY_WINDOW };
        // Duplicate ACKs can be alike to the last bit, so bare ones are copies only where data is copied too.
        let telling = ids_count || is_retry || payload > 0 || record.has(SYN) || connection.duplicates > 0;
        if seen.0 == fingerprint && (record.time() - seen.1).abs() <= window && telling {
            (connection.duplicates, record.marks) = (connection.duplicates + 1, record.marks | DUPLICATE);
            seen.0 = if ids_count || payload > 0 { fingerprint } else { 0 };
        } else {
            *seen = (fingerprint, record.time());
            connection.follow_data(record);
        }
        self.log.push(number, *record);
    }

    /// A TCP packet's connection, which may be a new one, and the side that sent it.
    #[inline(never)]
    fn look_up(&mut self, ends: [End; 2], record: &Record) -> (usize, usize) {
        let key = (Protocol::Tcp, if ends[0] <= ends[1] { ends } else { [ends[1], ends[0]] });
        let known =
            self.numbers.get(&key).and_then(|&number| Some((number, self.connections[number].side_of(&ends, record)?)));
        known.unwrap_or_else(|| (self.open(key, ends, record.time()), 0))
    }

    /// A flow is RTP once its numbers have counted up three times under one SSRC.
    #[inline(never)]
    fn add_rtp(&mut self, key: Key, record: Record) {
        if let Some(&number) = self.numbers.get(&key) {
            self.connections[number].count(&record);
            return self.log.push(number, record);
        }
        let [young, old] = &mut self.candidates;
        let mut records = young.remove(&key).or_else(|| old.remove(&key)).unwrap_or_default();
        records.push(record);
        self.unfollowed_bytes += u64::from(record.payload);
        let steps =
            records.windows(2).filter(|pair| (1..=100).contains(&(pair[1].seq.wrapping_sub(pair[0].seq) as u16)));
        if steps.count() >= 3 {
            self.unfollowed_bytes -= records.iter().map(|record| u64::from(record.payload)).sum::<u64>();
            self.open(key, key.1, records[0].time());
            records.into_iter().for_each(|record| self.add_rtp(key, record));
        } else if records.len() < 16 {
            if young.len() >= MOST_CANDIDATES {
                *old = std::mem::take(young);
            }
            young.insert(key, records);
        }
    }

    #[inline(always)]
    pub fn check(&mut self) -> Result<()> {
        if self.connections.len() > MOST_CONNECTIONS {
            fail!("the capture has more than the limit of {MOST_CONNECTIONS} connections; split it with editcap");
        }
        self.log.keep_within_budget()
    }

    pub fn finish(self) -> (Vec<Connection>, Log) {
        (self.connections, self.log)
    }
}
