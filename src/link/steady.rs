//! Cross traffic that does not yield: full packets that reach the queue at the rates of a trace.

use super::capacity::Capacity;
use crate::network::counters::Counts;
use crate::network::packet::Data;
use crate::network::path::Channel;
use crate::protocol::places::{Context, RateSender};
use crate::support::error::Result;
use crate::units::{Bytes, Seq, Time};

pub(crate) struct SteadyCross {
    /// The trace, as a link that always has a packet to send.
    rates: Capacity,
    packet: Bytes,
    /// The delay from the sender to the queue, by which the sender is ahead of the trace.
    lead: Time,
    /// When the next packet is to reach the queue.
    next_arrival: Time,
    /// That packet's number.
    seq: Seq,
}

impl SteadyCross {
    pub fn build(context: &mut Context, now: Time, first: Seq) -> Result<Box<dyn RateSender>> {
        let trace = context.conditions.steady_cross.as_ref().expect("only a path with such traffic has this sender");
        let mut rates = Capacity::new(trace.spans(context.random.fork()), Time::ZERO..Time::NEVER);
        let packet = context.scale.packet;
        let lead = (context.scale.rtt - context.radio_rtt) / 2;
        let next_arrival = rates.serve(now + lead, packet.float());
        Ok(Box::new(Self { rates, packet, lead, next_arrival, seq: first }))
    }
}

impl RateSender for SteadyCross {
    fn poll(&mut self, now: Time, _: &mut Counts) -> Option<Data> {
        if now < self.deadline() {
            return None;
        }
        let packet = Data { seq: self.seq, ..Data::default() };
        self.seq = self.seq + 1;
        self.next_arrival = self.rates.serve(self.next_arrival, self.packet.float());
        Some(packet)
    }

    fn deadline(&self) -> Time {
        self.next_arrival - self.lead
    }
}
