//! Fits one first-in, first-out link with a drop-tail buffer to a set of journeys.

use super::buffer::{self, Visit};
use super::capacity::{self, Piece, Stretch};
use super::overflow;
use crate::network::packet::{Cause, Journey};
use crate::support::statistics::quantile;
use crate::units::Time;

/// The causes and the queue depend on each other. Two rounds settle them, unless the second finds or loses the buffer.
const MOST_ROUNDS: usize = 3;

/// How far the journeys' send times can be off.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Doubt {
    pub time: Time,
    /// A queue no longer than this may be an error of theirs.
    pub packets: usize,
}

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

/// The least round trip, less that packet's own service. A token bucket lets some packets pass faster than its rate
/// allows; where that leaves next to nothing, the handshake is the better measure.
fn base_rtt(
    journeys: &[Journey],
    seen: &[(usize, Time)],
    stretches: &[Stretch],
    handshake: Option<Time>,
) -> Option<Time> {
    let mut rates = capacity::RateAt::new(stretches);
    let mut paces: Vec<f64> = stretches.iter().map(|stretch| stretch.rate.bps()).collect();
    // A packet that met a slow moment need not have been slow itself.
    let usual = crate::units::Rate::from_bps(quantile(&mut paces, 0.5)?);
    let unqueued = |&(index, time): &(usize, Time)| {
        let (journey, rate) = (&journeys[index], rates.get(time));
        let rtt = time - journey.sent;
        let rest = rtt - if rate > usual { rate } else { usual }.time_for(journey.bytes.into());
        (rest.max(rtt / 8), rest < rtt / 8)
    };
    let (least, is_too_fast) = seen.iter().map(unqueued).min()?;
    Some(handshake.filter(|_| is_too_fast).unwrap_or(least))
}

impl Bottleneck {
    /// `handshake` is the round trip of a bare header.
    pub fn fit(journeys: &[Journey], handshake: Option<Time>, doubt: Doubt) -> Option<Self> {
        let Doubt { time: resolution, packets: least_buffer } = doubt;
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
        let measured_base = base_rtt(journeys, &seen, &stretches, handshake)? + resolution;
        let base = handshake
            .filter(|handshake| *handshake < measured_base + noise.min(least_rtt / 20))
            .unwrap_or(measured_base)
            .min(least_rtt + resolution);
        let mut pieces = capacity::pieces(journeys, &seen, &causes, base, resolution);
        let by_spacing = buffer::causes_by_spacing(journeys, &pieces, noise);
        let (mut visits, mut buffer_packets, mut aired_losses) = (Vec::new(), None, Vec::new());
        causes.clone_from(&by_spacing);
        let has_losses = journeys.iter().any(Journey::is_lost);
        for round in 0..MOST_ROUNDS {
            let assumed = buffer_packets;
            visits = buffer::visits(journeys, (&causes, buffer_packets), &stretches, base, noise);
            (causes, buffer_packets) = overflow::judge(journeys, &visits, &by_spacing, least_buffer);
            let aired: Vec<usize> = (0..causes.len()).filter(|index| causes[*index] == Some(Cause::Wireless)).collect();
            if aired != aired_losses {
                (pieces, aired_losses) = (capacity::pieces(journeys, &seen, &causes, base, resolution), aired);
            }
            let (excess, spread) = capacity::idle_residual(&pieces, &stretches).unwrap_or_default();
            // A piece that began on an idle link counts only if the doubt about its start is small beside it.
            let doubt = (excess.abs() + spread + resolution).max(noise) * 10;
            let better =
                capacity::stretches(pieces.iter().filter(|piece| piece.was_queued || piece.length() > doubt), noise);
            stretches = if better.is_empty() { stretches } else { better };
            if !has_losses || (round > 0 && assumed.is_some() == buffer_packets.is_some()) {
                break;
            }
        }
        let busy = pieces.iter().map(Piece::length).sum();
        Some(Self { base_rtt: base.max(Time::from_micros(1)), stretches, busy, causes, visits, buffer_packets })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::packet::Fate;

    const BASE: Time = Time::from_millis(40);

    /// 3000 packets of 1000 bytes meet a link that takes 1 ms for each and lets 20 wait. The sender is too fast and
    /// too slow by turns, and the radio loses every 97th packet.
    fn recording() -> (Vec<Journey>, Vec<Option<Cause>>) {
        let (service, mut sent, mut free) = (Time::from_millis(1), Time::ZERO, Time::ZERO);
        let send = |seq: i64| {
            sent += Time::from_micros(if seq / 150 % 2 == 0 { 713 } else { 1237 });
            let is_full = free - sent > service * 20;
            if !is_full {
                free = free.max(sent) + service;
            }
            let cause = if is_full { Some(Cause::Congestion) } else { (seq % 97 == 50).then_some(Cause::Wireless) };
            let fate = if cause.is_some() { Fate::Lost } else { Fate::Arrived(free + BASE) };
            (Journey { sent, fate, seq, bytes: 1000 }, cause)
        };
        (0..3000).map(send).unzip()
    }

    #[test]
    fn a_link_worked_out_by_arithmetic_is_found_again_with_every_cause() {
        let (journeys, causes) = recording();
        let link = Bottleneck::fit(&journeys, None, Doubt::default()).unwrap();
        assert_eq!((link.base_rtt, link.buffer_packets), (BASE, Some(20)));
        // A radio loss at the very top of the queue, beside an overflow, cannot be told from it.
        let is_clear = |seq: &usize| causes[*seq] != Some(Cause::Wireless) || link.visits[*seq].found < 20;
        let clear: Vec<usize> = (0..3000).filter(is_clear).collect();
        assert!(clear.iter().all(|seq| link.causes[*seq] == causes[*seq]));
        assert!(clear.iter().filter(|seq| causes[**seq] == Some(Cause::Wireless)).count() > 12);
        let mut rates: Vec<f64> = link.stretches.iter().map(|stretch| stretch.rate.bps()).collect();
        assert!((quantile(&mut rates, 0.5).unwrap() / 8e6 - 1.0).abs() < 1e-6);
    }

    #[test]
    fn a_packet_that_a_token_bucket_lets_through_at_once_does_not_shorten_the_base_rtt() {
        // Bursts of six; the first finds a token, and each of the others waits 50 ms for one.
        let journey = |seq: i64| {
            let sent = Time::from_millis(1000 * (seq / 6));
            let fate = Fate::Arrived(sent + BASE + Time::from_millis(1 + 50 * (seq % 6)));
            Journey { sent, fate, seq, bytes: 1000 }
        };
        let journeys: Vec<Journey> = (0..120).map(journey).collect();
        assert_eq!(Bottleneck::fit(&journeys, Some(BASE), Doubt::default()).unwrap().base_rtt, BASE);
    }

    #[test]
    fn a_loss_that_is_blamed_on_the_radio_takes_no_room_in_a_full_buffer() {
        let (journeys, causes) = recording();
        let (end, rate) = (Time::from_millis(10_000), crate::units::Rate::from_bps(8e6));
        let link = [Stretch { start: Time::ZERO, end, rate, busy: end }];
        let blamed: Vec<_> = causes.iter().map(|cause| cause.map(|_| Cause::Wireless)).collect();
        let longest = |buffer| {
            let visits = buffer::visits(&journeys, (&blamed, buffer), &link, BASE, Time::ZERO);
            visits.iter().map(|visit| visit.found).max().unwrap()
        };
        // 20 wait, and one is in service.
        assert_eq!(longest(Some(20)), 21);
        assert!(longest(None) > 21);
    }

    #[test]
    fn overflows_that_a_timeout_hides_do_not_hide_the_buffer() {
        // Without SACK, all that may be known of a window is that it had arrived by the end of its repair.
        let (mut journeys, _) = recording();
        let repaired = journeys[2200].sent + BASE * 2;
        journeys[1800..2100].iter_mut().for_each(|journey| journey.fate = Fate::ArrivedBy(repaired));
        journeys.truncate(2100);
        assert_eq!(Bottleneck::fit(&journeys, None, Doubt::default()).unwrap().buffer_packets, Some(20));
    }

    #[test]
    fn losses_that_ignore_the_queue_show_no_buffer() {
        let (journeys, causes) = recording();
        let admitted = journeys.into_iter().zip(causes).filter(|(_, cause)| *cause != Some(Cause::Congestion));
        let link =
            Bottleneck::fit(&admitted.map(|(journey, _)| journey).collect::<Vec<_>>(), None, Doubt::default()).unwrap();
        assert_eq!(link.buffer_packets, None);
        assert!(!link.causes.contains(&Some(Cause::Congestion)));
    }
}
