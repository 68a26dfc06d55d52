//! Links: queues, and what serves them.

pub(crate) mod arq;
mod capacity;
pub(crate) mod cell;
pub(crate) mod codel;
mod queue;
pub(crate) mod red;
pub(crate) mod shaper;

pub(crate) use capacity::{Capacity, Losses};
pub(crate) use queue::Queue;

use crate::network::packet::{Cause, Data, Kind};
use crate::units::Time;

/// A packet that a link is done with.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Departure {
    pub packet: Data,
    pub lost: Option<Cause>,
    /// Frames that were sent again for it.
    pub resent_frames: u32,
    /// How much later it reached the receiver because of them.
    pub repair_delay: Time,
}

impl Departure {
    pub fn new(packet: Data, lost: Option<Cause>) -> Self {
        Self { packet, lost, resent_frames: 0, repair_delay: Time::ZERO }
    }
}

/// What a link was able to carry and did carry, in the measured time.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Usage {
    pub offered_bytes: f64,
    pub carried_bytes: f64,
}

impl Usage {
    pub fn share(self) -> Option<f64> {
        crate::support::statistics::ratio(self.carried_bytes, self.offered_bytes).map(|share| share.min(1.0))
    }
}

/// A server that works in radio frames or slots.
pub(crate) trait LinkLayer: Send {
    /// A packet has joined one of the queues.
    fn on_arrival(&mut self, now: Time, queues: &mut [Queue]);
    /// Stays at the present while departures are pending.
    fn deadline(&self) -> Time;
    fn on_deadline(&mut self, now: Time, queues: &mut [Queue]) -> Option<Departure>;
    /// Tells `each` of the packets that it has taken from the queues and not yet given up.
    fn visit(&self, each: &mut dyn FnMut(&Data));
    /// Ends the run.
    fn usage(&mut self, end: Time) -> Usage;
}

/// Sends one queue's packets whole, one after another.
pub(crate) struct Serial {
    capacity: Capacity,
    losses: Losses,
    is_idle: bool,
    /// Unless it is idle: the packet, why it will be lost, and when it will be done.
    pub in_service: Data,
    pub lost: Option<Cause>,
    done: Time,
}

impl Serial {
    pub fn new(capacity: Capacity, losses: Losses) -> Self {
        Self { capacity, losses, is_idle: true, in_service: Data::default(), lost: None, done: Time::NEVER }
    }

    #[inline(always)]
    pub fn start_next(&mut self, now: Time, queue: &mut Queue) {
        match queue.pop_into(now, &mut self.in_service) {
            None => (self.is_idle, self.done) = (true, Time::NEVER),
            Some(false) => (self.lost, self.done) = (Some(Cause::Congestion), now),
            Some(true) => {
                self.done = self.capacity.serve(now, f64::from(self.in_service.bytes));
                // A bare header is too short to be hit often, and a lost SYN would only add noise.
                let lost = self.losses.may_strike(self.done)
                    && self.in_service.kind == Kind::Payload
                    && self.losses.strikes(now, self.done, 1.0);
                self.lost = lost.then_some(Cause::Wireless);
            }
        }
    }

    #[inline(always)]
    pub fn is_idle(&self) -> bool {
        self.is_idle
    }

    #[inline(always)]
    pub fn on_arrival(&mut self, now: Time, queue: &mut Queue) {
        if self.is_idle {
            self.is_idle = false;
            self.start_next(now, queue);
        }
    }

    #[inline(always)]
    pub fn deadline(&self) -> Time {
        self.done
    }

    fn departure(&self) -> Option<Departure> {
        (!self.is_idle()).then(|| Departure::new(self.in_service, self.lost))
    }
}

#[expect(clippy::large_enum_variant, reason = "the serial server is the hot one, and stays inline")]
#[repr(u8)]
pub(crate) enum Server {
    Serial(Serial),
    Framed(Box<dyn LinkLayer>),
}

pub(crate) struct Link {
    pub queues: Vec<Queue>,
    server: Server,
}

impl Link {
    pub fn new(queues: Vec<Queue>, server: Server) -> Self {
        Self { queues, server }
    }

    /// Whether a packet for this queue would be served at once, and so needs no room.
    #[inline(always)]
    pub fn is_idle(&self, queue: usize) -> bool {
        match &self.server {
            Server::Serial(serial) => serial.is_idle(),
            Server::Framed(layer) => self.queues[queue].waiting() == 0 && layer.deadline() == Time::NEVER,
        }
    }

    /// Its server and its queue, if it sends packets whole.
    #[inline(always)]
    pub fn serial(&mut self) -> Option<(&mut Serial, &mut Queue)> {
        if let Server::Serial(serial) = &mut self.server { Some((serial, &mut self.queues[0])) } else { None }
    }

    /// To be called when a packet has joined a queue.
    #[inline(always)]
    pub fn on_arrival(&mut self, now: Time) {
        match &mut self.server {
            Server::Serial(serial) => serial.on_arrival(now, &mut self.queues[0]),
            Server::Framed(layer) => layer.on_arrival(now, &mut self.queues),
        }
    }

    #[inline(always)]
    pub fn deadline(&self) -> Time {
        match &self.server {
            Server::Serial(serial) => serial.done,
            Server::Framed(layer) => layer.deadline(),
        }
    }

    #[inline(always)]
    pub fn on_deadline(&mut self, now: Time) -> Option<Departure> {
        match &mut self.server {
            Server::Serial(serial) => {
                let departure = serial.departure();
                serial.start_next(now, &mut self.queues[0]);
                departure
            }
            Server::Framed(layer) => layer.on_deadline(now, &mut self.queues),
        }
    }

    /// Tells `each` of every packet that is waiting or in service.
    pub fn visit(&self, each: &mut dyn FnMut(&Data)) {
        self.queues.iter().flat_map(Queue::packets).for_each(&mut *each);
        match &self.server {
            Server::Serial(serial) => serial.departure().iter().for_each(|departure| each(&departure.packet)),
            Server::Framed(layer) => layer.visit(each),
        }
    }

    /// Ends the run.
    pub fn usage(&mut self, end: Time) -> Usage {
        match &mut self.server {
            Server::Serial(serial) => serial.capacity.usage(end),
            Server::Framed(layer) => layer.usage(end),
        }
    }
}
