//! The times for which the link was busy, and what it sent in each.

use std::ops::Range;

use crate::network::packet::{Cause, Journey};
use crate::support::statistics::quantile;
use crate::units::Time;

/// Over so many arrivals even bunches show the link's pace, or a slower one.
const PACE_REACH: usize = 8;
/// So many samples are enough for a quantile.
const SAMPLES: usize = 4000;
/// The link's best pace is this quantile of the time per packet.
const FASTEST_QUANTILE: f64 = 0.05;
/// Arrivals are a bunch if they follow one another so many times faster than that, and within [`LONGEST_BUNCH_GAP`].
const BUNCH_FACTOR: i64 = 4;
const LONGEST_BUNCH_GAP: Time = Time::from_micros(300);
/// The noise covers this quantile of the arrivals' lateness, and half as much again.
const NOISE_QUANTILE: f64 = 0.95;
const NOISE_MARGIN: f64 = 1.5;
/// What a host's scheduling adds, at the least and as a rule.
const LEAST_NOISE: Time = Time::from_micros(20);
const USUAL_NOISE: Time = Time::from_micros(100);

/// An arrival that says when the link finished a packet.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Observation {
    /// The packet's place among the journeys.
    pub index: usize,
    pub time: Time,
}

/// A time in which the link was busy without a break, and what it sent in it.
#[derive(Debug, Clone)]
pub(crate) struct Piece {
    pub start: Time,
    pub end: Time,
    pub bytes: f64,
    /// It runs from one arrival to the next, so its length does not depend on the base RTT.
    pub was_queued: bool,
    /// The journeys after the arrival before it, up to and with its own.
    pub journeys: Range<usize>,
    pub has_losses: bool,
}

impl Piece {
    pub fn length(&self) -> Time {
        self.end - self.start
    }

    /// Both its length and its bytes are known.
    pub fn is_clean(&self) -> bool {
        self.was_queued && !self.has_losses
    }
}

/// Of a bunch that was released together, only the last arrival is an observation.
pub(crate) fn observations(journeys: &[Journey]) -> Vec<Observation> {
    let mut exact: Vec<Observation> = Vec::with_capacity(journeys.len());
    for (index, journey) in journeys.iter().enumerate() {
        let Some(time) = journey.exact_arrival() else { continue };
        // A packet that was overtaken had been held up after the link.
        while exact.pop_if(|last| last.time >= time).is_some() {}
        exact.push(Observation { index, time });
    }

    let time_per_packet = |run: &[Observation]| {
        let last = run[run.len() - 1];
        (last.time - run[0].time) / (last.index - run[0].index) as i64
    };
    let runs = exact.windows(PACE_REACH + 1).step_by(2 * exact.len() / SAMPLES + 1);
    let mut paces: Vec<Time> = runs.map(time_per_packet).collect();
    let Some(fastest) = quantile(&mut paces, FASTEST_QUANTILE) else { return exact };
    let bunched = (fastest / BUNCH_FACTOR).min(LONGEST_BUNCH_GAP);
    exact.dedup_by(|later, earlier| {
        let is_same_bunch = later.time - earlier.time < bunched * (later.index - earlier.index) as i64;
        // `dedup_by` keeps the earlier place, so the later arrival moves there.
        if is_same_bunch {
            *earlier = *later;
        }
        is_same_bunch
    });
    exact
}

/// Packets that the link sent in one go, up to an arrival.
#[derive(Debug, Clone, Copy)]
struct Run {
    /// When the first of them reached the link.
    ready: Time,
    bytes: f64,
}

/// One piece for each observation. `causes` tells which lost packets used the link. A packet counts as queued if it
/// was ready `margin` before the link was.
pub(crate) fn pieces(
    journeys: &[Journey],
    observations: &[Observation],
    causes: &[Option<Cause>],
    base_rtt: Time,
    margin: Time,
) -> Vec<Piece> {
    let mut pieces = Vec::with_capacity(observations.len());
    let mut first = 0;
    let mut free = Time::ZERO - Time::NEVER;
    for &Observation { index: last, time: end } in observations {
        let length = |run: Run| (end - run.ready.max(free)).nanos() as f64;
        let mut all_bytes = 0.0;
        let mut has_losses = false;
        // The link was at least as fast as any run of packets up to this arrival needs.
        let mut fastest: Option<Run> = None;
        for index in (first..=last).rev() {
            let journey = &journeys[index];
            has_losses |= journey.is_lost();
            if journey.is_lost() && causes[index] != Some(Cause::Wireless) {
                continue;
            }
            all_bytes += f64::from(journey.bytes);
            let run = Run { ready: journey.sent + base_rtt, bytes: all_bytes };
            if fastest.is_none_or(|known| run.bytes * length(known) >= known.bytes * length(run)) {
                fastest = Some(run);
            }
        }
        if let Some(Run { ready, bytes }) = fastest.filter(|run| run.ready < end) {
            let was_queued = bytes == all_bytes && ready + margin <= free;
            pieces.push(Piece {
                start: ready.max(free),
                end,
                bytes,
                was_queued,
                journeys: first..last + 1,
                has_losses,
            });
        }
        first = last + 1;
        free = end;
    }
    pieces
}

/// How late an arrival can be for reasons other than the link's mean rate: by how much queued neighbours disagree.
pub(crate) fn noise(pieces: &[Piece]) -> Time {
    let mut latenesses = Vec::new();
    for pair in pieces.windows(2).step_by(pieces.len() / SAMPLES + 1) {
        let [first, second] = pair else { continue };
        if first.end == second.start && first.is_clean() && second.is_clean() {
            let expected = (second.end - first.start).scaled(first.bytes / (first.bytes + second.bytes));
            latenesses.push((first.length() - expected).abs());
        }
    }
    quantile(&mut latenesses, NOISE_QUANTILE).unwrap_or(USUAL_NOISE).scaled(NOISE_MARGIN).max(LEAST_NOISE)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::packet::Fate;

    #[test]
    fn of_acks_that_are_released_together_only_the_last_tells_a_time() {
        let journey = |seq: i64| {
            let released = Time::from_millis(5 * (seq / 5 + 1)) + Time::from_micros(10 * (seq % 5));
            Journey { sent: Time::ZERO, fate: Fate::Arrived(released), seq, bytes: 1000 }
        };
        let seen = observations(&(0..100).map(journey).collect::<Vec<_>>());
        assert!(seen.iter().map(|observation| observation.index).eq((4..100).step_by(5)));
    }
}
