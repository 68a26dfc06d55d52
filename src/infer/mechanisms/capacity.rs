//! The bottleneck's rate over time, from how long it took over packets that were waiting for it.

use std::cell::Cell;

use super::pieces::Piece;
use crate::support::statistics::median;
use crate::units::{Rate, Time};

/// A pool of so many times the noise has its rate to 5%.
const POOL_NOISES: i64 = 20;
/// A shorter pool only adds rows, and a longer one hides the link's changes.
const SHORTEST_POOL: Time = Time::from_millis(10);
const LONGEST_POOL: Time = Time::from_millis(200);
/// A pool of so many times the noise has a rate that a piece can be compared with.
const COMPARABLE_NOISES: i64 = 4;
/// A piece shows a change of rate if it is off by half, and so many times the noise.
const CHANGE_NOISES: i64 = 3;
/// A pool of so many times the noise can stand alone, if a silence follows.
const SOUND_NOISES: i64 = 10;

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
    pub fn length(&self) -> Time {
        self.end - self.start
    }

    pub fn is_measured(&self) -> bool {
        self.busy * 2 >= self.length()
    }
}

/// Pieces that are taken to have one rate.
struct Pool {
    start: Time,
    end: Time,
    busy: Time,
    bytes: f64,
}

impl Pool {
    fn takes(&self, piece: &Piece, noise: Time) -> bool {
        let enough = (noise * POOL_NOISES).clamp(SHORTEST_POOL, LONGEST_POOL);
        let expected = self.busy.scaled(piece.bytes / self.bytes);
        let tolerance = noise * CHANGE_NOISES + expected.min(piece.length()) / 2;
        let has_changed = self.busy > noise * COMPARABLE_NOISES && (piece.length() - expected).abs() > tolerance;
        let has_resumed = piece.start - self.end > enough && self.busy > noise * SOUND_NOISES;
        self.busy < enough && !has_changed && !has_resumed
    }
}

/// Pools pieces until the noise averages out, or the rate plainly changes.
pub(crate) fn stretches<'a>(pieces: impl Iterator<Item = &'a Piece>, noise: Time) -> Vec<Stretch> {
    let mut pools: Vec<Pool> = Vec::new();
    for piece in pieces {
        match pools.last_mut() {
            Some(pool) if pool.takes(piece, noise) => {
                pool.end = piece.end;
                pool.busy += piece.length();
                pool.bytes += piece.bytes;
            }
            _ => pools.push(Pool { start: piece.start, end: piece.end, busy: piece.length(), bytes: piece.bytes }),
        }
    }
    let stretch = |Pool { start, end, busy, bytes }| Stretch { start, end, rate: Rate::of(bytes, busy), busy };
    pools.into_iter().map(stretch).collect()
}

/// Covers the time from 0 to `end` without a gap. An idle time gets the rates on either side of it, each for half.
pub(crate) fn fill(stretches: &[Stretch], end: Time) -> Vec<Stretch> {
    let mut filled: Vec<Stretch> = Vec::with_capacity(stretches.len() + 2);
    let mut extend = |until: Time, rate: Rate, busy: Time| {
        let start = filled.last().map_or(Time::ZERO, |last| last.end);
        let end = until.min(end);
        if end > start {
            filled.push(Stretch { start, end, rate, busy: busy.min(end - start) });
        }
    };
    for (index, stretch) in stretches.iter().enumerate() {
        // One stretch may be an outage or a glitch, which should not be spread over a long silence.
        let neighbours = &stretches[index.saturating_sub(1)..stretches.len().min(index + 2)];
        let usual_rate = || median(neighbours.iter().map(|neighbour| neighbour.rate)).unwrap_or(stretch.rate);
        if index == 0 || stretches[index - 1].end < stretch.start {
            extend(stretch.start, usual_rate(), Time::ZERO);
        }
        extend(stretch.end, stretch.rate, stretch.busy);
        let halfway = stretches.get(index + 1).map_or(end, |next| stretch.end + (next.start - stretch.end) / 2);
        if halfway > stretch.end {
            extend(halfway, usual_rate(), Time::ZERO);
        }
    }
    filled
}

/// Looks up the rate at times that mostly rise.
pub(crate) struct RateAt<'a> {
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

/// What the link could send between any two times.
pub(crate) struct Offer {
    /// Without a gap.
    stretches: Vec<Stretch>,
    /// Before each.
    bytes: Vec<f64>,
    /// The stretches in which the last span of time began and ended. The next one mostly does so in the same.
    last_start: Cell<usize>,
    last_end: Cell<usize>,
}

impl Offer {
    /// There must be a stretch.
    pub fn of(stretches: &[Stretch], end: Time) -> Self {
        let stretches = fill(stretches, end.max(stretches[stretches.len() - 1].end));
        let mut bytes = vec![0.0];
        for stretch in &stretches {
            bytes.push(bytes[bytes.len() - 1] + stretch.rate.bytes_in(stretch.length()));
        }
        Self { stretches, bytes, last_start: Cell::new(0), last_end: Cell::new(0) }
    }

    #[inline]
    fn place(&self, time: Time, last: &Cell<usize>) -> usize {
        let holds = |place: usize| self.stretches.get(place).is_some_and(|own| own.start <= time && time < own.end);
        let near = [last.get(), last.get().wrapping_sub(1), last.get() + 1];
        let search = || self.stretches.partition_point(|stretch| stretch.end <= time).min(self.stretches.len() - 1);
        last.set(near.into_iter().find(|place| holds(*place)).unwrap_or_else(search));
        last.get()
    }

    pub fn rate_at(&self, time: Time) -> Rate {
        self.stretches[self.place(time, &self.last_end)].rate
    }

    pub fn bytes_between(&self, start: Time, end: Time) -> f64 {
        let by = |time: Time, last: &Cell<usize>| {
            let place = self.place(time, last);
            self.bytes[place] + self.stretches[place].rate.bytes_in(time - self.stretches[place].start)
        };
        by(end, &self.last_end) - by(start, &self.last_start)
    }
}

/// By how much the packets that met an idle link took longer or shorter than their service: the median of that, and
/// its spread. It is the error of the base RTT.
pub(crate) fn idle_error(pieces: &[Piece], stretches: &[Stretch]) -> Option<Time> {
    let mut rates = RateAt::new(stretches);
    let mut residuals = Vec::new();
    for pair in pieces.windows(2) {
        let [before, piece] = pair else { continue };
        if piece.start > before.end && !piece.has_losses {
            residuals.push(piece.length() - rates.get(piece.end).time_for(piece.bytes));
        }
    }
    let middle = median(residuals.iter().copied())?;
    let spread = median(residuals.iter().map(|residual| (*residual - middle).abs()))?;
    Some(middle.abs() + spread)
}
