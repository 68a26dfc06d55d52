//! What the reader of a study's results has to know about its inputs.

use super::plan::Plan;
use crate::dataset::Table;
use crate::dataset::tables::of_runs;
use crate::infer::Inferred;
use crate::input::{Input, Offer, Output};
use crate::report::{Warning, warning_lines};
use crate::support::error::Result;
use crate::units::Share;

/// An answer that rests on less than this share of a capture's bytes gets a warning.
const LEAST_BYTE_SHARE: f64 = 0.5;

/// Adds the rows of the `warnings` table, from which the report takes them.
pub(super) fn write(plan: &Plan, output: &mut Output) -> Result<()> {
    for Warning { subject, text } in of_inputs(plan) {
        output.add(Table::Warnings, |rows| of_runs::warning::put(rows, &subject, &text))?;
    }
    Ok(())
}

/// The lines for a shard that ends before its study does, and so has no report to take them from.
pub(super) fn without_report(plan: &Plan) -> Vec<String> {
    let mut warnings = of_inputs(plan);
    for input in plan.all_inputs() {
        if let Offer::Capture(_, inferred) = &input.offer {
            warnings.extend(about(input, &inferred.warnings));
        }
    }
    warning_lines(&warnings)
}

fn about(input: &Input, texts: &[String]) -> Vec<Warning> {
    texts.iter().map(|text| Warning { subject: input.facts.name.clone(), text: text.clone() }).collect()
}

/// All but the warnings of paths, which the `paths` table has.
fn of_inputs(plan: &Plan) -> Vec<Warning> {
    let mut warnings = Vec::new();
    for input in plan.all_inputs() {
        warnings.extend(about(input, &input.facts.warnings));
        if let Offer::Capture(_, inferred) = &input.offer
            && !plan.runs.is_empty()
        {
            warnings.extend(about(input, &of_replay(inferred, sends_bulk(plan))));
        }
    }

    // A file that a key names has no row in `inputs`, so its notes are shown as warnings.
    for input in plan.stages.iter().flat_map(|stage| stage.resolver.inputs()) {
        warnings.extend(about(input, &input.facts.notes));
    }
    warnings
}

/// Whether some experiment replays nothing but bulk flows.
fn sends_bulk(plan: &Plan) -> bool {
    let mut replays = plan.stages.iter().filter(|stage| !stage.replayed.is_empty());
    replays.any(|stage| stage.experiment.values_of("traffic").iter().all(|kind| *kind == "bulk"))
}

/// How the replay of a capture's path differs from the capture.
fn of_replay(inferred: &Inferred, sends_bulk: bool) -> Vec<String> {
    let mut warnings = Vec::new();
    if inferred.byte_share < LEAST_BYTE_SHARE {
        warnings.push(format!(
            "this answer covers only {} of the capture's bytes; `lasthop ingest` lists the rest, and --connection \
             chooses another bottleneck",
            Share(inferred.byte_share)
        ));
    }
    if sends_bulk && let Some(traffic) = &inferred.unlike_bulk {
        warnings.push(format!(
            "the capture holds {traffic}, but this replay sends bulk data; --traffic captured replays what it holds"
        ));
    }
    warnings
}
