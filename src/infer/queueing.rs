//! The link and its queue: the base RTT, the rate, what each packet found, and whether the buffer overflowed.

use super::mechanisms::capacity::{self, RateAt, Stretch};
use super::mechanisms::cross::{self, Sharing, Sighting};
use super::mechanisms::gaps;
use super::mechanisms::overflow::{self, Judged};
use super::mechanisms::pieces::{self, Observation, Piece};
use super::mechanisms::queue::{Link, Visit};
use super::mechanisms::spacing::Spacing;
use super::mechanisms::{bunches, shaper};
use super::readers::Doubt;
use crate::network::packet::{Cause, Journey};
use crate::support::statistics::median;
use crate::units::{Bytes, Rate, Time};

/// The causes and the queue depend on each other. Two rounds settle them, unless the second finds or loses the buffer.
const MOST_ROUNDS: usize = 3;
/// A piece that began on an idle link counts only if it is so many times as long as the doubt about its start.
const IDLE_PIECE_FACTOR: i64 = 10;
/// A packet's service is no more than this share of its round trip, and less if a handshake bounds it.
const MOST_SERVICE_SHARE: f64 = 0.875;
const MOST_SERVICE_SHARE_BESIDE_HANDSHAKE: f64 = 0.5;
/// A handshake is the better measure if it is no more than this share, and the noise, above the data's.
const HANDSHAKE_TOLERANCE: f64 = 0.05;
/// If no data came back sooner than the handshake, nothing shows that it waited, unless the base is just this much less.
const LEAST_SHARE_OF_HANDSHAKE: f64 = 0.8;
/// Nor if the quickest data came back as soon as it did, to within this share of a packet's service.
const SAME_SERVICE_SHARE: f64 = 0.05;
/// Where packets wait for less than this share of the time, the hosts' noise passes for cross traffic.
const LEAST_WATCHED_SHARE: f64 = 0.1;
/// On a shared medium an arrival is late by up to so many mean turns.
const TURN_NOISE_FACTOR: i64 = 2;
/// A replay needs some delay to order its events.
pub(super) const LEAST_BASE_RTT: Time = Time::from_micros(1);

/// The first-in, first-out link that explains some journeys.
pub(super) struct Queueing {
    pub base_rtt: Time,
    /// Where the link was seen at work, on the arrivals' clock.
    pub stretches: Vec<Stretch>,
    /// The time for which it was busy, in them or not.
    pub busy: Time,
    /// How late an arrival can be without the link having been.
    pub noise: Time,
    /// For each journey.
    pub visits: Vec<Visit>,
    pub by_spacing: Vec<Option<Cause>>,
    pub overflow: Judged,
    /// Empty if no others were seen on the link.
    pub cross: Vec<Sighting>,
    pub shaper_burst: Option<Bytes>,
    pub turn: Option<Time>,
    pub ack_slot: Option<Time>,
}

/// What stays the same while the fit goes round.
struct Facts<'a> {
    journeys: &'a [Journey],
    observations: Vec<Observation>,
    doubt: Doubt,
    base_rtt: Time,
    noise: Time,
}

impl Facts<'_> {
    fn pieces(&self, causes: &[Option<Cause>]) -> Vec<Piece> {
        pieces::pieces(self.journeys, &self.observations, causes, self.base_rtt, self.doubt.time)
    }

    /// The least round trip, less that packet's own service.
    fn least_unserved_rtt(&self, stretches: &[Stretch], most_service_share: f64) -> Option<Time> {
        let mut rates = RateAt::new(stretches);
        // The rate of a slow moment may not have been this packet's, so the usual one is the least that is assumed.
        let usual = median(stretches.iter().map(|stretch| stretch.rate.bps()))?;
        let unserved = |observation: &Observation| {
            let journey = &self.journeys[observation.index];
            let rtt = observation.time - journey.sent;
            let rate = Rate::from_bps(rates.get(observation.time).bps().max(usual));
            rtt - rate.time_for(journey.bytes.into()).min(rtt.scaled(most_service_share))
        };
        self.observations.iter().map(unserved).min()
    }

    fn base_rtt(&self, stretches: &[Stretch], least_rtt: Time, handshake: Option<Time>) -> Option<Time> {
        let longest = least_rtt + self.doubt.time;
        let Some(handshake) = handshake else {
            return Some((self.least_unserved_rtt(stretches, MOST_SERVICE_SHARE)? + self.doubt.time).min(longest));
        };
        let measured = self.least_unserved_rtt(stretches, MOST_SERVICE_SHARE_BESIDE_HANDSHAKE)? + self.doubt.time;
        let agrees = handshake < measured + self.noise.min(least_rtt.scaled(HANDSHAKE_TOLERANCE));
        // A token bucket lets some packets pass faster than its rate allows, so their service is taken off in vain.
        let is_too_short = handshake <= longest && measured < handshake.scaled(LEAST_SHARE_OF_HANDSHAKE);
        let took_no_service = (least_rtt - handshake).abs() < (least_rtt - measured).scaled(SAME_SERVICE_SHARE);
        Some(if agrees || is_too_short || took_no_service { handshake } else { measured }.min(longest))
    }

    /// The rates, now with the pieces that began on an idle link and are long enough.
    fn refine(&self, pieces: &[Piece], stretches: Vec<Stretch>) -> Vec<Stretch> {
        let start_error = capacity::idle_error(pieces, &stretches).unwrap_or_default() + self.doubt.time;
        let long_enough = start_error.max(self.noise) * IDLE_PIECE_FACTOR;
        let usable = pieces.iter().filter(|piece| piece.was_queued || piece.length() > long_enough);
        let refined = capacity::stretches(usable, self.noise);
        if refined.is_empty() { stretches } else { refined }
    }
}

fn aired_losses(causes: &[Option<Cause>]) -> impl Iterator<Item = usize> {
    (0..causes.len()).filter(|index| causes[*index] == Some(Cause::Wireless))
}

impl Queueing {
    /// `handshake` is the round trip of a bare header. There is no fit if no packet waited behind another.
    pub fn of(journeys: &[Journey], handshake: Option<Time>, doubt: Doubt, packet_bytes: f64) -> Option<Self> {
        Self::of_observed(journeys, pieces::observations(journeys), handshake, doubt, packet_bytes)
    }

    /// The same, for a caller that has the journeys' observations.
    pub fn of_observed(
        journeys: &[Journey],
        observations: Vec<Observation>,
        handshake: Option<Time>,
        doubt: Doubt,
        packet_bytes: f64,
    ) -> Option<Self> {
        let least_rtt = observations.iter().map(|seen| seen.time - journeys[seen.index].sent).min()?;
        // With a base that is too long by one service, whatever looks queued surely was, or nearly.
        let base_rtt = handshake.map_or(least_rtt, |handshake| handshake.min(least_rtt));
        let mut facts = Facts { journeys, observations, doubt, base_rtt, noise: Time::ZERO };
        let first_pieces = facts.pieces(&vec![None; journeys.len()]);
        facts.noise = pieces::noise(&first_pieces);
        let stretches = capacity::stretches(first_pieces.iter().filter(|piece| piece.is_clean()), facts.noise);
        // The fit below can use their memory.
        drop(first_pieces);
        facts.base_rtt = facts.base_rtt(&stretches, least_rtt, handshake)?;
        Some(Self::of_likeliest_link(facts, stretches, least_rtt, packet_bytes))
    }

    /// A shaper, a link with cross traffic, or one of our own, which may take turns.
    fn of_likeliest_link(mut facts: Facts, stretches: Vec<Stretch>, least_rtt: Time, packet_bytes: f64) -> Self {
        let journeys = facts.journeys;
        if facts.doubt.are_times_guessed() {
            return Self::settle(&facts, stretches, vec![None; journeys.len()]);
        }
        let mut gaps = gaps::gaps(journeys, &facts.observations);
        gaps.retain(|gap| !gap.has_losses);
        if let Some(bucket) = shaper::find(journeys, &gaps, least_rtt, packet_bytes)
            && let Some(stretch) = shaper::stretch(bucket, &gaps, least_rtt)
        {
            // A packet that finds tokens takes no time.
            facts.base_rtt = least_rtt;
            let shaped = Self::by_delay(&facts, vec![stretch], packet_bytes);
            return Self { shaper_burst: Some(bucket.burst), busy: stretch.busy, ..shaped };
        }

        let exact = journeys.iter().filter(|journey| journey.exact_arrival().is_some()).count();
        let bunched_share = 1.0 - facts.observations.len() as f64 / exact as f64;
        // At a receiver, whose send times have some doubt, the arrivals are those of the data and not of its ACKs.
        let ack_slot = bunches::ack_slot(&gaps, bunched_share).filter(|_| facts.doubt.time == Time::ZERO);

        gaps.retain(|gap| gap.is_queued(facts.base_rtt));
        let sample = gaps::sample(&gaps);
        let busy: Time = gaps.into_iter().map(|gap| gap.length).sum();
        let is_watched = busy / (journeys[journeys.len() - 1].sent - journeys[0].sent) >= LEAST_WATCHED_SHARE;
        if is_watched && cross::is_shared(&sample, packet_bytes) {
            let sharing = Sharing::of(&gaps::gaps(journeys, &facts.observations), facts.base_rtt, packet_bytes);
            return Self { cross: sharing.sightings, ..Self::by_delay(&facts, sharing.stretches, packet_bytes) };
        }

        let turn = bunches::turn(&sample, packet_bytes);
        if let Some(turn) = turn {
            facts.noise = facts.noise.max(turn * TURN_NOISE_FACTOR);
        }
        Self { turn, ack_slot, ..Self::settle(&facts, stretches, vec![None; journeys.len()]) }
    }

    /// For journeys of which none waited behind another. Their losses ignore the queue, as there is none.
    pub fn unseen(journeys: &[Journey]) -> Option<Self> {
        let base_rtt = journeys.iter().filter_map(|journey| Some(journey.arrival()? - journey.sent)).min()?;
        let visit = |journey: &Journey| Visit { found: 0, waited: Time::ZERO, done: journey.sent + base_rtt };
        let visits: Vec<Visit> = journeys.iter().map(visit).collect();
        let by_spacing = vec![None; journeys.len()];
        let overflow = overflow::judge(journeys, &visits, &by_spacing, 0);
        Some(Self::plain(base_rtt, visits, by_spacing, overflow))
    }

    fn plain(base_rtt: Time, visits: Vec<Visit>, by_spacing: Vec<Option<Cause>>, overflow: Judged) -> Self {
        Self {
            base_rtt: base_rtt.max(LEAST_BASE_RTT),
            stretches: Vec::new(),
            busy: Time::ZERO,
            noise: Time::ZERO,
            visits,
            by_spacing,
            overflow,
            cross: Vec::new(),
            shaper_burst: None,
            turn: None,
            ack_slot: None,
        }
    }

    /// For a link on which a gap does not show whether a lost packet took its turn, and only the delay shows the queue.
    fn by_delay(facts: &Facts, stretches: Vec<Stretch>, packet_bytes: f64) -> Self {
        let Facts { journeys, base_rtt, .. } = *facts;
        let link = Link { stretches: &stretches, base_rtt, noise: Time::ZERO, buffer_packets: None };
        let visits = link.visits_by_delay(journeys, packet_bytes);
        let by_spacing = vec![None; journeys.len()];
        let busy = facts.pieces(&by_spacing).iter().map(Piece::length).sum();
        let overflow = overflow::judge(journeys, &visits, &by_spacing, facts.doubt.packets);
        Self { stretches, busy, noise: facts.noise, ..Self::plain(base_rtt, visits, by_spacing, overflow) }
    }

    /// Goes round the queue, the causes and the rates until they agree.
    fn settle(facts: &Facts, mut stretches: Vec<Stretch>, mut pieced_causes: Vec<Option<Cause>>) -> Self {
        let Facts { journeys, base_rtt, noise, .. } = *facts;
        let has_losses = journeys.iter().any(Journey::is_lost);
        let mut pieces = facts.pieces(&pieced_causes);
        let spacing = Spacing::of(journeys, &pieces, noise);
        let mut by_spacing = spacing.causes();
        let mut judged = Judged { causes: by_spacing.clone(), buffer_packets: None, evidence: 0.0 };
        let mut visits = Vec::new();
        for round in 0..MOST_ROUNDS {
            let assumed_buffer = judged.buffer_packets;
            let link = Link { stretches: &stretches, base_rtt, noise, buffer_packets: assumed_buffer };
            visits = link.visits(journeys, &judged.causes);
            if let Some(buffer_packets) = assumed_buffer {
                by_spacing = spacing.causes_at(&visits, buffer_packets);
            }
            judged = overflow::judge(journeys, &visits, &by_spacing, facts.doubt.packets);
            if !aired_losses(&judged.causes).eq(aired_losses(&pieced_causes)) {
                pieced_causes.clone_from(&judged.causes);
                pieces = facts.pieces(&pieced_causes);
            }
            stretches = facts.refine(&pieces, stretches);
            if !has_losses || (round > 0 && assumed_buffer.is_some() == judged.buffer_packets.is_some()) {
                break;
            }
        }
        let busy = pieces.iter().map(Piece::length).sum();
        Self { stretches, busy, noise, ..Self::plain(base_rtt, visits, by_spacing, judged) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::packet::Fate;
    use crate::support::statistics::quantile;

    const BASE: Time = Time::from_millis(40);

    fn fit(journeys: &[Journey], handshake: Option<Time>) -> Option<Queueing> {
        Queueing::of(journeys, handshake, Doubt::default(), 1000.0)
    }

    /// 3000 packets of 1000 bytes meet a link that takes 1 ms for each and lets 20 wait. The sender is too fast and
    /// too slow by turns, and the radio loses every 97th packet.
    fn recording() -> (Vec<Journey>, Vec<Option<Cause>>) {
        let service = Time::from_millis(1);
        let mut sent = Time::ZERO;
        let mut free = Time::ZERO;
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
        let link = fit(&journeys, None).unwrap();
        assert_eq!((link.base_rtt, link.overflow.buffer_packets), (BASE, Some(20)));
        // A radio loss at the very top of the queue, beside an overflow, cannot be told from it.
        let is_clear = |seq: &usize| causes[*seq] != Some(Cause::Wireless) || link.visits[*seq].found < 20;
        let clear: Vec<usize> = (0..3000).filter(is_clear).collect();
        assert!(clear.iter().all(|seq| link.overflow.causes[*seq] == causes[*seq]));
        assert!(clear.iter().filter(|seq| causes[**seq] == Some(Cause::Wireless)).count() > 12);
        let mut rates: Vec<f64> = link.stretches.iter().map(|stretch| stretch.rate.bps()).collect();
        assert!((quantile(&mut rates, 0.5).unwrap() / 8e6 - 1.0).abs() < 1e-6);
    }

    #[test]
    fn a_packet_that_a_token_bucket_lets_through_at_once_does_not_shorten_the_base_rtt() {
        // Bursts of six; the first finds a token, and each of the others waits for one.
        for (first_us, service_us) in [(1000, 50_000), (100, 6000)] {
            let journey = |seq: i64| {
                let sent = Time::from_millis(1000 * (seq / 6));
                let fate = Fate::Arrived(sent + BASE + Time::from_micros(first_us + service_us * (seq % 6)));
                Journey { sent, fate, seq, bytes: 1000 }
            };
            let journeys: Vec<Journey> = (0..120).map(journey).collect();
            assert_eq!(fit(&journeys, Some(BASE)).unwrap().base_rtt, BASE);
        }
    }

    #[test]
    fn a_loss_that_is_blamed_on_the_radio_takes_no_room_in_a_full_buffer() {
        let (journeys, causes) = recording();
        let end = Time::from_millis(10_000);
        let stretches = [Stretch { start: Time::ZERO, end, rate: Rate::from_bps(8e6), busy: end }];
        let blamed: Vec<_> = causes.iter().map(|cause| cause.map(|_| Cause::Wireless)).collect();
        let longest = |buffer_packets| {
            let link = Link { stretches: &stretches, base_rtt: BASE, noise: Time::ZERO, buffer_packets };
            let visits = link.visits(&journeys, &blamed);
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
        assert_eq!(fit(&journeys, None).unwrap().overflow.buffer_packets, Some(20));
    }

    #[test]
    fn losses_that_ignore_the_queue_show_no_buffer() {
        let (journeys, causes) = recording();
        let admitted = journeys.into_iter().zip(causes).filter(|(_, cause)| *cause != Some(Cause::Congestion));
        let link = fit(&admitted.map(|(journey, _)| journey).collect::<Vec<_>>(), None).unwrap();
        assert_eq!(link.overflow.buffer_packets, None);
        assert!(!link.overflow.causes.contains(&Some(Cause::Congestion)));
    }
}
