//! The agents at the base station's queues: what they are told, and how their actions are carried out.

use super::alarms::Alarm;
use super::connection::Connection;
use super::events::Events;
use super::links::{Links, QueueAddress};
use crate::link::Refusal;
use crate::network::counters::Counter;
use crate::network::packet::{Ack, Data, Feedback, Reply};
use crate::protocol::places::{Action, Agent};

/// What an agent's actions can reach.
pub(super) struct Station<'a> {
    pub links: &'a mut Links,
    pub connections: &'a mut [Connection],
    pub events: &'a mut Events,
}

/// An agent at its queue.
pub(super) struct Post {
    /// Among all posts.
    number: usize,
    agent: Box<dyn Agent>,
    queue: QueueAddress,
    /// What the agent has just asked for. It is empty between calls, and kept for its memory.
    actions: Vec<Action>,
}

impl Post {
    pub fn new(number: usize, agent: Box<dyn Agent>, queue: QueueAddress) -> Self {
        Self { number, agent, queue, actions: Vec::new() }
    }

    /// Puts a packet in the queue. If the buffer is full, the agent may first give up something that it holds.
    /// If a discipline refuses the packet, the agent may do so for its next copy.
    #[inline(always)]
    pub fn enqueue(&mut self, packet: &Data, station: &mut Station) -> Result<(), Refusal> {
        let is_full = station.links.is_full(self.queue);
        if is_full {
            self.agent.make_room(packet);
            self.catch_up(station);
        }

        let outcome = station.links.enqueue(station.events.now, self.queue, packet);
        if outcome.is_ok() {
            self.agent.on_queued(packet);
        } else if !is_full {
            self.agent.make_room(packet);
        }
        self.catch_up(station);
        outcome
    }

    #[inline(always)]
    pub fn on_left(&mut self, packet: &Data, aired: bool, station: &mut Station) {
        self.agent.on_left(station.events.now, packet, aired);
        self.catch_up(station);
    }

    #[inline(always)]
    pub fn on_ack(&mut self, connection: u32, ack: Ack, station: &mut Station) {
        let waiting = station.links.queue(self.queue).waiting();
        self.agent.on_ack(station.events.now, connection, ack, waiting, &mut self.actions);
        self.catch_up(station);
        self.carry_out(station);
    }

    pub fn on_alarm(&mut self, station: &mut Station) {
        let waiting = station.links.queue(self.queue).waiting();
        self.agent.on_deadline(station.events.now, waiting, &mut self.actions);
        self.catch_up(station);
        self.carry_out(station);
    }

    /// Tells the queue how much the agent holds now, and sets the agent's timer.
    #[inline(always)]
    fn catch_up(&self, station: &mut Station) {
        let now = station.events.now;
        station.links.queue_mut(self.queue).set_held(now, self.agent.held());
        station.events.alarms.no_later_than(Alarm::Agent(self.number), self.agent.deadline().max(now));
    }

    #[inline(always)]
    fn carry_out(&mut self, station: &mut Station) {
        for action in &self.actions {
            match *action {
                Action::Forward { connection, ack } => {
                    let reply = Reply { connection, body: Feedback::Tcp(ack) };
                    station.connections[connection as usize].forward_from_station(reply, station.events);
                }
                Action::Count { connection, counter } => {
                    station.connections[connection as usize].meter.counts[counter] += 1;
                }
                Action::Resend(packet) => {
                    let counts = &mut station.connections[packet.connection as usize].meter.counts;
                    counts[Counter::Sent] += 1;
                    counts[Counter::LocalRetransmissions] += 1;
                    station.links.enqueue_first(station.events.now, self.queue, packet);
                }
            }
        }
        self.actions.clear();
    }
}
