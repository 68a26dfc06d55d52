//! A connection's two ends: what each does with a packet, and when its timer rings.

use std::hint::cold_path;

use super::alarms::{Alarm, Alarms};
use super::events::Events;
use super::links::QueueAddress;
use super::meter::Meter;
use super::outcome::Measures;
use super::outlet::{Extent, Outlet};
use super::records::Sample;
use super::transport::{Ends, Sink, Source};
use super::wires::Wire;
use crate::link::{Refusal, Usage};
use crate::network::counters::Counter;
use crate::network::packet::{Ack, Cause, Data, Feedback, Kind, Reply};
use crate::protocol::tcp::{self, Predicted};
use crate::units::{Bytes, Rate, Seq, Time};

/// Where a connection lies in the network. Wires, posts and connections are given by their numbers.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Route {
    /// The flow that it carries.
    pub flow: usize,
    /// The other half of a split connection.
    pub partner: Option<usize>,
    /// The wire from the sender.
    pub out: usize,
    /// Its queue at the base station. A connection that ends at a proxy has none.
    pub queue: Option<QueueAddress>,
    /// The post of the agent that sees its packets.
    pub post: Option<usize>,
    /// The delay from the radio to the receiver. The receiver takes each packet as it leaves the radio, on a clock
    /// that is ahead by this much: that saves an event, and changes nothing that a sender can see.
    pub lag: Time,
    /// Replies leave only at multiples of this.
    pub ack_slot: Option<Time>,
    /// The wire from the receiver.
    pub back: usize,
    /// The wire from the base station to the sender, if replies stop at the base station.
    pub onward: Option<usize>,
}

/// Why a packet was lost, as far as the counters tell it apart.
#[derive(Debug, Clone, Copy)]
pub(super) struct Loss {
    pub cause: Cause,
    /// Whether a queue's discipline chose it.
    pub is_early: bool,
}

impl Loss {
    pub fn plain(cause: Cause) -> Self {
        Self { cause, is_early: false }
    }

    pub fn on_arrival(refusal: Refusal) -> Self {
        Self { cause: Cause::Congestion, is_early: refusal == Refusal::Early }
    }

    /// Only a discipline makes congestion of a packet that leaves a radio's queue.
    pub fn on_departure(cause: Cause) -> Self {
        Self { cause, is_early: cause == Cause::Congestion }
    }
}

/// What a receiver makes of a packet.
struct Receipt {
    reply: Option<Feedback>,
    /// Whether the packet completes a reliable transfer, or what a script awaits.
    completes: bool,
}

pub(super) struct Connection {
    /// Among all connections. Its packets carry it.
    number: usize,
    source: Source,
    outlet: Outlet,
    sink: Sink,
    /// One past the highest packet of a rate-based sender.
    unsent: Seq,
    /// When their alarms ring.
    sender_alarm: Time,
    receiver_alarm: Time,
    pub route: Route,
    pub meter: Meter,
}

/// Transfers.
impl Connection {
    pub fn new(number: usize, outlet: Outlet, route: Route) -> Self {
        Self {
            number,
            source: Source::Closed,
            outlet,
            sink: Sink::Silent,
            unsent: Seq(0),
            sender_alarm: Time::NEVER,
            receiver_alarm: Time::NEVER,
            route,
            meter: Meter::default(),
        }
    }

    #[inline(always)]
    pub fn number(&self) -> usize {
        self.number
    }

    /// Begins a transfer with a new sender and a new receiver.
    pub fn open(&mut self, ends: Ends, extent: Extent) {
        self.collect_verdicts();
        self.source = ends.source;
        self.sink = ends.sink;
        self.outlet.extent = extent;
    }

    pub fn extent(&self) -> &Extent {
        &self.outlet.extent
    }

    /// Moves the point at which the transfer counts as complete.
    pub fn set_end(&mut self, end: Seq) {
        self.outlet.extent.end = end;
    }

    /// Ends the transfer at `end` if that is sooner. Its last packet is then a full one.
    pub fn cut_at(&mut self, end: Seq) {
        if end < self.outlet.extent.end {
            self.outlet.extent.end = end;
            self.outlet.extent.unfilled = Bytes(0);
        }
    }

    /// Lets the sender send up to `end`, or no more new data if it is past that.
    pub fn write(&mut self, now: Time, end: Seq) {
        match &mut self.source {
            Source::Tcp(sender) => sender.write(now, end),
            _ => self.set_end(end),
        }
    }

    /// Withdraws the data that has not been sent yet, and returns where the rest ends.
    pub fn withdraw_unsent(&mut self) -> Seq {
        match &mut self.source {
            Source::Tcp(sender) => sender.set_available(Seq(0)),
            _ => self.unsent,
        }
    }

    /// Stops a rate-based sender. A TCP sender stays, since it may still have to hear its last ACKs.
    pub fn close(&mut self) {
        if matches!(self.source, Source::Paced(_)) {
            self.source = Source::Closed;
        }
    }

    pub fn is_reliable(&self) -> bool {
        matches!(self.sink, Sink::Tcp(_))
    }

    /// One past the segments that the receiver has in order. Without ACKs, what was sent counts as received.
    pub fn received(&self) -> Seq {
        if let Sink::Tcp(receiver) = &self.sink { receiver.in_order() } else { self.unsent }
    }

    pub fn tcp_sender(&mut self) -> Option<&mut tcp::Sender> {
        if let Source::Tcp(sender) = &mut self.source { Some(sender) } else { None }
    }
}

/// The sender. A call that returns true has ended a transfer without ACKs.
impl Connection {
    /// By header prediction (Jacobson), an ACK that only moves the window on takes a short way.
    #[inline(always)]
    pub fn on_reply(&mut self, now: Time, body: &Feedback, wire: &mut Wire<Data>, alarms: &mut Alarms) -> bool {
        if let (Source::Tcp(sender), Feedback::Tcp(ack)) = (&mut self.source, body)
            && let Some(predicted) = sender.on_predicted(now, ack)
        {
            self.meter.add_rtt(now - ack.echo);
            self.send_predicted(now, predicted, wire, alarms);
            return false;
        }
        cold_path();
        // The long way gets a copy, so that the short way need not keep the reply in memory.
        self.on_any_reply(now, *body, wire, alarms)
    }

    #[inline(always)]
    fn send_predicted(&mut self, now: Time, predicted: Predicted, wire: &mut Wire<Data>, alarms: &mut Alarms) {
        let Predicted { fresh, ecn, deadline } = predicted;
        self.wake_sender(deadline, alarms);
        for seq in (fresh.start.0..fresh.end.0).map(Seq) {
            self.meter.counts[Counter::Sent] += 1;
            self.outlet.send(Data { seq, sent: now, connection: self.number as u32, ecn, ..Data::default() }, wire);
        }
    }

    #[inline(never)]
    fn on_any_reply(&mut self, now: Time, body: Feedback, wire: &mut Wire<Data>, alarms: &mut Alarms) -> bool {
        match (&mut self.source, &body) {
            (Source::Tcp(sender), Feedback::Tcp(ack)) => {
                if let Some(rtt) = sender.on_ack(now, ack, &mut self.meter.counts) {
                    self.meter.add_rtt(rtt);
                }
            }
            (Source::Paced(sender), Feedback::Report(report)) => {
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
        let counts = &mut self.meter.counts;
        let connection = self.number as u32;
        let deadline = match &mut self.source {
            Source::Closed => Time::NEVER,
            Source::Tcp(sender) => {
                while let Some((seq, kind)) = sender.poll(now, counts) {
                    counts[Counter::Sent] += 1;
                    self.outlet.send(
                        Data { seq, kind, connection, sent: now, ecn: sender.last_ecn(), ..Data::default() },
                        wire,
                    );
                }
                sender.deadline()
            }
            Source::Paced(sender) => loop {
                if self.unsent >= self.outlet.extent.end {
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

    /// A deadline that has moved later is left to ring early.
    #[inline(always)]
    fn wake_sender(&mut self, deadline: Time, alarms: &mut Alarms) {
        if deadline < self.sender_alarm {
            cold_path();
            self.sender_alarm = deadline;
            alarms.set(Alarm::Sender(self.number), deadline);
        }
    }

    /// A paced sender's alarm rings for each packet and is set again at once, so it is cleared only if it was not.
    #[inline(always)]
    pub fn on_sender_alarm(&mut self, now: Time, wire: &mut Wire<Data>, alarms: &mut Alarms) -> bool {
        self.sender_alarm = Time::NEVER;
        let mut has_ended = false;
        if let Source::Tcp(sender) = &mut self.source
            && let Some(predicted) = sender.on_predicted_deadline(now)
        {
            self.send_predicted(now, predicted, wire, alarms);
        } else {
            cold_path();
            has_ended = self.on_any_sender_alarm(now, wire, alarms);
        }

        if self.sender_alarm == Time::NEVER {
            alarms.set(Alarm::Sender(self.number), Time::NEVER);
        }
        has_ended
    }

    #[inline(never)]
    fn on_any_sender_alarm(&mut self, now: Time, wire: &mut Wire<Data>, alarms: &mut Alarms) -> bool {
        if let Source::Tcp(sender) = &mut self.source {
            sender.on_deadline(now, &mut self.meter.counts);
        }
        self.pump(now, wire, alarms)
    }
}

/// The receiver.
impl Connection {
    /// Hands any reply to `answer`, and returns whether the packet completes a reliable transfer. The segment that the
    /// receiver expects takes a short way.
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
            && packet.seq + 1 != self.outlet.extent.end
        {
            self.meter.counts[Counter::Arrived] += 1;
            self.meter.counts[Counter::Delivered] += 1;
            match receiver.on_predicted(now + self.route.lag, packet) {
                // The ACK is built anew, so that the compiler knows its SACK blocks to be empty.
                Some(Ack { next, echo, window, .. }) => {
                    answer(self, Feedback::Tcp(Ack { next, echo, window, ..Ack::default() }), alarms)
                }
                None => {
                    let deadline = receiver.deadline();
                    self.wake_receiver_by(deadline, alarms);
                }
            }
            return false;
        }

        cold_path();
        let receipt = self.on_any_data(now, packet, alarms);
        if let Some(body) = receipt.reply {
            answer(self, body, alarms);
        }
        receipt.completes
    }

    #[inline(never)]
    fn on_any_data(&mut self, now: Time, packet: &Data, alarms: &mut Alarms) -> Receipt {
        let there = now + self.route.lag;
        let counts = &mut self.meter.counts;
        counts[Counter::Arrived] += 1;

        let receipt = match &mut self.sink {
            Sink::Silent => {
                counts[Counter::Delivered] += 1;
                Receipt { reply: None, completes: false }
            }
            Sink::Reporting(receiver) => {
                counts[Counter::Delivered] += 1;
                Receipt { reply: receiver.on_data(there, packet).map(Feedback::Report), completes: false }
            }
            Sink::Tcp(receiver) => {
                let before = receiver.in_order();
                let ack = receiver.on_data(there, packet, counts);
                let after = receiver.in_order();
                counts[Counter::Delivered] += after - before;

                // A script first awaits no data, but the handshake.
                let end = self.outlet.extent.end;
                let is_news = before < end || (packet.kind == Kind::Syn && end == Seq(0));
                Receipt { reply: ack.map(Feedback::Tcp), completes: is_news && after >= end }
            }
        };
        self.wake_receiver(alarms);
        receipt
    }

    /// When the receiver's timer expires, on its own clock.
    #[inline(always)]
    fn receiver_deadline(&self) -> Time {
        match &self.sink {
            Sink::Silent => Time::NEVER,
            Sink::Tcp(receiver) => receiver.deadline(),
            Sink::Reporting(receiver) => receiver.deadline(),
        }
    }

    #[inline(always)]
    fn wake_receiver(&mut self, alarms: &mut Alarms) {
        let deadline = self.receiver_deadline();
        if deadline < Time::NEVER {
            self.wake_receiver_by(deadline, alarms);
        }
    }

    /// A deadline that has moved later is left to ring early.
    #[inline(always)]
    fn wake_receiver_by(&mut self, deadline: Time, alarms: &mut Alarms) {
        let due = deadline - self.route.lag;
        if due < self.receiver_alarm {
            cold_path();
            self.receiver_alarm = due;
            alarms.no_later_than(Alarm::Receiver(self.number), due);
        }
    }

    pub fn on_receiver_alarm(&mut self, events: &mut Events) {
        self.receiver_alarm = Time::NEVER;
        let there = events.now + self.route.lag;
        if self.receiver_deadline() <= there {
            let reply = match &mut self.sink {
                Sink::Silent => None,
                Sink::Tcp(receiver) => Some(Feedback::Tcp(receiver.on_deadline())),
                Sink::Reporting(receiver) => receiver.on_deadline(there).map(Feedback::Report),
            };
            if let Some(body) = reply {
                self.answer_now(body, events);
            }
        }
        self.wake_receiver(&mut events.alarms);
    }

    /// The receiver's application sends something, so an ACK that was waiting goes with it.
    pub fn send_owed_ack(&mut self, events: &mut Events) {
        if let Some(ack) = self.take_owed_ack() {
            self.answer_now(ack, events);
        }
    }

    /// The same ACK, for a caller that sends it.
    pub fn take_owed_ack(&mut self) -> Option<Feedback> {
        match &mut self.sink {
            Sink::Tcp(receiver) if receiver.deadline() < Time::NEVER => Some(Feedback::Tcp(receiver.on_deadline())),
            _ => None,
        }
    }

    /// The receiver's application has read everything below `seq`, which may open the window.
    pub fn read_up_to(&mut self, seq: Seq, events: &mut Events) {
        if let Sink::Tcp(receiver) = &mut self.sink
            && let Some(update) = receiver.read_up_to(seq)
        {
            self.answer_now(Feedback::Tcp(update), events);
        }
    }

    /// Puts a reply on the way back.
    #[inline(always)]
    pub fn answer(&self, now: Time, body: Feedback, back: &mut Wire<Reply>) {
        let leaves = self.route.ack_slot.map_or(now, |slot| now.round_up(slot));
        back.send(leaves, Reply { connection: self.number as u32, body });
    }

    fn answer_now(&self, body: Feedback, events: &mut Events) {
        events.return_wires.on(self.route.back, |back| self.answer(events.now, body, back));
    }

    /// Sends a reply that has stopped at the base station on to the sender.
    #[inline(always)]
    pub fn forward_from_station(&self, reply: Reply, events: &mut Events) {
        if let Some(onward) = self.route.onward {
            events.return_wires.on(onward, |wire| wire.send(events.now, reply));
        }
    }
}

/// Measurement.
impl Connection {
    #[cold]
    #[inline(never)]
    pub fn lose(&mut self, packet: &Data, loss: Loss) {
        let counter = if loss.cause == Cause::Congestion { Counter::CongestionDrops } else { Counter::WirelessDrops };
        self.meter.counts[counter] += 1;
        if loss.is_early {
            self.meter.counts[Counter::EarlyDrops] += 1;
        }
        if let Sink::Reporting(receiver) = &mut self.sink {
            receiver.reveal(packet.seq, loss.cause);
        }
        if let Source::Tcp(sender) = &mut self.source {
            sender.reveal(packet, loss.cause);
        }
    }

    /// Moves the score of either end's LDA to the meter.
    fn collect_verdicts(&mut self) {
        if let Sink::Reporting(receiver) = &mut self.sink {
            self.meter.score.merge(&receiver.take_score());
        }
        if let Source::Tcp(sender) = &mut self.source {
            self.meter.score.merge(&sender.take_score());
        }
    }

    /// Forgets the warm-up.
    pub fn restart_meter(&mut self) {
        self.collect_verdicts();
        self.meter.restart();
    }

    /// The next sample of the series. `queue` is what waits in the connection's queue.
    pub fn sample(&mut self, now: Time, interval: Time, queue: Bytes) -> Sample {
        let payload = self.outlet.payload_bytes();
        let mut sample = Sample {
            flow: self.route.flow,
            time: now,
            goodput: Rate::of(self.meter.take_sample() as f64 * payload, interval),
            congestion_window_bytes: None,
            receive_window_bytes: None,
            rtt: self.meter.latest_rtt(),
            queue,
        };
        if let Source::Tcp(sender) = &self.source {
            let windows = sender.windows();
            sample.congestion_window_bytes = Some(windows.congestion * payload);
            sample.receive_window_bytes = windows.advertised.map(|segments| f64::from(segments) * payload);
        }
        sample
    }

    /// Ends the run, which has been measured for so long.
    pub fn finish(mut self, measured: Time, bottleneck: Usage) -> Measures {
        self.collect_verdicts();
        let unfilled = self.meter.unfilled_bytes as f64;
        let payload = self.meter.counts[Counter::Delivered] as f64 * self.outlet.payload_bytes() - unfilled;
        let carried_bytes = self.meter.queue_delay.count() as f64 * self.outlet.full_bytes() - unfilled;
        Measures {
            goodput: Rate::of(payload.max(0.0), measured),
            utilization: Usage { carried_bytes, ..bottleneck }.share(),
            meter: self.meter,
        }
    }
}
