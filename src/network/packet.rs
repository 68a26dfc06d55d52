//! Packets in a replay, and what became of packets in a recording.

use std::ops::Range;

use crate::units::{Seq, Time};

/// Why a packet was lost.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// A queue dropped it.
    Congestion,
    /// The radio corrupted it.
    Wireless,
}

impl Cause {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Congestion => "congestion",
            Self::Wireless => "wireless",
        }
    }

    pub(crate) fn named(word: &str) -> Option<Self> {
        [Self::Congestion, Self::Wireless].into_iter().find(|cause| word.eq_ignore_ascii_case(cause.name()))
    }

    pub(crate) fn wireless_if(condition: bool) -> Self {
        if condition { Self::Wireless } else { Self::Congestion }
    }
}

/// What dropped a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mechanism {
    Overflow,
    Aqm,
    Policer,
    /// A full buffer or an AQM, where nothing tells which.
    SomeQueue,
    Radio,
}

impl Mechanism {
    pub fn name(self) -> &'static str {
        match self {
            Self::Overflow => "overflow",
            Self::Aqm => "aqm",
            Self::Policer => "policer",
            Self::SomeQueue => "unknown",
            Self::Radio => "radio",
        }
    }

    pub fn cause(self) -> Cause {
        Cause::wireless_if(self == Self::Radio)
    }

    /// On a plain path, which has only a drop-tail queue and a radio.
    pub fn plain(cause: Cause) -> Self {
        if cause == Cause::Wireless { Self::Radio } else { Self::Overflow }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(crate) enum Kind {
    #[default]
    Payload,
    Syn,
    /// Asks whether a closed window has opened.
    WindowProbe,
}

/// A packet's part in explicit congestion notification (RFC 3168): IP's two bits, and TCP's CWR flag. They share a byte,
/// which keeps a packet at 40 bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(crate) struct Ecn(u8);

impl Ecn {
    /// Not-ECT: a queue can only drop it.
    pub const INCAPABLE: Self = Self(0b00);
    /// ECT(1): its sender answers marks by their share (RFC 9331).
    pub const SCALABLE: Self = Self(0b01);
    /// ECT(0): its sender takes a mark for a loss.
    pub const CLASSIC: Self = Self(0b10);
    /// CE.
    const MARKED: u8 = 0b11;
    const WINDOW_REDUCED: u8 = 0b100;

    /// IP's ECN field.
    pub fn codepoint(self) -> u8 {
        self.0 & Self::MARKED
    }

    pub fn is_capable(self) -> bool {
        self.codepoint() != 0
    }

    pub fn is_marked(self) -> bool {
        self.codepoint() == Self::MARKED
    }

    /// ECT(1) or CE, which both take the low-latency queue (RFC 9331, 5.1).
    pub fn is_low_latency(self) -> bool {
        self.0 & Self::SCALABLE.0 != 0
    }

    /// Sets CE, if the packet is capable of it. A queue drops one for which this returns false.
    pub fn mark(&mut self) -> bool {
        if self.is_capable() {
            self.0 |= Self::MARKED;
        }
        self.is_capable()
    }

    /// With CWR set.
    pub fn with_window_reduced(self) -> Self {
        Self(self.0 | Self::WINDOW_REDUCED)
    }

    pub fn says_window_reduced(self) -> bool {
        self.0 & Self::WINDOW_REDUCED != 0
    }
}

/// A packet on its way to the receiver.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Data {
    pub seq: Seq,
    /// The sender's timestamp.
    pub sent: Time,
    /// The time spent in queues so far. For the meters: no protocol reads it.
    pub waited: Time,
    pub connection: u32,
    /// Counts the connection's transmissions. For the meters too.
    pub number: u32,
    /// In seconds: CLAMP's price, or TFRC's estimate of the RTT.
    pub signal: f32,
    /// IP bytes.
    pub bytes: u16,
    pub kind: Kind,
    pub ecn: Ecn,
}

/// A packet on its way back.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Reply {
    pub connection: u32,
    pub body: Feedback,
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Feedback {
    Tcp(Ack),
    Report(LossReport),
}

impl Default for Feedback {
    fn default() -> Self {
        Self::Tcp(Ack::default())
    }
}

/// A SACK block, as offsets from its ACK's `next`. An unused one is empty, and the last may name a duplicate.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Block {
    pub start: u32,
    pub end: u32,
}

impl Block {
    /// Its segments, in an ACK of all below `next`.
    #[inline(always)]
    pub fn above(self, next: Seq) -> Range<Seq> {
        next + u64::from(self.start)..next + u64::from(self.end)
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Ack {
    /// The first segment that is missing.
    pub next: Seq,
    /// The timestamp echoed, by RFC 7323.
    pub echo: Time,
    /// The advertised window, in whole segments.
    pub window: u32,
    /// The newest first. Three fit beside the timestamp option.
    pub blocks: [Block; 3],
    /// The segment that caused this ACK had arrived before (RFC 2883).
    pub reports_duplicate: bool,
    pub is_syn: bool,
    /// By RFC 3168, 1 for ECE. With accurate feedback, the count of marked packets so far, which wraps.
    pub ecn_echo: u16,
}

impl Ack {
    #[inline(always)]
    pub fn has_blocks(&self) -> bool {
        self.blocks[0].end > 0
    }

    /// The segments of each SACK block.
    pub fn sacked(&self) -> impl Iterator<Item = Range<Seq>> {
        let used = self.blocks.iter().take_while(|block| block.start < block.end);
        used.map(|block| block.above(self.next))
    }
}

/// TFRC's feedback packet (RFC 5348, 3.2.2).
#[derive(Debug, Clone, Copy)]
pub(crate) struct LossReport {
    /// The send time of the newest packet, plus the time that the receiver held it.
    pub echo: Time,
    /// X_recv, in packets a second.
    pub receive_rate: f64,
    /// p.
    pub loss_event_rate: f64,
}

/// One transmission in a recording, and what became of it. A recording is these in the order of sending.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Journey {
    pub sent: Time,
    pub fate: Fate,
    /// As on the wire.
    pub seq: i64,
    /// IP bytes.
    pub bytes: u32,
}

/// Arrival times may be on another clock than send times: only their differences mean anything.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Fate {
    Arrived(Time),
    /// It arrived, no later than this.
    ArrivedBy(Time),
    Lost,
}

impl Journey {
    pub fn is_lost(&self) -> bool {
        self.fate == Fate::Lost
    }

    /// When it arrived, or at the latest.
    pub fn arrival(&self) -> Option<Time> {
        match self.fate {
            Fate::Arrived(time) | Fate::ArrivedBy(time) => Some(time),
            Fate::Lost => None,
        }
    }

    pub fn exact_arrival(&self) -> Option<Time> {
        if let Fate::Arrived(time) = self.fate { Some(time) } else { None }
    }

    /// From its sending to an exact arrival.
    pub fn exact_delay(&self) -> Option<Time> {
        Some(self.exact_arrival()? - self.sent)
    }

    /// Spreads the unknown send times evenly between the known ones.
    pub fn fill_send_times(times: &[Option<Time>]) -> Vec<Time> {
        let mut filled = Vec::with_capacity(times.len());
        let mut last = None;
        for (index, time) in times.iter().enumerate().filter_map(|(index, time)| Some((index, (*time)?))) {
            let from = last.replace(time).unwrap_or(time);
            let steps = (index + 1 - filled.len()) as i64;
            filled.extend((1..steps).map(|step| from + (time - from) / steps * step).chain([time]));
        }
        filled.resize(times.len(), last.unwrap_or_default());
        filled
    }
}
