//! When an RTP stream's packets were sent, from their timestamps.

use super::order::Run;
use super::packet::{Habits, Packet, clock_rate};
use crate::network::clock_skew::Floor;
use crate::units::Time;

/// No queue grows or shrinks for good by this much from one packet to the next, so such a step is the timestamps'.
const LEAST_JUMP_SECONDS: f64 = 0.5;
/// The least delay on each side of a step is sought among so many packets. The queue of a stall drains within them.
const FLOOR_PACKETS: usize = 1000;
/// With fewer packets after it, a step up cannot be told from a stall at the end of the capture.
const LEAST_PACKETS_AFTER: usize = 10;
/// A stream with B-frames steps back at every third frame or so. One whose timestamps only jump does so far less.
const FRAMES_PER_STEP_BACK: usize = 50;

/// A packet of the main payload type.
struct Tick {
    /// Its place among the slots of all runs.
    slot: usize,
    packet: Packet,
    /// Its timestamp, counted on across wraps.
    ticks: i64,
    /// It is the first of a run.
    is_restart: bool,
    /// Its timestamp says nothing about the time since the one before: after a restart, a jump or a hold.
    is_break: bool,
}

#[derive(Default)]
pub(super) struct Timing {
    pub clock_rate: Option<f64>,
    /// For each slot, when it was sent. An arrival less this is the one-way delay above the least.
    pub sent: Vec<Option<Time>>,
    /// How often the timestamps jumped or stood still within a run.
    pub jumps: u64,
    /// Frames are not sent in the order of their timestamps, so those do not say when they were sent.
    pub has_b_frames: bool,
}

impl Timing {
    pub fn of(runs: &[Run], habits: &Habits) -> Self {
        let mut ticks = main_ticks(runs, habits.payload_type);
        let slots = runs.iter().map(|run| run.slots.len()).sum();
        let mut timing = Self { sent: vec![None; slots], clock_rate: habits.clock_rate, ..Self::default() };

        // The breaks are found with a rough rate, and the rate is measured between the breaks. Twice settles both.
        for _ in 0..2 {
            if let Some(rate) = timing.clock_rate {
                mark_breaks(&mut ticks, rate);
            }
            timing.clock_rate = measured_rate(&ticks);
        }
        timing.jumps = ticks.iter().filter(|tick| tick.is_break && !tick.is_restart).count() as u64;
        timing.has_b_frames = has_b_frames(&ticks);

        if let Some(rate) = timing.clock_rate.filter(|_| !timing.has_b_frames) {
            let delays = delays(&ticks, rate);
            let floor = Floor::fit(&delays);
            for (tick, (arrival, delay)) in ticks.iter().zip(delays) {
                timing.sent[tick.slot] = Some(arrival - (delay - floor.at(arrival)));
            }
        }
        timing
    }
}

fn main_ticks(runs: &[Run], payload_type: u8) -> Vec<Tick> {
    let mut ticks: Vec<Tick> = Vec::new();
    let mut first_slot = 0;
    for run in runs {
        let mut is_restart = true;
        for (slot, packet) in (first_slot..).zip(&run.slots) {
            let Some(packet) = packet.filter(|packet| packet.payload_type == payload_type) else { continue };
            let unwrapped = ticks.last().map_or(0, |last| last.ticks + packet.ticks_since(&last.packet));
            ticks.push(Tick { slot, packet, ticks: unwrapped, is_restart, is_break: is_restart });
            is_restart = false;
        }
        first_slot += run.slots.len();
    }
    ticks
}

/// Marks each step in the delay that lasts. The delay after a stall comes down again, and that after a hold does not.
fn mark_breaks(ticks: &mut [Tick], rate: f64) {
    let delays: Vec<f64> = ticks.iter().map(|tick| tick.packet.arrival.seconds() - tick.ticks as f64 / rate).collect();
    let least = |delays: &[f64]| delays.iter().copied().fold(f64::INFINITY, f64::min);
    let mut last_break = 0;
    for index in 1..ticks.len() {
        let step = delays[index] - delays[index - 1];
        let mut is_break = ticks[index].is_restart;
        if !is_break && step.abs() >= LEAST_JUMP_SECONDS {
            let before = &delays[last_break.max(index.saturating_sub(FLOOR_PACKETS))..index];
            let run_goes_on = ticks[index..].iter().take(FLOOR_PACKETS).take_while(|tick| !tick.is_restart).count();
            let after = &delays[index..index + run_goes_on];
            let lasting_step = least(after) - least(before);
            let could_be_last_stall = after.len() < LEAST_PACKETS_AFTER && is_silence(&ticks[index - 1..=index], step);
            is_break = lasting_step / step > 0.5 && !could_be_last_stall;
        }
        ticks[index].is_break = is_break;
        if is_break {
            last_break = index;
        }
    }
}

/// Whether a step in the delay between two packets is a wait for the second, and not its timestamp going back.
fn is_silence(pair: &[Tick], step: f64) -> bool {
    step > 0.0 && pair[1].ticks >= pair[0].ticks
}

fn measured_rate(ticks: &[Tick]) -> Option<f64> {
    let mut total_ticks = 0;
    let mut total_time = Time::ZERO;
    for pair in ticks.windows(2).filter(|pair| !pair[1].is_break) {
        total_ticks += pair[1].ticks - pair[0].ticks;
        total_time += pair[1].packet.arrival - pair[0].packet.arrival;
    }
    clock_rate(total_ticks as f64 / total_time.seconds())
}

fn has_b_frames(ticks: &[Tick]) -> bool {
    let steps = || ticks.windows(2).filter(|pair| !pair[1].is_break).map(|pair| pair[1].ticks - pair[0].ticks);
    let frames = steps().filter(|step| *step != 0).count();
    let steps_back = steps().filter(|step| *step < 0).count();
    steps_back > 1 && steps_back * FRAMES_PER_STEP_BACK > frames
}

/// Each arrival with its one-way delay, which has an unknown offset. Across a break, the delay is taken not to change.
fn delays(ticks: &[Tick], rate: f64) -> Vec<(Time, Time)> {
    let mut delays: Vec<(Time, Time)> = Vec::with_capacity(ticks.len());
    let mut shift = Time::ZERO;
    for tick in ticks {
        let delay = tick.packet.arrival - Time::from_seconds(tick.ticks as f64 / rate);
        if tick.is_break
            && let Some((_, delay_before)) = delays.last()
        {
            shift = *delay_before - delay;
        }
        delays.push((tick.packet.arrival, delay + shift));
    }
    delays
}
