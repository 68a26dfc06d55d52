//! The packet-level replay of a scenario.
//!
//! The network is a chain of places. `part` lists them, `registry` names what can stand at each, `wiring` builds the
//! chain for a scenario, and `engine` moves the packets along it.

mod agenda;
mod agents;
mod alarms;
mod arrivals;
mod charting;
pub(crate) mod condition_keys;
mod conditions;
mod connection;
mod cross;
mod dumbbell;
mod engine;
mod events;
mod flow;
mod group;
mod hosts;
mod layout;
mod links;
pub(crate) mod loss_log;
mod meter;
mod middleboxes;
mod multiplexing;
pub(crate) mod outcome;
mod outlet;
mod part;
mod player;
pub(crate) mod records;
pub(crate) mod registry;
pub(crate) mod rivals;
pub(crate) mod scenario;
pub(crate) mod scheme;
#[cfg(test)]
mod tests;
mod transport;
pub(crate) mod uplink_plan;
mod uplinks;
mod wires;
mod wiring;

use crate::link::shaper::Delays;
use crate::support::error::Result;
use crate::support::host;
use engine::Engine;
use outcome::Outcome;
use scenario::Scenario;

/// Finds what is wrong with a scenario without running it.
pub(crate) fn check(scenario: &Scenario) -> Result<()> {
    host::run_parts(has_foreign_parts(scenario), || Engine::new(scenario, 0, &Delays::default())?.check())
}

/// Replays a scenario with one seed. If a part needs a rehearsal, the same run comes first to measure the delays.
pub(crate) fn run(scenario: &Scenario, seed: u64) -> Result<Outcome> {
    host::run_parts(has_foreign_parts(scenario), || rehearse_and_run(scenario, seed))
}

fn has_foreign_parts(scenario: &Scenario) -> bool {
    scenario.groups.iter().any(|group| group.scheme.is_foreign)
}

fn rehearse_and_run(scenario: &Scenario, seed: u64) -> Result<Outcome> {
    let mut repair_delays = Delays::default();
    if scenario.groups.iter().any(|group| group.scheme.needs_rehearsal()) {
        repair_delays = Engine::new(scenario, seed, &repair_delays)?.run()?.repair_delays;
    }
    Engine::new(scenario, seed, &repair_delays)?.run()
}
