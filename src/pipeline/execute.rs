//! A study from start to end: read, plan, run what is missing, and leave the folder holding just its rows.

use std::collections::BTreeMap;
use std::io::IsTerminal;
use std::path::PathBuf;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::keys::KEYS;
use super::plan::{Plan, Run};
use super::{Named, Study, Task, batches, export, fidelity, predictions, questions};
use crate::dataset::manifest::{ExperimentEntry, InputEntry, Manifest};
use crate::dataset::{Catalog, Store, Table};
use crate::infer::Inferred;
use crate::input::{Input, Offer, Output};
use crate::report::{self, Report};
use crate::support::error::{Error, Place, Result, unknown};
use crate::support::settings::Settings;
use crate::units::{Share, Time, counted};

/// Runs that took longer than this in all are not replaced without a word.
const COSTLY: f64 = 3.0;

#[derive(Debug, Clone, Default)]
pub(crate) struct Options {
    pub folder: PathBuf,
    /// By default one for each core.
    pub jobs: Option<usize>,
    /// K, from 1, of N.
    pub shard: Option<(usize, usize)>,
    pub shows_progress: bool,
    /// Where to write the first run as a capture.
    pub pcap: Option<PathBuf>,
    /// Where to write the first input's capacity as a trace.
    pub mahimahi: Option<PathBuf>,
}

#[derive(Default)]
pub(crate) struct Summary {
    pub runs: usize,
    /// Of this shard's, those that were done now and those that the folder had.
    pub computed: usize,
    pub reused: usize,
    pub skipped: Vec<Error>,
    pub warnings: Vec<String>,
    /// `None` while other shards are missing.
    pub report: Option<Report>,
}

fn progress(options: &Options, what: &'static str, total: usize) -> ProgressBar {
    // The Python wrapper has no terminal to give, and asks for the bar by this variable.
    let target = match (options.shows_progress, std::env::var_os("LASTHOP_PROGRESS").is_some()) {
        (true, true) => ProgressDrawTarget::term_like_with_hz(Box::new(console::Term::buffered_stderr()), 2),
        (true, false) if std::io::stderr().is_terminal() => ProgressDrawTarget::stderr(),
        _ => return ProgressBar::hidden(),
    };
    let style = ProgressStyle::with_template("{prefix} {bar:30} {pos}/{len}, {elapsed} so far, {eta} to go")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::with_draw_target(Some(total as u64), target).with_style(style).with_prefix(what);
    bar.enable_steady_tick(Duration::from_millis(500));
    bar
}

fn pool(options: &Options) -> Result<rayon::ThreadPool> {
    rayon::ThreadPoolBuilder::new().num_threads(options.jobs.unwrap_or(0)).build().at("--jobs")
}

/// Reads the inputs, and finds whatever would stop the study.
fn prepare<'a>(
    study: &'a Study,
    store: Option<&'a Store>,
    options: &Options,
) -> Result<(Plan<'a>, Manifest, Output<'a>)> {
    let (plan, output) = Plan::new(study, store, &|total| progress(options, "reading", total))?;
    let manifest = manifest(study, &plan, plan.check()?);
    report::check(&manifest.presentation, &plan.swept.columns).map_err(|(index, error)| {
        match (&study.file, study.query_lines.get(index)) {
            (Some(file), Some(line)) => error.at(format!("{file}:{line}")),
            _ => error,
        }
    })?;
    let schemes: Vec<&str> =
        plan.stages.iter().flat_map(|stage| &stage.experiment.schemes).map(String::as_str).collect();
    if let Some(baseline) = study.presentation.baseline.as_deref().filter(|baseline| !schemes.contains(baseline)) {
        return Err(unknown("baseline", baseline, schemes).at(study.file.as_deref().unwrap_or("--baseline")));
    }
    Ok((plan, manifest, output))
}

fn own_runs<'a>(plan: &'a Plan, options: &Options) -> impl Iterator<Item = &'a Run> {
    let (shard, shards) = options.shard.unwrap_or((1, 1));
    plan.runs.iter().skip(shard - 1).step_by(shards)
}

/// The number of runs, the files that the study reads, and the inputs that would be skipped.
pub(crate) fn dry_run(study: &Study, options: &Options) -> Result<(usize, Vec<String>, Vec<Error>)> {
    let (plan, manifest, _) = pool(options)?.install(|| prepare(study, None, options))?;
    let mut files: Vec<String> =
        manifest.inputs.into_iter().filter(|input| input.hash.is_some()).map(|input| input.input).collect();
    for experiment in &study.experiments {
        let beside = |file: &String| {
            PathBuf::from(file).with_file_name(crate::input::LABELS_BESIDE).to_string_lossy().into_owned()
        };
        let mut named: Vec<String> = ["sender_capture", "labels", "theory.delays"]
            .iter()
            .flat_map(|key| experiment.values_of(key))
            .map(str::to_owned)
            .collect();
        named.extend(files.iter().filter(|_| experiment.settings.get("labels") == Some("beside")).map(beside));
        files.extend(named.into_iter().filter(|file| study.base.join(file).is_file()));
    }
    files.sort();
    files.dedup();
    Ok((own_runs(&plan, options).count(), files, plan.skipped))
}

pub(crate) fn execute(study: &Study, options: &Options) -> Result<Summary> {
    let (pool, store) = (pool(options)?, Store::open(&options.folder, options.shard.is_some())?);
    let (plan, mut manifest, mut output) = pool.install(|| prepare(study, Some(&store), options))?;
    let mut summary = Summary {
        runs: plan.runs.len(),
        skipped: plan.skipped.clone(),
        warnings: warnings(&plan),
        ..Summary::default()
    };
    let theory =
        options.shard.is_none().then(|| pool.install(|| questions::answer_all(study, &plan, &store))).transpose()?;
    export::write(&plan, options)?;
    let (layout, is_wanted) = (plan.swept.layout(), |run| plan.places.contains_key(&run));
    if options.shard.is_some() {
        store.join(&blake3::hash(format!("{layout}{:?}", plan.runs).as_bytes()).to_hex())?;
    }
    let present = store.turn().and_then(|_turn| Catalog::scan(&store, &layout).map(|catalog| catalog.runs()))?;
    let missing: Vec<Run> = own_runs(&plan, options).filter(|run| !present.contains(&run.id)).copied().collect();
    (summary.computed, summary.reused) = (missing.len(), own_runs(&plan, options).count() - missing.len());
    let bar = progress(options, "replaying", missing.len());
    batches::run_all(&plan, &store, &missing, &pool, &bar)?;
    bar.finish_and_clear();

    let _turn = store.turn()?;
    let catalog = Catalog::scan(&store, &layout)?;
    let present = catalog.runs();
    manifest.complete = plan.runs.iter().all(|run| present.contains(&run.id));
    if !manifest.complete {
        // Until the study is whole, an earlier one's manifest and tables stay as they are.
        return Manifest::find(&store.folder)?
            .map_or_else(|| manifest.write(&store.folder), |_| Ok(()))
            .map(|()| summary);
    }
    let mut parts = theory.map_or_else(|| pool.install(|| questions::answer_all(study, &plan, &store)), Ok)?;
    pool.install(|| fidelity::write(&plan.stages, &mut output))?;
    parts.extend(output.finish(&promised_tables(&plan))?);
    let (stale, seconds) = catalog.unwanted(is_wanted);
    let cells = |run| Some(plan.swept.cells(&plan.parts_of(&plan.runs[*plan.places.get(&run)? as usize]).3));
    let attic = catalog.prune(&plan.swept.columns, seconds > COSTLY, is_wanted, cells)?;
    if seconds > COSTLY {
        let took = Time::from_seconds(seconds);
        summary.warnings.push(format!(
            "replaced {} that took {took} to compute; the files stay in {} until the next such replacement",
            counted(stale, "earlier run"),
            attic.display()
        ));
    }
    parts.extend(pool.install(|| predictions::predict(&plan, &store))?);
    store.publish(&Table::ALL, parts)?;
    manifest.write(&store.folder)?;
    summary.report = Some(report::write(&store, &manifest, !plan.runs.is_empty())?);
    Ok(summary)
}

/// The tables that a command always writes, with or without rows.
fn promised_tables(plan: &Plan) -> Vec<Table> {
    let judges = plan.stages.iter().any(|stage| matches!(stage.experiment.task, Task::Classify | Task::Replay));
    let of_inputs = [Table::Inputs, Table::Connections, Table::Packets, Table::Paths, Table::Capacity, Table::Fetches];
    let more = [(Table::Verdicts, judges), (Table::Accuracy, judges), (Table::Series, !plan.runs.is_empty())];
    of_inputs.into_iter().chain(more.into_iter().filter(|table| table.1).map(|table| table.0)).collect()
}

fn all_inputs<'a>(plan: &'a Plan) -> impl Iterator<Item = &'a Input> {
    let mut seen = std::collections::BTreeSet::new();
    let inputs =
        plan.stages.iter().flat_map(|stage| stage.inputs.iter().map(AsRef::as_ref).chain(stage.resolver.inputs()));
    inputs.filter(move |input| seen.insert((&input.facts.name, input.connection())))
}

/// An answer that rests on less than this share of a capture's bytes gets a warning.
const LEAST_BYTE_SHARE: f64 = 0.5;

/// What a reader of a capture's replay has to know. `is_bulk` if some run sends bulk flows over its path.
fn path_warnings(inferred: &Inferred, is_bulk: bool) -> Vec<String> {
    let mut warnings = inferred.warnings.clone();
    if inferred.byte_share < LEAST_BYTE_SHARE {
        warnings.push(format!(
            "this answer covers only {} of the capture's bytes; `lasthop ingest` lists the rest, and --connection \
             chooses another bottleneck",
            Share(inferred.byte_share)
        ));
    }
    if let Some(traffic) = inferred.unlike_bulk.as_ref().filter(|_| is_bulk) {
        warnings.push(format!(
            "the capture holds {traffic}, but this replay sends bulk data; --traffic captured replays what it holds"
        ));
    }
    warnings
}

fn warnings(plan: &Plan) -> Vec<String> {
    let mut warnings = Vec::new();
    for input in all_inputs(plan) {
        let mut own = input.facts.warnings.clone();
        if let Offer::Capture(_, inferred) = &input.offer
            && !plan.runs.is_empty()
        {
            let mut replays = plan.stages.iter().filter(|stage| !stage.replayed.is_empty());
            let is_bulk = replays.any(|stage| stage.experiment.values_of("traffic").all(|kind| kind == "bulk"));
            own.extend(path_warnings(inferred, is_bulk));
        }
        warnings.extend(own.iter().map(|warning| format!("{}: {warning}", input.facts.name)));
    }
    for input in plan.stages.iter().flat_map(|stage| stage.resolver.inputs()) {
        warnings.extend(input.facts.notes.iter().map(|note| format!("{}: {note}", input.facts.name)));
    }
    warnings
}

fn manifest(study: &Study, plan: &Plan, resolved: Vec<Vec<String>>) -> Manifest {
    let map = |settings: &Settings| {
        settings.iter().map(|(name, text)| (name.to_owned(), text.to_owned())).collect::<BTreeMap<_, _>>()
    };
    let named = |all: &[Named]| {
        all.iter()
            .map(|named| {
                map(&named.name.iter().fold(named.settings.clone(), |settings, name| settings.with("name", name)))
            })
            .collect()
    };
    let experiments = plan.stages.iter().zip(resolved).map(|(stage, resolved)| {
        let experiment = &stage.experiment;
        ExperimentEntry {
            name: experiment.name.clone(),
            task: experiment.task.name().to_owned(),
            inputs: experiment.inputs.clone(),
            schemes: if stage.replayed.is_empty() { Vec::new() } else { experiment.schemes.clone() },
            seed: stage.seeds.seed,
            seeds: stage.seeds.seeds,
            settings: map(&experiment.settings),
            groups: named(&experiment.groups),
            cases: named(&experiment.cases),
            sweep: experiment.sweep.iter().map(|(key, values)| (key.name.to_owned(), values.clone())).collect(),
            resolved,
        }
    });
    Manifest {
        runs: plan.runs.len() as u64,
        inputs: all_inputs(plan)
            .map(|input| InputEntry {
                input: input.facts.name.clone(),
                hash: input.facts.hash.clone(),
                connection: input.connection(),
            })
            .collect(),
        skipped: plan.skipped.iter().map(ToString::to_string).collect(),
        experiments: experiments.collect(),
        swept: plan.swept.columns.iter().map(|column| column.name.to_string()).collect(),
        defaults: KEYS.iter().map(|key| (key.name.to_owned(), key.default.to_owned())).collect(),
        presentation: study.presentation.clone(),
        ..Manifest::new()
    }
}
