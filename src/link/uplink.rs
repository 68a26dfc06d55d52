//! The radio of the way back: a drop-tail queue, a capacity and a loss of its own.
//!
//! The queue is first in, first out, so a packet's whole fate is known when it arrives, and the link needs no timer.

use std::collections::VecDeque;

use super::capacity::{Capacity, Usage};
use super::losses::Losses;
use crate::network::packet::Cause;
use crate::support::histogram::Histogram;
use crate::units::{Bytes, Time};

/// What may wait, not counting the packet in service. ACKs are small, so the two ways to count differ widely.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Room {
    Packets(usize),
    Bytes(Bytes),
}

/// A packet in the queue.
struct Waiting {
    since: Time,
    /// When its service starts.
    until: Time,
    bytes: Bytes,
}

/// What is measured of an uplink's queue.
#[derive(Debug, Default)]
pub(crate) struct UplinkMeter {
    /// The waits of the packets whose service has started.
    pub delay: Histogram,
    /// Of packets that found no room.
    pub drops: u64,
    pub most_packets: usize,
    /// The integral of the occupancy, in packet-seconds.
    pub stays: f64,
    /// When the measuring began.
    since: Time,
}

pub(crate) struct Uplink {
    capacity: Capacity,
    losses: Losses,
    room: Room,
    waiting: VecDeque<Waiting>,
    /// Their size together.
    waiting_bytes: Bytes,
    /// When the last packet will have been sent.
    free_at: Time,
    meter: UplinkMeter,
}

impl Uplink {
    pub fn new(capacity: Capacity, losses: Losses, room: Room) -> Self {
        Self {
            capacity,
            losses,
            room,
            waiting: VecDeque::new(),
            waiting_bytes: Bytes(0),
            free_at: Time::ZERO,
            meter: UplinkMeter::default(),
        }
    }

    /// When a packet that arrives at `now` will have been sent, or why it is lost. That is never if the run ends first.
    /// The radio spares a handshake, as it does on the way down. `now` never goes back.
    pub fn send(&mut self, now: Time, bytes: Bytes, is_handshake: bool) -> Result<Time, Cause> {
        self.catch_up(now);
        let start = self.free_at.max(now);
        if start == now {
            self.meter.delay.add(Time::ZERO);
        } else if self.has_room_for(bytes) {
            self.waiting.push_back(Waiting { since: now, until: start, bytes });
            self.waiting_bytes += bytes;
            self.meter.most_packets = self.meter.most_packets.max(self.waiting.len());
        } else {
            self.meter.drops += 1;
            return Err(Cause::Congestion);
        }

        if start < Time::NEVER {
            self.free_at = self.capacity.serve(start, bytes.float());
        }
        if !is_handshake && self.free_at < Time::NEVER && self.losses.strikes(start, self.free_at, 1.0) {
            return Err(Cause::Wireless);
        }
        Ok(self.free_at)
    }

    fn has_room_for(&self, bytes: Bytes) -> bool {
        match self.room {
            Room::Packets(limit) => self.waiting.len() < limit,
            Room::Bytes(limit) => self.waiting_bytes + bytes <= limit,
        }
    }

    /// Takes the packets out of the queue whose service has started by `now`.
    fn catch_up(&mut self, now: Time) {
        while let Some(packet) = self.waiting.pop_front_if(|packet| packet.until <= now) {
            self.waiting_bytes -= packet.bytes;
            self.meter.delay.add(packet.until - packet.since);
            self.meter.stays += (packet.until - packet.since.max(self.meter.since)).seconds();
        }
    }

    /// Forgets what was measured before `now`.
    pub fn restart_meter(&mut self, now: Time) {
        self.catch_up(now);
        self.meter = UplinkMeter { since: now, most_packets: self.waiting.len(), ..UplinkMeter::default() };
    }

    /// Ends the run at `end`, and says how much of the link was used.
    pub fn usage(&mut self, end: Time) -> Usage {
        self.capacity.usage(end)
    }

    /// Ends the run at `end`. The packets that still wait count for the occupancy.
    pub fn into_meter(mut self, end: Time) -> UplinkMeter {
        self.catch_up(end);
        for packet in &self.waiting {
            self.meter.stays += (end - packet.since.max(self.meter.since)).seconds();
        }
        self.meter
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::path::{Channel, Loss, Trace};
    use crate::support::random::{Random, Stream};
    use crate::units::Rate;

    fn at(millis: i64) -> Time {
        Time::from_millis(millis)
    }

    /// It sends 10 bytes in a millisecond, for a second.
    fn uplink(room: Room, loss: f64) -> Uplink {
        let random = Random::new(1, Stream::Uplink, 0);
        let capacity = Capacity::new(Trace::constant(Rate::from_bps(80e3), 0.0).spans(random.clone()), at(0)..at(1000));
        Uplink::new(capacity, Losses::new(Some(&Loss::random(loss)), random.clone(), random), room)
    }

    #[test]
    fn an_ack_waits_behind_a_request_and_a_full_queue_drops() {
        let mut uplink = uplink(Room::Packets(2), 0.0);
        let fates = [500, 50, 50, 50].map(|bytes| uplink.send(at(0), Bytes(bytes), false));
        assert_eq!(fates, [Ok(at(50)), Ok(at(55)), Ok(at(60)), Err(Cause::Congestion)]);
        assert_eq!(uplink.send(at(50), Bytes(50), false), Ok(at(65)));

        // The waits are 0, 50, 55 and 10 ms.
        let meter = uplink.into_meter(at(1000));
        assert_eq!((meter.delay.count(), meter.drops, meter.most_packets), (4, 1, 2));
        assert!((meter.stays - 0.115).abs() < 1e-9);
    }

    #[test]
    fn a_buffer_of_bytes_takes_an_ack_where_a_request_finds_no_room() {
        let mut uplink = uplink(Room::Bytes(Bytes(600)), 0.0);
        let fits = [500, 500, 500, 50, 50, 50].map(|bytes| uplink.send(at(0), Bytes(bytes), false).is_ok());
        assert_eq!(fits, [true, true, false, true, true, false]);
    }

    #[test]
    fn a_packet_that_the_radio_loses_has_used_the_link() {
        let mut uplink = uplink(Room::Packets(5), 1.0);
        assert_eq!(uplink.send(at(0), Bytes(100), false), Err(Cause::Wireless));
        assert_eq!(uplink.send(at(0), Bytes(100), true), Ok(at(20)));
    }

    #[test]
    fn what_the_run_does_not_finish_never_leaves() {
        let mut uplink = uplink(Room::Packets(1), 0.0);
        let fates = [500, 50, 50].map(|bytes| uplink.send(at(990), Bytes(bytes), false));
        assert_eq!(fates, [Ok(Time::NEVER), Ok(Time::NEVER), Err(Cause::Congestion)]);
    }
}
