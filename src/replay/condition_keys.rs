//! The keys that give a path its conditions, or change those that it has.

use crate::network::conditions::DelayStep;
use crate::support::error::{Result, fail};
use crate::support::settings::{Key, Value, keys};
use crate::units::{Rate, Share, Size, Time};

pub(crate) const CONDITION_KEYS: [&[Key]; 5] =
    [MediumKeys::KEYS, DelayKeys::KEYS, PolicerKeys::KEYS, ReorderKeys::KEYS, CrossKeys::KEYS];

/// What a key says of something that the input may have too.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Override<T> {
    /// `auto`: as the input has it.
    Keep,
    /// `none`.
    Remove,
    Set(T),
}

impl<T> Override<T> {
    /// What holds, if the input has `held`.
    pub fn over(self, held: Option<T>) -> Option<T> {
        match self {
            Self::Keep => held,
            Self::Remove => None,
            Self::Set(value) => Some(value),
        }
    }
}

impl<T: Value> Value for Override<T> {
    fn kind() -> String {
        T::kind()
    }

    fn parse(text: &str) -> Result<Self> {
        match text.trim() {
            "auto" => Ok(Self::Keep),
            "none" => Ok(Self::Remove),
            _ => T::parse(text).map(Self::Set),
        }
    }
}

impl Value for DelayStep {
    fn kind() -> String {
        "time:time".to_owned()
    }

    fn parse(text: &str) -> Result<Self> {
        let Some((start, extra)) = text.split_once(':') else {
            fail!("`{text}` is not a step; write when it starts and what it adds to the RTT, as in 10s:30ms")
        };
        Ok(Self { start: Time::parse(start)?, extra: Time::parse(extra)? })
    }
}

keys! {
    pub(super) struct MediumKeys("radio.") {
        /// ACKs leave the receiver only at multiples of this, in bunches. By default the input's, or none.
        ack_slot: Override<Time> = "auto";
        /// The share of TCP's ACKs that are lost on the way back. By default the input's, or none.
        ack_loss: Override<Share> = "auto";
        /// The queue is CoDel's, with this target, unless the scheme names an AQM. By default the input's, or none.
        aqm: Override<Time> = "auto", "1us" to "1h";
        /// The link is a shaper: while idle it saves up its rate, and then sends up to this much at once. By default the input's, or none.
        burst: Override<Size> = "auto";
        /// A shared medium: the link sends in random turns, this far apart on average, at the same mean rate. By default the input's, or none.
        turn: Override<Time> = "auto", "100us" to "10s";
    }
}

keys! {
    pub(super) struct DelayKeys("") {
        /// From each time on, the base RTT is longer by so much, as in `10s:30ms,20s:0ms`. By default the input's, or none.
        rtt_steps: Override<Vec<DelayStep>> = "auto";
    }
}

keys! {
    pub(super) struct PolicerKeys("policer.") {
        /// The rate of a token bucket before the queue, which drops what finds it empty. By default the input's, or none.
        rate: Override<Rate> = "auto", "1bps" to "10000Gbps";
        /// The bucket's depth. A time or a bdp counts at its rate. By default the input's, or 1bdp and at least 10p.
        burst: Option<Size> = "auto";
    }
}

keys! {
    pub(super) struct ReorderKeys("reorder.") {
        /// The share of packets that are held up after the radio, and overtaken. By default the input's, or none.
        share: Override<Share> = "auto";
        /// How long they are held up. By default the input's, or 10ms.
        delay: Option<Time> = "auto", "1us" to "1h";
    }
}

keys! {
    pub(super) struct CrossKeys("cross.") {
        /// Cross traffic that yields: so many bulk CUBIC flows in the first flow's queue. By default the input's, or none.
        flows: Override<u64> = "auto", "0" to "10000";
        /// Cross traffic that does not yield: full packets at this rate. By default the input's, or none.
        rate: Override<Rate> = "auto", "0bps" to "100Gbps";
        /// When those flows start. A list cycles over them, and `cross.rate` takes its first. By default within the first second.
        start: Option<Vec<Time>> = "auto";
        /// When they stop, likewise.
        stop: Option<Vec<Time>> = "none";
        /// The mean length of a burst at `cross.rate`, drawn from an exponential distribution.
        on: Option<Time> = "none", "1us" to "10000h";
        /// The mean pause between two bursts, drawn likewise.
        off: Option<Time> = "none", "1us" to "10000h";
    }
}
