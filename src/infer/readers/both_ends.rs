//! Joins captures of the same traffic from both ends, each with a clock of its own.

use std::hash::Hash;

use rustc_hash::FxHashMap;

use super::transfer::{Segment, Sighting, Transfer};
use crate::capture::record::Record;
use crate::network::clock_skew::{Floor, Steady};
use crate::network::packet::{Fate, Journey};
use crate::units::Time;

/// A packet in one of the two captures.
struct Seen<Key> {
    /// The same in both.
    key: Key,
    time: Time,
}

/// The fate of each packet that was `sent`, on the sender's clock, with a least delay of `least_delay`.
/// A packet has none outside the time that both captures cover.
fn join<Key: Hash + Eq>(sent: &[Seen<Key>], arrivals: &[Seen<Key>], least_delay: Time) -> Vec<Option<Fate>> {
    let mut unclaimed = FxHashMap::<&Key, Vec<Time>>::default();
    for arrival in arrivals {
        unclaimed.entry(&arrival.key).or_default().push(arrival.time);
    }
    // From the end: of transmissions that cannot be told apart, the last is the one that got through.
    let mut times: Vec<Option<Time>> = sent.iter().rev().map(|packet| unclaimed.get_mut(&packet.key)?.pop()).collect();
    times.reverse();

    let delays = sent.iter().zip(&times).filter_map(|(packet, time)| Some((packet.time, (*time)? - packet.time)));
    let floor = Floor::fit(&delays.collect::<Vec<_>>());
    let first = times.iter().position(Option::is_some).unwrap_or(times.len());
    let last = times.iter().rposition(Option::is_some).unwrap_or(0);
    let mut fates = vec![None; sent.len()];
    for index in first..=last {
        let arrival = times[index].map(|time| time + least_delay - floor.at(sent[index].time));
        fates[index] = Some(arrival.map_or(Fate::Lost, Fate::Arrived));
    }
    fates
}

/// What tells a TCP transmission from the others.
#[derive(PartialEq, Eq, Hash)]
struct Transmission {
    seq: i64,
    stamp: u32,
    id: u16,
}

/// The fate of each of the sender's segments.
pub(super) fn tcp(sender: &Transfer, receiver: &Transfer, least_rtt: Time) -> Vec<Option<Fate>> {
    let is_seen = |segment: &&Segment| segment.sighting != Sighting::Unseen;
    // A timestamp tells transmissions apart, and survives offload; failing that, an IP identification may.
    let has_offload = sender.segments.iter().chain(&receiver.segments).filter(is_seen).any(|segment| segment.is_joined);
    let uses_ids = !has_offload && !sender.has_stamps;
    let keyed = |transfer: &Transfer| -> Vec<Seen<Transmission>> {
        let seen = |segment: &Segment| {
            let seq = transfer.journey(segment, segment.time, Fate::Lost).seq;
            let id = if uses_ids { segment.id } else { 0 };
            Seen { key: Transmission { seq, stamp: segment.stamp, id }, time: segment.time }
        };
        transfer.segments.iter().filter(is_seen).map(seen).collect()
    };
    let mut fates = join(&keyed(sender), &keyed(receiver), least_rtt).into_iter();
    sender.segments.iter().map(|segment| if is_seen(&segment) { fates.next()? } else { None }).collect()
}

pub(crate) fn rtp(sender: &[Record], receiver: &[Record], receiver_clock: &mut Steady) -> Vec<Journey> {
    let key = |record: &Record| (record.seq, record.stamp);
    let mut sender_clock = Steady::new(sender.first().map_or(Time::ZERO, Record::time));
    let mut records = sender.to_vec();
    records.dedup_by_key(|record| key(record));
    let sent: Vec<_> =
        records.iter().map(|record| Seen { key: key(record), time: sender_clock.read(record.time()) }).collect();
    let mut arrivals: Vec<_> =
        receiver.iter().map(|record| Seen { key: key(record), time: receiver_clock.read(record.time()) }).collect();
    arrivals.dedup_by_key(|arrival| arrival.key);

    let mut journeys = Vec::new();
    for ((record, packet), fate) in records.iter().zip(&sent).zip(join(&sent, &arrivals, Time::ZERO)) {
        if let Some(fate) = fate {
            let bytes = record.payload + u32::from(record.header);
            journeys.push(Journey { sent: packet.time, fate, seq: record.seq.into(), bytes });
        }
    }
    journeys
}
