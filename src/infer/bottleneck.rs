//! Fits one first-in, first-out link with a drop-tail buffer to a set of journeys.

use super::buffer::{self, Visit};
use super::capacity::{self, Piece, Stretch};
use crate::packet::{Cause, Journey};
use crate::statistics::quantile;
use crate::units::Time;

pub(super) struct Bottleneck {
    pub base_rtt: Time,
    /// Where the link was seen at work, on the arrivals' clock.
    pub stretches: Vec<Stretch>,
    /// The time for which it was busy, in them or not.
    pub busy: Time,
    /// For each journey.
    pub causes: Vec<Option<Cause>>,
    pub visits: Vec<Visit>,
    /// If it overflowed.
    pub buffer_packets: Option<u64>,
}

/// The least round trip, less that packet's own service.
fn base_rtt(journeys: &[Journey], seen: &[(usize, Time)], stretches: &[Stretch]) -> Option<Time> {
    let mut rates = capacity::RateAt::new(stretches);
    let mut paces: Vec<f64> = stretches.iter().map(|stretch| stretch.rate.bps()).collect();
    // A packet that met a slow moment need not have been slow itself.
    let usual = crate::units::Rate::from_bps(quantile(&mut paces, 0.5)?);
    let unqueued = |&(index, time): &(usize, Time)| {
        let (journey, rate) = (&journeys[index], rates.get(time));
        let rtt = time - journey.sent;
        (rtt - if rate > usual { rate } else { usual }.time_for(journey.bytes.into())).max(rtt / 8)
    };
    seen.iter().map(unqueued).min()
}

impl Bottleneck {
    /// `handshake` is the round trip of a bare header, and `resolution` how far a send time can be off.
    pub fn fit(journeys: &[Journey], handshake: Option<Time>, resolution: Time) -> Option<Self> {
        let seen = capacity::observations(journeys);
        let least_rtt = seen.iter().map(|&(index, time)| time - journeys[index].sent).min()?;
        let mut causes = vec![None; journeys.len()];
        let is_sure = |piece: &&Piece| piece.was_queued && !piece.has_losses;
        // With a base that is too long by one service, whatever looks queued surely was, or nearly.
        let first_base = handshake.map_or(least_rtt, |handshake| handshake.min(least_rtt));
        let pieces = capacity::pieces(journeys, &seen, &causes, first_base, resolution);
        let noise = capacity::noise(&pieces);
        let mut stretches = capacity::stretches(pieces.iter().filter(is_sure), noise);
        if stretches.is_empty() {
            return None;
        }
        let measured_base = base_rtt(journeys, &seen, &stretches)? + resolution;
        let base = handshake
            .filter(|handshake| *handshake < measured_base + noise.min(least_rtt / 20))
            .unwrap_or(measured_base)
            .min(least_rtt + resolution);
        let pieces = capacity::pieces(journeys, &seen, &causes, base, resolution);
        let by_spacing = buffer::causes_by_spacing(journeys, &pieces, noise);
        let (mut visits, mut buffer_packets, mut busy) = (Vec::new(), None, pieces.iter().map(Piece::length).sum());
        causes.clone_from(&by_spacing);
        let has_losses = journeys.iter().any(Journey::is_lost);
        for _ in 0..if has_losses { 2 } else { 1 } {
            visits = buffer::visits(journeys, &causes, &stretches, base, noise);
            (causes, buffer_packets) = buffer::judge(journeys, &visits, &by_spacing);
            let pieces = capacity::pieces(journeys, &seen, &causes, base, resolution);
            let (excess, spread) = capacity::idle_residual(&pieces, &stretches).unwrap_or_default();
            // A piece that began on an idle link counts only if the doubt about its start is small beside it.
            let doubt = (excess.abs() + spread + resolution).max(noise) * 10;
            let better =
                capacity::stretches(pieces.iter().filter(|piece| piece.was_queued || piece.length() > doubt), noise);
            (stretches, busy) =
                (if better.is_empty() { stretches } else { better }, pieces.iter().map(Piece::length).sum());
        }
        Some(Self { base_rtt: base.max(Time::from_micros(1)), stretches, busy, causes, visits, buffer_packets })
    }
}
