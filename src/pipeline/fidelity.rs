//! How far a capture's replay can be trusted: whether a replayed sender matches the captured one, and how much an
//! unknown buffer matters.

use std::collections::BTreeSet;

use rayon::prelude::*;

use super::stage::Stage;
use crate::dataset::Table;
use crate::dataset::tables::of_inputs::{Comparison, fidelity};
use crate::infer::Inferred;
use crate::input::{Input, Offer, Output};
use crate::replay;
use crate::support::error::Result;
use crate::support::settings::Settings;
use crate::units::{Rate, Time};

/// A comparison is the mean of so many replays. It only has to show whether the buffer matters, so few will do.
const SEEDS: u64 = 3;

/// An unknown buffer is tried at its lower bound, and at this multiple of the assumed size.
const LARGE_BUFFER_FACTOR: u64 = 4;

/// A capture's path, with the first experiment that replays it.
struct Captured<'a> {
    stage: &'a Stage<'a>,
    input: &'a Input,
    inferred: &'a Inferred,
}

/// Adds the rows of the `fidelity` table.
pub(super) fn write(stages: &[Stage], output: &mut Output) -> Result<()> {
    let captures = replayed_captures(stages);
    let compared: Vec<Vec<Comparison>> = captures.par_iter().map(Captured::comparisons).collect();

    for (Captured { input, .. }, comparisons) in captures.iter().zip(compared) {
        for comparison in &comparisons {
            output.add_for(Table::Fidelity, &input.facts.name, input.connection(), |rows| {
                fidelity::put(rows, comparison);
            })?;
        }
    }
    Ok(())
}

/// Experiments with groups of flows are left out, as a group can replace the captured path.
fn replayed_captures<'a>(stages: &'a [Stage]) -> Vec<Captured<'a>> {
    let mut seen = BTreeSet::new();
    let mut captures = Vec::new();
    for stage in stages.iter().filter(|stage| stage.experiment.groups.is_empty()) {
        for input in &stage.replayed {
            if let Offer::Capture(connection, inferred) = &input.offer
                && seen.insert((&input.facts.name, connection))
            {
                captures.push(Captured { stage, input, inferred });
            }
        }
    }
    captures
}

impl Captured<'_> {
    fn comparisons(&self) -> Vec<Comparison> {
        let mut comparisons = Vec::from_iter(self.sender_comparison());

        let experiment = &self.stage.experiment;
        let is_buffer_assumed = self.inferred.buffer_is_lower_bound && experiment.values_of("buffer").is_empty();
        if is_buffer_assumed {
            for scheme in &experiment.schemes {
                comparisons.extend(self.buffer_comparisons(scheme));
            }
        }
        comparisons
    }

    fn assumed_buffer(&self) -> u64 {
        self.inferred.path.buffer_packets.unwrap_or(self.inferred.buffer_packets)
    }

    /// The likeliest sender's replay, beside the capture.
    fn sender_comparison(&self) -> Option<Comparison> {
        let check = self.inferred.check.as_ref()?;
        Some(Comparison {
            check: "sender",
            scheme: check.scheme.to_owned(),
            buffer_packets: self.assumed_buffer(),
            goodput: check.goodput,
            reference: check.captured_goodput,
            queue_delay_p95: check.queue_delay_p95,
        })
    }

    /// A scheme with a smaller and with a larger buffer, each beside its goodput with the assumed one.
    fn buffer_comparisons(&self, scheme: &str) -> Vec<Comparison> {
        let settings = &self.stage.experiment.settings;
        let Some(assumed) = self.replay(scheme, settings) else { return Vec::new() };

        let mut comparisons = Vec::new();
        for packets in [self.inferred.buffer_packets, LARGE_BUFFER_FACTOR * self.assumed_buffer()] {
            let settings = settings.clone().with("buffer", format!("{packets}p"));
            let Some(other) = self.replay(scheme, &settings) else { continue };
            comparisons.push(Comparison {
                check: "buffer",
                scheme: scheme.to_owned(),
                buffer_packets: other.buffer_packets,
                goodput: other.goodput,
                reference: assumed.goodput,
                queue_delay_p95: other.queue_delay_p95,
            });
        }
        comparisons
    }

    /// `None` if the scheme cannot run with these settings.
    fn replay(&self, scheme: &str, settings: &Settings) -> Option<Means> {
        let scenario = self.stage.resolver.scenario(self.input, scheme, settings).ok()?;
        let outcomes: Vec<_> =
            (1..=SEEDS).into_par_iter().map(|seed| replay::run(&scenario, seed).ok()).collect::<Option<_>>()?;

        let goodputs = outcomes.iter().map(|outcome| outcome.total.goodput.bps());
        let delays = outcomes.iter().filter_map(|outcome| outcome.total.meter.queue_delay.quantile(0.95));
        Some(Means {
            buffer_packets: scenario.groups[0].buffer_packets,
            goodput: Rate::from_bps(goodputs.sum::<f64>() / SEEDS as f64),
            queue_delay_p95: delays.sum::<Time>() / SEEDS as i64,
        })
    }
}

/// What a scheme gets with one buffer, over the seeds.
struct Means {
    buffer_packets: u64,
    goodput: Rate,
    queue_delay_p95: Time,
}
