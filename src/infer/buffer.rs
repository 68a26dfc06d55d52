//! The queue that each packet met, and whether a lost one took its turn in it.

use std::collections::VecDeque;

use super::capacity::{Piece, RateAt, Stretch};
use crate::network::packet::{Cause, Fate, Journey};
use crate::units::Time;

/// A packet at the bottleneck.
#[derive(Debug, Clone, Copy)]
pub(super) struct Visit {
    /// The packets that it found there, the one in service included.
    pub found: u32,
    pub waited: Time,
    /// When the link was done with it, or would have been.
    pub done: Time,
}

/// Runs the packets through the inferred link, and corrects it by each arrival to within `noise`.
/// A lost packet takes room if the radio lost it, unless it meets a `buffer` that is already full.
pub(super) fn visits(
    journeys: &[Journey],
    (causes, buffer): (&[Option<Cause>], Option<u64>),
    stretches: &[Stretch],
    base: Time,
    noise: Time,
) -> Vec<Visit> {
    let (mut rates, mut present, mut free) = (RateAt::new(stretches), VecDeque::new(), Time::ZERO);
    let visit = |(journey, cause): (&Journey, &Option<Cause>)| {
        let ready = journey.sent + base;
        while present.pop_front_if(|done| *done <= ready).is_some() {}
        let start = free.max(ready);
        let modelled = start + rates.get(start).time_for(journey.bytes.into());
        let done = match journey.fate {
            Fate::Arrived(time) => modelled.clamp(time - noise, time),
            Fate::ArrivedBy(time) => modelled.min(time),
            Fate::Lost => modelled,
        };
        let found = present.len() as u32;
        let has_room = buffer.is_none_or(|buffer| u64::from(found) <= buffer);
        if !journey.is_lost() || (*cause == Some(Cause::Wireless) && has_room) {
            free = done;
            present.push_back(done);
        }
        Visit { found, waited: start.min(done) - ready.min(done), done }
    };
    journeys.iter().zip(causes).map(visit).collect()
}

/// A packet that the radio lost took its time on the link, and one that the queue dropped took none. Where the link
/// is steady enough, the gap between the arrivals around a loss shows which.
pub(super) fn causes_by_spacing(journeys: &[Journey], pieces: &[Piece], noise: Time) -> Vec<Option<Cause>> {
    const REACH: usize = 12;
    let mut causes = vec![None; journeys.len()];
    for (place, piece) in pieces.iter().enumerate().filter(|(_, piece)| piece.has_losses && piece.was_queued) {
        let clean = |piece: &&Piece| piece.was_queued && !piece.has_losses;
        let before = pieces[place.saturating_sub(REACH)..place].iter().rfind(clean).map(Piece::nanos_per_byte);
        let after = pieces[place + 1..].iter().take(REACH).find(clean).map(Piece::nanos_per_byte);
        let Some((before, after)) = before.zip(after) else { continue };
        let lost = || (piece.journeys.0..piece.journeys.1).filter(|index| journeys[*index].is_lost());
        let (count, lost_bytes) =
            (lost().count() as f64, lost().map(|index| f64::from(journeys[index].bytes)).sum::<f64>());
        let (pace, packet) = ((before + after) / 2.0, lost_bytes / count);
        // In packets: the time that the arrivals do not explain, and how far that can be trusted.
        let extra = (piece.length().nanos() as f64 / pace - piece.bytes) / packet;
        let doubt = (noise.nanos() as f64 + (before - after).abs() * piece.bytes) / pace / packet;
        let cause = match extra {
            _ if doubt > 0.5 => continue,
            extra if extra.abs() < 0.4 => Cause::Congestion,
            extra if (extra - count).abs() < 0.4 => Cause::Wireless,
            _ => continue,
        };
        lost().for_each(|index| causes[index] = Some(cause));
    }
    causes
}
