//! The exact delay of packets under link-layer retransmission (the thesis, 4.2 to 4.4).
//!
//! A forward pass over (frames sent, retransmissions pending, state of the power control) covers every loss
//! sequence without listing them.

use std::collections::{BTreeMap, VecDeque};

use super::throughput::Example;
use super::{Finding, Question, found};
use crate::channel::power_control::frame_damage;
use crate::link::arq::Framing;
use crate::link::shaper::Delays;
use crate::support::error::{Result, fail};
use crate::support::statistics::bisect;

const NEGLIGIBLE: f64 = 1e-12;
const MOST_STEPS: usize = 5_000_000;

/// A frame that waits to go again: whether it is the first packet's, and how often it has gone again.
type Waiting = Option<(bool, u64)>;

/// What the slots to come hold, and the new frames sent so far.
type Schedule = (VecDeque<Waiting>, u32);

pub(super) struct Link {
    pub framing: Framing,
    /// f_k, pi_k and K. Independent loss is a chain of one state.
    damage: Vec<f64>,
    stationary: Vec<f64>,
    rise: usize,
    frames_per_packet: u32,
}

impl Link {
    pub fn new(question: &Question) -> Result<Self> {
        let framing =
            Framing::new(&question.context, question.power_control.as_ref().map(|control| control.keys.frame))?;
        let (damage, stationary, rise) = match &question.power_control {
            Some(control) => (control.damage.to_vec(), control.stationary.clone(), control.rise),
            None => (vec![1.0 - libm::pow(1.0 - question.context.loss, framing.loss_share)], vec![1.0], 0),
        };
        Ok(Self {
            frames_per_packet: framing.frames_in(question.context.scale.packet.float()),
            framing,
            damage,
            stationary,
            rise,
        })
    }

    /// Sends `packets` back to back. Tells `each` of every way to end: the slots taken, whether the last frame was
    /// the first packet's, and the probability. Ways in which a frame is given up are left out.
    fn walk(&self, packets: u32, mut each: impl FnMut(u32, bool, f64)) -> Result<()> {
        let (total, states) = (packets * self.frames_per_packet, self.damage.len());
        let idle: Schedule = (VecDeque::from(vec![None; self.framing.guard as usize]), 0);
        let (mut ways, mut slot, mut steps) = (BTreeMap::from([(idle, self.stationary.clone())]), 0, 0);
        while !ways.is_empty() {
            (slot, steps) = (slot + 1, steps + ways.len() * (1 + states / 100));
            if steps > MOST_STEPS {
                fail!(
                    "the exact delay has too many cases; lower arq.guard, arq.retries or the frames in a packet, or replay it"
                );
            }
            for ((mut ring, mut sent), shares) in std::mem::take(&mut ways) {
                let frame = ring.pop_front().flatten().or_else(|| {
                    sent += 1;
                    (sent <= total).then_some((sent <= self.frames_per_packet, 0))
                });
                let (mut good, mut bad) = (vec![0.0; states], vec![0.0; states]);
                for (state, (share, damage)) in shares.iter().zip(&self.damage).enumerate() {
                    good[state.saturating_sub(1)] += share * (1.0 - damage);
                    bad[(state + self.rise).min(states - 1)] += share * damage;
                }
                let unlimited = self.framing.retries == u64::MAX;
                let again = frame.map(|(is_first, resends)| (is_first, if unlimited { 0 } else { resends + 1 }));
                for (waiting, shares) in [(None, good), (again, bad)] {
                    let (mut ring, probability) = (ring.clone(), shares.iter().sum::<f64>());
                    ring.push_back(waiting);
                    if sent >= total && ring.iter().all(Option::is_none) {
                        each(slot, frame.is_some_and(|frame| frame.0), probability);
                    } else if probability > NEGLIGIBLE
                        && waiting.is_none_or(|waiting| waiting.1 <= self.framing.retries)
                    {
                        let merged = ways.entry((ring, sent.min(total))).or_insert_with(|| vec![0.0; states]);
                        merged.iter_mut().zip(shares).for_each(|(total, share)| *total += share);
                    }
                }
            }
        }
        Ok(())
    }

    /// The delay that retransmissions add to a lone packet which gets through.
    pub fn delays(&self) -> Result<Delays> {
        let mut ways = Vec::new();
        self.walk(1, |slots, _, probability| {
            ways.push(((self.framing.slot * i64::from(slots - self.frames_per_packet)).seconds(), probability))
        })?;
        if ways.iter().all(|way| way.1 == 0.0) {
            fail!("no packet gets through this link; lower --loss");
        }
        Ok(Delays::new(ways))
    }

    /// P_FR: of four packets back to back, the first completes last.
    pub fn spurious_fast_retransmits(&self) -> Result<f64> {
        let mut total = 0.0;
        self.walk(4, |_, first_is_last, probability| total += if first_is_last { probability } else { 0.0 })?;
        Ok(total)
    }

    /// The stationary share of damaged frames.
    pub fn frame_loss(&self) -> f64 {
        self.stationary.iter().zip(&self.damage).map(|(share, damage)| share * damage).sum()
    }
}

pub(super) fn distribution(quantity: &'static str, delays: &Delays) -> impl Iterator<Item = Finding> {
    let likely = delays.0.iter().filter(|value| value.1 >= 1e-7);
    likely.map(move |&(delay, probability)| Finding { delay: Some(delay), ..found(quantity, probability) })
}

pub(super) fn answer(question: &mut Question) -> Result<Vec<Finding>> {
    let link = Link::new(question)?;
    let (delays, reordering, example) = (link.delays()?, link.spurious_fast_retransmits()?, Example::new(question)?);
    let mut findings = vec![
        found("frames_per_packet", link.frames_per_packet.into()),
        found("mean_delay_s", delays.mean()),
        found("delay_deviation_s", delays.deviation()),
        found("timeout_s", delays.timeout()),
        found("spurious_timeout_probability", delays.spurious_timeouts()),
        found("spurious_fast_retransmit_probability", reordering),
        found("timeout_degradation", example.degradation(delays.spurious_timeouts(), 1.0)),
        found("fast_retransmit_degradation", example.degradation(reordering, example.threshold())),
        found("available_rate_bps", question.context.scale.rate.bps() * (1.0 - link.frame_loss())),
    ];
    findings.extend(distribution("probability", &delays));
    Ok(findings)
}

pub(super) fn power_control(question: &mut Question) -> Result<Vec<Finding>> {
    let Some(control) = &question.power_control else {
        fail!("this subject is about the power-control model; give that as the input")
    };
    let sir = |state: usize| control.lowest.0 + state as f64 * control.keys.step.0;
    let states = || control.stationary.iter().enumerate();
    let mut findings = vec![
        found("frame_loss", Link::new(question)?.frame_loss()),
        found(
            "operating_point_db",
            bisect(-60.0, 60.0, 50, |sir| frame_damage(&control.keys, sir) < control.keys.target.0),
        ),
        found("mean_sir_db", states().map(|(state, share)| sir(state) * share).sum()),
    ];
    for (state, share) in states().filter(|(_, share)| **share >= 1e-7) {
        let sir_db = Some(sir(state));
        findings.extend(
            [found("stationary_share", *share), found("damage_probability", control.damage[state])]
                .map(|finding| Finding { sir_db, ..finding }),
        );
    }
    Ok(findings)
}
