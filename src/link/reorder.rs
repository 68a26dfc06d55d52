//! Holds up packets at random after the radio, so that others overtake them.

use super::middlebox::{Middlebox, Verdict};
use super::server::Departure;
use super::shaper::Delays;
use crate::network::conditions::Reordering;
use crate::network::counters::Counts;
use crate::protocol::places::Context;
use crate::support::error::Result;
use crate::support::random::Random;
use crate::units::Time;

pub(crate) struct Reorderer {
    reordering: Reordering,
    random: Random,
}

impl Reorderer {
    pub fn build(context: &mut Context, _: &Delays) -> Result<Box<dyn Middlebox<Departure>>> {
        let reordering = context.conditions.reordering.expect("only a path that reorders has this part");
        Ok(Box::new(Self { reordering, random: context.random.fork() }))
    }
}

impl Middlebox<Departure> for Reorderer {
    fn on_packet(&mut self, _: Time, _: &Departure, _: &mut Counts) -> Verdict {
        if self.random.chance(self.reordering.share) { Verdict::Hold(self.reordering.delay) } else { Verdict::Pass }
    }
}
