//! What happened to an RTP stream's packets, from their numbers and timestamps.

pub(super) mod header;
mod order;
mod packet;
mod timing;

use super::record::Record;
use crate::network::clock_skew::Steady;
use crate::network::packet::{Fate, Journey};
use crate::units::{Time, counted};
use order::{Ordered, Run};
use packet::{Habits, Packet};
use timing::Timing;

#[derive(Debug, Default)]
pub(crate) struct Stream {
    /// An arrival less its sending is the relative one-way delay, from 0.
    pub journeys: Vec<Journey>,
    pub duplicates: u64,
    pub reordered: u64,
    pub clock_rate: Option<f64>,
    /// The readings that were chosen where the stream did not simply go on.
    pub notes: Vec<String>,
}

impl Stream {
    pub fn of(records: &[Record], clock: &mut Steady) -> Self {
        let packets: Vec<Packet> = records.iter().map(|record| Packet::of(record, clock.read(record.time()))).collect();
        let habits = Habits::of(&packets);
        let Ordered { runs, duplicates, reordered } = Ordered::of(&packets, &habits);
        let timing = Timing::of(&runs, &habits);
        Self {
            journeys: journeys(&runs, &timing.sent),
            duplicates,
            reordered,
            clock_rate: timing.clock_rate,
            notes: notes(&runs, &timing),
        }
    }
}

fn journeys(runs: &[Run], known_sent: &[Option<Time>]) -> Vec<Journey> {
    // Where no timestamp says when a packet was sent, the arrivals at least put the losses at the right times.
    let sent = if known_sent.iter().any(Option::is_some) {
        Journey::fill_send_times(known_sent)
    } else {
        let slots = runs.iter().flat_map(|run| &run.slots);
        Journey::fill_send_times(&slots.map(|slot| slot.map(|packet| packet.arrival)).collect::<Vec<_>>())
    };

    let mut journeys: Vec<Journey> = Vec::with_capacity(sent.len());
    for run in runs {
        // A lost packet is taken to be as long as the one before it.
        let mut bytes = run.first.bytes;
        for (offset, slot) in run.slots.iter().enumerate() {
            let index = journeys.len();
            let fate = match slot {
                None => Fate::Lost,
                Some(packet) if known_sent[index].is_some() => Fate::Arrived(packet.arrival),
                Some(packet) => Fate::ArrivedBy(packet.arrival),
            };
            bytes = slot.map_or(bytes, |packet| packet.bytes);
            let seq = run.first.seq.wrapping_add(offset as u16).into();
            journeys.push(Journey { sent: sent[index], fate, seq, bytes });
        }
    }
    journeys
}

fn notes(runs: &[Run], timing: &Timing) -> Vec<String> {
    let mut notes = Vec::new();
    if runs.len() > 1 {
        let restarts = counted(runs.len() - 1, "time");
        notes.push(format!("its numbers began anew {restarts}; the numbers that were skipped there are no losses"));
    }
    if timing.jumps > 0 {
        let jumps = counted(timing.jumps, "time");
        notes.push(format!("its timestamps jumped or stood still {jumps}, which was not taken for a change of delay"));
    }
    if timing.has_b_frames {
        notes.push("its timestamps are not in the order of sending (B-frames, or packets that are sent again), so its delays are unknown".to_owned());
    }
    notes
}
