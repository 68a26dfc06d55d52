//! A study: what it asks for, the runs that it expands to, and their execution. Every command goes through here.

mod batches;
mod execute;
pub(crate) mod export;
mod fidelity;
pub(crate) mod file;
mod grid;
pub(crate) mod keys;
mod plan;
mod predictions;
mod questions;
mod resolve;

use std::path::PathBuf;

pub(crate) use execute::{Options, dry_run, execute};

use crate::dataset::manifest::Presentation;
use crate::replay::registry::Registry;
use crate::support::settings::{Key, Settings};
use crate::theory::Subject;

#[derive(Clone, Copy, Default)]
pub(crate) enum Task {
    #[default]
    Replay,
    Classify,
    Ingest,
    Theory(&'static Subject),
}

impl Task {
    pub fn name(self) -> &'static str {
        match self {
            Self::Replay => "replay",
            Self::Classify => "classify",
            Self::Ingest => "ingest",
            Self::Theory(_) => "theory",
        }
    }
}

/// A set of keys with a name: a group of flows, or one case of a sweep.
#[derive(Debug, Clone, Default)]
pub(crate) struct Named {
    pub name: Option<String>,
    pub settings: Settings,
}

/// One grid: inputs by schemes by cases by swept keys by seeds.
#[derive(Clone, Default)]
pub(crate) struct Experiment {
    pub name: Option<String>,
    pub task: Task,
    pub inputs: Vec<String>,
    pub schemes: Vec<String>,
    pub ldas: Vec<String>,
    pub settings: Settings,
    pub groups: Vec<Named>,
    pub cases: Vec<Named>,
    pub sweep: Vec<(&'static Key, Vec<String>)>,
}

#[derive(Clone, Default)]
pub(crate) struct Study {
    /// What file names are relative to.
    pub base: PathBuf,
    /// The pipeline file, if there is one.
    pub file: Option<String>,
    pub experiments: Vec<Experiment>,
    pub presentation: Presentation,
    /// The lines of its plots, tables and claims, in that order.
    pub query_lines: Vec<usize>,
    pub registry: Registry,
}

impl Study {
    pub fn of(experiment: Experiment) -> Self {
        Self { experiments: vec![experiment], ..Self::default() }
    }

    /// Fixes keys in every experiment, also those that it sweeps.
    pub fn impose(&mut self, settings: &Settings) {
        for experiment in &mut self.experiments {
            experiment.settings = experiment.settings.under(settings);
            experiment.sweep.retain(|(key, _)| settings.get(key.name).is_none());
            experiment.cases.iter_mut().for_each(|case| {
                case.settings = case.settings.under(&settings.only(|name| case.settings.get(name).is_some()))
            });
        }
    }
}
