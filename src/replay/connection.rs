//! A connection's two ends: what each does with a packet, and when its timer rings.

use std::hint::cold_path;
use std::sync::Arc;

use super::alarms::{Alarm, Alarms};
use super::outcome::Meter;
use super::player::WriteEnd;
use super::wires::Wire;
use crate::network::counters::Counter;
use crate::network::packet::{Ack, Cause, Data, Feedback, Kind, Reply};
use crate::protocol::places::RateSender;
use crate::protocol::{tcp, tfrc};
use crate::support::random::Random;
use crate::units::{Seq, Time};

#[expect(clippy::large_enum_variant, reason = "TCP is the hot one, and stays inline")]
#[repr(u8)]
pub(super) enum Source {
    Closed,
    Tcp(tcp::Sender),
    Paced(Box<dyn RateSender>),
}

#[expect(clippy::large_enum_variant, reason = "TCP is the hot one, and stays inline")]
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

/// Where a sender's packets get their size and their number, and go on their wire.
pub(super) struct Outlet {
    pub wire: usize,
    /// One past the present transfer's last packet. Under a script, one past what its player awaits.
    pub end: Seq,
    /// IP bytes of a full packet, of that last one, and of a bare header.
    pub sizes: [u16; 3],
    /// Under a script, each write ends with a packet that may be short.
    pub write_ends: Option<Arc<[WriteEnd]>>,
    pub transmissions: u32,
    /// The longest wait, its stream, and when the last packet left.
    pub jitter: Option<(Time, Random, Time)>,
}

impl Outlet {
    #[inline(always)]
    fn send(&mut self, mut packet: Data, wire: &mut Wire<Data>) {
        (packet.bytes, packet.number) = (self.sizes[0], self.transmissions);
        if packet.kind != Kind::Payload || packet.seq + 1 == self.end || self.write_ends.is_some() {
            cold_path();
            packet.bytes = self.odd_size(packet.kind, packet.seq);
        }
        self.transmissions = self.transmissions.wrapping_add(u32::from(packet.kind == Kind::Payload));
        let mut leaves = packet.sent;
        if let Some((longest, random, last)) = &mut self.jitter {
            leaves = (leaves + random.up_to(*longest)).max(*last);
            *last = leaves;
        }
        wire.send(leaves, packet);
    }

    /// The size of a packet that may not be a full one.
    #[inline(never)]
    fn odd_size(&self, kind: Kind, seq: Seq) -> u16 {
        let [full, last, header] = self.sizes;
        match &self.write_ends {
            _ if kind != Kind::Payload => header,
            None => last,
            Some(write_ends) => match write_ends.binary_search_by_key(&(seq + 1), |write| write.end) {
                Ok(place) => full - write_ends[place].unfilled.0 as u16,
                Err(_) => full,
            },
        }
    }
}

pub(super) struct Connection {
    pub number: usize,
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

/// The sender. Each call returns whether a transfer without ACKs has ended.
///
/// By header prediction (Jacobson), an ACK that only moves the window on takes a short way.
impl Connection {
    #[inline(always)]
    pub fn on_reply(&mut self, now: Time, body: &Feedback, wire: &mut Wire<Data>, alarms: &mut Alarms) -> bool {
        if let (Source::Tcp(sender), Feedback::Tcp(ack)) = (&mut self.source, body)
            && let Some((fresh, deadline)) = sender.on_predicted(now, ack)
        {
            self.wake_sender(deadline, alarms);
            self.meter.add_rtt(now - ack.echo);
            for seq in (fresh.start.0..fresh.end.0).map(Seq) {
                self.meter.counts[Counter::Sent] += 1;
                self.outlet.send(Data { seq, sent: now, connection: self.number as u32, ..Data::default() }, wire);
            }
            return false;
        }
        // A copy, so that the short way need not keep it in memory.
        self.on_any_reply(now, *body, wire, alarms)
    }

    #[inline(never)]
    fn on_any_reply(&mut self, now: Time, body: Feedback, wire: &mut Wire<Data>, alarms: &mut Alarms) -> bool {
        match (&mut self.source, &body) {
            (Source::Tcp(sender), Feedback::Tcp(ack)) => {
                if let Some(rtt) = sender.on_ack(now, ack, &mut self.meter.counts) {
                    self.meter.add_rtt(rtt);
                }
            }
            (Source::Paced(sender), Feedback::Tfrc(report)) => {
                sender.on_report(now, report);
                self.meter.add_rtt(now - report.echo);
            }
            _ => return false,
        }
        self.pump(now, wire, alarms)
    }

    /// Sends what is to be sent now.
    #[inline(always)]
    pub fn pump(&mut self, now: Time, wire: &mut Wire<Data>, alarms: &mut Alarms) -> bool {
        let (counts, connection) = (&mut self.meter.counts, self.number as u32);
        let deadline = match &mut self.source {
            Source::Closed => Time::NEVER,
            Source::Tcp(sender) => {
                while let Some((seq, kind)) = sender.poll(now, counts) {
                    counts[Counter::Sent] += 1;
                    self.outlet.send(Data { seq, kind, connection, sent: now, ..Data::default() }, wire);
                }
                sender.deadline()
            }
            Source::Paced(sender) => loop {
                if self.unsent >= self.outlet.end {
                    return true;
                }
                let Some(packet) = sender.poll(now, counts) else { break sender.deadline() };
                self.unsent = packet.seq + 1;
                counts[Counter::Sent] += 1;
                self.outlet.send(Data { connection, sent: now, ..packet }, wire);
            },
        };
        self.wake_sender(deadline, alarms);
        false
    }

    #[inline(always)]
    fn wake_sender(&mut self, deadline: Time, alarms: &mut Alarms) {
        if deadline < self.sender_alarm {
            cold_path();
            self.sender_alarm = deadline;
            alarms.set(Alarm::Sender(self.number), deadline);
        }
    }

    /// [`Self::pump`] has to follow.
    pub fn on_sender_alarm(&mut self, now: Time) {
        self.sender_alarm = Time::NEVER;
        if let Source::Tcp(sender) = &mut self.source {
            sender.on_deadline(now, &mut self.meter.counts);
        }
    }
}

/// The receiver. Each call returns whether a reliable transfer is complete.
///
/// The segment that it expects takes a short way too.
impl Connection {
    #[inline(always)]
    pub fn on_data(
        &mut self,
        now: Time,
        packet: &Data,
        alarms: &mut Alarms,
        answer: impl FnOnce(&mut Self, Feedback, &mut Alarms),
    ) -> bool {
        if let Sink::Tcp(receiver) = &mut self.sink
            && receiver.predicts(packet)
            && packet.seq + 1 != self.outlet.end
        {
            self.meter.counts[Counter::Arrived] += 1;
            self.meter.counts[Counter::Delivered] += 1;
            match receiver.on_predicted(now + self.route.lag, packet) {
                // Spelt out, so that the empty SACK blocks are constants.
                Some(Ack { next, echo, window, .. }) => {
                    answer(self, Feedback::Tcp(Ack { next, echo, window, ..Ack::default() }), alarms)
                }
                None => alarms.no_later_than(Alarm::Receiver(self.number), receiver.deadline() - self.route.lag),
            }
            return false;
        }
        let (body, is_complete) = self.on_any_data(now, packet, alarms);
        if let Some(body) = body {
            answer(self, body, alarms);
        }
        is_complete
    }

    #[inline(never)]
    fn on_any_data(&mut self, now: Time, packet: &Data, alarms: &mut Alarms) -> (Option<Feedback>, bool) {
        let (there, counts) = (now + self.route.lag, &mut self.meter.counts);
        let (body, deadline, delivered, is_complete) = match &mut self.sink {
            Sink::Silent => (None, Time::NEVER, 1, false),
            Sink::Tfrc(receiver) => {
                (receiver.on_data(there, packet).map(Feedback::Tfrc), receiver.deadline(), 1, false)
            }
            Sink::Tcp(receiver) => {
                let (before, ack) = (receiver.in_order(), receiver.on_data(there, packet, counts));
                let after = receiver.in_order();
                // A script first awaits no data, but the handshake.
                let is_news = before < self.outlet.end || (packet.kind == Kind::Syn && self.outlet.end == Seq(0));
                (ack.map(Feedback::Tcp), receiver.deadline(), after - before, is_news && after >= self.outlet.end)
            }
        };
        counts[Counter::Arrived] += 1;
        counts[Counter::Delivered] += delivered;
        self.wake_receiver(deadline, alarms);
        (body, is_complete)
    }

    #[inline(always)]
    pub fn answer(&self, now: Time, body: Feedback, back: &mut Wire<Reply>) {
        let leaves = self.route.ack_slot.map_or(now, |slot| now.round_up(slot));
        back.send(leaves, Reply { connection: self.number as u32, body });
    }

    /// `deadline` is on the receiver's clock.
    #[inline(always)]
    fn wake_receiver(&self, deadline: Time, alarms: &mut Alarms) {
        if deadline < Time::NEVER {
            alarms.no_later_than(Alarm::Receiver(self.number), deadline - self.route.lag);
        }
    }

    pub fn on_receiver_alarm(&mut self, now: Time, back: &mut Wire<Reply>, alarms: &mut Alarms) {
        let there = now + self.route.lag;
        let (body, deadline) = match &mut self.sink {
            Sink::Tcp(receiver) => {
                ((receiver.deadline() <= there).then(|| Feedback::Tcp(receiver.on_deadline())), receiver.deadline())
            }
            Sink::Tfrc(receiver) => {
                let report = (receiver.deadline() <= there).then(|| receiver.on_deadline(there));
                (report.flatten().map(Feedback::Tfrc), receiver.deadline())
            }
            Sink::Silent => return,
        };
        if let Some(body) = body {
            self.answer(now, body, back);
        }
        self.wake_receiver(deadline, alarms);
    }

    /// The receiver's application sends something, so an ACK that was waiting goes with it.
    pub fn send_owed_ack(&mut self, now: Time, back: &mut Wire<Reply>) {
        if let Sink::Tcp(receiver) = &mut self.sink
            && receiver.deadline() < Time::NEVER
        {
            let ack = receiver.on_deadline();
            self.answer(now, Feedback::Tcp(ack), back);
        }
    }

    /// One past the segments that the receiver has in order. Without ACKs, what was sent counts as received.
    pub fn received(&self) -> Seq {
        if let Sink::Tcp(receiver) = &self.sink { receiver.in_order() } else { self.unsent }
    }

    #[cold]
    #[inline(never)]
    pub fn lose(&mut self, packet: &Data, cause: Cause, also: Option<Counter>) {
        let counter = if cause == Cause::Congestion { Counter::CongestionDrops } else { Counter::WirelessDrops };
        [Some(counter), also].into_iter().flatten().for_each(|counter| self.meter.counts[counter] += 1);
        if let Sink::Tfrc(receiver) = &mut self.sink {
            receiver.reveal(packet.seq, cause);
        }
    }
}
