//! Reads a study's inputs, and lays out its runs.

use std::collections::BTreeMap;
use std::sync::Arc;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::grid::{Point, Swept};
use super::keys::{SeedKeys, is_for_reading};
use super::resolve::{Resolver, describe};
use super::{Experiment, Study, Task};
use crate::dataset::{RunId, Store};
use crate::input::{self, Input, Judges, Offer, Output, Request, Source};
use crate::replay::scheme::Scheme;
use crate::replay::{self, scenario::Scenario};
use crate::support::error::{Error, Result, fail};
use crate::support::settings::Settings;

const MOST_RUNS: f64 = 1e7;
const USUAL_SCHEMES: [&str; 5] = ["newreno", "sack", "cubic", "bbr", "newreno+clamp"];
/// Where `classify` replays a bare loss pattern: the LDA paper's last hop.
const PATTERN_PATH: [(&str, &str); 7] = [
    ("rate", "150kbps"),
    ("rtt", "62ms"),
    ("buffer", "6p"),
    ("packet.size", "762B"),
    ("duration", "200s"),
    ("warmup", "0s"),
    ("seeds", "1"),
];

/// An experiment with its inputs read.
pub(super) struct Stage<'a> {
    pub experiment: Experiment,
    pub resolver: Resolver<'a>,
    pub inputs: Vec<Arc<Input>>,
    /// Those that are replayed.
    pub replayed: Vec<Arc<Input>>,
    pub seeds: SeedKeys,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Run {
    pub id: RunId,
    pub stage: u32,
    pub input: u32,
    pub scheme: u32,
    pub point: u32,
    pub seed: u64,
}

impl Run {
    pub fn differs_only_in_seed(&self, other: &Self) -> bool {
        self.stage == other.stage
            && self.input == other.input
            && self.scheme == other.scheme
            && self.point == other.point
    }
}

pub(super) struct Plan<'a> {
    pub stages: Vec<Stage<'a>>,
    pub swept: Swept,
    pub runs: Vec<Run>,
    pub places: FxHashMap<RunId, u32>,
    /// Inputs that could not be used.
    pub skipped: Vec<Error>,
}

/// What a study's inputs are read into.
struct Library<'a, 'b> {
    study: &'a Study,
    store: Option<&'a Store>,
    output: Output<'a>,
    /// By name, and by how they were read.
    read: BTreeMap<(String, String), Result<Arc<Input>>>,
    progress: &'b dyn Fn(usize) -> indicatif::ProgressBar,
}

impl Library<'_, '_> {
    fn inputs(&mut self, experiment: &Experiment, judges: Option<&Judges>) -> Result<Vec<Result<Arc<Input>>>> {
        let sources =
            experiment.inputs.iter().map(|text| Source::expand(text, &self.study.base)).collect::<Result<Vec<_>>>()?;
        let mut seen = std::collections::BTreeSet::new();
        let sources: Vec<Source> =
            sources.into_iter().flatten().filter(|source| seen.insert(source.name.clone())).collect();
        let judged = matches!(experiment.task, Task::Classify).then_some((&experiment.ldas, &experiment.settings));
        // An input is read once for all experiments, so it is checked if any of them replays.
        let is_for_replay = self.study.experiments.iter().any(|experiment| matches!(experiment.task, Task::Replay));
        let manner = format!("{:?} {judged:?}", experiment.settings.only(is_for_reading));
        let key = |source: &Source| {
            (
                source.name.clone(),
                if matches!(source.origin, input::Origin::Model(_) | input::Origin::Constant(_)) {
                    String::new()
                } else {
                    manner.clone()
                },
            )
        };
        let request = Request { settings: &experiment.settings, base: &self.study.base, judges, is_for_replay };
        let unread: Vec<&Source> = sources.iter().filter(|source| !self.read.contains_key(&key(source))).collect();
        let (bar, store) = ((self.progress)(unread.len()), self.store);
        for sources in unread.chunks(8 * rayon::current_num_threads()) {
            let read = |source: &&Source| {
                let mut output = Output::new(store);
                let input = input::read(source, &request, &mut output).and_then(|input| usable(input, experiment.task));
                bar.inc(1);
                input.map(|input| (input, output))
            };
            for (source, result) in sources.iter().zip(sources.par_iter().map(read).collect::<Vec<_>>()) {
                let input = match result {
                    Ok((input, output)) => self.output.append(output).map(|()| Ok(Arc::new(input)))?,
                    Err(error) => Err(error),
                };
                self.read.insert(key(source), input);
            }
        }
        bar.finish_and_clear();
        Ok(sources.iter().map(|source| self.read[&key(source)].clone()).collect())
    }
}

/// Keeps no more of an input than its task needs.
fn usable(input: Input, task: Task) -> Result<Input> {
    let name = &input.facts.name;
    match (task, &input.offer) {
        (Task::Replay | Task::Theory(_), Offer::Nothing(reason)) => fail!("{name}: {reason}"),
        (Task::Classify, _) if !input.has_recordings && !input.is_loss_pattern() => {
            fail!(
                "{name}: it holds rates, and no packets whose losses could be judged; `lasthop replay` runs LDAs on it, as in --scheme tfrc+zbs --loss 1%"
            )
        }
        _ => Ok(input),
    }
}

impl<'a> Plan<'a> {
    /// Also returns the rows of the inputs' tables. Without a store, none are kept.
    pub fn new(
        study: &'a Study,
        store: Option<&'a Store>,
        progress: &dyn Fn(usize) -> indicatif::ProgressBar,
    ) -> Result<(Self, Output<'a>)> {
        let mut library = Library { study, store, output: Output::new(store), read: BTreeMap::new(), progress };
        let (mut stages, mut skipped) = (Vec::new(), Vec::<Error>::new());
        for declared in &study.experiments {
            let mut experiment = declared.clone();
            let judges = match experiment.task {
                Task::Classify => Some(Judges::named(&experiment.ldas, &study.registry)?),
                Task::Replay => Some(Judges::hindsight()),
                Task::Ingest | Task::Theory(_) => None,
            };
            match experiment.task {
                Task::Theory(subject) if experiment.inputs.is_empty() => {
                    experiment.inputs.push(subject.usual_input.to_owned())
                }
                Task::Replay if experiment.schemes.is_empty() => {
                    experiment.schemes = USUAL_SCHEMES.map(str::to_owned).to_vec()
                }
                Task::Classify => {
                    experiment.schemes =
                        judges.iter().flat_map(Judges::online).map(|lda| format!("tfrc+{lda}")).collect();
                    let usual =
                        PATTERN_PATH.iter().fold(Settings::default(), |settings, (key, text)| settings.with(key, text));
                    experiment.settings = usual.under(&experiment.settings);
                }
                _ => {}
            }
            let resolver = Resolver::new(study, declared)?;
            let mut inputs = Vec::new();
            for input in library.inputs(&experiment, judges.as_ref())? {
                match input {
                    Ok(input) => inputs.push(input),
                    Err(error) if skipped.contains(&error) => {}
                    Err(error) => skipped.push(error),
                }
            }
            let is_replayed = |input: &&Arc<Input>| {
                matches!(experiment.task, Task::Replay)
                    || (matches!(experiment.task, Task::Classify) && input.is_loss_pattern())
            };
            let replayed = inputs.iter().filter(is_replayed).cloned().collect();
            stages.push(Stage { seeds: SeedKeys::read(&experiment.settings)?, experiment, resolver, inputs, replayed });
        }
        if stages.iter().all(|stage| stage.inputs.is_empty()) {
            fail!("{}", skipped.iter().map(ToString::to_string).collect::<Vec<_>>().join("\n"));
        }
        let mut plan = Self {
            stages,
            swept: Swept::of(&study.experiments),
            runs: Vec::new(),
            places: FxHashMap::default(),
            skipped,
        };
        plan.lay_out_runs(study)?;
        Ok((plan, library.output))
    }

    fn lay_out_runs(&mut self, study: &Study) -> Result<()> {
        let size = |stage: &Stage| {
            (stage.replayed.len() * stage.experiment.schemes.len()) as f64
                * stage.experiment.point_count()
                * stage.seeds.seeds as f64
        };
        let total: f64 = self.stages.iter().map(|stage| size(stage).max(stage.experiment.point_count())).sum();
        if total > MOST_RUNS {
            fail!("the study has {total} runs, which is over the limit of {MOST_RUNS}; split it, or sweep less");
        }
        for (number, stage) in self.stages.iter().enumerate() {
            let experiment = &stage.experiment;
            let mut names = experiment.schemes.iter().map(String::as_str).chain(experiment.values_of("scheme"));
            // Nothing tells whether code from outside has changed, so its runs are never reused.
            let foreign = names.try_fold(false, |foreign, text| {
                Scheme::parse(text, &study.registry).map(|scheme| foreign || scheme.is_foreign)
            })?;
            let salt = foreign.then(std::time::SystemTime::now);
            for (input_number, input) in stage.replayed.iter().enumerate() {
                for point_number in 0..experiment.point_count() as usize {
                    let Point { settings, case } = experiment.point(point_number);
                    let settings = settings.only(|name| !["seed", "seeds", "labels", "packets"].contains(&name));
                    let files: Vec<&str> = input
                        .facts
                        .hash
                        .iter()
                        .chain(&input.facts.other_hash)
                        .map(String::as_str)
                        .chain(stage.resolver.hashes(&settings))
                        .collect();
                    let asked = (
                        env!("LASTHOP_BUILD"),
                        salt,
                        &experiment.name,
                        &input.facts.name,
                        files,
                        case,
                        &settings,
                        &experiment.groups,
                    );
                    let point_hash = blake3::hash(format!("{asked:?}").as_bytes());
                    for (scheme_number, scheme) in experiment.schemes.iter().enumerate() {
                        for seed in stage.seeds.seed..stage.seeds.seed + stage.seeds.seeds {
                            let hash = blake3::keyed_hash(
                                point_hash.as_bytes(),
                                &[scheme.as_bytes(), &seed.to_le_bytes()].concat(),
                            );
                            let id = RunId(u64::from_le_bytes(*hash.as_bytes().first_chunk().unwrap_or(&[0; 8])));
                            if *self.places.entry(id).or_insert(self.runs.len() as u32) == self.runs.len() as u32 {
                                self.runs.push(Run {
                                    id,
                                    stage: number as u32,
                                    input: input_number as u32,
                                    scheme: scheme_number as u32,
                                    point: point_number as u32,
                                    seed,
                                });
                            }
                        }
                    }
                }
            }
        }
        Ok(())
    }

    pub fn parts_of(&self, run: &Run) -> (&Stage<'a>, &Input, &str, Point) {
        let stage = &self.stages[run.stage as usize];
        (
            stage,
            &stage.replayed[run.input as usize],
            &stage.experiment.schemes[run.scheme as usize],
            stage.experiment.point(run.point as usize),
        )
    }

    pub fn scenario(&self, run: &Run) -> Result<Scenario> {
        let (stage, input, scheme, point) = self.parts_of(run);
        stage.resolver.scenario(input, scheme, &point.settings)
    }

    /// Refuses a scheme that can run nowhere in its grid. Returns what each experiment's first run comes to.
    pub fn check(&self) -> Result<Vec<Vec<String>>> {
        let mut descriptions = vec![Vec::<String>::new(); self.stages.len()];
        for (number, stage) in self.stages.iter().enumerate() {
            for (scheme_number, scheme) in stage.experiment.schemes.iter().enumerate() {
                let own = |run: &&Run| {
                    (run.stage as usize, run.scheme as usize, run.seed) == (number, scheme_number, stage.seeds.seed)
                };
                let mut tried = self.runs.iter().filter(own).map(|run| {
                    self.scenario(run).and_then(|scenario| replay::check(&scenario).map(|()| (run, scenario)))
                });
                let Some(first) = tried.next() else { continue };
                let (run, scenario) =
                    first.or_else(|error| tried.find_map(Result::ok).ok_or(error)).map_err(|error| {
                        error.at(stage
                            .experiment
                            .name
                            .as_ref()
                            .map_or(format!("{} with {scheme}", stage.replayed[0].facts.name), |name| {
                                format!("experiment `{name}` with {scheme}")
                            }))
                    })?;
                let (_, input, _, point) = self.parts_of(run);
                for line in describe(input, &point.settings, &scenario)
                    .into_iter()
                    .skip(if descriptions[number].is_empty() { 0 } else { 2 })
                {
                    if !descriptions[number].contains(&line) {
                        descriptions[number].push(line);
                    }
                }
            }
        }
        Ok(descriptions)
    }
}
