//! The commonest network, in a loop of its own: one radio, with one wire to it and one back. It needs no agenda, and
//! looks nothing up but a packet's connection. The outcome is that of the engine's own loop.

use std::hint::cold_path;

use super::alarms::Alarms;
use super::connection::Connection;
use super::wires::Wire;
use crate::counters::Counter;
use crate::link::{Queue, Serial};
use crate::packet::{Cause, Data, Reply};
use crate::units::Time;

/// Moves packets until a timer is due, or a connection's transfer ends.
#[inline(never)]
pub(super) fn move_packets(
    wire: &mut Wire<Data>,
    back: &mut Wire<Reply>,
    radio: &mut Serial,
    queue: &mut Queue,
    connections: &mut [Connection],
    alarms: &mut Alarms,
) -> Option<(Time, usize)> {
    loop {
        let departure = radio.deadline();
        if wire.due < departure && wire.due <= back.due {
            let now = wire.due;
            if now > alarms.next_due() {
                return None;
            }
            let packet = wire.receive()?;
            match queue.push(now, packet, radio.is_idle()) {
                Ok(()) => radio.on_arrival(now, queue),
                Err(early) => connections[packet.connection as usize].lose(packet, Cause::Congestion, early),
            }
        } else if back.due < departure {
            let now = back.due;
            if now > alarms.next_due() {
                return None;
            }
            let reply = back.receive()?;
            let connection = &mut connections[reply.connection as usize];
            if connection.on_reply(now, reply, wire, alarms) {
                return Some((now, connection.number));
            }
        } else {
            if departure > alarms.next_due() {
                return None;
            }
            let packet = &radio.in_service;
            let connection = &mut connections[packet.connection as usize];
            if let Some(cause) = radio.lost {
                cold_path();
                if cause == Cause::Wireless {
                    connection.meter.queue_delay.add(packet.waited);
                }
                connection.lose(packet, cause, (cause == Cause::Congestion).then_some(Counter::EarlyDrops));
            } else {
                connection.meter.queue_delay.add(packet.waited);
                if connection.on_data(departure, packet, back, alarms) {
                    cold_path();
                    radio.start_next(departure, queue);
                    return Some((departure, connection.number));
                }
            }
            radio.start_next(departure, queue);
        }
    }
}
