//! What a study's manifest says of it.

use std::collections::BTreeMap;

use super::keys::KEYS;
use super::plan::Plan;
use super::stage::Stage;
use super::study::{Named, Study, Sweep};
use crate::dataset::manifest::{ExperimentEntry, InputEntry, Manifest};
use crate::input::Input;
use crate::support::settings::Settings;

/// `descriptions` has, for each experiment, what its first run came to in words.
pub(super) fn of_study(study: &Study, plan: &Plan, descriptions: Vec<Vec<String>>) -> Manifest {
    let stages = plan.stages.iter().zip(descriptions);
    Manifest {
        runs: plan.runs.len() as u64,
        inputs: plan.all_inputs().into_iter().map(input_entry).collect(),
        skipped: plan.skipped.iter().map(ToString::to_string).collect(),
        experiments: stages.map(|(stage, description)| experiment_entry(stage, description)).collect(),
        swept: plan.swept.columns.iter().map(|column| column.name.to_string()).collect(),
        defaults: KEYS.iter().map(|key| (key.name.to_owned(), key.default.to_owned())).collect(),
        presentation: study.presentation.clone(),
        ..Manifest::new()
    }
}

fn input_entry(input: &Input) -> InputEntry {
    InputEntry { input: input.facts.name.clone(), hash: input.facts.hash.clone(), connection: input.connection() }
}

fn experiment_entry(stage: &Stage, description: Vec<String>) -> ExperimentEntry {
    let experiment = &stage.experiment;
    let sweep_entry = |sweep: &Sweep| (sweep.key.name.to_owned(), sweep.values.clone());
    ExperimentEntry {
        name: experiment.name.clone(),
        task: experiment.task.name().to_owned(),
        inputs: experiment.inputs.clone(),
        schemes: if stage.replayed.is_empty() { Vec::new() } else { experiment.schemes.clone() },
        seed: stage.seeds.seed,
        seeds: stage.seeds.seeds,
        settings: settings_entry(&experiment.settings),
        groups: experiment.groups.iter().map(named_entry).collect(),
        cases: experiment.cases.iter().map(named_entry).collect(),
        sweep: experiment.sweeps.iter().map(sweep_entry).collect(),
        resolved: description,
    }
}

fn settings_entry(settings: &Settings) -> BTreeMap<String, String> {
    settings.iter().map(|(name, text)| (name.to_owned(), text.to_owned())).collect()
}

/// The name stands among the keys, as it does in a pipeline file.
fn named_entry(named: &Named) -> BTreeMap<String, String> {
    let mut entry = settings_entry(&named.settings);
    if let Some(name) = &named.name {
        entry.insert("name".to_owned(), name.clone());
    }
    entry
}
