//! A base RTT that changes over time, as a delay after the radio. Packets keep their order.

use std::sync::Arc;

use super::middlebox::{Middlebox, Verdict};
use super::server::Departure;
use super::shaper::Delays;
use crate::network::conditions::DelayStep;
use crate::network::counters::Counts;
use crate::protocol::places::Context;
use crate::support::error::Result;
use crate::units::Time;

pub(crate) struct SteppedDelay {
    steps: Arc<[DelayStep]>,
    /// After this time the steps start again.
    period: Time,
    /// When the last packet that was held goes on.
    last_release: Option<Time>,
}

impl SteppedDelay {
    pub fn build(context: &mut Context, _: &Delays) -> Result<Box<dyn Middlebox<Departure>>> {
        let steps = context.conditions.delay_steps.clone();
        Ok(Box::new(Self { steps, period: context.delay_period, last_release: None }))
    }

    fn extra_at(&self, now: Time) -> Time {
        let in_period = Time::from_nanos(now.nanos() % self.period.nanos());
        let begun = self.steps.partition_point(|step| step.start <= in_period);
        self.steps[..begun].last().map_or(Time::ZERO, |step| step.extra)
    }
}

impl Middlebox<Departure> for SteppedDelay {
    fn on_packet(&mut self, now: Time, _: &Departure, _: &mut Counts) -> Verdict {
        let extra = self.extra_at(now);
        let release = match self.last_release {
            // When the delay falls, a packet waits for those before it.
            Some(last) if last >= now => last.max(now + extra),
            _ if extra > Time::ZERO => now + extra,
            _ => return Verdict::Pass,
        };
        self.last_release = Some(release);
        Verdict::Hold(release - now)
    }
}
