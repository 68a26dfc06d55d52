//! What a path does to packets beside serving them from a drop-tail queue and losing them on the radio.

use std::sync::Arc;

use super::path::Trace;
use crate::units::{Bytes, Rate, Share, Time};

/// A token bucket, which is full at the start. It counts IP bytes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Bucket {
    pub rate: Rate,
    pub burst: Bytes,
}

/// Some packets are held up after the radio, and others overtake them.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Reordering {
    pub share: f64,
    pub delay: Time,
}

/// From `start` until the next step, packets that leave the radio take so much longer than the base RTT allows for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct DelayStep {
    pub start: Time,
    pub extra: Time,
}

/// A bulk CUBIC flow of someone else, with the path's base RTT.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Rival {
    pub start: Time,
    pub stop: Time,
}

/// The default is a plain path. Times are on the path's clock, and what varies with time loops with the path.
#[derive(Debug, Clone, Default)]
pub(crate) struct Conditions {
    /// Before the queue: drops what finds the bucket empty.
    pub policer: Option<Bucket>,
    /// The link is a shaper, which saves up its rate while idle and sends so much at once.
    pub shaper_burst: Option<Bytes>,
    /// The queue is CoDel's, with this target.
    pub aqm_target: Option<Time>,
    /// Cross traffic that yields.
    pub rivals: Vec<Rival>,
    /// Cross traffic that does not: full packets, offered to the queue at the rates of this trace.
    pub steady_cross: Option<Trace>,
    /// In the order of their starts. There is no extra delay before the first.
    pub delay_steps: Arc<[DelayStep]>,
    pub reordering: Option<Reordering>,
    /// The share of ACKs that are lost on the way back.
    pub ack_loss: f64,
    /// ACKs leave the receiver only at multiples of this.
    pub ack_slot: Option<Time>,
    /// A shared medium: the mean time from one of the station's turns to the next. The mean rate stays.
    pub turn: Option<Time>,
}

impl Conditions {
    /// Each of them, apart from cross traffic, in a few words.
    pub fn in_words(&self) -> Vec<String> {
        let mut words = Vec::new();
        if let Some(Bucket { rate, burst }) = self.policer {
            words.push(format!("a policer of {rate} and {burst}"));
        }
        if let Some(burst) = self.shaper_burst {
            words.push(format!("a shaper's burst of {burst}"));
        }
        if let Some(target) = self.aqm_target {
            words.push(format!("an AQM with a target of {target}"));
        }
        if let Some(period) = self.turn {
            words.push(format!("a turn every {period}"));
        }
        if let Some(most) = self.delay_steps.iter().map(|step| step.extra).max() {
            words.push(format!("steps of up to {most} in the RTT"));
        }
        if let Some(Reordering { share, delay }) = self.reordering {
            words.push(format!("{} of packets {delay} late", Share(share)));
        }
        if self.ack_loss > 0.0 {
            words.push(format!("{} of ACKs lost", Share(self.ack_loss)));
        }
        if let Some(slot) = self.ack_slot {
            words.push(format!("ACKs every {slot}"));
        }
        words
    }
}
