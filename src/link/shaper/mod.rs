//! The delay shaper of the thesis, 5.4: a little more delay for some packets raises TCP's timeout above the others.

mod delays;
mod optimum;

pub(crate) use delays::Delays;
pub(crate) use optimum::{ShaperKeys, Shaping};

use super::middlebox::{Middlebox, Verdict};
use super::server::Departure;
use crate::network::counters::{Counter, Counts};
use crate::network::packet::Kind;
use crate::protocol::places::Context;
use crate::support::error::Result;
use crate::units::Time;

/// Holds packets after the radio, each by what the optimum adds to its repair delay.
pub(crate) struct DelayShaper {
    /// `None` if all packets meet the same delay, so that there is nothing to shape.
    shaping: Option<Shaping>,
}

impl DelayShaper {
    /// `delays` are the link's repair delays without a shaper.
    pub fn build(context: &mut Context, delays: &Delays) -> Result<Box<dyn Middlebox<Departure>>> {
        let keys = ShaperKeys::read(context.settings)?;
        let shaping = if delays.varies() { Some(Shaping::optimal(delays, &keys)?) } else { None };
        Ok(Box::new(Self { shaping }))
    }
}

impl Middlebox<Departure> for DelayShaper {
    fn on_packet(&mut self, _: Time, departure: &Departure, counts: &mut Counts) -> Verdict {
        let Some(shaping) = &self.shaping else { return Verdict::Pass };
        let hold = shaping.hold(departure.repair_delay);
        if departure.packet.kind != Kind::Payload || hold == Time::ZERO {
            return Verdict::Pass;
        }

        counts[Counter::ShapedPackets] += 1;
        Verdict::Hold(hold)
    }
}
