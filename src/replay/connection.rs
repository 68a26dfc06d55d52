//! A connection's two ends, and how the engine drives them.

use super::engine::{Alarm, Engine};
use super::outcome::{Meter, Seen};
use crate::counters::Counter;
use crate::packet::{Ack, Cause, Data, Feedback, Kind, Reply};
use crate::protocol::places::RateSender;
use crate::protocol::{tcp, tfrc};
use crate::random::Random;
use crate::units::{Seq, Time};

#[expect(clippy::large_enum_variant, reason = "TCP is the hot one, and stays inline")]
pub(super) enum Source {
    Closed,
    Tcp(tcp::Sender),
    Paced(Box<dyn RateSender>),
}

pub(super) enum Sink {
    /// Takes packets and says nothing.
    Silent,
    Tcp(tcp::Receiver),
    Tfrc(Box<tfrc::Receiver>),
}

/// The wires and links that a connection uses, by their numbers.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Route {
    pub out: usize,
    /// Its link, and the queue within that link. A connection that ends at the proxy has none.
    pub radio: Option<(usize, usize)>,
    pub back: usize,
    /// The agent that sees its packets, and the wire from there to the sender.
    pub agent: Option<(usize, usize)>,
    /// The way from the radio to the receiver. The receiver takes each packet as it leaves the radio, on a clock
    /// that is ahead by this much: that saves an event, and changes nothing that a sender can see.
    pub lag: Time,
    pub ack_slot: Option<Time>,
}

pub(super) struct Connection {
    pub source: Source,
    pub sink: Sink,
    pub route: Route,
    pub flow: usize,
    /// The other half of a split connection.
    pub partner: Option<usize>,
    /// One past the present transfer's last packet.
    pub end: Seq,
    /// IP bytes of a full packet, of that last one, and of a bare header.
    pub sizes: [u16; 3],
    /// One past the highest packet of a rate-based sender.
    pub unsent: Seq,
    pub transmissions: u32,
    /// The longest wait, its stream, and when the last packet left.
    pub jitter: Option<(Time, Random, Time)>,
    pub meter: Meter,
}

impl Engine<'_> {
    /// Sends what the sender has to send now.
    #[inline]
    pub(super) fn pump(&mut self, index: usize) {
        let (now, connection) = (self.now, &mut self.connections[index]);
        let deadline = loop {
            let counts = &mut connection.meter.counts;
            let mut packet = match &mut connection.source {
                Source::Tcp(sender) => match sender.poll(now, counts) {
                    Some((seq, kind)) => Data { seq, kind, ..Data::default() },
                    None => break sender.deadline(),
                },
                Source::Paced(_) if connection.unsent >= connection.end => return self.finish_transfer(index, None),
                Source::Paced(sender) => match sender.poll(now, counts) {
                    Some(packet) => {
                        connection.unsent = packet.seq + 1;
                        packet
                    }
                    None => break sender.deadline(),
                },
                Source::Closed => return,
            };
            counts[Counter::Sent] += 1;
            let size = if packet.kind == Kind::Payload { usize::from(packet.seq + 1 == connection.end) } else { 2 };
            (packet.connection, packet.sent, packet.bytes) = (index as u32, now, connection.sizes[size]);
            packet.number = connection.transmissions;
            connection.transmissions = connection.transmissions.wrapping_add(u32::from(packet.kind == Kind::Payload));
            let mut leaves = now;
            if let Some((longest, random, last)) = &mut connection.jitter {
                leaves = (now + random.up_to(*longest)).max(*last);
                *last = leaves;
            }
            self.wires[connection.route.out].send(leaves, packet, &mut self.moves);
            if let Some(tap) = &mut self.records.tap {
                tap.push((leaves, Seen::Data(packet)));
            }
        };
        self.alarms.no_later_than(self.alarm_number(Alarm::Sender(index)), deadline);
    }

    #[inline]
    pub(super) fn on_reply(&mut self, reply: &Reply) {
        let index = reply.connection as usize;
        let connection = &mut self.connections[index];
        match (&mut connection.source, &reply.body) {
            (Source::Tcp(sender), Feedback::Tcp(ack)) => {
                if let Some(rtt) = sender.on_ack(self.now, ack, &mut connection.meter.counts) {
                    connection.meter.add_rtt(rtt);
                }
                if let Some(tap) = &mut self.records.tap {
                    tap.push((self.now, Seen::Ack(reply.connection, *ack)));
                }
                if let Some(server) = connection.partner.filter(|_| connection.route.radio.is_some()) {
                    let forwarded = sender.unacknowledged();
                    self.free_proxy_buffer(server, forwarded);
                }
            }
            (Source::Paced(sender), Feedback::Tfrc(report)) => {
                sender.on_report(self.now, report);
                connection.meter.add_rtt(self.now - report.echo);
            }
            _ => return,
        }
        self.pump(index);
    }

    pub(super) fn on_sender_alarm(&mut self, index: usize) {
        let connection = &mut self.connections[index];
        if let Source::Tcp(sender) = &mut connection.source {
            sender.on_deadline(self.now, &mut connection.meter.counts);
        }
        self.pump(index);
    }

    /// Hands a packet to its receiver.
    #[inline(always)]
    pub(super) fn deliver(&mut self, packet: &Data) {
        let index = packet.connection as usize;
        let connection = &mut self.connections[index];
        let (there, meter) = (self.now + connection.route.lag, &mut connection.meter);
        meter.counts[Counter::Arrived] += 1;
        self.records.note_fate(connection.flow, packet, Ok(there));
        let Sink::Tcp(receiver) = &mut connection.sink else {
            meter.counts[Counter::Delivered] += 1;
            if let Sink::Tfrc(receiver) = &mut connection.sink {
                let (report, deadline) = (receiver.on_data(there, packet), receiver.deadline());
                self.answer(index, report.map(Feedback::Tfrc), deadline);
            }
            return;
        };
        let before = receiver.in_order();
        let ack = receiver.on_data(there, packet, &mut meter.counts);
        let (after, deadline) = (receiver.in_order(), receiver.deadline());
        meter.counts[Counter::Delivered] += after - before;
        let (at_proxy, complete) = (connection.route.radio.is_none(), after > before && after == connection.end);
        self.answer(index, ack.map(Feedback::Tcp), deadline);
        if at_proxy {
            self.fill_proxy_buffer(index, after);
        } else if complete {
            self.finish_transfer(index, Some(there));
        }
    }

    /// Sends the receiver's reply, if it has one, and sets its timer.
    #[inline(always)]
    pub(super) fn answer(&mut self, index: usize, body: Option<Feedback>, deadline: Time) {
        let route = &self.connections[index].route;
        if let Some(body) = body {
            let leaves = route.ack_slot.map_or(self.now, |slot| self.now.round_up(slot));
            self.return_wires[route.back].send(leaves, Reply { connection: index as u32, body }, &mut self.moves);
        }
        if deadline < Time::NEVER {
            self.alarms.no_later_than(self.alarm_number(Alarm::Receiver(index)), deadline - route.lag);
        }
    }

    pub(super) fn on_receiver_alarm(&mut self, index: usize) {
        let connection = &mut self.connections[index];
        let there = self.now + connection.route.lag;
        let (body, deadline) = match &mut connection.sink {
            Sink::Tcp(receiver) => {
                ((receiver.deadline() <= there).then(|| Feedback::Tcp(receiver.on_deadline())), receiver.deadline())
            }
            Sink::Tfrc(receiver) => {
                let report = (receiver.deadline() <= there).then(|| receiver.on_deadline(there));
                (report.flatten().map(Feedback::Tfrc), receiver.deadline())
            }
            Sink::Silent => return,
        };
        self.answer(index, body, deadline);
    }

    pub(super) fn lose(&mut self, packet: &Data, cause: Cause, also: Option<Counter>) {
        let connection = &mut self.connections[packet.connection as usize];
        let counter = if cause == Cause::Congestion { Counter::CongestionDrops } else { Counter::WirelessDrops };
        [Some(counter), also].into_iter().flatten().for_each(|counter| connection.meter.counts[counter] += 1);
        if let Sink::Tfrc(receiver) = &mut connection.sink {
            receiver.reveal(packet.seq, cause);
        }
        self.records.note_fate(connection.flow, packet, Err(cause));
    }

    /// Sends an ACK on from the base station.
    pub(super) fn forward_ack(&mut self, connection: u32, ack: Ack) {
        if let Some((_, wire)) = self.connections[connection as usize].route.agent {
            self.return_wires[wire].send(self.now, Reply { connection, body: Feedback::Tcp(ack) }, &mut self.moves);
        }
    }
}
