//! Loses TCP's pure ACKs at random on the way back.

use super::middlebox::{Middlebox, Verdict};
use crate::network::counters::Counts;
use crate::network::packet::{Cause, Feedback, Reply};
use crate::protocol::places::Context;
use crate::support::error::Result;
use crate::support::random::Random;
use crate::units::Time;

pub(crate) struct AckLoss {
    probability: f64,
    random: Random,
}

impl AckLoss {
    pub fn build(context: &mut Context) -> Result<Box<dyn Middlebox<Reply>>> {
        Ok(Box::new(Self { probability: context.conditions.ack_loss, random: context.random.fork() }))
    }
}

impl Middlebox<Reply> for AckLoss {
    fn on_packet(&mut self, _: Time, reply: &Reply, _: &mut Counts) -> Verdict {
        // A lost handshake would cost a whole second, and only add noise.
        let is_pure_ack = matches!(reply.body, Feedback::Tcp(ack) if !ack.is_syn);
        if is_pure_ack && self.random.chance(self.probability) { Verdict::Drop(Cause::Wireless) } else { Verdict::Pass }
    }
}
