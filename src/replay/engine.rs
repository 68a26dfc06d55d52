//! The event loop.
//!
//! Packets move on links and wires, of which there are few; timers are many, and seldom ring. Each kind has an
//! agenda of its own, so a packet's cost does not grow with the number of flows.

use std::hint::cold_path;

use super::agenda::Agenda;
use super::application::Flow;
use super::connection::Connection;
use super::outcome::{Outcome, Records};
use super::scenario::Scenario;
use super::station::Station;
use super::wires::{Stop, Wires};
use crate::error::Result;
use crate::link::Link;
use crate::link::shaper::Shaping;
use crate::packet::{Data, Reply};
use crate::protocol::places::Action;
use crate::units::Time;

#[derive(Debug, Clone, Copy)]
pub(super) enum Alarm {
    Sample,
    WarmupEnd,
    End,
    Sender(usize),
    Receiver(usize),
    Flow(usize),
    Proxy(usize),
    Agent(usize),
}

pub(super) struct Engine<'a> {
    pub scenario: &'a Scenario,
    pub now: Time,
    /// Of the links.
    pub departures: Agenda,
    pub alarms: Agenda,
    /// The radios, then the wired link.
    pub links: Vec<Link>,
    pub wired_link: Option<usize>,
    /// Whether any radio works in frames.
    pub is_framed: bool,
    pub wires: Wires<Data>,
    /// Where the shaper keeps packets.
    pub holding_wire: usize,
    pub return_wires: Wires<Reply>,
    pub stations: Vec<Station>,
    pub actions: Vec<Action>,
    pub shaping: Option<Shaping>,
    /// Those of the flows, in their order, then those from servers to the proxy.
    pub connections: Vec<Connection>,
    pub flows: Vec<Flow>,
    /// The flows that are sending, on each radio.
    pub active_flows: Vec<usize>,
    /// The foreground flows that have more to do.
    pub open_flows: usize,
    pub records: Records,
}

impl Engine<'_> {
    /// There are no more flows or agents than connections, so each kind of alarm gets that many numbers.
    pub(super) fn alarm_count(connections: usize) -> usize {
        3 + 5 * connections
    }

    #[inline]
    pub(super) fn alarm_number(&self, alarm: Alarm) -> usize {
        let of_kind = |kind: usize, index: usize| 3 + kind * self.connections.len() + index;
        match alarm {
            Alarm::Sample => 0,
            Alarm::WarmupEnd => 1,
            Alarm::End => 2,
            Alarm::Sender(index) => of_kind(0, index),
            Alarm::Receiver(index) => of_kind(1, index),
            Alarm::Flow(index) => of_kind(2, index),
            Alarm::Proxy(index) => of_kind(3, index),
            Alarm::Agent(index) => of_kind(4, index),
        }
    }

    fn alarm(&self, number: usize) -> Alarm {
        let Some(number) = number.checked_sub(3) else { return [Alarm::Sample, Alarm::WarmupEnd, Alarm::End][number] };
        let kinds = [Alarm::Sender, Alarm::Receiver, Alarm::Flow, Alarm::Proxy, Alarm::Agent];
        kinds[number / self.connections.len()](number % self.connections.len())
    }

    pub(super) fn run(mut self) -> Result<Outcome> {
        loop {
            self.move_packets();
            let number = self.alarms.source;
            self.now = self.alarms.time;
            self.alarms.set(number, Time::NEVER);
            match self.alarm(number) {
                Alarm::Sender(connection) => self.on_sender_alarm(connection),
                Alarm::Receiver(connection) => self.on_receiver_alarm(connection),
                Alarm::Flow(flow) => self.on_flow_alarm(flow)?,
                Alarm::Proxy(flow) => self.on_proxy_alarm(flow),
                Alarm::Agent(station) => self.on_agent_alarm(station),
                Alarm::Sample => self.sample(),
                Alarm::WarmupEnd => self.start_measuring(),
                Alarm::End => return Ok(self.finish()),
            }
        }
    }

    /// Moves packets until a timer is due. At one instant, a departure makes room for an arrival.
    #[inline(never)]
    fn move_packets(&mut self) {
        loop {
            let (departure, arrival) = (self.departures.time, self.wires.next_due());
            let now = departure.min(arrival).min(self.return_wires.next_due());
            if now > self.alarms.time {
                cold_path();
                return;
            }
            self.now = now;
            if now == departure {
                self.on_departure(now);
            } else if now == arrival {
                self.on_arrival(now);
            } else {
                self.on_reply(now);
            }
        }
    }

    #[inline(always)]
    fn on_arrival(&mut self, now: Time) {
        let Some((packet, stop)) = self.wires.receive() else { return };
        if let Stop::Link(number) = stop
            && self.links[number as usize].takes_at_once(now, packet)
        {
            return;
        }
        cold_path();
        let packet = *packet;
        self.arrive(stop, &packet);
    }

    #[inline(always)]
    fn on_departure(&mut self, now: Time) {
        let number = self.departures.source;
        if let Some((serial, queue)) = self.links[number].about_to_deliver() {
            let packet = &serial.in_service;
            let connection = &mut self.connections[packet.connection as usize];
            if let Some(deadline) = connection.receive_predicted(now, packet, &mut self.return_wires) {
                let index = packet.connection as usize;
                self.departures.set(number, serial.start_next(now, queue));
                return self.wake_receiver(index, deadline);
            }
        }
        cold_path();
        self.on_link_deadline(number);
    }

    #[inline(always)]
    fn on_reply(&mut self, now: Time) {
        let Some((reply, stop)) = self.return_wires.receive() else { return };
        let index = reply.connection as usize;
        if matches!(stop, Stop::Host)
            && !self.scenario.taps
            && let Some(deadline) = self.connections[index].acknowledge_predicted(now, reply, &mut self.wires)
        {
            return self.wake_sender(index, deadline);
        }
        cold_path();
        let reply = *reply;
        if stop == Stop::Host { self.reply_at_sender(&reply) } else { self.reply_at_station(&reply) }
    }
}
