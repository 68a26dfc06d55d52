//! The way from a dumbbell's wire onto its radio, on which an arrival at a busy radio is no event.
//!
//! Packets that are sure to find room in a drop-tail queue stay at the end of their wire, and the radio takes them from
//! there. Once more have come than that, all are pushed, each with the time at which it came. That has to be checked
//! before each departure: the queue only grows in between, so a late push meets the same verdict as one in time.

use super::connection::{Connection, Loss};
use super::wires::Wire;
use crate::link::{Queue, Serial};
use crate::network::packet::Data;
use crate::units::Time;

/// Pushes the packets that have reached a busy radio before `time`, unless they are sure to find room later.
#[cold]
#[inline(never)]
pub(super) fn push_unsure(time: Time, wire: &mut Wire<Data>, queue: &mut Queue, connections: &mut [Connection]) {
    if wire.brings_more_than(queue.sure_room(), time) {
        push_all(time, wire, queue, connections);
    }
}

/// The same in any case.
#[cold]
#[inline(never)]
pub(super) fn push_all(time: Time, wire: &mut Wire<Data>, queue: &mut Queue, connections: &mut [Connection]) {
    while wire.due() < time {
        push_next(false, wire, queue, connections);
    }
}

/// Returns whether the packet got a place.
#[inline(always)]
fn push_next(is_idle: bool, wire: &mut Wire<Data>, queue: &mut Queue, connections: &mut [Connection]) -> bool {
    let arrival = wire.due();
    let Some(packet) = wire.receive() else { return false };
    let Err(refusal) = queue.push(arrival, packet, is_idle) else { return true };
    connections[packet.connection as usize].lose(packet, Loss::on_arrival(refusal));
    false
}

/// Gives the radio the head of the queue or, if it was idle, the packet that comes now.
#[cold]
#[inline(never)]
pub(super) fn start_from_queue(
    now: Time,
    wire: &mut Wire<Data>,
    radio: &mut Serial,
    queue: &mut Queue,
    connections: &mut [Connection],
) {
    if !radio.is_idle() {
        radio.start_next(now, queue);
    } else if push_next(true, wire, queue, connections) {
        radio.on_arrival(now, queue);
    }
}
