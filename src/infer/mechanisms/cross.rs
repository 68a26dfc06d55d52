//! Cross traffic: packets of others that come between ours.
//!
//! They get in only where ours were sent apart. A link that is slow now and then is as slow between any two.

use super::capacity::{self, RateAt, Stretch};
use super::evidence::{ENOUGH, Trials};
use super::gaps::{self, Gap};
use super::pieces::{self, Piece};
use crate::support::statistics::quantile;
use crate::units::Time;

/// Neighbouring gaps are not independent, so chance alone gives more evidence than usual.
const LEAST_EVIDENCE: f64 = 5.0 * ENOUGH;
/// Loosely sent packets are slow at least so many times as often as tightly sent ones.
const LEAST_CONTRAST: f64 = 2.8;
/// Others who take less than this share of the link's busy time change nothing that matters.
const LEAST_SHARE: f64 = 0.05;
/// Two gaps are alike if their paces differ by less than this share.
const ALIKE_SHARE: f64 = 0.05;
/// Fewer alike gaps in a row come by chance, from others who send evenly.
const SHORTEST_SPELL: usize = 7;
/// The arrivals are noisy if more than this share of the tightly sent packets is slow.
const NOISY_SHARE: f64 = 0.1;
const NOISE_QUANTILE: f64 = 0.8;

/// What others had admitted to the queue between two of our packets.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Sighting {
    /// When the later of ours was sent, and how long after the other.
    pub sent: Time,
    pub length: Time,
    /// Noise can make it negative.
    pub bytes: f64,
    /// The link was never idle, so nothing of theirs passed unseen.
    pub is_whole: bool,
}

pub(crate) struct Sharing {
    /// The whole link's rate.
    pub stretches: Vec<Stretch>,
    pub sightings: Vec<Sighting>,
}

/// A sender follows a link that is slow for a while, so there too the slow gaps are the loose ones. They are all alike.
fn is_slow_spell(run: &[Gap], packet_bytes: f64) -> bool {
    let pace = |gap: &Gap| gap.length.seconds() / gap.bytes;
    let is_alike = |pair: &&[Gap]| (pace(&pair[0]) / pace(&pair[1]) - 1.0).abs() < ALIKE_SHARE;
    let alike = run.windows(2).filter(is_alike).count();
    run[0].is_slow(packet_bytes) && run.len() >= SHORTEST_SPELL && 3 * alike >= 2 * run.len()
}

/// `gaps` are those in which the link was never idle, with their services.
pub(crate) fn is_shared(gaps: &[Gap], packet_bytes: f64) -> bool {
    let mut tight = Trials::default();
    let mut loose = Trials::default();
    let mut taken = Time::ZERO;
    let runs = gaps.chunk_by(|earlier, later| earlier.is_slow(packet_bytes) == later.is_slow(packet_bytes));
    let may_be_others = |run: &&[Gap]| !is_slow_spell(run, packet_bytes);
    for gap in runs.filter(may_be_others).flatten() {
        let is_slow = gap.is_slow(packet_bytes);
        if gap.is_tight() {
            tight.count(is_slow);
        } else if gap.is_loose() {
            loose.count(is_slow);
        }
        if is_slow && !gap.is_tight() {
            taken += gap.length - gap.service;
        }
    }
    let mut both = tight;
    both.add(loose);
    let share = taken / gaps.iter().map(|gap| gap.length).sum::<Time>();
    share > LEAST_SHARE
        && loose.loss_rate() > LEAST_CONTRAST * tight.loss_rate()
        && both.evidence_for(loose) > LEAST_EVIDENCE
}

impl Sharing {
    /// The link and the others on it, for gaps that are shared.
    pub fn of(gaps: &[Gap], base_rtt: Time, packet_bytes: f64) -> Self {
        let mut queued: Vec<Gap> = gaps.iter().copied().filter(|gap| gap.is_queued(base_rtt)).collect();
        gaps::set_services(&mut queued);
        let stretches = whole_link(&queued, packet_bytes);

        let mut rates = RateAt::new(&stretches);
        let mut sighting = |gap: &Gap| {
            let rate = rates.get(gap.arrived);
            let is_whole = gap.is_queued(base_rtt);
            let busy = if is_whole { gap.length } else { gap.length.min(gap.arrived - gap.sent - base_rtt) };
            Sighting { sent: gap.sent, length: gap.send_gap, bytes: rate.bytes_in(busy) - gap.bytes, is_whole }
        };
        Self { sightings: gaps.iter().map(&mut sighting).collect(), stretches }
    }
}

/// The rate in the gaps that held only our packets.
fn whole_link(queued: &[Gap], packet_bytes: f64) -> Vec<Stretch> {
    let mut tight = Trials::default();
    for gap in queued.iter().filter(|gap| gap.is_tight()) {
        tight.count(gap.is_slow(packet_bytes));
    }
    // Noise makes gaps slow and fast alike, so picking the fast ones would overrate the link.
    let is_noisy = tight.loss_rate() > NOISY_SHARE;
    let is_all_ours = |gap: &&Gap| gap.is_tight() || !(is_noisy || gap.is_slow(packet_bytes));
    let piece = |gap: &Gap| Piece {
        start: gap.arrived - gap.length,
        end: gap.arrived,
        bytes: gap.bytes,
        was_queued: true,
        journeys: gap.index..gap.index + 1,
        has_losses: false,
    };
    let ours: Vec<Piece> = queued.iter().filter(is_all_ours).map(piece).collect();
    let errors = queued.iter().filter(is_all_ours).map(|gap| (gap.length - gap.service).abs());
    let noise = quantile(&mut errors.collect::<Vec<Time>>(), NOISE_QUANTILE).unwrap_or_default();
    capacity::stretches(ours.iter(), noise.max(pieces::noise(&ours)))
}
