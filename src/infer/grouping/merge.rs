//! Merges the journeys of several connections into the order in which they met their common queue.

use super::arrival_order::{self, Order};
use super::base_rtts::BaseRtts;
use crate::infer::readers::{Leg, Trip};
use crate::network::packet::{Fate, Journey};
use crate::units::Time;

/// One batch of a group's trips.
pub(crate) struct Merged {
    /// As they were read.
    pub(in crate::infer) trips: Vec<Trip>,
    /// Of those that reached the bottleneck, in its order and with the common base RTT.
    pub journeys: Vec<Journey>,
    /// For each of those, its place in `trips`.
    pub places: Vec<usize>,
}

impl Merged {
    pub(in crate::infer) fn new(mut runs: Vec<Vec<Trip>>, base_rtts: &BaseRtts, leg: Leg) -> Self {
        let is_mixed = runs.len() > 1;
        let trips = if is_mixed { runs.concat() } else { runs.pop().unwrap_or_default() };
        // The journeys can use their memory.
        drop(runs);
        let reached_link = |place: &usize| leg == Leg::Before || !trips[*place].is_lost_elsewhere;
        let mut places: Vec<usize> = (0..trips.len()).filter(reached_link).collect();
        let shifted = |place: &usize| {
            let trip = &trips[*place];
            shift(trip.journey, base_rtts.excess(trip.flow as usize), leg)
        };
        if is_mixed && leg == Leg::Beyond {
            places.sort_by_key(|place| trips[*place].journey.sent);
        } else if is_mixed {
            let Order { places, journeys } = arrival_order::order(&trips, places.iter().map(shifted).collect());
            return Self { trips, journeys, places };
        }

        let mut journeys: Vec<Journey> = places.iter().map(shifted).collect();
        if is_mixed {
            delay_guesses(&mut journeys, places.iter().map(|place| trips[*place].is_fate_guessed));
            bound_by_later_arrivals(&mut journeys);
        }
        Self { trips, journeys, places }
    }
}

/// Takes a connection's excess base RTT out of the time that is not the capture point's.
fn shift(journey: Journey, excess: Time, leg: Leg) -> Journey {
    match (leg, journey.fate) {
        (Leg::Before, _) => Journey { sent: journey.sent + excess, ..journey },
        (Leg::Beyond, Fate::Arrived(time)) => Journey { fate: Fate::Arrived(time - excess), ..journey },
        (Leg::Beyond, Fate::ArrivedBy(time)) => Journey { fate: Fate::ArrivedBy(time - excess), ..journey },
        (Leg::Beyond, Fate::Lost) => journey,
    }
}

/// A packet whose arrival is guessed has not overtaken one whose arrival is known.
fn delay_guesses(journeys: &mut [Journey], are_guessed: impl Iterator<Item = bool>) {
    let mut last_arrival = Time::ZERO;
    for (journey, is_guessed) in journeys.iter_mut().zip(are_guessed) {
        let Some(time) = journey.arrival() else { continue };
        if is_guessed {
            journey.fate = Fate::ArrivedBy(time.max(last_arrival));
        } else {
            last_arrival = time;
        }
    }
}

/// A packet has arrived by the time that one behind it has. If its ACK came later, that had waited for a timer.
fn bound_by_later_arrivals(journeys: &mut [Journey]) {
    let mut next_arrival = Time::NEVER;
    for journey in journeys.iter_mut().rev() {
        match journey.arrival() {
            Some(time) if time > next_arrival => journey.fate = Fate::ArrivedBy(next_arrival),
            Some(time) => next_arrival = time,
            None => {}
        }
    }
}
