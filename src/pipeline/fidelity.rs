//! How far a capture's replay can be trusted: whether a replayed sender matches the captured one, and how much an
//! unknown buffer matters.

use rayon::prelude::*;

use super::plan::Stage;
use crate::dataset::Table;
use crate::dataset::tables::of_inputs::{self, Comparison};
use crate::infer::Inferred;
use crate::input::{Input, Offer, Output};
use crate::replay;
use crate::support::error::Result;
use crate::support::settings::Settings;
use crate::units::{Rate, Time};

const SEEDS: u64 = 3;

/// The mean over the seeds. A scheme that cannot run gives none.
fn replayed(
    stage: &Stage,
    input: &Input,
    check: &'static str,
    scheme: &str,
    settings: &Settings,
) -> Option<Comparison> {
    let scenario = stage.resolver.scenario(input, scheme, settings).ok()?;
    let outcomes =
        (1..=SEEDS).into_par_iter().map(|seed| replay::run(&scenario, seed).ok()).collect::<Option<Vec<_>>>()?;
    Some(Comparison {
        check,
        scheme: scheme.to_owned(),
        buffer_packets: scenario.groups[0].buffer_packets,
        goodput: Rate::from_bps(outcomes.iter().map(|outcome| outcome.total.goodput.bps()).sum::<f64>() / SEEDS as f64),
        reference: Rate::default(),
        queue_delay_p95: outcomes
            .iter()
            .filter_map(|outcome| outcome.total.meter.queue_delay.quantile(0.95))
            .sum::<Time>()
            / SEEDS as i64,
    })
}

fn compare(stage: &Stage, input: &Input, inferred: &Inferred) -> Vec<Comparison> {
    let mut comparisons = Vec::new();
    if let Some(check) = &inferred.check {
        comparisons.push(Comparison {
            check: "sender",
            scheme: check.scheme.to_owned(),
            buffer_packets: inferred.path.buffer_packets.unwrap_or(0),
            goodput: check.goodput,
            reference: check.captured_goodput,
            queue_delay_p95: check.queue_delay_p95,
        });
    }
    let (settings, assumed) = (&stage.experiment.settings, inferred.path.buffer_packets.unwrap_or(0));
    if inferred.buffer_is_lower_bound && stage.experiment.values_of("buffer").next().is_none() {
        for scheme in &stage.experiment.schemes {
            let Some(usual) = replayed(stage, input, "buffer", scheme, settings) else { continue };
            let other = |packets: u64| {
                replayed(stage, input, "buffer", scheme, &settings.clone().with("buffer", format!("{packets}p")))
            };
            let others = [inferred.buffer_packets, 4 * assumed].into_iter().filter_map(other);
            comparisons.extend(others.map(|comparison| Comparison { reference: usual.goodput, ..comparison }));
        }
    }
    comparisons
}

pub(super) fn write(stages: &[Stage], output: &mut Output) -> Result<()> {
    let mut seen = std::collections::BTreeSet::new();
    let plain = stages.iter().filter(|stage| stage.experiment.groups.is_empty());
    let captures =
        plain.flat_map(|stage| stage.replayed.iter().map(move |input| (stage, input))).filter_map(|(stage, input)| {
            match &input.offer {
                Offer::Capture(number, inferred) if seen.insert((&input.facts.name, number)) => {
                    Some((stage, input, inferred))
                }
                _ => None,
            }
        });
    let compared: Vec<_> = captures
        .collect::<Vec<_>>()
        .into_par_iter()
        .map(|(stage, input, inferred)| (input, compare(stage, input, inferred)))
        .collect();
    for (input, comparisons) in compared {
        for comparison in &comparisons {
            output.add_for(Table::Fidelity, &input.facts.name, input.connection(), |rows| {
                of_inputs::fidelity::put(rows, comparison)
            })?;
        }
    }
    Ok(())
}
