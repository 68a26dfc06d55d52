//! A policer: a token bucket that drops what it has no tokens for.

use super::middlebox::{Middlebox, Verdict};
use crate::network::conditions::Bucket;
use crate::network::counters::Counts;
use crate::network::packet::{Cause, Data};
use crate::protocol::places::Context;
use crate::support::error::Result;
use crate::units::Time;

pub(crate) struct Policer {
    bucket: Bucket,
    /// In bytes.
    tokens: f64,
    /// When the tokens were last counted.
    counted: Time,
}

impl Policer {
    pub fn build(context: &mut Context) -> Result<Box<dyn Middlebox<Data>>> {
        let bucket = context.conditions.policer.expect("only a path with a policer has this part");
        Ok(Box::new(Self { bucket, tokens: bucket.burst.float(), counted: Time::ZERO }))
    }
}

impl Middlebox<Data> for Policer {
    fn on_packet(&mut self, now: Time, packet: &Data, _: &mut Counts) -> Verdict {
        let earned = self.bucket.rate.bytes_in(now - self.counted);
        self.tokens = (self.tokens + earned).min(self.bucket.burst.float());
        self.counted = now;

        let bytes = f64::from(packet.bytes);
        if self.tokens < bytes {
            return Verdict::Drop(Cause::Congestion);
        }
        self.tokens -= bytes;
        Verdict::Pass
    }
}
