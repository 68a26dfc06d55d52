//! The commonest network, in a loop of its own: one radio, with one wire to it and one back. The loop needs no agenda,
//! and looks nothing up but a packet's connection. A test holds its outcome to that of the engine's own loop.

use std::hint::cold_path;

use super::alarms::Alarms;
use super::arrivals;
use super::connection::{Connection, Loss};
use super::scenario::{FlowPlan, Scenario};
use super::scheme::Transport;
use super::wires::Wire;
use super::wiring::Network;
use crate::link::{Queue, Serial};
use crate::network::packet::{Cause, Data, Reply};
use crate::units::Time;

#[derive(Debug, Clone, Copy)]
pub(super) struct Dumbbell {
    /// A sender learns only from replies and its timers. If it leads, its clock is ahead of the radio's by the way back,
    /// and it takes each reply as that is made. Only the replies that are due after a barrier go on the wire.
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

/// Whether a flow's transfer never ends, each of its replies takes equally long, and its sender is told nothing else.
/// An LDA's sender is told the true cause of each loss, for its score.
fn is_steady(scenario: &Scenario, flow: &FlowPlan) -> bool {
    let group = scenario.group_of(flow);
    let is_endless = group.keys.size.is_none() && group.keys.on.is_none() && flow.stop >= scenario.duration;
    let is_advised = group.scheme.lda.is_some() && matches!(group.scheme.transport, Transport::Tcp(..));
    is_endless && !is_advised && flow.script.is_none() && group.path.conditions.ack_slot.is_none()
}

/// A transfer that has come to its end.
struct Completion {
    time: Time,
    connection: usize,
}

impl Dumbbell {
    pub fn senders_lead(self) -> bool {
        self.senders_lead
    }

    /// Moves packets until a timer is due.
    #[inline(always)]
    pub fn move_packets(self, network: &mut Network) {
        let Network { hosts, links, events, .. } = network;
        let run = if self.senders_lead { run::<true> } else { run::<false> };
        while let Some((radio, queue)) = links.lone_serial() {
            let wire = events.wires.first();
            let back = events.return_wires.first();
            if self.senders_lead && back.due() <= events.alarms.next_barrier() {
                let alarms = &mut events.alarms;
                Parts::<true> { wire, back, radio, queue, connections: hosts.connections(), alarms }.take_lead();
            }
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
    let mut parts = Parts::<SENDERS_LEAD> { wire, back, radio, queue, connections, alarms };
    loop {
        // The radio acts when its packet is done or, if it is idle, when one comes.
        let radio_due = if parts.radio.is_idle() { parts.wire.due() } else { parts.radio.deadline() };
        let completion = if parts.is_reply_next(radio_due) {
            parts.take_reply()
        } else if radio_due <= parts.alarms.next_due() {
            parts.send_packets(radio_due)
        } else {
            parts.prepare_for_alarm();
            return None;
        };
        if completion.is_some() {
            return completion;
        }
    }
}

/// What the loop works on.
struct Parts<'a, const SENDERS_LEAD: bool> {
    wire: &'a mut Wire<Data>,
    back: &'a mut Wire<Reply>,
    radio: &'a mut Serial,
    queue: &'a mut Queue,
    connections: &'a mut [Connection],
    alarms: &'a mut Alarms,
}

impl<const SENDERS_LEAD: bool> Parts<'_, SENDERS_LEAD> {
    #[inline(always)]
    fn is_reply_next(&self, radio_due: Time) -> bool {
        let due = self.back.due();
        !SENDERS_LEAD && due <= self.alarms.next_due() && due < radio_due
    }

    /// After a barrier, leading senders take the replies that had to go on the wire.
    #[inline(never)]
    fn take_lead(&mut self) {
        while self.back.due() <= self.alarms.next_barrier() {
            self.lead_senders_to(self.back.due());
            self.take_reply();
        }
    }

    /// A reply reaches its sender.
    #[inline(always)]
    fn take_reply(&mut self) -> Option<Completion> {
        let now = self.back.due();
        let reply = self.back.receive()?;
        let connection = &mut self.connections[reply.connection as usize];
        let completes = connection.on_reply(now, &reply.body, self.wire, self.alarms);
        completes.then_some(Completion { time: now, connection: connection.number() })
    }

    /// From `now` on the radio sends one packet after another, until something else is due.
    #[inline(always)]
    fn send_packets(&mut self, mut now: Time) -> Option<Completion> {
        let way_back = self.back.delay();
        loop {
            let mut room = self.queue.passing_room();
            if !self.radio.is_idle() {
                if self.wire.brings_more_than(room, now) {
                    arrivals::push_unsure(now, self.wire, self.queue, self.connections);
                    room = self.queue.passing_room();
                }
                self.lead_senders_to(now + way_back);
                if self.leave_radio(now, now + way_back) {
                    cold_path();
                    return Some(self.complete(now));
                }
            }

            let since = self.wire.due();
            if room > 0 && since <= now {
                self.radio.start_passing(since, now, self.wire.receive()?, self.queue);
            } else {
                arrivals::start_from_queue(now, self.wire, self.radio, self.queue, self.connections);
            }

            now = self.radio.deadline();
            if now > self.alarms.next_due() || (!SENDERS_LEAD && now > self.back.due()) {
                return None;
            }
        }
    }

    /// The packet that has just left the radio ends its transfer.
    #[inline(always)]
    fn complete(&mut self, now: Time) -> Completion {
        let connection = self.radio.in_service().connection as usize;
        arrivals::push_all(now, self.wire, self.queue, self.connections);
        arrivals::start_from_queue(now, self.wire, self.radio, self.queue, self.connections);
        Completion { time: now, connection }
    }

    /// An alarm at a barrier may read the queue, and any alarm may ask why a packet was lost.
    #[inline(always)]
    fn prepare_for_alarm(&mut self) {
        let due = self.alarms.next_due();
        let push = if due == self.alarms.next_barrier() { arrivals::push_all } else { arrivals::push_unsure };
        push(due + Time::from_nanos(1), self.wire, self.queue, self.connections);
    }

    /// Moves the clock of leading senders on to `time`, or to the next barrier. No reply may be due before that.
    #[inline(always)]
    fn lead_senders_to(&mut self, time: Time) {
        if !SENDERS_LEAD {
            return;
        }
        loop {
            let senders = self.alarms.senders();
            let due = senders.next_due();
            if due >= time || due >= self.alarms.next_barrier() {
                return;
            }
            self.connections[senders.next_source()].on_sender_alarm(due, self.wire, self.alarms);
        }
    }

    /// Loses the radio's packet or hands it to its receiver. Returns whether that completes its transfer.
    /// Any reply would reach the sender at `reply_due`.
    #[inline(always)]
    fn leave_radio(&mut self, now: Time, reply_due: Time) -> bool {
        let Self { wire, back, radio, connections, alarms, .. } = self;
        let packet = radio.in_service();
        let connection = &mut connections[packet.connection as usize];
        if let Some(cause) = radio.lost() {
            cold_path();
            if cause == Cause::Wireless {
                connection.meter.queue_delay.add(packet.waited);
            }
            connection.lose(packet, Loss::on_departure(cause));
            return false;
        }

        connection.meter.queue_delay.add(packet.waited);
        connection.on_data(
            now,
            packet,
            alarms,
            #[inline(always)]
            |connection, body, alarms| {
                // Any reply on the wire is due after the next barrier, so this one cannot overtake it.
                if SENDERS_LEAD && reply_due <= alarms.next_barrier() {
                    connection.on_reply(reply_due, &body, wire, alarms);
                } else {
                    connection.answer(now, body, back);
                }
            },
        )
    }
}
