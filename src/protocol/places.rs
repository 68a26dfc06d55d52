//! The places in the network where an add-on can act, and what it is told of the path.

use crate::network::counters::{Counter, Counts};
use crate::network::packet::{Ack, Data};
use crate::support::random::Random;
use crate::support::settings::Settings;
use crate::units::{Bytes, Rate, Scale, Time};

/// What a scheme's defaults can follow from.
pub(crate) struct Context<'a> {
    pub settings: &'a Settings,
    /// The packet, the radio's mean rate and the flow's base RTT.
    pub scale: Scale,
    pub header: Bytes,
    pub radio_rtt: Time,
    pub buffer_packets: u64,
    /// The radio's mean probability of loss.
    pub loss: f64,
    /// The flow's share of the link, relative to other flows'.
    pub weight: f64,
    pub random: Random,
}

impl Context<'_> {
    pub fn payload(&self) -> Bytes {
        self.scale.packet - self.header
    }
}

/// A queue as its disciplines see it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Backlog {
    /// Packets that take room: those waiting, and those that an agent has cached.
    pub packets: usize,
    /// Of the waiting packets.
    pub bytes: Bytes,
    /// When the buffer last became empty, if it still is.
    pub empty_since: Option<Time>,
    /// The mean rate at which the queue is served while it has packets.
    pub service_rate: Rate,
}

/// Watches a queue, and may drop or mark its packets.
pub(crate) trait Discipline: Send {
    /// Whether an arriving packet may join.
    fn admit(&mut self, _now: Time, _backlog: Backlog) -> bool {
        true
    }

    /// Whether a packet that has waited for `sojourn` may be sent. `backlog` is what it leaves behind.
    fn release(&mut self, _now: Time, _backlog: Backlog, _sojourn: Time, _packet: &mut Data) -> bool {
        true
    }
}

/// Chooses a TCP receiver's advertised window.
pub(crate) trait WindowControl: Send {
    /// The window in segments, given the one that the receiver itself would offer.
    fn on_data(&mut self, now: Time, packet: &Data, duplicate_acks: u32, offered: u32) -> u32;
    fn initial_window(&self) -> u32;
}

/// What an agent asks of the base station.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Action {
    /// Pass an ACK on to the sender of this connection.
    Forward(u32, Ack),
    /// Put a packet at the head of its queue.
    Resend(Data),
    Count(u32, Counter),
}

/// Sits at one queue of the base station, and sees the segments and ACKs of its connections.
pub(crate) trait Agent: Send {
    /// Tries to free a place in a full buffer for a packet that a connection cannot go on without.
    fn make_room(&mut self, packet: &Data);
    fn on_queued(&mut self, packet: &Data);
    /// The packet has left the queue for good; `aired` is false if a discipline dropped it.
    fn on_left(&mut self, now: Time, packet: &Data, aired: bool);
    fn on_ack(&mut self, now: Time, connection: u32, ack: Ack, waiting: usize, actions: &mut Vec<Action>);
    fn on_deadline(&mut self, now: Time, waiting: usize, actions: &mut Vec<Action>);
    fn deadline(&self) -> Time;
    /// The packets that it keeps in the buffer and that are not in the queue.
    fn held(&self) -> usize;
}

/// A sender that its own clock drives, not ACKs.
pub(crate) trait RateSender: Send {
    /// The next packet, if it is due.
    fn poll(&mut self, now: Time, counts: &mut Counts) -> Option<Data>;
    fn deadline(&self) -> Time;
    fn on_report(&mut self, _now: Time, _report: &crate::network::packet::LossReport) {}
}

#[cfg(test)]
impl<'a> Context<'a> {
    /// Packets of 1000 bytes on 1 Mbit/s, with 1% loss and a buffer of ten.
    pub fn example(settings: &'a Settings) -> Self {
        Self {
            settings,
            scale: Scale { packet: Bytes(1000), rate: Rate::from_bps(1e6), rtt: Time::from_millis(50) },
            header: Bytes(40),
            radio_rtt: Time::from_millis(10),
            buffer_packets: 10,
            loss: 0.01,
            weight: 1.0,
            random: Random::new(1, crate::support::random::Stream::Station, 0),
        }
    }
}
