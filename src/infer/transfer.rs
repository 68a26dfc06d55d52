//! A TCP connection as one direction's wire segments and the other's ACKs, on a steady clock.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::capture::Connection;
use crate::capture::record::{ACK, DUPLICATE, FIN, HAS_STAMPS, OVERTAKEN, RST, Record, SYN, ahead};
use crate::network::clock_skew::Steady;
use crate::network::packet::{Fate, Journey};
use crate::units::Time;

/// A longer hole in the sequence is left as it is: the capture has lost track.
const LONGEST_HOLE: i64 = 20_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Sighting {
    New,
    Repeated,
    /// The capture does not have it here, but later data shows that it was sent.
    Unseen,
    /// It was sent once, and came late.
    Overtaken,
}

/// Sequence numbers count bytes from the first one seen, and do not wrap.
#[derive(Debug, Clone, Copy)]
pub(super) struct Segment {
    pub time: Time,
    pub start: i64,
    pub payload: u32,
    pub stamp: u32,
    pub echo: u32,
    pub header: u16,
    pub id: u16,
    pub sighting: Sighting,
    /// Offload joined it to the next one, so its own time is not known.
    pub joined: bool,
}

impl Segment {
    pub fn end(&self) -> i64 {
        self.start + i64::from(self.payload)
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Reply {
    pub time: Time,
    pub next: i64,
    /// Offsets from `next`.
    blocks: [(i32, i32); 3],
    pub stamp: u32,
    pub echo: u32,
    pub window: Option<u32>,
    /// It carries no data or flag of its own, so a segment caused it.
    pub is_bare: bool,
    /// The segments that the capture has before it.
    pub segments_before: u32,
}

impl Reply {
    #[cfg(test)]
    pub fn bare(time: Time, next: i64, segments_before: u32) -> Self {
        Self { time, next, blocks: [(0, 0); 3], stamp: 0, echo: 0, window: None, is_bare: true, segments_before }
    }

    pub fn blocks(&self) -> impl Iterator<Item = Range<i64>> {
        self.blocks
            .iter()
            .filter(|(start, end)| start < end)
            .map(|&(start, end)| self.next + i64::from(start)..self.next + i64::from(end))
    }

    /// RFC 2883: a first block below the ACK, or within the second, reports a segment that came twice.
    pub fn duplicate(&self) -> Option<Range<i64>> {
        let [(start, end), second, _] = self.blocks;
        self.blocks().next().filter(|_| end <= 0 || (second.0 <= start && end <= second.1))
    }
}

#[derive(Debug, Default)]
pub(super) struct Transfer {
    pub segments: Vec<Segment>,
    pub replies: Vec<Reply>,
    /// The handshake's round trips from the capture: to the data's receiver, and to its sender.
    pub to_receiver: Option<Time>,
    pub to_sender: Option<Time>,
    pub has_stamps: bool,
    pub has_sack: bool,
    /// The payload of a full segment on the wire.
    pub full_payload: u32,
    origin: u32,
}

impl Transfer {
    pub fn new(connection: &Connection, records: &[Record], clock: &mut Steady) -> Self {
        let sender = connection.sender();
        let is_data = |record: &&Record| {
            record.side() == sender && record.payload > 0 && !record.has(RST) && !record.is(DUPLICATE)
        };
        let Some(first) = records.iter().find(is_data) else { return Self::default() };
        let origin =
            connection.sides[sender].syn.filter(|_| records[0].has(SYN)).map_or(first.seq, |syn| syn.0.wrapping_add(1));
        let mut transfer = Self {
            segments: Vec::with_capacity(records.len() * 3 / 4),
            replies: Vec::with_capacity(records.len() / 2),
            has_stamps: first.is(HAS_STAMPS),
            full_payload: full_payload(connection, first, records.iter().filter(is_data).take(5000)),
            origin,
            ..Self::default()
        };
        let (mut highest, mut syns) = (0, [None; 2]);
        for record in records.iter().filter(|record| !record.is(DUPLICATE) && !record.has(RST)) {
            let (time, side) = (clock.read(record.time()), record.side());
            let unwrap = |number: u32| highest + ahead(number, origin.wrapping_add(highest as u32));
            if let Some((_, sent)) =
                syns[1 - side].take_if(|(number, _)| record.has(ACK) && ahead(record.ack, *number) > 0)
            {
                *(if side == sender { &mut transfer.to_sender } else { &mut transfer.to_receiver }) = Some(time - sent);
            }
            if record.has(SYN) {
                syns[side] = Some((record.seq, time));
            }
            if is_data(&record) {
                let start = unwrap(record.seq) + i64::from(record.has(SYN));
                // Bounded, so that a forged capture cannot ask for memory out of all proportion.
                if transfer.segments.len() < 64 * records.len().min(40_000) + records.len() + LONGEST_HOLE as usize {
                    transfer.add_data(record, time, start, &mut highest);
                }
            } else if side != sender && record.has(ACK) {
                let blocks = record.blocks.map(|block| {
                    if block[0] == block[1] {
                        (0, 0)
                    } else {
                        (ahead(block[0], record.ack) as i32, ahead(block[1], record.ack) as i32)
                    }
                });
                transfer.has_sack |= blocks[0] != (0, 0);
                transfer.replies.push(Reply {
                    time,
                    next: unwrap(record.ack),
                    blocks,
                    stamp: record.stamp,
                    echo: record.echo,
                    window: connection.window_bytes(record).map(|bytes| bytes as u32),
                    is_bare: record.payload == 0 && !record.has(SYN | FIN),
                    segments_before: transfer.segments.len() as u32,
                });
            }
        }
        transfer
    }

    fn add_data(&mut self, record: &Record, time: Time, start: i64, highest: &mut i64) {
        let (full, end) = (i64::from(self.full_payload), start + i64::from(record.payload));
        let is_keep_alive = record.payload == 1 && end == *highest;
        if is_keep_alive || start < 0 {
            return;
        }
        let Record { stamp, echo, header, id, .. } = *record;
        let mut add = |range: Range<i64>, sighting| {
            let mut start = range.start;
            while start < range.end {
                let payload = full.min(range.end - start);
                self.segments.push(Segment {
                    time,
                    start,
                    payload: payload as u32,
                    stamp,
                    echo,
                    header,
                    id,
                    sighting,
                    joined: start + payload < end,
                });
                start += payload;
            }
        };
        if start - *highest <= LONGEST_HOLE * full {
            add(*highest..start, Sighting::Unseen);
        }
        add(start..end.min(*highest), if record.is(OVERTAKEN) { Sighting::Overtaken } else { Sighting::Repeated });
        add(start.max(*highest)..end, Sighting::New);
        *highest = end.max(*highest);
    }

    pub fn journey(&self, segment: &Segment, sent: Time, fate: Fate) -> Journey {
        Journey {
            sent,
            fate,
            seq: self.origin.wrapping_add(segment.start as u32).into(),
            bytes: segment.payload + u32::from(segment.header),
        }
    }

    /// The segments that first carried each byte, in the order of their bytes.
    pub fn originals(&self) -> Vec<usize> {
        (0..self.segments.len())
            .filter(|index| matches!(self.segments[*index].sighting, Sighting::New | Sighting::Unseen))
            .collect()
    }
}

fn greatest_common_divisor(a: u32, b: u32) -> u32 {
    if b == 0 { a } else { greatest_common_divisor(b, a % b) }
}

/// Offload hands over multiples of the wire's segment, so that is their common divisor, within the handshake's limit.
fn full_payload<'a>(connection: &Connection, first: &Record, data: impl Iterator<Item = &'a Record>) -> u32 {
    let options = if first.is(HAS_STAMPS) { 12 } else { 0 };
    let stated = connection.sides.iter().filter_map(|side| Some(u32::from(side.syn?.1))).filter(|mss| *mss >= 88).min();
    let limit = stated.unwrap_or(1460) - options;
    let sizes: Vec<u32> = data.map(|record| record.payload).collect();
    let largest = sizes.iter().copied().max().unwrap_or(limit);
    let is_jumbo = stated.is_none() && (8900..=8960).contains(&largest);
    if largest <= limit || is_jumbo {
        return largest.max(64);
    }
    let mut votes = BTreeMap::<u32, usize>::new();
    for pair in sizes.windows(2).filter(|pair| pair[0].max(pair[1]) > limit) {
        let common = greatest_common_divisor(pair[0], pair[1]);
        let fitting = (common.div_ceil(limit)..=2 * common / limit).find(|parts| common.is_multiple_of(*parts));
        *votes.entry(fitting.map_or(limit, |parts| common / parts)).or_default() += 1;
    }
    votes.into_iter().max_by_key(|vote| vote.1).map_or(limit, |vote| vote.0)
}
