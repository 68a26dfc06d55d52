//! What the reader of a study's results has to know about its inputs.

use super::plan::Plan;
use crate::infer::Inferred;
use crate::input::Offer;
use crate::units::Share;

/// An answer that rests on less than this share of a capture's bytes gets a warning.
const LEAST_BYTE_SHARE: f64 = 0.5;

/// Each warning, after the name of its input.
pub(super) fn of_inputs(plan: &Plan) -> Vec<String> {
    let mut warnings = Vec::new();
    for input in plan.all_inputs() {
        let mut own = input.facts.warnings.clone();
        if let Offer::Capture(_, inferred) = &input.offer
            && !plan.runs.is_empty()
        {
            own.extend(inferred.warnings.iter().cloned());
            own.extend(of_replay(inferred, sends_bulk(plan)));
        }
        warnings.extend(own.iter().map(|warning| format!("{}: {warning}", input.facts.name)));
    }

    // A file that a key names has no row in `inputs`, so its notes are shown as warnings.
    for input in plan.stages.iter().flat_map(|stage| stage.resolver.inputs()) {
        warnings.extend(input.facts.notes.iter().map(|note| format!("{}: {note}", input.facts.name)));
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
