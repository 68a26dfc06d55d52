//! A policer: a token bucket that, run over the send times, is empty at just the packets that were lost.
//!
//! A drop-tail queue loses the same packets as a bucket of its rate and size. Only the delay tells them apart.

use std::cmp::Ordering;

use super::buckets::{Guess, Outcome, Sendings};
use super::evidence::{ENOUGH, Trials};
use super::tokens::Tokens;
use crate::network::conditions::Bucket;
use crate::network::packet::Journey;
use crate::support::statistics::{median, quantile};
use crate::units::{Bytes, Rate, Time};

/// Some bucket fits any two or three bunches of losses. A fade is over within this time.
const LEAST_BUNCHES: usize = 4;
const BUNCH: Time = Time::from_millis(100);
const LEAST_DROPS: f64 = 10.0;
/// Two values are searched for, so chance alone gives more evidence than it does for one.
const LEAST_EVIDENCE: f64 = 5.0 * ENOUGH;
/// An empty bucket drops at least this share of what meets it, for all the doubt about when it is empty.
const LEAST_DROP_SHARE: f64 = 0.2;
/// It explains this share of the losses, unless it drops as large a share as this of what meets it.
const LEAST_EXPLAINED_SHARE: f64 = 0.5;
const SURE_DROP_SHARE: f64 = 0.7;
/// A smaller bucket is one with a link's own service.
const LEAST_PACKETS: f64 = 3.0;
/// Beside a policer's drops, the quicker packets wait for less than this share of the time that a queue of its size
/// would take. Nor do they wait for this share of the round trip, unless that is less than a shared medium's delay.
const MOST_WAIT_SHARE: f64 = 0.22;
const QUICKER_QUANTILE: f64 = 0.3;
const MEDIUM_DELAY: Time = Time::from_millis(20);
/// A wait this short may be the hosts', so up to this larger share of the queue's time is allowed for it.
const HOST_DELAY: Time = Time::from_millis(3);
const MOST_HOST_SHARE: f64 = 0.6;

/// Rates are tried that lie between two losses with at least so many arrivals between them, at these quantiles.
const PAIR_SPANS: [usize; 4] = [2, 8, 48, 384];
const PAIR_QUANTILES: [f64; 3] = [0.3, 0.6, 0.9];
/// Sizes are tried at which the first so many bunches began.
const FIRST_BUNCHES: usize = 3;
/// The best buckets are improved by these steps, in shares of their rate and size.
const STEPS: [f64; 6] = [0.2, 0.08, 0.03, 0.01, 0.004, 0.0015];
const IMPROVED: usize = 3;
/// The search looks at so many packets, and at a few hundred losses if there are as many.
const SEARCHED_PACKETS: usize = 20_000;
const SEARCHED_LOSSES: usize = 300;

pub(crate) struct Policing {
    pub bucket: Bucket,
    /// For each journey.
    pub is_dropped: Vec<bool>,
}

#[derive(Debug, Clone, Copy)]
struct Scored {
    guess: Guess,
    /// The packets for which it had no tokens.
    empty: Trials,
    evidence: f64,
    /// It has enough evidence, and its drops are not those of a queue.
    is_plausible: bool,
}

impl Scored {
    fn by_evidence(&self, other: &Self) -> Ordering {
        self.evidence.total_cmp(&other.evidence)
    }
}

struct Search<'a> {
    journeys: &'a [Journey],
    sendings: Sendings,
    all: Trials,
    /// The places of the journeys whose arrivals are exact.
    exact: Vec<usize>,
    least_delay: Time,
}

impl<'a> Search<'a> {
    fn new(journeys: &'a [Journey], doubt: Time) -> Self {
        let losses = journeys.iter().filter(|journey| journey.is_lost()).count();
        let delay = |place: &usize| journeys[*place].exact_delay();
        let exact: Vec<usize> = (0..journeys.len()).filter(|place| delay(place).is_some()).collect();
        Self {
            journeys,
            sendings: Sendings::of(journeys, doubt),
            all: Trials { packets: journeys.len() as f64, losses: losses as f64 },
            least_delay: exact.iter().filter_map(delay).min().unwrap_or(Time::NEVER),
            exact,
        }
    }

    fn scores(&self, guesses: &[Guess]) -> Vec<Scored> {
        let scored = |(&guess, Outcome { empty, drops }): (&Guess, Outcome)| {
            let evidence = if empty.loss_rate() > self.all.loss_rate() { self.all.evidence_for(empty) } else { 0.0 };
            let is_plausible = evidence > LEAST_EVIDENCE && self.has_no_queue(guess, &drops);
            Scored { guess, empty, evidence, is_plausible }
        };
        guesses.iter().zip(self.sendings.run(guesses)).map(scored).collect()
    }

    fn guesses_at(&self, rate: f64) -> impl Iterator<Item = Guess> {
        self.sizes(rate).into_iter().map(move |size| Guess { rate, size })
    }

    /// Between two drops a policer passes its rate, or less if its bucket was full in between.
    fn rates(&self) -> Vec<f64> {
        struct Mark {
            time: Time,
            arrivals: usize,
            bytes: f64,
        }
        let mut marks = Vec::new();
        let mut arrivals = 0;
        let mut bytes = 0.0;
        for journey in self.journeys {
            if journey.is_lost() {
                marks.push(Mark { time: journey.sent, arrivals, bytes });
            } else {
                arrivals += 1;
                bytes += f64::from(journey.bytes);
            }
        }

        let mut rates = Vec::new();
        for span in PAIR_SPANS {
            let rate_from = |first: &Mark| {
                let second = marks.get(marks.partition_point(|mark| mark.arrivals < first.arrivals + span))?;
                (second.time > first.time).then(|| (second.bytes - first.bytes) / (second.time - first.time).seconds())
            };
            let mut of_pairs: Vec<f64> = marks.iter().filter_map(rate_from).collect();
            rates.extend(PAIR_QUANTILES.iter().filter_map(|share| quantile(&mut of_pairs, *share)));
        }
        rates
    }

    /// Where an endless bucket of this rate stands at the first bunches of losses, and at the median loss.
    fn sizes(&self, rate: f64) -> Vec<f64> {
        let mut at_losses = Vec::new();
        let mut at_bunches = Vec::new();
        let mut tokens = Tokens::full(rate, self.journeys[0].sent);
        let mut follows_loss = false;
        for journey in self.journeys {
            tokens.refill(journey.sent);
            let bytes = f64::from(journey.bytes);
            if !journey.is_lost() {
                tokens.spent += bytes;
            } else if follows_loss {
                at_bunches.push(tokens.spent + bytes / 2.0);
            } else {
                at_losses.push(tokens.spent + bytes / 2.0);
            }
            follows_loss = journey.is_lost();
        }
        at_bunches.dedup_by(|later, earlier| (*later / *earlier - 1.0).abs() < STEPS[1]);
        at_bunches.truncate(FIRST_BUNCHES);
        at_bunches.extend(at_losses.first());
        at_bunches.extend(median(at_losses));
        at_bunches
    }

    /// Climbs to the nearest best bucket. A faster one that empties at the same moment is smaller.
    fn improve(&self, mut best: Scored) -> Scored {
        for step in STEPS {
            loop {
                let Guess { rate, size } = best.guess;
                let moves = [[1.0, 0.0], [0.0, 1.0], [1.0, -1.0], [-1.0, 0.0], [0.0, -1.0], [-1.0, 1.0]];
                let neighbours = moves.map(|[faster, larger]| Guess {
                    rate: rate * (1.0 + faster * step),
                    size: size * (1.0 + larger * step),
                });
                let is_better = |neighbour: &Scored| neighbour.evidence > best.evidence;
                let Some(better) = self.scores(&neighbours).into_iter().find(is_better) else { break };
                best = better;
            }
        }
        best
    }

    fn best(&self) -> Option<Scored> {
        let guesses: Vec<Guess> = self.rates().into_iter().flat_map(|rate| self.guesses_at(rate)).collect();
        let mut tried = self.scores(&guesses);
        tried.retain(|scored| scored.is_plausible);
        tried.sort_by(|first, second| second.by_evidence(first));
        let improved = tried.into_iter().take(IMPROVED).map(|scored| self.improve(scored));
        let best = improved.max_by(Scored::by_evidence)?;

        // A bucket that never fills again shows its size only once, and that takes the right rate.
        let is_larger = |guess: &Guess| guess.size > best.guess.size * (1.0 + STEPS[1]);
        let larger: Vec<Guess> = self.guesses_at(best.guess.rate).filter(is_larger).collect();
        let larger = self.scores(&larger).into_iter().max_by(Scored::by_evidence).map(|scored| self.improve(scored));
        larger.into_iter().chain([best]).max_by(Scored::by_evidence)
    }

    /// Whether the packets just after its drops passed without the wait that a full queue would give them.
    fn has_no_queue(&self, guess: Guess, drops: &[usize]) -> bool {
        let next_exact = |drop: &usize| self.exact.get(self.exact.partition_point(|place| place < drop));
        let mut followers: Vec<&usize> = drops.iter().filter_map(next_exact).collect();
        followers.dedup();
        let mut delays: Vec<Time> =
            followers.into_iter().filter_map(|place| self.journeys[*place].exact_delay()).collect();
        let least = self.least_delay;
        let Some(delay) = quantile(&mut delays, QUICKER_QUANTILE) else { return false };
        let queue = Time::from_seconds(guess.size / guess.rate);
        let of_queue = queue.scaled(MOST_WAIT_SHARE).max(HOST_DELAY.min(queue.scaled(MOST_HOST_SHARE)));
        delay - least < of_queue.min(least.scaled(MOST_WAIT_SHARE).max(MEDIUM_DELAY))
    }
}

fn bunches(journeys: &[Journey], drops: &[usize]) -> usize {
    let mut count = 0;
    let mut end = Time::ZERO - Time::NEVER;
    for journey in drops.iter().map(|place| &journeys[*place]) {
        if journey.sent > end {
            count += 1;
            end = journey.sent + BUNCH;
        }
    }
    count
}

/// The policer that the journeys met, if there is enough evidence of one. The send times may be off by `doubt`.
pub(crate) fn find(journeys: &[Journey], doubt: Time, packet_bytes: f64) -> Option<Policing> {
    let lost: Vec<usize> = (0..journeys.len()).filter(|place| journeys[*place].is_lost()).collect();
    if (lost.len() as f64) < LEAST_DROPS {
        return None;
    }
    let searched = lost.get(SEARCHED_LOSSES).map_or(journeys.len(), |place| SEARCHED_PACKETS.max(*place));
    let search = Search::new(&journeys[..searched.min(journeys.len())], doubt);
    let Scored { guess, empty, is_plausible, .. } = search.best()?;
    let explains_most = empty.losses >= LEAST_EXPLAINED_SHARE * search.all.losses;
    let least_share = if explains_most { LEAST_DROP_SHARE } else { SURE_DROP_SHARE };
    let is_bucket = guess.size >= LEAST_PACKETS * packet_bytes && is_plausible;
    if empty.losses < LEAST_DROPS || empty.loss_rate() < least_share || !is_bucket {
        return None;
    }

    let drops = Sendings::of(journeys, doubt).run(&[guess]).pop()?.drops;
    if bunches(journeys, &drops) < LEAST_BUNCHES {
        return None;
    }
    let mut is_dropped = vec![false; journeys.len()];
    for place in drops {
        is_dropped[place] = true;
    }
    Some(Policing {
        bucket: Bucket { rate: Rate::from_bps(8.0 * guess.rate), burst: Bytes(guess.size as u64) },
        is_dropped,
    })
}
