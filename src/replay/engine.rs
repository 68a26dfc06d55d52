//! The event loop.
//!
//! Packets move on links and wires, of which there are few; timers are many, and seldom ring. Each kind has an
//! agenda of its own, so a packet's cost does not grow with the number of flows.

use super::agenda::Agenda;
use super::alarms::{Alarm, Alarms};
use super::application::Flow;
use super::connection::Connection;
use super::dumbbell;
use super::outcome::Outcome;
use super::records::Records;
use super::scenario::Scenario;
use super::station::Station;
use super::wires::{Stop, Wires};
use crate::link::Link;
use crate::link::shaper::Shaping;
use crate::network::counters::Counter;
use crate::network::packet::{Cause, Data, Reply};
use crate::protocol::places::Action;
use crate::support::error::Result;
use crate::units::Time;

pub(super) struct Engine<'a> {
    pub scenario: &'a Scenario,
    pub now: Time,
    /// Of the links.
    pub departures: Agenda,
    pub alarms: Alarms,
    /// The radios, then the wired link.
    pub links: Vec<Link>,
    pub wired_link: Option<usize>,
    /// Whether any radio works in frames.
    pub is_framed: bool,
    /// One radio with one wire each way, and nothing to record.
    pub is_dumbbell: bool,
    /// No transfer ends, and each reply takes equally long.
    pub senders_may_lead: bool,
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
    pub(super) fn run(mut self) -> Result<Outcome> {
        loop {
            self.move_packets();
            let alarm;
            (self.now, alarm) = self.alarms.next();
            // A paced sender's rings for each packet, and is set again at once.
            if !matches!(alarm, Alarm::Sender(_)) {
                self.alarms.set(alarm, Time::NEVER);
            }
            match alarm {
                Alarm::Sender(index) => {
                    self.connections[index].on_sender_alarm(self.now);
                    self.pump(index);
                    if self.connections[index].sender_alarm == Time::NEVER {
                        self.alarms.set(alarm, Time::NEVER);
                    }
                }
                Alarm::Receiver(index) => {
                    let (connection, alarms) = (&mut self.connections[index], &mut self.alarms);
                    self.return_wires
                        .on(connection.route.back, |back| connection.on_receiver_alarm(self.now, back, alarms));
                }
                Alarm::Flow(flow) => self.on_flow_alarm(flow)?,
                Alarm::Proxy(flow) => self.on_proxy_alarm(flow),
                Alarm::Agent(station) => self.on_agent_alarm(station),
                Alarm::Sample => self.sample(),
                Alarm::WarmupEnd => self.start_measuring(),
                Alarm::End => return Ok(self.finish()),
            }
        }
    }

    /// Moves packets until a timer is due.
    #[inline(always)]
    fn move_packets(&mut self) {
        while self.is_dumbbell
            && let Some((radio, queue)) = self.links[0].serial()
        {
            let (wire, back) = (self.wires.first(), self.return_wires.first());
            let move_packets =
                if self.senders_may_lead { dumbbell::move_packets::<true> } else { dumbbell::move_packets::<false> };
            let ended = move_packets(wire, back, radio, queue, &mut self.connections, &mut self.alarms);
            let Some((now, connection)) = ended else { return };
            self.now = now;
            self.finish_transfer(connection, true);
        }
        self.move_packets_anywhere();
    }

    /// At one instant, a departure makes room for an arrival.
    #[inline(never)]
    fn move_packets_anywhere(&mut self) {
        loop {
            let (departure, arrival) = (self.departures.time, self.wires.next_due());
            self.now = departure.min(arrival).min(self.return_wires.next_due());
            if self.now > self.alarms.next_due() {
                return;
            } else if self.now == departure {
                self.on_link_deadline(self.departures.source);
            } else if self.now == arrival {
                let Some((packet, sent, stop)) = self.wires.receive() else { return };
                if stop != Stop::Host {
                    self.records.note_sent(sent, &packet);
                }
                self.arrive(stop, &packet);
            } else {
                let Some((reply, _, stop)) = self.return_wires.receive() else { return };
                if stop == Stop::Host { self.reply_at_sender(&reply) } else { self.reply_at_station(&reply) }
            }
        }
    }

    /// Sends what a connection's sender has to send now.
    pub(super) fn pump(&mut self, index: usize) {
        let (connection, alarms) = (&mut self.connections[index], &mut self.alarms);
        if self.wires.on(connection.outlet.wire, |wire| connection.pump(self.now, wire, alarms)) {
            self.finish_transfer(index, true);
        }
    }

    #[inline(always)]
    fn reply_at_sender(&mut self, reply: &Reply) {
        let index = reply.connection as usize;
        let (connection, alarms) = (&mut self.connections[index], &mut self.alarms);
        self.records.note_reply(self.now, reply);
        if self.wires.on(connection.outlet.wire, |wire| connection.on_reply(self.now, &reply.body, wire, alarms)) {
            self.finish_transfer(index, true);
        } else if connection.partner.is_some() && connection.route.radio.is_some() {
            self.free_proxy_buffer(index);
        }
    }

    /// Hands a packet to its receiver.
    #[inline(always)]
    pub(super) fn deliver(&mut self, packet: &Data) {
        let index = packet.connection as usize;
        let (connection, alarms) = (&mut self.connections[index], &mut self.alarms);
        self.records.note_fate(connection.flow, packet, Ok(self.now + connection.route.lag));
        let (now, return_wires) = (self.now, &mut self.return_wires);
        let ended = connection.on_data(
            now,
            packet,
            alarms,
            #[inline(always)]
            |connection, body, _| return_wires.on(connection.route.back, |back| connection.answer(now, body, back)),
        );
        if connection.route.radio.is_none() {
            self.fill_proxy_buffer(index);
        } else if ended {
            self.finish_transfer(index, true);
        }
    }

    pub(super) fn lose(&mut self, packet: &Data, cause: Cause, also: Option<Counter>) {
        let connection = &mut self.connections[packet.connection as usize];
        connection.lose(packet, cause, also);
        self.records.note_fate(connection.flow, packet, Err(cause));
    }
}
