//! Packets at the links: joining a queue, leaving it, and the base station's agents.

use super::alarms::Alarm;
use super::engine::Engine;
use super::wires::Stop;
use crate::link::Departure;
use crate::network::counters::Counter;
use crate::network::packet::{Cause, Data, Feedback, Kind, Reply};
use crate::protocol::places::{Action, Agent};
use crate::units::Time;

pub(super) struct Station {
    pub agent: Box<dyn Agent>,
    pub link: usize,
    pub queue: usize,
}

impl Engine<'_> {
    /// Returns whether the packet got a place.
    #[inline(always)]
    fn enqueue(&mut self, link_number: usize, queue: usize, packet: &Data) -> bool {
        let link = &mut self.links[link_number];
        let idle = link.is_idle(queue);
        if let Err(early) = link.queues[queue].push(self.now, packet, idle) {
            self.lose(packet, Cause::Congestion, early);
            return false;
        }
        self.wake_link(link_number);
        true
    }

    #[inline(always)]
    fn wake_link(&mut self, number: usize) {
        let link = &mut self.links[number];
        link.on_arrival(self.now);
        self.departures.no_later_than(number, link.deadline());
    }

    #[inline(always)]
    pub(super) fn arrive(&mut self, stop: Stop, packet: &Data) {
        let route = &self.connections[packet.connection as usize].route;
        match (stop, route.radio, route.agent) {
            (Stop::Link(link), ..) => drop(self.enqueue(link as usize, 0, packet)),
            (Stop::Station, Some((link, queue)), None) => drop(self.enqueue(link, queue, packet)),
            (Stop::Station, Some(_), Some((station, _))) => self.arrive_at_agent(station, packet),
            _ => self.deliver(packet),
        }
    }

    #[inline(always)]
    fn arrive_at_agent(&mut self, station: usize, packet: &Data) {
        let Station { link, queue, .. } = self.stations[station];
        if self.links[link].queues[queue].is_full(self.links[link].is_idle(queue)) {
            self.stations[station].agent.make_room(packet);
            self.carry_out(station);
        }
        if self.enqueue(link, queue, packet) {
            self.stations[station].agent.on_queued(packet);
            self.carry_out(station);
        }
    }

    #[inline(always)]
    pub(super) fn on_link_deadline(&mut self, link_number: usize) {
        let link = &mut self.links[link_number];
        let departure = link.on_deadline(self.now);
        self.departures.set(link_number, link.deadline());
        let Some(departure) = &departure else { return };
        let packet = &departure.packet;
        if Some(link_number) == self.wired_link {
            return match departure.lost {
                Some(_) => self.lose(packet, Cause::Congestion, None),
                None => self.arrive(Stop::Station, packet),
            };
        }
        let connection = &mut self.connections[packet.connection as usize];
        let aired = departure.lost != Some(Cause::Congestion);
        if aired {
            connection.meter.queue_delay.add(packet.waited);
        }
        if let Some((station, _)) = connection.route.agent {
            self.stations[station].agent.on_left(self.now, packet, aired);
            self.carry_out(station);
        }
        let hold = if self.is_framed { self.after_link_layer(departure) } else { Time::ZERO };
        match departure.lost {
            Some(cause) => self.lose(packet, cause, (!aired).then_some(Counter::EarlyDrops)),
            None if hold > Time::ZERO => self.wires.on(self.holding_wire, |wire| wire.send(self.now + hold, *packet)),
            None => self.deliver(packet),
        }
    }

    /// Counts the link layer's work, and returns how long the shaper holds the packet.
    fn after_link_layer(&mut self, departure: &Departure) -> Time {
        let connection = &mut self.connections[departure.packet.connection as usize];
        let counts = &mut connection.meter.counts;
        counts[Counter::FrameRetransmissions] += u64::from(departure.resent_frames);
        if departure.lost.is_some() || departure.packet.kind != Kind::Payload {
            return Time::ZERO;
        }
        self.records.note_repair_delay(departure.repair_delay);
        let shapes = self.scenario.groups[self.scenario.flows[connection.flow].group].scheme.shapes;
        let hold =
            self.shaping.as_ref().filter(|_| shapes).map_or(Time::ZERO, |shaping| shaping.hold(departure.repair_delay));
        counts[Counter::ShapedPackets] += u64::from(hold > Time::ZERO);
        hold
    }

    #[inline(never)]
    pub(super) fn reply_at_station(&mut self, reply: &Reply) {
        let route = self.connections[reply.connection as usize].route;
        let (Some((station, _)), Feedback::Tcp(ack)) = (route.agent, reply.body) else { return };
        let Station { agent, link, queue } = &mut self.stations[station];
        agent.on_ack(self.now, reply.connection, ack, self.links[*link].queues[*queue].waiting(), &mut self.actions);
        self.carry_out(station);
    }

    pub(super) fn on_agent_alarm(&mut self, station: usize) {
        let Station { agent, link, queue } = &mut self.stations[station];
        agent.on_deadline(self.now, self.links[*link].queues[*queue].waiting(), &mut self.actions);
        self.carry_out(station);
    }

    /// Does what the agent has asked for, and takes note of its cache and its timer.
    #[inline(always)]
    fn carry_out(&mut self, station: usize) {
        let Station { ref agent, link, queue } = self.stations[station];
        self.links[link].queues[queue].set_held(self.now, agent.held());
        self.alarms.no_later_than(Alarm::Agent(station), agent.deadline().max(self.now));
        if !self.actions.is_empty() {
            self.act(link, queue);
        }
    }

    fn act(&mut self, link: usize, queue: usize) {
        for index in 0..self.actions.len() {
            match self.actions[index] {
                Action::Forward(connection, ack) => {
                    if let Some((_, wire)) = self.connections[connection as usize].route.agent {
                        let reply = Reply { connection, body: Feedback::Tcp(ack) };
                        self.return_wires.on(wire, |wire| wire.send(self.now, reply));
                    }
                }
                Action::Count(connection, counter) => self.connections[connection as usize].meter.counts[counter] += 1,
                Action::Resend(packet) => {
                    let counts = &mut self.connections[packet.connection as usize].meter.counts;
                    counts[Counter::Sent] += 1;
                    counts[Counter::LocalRetransmissions] += 1;
                    self.links[link].queues[queue].push_front(self.now, packet);
                    self.wake_link(link);
                }
            }
        }
        self.actions.clear();
    }
}
