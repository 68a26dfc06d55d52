//! The cross traffic over time, and what its course says of how it reacts.

use std::ops::Range;

use super::mechanisms::capacity::{Offer, Stretch};
use super::mechanisms::cross::Sighting;
use crate::network::path::{Span, Trace};
use crate::support::statistics::{Moments, quantile, ratio};
use crate::units::{Rate, Time};

/// The others' rate is taken over so long.
const SLOT: Time = Time::from_millis(250);
/// A slot shows their rate if our packets watched the queue for this share of it.
const LEAST_WATCHED_SHARE: f64 = 0.05;
/// They are there if they take this share of what they take in their busier slots.
const PRESENT_SHARE: f64 = 0.2;
const BUSIER_QUANTILE: f64 = 0.75;
/// They are taken to lose as much as we did at the queue, but no more than this.
const MOST_DROP_SHARE: f64 = 0.5;
/// Bulk TCP is back within so many slots, even from a timeout, and is seldom away for longer.
const PAUSE_SLOTS: usize = 3;
const MOST_PAUSED_SHARE: f64 = 0.12;
/// A rate that deviates by less than this share of its mean follows a clock, and not the queue.
const STEADY_DEVIATION: f64 = 0.15;

/// What the batches with cross traffic show. Times are those at which our packets reached the queue.
#[derive(Debug, Default)]
pub(super) struct Seen {
    pub sightings: Vec<Sighting>,
    pub our_packets: Vec<Time>,
    pub our_drops: Vec<Time>,
}

#[derive(Debug, Clone)]
pub(crate) struct Others {
    /// What they sent to the queue in each slot.
    offered: Vec<Rate>,
    /// What they got of the link.
    pub share: f64,
    /// When they were there, if they behave like bulk TCP: always there, at a rate that comes and goes.
    pub yielding: Option<Range<Time>>,
}

#[derive(Debug, Clone, Copy, Default)]
struct Slot {
    watched: Time,
    bytes: f64,
    /// With what showed of them while the link may have been idle.
    least_bytes: f64,
    our_packets: f64,
    our_drops: f64,
}

fn slots(seen: &Seen, duration: Time) -> Vec<Slot> {
    let mut slots = vec![Slot::default(); (duration / SLOT) as usize + 1];
    let last = slots.len() - 1;
    let place = |time: Time| ((time / SLOT) as usize).min(last);
    for sighting in &seen.sightings {
        let slot = &mut slots[place(sighting.sent - sighting.length / 2)];
        slot.least_bytes += if sighting.is_whole { sighting.bytes } else { sighting.bytes.max(0.0) };
        if sighting.is_whole {
            slot.watched += sighting.length;
            slot.bytes += sighting.bytes;
        }
    }
    for time in &seen.our_packets {
        slots[place(*time)].our_packets += 1.0;
    }
    for time in &seen.our_drops {
        slots[place(*time)].our_drops += 1.0;
    }
    slots
}

/// `shares` are what the others took of the link in each slot.
fn yielding(shares: &[f64], rates: &[Rate]) -> Option<Range<Time>> {
    let busier = quantile(&mut shares.to_vec(), BUSIER_QUANTILE)?;
    let is_present = |share: &f64| *share > PRESENT_SHARE * busier;
    let first = shares.windows(PAUSE_SLOTS).position(|run| run.iter().all(is_present))?;
    let end = shares.iter().rposition(is_present)? + 1;
    let pauses = shares[first..end].split(is_present).filter(|pause| pause.len() >= PAUSE_SLOTS);
    let paused_share = pauses.map(<[f64]>::len).sum::<usize>() as f64 / (end - first) as f64;
    let moments: Moments = rates[first..end].iter().map(|rate| rate.bps()).collect();
    let is_steady = moments.deviation()? < STEADY_DEVIATION * moments.mean;
    let stop = if shares.len() - end <= 3 * PAUSE_SLOTS { Time::NEVER } else { SLOT * end as i64 };
    (paused_share <= MOST_PAUSED_SHARE && !is_steady).then(|| SLOT * first as i64..stop)
}

impl Others {
    pub(super) fn of(seen: &Seen, capacity: &[Stretch], duration: Time) -> Option<Self> {
        if seen.sightings.is_empty() {
            return None;
        }
        let offer = Offer::of(capacity, duration);
        let mut rates = Vec::new();
        let mut shares = Vec::new();
        let mut offered = Vec::new();
        let mut served = Rate::default();
        for (place, slot) in slots(seen, duration).into_iter().enumerate() {
            let start = SLOT * place as i64;
            let link = Rate::of(offer.bytes_between(start, start + SLOT), SLOT);
            if slot.watched > SLOT.scaled(LEAST_WATCHED_SHARE) {
                served = Rate::of(slot.bytes.max(0.0), slot.watched);
            }
            if slot.least_bytes > served.bytes_in(SLOT) {
                served = Rate::of(slot.least_bytes, SLOT);
            }
            let drop_share = ratio(slot.our_drops, slot.our_packets).unwrap_or(0.0).min(MOST_DROP_SHARE);
            offered.push(Rate::from_bps(served.bps() / (1.0 - drop_share)));
            shares.push((served.bps() / link.bps()).min(1.0));
            rates.push(served);
        }
        let share = shares.iter().sum::<f64>() / shares.len() as f64;
        Some(Self { offered, share, yielding: yielding(&shares, &rates) })
    }

    /// What they sent, times `factor`.
    pub(super) fn offered(&self, factor: f64) -> Trace {
        Trace::new(self.offered.iter().map(|rate| Span::new(SLOT, Rate::from_bps(rate.bps() * factor), 0.0)))
    }
}
