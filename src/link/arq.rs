//! Link-layer retransmission (the thesis, 4.3 and 5.2): packets go as radio frames, and a damaged frame
//! goes again after a guard time.

use std::collections::VecDeque;

use super::{Capacity, Departure, LinkLayer, Losses, Queue, Usage};
use crate::network::packet::{Cause, Data, Kind};
use crate::protocol::places::Context;
use crate::support::error::{Result, fail};
use crate::support::settings::keys;
use crate::units::{Bytes, Time};

keys! {
    pub(crate) struct ArqKeys("arq.") {
        /// What a radio frame holds. By default a frame of the channel if it has frames, else half a packet.
        frame: Option<Bytes> = "auto", "10B" to "64kB";
        /// g: a frame that is damaged in slot t goes again in slot t + g.
        guard: u64 = "3", "1" to "1000";
        /// How often a frame may go again before its packet is lost; `none` sets no limit.
        retries: Option<u64> = "5";
        /// Whether a packet waits for those before it. If not, packets leave as they complete.
        in_order: bool = "false";
    }
}

/// The keys, resolved for one radio.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Framing {
    pub frame_bytes: f64,
    /// A frame's time at the mean rate.
    pub slot: Time,
    /// Frames start only at multiples of the slot, and each meets the channel's full probability of loss.
    aligned: bool,
    /// The part of a packet's loss probability that falls on one frame.
    pub loss_share: f64,
    pub guard: u64,
    pub retries: u64,
    in_order: bool,
}

impl Framing {
    /// `channel_frame` is the length of the frames that the channel damages, if it has any.
    pub fn new(context: &Context, channel_frame: Option<Time>) -> Result<Self> {
        let (keys, scale) = (ArqKeys::read(context.settings)?, context.scale);
        let natural = channel_frame.map_or((scale.packet.float() / 2.0).ceil(), |frame| scale.rate.bytes_in(frame));
        let frame_bytes = keys.frame.map_or(natural, Bytes::float);
        if frame_bytes < 1.0 {
            fail!("a radio frame would hold less than a byte; raise the rate or set arq.frame");
        }
        let aligned = channel_frame.is_some() && keys.frame.is_none();
        Ok(Self {
            frame_bytes,
            slot: scale.rate.time_for(frame_bytes).max(Time::from_nanos(1)),
            aligned,
            loss_share: if aligned { 1.0 } else { (frame_bytes / scale.packet.float()).min(1.0) },
            guard: keys.guard,
            retries: keys.retries.unwrap_or(u64::MAX),
            in_order: keys.in_order,
        })
    }

    pub fn frames_in(&self, bytes: f64) -> u32 {
        (bytes / self.frame_bytes - 1e-9) as u32 + 1
    }
}

#[derive(Debug, Clone, Copy)]
struct Frame {
    /// Its packet's number on this link.
    packet: u64,
    resends: u64,
}

#[derive(Debug)]
struct Pending {
    departure: Departure,
    /// Frames that have not gone yet, and frames whose fate is open.
    unsent: u32,
    open: u32,
    /// When it would have been complete without damage.
    due: Option<Time>,
    gone: bool,
}

pub(crate) struct Arq {
    framing: Framing,
    capacity: Capacity,
    losses: Losses,
    packets: VecDeque<Pending>,
    first_packet: u64,
    /// Damaged frames, each with the time from which it may go again.
    repeats: VecDeque<(Time, Frame)>,
    /// With its start and its end.
    on_air: Option<(Frame, Time, Time)>,
    done: VecDeque<Departure>,
    now: Time,
    /// When to look at the queue again, while nothing is on the air.
    wake: Time,
}

impl Arq {
    pub fn new(framing: Framing, capacity: Capacity, losses: Losses) -> Self {
        let (packets, repeats, done) = Default::default();
        Self {
            framing,
            capacity,
            losses,
            packets,
            first_packet: 0,
            repeats,
            on_air: None,
            done,
            now: Time::ZERO,
            wake: Time::NEVER,
        }
    }

    fn next_frame(&mut self, now: Time, queue: &mut Queue) -> Option<Frame> {
        // Half a slot forgives a rate that is a little above its mean.
        if let Some((_, frame)) = self.repeats.pop_front_if(|(from, _)| *from <= now + self.framing.slot / 2) {
            return Some(frame);
        }
        while self.packets.back().is_none_or(|pending| pending.unsent == 0) {
            let (packet, released) = queue.pop(now)?;
            if released {
                let (departure, frames) = (Departure::new(packet, None), self.framing.frames_in(packet.bytes.into()));
                self.packets.push_back(Pending { departure, unsent: frames, open: frames, due: None, gone: false });
            } else {
                self.done.push_back(Departure::new(packet, Some(Cause::Congestion)));
            }
        }
        let pending = self.packets.back_mut()?;
        pending.due.get_or_insert(now + self.framing.slot * i64::from(pending.unsent));
        pending.unsent -= 1;
        Some(Frame { packet: self.first_packet + self.packets.len() as u64 - 1, resends: 0 })
    }

    #[inline(always)]
    fn finish_frame(&mut self, frame: Frame, start: Time, now: Time) {
        let pending = &mut self.packets[(frame.packet - self.first_packet) as usize];
        if pending.departure.packet.kind == Kind::Payload && self.losses.strikes(start, now, self.framing.loss_share) {
            if frame.resends < self.framing.retries {
                pending.departure.resent_frames += 1;
                let from = now + self.framing.slot * (self.framing.guard as i64 - 1);
                return self.repeats.push_back((from, Frame { resends: frame.resends + 1, ..frame }));
            }
            pending.departure.lost = Some(Cause::Wireless);
        }
        pending.open -= 1;
        let mut give_up = |pending: &mut Pending| {
            let late = (now - pending.due.unwrap_or(now)).max(Time::ZERO);
            // Lateness without damage is the rate's doing, or other packets' frames.
            let repair_delay = if pending.departure.resent_frames > 0 { late } else { Time::ZERO };
            if !std::mem::replace(&mut pending.gone, true) {
                self.done.push_back(Departure { repair_delay, ..pending.departure });
            }
        };
        if pending.open == 0 && !self.framing.in_order {
            give_up(pending);
        }
        while let Some(mut first) = self.packets.pop_front_if(|first| first.open == 0) {
            give_up(&mut first);
            self.first_packet += 1;
        }
    }

    fn slot_from(&self, time: Time) -> Time {
        if self.framing.aligned { time.round_up(self.framing.slot) } else { time }
    }
}

impl LinkLayer for Arq {
    fn on_arrival(&mut self, now: Time, _: &mut [Queue]) {
        self.wake = self.wake.min(self.slot_from(now));
    }

    fn deadline(&self) -> Time {
        if self.done.is_empty() { self.on_air.map_or(self.wake, |(_, _, end)| end) } else { self.now }
    }

    fn on_deadline(&mut self, now: Time, queues: &mut [Queue]) -> Option<Departure> {
        if self.done.is_empty() {
            self.now = now;
            if let Some((frame, start, _)) = self.on_air {
                self.finish_frame(frame, start, now);
            }
            let frame = self.next_frame(now, &mut queues[0]);
            self.on_air = frame.map(|frame| (frame, now, self.capacity.serve(now, self.framing.frame_bytes)));
            self.wake = self.repeats.front().map_or(Time::NEVER, |(from, _)| self.slot_from(*from).max(now));
        }
        self.done.pop_front()
    }

    fn visit(&self, each: &mut dyn FnMut(&Data)) {
        let pending = self.packets.iter().filter(|pending| !pending.gone).map(|pending| &pending.departure);
        pending.chain(&self.done).for_each(|departure| each(&departure.packet));
    }

    fn usage(&mut self, end: Time) -> Usage {
        self.capacity.usage(end)
    }
}
