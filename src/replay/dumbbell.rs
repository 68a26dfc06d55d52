//! The commonest network, in a loop of its own: one radio, with one wire to it and one back. The loop needs no agenda,
//! and looks nothing up but a packet's connection. A test holds its outcome to that of the engine's own loop.

use std::hint::cold_path;

use super::alarms::Alarms;
use super::connection::{Connection, Loss};
use super::scenario::{FlowPlan, Scenario};
use super::wires::Wire;
use super::wiring::Network;
use crate::link::{Queue, Serial};
use crate::network::packet::{Cause, Data, Reply};
use crate::units::Time;

#[derive(Debug, Clone, Copy)]
pub(super) struct Dumbbell {
    /// A sender learns only from replies and timers. If it leads, it takes each reply as soon as no timer lies between,
    /// on a clock that is ahead of the radio's. Most replies then never go on the wire.
    senders_lead: bool,
}

/// The fast loop for this network, if it is a dumbbell.
pub(super) fn fit(scenario: &Scenario, network: &mut Network) -> Option<Dumbbell> {
    let has_only_queue = !network.hosts.has_proxies()
        && network.posts.iter().all(Option::is_none)
        && network.before_queue.is_empty()
        && network.after_radio.is_empty()
        && network.way_back.is_empty();
    let has_one_wire_each_way = network.events.wires.count() == 1 && network.events.return_wires.count() == 1;
    if !has_only_queue || !has_one_wire_each_way || network.links.lone_serial().is_none() {
        return None;
    }
    Some(Dumbbell { senders_lead: scenario.all_flows().all(|flow| is_steady(scenario, flow)) })
}

/// Whether a flow's transfer never ends, and each of its replies takes equally long.
fn is_steady(scenario: &Scenario, flow: &FlowPlan) -> bool {
    let group = scenario.group_of(flow);
    let is_endless = group.keys.size.is_none() && group.keys.on.is_none() && flow.stop >= scenario.duration;
    is_endless && flow.script.is_none() && group.path.conditions.ack_slot.is_none()
}

/// A transfer that has come to its end.
struct Completion {
    time: Time,
    connection: usize,
}

impl Dumbbell {
    /// Moves packets until a timer is due.
    #[inline(always)]
    pub fn move_packets(self, network: &mut Network) {
        let Network { hosts, links, events, .. } = network;
        let run = if self.senders_lead { run::<true> } else { run::<false> };
        while let Some((radio, queue)) = links.lone_serial() {
            let wire = events.wires.first();
            let back = events.return_wires.first();
            let Some(completion) = run(wire, back, radio, queue, hosts.connections(), &mut events.alarms) else {
                return;
            };
            events.now = completion.time;
            hosts.on_complete(completion.connection, events);
        }
    }
}

/// Moves packets until a timer is due, or a transfer ends. Its parts are separate arguments so that the compiler knows
/// that they do not overlap.
#[inline(never)]
fn run<const SENDERS_LEAD: bool>(
    wire: &mut Wire<Data>,
    back: &mut Wire<Reply>,
    radio: &mut Serial,
    queue: &mut Queue,
    connections: &mut [Connection],
    alarms: &mut Alarms,
) -> Option<Completion> {
    loop {
        let departure = radio.deadline();
        if back.due() <= alarms.next_due() && (SENDERS_LEAD || back.due() < departure.min(wire.due())) {
            // A reply reaches its sender.
            let now = back.due();
            let reply = back.receive()?;
            let connection = &mut connections[reply.connection as usize];
            if connection.on_reply(now, &reply.body, wire, alarms) {
                return Some(Completion { time: now, connection: connection.number() });
            }
        } else if wire.due() < departure {
            // A packet reaches the queue.
            let now = wire.due();
            if now > alarms.next_due() {
                return None;
            }
            let packet = wire.receive()?;
            match queue.push(now, packet, radio.is_idle()) {
                Ok(()) => radio.on_arrival(now, queue),
                Err(refusal) => connections[packet.connection as usize].lose(packet, Loss::on_arrival(refusal)),
            }
        } else {
            // A packet leaves the radio.
            if departure > alarms.next_due() {
                return None;
            }
            let packet = radio.in_service();
            let connection = &mut connections[packet.connection as usize];
            if let Some(cause) = radio.lost() {
                cold_path();
                if cause == Cause::Wireless {
                    connection.meter.queue_delay.add(packet.waited);
                }
                connection.lose(packet, Loss::on_departure(cause));
            } else if deliver::<SENDERS_LEAD>(departure, packet, connection, wire, back, alarms) {
                cold_path();
                radio.start_next(departure, queue);
                return Some(Completion { time: departure, connection: connection.number() });
            }
            radio.start_next(departure, queue);
        }
    }
}

/// Hands a packet to its receiver, and returns whether that completes its transfer.
#[inline(always)]
fn deliver<const SENDERS_LEAD: bool>(
    now: Time,
    packet: &Data,
    connection: &mut Connection,
    wire: &mut Wire<Data>,
    back: &mut Wire<Reply>,
    alarms: &mut Alarms,
) -> bool {
    connection.meter.queue_delay.add(packet.waited);
    connection.on_data(
        now,
        packet,
        alarms,
        #[inline(always)]
        |connection, body, alarms| {
            // Any reply on the wire is due after the next timer, so this one cannot overtake it.
            let due = now + back.delay();
            if SENDERS_LEAD && due <= alarms.next_due() {
                connection.on_reply(due, &body, wire, alarms);
            } else {
                connection.answer(now, body, back);
            }
        },
    )
}
