//! The bottleneck's rate over time, from how long it took over packets that were waiting for it.
//!
//! Times here are those of arrivals: a packet sent at `s` is ready for the link at `s` plus the base RTT.

use crate::network::packet::{Cause, Journey};
use crate::support::statistics::{median, quantile};
use crate::units::{Rate, Time};

/// A time in which the link was busy without a break, and what it sent in it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Piece {
    pub start: Time,
    pub end: Time,
    pub bytes: f64,
    /// It runs from one arrival to the next, so its length does not depend on the base RTT.
    pub was_queued: bool,
    /// The journeys after the arrival before it, up to and with its own.
    pub journeys: (usize, usize),
    pub has_losses: bool,
}

impl Piece {
    pub fn length(&self) -> Time {
        self.end - self.start
    }

    pub fn nanos_per_byte(&self) -> f64 {
        self.length().nanos() as f64 / self.bytes
    }
}

/// The arrivals that say when the link finished a packet. Of a bunch that was released together, only the last does.
pub(super) fn observations(journeys: &[Journey]) -> Vec<(usize, Time)> {
    let mut exact: Vec<(usize, Time)> = Vec::with_capacity(journeys.len());
    for (index, time) in
        journeys.iter().enumerate().filter_map(|(index, journey)| Some((index, journey.exact_arrival()?)))
    {
        // A packet that was overtaken had been held up after the link.
        while exact.pop_if(|last| last.1 >= time).is_some() {}
        exact.push((index, time));
    }
    // Over several arrivals even bunches show the link's pace, or a slower one.
    const REACH: usize = 8;
    let pace =
        |pair: &[(usize, Time)]| (pair[pair.len() - 1].1 - pair[0].1) / (pair[pair.len() - 1].0 - pair[0].0) as i64;
    let mut paces: Vec<Time> = exact.windows(REACH + 1).step_by(exact.len() / 2000 + 1).map(pace).collect();
    let Some(fastest) = quantile(&mut paces, 0.05) else { return exact };
    let bunched = (fastest / 4).min(Time::from_micros(300));
    let last = exact.last().copied();
    exact.windows(2).filter(|pair| pace(pair) >= bunched).map(|pair| pair[0]).chain(last).collect()
}

/// One piece for each arrival. `causes` tells which lost packets used the link.
pub(super) fn pieces(
    journeys: &[Journey],
    seen: &[(usize, Time)],
    causes: &[Option<Cause>],
    base: Time,
    margin: Time,
) -> Vec<Piece> {
    let mut pieces = Vec::with_capacity(seen.len());
    let (mut first, mut free) = (0, Time::from_nanos(i64::MIN / 4));
    for &(last, end) in seen {
        let (mut bytes, mut best, mut has_losses) = (0.0, None::<(Time, f64)>, false);
        for index in (first..=last).rev() {
            has_losses |= journeys[index].is_lost();
            if journeys[index].is_lost() && causes[index] != Some(Cause::Wireless) {
                continue;
            }
            // The link was at least as fast as any run of packets up to this arrival needs.
            bytes += f64::from(journeys[index].bytes);
            let ready = journeys[index].sent + base;
            if best.is_none_or(|(start, most)| {
                bytes * (end - start.max(free)).nanos() as f64 >= most * (end - ready.max(free)).nanos() as f64
            }) {
                best = Some((ready, bytes));
            }
        }
        if let Some((ready, most)) = best.filter(|(ready, _)| *ready < end) {
            let was_queued = most == bytes && ready + margin <= free;
            pieces.push(Piece {
                start: ready.max(free),
                end,
                bytes: most,
                was_queued,
                journeys: (first, last),
                has_losses,
            });
        }
        (first, free) = (last + 1, end);
    }
    pieces
}

/// How late an arrival can be for reasons other than the link's mean rate: by how much queued neighbours disagree.
pub(super) fn noise(pieces: &[Piece]) -> Time {
    let usable = |pair: &&[Piece]| {
        pair[0].end == pair[1].start && pair.iter().all(|piece| piece.was_queued && !piece.has_losses)
    };
    let lateness = |pair: &[Piece]| {
        (pair[0].length() - (pair[1].end - pair[0].start).scaled(pair[0].bytes / (pair[0].bytes + pair[1].bytes))).abs()
    };
    let mut samples: Vec<Time> =
        pieces.windows(2).step_by(pieces.len() / 4000 + 1).filter(usable).map(lateness).collect();
    quantile(&mut samples, 0.95).unwrap_or(Time::from_micros(100)).scaled(1.5).max(Time::from_micros(20))
}

/// A time with one rate.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Stretch {
    pub start: Time,
    pub end: Time,
    pub rate: Rate,
    /// How long the link was seen to be busy in it.
    pub busy: Time,
}

impl Stretch {
    pub fn is_measured(&self) -> bool {
        self.busy * 2 >= self.end - self.start
    }
}

/// Pools pieces until the noise averages out, or the rate plainly changes.
pub(super) fn stretches<'a>(pieces: impl Iterator<Item = &'a Piece>, noise: Time) -> Vec<Stretch> {
    let enough = (noise * 20).clamp(Time::from_millis(10), Time::from_millis(200));
    let mut pools: Vec<(Stretch, f64)> = Vec::new();
    for piece in pieces {
        let fits = |(pool, bytes): &&mut (Stretch, f64)| {
            let expected = pool.busy.scaled(piece.bytes / *bytes);
            let changed = pool.busy > noise * 4
                && (piece.length() - expected).abs() > noise * 3 + expected.min(piece.length()) / 2;
            let resumed = piece.start - pool.end > enough && pool.busy > noise * 10;
            pool.busy < enough && !changed && !resumed
        };
        match pools.last_mut().filter(fits) {
            Some((pool, bytes)) => {
                (pool.end, pool.busy, *bytes) = (piece.end, pool.busy + piece.length(), *bytes + piece.bytes)
            }
            None => pools.push((
                Stretch { start: piece.start, end: piece.end, rate: Rate::default(), busy: piece.length() },
                piece.bytes,
            )),
        }
    }
    pools.into_iter().map(|(pool, bytes)| Stretch { rate: Rate::of(bytes, pool.busy), ..pool }).collect()
}

/// Covers `start..end` without a gap. An idle time gets the rates on either side of it, each for half.
pub(super) fn fill(stretches: &[Stretch], start: Time, end: Time) -> Vec<Stretch> {
    let (mut filled, mut reached) = (Vec::with_capacity(stretches.len() + 2), start);
    let mut add = |until: Time, rate: Rate, busy: Time| {
        if until.min(end) > reached {
            filled.push(Stretch {
                start: reached,
                end: until.min(end),
                rate,
                busy: busy.min(until.min(end) - reached),
            });
            reached = until.min(end);
        }
    };
    // One stretch may be an outage or a glitch, which should not be spread over a long silence.
    let around = |index: usize| {
        median(stretches[index.saturating_sub(1)..stretches.len().min(index + 2)].iter().map(|stretch| stretch.rate))
    };
    for (index, stretch) in stretches.iter().enumerate() {
        let next = stretches.get(index + 1).map_or(end, |next| stretch.end + (next.start - stretch.end) / 2);
        let nearby = || around(index).unwrap_or(stretch.rate);
        if index == 0 || stretches[index - 1].end < stretch.start {
            add(stretch.start, nearby(), Time::ZERO);
        }
        add(stretch.end, stretch.rate, stretch.busy);
        if next > stretch.end {
            add(next, nearby(), Time::ZERO);
        }
    }
    filled
}

/// Looks up the rate at times that mostly rise.
pub(super) struct RateAt<'a> {
    stretches: &'a [Stretch],
    index: usize,
}

impl<'a> RateAt<'a> {
    /// There must be a stretch.
    pub fn new(stretches: &'a [Stretch]) -> Self {
        Self { stretches, index: 0 }
    }

    #[inline]
    pub fn get(&mut self, time: Time) -> Rate {
        while self.index + 1 < self.stretches.len() && self.stretches[self.index].end <= time {
            self.index += 1;
        }
        self.stretches[self.index].rate
    }
}

/// How much longer than their service the packets took that met an idle link: what the base RTT is short by.
/// Returns its median and its spread.
pub(super) fn idle_residual(pieces: &[Piece], stretches: &[Stretch]) -> Option<(Time, Time)> {
    let mut rates = RateAt::new(stretches);
    let idle = pieces.windows(2).filter(|pair| pair[1].start > pair[0].end && !pair[1].has_losses).map(|pair| &pair[1]);
    let residuals: Vec<Time> = idle.map(|piece| piece.length() - rates.get(piece.end).time_for(piece.bytes)).collect();
    let middle = median(residuals.iter().copied())?;
    Some((middle, median(residuals.iter().map(|residual| (*residual - middle).abs()))?))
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
        assert!(seen.iter().map(|(index, _)| *index).eq((4..100).step_by(5)));
    }
}
