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
    interval: Time,
    next_send: Time,
    seq: Seq,
}

impl Constant {
    pub fn build(context: &mut Context, now: Time, first: Seq) -> Result<Box<dyn RateSender>> {
        let rate = ConstantKeys::read(context.settings)?.rate.unwrap_or(Rate::from_bps(context.scale.rate.bps() / 2.0));
        let interval = rate.time_for(context.scale.packet.float()).max(Time::from_nanos(1));
        Ok(Box::new(Self { interval, next_send: now, seq: first }))
    }
}

impl RateSender for Constant {
    fn poll(&mut self, now: Time, _: &mut Counts) -> Option<Data> {
        (now >= self.next_send).then(|| {
            let seq = self.seq;
            (self.next_send, self.seq) = (now + self.interval, seq + 1);
            Data { seq, ..Data::default() }
        })
    }

    fn deadline(&self) -> Time {
        self.next_send
    }
}
