//! The queue that each packet met, the length at which it overflows, and so the cause of each loss.

use std::collections::VecDeque;

use super::capacity::{Piece, RateAt, Stretch};
use crate::packet::{Cause, Fate, Journey};
use crate::statistics::{bernoulli_log_likelihood, median};
use crate::units::Time;

/// The log-likelihood ratio from which a jump in the chance of loss is taken for an overflow.
const EVIDENCE: f64 = 6.0;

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
pub(super) fn visits(
    journeys: &[Journey],
    causes: &[Option<Cause>],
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
        if !journey.is_lost() || *cause == Some(Cause::Wireless) {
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

/// The least number of packets found at which losses are the buffer's, if it ever overflowed.
fn overflow_level(
    journeys: &[Journey],
    visits: &[Visit],
    by_spacing: &[Option<Cause>],
    least_buffer: usize,
) -> Option<u32> {
    // For each level: the packets, and the losses that may be congestion.
    let mut levels = vec![(0.0, 0.0); visits.iter().map(|visit| visit.found as usize + 1).max()?];
    for ((journey, visit), cause) in journeys.iter().zip(visits).zip(by_spacing) {
        let level = &mut levels[visit.found as usize];
        *level = (level.0 + 1.0, level.1 + f64::from(journey.is_lost() && *cause != Some(Cause::Wireless)));
    }
    let (packets, losses) = levels.iter().fold((0.0, 0.0), |total, level| (total.0 + level.0, total.1 + level.1));
    let fit = |packets: f64, losses: f64| bernoulli_log_likelihood(packets, losses, losses / packets);
    let (mut above, mut best) = ((0.0, 0.0), None::<(f64, usize)>);
    for (level, counts) in levels.iter().enumerate().skip(1 + least_buffer).rev() {
        above = (above.0 + counts.0, above.1 + counts.1);
        let below = (packets - above.0, losses - above.1);
        // A buffer that overflows here lets next to nothing in at a much higher level.
        let beyond: f64 = levels.iter().skip(level + level / 4 + 4).map(|level| level.0 - level.1).sum();
        if beyond > 2.0 + 0.05 * above.0 {
            break;
        }
        let evidence = fit(above.0, above.1) + fit(below.0, below.1) - fit(packets, losses);
        if above.1 / above.0 > 4.0 * below.1 / below.0 && evidence > best.map_or(EVIDENCE, |best| best.0) {
            best = Some((evidence, level));
        }
    }
    best.map(|best| best.1 as u32)
}

/// Each loss's cause, and the packets that may wait if the buffer overflowed.
pub(super) fn judge(
    journeys: &[Journey],
    visits: &[Visit],
    by_spacing: &[Option<Cause>],
    least_buffer: usize,
) -> (Vec<Option<Cause>>, Option<u64>) {
    let level = overflow_level(journeys, visits, by_spacing, least_buffer);
    let cause = |((journey, visit), by_spacing): ((&Journey, &Visit), &Option<Cause>)| {
        journey.is_lost().then(|| match level {
            Some(level) if visit.found + 2 + level / 10 >= level => {
                by_spacing.unwrap_or(Cause::wireless_if(visit.found + 1 < level))
            }
            _ => Cause::Wireless,
        })
    };
    let causes: Vec<Option<Cause>> = journeys.iter().zip(visits).zip(by_spacing).map(cause).collect();
    let overflows = causes.iter().zip(visits).filter(|(cause, _)| **cause == Some(Cause::Congestion));
    let buffer = median(overflows.map(|(_, visit)| u64::from(visit.found.saturating_sub(1))));
    (causes, buffer)
}
