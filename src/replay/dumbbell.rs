//! The commonest network, in a loop of its own: one radio, with one wire to it and one back. It needs no agenda, and
//! looks nothing up but a packet's connection. The outcome is that of the engine's own loop.

use std::hint::cold_path;

use super::alarms::Alarms;
use super::connection::Connection;
use super::wires::Wire;
use crate::link::{Queue, Serial};
use crate::network::counters::Counter;
use crate::network::packet::{Cause, Data, Reply};
use crate::units::Time;

/// Moves packets until a timer is due, or a connection's transfer ends.
///
/// A sender learns only from replies and timers. With `SENDERS_LEAD` it takes each reply as soon as no timer lies
/// between, on a clock that is ahead of the radio's. Most replies then never go on the wire.
#[inline(never)]
pub(super) fn move_packets<const SENDERS_LEAD: bool>(
    wire: &mut Wire<Data>,
    back: &mut Wire<Reply>,
    radio: &mut Serial,
    queue: &mut Queue,
    connections: &mut [Connection],
    alarms: &mut Alarms,
) -> Option<(Time, usize)> {
    loop {
        let departure = radio.deadline();
        if back.due <= alarms.next_due() && (SENDERS_LEAD || back.due < departure.min(wire.due)) {
            let (now, reply) = (back.due, back.receive()?);
            let connection = &mut connections[reply.connection as usize];
            if connection.on_reply(now, &reply.body, wire, alarms) {
                return Some((now, connection.number));
            }
        } else if wire.due < departure {
            let now = wire.due;
            if now > alarms.next_due() {
                return None;
            }
            let packet = wire.receive()?;
            match queue.push(now, packet, radio.is_idle()) {
                Ok(()) => radio.on_arrival(now, queue),
                Err(early) => connections[packet.connection as usize].lose(packet, Cause::Congestion, early),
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
                let ended = connection.on_data(
                    departure,
                    packet,
                    alarms,
                    #[inline(always)]
                    |connection, body, alarms| {
                        // Any reply on the wire is due after the next timer, so this one cannot overtake it.
                        let due = departure + back.delay;
                        if SENDERS_LEAD && due <= alarms.next_due() {
                            connection.on_reply(due, &body, wire, alarms);
                        } else {
                            connection.answer(departure, body, back);
                        }
                    },
                );
                if ended {
                    cold_path();
                    radio.start_next(departure, queue);
                    return Some((departure, connection.number));
                }
            }
            radio.start_next(departure, queue);
        }
    }
}
