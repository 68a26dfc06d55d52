//! Joins captures of the same traffic from both ends, each with a clock of its own.

use std::collections::VecDeque;
use std::hash::Hash;

use rustc_hash::FxHashMap;

use super::transfer::{Sighting, Transfer};
use crate::capture::record::Record;
use crate::network::clock_skew::{Floor, Steady};
use crate::network::packet::{Fate, Journey};
use crate::units::Time;

/// Gives each sent packet the first unclaimed arrival with its key, and makes the least delay `least_delay`.
/// Only the time that both captures cover is kept.
fn join<Key: Hash + Eq>(
    sent: impl Iterator<Item = (Key, Journey)>,
    arrivals: impl Iterator<Item = (Key, Time)>,
    least_delay: Time,
) -> Vec<Journey> {
    let mut unclaimed = FxHashMap::<Key, VecDeque<Time>>::default();
    arrivals.for_each(|(key, time)| unclaimed.entry(key).or_default().push_back(time));
    // From the end: of transmissions that cannot be told apart, the last is the one that got through.
    let sent: Vec<(Key, Journey)> = sent.collect();
    let claim = |(key, journey): (Key, Journey)| Journey {
        fate: unclaimed.get_mut(&key).and_then(VecDeque::pop_back).map_or(Fate::Lost, Fate::Arrived),
        ..journey
    };
    let mut journeys: Vec<Journey> = sent.into_iter().rev().map(claim).skip_while(Journey::is_lost).collect();
    journeys.truncate(journeys.iter().rposition(|journey| !journey.is_lost()).map_or(0, |last| last + 1));
    journeys.reverse();
    let delays: Vec<(Time, Time)> =
        journeys.iter().filter_map(|journey| Some((journey.sent, journey.arrival()? - journey.sent))).collect();
    let floor = Floor::fit(&delays);
    for journey in &mut journeys {
        if let Fate::Arrived(time) = &mut journey.fate {
            *time += least_delay - floor.at(journey.sent);
        }
    }
    journeys
}

pub(super) fn tcp(sender: &Transfer, receiver: &Transfer, least_rtt: Time) -> Vec<Journey> {
    // A timestamp tells transmissions apart, and survives offload; failing that, an IP identification may.
    let keyed = |transfer: &Transfer| {
        let seen = transfer.segments.iter().filter(|segment| segment.sighting != Sighting::Unseen);
        let unsplit = [sender, receiver].iter().all(|transfer| {
            transfer.segments.iter().all(|segment| !segment.joined || segment.sighting == Sighting::Unseen)
        });
        let entry = |segment: &super::transfer::Segment| {
            let journey = transfer.journey(segment, segment.time, Fate::Lost);
            ((journey.seq, segment.stamp, if unsplit && !transfer.has_stamps { segment.id } else { 0 }), journey)
        };
        seen.map(entry).collect::<Vec<_>>()
    };
    join(keyed(sender).into_iter(), keyed(receiver).into_iter().map(|(key, journey)| (key, journey.sent)), least_rtt)
}

pub(crate) fn rtp(sender: &[Record], receiver: &[Record], receiver_clock: &mut Steady) -> Vec<Journey> {
    let mut clock = Steady::new(sender.first().map_or(Time::ZERO, Record::time));
    let mut sent = sender.to_vec();
    sent.dedup_by_key(|record| (record.seq, record.stamp));
    let journey = |record: &Record| {
        let bytes = record.payload + u32::from(record.header);
        (
            (record.seq, record.stamp),
            Journey { sent: clock.read(record.time()), fate: Fate::Lost, seq: record.seq.into(), bytes },
        )
    };
    let mut arrivals: Vec<_> =
        receiver.iter().map(|record| ((record.seq, record.stamp), receiver_clock.read(record.time()))).collect();
    arrivals.dedup_by_key(|arrival| arrival.0);
    join(sent.iter().map(journey), arrivals.into_iter(), Time::ZERO)
}
