//! The event loop.
//!
//! Packets move on links and wires, of which there are few; timers are many, and seldom ring. Each kind has an
//! agenda of its own, so a packet's cost does not grow with the number of flows.

use super::agenda::{Agenda, Wire};
use super::application::Flow;
use super::connection::Connection;
use super::outcome::{Outcome, Records};
use super::scenario::Scenario;
use super::station::Station;
use crate::error::Result;
use crate::link::Link;
use crate::link::shaper::Shaping;
use crate::packet::{Data, Reply};
use crate::protocol::places::Action;
use crate::units::Time;

/// Where a wire ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stop {
    WiredLink,
    Station,
    /// The receiver of a packet, or the sender that a reply is for.
    Host,
}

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
    /// The links, then the wires, then the return wires: at one instant, a departure makes room for an arrival.
    pub moves: Agenda,
    pub alarms: Agenda,
    /// The radios, then the wired link.
    pub links: Vec<Link>,
    pub wired_link: Option<usize>,
    /// Whether any radio works in frames.
    pub is_framed: bool,
    pub wires: Vec<Wire<Data, Stop>>,
    /// Where the shaper keeps packets.
    pub holding_wire: usize,
    pub return_wires: Vec<Wire<Reply, Stop>>,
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
            let number;
            (self.now, number) = self.alarms.first();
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

    /// Moves packets until a timer is due.
    fn move_packets(&mut self) {
        let (first_wire, first_return_wire) = (self.links.len(), self.links.len() + self.wires.len());
        loop {
            let (time, source) = self.moves.first();
            if time > self.alarms.first().0 {
                return;
            }
            self.now = time;
            if source < first_wire {
                self.on_link_deadline(source);
            } else if source < first_return_wire {
                let wire = &mut self.wires[source - first_wire];
                let Some(packet) = wire.receive(&mut self.moves) else { continue };
                match wire.end {
                    Stop::Station => self.arrive_at_station(&packet),
                    Stop::WiredLink => drop(self.enqueue(first_wire - 1, 0, &packet)),
                    Stop::Host => self.deliver(&packet),
                }
            } else {
                let wire = &mut self.return_wires[source - first_return_wire];
                let Some(reply) = wire.receive(&mut self.moves) else { continue };
                if wire.end == Stop::Host { self.on_reply(&reply) } else { self.reply_at_station(&reply) }
            }
        }
    }
}
