//! The plain server, which sends one queue's packets whole, one after another.

use super::capacity::{Capacity, Usage};
use super::losses::Losses;
use super::queue::{Queue, Release};
use super::server::Departure;
use crate::network::packet::{Cause, Data, Kind};
use crate::units::Time;

pub(crate) struct Serial {
    capacity: Capacity,
    losses: Losses,
    /// While this is set, `in_service` and `lost` mean nothing. An `Option` around them would cost a copy a packet.
    is_idle: bool,
    /// The packet on the air.
    in_service: Data,
    /// Why that packet will be lost, if it will.
    lost: Option<Cause>,
    /// When it will have been sent.
    done: Time,
}

impl Serial {
    pub fn new(capacity: Capacity, losses: Losses) -> Self {
        Self { capacity, losses, is_idle: true, in_service: Data::default(), lost: None, done: Time::NEVER }
    }

    /// Takes the next packet from `queue`, and settles at once when it will be done and whether it will be lost.
    #[inline(always)]
    pub fn start_next(&mut self, now: Time, queue: &mut Queue) {
        match queue.pop_into(now, &mut self.in_service) {
            None => {
                self.is_idle = true;
                self.done = Time::NEVER;
            }
            Some(Release::Drop) => {
                self.lost = Some(Cause::Congestion);
                self.done = now;
            }
            Some(Release::Send) => self.transmit(now),
        }
    }

    /// The same for a packet that has waited `since` then, but was not pushed. See [`Queue::passing_room`].
    #[inline(always)]
    pub fn start_passing(&mut self, since: Time, now: Time, packet: &Data, queue: &mut Queue) {
        self.is_idle = false;
        self.in_service = *packet;
        self.in_service.waited += queue.pass(since, now);
        self.transmit(now);
    }

    #[inline(always)]
    fn transmit(&mut self, now: Time) {
        self.done = self.capacity.serve(now, f64::from(self.in_service.bytes));

        // Only payload is lost: a bare header is too short to be hit often, and a lost SYN would only add noise.
        let is_lost = self.losses.may_strike(self.done)
            && self.in_service.kind == Kind::Payload
            && self.losses.strikes(now, self.done, 1.0);
        self.lost = is_lost.then_some(Cause::Wireless);
    }

    #[inline(always)]
    pub fn on_arrival(&mut self, now: Time, queue: &mut Queue) {
        if self.is_idle {
            self.is_idle = false;
            self.start_next(now, queue);
        }
    }

    #[inline(always)]
    pub fn is_idle(&self) -> bool {
        self.is_idle
    }

    /// When the packet in service will be done.
    #[inline(always)]
    pub fn deadline(&self) -> Time {
        self.done
    }

    /// The packet on the air. The server must not be idle.
    #[inline(always)]
    pub fn in_service(&self) -> &Data {
        &self.in_service
    }

    /// Why the packet on the air will be lost, if it will.
    #[inline(always)]
    pub fn lost(&self) -> Option<Cause> {
        self.lost
    }

    /// What will leave at the deadline.
    pub(super) fn departure(&self) -> Option<Departure> {
        if self.is_idle { None } else { Some(Departure::new(self.in_service, self.lost)) }
    }

    pub(super) fn usage(&mut self, end: Time) -> Usage {
        self.capacity.usage(end)
    }
}
