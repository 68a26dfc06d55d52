//! Traffic at a constant rate that reacts to nothing, as a background for other flows.

use super::places::{Context, RateSender};
use crate::network::counters::Counts;
use crate::network::packet::Data;
use crate::support::error::Result;
use crate::support::settings::keys;
use crate::units::{Rate, Seq, Time};

keys! {
    pub(crate) struct ConstantKeys("cbr.") {
        /// The sending rate. By default half of the radio's mean rate.
        rate: Option<Rate> = "auto", "1bps" to "100Gbps";
    }
}

pub(crate) struct Constant {
    /// From one packet to the next.
    interval: Time,
    next_send: Time,
    /// The next packet's number.
    seq: Seq,
}

impl Constant {
    pub fn build(context: &mut Context, now: Time, first: Seq) -> Result<Box<dyn RateSender>> {
        let keys = ConstantKeys::read(context.settings)?;
        let rate = keys.rate.unwrap_or(Rate::from_bps(context.scale.rate.bps() / 2.0));
        let interval = rate.time_for(context.scale.packet.float()).max(Time::from_nanos(1));
        Ok(Box::new(Self { interval, next_send: now, seq: first }))
    }
}

impl RateSender for Constant {
    fn poll(&mut self, now: Time, _: &mut Counts) -> Option<Data> {
        if now < self.next_send {
            return None;
        }
        let packet = Data { seq: self.seq, ..Data::default() };
        self.seq = self.seq + 1;
        self.next_send = now + self.interval;
        Some(packet)
    }

    fn deadline(&self) -> Time {
        self.next_send
    }
}
