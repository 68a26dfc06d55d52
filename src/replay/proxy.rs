//! The RNF proxy in the network: the buffer between its two connections, and the radio network's messages.

use std::collections::VecDeque;

use super::alarms::Alarm;
use super::application::State;
use super::connection::{Connection, Sink, Source};
use super::engine::Engine;
use crate::link::Capacity;
use crate::network::counters::Counter;
use crate::network::packet::Feedback;
use crate::protocol::places::Context;
use crate::protocol::rnf::{Controller, Message};
use crate::protocol::tcp::Config;
use crate::support::error::Result;
use crate::support::random::Random;
use crate::units::{Rate, Time};

/// A smaller change of a measured rate is left to the feedback.
const REPORTED_CHANGE: f64 = 0.05;

pub(super) struct Proxy {
    pub controller: Controller,
    pub buffer_packets: u32,
    /// The radio network's own view of the channel.
    capacity: Capacity,
    reported: Option<Rate>,
    next_sample: Time,
    next_periodic: Time,
    in_transit: VecDeque<(Time, Message)>,
    random: Random,
}

impl Proxy {
    pub fn new(context: &mut Context, capacity: Capacity, sharers: usize) -> Result<Self> {
        let controller = Controller::new(context, sharers)?;
        let buffer_packets = (controller.keys.buffer.packets(context.scale) as u32).clamp(1, Config::UNLIMITED_WINDOW);
        let (next_sample, next_periodic, in_transit) = (Time::ZERO, Time::ZERO, VecDeque::new());
        Ok(Self {
            controller,
            buffer_packets,
            capacity,
            reported: None,
            next_sample,
            next_periodic,
            in_transit,
            random: context.random.fork(),
        })
    }

    /// A transfer begins. Returns the window to begin with.
    pub fn restart(&mut self, now: Time) -> f64 {
        self.next_sample = self.next_sample.max(now).max(self.controller.keys.sampling);
        self.next_periodic = self.next_sample + self.controller.keys.period;
        self.controller.window
    }

    /// `queue` counts the flow's waiting packets, and `sharers` the flows on its radio.
    fn sample(&mut self, now: Time, sharers: usize, queue: impl FnOnce() -> usize) {
        let keys = &self.controller.keys;
        let rate = Rate::of(self.capacity.offer(now - keys.sampling..now) / sharers as f64, keys.sampling);
        let changed = self.reported.is_none_or(|last| (rate - last).bps().abs() > REPORTED_CHANGE * last.bps());
        let periodic = now >= self.next_periodic;
        if changed || periodic {
            let rate = if changed { *self.reported.insert(rate) } else { self.reported.unwrap_or(rate) };
            // The queue is sampled a whole period after each reset, when it has settled.
            self.next_periodic = now + keys.period;
            if !self.random.chance(keys.message_loss.0) {
                self.in_transit
                    .push_back((now + keys.message_delay, Message { rate, queue: periodic.then(|| queue() as f64) }));
            }
        }
        self.next_sample = now + keys.sampling;
    }
}

impl Engine<'_> {
    pub(super) fn on_proxy_alarm(&mut self, number: usize) {
        let (now, flow) = (self.now, &mut self.flows[number]);
        let (index, connection) = (flow.connection, &mut self.connections[flow.connection]);
        let (Some(proxy), Source::Tcp(sender), Some((link, queue)), State::Sending { .. }) =
            (&mut flow.proxy, &mut connection.source, connection.route.radio, flow.state)
        else {
            return;
        };
        if now >= proxy.next_sample {
            let own = || {
                self.links[link].queues[queue].packets().filter(|packet| packet.connection as usize == index).count()
            };
            proxy.sample(now, self.active_flows[link], own);
        }
        while let Some((_, message)) = proxy.in_transit.pop_front_if(|(due, _)| *due <= now) {
            let outstanding = sender.unsent() - sender.unacknowledged();
            proxy.controller.on_message(message, outstanding as f64 >= proxy.controller.window - 1.0);
            sender.impose_window(now, proxy.controller.window);
            connection.meter.counts[Counter::RateMessages] += 1;
        }
        let next = proxy.in_transit.front().map_or(proxy.next_sample, |(due, _)| proxy.next_sample.min(*due));
        self.alarms.set(Alarm::Proxy(number), next);
        self.pump(index);
    }

    /// Lets the proxy send what it has from the server.
    pub(super) fn fill_proxy_buffer(&mut self, server: usize) {
        let Connection { sink: Sink::Tcp(receiver), partner: Some(index), .. } = &self.connections[server] else {
            return;
        };
        let (received, index) = (receiver.in_order(), *index);
        if let Source::Tcp(sender) = &mut self.connections[index].source {
            sender.set_available(received);
        }
        self.pump(index);
    }

    /// Frees what the mobile has acknowledged.
    pub(super) fn free_proxy_buffer(&mut self, index: usize) {
        let Connection { source: Source::Tcp(sender), partner: Some(server), .. } = &self.connections[index] else {
            return;
        };
        let (forwarded, server) = (sender.unacknowledged(), *server);
        let server = &mut self.connections[server];
        if let Sink::Tcp(receiver) = &mut server.sink
            && let Some(update) = receiver.read_up_to(forwarded)
        {
            self.return_wires.on(server.route.back, |back| server.answer(self.now, Feedback::Tcp(update), back));
        }
    }
}
