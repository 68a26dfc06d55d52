//! How loaded the link was for each packet of a stream, and above which load its losses are likelier.

use super::company::Company;
use crate::infer::mechanisms::evidence::{self, ENOUGH, Step, Trials};
use crate::network::packet::Journey;
use crate::support::statistics::quantile;
use crate::units::Time;

/// A step is tried at each twentieth of the packets, and more finely among the most loaded.
const COARSE_STEPS: u32 = 18;
const FINE_QUANTILES: [f64; 5] = [0.93, 0.96, 0.98, 0.99, 0.995];
/// Above a step losses are so many times as likely, so that at least two in three of them are the load's.
const LEAST_JUMP: f64 = 3.0;
/// Where losses are rarer than this share of their rate over all, too many of the radio's would go with the load's.
const LEAST_SHARE_OF_ALL: f64 = 0.7;
/// Long enough for several bursts of TCP, and short beside the time for which a bucket stays empty.
const THROUGHPUT_SPAN: Time = Time::from_millis(250);
/// At a ceiling, the lower quartile of the losses' levels is at least this share of the upper one.
const CEILING_SHARE: f64 = 0.6;
/// The top of the queue begins at this share of its longest wait, which lies at this quantile.
const TOP_SHARE: f64 = 0.8;
const LONGEST_QUANTILE: f64 = 0.99;
/// A shorter wait may be the sender's jitter.
pub(super) const LEAST_QUEUE: Time = Time::from_millis(14);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Measure {
    /// In seconds above the least delay.
    Wait,
    /// The packets that arrived during that wait. A buffer's limit in them does not move with the link's rate.
    Queue,
    /// The bytes that arrived lately. A policer drops when they reach its rate, with no queue at all.
    Throughput,
}

pub(super) struct Load {
    pub measure: Measure,
    /// For each journey.
    pub levels: Vec<f64>,
    /// Losses are likelier above this level.
    threshold: f64,
    /// How much better that explains them; 0 if they ignore this load.
    pub evidence: f64,
}

/// A packet without a level of its own gets the higher one of its neighbours. One with a level gets the higher of that
/// and the last, or else mere jitter would make losses look likelier at high levels.
fn filled(levels: Vec<Option<f64>>) -> Vec<f64> {
    let mut filled = Vec::with_capacity(levels.len());
    let mut last = 0.0_f64;
    for (index, level) in levels.iter().enumerate() {
        let Some(level) = *level else { continue };
        filled.resize(index + 1, last.max(level));
        last = level;
    }
    filled.resize(levels.len(), last);
    filled
}

/// For each journey that counts as a trial, whether it was lost. A loss just after another may be of the same fade.
fn trials(journeys: &[Journey], is_aired: &[bool]) -> Vec<Option<bool>> {
    let is_suspect = |index: usize| journeys[index].is_lost() && !is_aired[index];
    let is_trial = |index: usize| !is_aired[index] && !index.checked_sub(1).is_some_and(is_suspect);
    (0..journeys.len()).map(|index| is_trial(index).then(|| is_suspect(index))).collect()
}

/// The levels at which a step is tried.
fn thresholds(levels: &[f64], counted: &[Option<bool>]) -> Vec<f64> {
    let of_trials = levels.iter().zip(counted).filter(|(_, trial)| trial.is_some());
    let mut of_trials: Vec<f64> = of_trials.map(|(level, _)| *level).collect();
    let coarse = (1..=COARSE_STEPS).map(|step| f64::from(step) / 20.0);
    coarse.chain(FINE_QUANTILES).filter_map(|share| quantile(&mut of_trials, share)).collect()
}

impl Load {
    /// By each measure that the capture allows, [`Measure::Wait`] first. The least delay of `journeys` is 0.
    pub fn all(journeys: &[Journey], company: Option<&Company>, is_aired: &[bool]) -> Vec<Self> {
        let counted = trials(journeys, is_aired);
        let waits = || journeys.iter().map(Journey::exact_delay);
        let seconds = waits().map(|wait| Some(wait?.seconds()));
        let mut loads = vec![Self::of(Measure::Wait, seconds.collect(), &counted)];
        let Some(company) = company else { return loads };

        let queue = |(wait, place): (Option<Time>, &Option<usize>)| {
            let ahead = company.within(wait?, (*place)?);
            Some(f64::from(ahead[ahead.len() - 1].count - ahead[0].count))
        };
        loads.push(Self::of(Measure::Queue, waits().zip(&company.places).map(queue).collect(), &counted));
        let throughput = |place: &Option<usize>| {
            let lately = company.within(THROUGHPUT_SPAN, (*place)?);
            Some(lately[lately.len() - 1].total_bytes - lately[0].total_bytes)
        };
        loads.push(Self::of(Measure::Throughput, company.places.iter().map(throughput).collect(), &counted));
        loads
    }

    /// Finds the best step, and then the best below it, for as long as one has enough evidence. An AQM, and a buffer on
    /// a link whose rate varies, drop over a wide range of waits.
    fn of(measure: Measure, levels: Vec<Option<f64>>, counted: &[Option<bool>]) -> Self {
        let mut load = Self { measure, levels: filled(levels), threshold: f64::INFINITY, evidence: 0.0 };
        let mut all = Trials::default();
        for is_lost in counted.iter().flatten() {
            all.count(*is_lost);
        }
        let is_telling =
            |step: &Step<f64>| step.evidence > ENOUGH && step.above.loss_rate() > LEAST_SHARE_OF_ALL * all.loss_rate();

        let mut counted = counted.to_vec();
        loop {
            let step = evidence::best_step(&load.levels, &counted, thresholds(&load.levels, &counted), LEAST_JUMP);
            let Some(step) = step.filter(is_telling) else { return load };
            load.threshold = step.threshold;
            load.evidence += step.evidence;
            for (trial, level) in counted.iter_mut().zip(&load.levels) {
                if *level > step.threshold {
                    *trial = None;
                }
            }
        }
    }

    /// For each journey, whether it met a load that makes losses likelier.
    pub fn is_loaded(&self) -> Vec<bool> {
        self.levels.iter().map(|level| *level > self.threshold).collect()
    }

    /// Whether these losses lie at about one level.
    pub fn has_ceiling(&self, journeys: &[Journey], is_claimed: &[bool]) -> bool {
        let claimed = (0..journeys.len()).filter(|index| is_claimed[*index] && journeys[*index].is_lost());
        let mut levels: Vec<f64> = claimed.map(|index| self.levels[index]).collect();
        let quartiles = quantile(&mut levels, 0.25).zip(quantile(&mut levels, 0.75));
        quartiles.is_some_and(|(lower, upper)| lower > CEILING_SHARE * upper)
    }

    /// For waits with too few losses for any evidence, or with a queue that is nearly always full: the journeys at its
    /// top, unless the radio loses enough below it to explain their losses.
    pub fn at_top(&self, journeys: &[Journey]) -> Option<Vec<bool>> {
        let longest = quantile(&mut self.levels.clone(), LONGEST_QUANTILE)?;
        let is_at_top: Vec<bool> = self.levels.iter().map(|level| *level > TOP_SHARE * longest).collect();
        let mut top = Trials::default();
        let mut below = Trials::default();
        for (journey, is_at_top) in journeys.iter().zip(&is_at_top) {
            let trials = if *is_at_top { &mut top } else { &mut below };
            trials.count(journey.is_lost());
        }
        let is_jump = top.loss_rate() > LEAST_JUMP * below.loss_rate() && top.losses > below.losses;
        (longest >= LEAST_QUEUE.seconds() && is_jump).then_some(is_at_top)
    }
}
