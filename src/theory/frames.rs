//! The exact delay of packets under link-layer retransmission (the thesis, 4.2 to 4.4).
//!
//! A forward pass over (frames sent, retransmissions pending, state of the power control) covers every loss
//! sequence without listing them.

use std::collections::{BTreeMap, VecDeque};

use super::question::Question;
use crate::link::arq::Framing;
use crate::link::shaper::Delays;
use crate::support::error::{Result, fail};

/// A way that is less likely than this is not followed further.
const NEGLIGIBLE: f64 = 1e-12;
/// Bounds the time of a pass. A step is one way in one slot, and counts once more for each hundred states.
const MOST_STEPS: usize = 5_000_000;
const STATES_PER_STEP: usize = 100;
/// A fast retransmit is spurious if three packets overtake the one before them.
const PACKETS_TO_REORDER: u32 = 4;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Frame {
    /// Whether it belongs to the first packet.
    is_first: bool,
    /// How often it has gone again. Without a limit this stays 0, so that more ways merge.
    resends: u64,
}

/// All that matters of a way's past, but for the state of the power control.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Schedule {
    /// For each of the next g slots, the damaged frame that goes again in it.
    repeats: VecDeque<Option<Frame>>,
    /// The new frames sent so far.
    sent: u32,
}

/// For each schedule, the probability of being there in each state of the power control.
type Ways = BTreeMap<Schedule, Vec<f64>>;

/// One way in which all frames have got through.
struct Ending {
    slots: u32,
    /// Whether the last frame belonged to the first packet.
    first_is_last: bool,
    probability: f64,
}

/// The probabilities of the states after one slot, split by the fate of its frame.
struct Branches {
    intact: Vec<f64>,
    damaged: Vec<f64>,
}

/// A link whose frames a Markov chain damages. Independent loss is a chain of one state.
pub(super) struct FramedLink {
    framing: Framing,
    /// f_k: the probability of damage in each state.
    damage: Vec<f64>,
    /// pi_k.
    stationary: Vec<f64>,
    /// K: a damaged frame raises the state by this much, and an intact one lowers it by one.
    rise: usize,
    frames_per_packet: u32,
}

impl FramedLink {
    pub fn new(question: &Question) -> Result<Self> {
        let context = &question.context;
        let control = question.power_control.as_ref();
        let framing = Framing::new(context, control.map(|control| control.keys.frame))?;
        let frames_per_packet = framing.frames_in(context.scale.packet.float());

        Ok(match control {
            Some(control) => Self {
                framing,
                damage: control.damage.to_vec(),
                stationary: control.stationary.clone(),
                rise: control.rise,
                frames_per_packet,
            },
            None => Self {
                framing,
                damage: vec![1.0 - libm::pow(1.0 - context.loss, framing.loss_share)],
                stationary: vec![1.0],
                rise: 0,
                frames_per_packet,
            },
        })
    }

    pub fn frames_per_packet(&self) -> u32 {
        self.frames_per_packet
    }

    /// Sends `packets` back to back, and tells `each` of every way to end. Ways that give up a frame are left out.
    fn walk(&self, packets: u32, mut each: impl FnMut(Ending)) -> Result<()> {
        let frames = packets * self.frames_per_packet;
        let idle = Schedule { repeats: vec![None; self.framing.guard as usize].into(), sent: 0 };
        let mut ways = Ways::from([(idle, self.stationary.clone())]);

        let mut slots = 0;
        let mut steps = 0;
        while !ways.is_empty() {
            slots += 1;
            steps += ways.len() * (1 + self.damage.len() / STATES_PER_STEP);
            if steps > MOST_STEPS {
                fail!(
                    "the exact delay has too many cases; lower arq.guard, arq.retries or the frames in a packet, or replay it"
                );
            }
            ways = self.pass_slot(ways, frames, slots, &mut each);
        }
        Ok(())
    }

    /// Moves all ways on by one slot, which is the last of so many `slots`. There are so many `frames` to send.
    fn pass_slot(&self, ways: Ways, frames: u32, slots: u32, each: &mut impl FnMut(Ending)) -> Ways {
        let mut next_ways = Ways::new();
        for (mut schedule, shares) in ways {
            let frame = self.take_frame(&mut schedule, frames);
            let Branches { intact, damaged } = self.branch(&shares);

            for (repeat, shares) in [(None, intact), (frame.map(|frame| self.resent(frame)), damaged)] {
                let mut schedule = schedule.clone();
                schedule.repeats.push_back(repeat);
                let probability: f64 = shares.iter().sum();
                let is_given_up = repeat.is_some_and(|frame| frame.resends > self.framing.retries);

                if schedule.sent == frames && schedule.repeats.iter().all(Option::is_none) {
                    each(Ending { slots, first_is_last: frame.is_some_and(|frame| frame.is_first), probability });
                } else if probability > NEGLIGIBLE && !is_given_up {
                    let merged = next_ways.entry(schedule).or_insert_with(|| vec![0.0; shares.len()]);
                    for (total, share) in merged.iter_mut().zip(shares) {
                        *total += share;
                    }
                }
            }
        }
        next_ways
    }

    /// The frame that goes in the next slot: a damaged one if that is due, or else a new one if any is left.
    fn take_frame(&self, schedule: &mut Schedule, frames: u32) -> Option<Frame> {
        if let Some(repeat) = schedule.repeats.pop_front().flatten() {
            return Some(repeat);
        }
        if schedule.sent == frames {
            return None;
        }
        schedule.sent += 1;
        Some(Frame { is_first: schedule.sent <= self.frames_per_packet, resends: 0 })
    }

    fn resent(&self, frame: Frame) -> Frame {
        if self.framing.retries == u64::MAX { frame } else { Frame { resends: frame.resends + 1, ..frame } }
    }

    /// One step of the power control, which also runs in a slot without a frame.
    fn branch(&self, shares: &[f64]) -> Branches {
        let states = self.damage.len();
        let mut branches = Branches { intact: vec![0.0; states], damaged: vec![0.0; states] };
        for (state, (share, damage)) in shares.iter().zip(&self.damage).enumerate() {
            branches.intact[state.saturating_sub(1)] += share * (1.0 - damage);
            branches.damaged[(state + self.rise).min(states - 1)] += share * damage;
        }
        branches
    }

    /// The delay that retransmissions add to a lone packet which gets through.
    pub fn delays(&self) -> Result<Delays> {
        let mut weighted = Vec::new();
        self.walk(1, |ending| {
            let delay = self.framing.slot * i64::from(ending.slots - self.frames_per_packet);
            weighted.push((delay.seconds(), ending.probability));
        })?;

        let delays = Delays::new(weighted);
        if delays.values().is_empty() {
            fail!("no packet gets through this link; lower --loss");
        }
        Ok(delays)
    }

    /// P_FR: of four packets back to back, the first completes last.
    pub fn spurious_fast_retransmits(&self) -> Result<f64> {
        let mut total = 0.0;
        self.walk(PACKETS_TO_REORDER, |ending| {
            if ending.first_is_last {
                total += ending.probability;
            }
        })?;
        Ok(total)
    }

    /// The stationary share of damaged frames.
    pub fn frame_loss(&self) -> f64 {
        self.stationary.iter().zip(&self.damage).map(|(share, damage)| share * damage).sum()
    }
}
