//! The order of several connections' packets in a queue that lies before the capture point.
//!
//! The arrivals give that order. Of a lost packet it is known only that it was sent between two of its own connection.
//! If the link has a turn there that no packet accounts for, that turn was the lost one's. If not, it was dropped, most
//! likely where the queue was longest.

use std::ops::Range;

use crate::infer::readers::Trip;
use crate::network::packet::Journey;
use crate::support::statistics::median;
use crate::units::Time;

/// A lost packet is looked for among so many arrivals before the one that revealed it.
const REACH: usize = 200;
/// The link's pace at an arrival is the median of so many on each side.
const NEIGHBOURS: usize = 4;
/// A gap is a number of unclaimed turns if it is within so many packets of that number.
const MOST_ERROR: f64 = 0.35;

pub(super) struct Order {
    /// Among the trips.
    pub places: Vec<usize>,
    pub journeys: Vec<Journey>,
}

/// A packet whose time of arrival is known, with the packets that offload had joined to it.
#[derive(Debug, Clone, Copy)]
struct Arrival {
    /// Among the trips.
    place: usize,
    time: Time,
    sent: Time,
    bytes: f64,
    /// The lost packets that have been given a turn just before it.
    claims: u32,
}

/// `journeys` has one for each trip, shifted onto the common base RTT.
pub(super) fn order(trips: &[Trip], mut journeys: Vec<Journey>) -> Order {
    let mut arrivals = arrivals(&journeys);
    let mut ranks = vec![None; journeys.len()];
    for (rank, arrival) in arrivals.iter().enumerate() {
        ranks[arrival.place] = Some(rank);
    }

    let least_delay = arrivals.iter().map(|arrival| arrival.time - arrival.sent).min().unwrap_or_default();

    // Each packet goes just before the arrival of this rank, or is that arrival.
    let mut turns = vec![0; journeys.len()];
    let mut first = 0;
    for run in trips.chunk_by(|earlier, later| earlier.flow == later.flow) {
        let own = first..first + run.len();
        first = own.end;
        let mut latest = arrivals.len();
        for place in own.clone().rev() {
            latest = ranks[place].unwrap_or(latest);
            turns[place] = latest;
        }
        let mut earliest = 0;
        for place in own {
            turns[place] = ranks[place].unwrap_or_else(|| {
                let latest = turns[place];
                let candidates = earliest.max(latest.saturating_sub(REACH))..arrivals.len().min(latest + 1);
                let journey = &journeys[place];
                if journey.is_lost() {
                    turn_of_loss(&mut arrivals, candidates, journey, least_delay).unwrap_or(latest)
                } else {
                    latest
                }
            });
            earliest = turns[place] + usize::from(ranks[place].is_some());
        }
    }

    for (place, journey) in journeys.iter_mut().enumerate() {
        // A drop found the queue that the packet before it had filled.
        let model = if journey.is_lost() { turns[place].saturating_sub(1) } else { turns[place] };
        let is_timed_by_others = journey.is_lost() || ranks[place].is_some();
        if let Some(arrival) = arrivals.get(model).filter(|_| is_timed_by_others) {
            journey.sent = arrival.sent;
        }
    }
    let mut places: Vec<usize> = (0..journeys.len()).collect();
    places.sort_by_key(|place| (turns[*place], ranks[*place].is_some(), !journeys[*place].is_lost()));
    let mut journeys: Vec<Journey> = places.iter().map(|place| journeys[*place]).collect();
    keep_rising(journeys.iter_mut().map(|journey| &mut journey.sent).collect());
    Order { places, journeys }
}

/// In the order of their arrival.
fn arrivals(journeys: &[Journey]) -> Vec<Arrival> {
    let mut arrivals = Vec::new();
    let mut bytes = 0.0;
    for (place, journey) in journeys.iter().enumerate().filter(|(_, journey)| !journey.is_lost()) {
        bytes += f64::from(journey.bytes);
        if let Some(time) = journey.exact_arrival() {
            arrivals.push(Arrival { place, time, sent: journey.sent, bytes, claims: 0 });
            bytes = 0.0;
        }
    }
    arrivals.sort_by_key(|arrival| arrival.time);
    keep_rising(arrivals.iter_mut().map(|arrival| &mut arrival.sent).collect());
    arrivals
}

/// The rank of the arrival that a lost packet was just before.
fn turn_of_loss(
    arrivals: &mut [Arrival],
    candidates: Range<usize>,
    lost: &Journey,
    least_delay: Time,
) -> Option<usize> {
    let is_unclaimed =
        |rank: &usize| spare_turns(arrivals, *rank, lost.bytes.into(), least_delay) > arrivals[*rank].claims;
    if let Some(rank) = candidates.clone().find(is_unclaimed) {
        arrivals[rank].claims += 1;
        return Some(rank);
    }
    let delay_before = |rank: &usize| {
        let before = &arrivals[rank.saturating_sub(1)];
        before.time - before.sent
    };
    candidates.max_by_key(delay_before)
}

/// How many packets of `bytes` the link can have sent unseen just before an arrival that had been waiting.
fn spare_turns(arrivals: &[Arrival], rank: usize, bytes: f64, least_delay: Time) -> u32 {
    let Some(before) = rank.checked_sub(1).map(|rank| &arrivals[rank]) else { return 0 };
    let own = &arrivals[rank];
    let nearby = &arrivals[rank.saturating_sub(NEIGHBOURS + 1)..arrivals.len().min(rank + NEIGHBOURS + 1)];
    let paces = nearby.windows(2).map(|pair| (pair[1].time - pair[0].time).seconds() / pair[1].bytes);
    let Some(pace) = median(paces) else { return 0 };
    let spare = ((own.time - before.time).seconds() / pace - own.bytes) / bytes;
    // If it had not waited through those turns, the gap is the sender's, on a link that had drained.
    let was_waiting = own.time - own.sent - least_delay > Time::from_seconds(pace * bytes * (spare - MOST_ERROR));
    if was_waiting && (spare - spare.round()).abs() < MOST_ERROR { spare.round() as u32 } else { 0 }
}

/// Send times that come from timestamps are coarser than the order. Where they disagree with it, each moves to the
/// middle of the latest before it and the earliest after it.
fn keep_rising(times: Vec<&mut Time>) {
    let mut earliest_after = vec![Time::NEVER; times.len() + 1];
    for (place, time) in times.iter().enumerate().rev() {
        earliest_after[place] = earliest_after[place + 1].min(**time);
    }
    let mut latest_before = Time::ZERO - Time::NEVER;
    for (time, earliest_after) in times.into_iter().zip(earliest_after) {
        latest_before = latest_before.max(*time);
        *time = earliest_after + (latest_before - earliest_after) / 2;
    }
}
