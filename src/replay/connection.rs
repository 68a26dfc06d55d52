//! A connection's two ends, and how the engine drives them.

use std::hint::cold_path;

use super::engine::{Alarm, Engine};
use super::outcome::{Meter, Seen};
use super::wires::Wires;
use crate::counters::Counter;
use crate::packet::{Ack, Cause, Data, Feedback, Kind, Reply};
use crate::protocol::places::RateSender;
use crate::protocol::{tcp, tfrc};
use crate::random::Random;
use crate::units::{Seq, Time};

#[expect(clippy::large_enum_variant, reason = "TCP is the hot one, and stays inline")]
#[repr(u8)]
pub(super) enum Source {
    Closed,
    Tcp(tcp::Sender),
    Paced(Box<dyn RateSender>),
}

#[repr(u8)]
pub(super) enum Sink {
    /// Takes packets and says nothing.
    Silent,
    Tcp(tcp::Receiver),
    Tfrc(Box<tfrc::Receiver>),
}

/// The wires and links that a connection uses, by their numbers.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Route {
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

impl Route {
    #[inline(always)]
    fn reply(&self, now: Time, connection: usize, body: Feedback, wires: &mut Wires<Reply>) {
        let leaves = self.ack_slot.map_or(now, |slot| now.round_up(slot));
        wires.send(self.back, leaves, Reply { connection: connection as u32, body });
    }
}

/// Where a sender's packets get their size and their number, and go on their wire.
pub(super) struct Outlet {
    pub wire: usize,
    /// One past the present transfer's last packet.
    pub end: Seq,
    /// IP bytes of a full packet, of that last one, and of a bare header.
    pub sizes: [u16; 3],
    pub transmissions: u32,
    /// The longest wait, its stream, and when the last packet left.
    pub jitter: Option<(Time, Random, Time)>,
}

impl Outlet {
    /// Returns when the packet leaves, and the whole of it.
    #[inline(always)]
    fn send(&mut self, mut packet: Data, wires: &mut Wires<Data>) -> (Time, Data) {
        let size = if packet.kind == Kind::Payload { usize::from(packet.seq + 1 == self.end) } else { 2 };
        (packet.bytes, packet.number) = (self.sizes[size], self.transmissions);
        self.transmissions = self.transmissions.wrapping_add(u32::from(packet.kind == Kind::Payload));
        let mut leaves = packet.sent;
        if let Some((longest, random, last)) = &mut self.jitter {
            leaves = (leaves + random.up_to(*longest)).max(*last);
            *last = leaves;
        }
        wires.send(self.wire, leaves, packet);
        (leaves, packet)
    }
}

pub(super) struct Connection {
    pub source: Source,
    pub outlet: Outlet,
    pub sink: Sink,
    pub route: Route,
    pub flow: usize,
    /// The other half of a split connection.
    pub partner: Option<usize>,
    /// One past the highest packet of a rate-based sender.
    pub unsent: Seq,
    /// When its sender's alarm rings.
    pub sender_alarm: Time,
    pub meter: Meter,
}

/// Header prediction (Jacobson): the segment or the ACK that was expected takes a short way, with the same outcome.
impl Connection {
    /// Returns the receiver's deadline, if it has taken the packet.
    #[inline(always)]
    pub fn receive_predicted(&mut self, now: Time, packet: &Data, wires: &mut Wires<Reply>) -> Option<Time> {
        let Sink::Tcp(receiver) = &mut self.sink else { return None };
        if !receiver.predicts(packet) || packet.seq + 1 == self.outlet.end {
            return None;
        }
        self.meter.queue_delay.add(packet.waited);
        self.meter.counts[Counter::Arrived] += 1;
        self.meter.counts[Counter::Delivered] += 1;
        let Some(ack) = receiver.on_predicted(now + self.route.lag, packet) else { return Some(receiver.deadline()) };
        self.route.reply(now, packet.connection as usize, Feedback::Tcp(ack), wires);
        Some(Time::NEVER)
    }

    /// Returns the sender's deadline, if it has taken the reply.
    #[inline(always)]
    pub fn acknowledge_predicted(&mut self, now: Time, reply: &Reply, wires: &mut Wires<Data>) -> Option<Time> {
        let (Source::Tcp(sender), Feedback::Tcp(ack)) = (&mut self.source, &reply.body) else { return None };
        let (fresh, deadline) = sender.on_predicted(now, ack)?;
        self.meter.add_rtt(now - ack.echo);
        self.meter.counts[Counter::Sent] += fresh.end - fresh.start;
        for seq in (fresh.start.0..fresh.end.0).map(Seq) {
            self.outlet.send(Data { seq, connection: reply.connection, sent: now, ..Data::default() }, wires);
        }
        Some(deadline)
    }
}

impl Engine<'_> {
    /// Sends what the sender has to send now.
    pub(super) fn pump(&mut self, index: usize) {
        match self.connections[index].source {
            Source::Tcp(_) => self.pump_tcp(index),
            Source::Paced(_) => self.pump_paced(index),
            Source::Closed => {}
        }
    }

    #[inline(always)]
    fn pump_tcp(&mut self, index: usize) {
        let Connection { source: Source::Tcp(sender), outlet, meter, .. } = &mut self.connections[index] else {
            return;
        };
        while let Some((seq, kind)) = sender.poll(self.now, &mut meter.counts) {
            meter.counts[Counter::Sent] += 1;
            let packet = Data { seq, kind, connection: index as u32, sent: self.now, ..Data::default() };
            let (leaves, packet) = outlet.send(packet, &mut self.wires);
            if let Some(tap) = &mut self.records.tap {
                tap.push((leaves, Seen::Data(packet)));
            }
        }
        let deadline = sender.deadline();
        self.wake_sender(index, deadline);
    }

    fn pump_paced(&mut self, index: usize) {
        let Connection { source: Source::Paced(sender), outlet, meter, unsent, .. } = &mut self.connections[index]
        else {
            return;
        };
        while *unsent < outlet.end {
            let Some(packet) = sender.poll(self.now, &mut meter.counts) else {
                let deadline = sender.deadline();
                return self.wake_sender(index, deadline);
            };
            *unsent = packet.seq + 1;
            meter.counts[Counter::Sent] += 1;
            outlet.send(Data { connection: index as u32, sent: self.now, ..packet }, &mut self.wires);
        }
        self.finish_transfer(index, None);
    }

    #[inline(always)]
    pub(super) fn wake_sender(&mut self, index: usize, deadline: Time) {
        if deadline < self.connections[index].sender_alarm {
            cold_path();
            self.connections[index].sender_alarm = deadline;
            self.alarms.set(self.alarm_number(Alarm::Sender(index)), deadline);
        }
    }

    #[inline(never)]
    pub(super) fn reply_at_sender(&mut self, reply: &Reply) {
        let index = reply.connection as usize;
        let connection = &mut self.connections[index];
        match (&mut connection.source, &reply.body) {
            (Source::Tcp(sender), Feedback::Tcp(ack)) => {
                if let Some(tap) = &mut self.records.tap {
                    tap.push((self.now, Seen::Ack(reply.connection, *ack)));
                }
                if let Some(rtt) = sender.on_ack(self.now, ack, &mut connection.meter.counts) {
                    connection.meter.add_rtt(rtt);
                }
                if let Some(server) = connection.partner.filter(|_| connection.route.radio.is_some()) {
                    let forwarded = sender.unacknowledged();
                    self.free_proxy_buffer(server, forwarded);
                    return self.pump(index);
                }
                self.pump_tcp(index);
            }
            (Source::Paced(sender), Feedback::Tfrc(report)) => {
                sender.on_report(self.now, report);
                connection.meter.add_rtt(self.now - report.echo);
                self.pump_paced(index);
            }
            _ => {}
        }
    }

    pub(super) fn on_sender_alarm(&mut self, index: usize) {
        let connection = &mut self.connections[index];
        connection.sender_alarm = Time::NEVER;
        if let Source::Tcp(sender) = &mut connection.source {
            sender.on_deadline(self.now, &mut connection.meter.counts);
        }
        self.pump(index);
    }

    /// Hands a packet to its receiver.
    pub(super) fn deliver(&mut self, packet: &Data) {
        let index = packet.connection as usize;
        let connection = &mut self.connections[index];
        let (there, meter) = (self.now + connection.route.lag, &mut connection.meter);
        meter.counts[Counter::Arrived] += 1;
        self.records.note_fate(connection.flow, packet, Ok(there));
        let Sink::Tcp(receiver) = &mut connection.sink else { return self.deliver_unreliably(packet) };
        let before = receiver.in_order();
        let ack = receiver.on_data(there, packet, &mut meter.counts);
        let (after, deadline) = (receiver.in_order(), receiver.deadline());
        meter.counts[Counter::Delivered] += after - before;
        let (at_proxy, complete) = (connection.route.radio.is_none(), after == connection.outlet.end && after > before);
        self.answer(index, ack.map(Feedback::Tcp), deadline);
        if at_proxy {
            self.fill_proxy_buffer(index, after);
        } else if complete {
            self.finish_transfer(index, Some(there));
        }
    }

    fn deliver_unreliably(&mut self, packet: &Data) {
        let connection = &mut self.connections[packet.connection as usize];
        connection.meter.counts[Counter::Delivered] += 1;
        if let Sink::Tfrc(receiver) = &mut connection.sink {
            let report = receiver.on_data(self.now + connection.route.lag, packet);
            let deadline = receiver.deadline();
            self.answer(packet.connection as usize, report.map(Feedback::Tfrc), deadline);
        }
    }

    /// Sends the receiver's reply, if it has one, and sets its timer.
    #[inline(always)]
    pub(super) fn answer(&mut self, index: usize, body: Option<Feedback>, deadline: Time) {
        let route = &self.connections[index].route;
        if let Some(body) = body {
            route.reply(self.now, index, body, &mut self.return_wires);
        }
        self.wake_receiver(index, deadline);
    }

    /// `deadline` is on the receiver's clock.
    #[inline(always)]
    pub(super) fn wake_receiver(&mut self, index: usize, deadline: Time) {
        if deadline < Time::NEVER {
            let lag = self.connections[index].route.lag;
            self.alarms.no_later_than(self.alarm_number(Alarm::Receiver(index)), deadline - lag);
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

    #[inline(never)]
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
            self.return_wires.send(wire, self.now, Reply { connection, body: Feedback::Tcp(ack) });
        }
    }
}
