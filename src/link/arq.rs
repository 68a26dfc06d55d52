//! Link-layer retransmission (the thesis, 4.3 and 5.2): packets go as radio frames, and a damaged frame
//! goes again after a guard time.

use std::collections::VecDeque;

use super::capacity::{Capacity, Usage};
use super::losses::Losses;
use super::queue::{Queue, Release};
use super::server::{Departure, LinkLayer, Radio};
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

/// A packet that exceeds a whole number of frames by less than this share of one, by rounding, needs no more.
const ROUNDING: f64 = 1e-9;

/// The keys, resolved for one radio.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Framing {
    frame_bytes: f64,
    /// A frame's time at the mean rate.
    pub slot: Time,
    /// Whether the frames are the channel's own. Those start only at multiples of the slot.
    aligned: bool,
    /// The part of a packet's loss probability that falls on one frame. The channel's own frames each meet all of it.
    pub loss_share: f64,
    /// g, in slots.
    pub guard: u64,
    /// How often a frame may go again; `u64::MAX` if there is no limit.
    pub retries: u64,
    in_order: bool,
}

impl Framing {
    /// `channel_frame` is the length of the frames that the channel damages, if it has any.
    pub fn new(context: &Context, channel_frame: Option<Time>) -> Result<Self> {
        let keys = ArqKeys::read(context.settings)?;
        let scale = context.scale;

        let frame_bytes = match (keys.frame, channel_frame) {
            (Some(bytes), _) => bytes.float(),
            (None, Some(length)) => scale.rate.bytes_in(length),
            (None, None) => (scale.packet.float() / 2.0).ceil(),
        };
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

    /// How many frames a packet of this size takes.
    pub fn frames_in(&self, bytes: f64) -> u32 {
        (bytes / self.frame_bytes - ROUNDING) as u32 + 1
    }

    /// The first moment from `time` on at which a frame may start.
    fn next_start(&self, time: Time) -> Time {
        if self.aligned { time.round_up(self.slot) } else { time }
    }
}

#[derive(Debug, Clone, Copy)]
struct Frame {
    /// Its packet's number on this link.
    packet: u64,
    /// How often it has been damaged.
    resends: u64,
}

/// A damaged frame that waits for its guard time.
#[derive(Debug, Clone, Copy)]
struct Repeat {
    frame: Frame,
    /// When it may go again.
    from: Time,
}

/// A frame on the air.
#[derive(Debug, Clone, Copy)]
struct Transmission {
    frame: Frame,
    start: Time,
    end: Time,
}

/// A packet that has been cut into frames.
#[derive(Debug)]
struct Pending {
    departure: Departure,
    /// Its frames that have not gone yet.
    unsent: u32,
    /// Its frames that have neither arrived nor been given up.
    open: u32,
    /// When it would have been complete without damage.
    due: Time,
    /// Whether it has left already, ahead of an earlier packet.
    has_left: bool,
}

impl Pending {
    fn leave(&mut self, now: Time) -> Departure {
        self.has_left = true;

        // A packet without damage may be late too, but by the rate's doing or by other packets' frames.
        let was_repaired = self.departure.resent_frames > 0;
        let repair_delay = if was_repaired { (now - self.due).max(Time::ZERO) } else { Time::ZERO };
        Departure { repair_delay, ..self.departure }
    }
}

pub(crate) struct Arq {
    framing: Framing,
    capacity: Capacity,
    losses: Losses,
    /// From the oldest packet that has an open frame, in the order of the queue.
    packets: VecDeque<Pending>,
    /// The number of the first of those.
    first_packet: u64,
    /// In the order in which they may go.
    repeats: VecDeque<Repeat>,
    on_air: Option<Transmission>,
    /// Finished packets that the network has not taken yet.
    done: VecDeque<Departure>,
    /// When those finished.
    done_at: Time,
    /// When to look for a frame again, while none is on the air.
    wake: Time,
}

impl Arq {
    pub fn build(context: &mut Context, radio: Radio) -> Result<Box<dyn LinkLayer>> {
        Ok(Box::new(Self {
            framing: Framing::new(context, radio.frame)?,
            capacity: radio.capacity,
            losses: radio.losses,
            packets: VecDeque::new(),
            first_packet: 0,
            repeats: VecDeque::new(),
            on_air: None,
            done: VecDeque::new(),
            done_at: Time::ZERO,
            wake: Time::NEVER,
        }))
    }

    /// A damaged frame whose guard time is over, or else a new one.
    fn next_frame(&mut self, now: Time, queue: &mut Queue) -> Option<Frame> {
        // Half a slot of slack keeps a rate that is a little above its mean from costing a whole slot.
        let latest = now + self.framing.slot / 2;
        if let Some(repeat) = self.repeats.pop_front_if(|repeat| repeat.from <= latest) {
            return Some(repeat.frame);
        }

        while self.packets.back().is_none_or(|pending| pending.unsent == 0) {
            match queue.pop(now)? {
                (packet, Release::Send) => self.cut_into_frames(now, packet),
                (packet, Release::Drop) => self.done.push_back(Departure::new(packet, Some(Cause::Congestion))),
            }
        }
        self.packets.back_mut()?.unsent -= 1;
        Some(Frame { packet: self.first_packet + self.packets.len() as u64 - 1, resends: 0 })
    }

    fn cut_into_frames(&mut self, now: Time, packet: Data) {
        let frames = self.framing.frames_in(packet.bytes.into());
        self.packets.push_back(Pending {
            departure: Departure::new(packet, None),
            unsent: frames,
            open: frames,
            due: now + self.framing.slot * i64::from(frames),
            has_left: false,
        });
    }

    /// Settles the fate of the frame that ends now, and lets the packets leave that it completes.
    #[inline(always)]
    fn finish_frame(&mut self, frame: Frame, start: Time, now: Time) {
        let pending = &mut self.packets[(frame.packet - self.first_packet) as usize];
        let is_damaged =
            pending.departure.packet.kind == Kind::Payload && self.losses.strikes(start, now, self.framing.loss_share);
        if is_damaged && frame.resends < self.framing.retries {
            pending.departure.resent_frames += 1;
            self.repeats.push_back(Repeat {
                frame: Frame { resends: frame.resends + 1, ..frame },
                from: now + self.framing.slot * (self.framing.guard as i64 - 1),
            });
            return;
        }

        if is_damaged {
            pending.departure.lost = Some(Cause::Wireless);
        }
        pending.open -= 1;
        if pending.open == 0 && !self.framing.in_order {
            self.done.push_back(pending.leave(now));
        }

        while let Some(mut first) = self.packets.pop_front_if(|first| first.open == 0) {
            if !first.has_left {
                self.done.push_back(first.leave(now));
            }
            self.first_packet += 1;
        }
    }

    fn start_frame(&mut self, now: Time, queue: &mut Queue) {
        self.on_air = None;
        if let Some(frame) = self.next_frame(now, queue) {
            let end = self.capacity.serve(now, self.framing.frame_bytes);
            self.on_air = Some(Transmission { frame, start: now, end });
        }

        self.wake = match self.repeats.front() {
            Some(repeat) => self.framing.next_start(repeat.from).max(now),
            None => Time::NEVER,
        };
    }
}

impl LinkLayer for Arq {
    fn on_arrival(&mut self, now: Time, _: &mut [Queue]) {
        self.wake = self.wake.min(self.framing.next_start(now));
    }

    fn deadline(&self) -> Time {
        if !self.done.is_empty() {
            return self.done_at;
        }
        self.on_air.map_or(self.wake, |transmission| transmission.end)
    }

    fn on_deadline(&mut self, now: Time, queues: &mut [Queue]) -> Option<Departure> {
        if self.done.is_empty() {
            self.done_at = now;
            if let Some(transmission) = self.on_air {
                self.finish_frame(transmission.frame, transmission.start, now);
            }
            self.start_frame(now, &mut queues[0]);
        }
        self.done.pop_front()
    }

    fn visit(&self, each: &mut dyn FnMut(&Data)) {
        for pending in self.packets.iter().filter(|pending| !pending.has_left) {
            each(&pending.departure.packet);
        }
        for departure in &self.done {
            each(&departure.packet);
        }
    }

    fn usage(&mut self, end: Time) -> Usage {
        self.capacity.usage(end)
    }

    fn repair_slot(&self) -> Option<Time> {
        Some(self.framing.slot)
    }
}
