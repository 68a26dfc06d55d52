//! The packet-level replay of a scenario.
//!
//! The network is a chain: sender, wire, an optional shared wired link, the base station's queues with their
//! agent, the radio, the receiver, and the way back.

mod agenda;
mod alarms;
mod application;
mod connection;
mod dumbbell;
mod engine;
pub(crate) mod outcome;
mod player;
mod proxy;
pub(crate) mod records;
pub(crate) mod registry;
pub(crate) mod scenario;
pub(crate) mod scheme;
mod station;
#[cfg(test)]
mod tests;
mod wires;
mod wiring;

use crate::link::shaper::{ShaperKeys, Shaping};
use crate::support::error::Result;
use engine::Engine;
use outcome::Outcome;
use scenario::Scenario;

/// Finds what is wrong with a scenario without running it.
pub(crate) fn check(scenario: &Scenario) -> Result<()> {
    let mut engine = Engine::new(scenario, 0)?;
    let mut flows = scenario.flows.iter().enumerate().collect::<Vec<_>>();
    flows.dedup_by_key(|(_, flow)| flow.group);
    flows.iter().try_for_each(|(index, _)| engine.open_transfer(*index))
}

pub(crate) fn run(scenario: &Scenario, seed: u64) -> Result<Outcome> {
    let mut engine = Engine::new(scenario, seed)?;
    if let Some(group) = scenario.groups.iter().find(|group| group.scheme.shapes) {
        // The shaper needs the link's distribution of delays, which a run without it measures.
        let delays = Engine::new(scenario, seed)?.run()?.repair_delays;
        if delays.0.len() > 1 {
            engine.shaping = Some(Shaping::optimal(&delays, &ShaperKeys::read(&group.settings)?)?);
        }
    }
    engine.run()
}
