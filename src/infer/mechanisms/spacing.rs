//! Whether a lost packet took its turn on the link.
//!
//! A packet that the radio lost took its time there, and one that the queue dropped took none. Where the link is
//! steady enough, the gap between the arrivals around some losses shows how many of them did.

use super::pieces::Piece;
use super::queue::Visit;
use crate::network::packet::{Cause, Journey};
use crate::units::Time;

/// The link's pace on each side is taken from so many clean pieces, no further away than [`REACH`].
const PACE_PIECES: usize = 3;
const REACH: usize = 12;
/// In packets: the most by which the gap may be in doubt, and by which it may miss a whole number.
const MOST_DOUBT: f64 = 0.6;
const MOST_ERROR: f64 = 0.4;
/// Only a gap with less doubt than this shows a turn for a packet that met a full buffer.
const SURE_DOUBT: f64 = 0.25;

/// The losses between two arrivals.
#[derive(Debug)]
struct Gap {
    /// Their places among the journeys.
    lost: Vec<usize>,
    /// How many of them took their turn.
    aired: usize,
    /// In packets.
    doubt: f64,
}

#[derive(Debug)]
pub(crate) struct Spacing {
    journeys: usize,
    gaps: Vec<Gap>,
}

/// In nanoseconds a byte.
fn pace<'a>(neighbours: impl Iterator<Item = &'a Piece>) -> Option<f64> {
    let mut nanos = 0.0;
    let mut bytes = 0.0;
    for piece in neighbours.take(REACH).filter(|piece| piece.is_clean()).take(PACE_PIECES) {
        nanos += piece.length().nanos() as f64;
        bytes += piece.bytes;
    }
    (bytes > 0.0).then(|| nanos / bytes)
}

impl Spacing {
    pub fn of(journeys: &[Journey], pieces: &[Piece], noise: Time) -> Self {
        let mut gaps = Vec::new();
        for (place, piece) in pieces.iter().enumerate().filter(|(_, piece)| piece.has_losses && piece.was_queued) {
            let Some(before) = pace(pieces[..place].iter().rev()) else { continue };
            let Some(after) = pace(pieces[place + 1..].iter()) else { continue };
            let lost: Vec<usize> = piece.journeys.clone().filter(|index| journeys[*index].is_lost()).collect();
            let lost_bytes: f64 = lost.iter().map(|index| f64::from(journeys[*index].bytes)).sum();

            let nanos_per_byte = (before + after) / 2.0;
            let nanos_per_packet = nanos_per_byte * lost_bytes / lost.len() as f64;
            let unexplained = (piece.length().nanos() as f64 - nanos_per_byte * piece.bytes) / nanos_per_packet;
            let aired = unexplained.round().clamp(0.0, lost.len() as f64);
            let unsteadiness = (before - after).abs() * piece.bytes;
            let doubt = (noise.nanos() as f64 + unsteadiness) / nanos_per_packet;
            if doubt <= MOST_DOUBT && (unexplained - aired).abs() < MOST_ERROR {
                gaps.push(Gap { lost, aired: aired as usize, doubt });
            }
        }
        Self { journeys: journeys.len(), gaps }
    }

    /// For each journey, what the spacing alone says of its loss.
    pub fn causes(&self) -> Vec<Option<Cause>> {
        let mut causes = vec![None; self.journeys];
        for gap in self.gaps.iter().filter(|gap| gap.aired == 0 || gap.aired == gap.lost.len()) {
            for &index in &gap.lost {
                causes[index] = Some(Cause::wireless_if(gap.aired > 0));
            }
        }
        causes
    }

    /// The same where only some of a gap's losses took their turn: they are the first that found room in the buffer.
    pub fn causes_at(&self, visits: &[Visit], buffer_packets: u64) -> Vec<Option<Cause>> {
        let mut causes = vec![None; self.journeys];
        for gap in &self.gaps {
            let mut lost = gap.lost.clone();
            lost.sort_by_key(|index| u64::from(visits[*index].found).max(buffer_packets));
            for (place, index) in lost.into_iter().enumerate() {
                let is_aired = place < gap.aired;
                let is_belied = is_aired && u64::from(visits[index].found) > buffer_packets && gap.doubt > SURE_DOUBT;
                causes[index] = (!is_belied).then_some(Cause::wireless_if(is_aired));
            }
        }
        causes
    }
}
