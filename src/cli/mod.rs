//! Flags in, summary out. Results go to standard output; progress and warnings go to standard error.

mod examples;
mod flags;
mod list;

use std::io::Write;
use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use serde_json::json;

use crate::channel::models::ModelCall;
use crate::dataset::Store;
use crate::dataset::manifest::Manifest;
use crate::input::Judges;
use crate::pipeline::keys::SeedKeys;
use crate::pipeline::{self, Experiment, Options, Study, Task};
use crate::replay::registry::Registry;
use crate::replay::scenario::PathKeys;
use crate::replay::scheme::Scheme;
use crate::report::{Database, Grid, Report};
use crate::support::error::{Error, Result, fail, unknown};
use crate::theory::SUBJECTS;
use crate::units::counted;
use flags::{Call, Command, Job, Topic};

/// A closed pipe, as after `| head`, is no error.
fn say(text: impl std::fmt::Display) {
    let _ = writeln!(std::io::stdout(), "{text}");
}

fn tell(kind: &str, text: impl std::fmt::Display) {
    let _ = writeln!(std::io::stderr(), "{kind}: {}", crate::report::printable(&text.to_string()));
}

/// Runs the command line, and returns its exit status.
pub fn main() -> ExitCode {
    match run(&Call::parse()) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            tell("error", &error);
            error.exit_status().into()
        }
    }
}

/// Returns whether everything that was asked for was done.
fn run(call: &Call) -> Result<bool> {
    let options = |folder: &Path| Options {
        folder: folder.to_owned(),
        jobs: call.jobs.map(usize::from),
        shows_progress: !call.quiet,
        ..Options::default()
    };
    let job_options = |job: &Job| Options { mahimahi: job.mahimahi.clone(), ..options(&job.common.output) };
    let experiment = |job: &Job, task, flags: &[(&'static str, Option<&str>)]| -> Result<Experiment> {
        let settings = flags::settings(&[flags, &job.reading.keys()].concat(), &job.common.set)?;
        Ok(Experiment { task, inputs: job.inputs.clone(), settings, ..Experiment::default() })
    };
    match &call.command {
        Command::Replay { job, scheme, baseline, pcap, network } => {
            let registry = Registry::default();
            scheme.iter().try_for_each(|text| Scheme::parse(text, &registry).map(drop)).map_err(Error::wrong_call)?;
            let mut study =
                Study::of(Experiment { schemes: scheme.clone(), ..experiment(job, Task::Replay, &network.keys())? });
            study.presentation.baseline.clone_from(baseline);
            execute(call, &study, &Options { pcap: pcap.clone(), ..job_options(job) }, false)
        }
        Command::Classify { job, lda, labels, labels_beside, network } => {
            Judges::named(lda, &Registry::default()).map_err(Error::wrong_call)?;
            let flags =
                [network.keys(), vec![("labels", labels.as_deref().or(labels_beside.then_some("beside")))]].concat();
            execute(
                call,
                &Study::of(Experiment { ldas: lda.clone(), ..experiment(job, Task::Classify, &flags)? }),
                &job_options(job),
                false,
            )
        }
        Command::Ingest { job, packets } => execute(
            call,
            &Study::of(experiment(job, Task::Ingest, &[("packets", packets.then_some("true"))])?),
            &job_options(job),
            false,
        ),
        Command::Theory { subject, input, common, network } => {
            let found = SUBJECTS.iter().find(|known| known.name == subject);
            let subject = found
                .ok_or_else(|| unknown("subject", subject, SUBJECTS.iter().map(|known| known.name)).wrong_call())?;
            let (inputs, settings) = (Vec::from_iter(input.clone()), flags::settings(&network.keys(), &common.set)?);
            execute(
                call,
                &Study::of(Experiment { task: Task::Theory(subject), inputs, settings, ..Experiment::default() }),
                &options(&common.output),
                false,
            )
        }
        Command::Run { pipeline, common, shard, dry_run, check_claims, network } => {
            let imposed = flags::settings(&network.keys(), &common.set)?;
            let (mut study, options) = (
                pipeline::file::read(pipeline, Registry::default())?,
                Options { shard: *shard, ..options(&common.output) },
            );
            study.impose(&imposed);
            if *dry_run { count_runs(call, &study, &options) } else { execute(call, &study, &options, *check_claims) }
        }
        Command::Synth { model, duration, output, seed, set } => synthesise(
            call,
            model,
            &flags::settings(&[("duration", Some(duration)), ("seed", seed.as_deref())], set)?,
            output,
        ),
        Command::Report { folder, sql: Some(sql), csv, .. } => {
            Manifest::read(folder)?;
            let answer = Database::open(folder).query(sql)?;
            say(match (call.json, csv) {
                (true, _) => answer.json().to_string(),
                (_, true) => Grid::exact(&answer).csv()?.trim_end().to_owned(),
                _ => Grid::exact(&answer).terminal(None),
            });
            Ok(true)
        }
        Command::Report { folder, baseline, .. } => report(call, folder, baseline.as_ref()),
        Command::List { topic, markdown } => Ok(show_lists(call, *topic, *markdown)),
        Command::Examples { folder } => examples::write(folder, call.json).map(|()| true),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Call::command(), "lasthop", &mut script);
            say(String::from_utf8_lossy(&script));
            Ok(true)
        }
    }
}

fn execute(call: &Call, study: &Study, options: &Options, check_claims: bool) -> Result<bool> {
    let summary = pipeline::execute(study, options)?;
    summary.warnings.iter().for_each(|warning| tell("warning", warning));
    summary.skipped.iter().for_each(|error| tell("skipped", error));
    let counts = json!({"runs": summary.runs, "computed": summary.computed, "reused": summary.reused,
        "skipped": summary.skipped.iter().map(ToString::to_string).collect::<Vec<_>>(), "warnings": summary.warnings});
    let runs = match (summary.runs, summary.reused) {
        (0, _) => String::new(),
        (runs, 0) if runs == summary.computed => format!("{}. ", counted(runs, "run")),
        (runs, reused) => format!("{}: {} computed now, {reused} reused. ", counted(runs, "run"), summary.computed),
    };
    let Some(report) = &summary.report else {
        let waiting = format!("{runs}The shard that finishes last writes the report in {}.", options.folder.display());
        say(if call.json {
            merged(json!({"dataset": options.folder, "complete": false}), counts).to_string()
        } else {
            waiting
        });
        return Ok(summary.skipped.is_empty());
    };
    let shown = show(call, report, &options.folder, counts, &runs);
    let unexpected: Vec<_> = report.verdicts.iter().filter(|verdict| check_claims && !verdict.is_as_marked()).collect();
    unexpected.iter().for_each(|verdict| {
        tell(
            "error",
            format!(
                "claim {}, check `{}`: its verdict is not the one that the pipeline marks",
                verdict.claim.id, verdict.check.name
            ),
        )
    });
    Ok(shown && summary.skipped.is_empty() && unexpected.is_empty())
}

fn merged(mut object: serde_json::Value, more: serde_json::Value) -> serde_json::Value {
    if let (Some(object), serde_json::Value::Object(more)) = (object.as_object_mut(), more) {
        object.extend(more);
    }
    object
}

/// Returns whether the report is free of failures.
fn show(call: &Call, report: &Report, folder: &Path, counts: serde_json::Value, runs: &str) -> bool {
    if call.json {
        let heading = json!({"dataset": folder.to_string_lossy(), "complete": true, "failed": report.failures.iter().map(|failure| failure.1).sum::<usize>()});
        say(merged(merged(heading, counts), report.json.clone().into()));
    } else {
        say(format!(
            "{}\n\n{runs}Parquet is in {}, and the report is {}",
            report.terminal(),
            folder.display(),
            folder.join("report.html").display()
        )
        .trim_start());
    }
    for (error, count) in report.failures.iter().take(20) {
        tell("error", format!("{} failed: {error}", counted(count, "run")));
    }
    report.faults.iter().for_each(|fault| tell("error", fault));
    report.failures.is_empty() && report.faults.is_empty()
}

fn count_runs(call: &Call, study: &Study, options: &Options) -> Result<bool> {
    let (runs, files, skipped) = pipeline::dry_run(study, options)?;
    skipped.iter().for_each(|error| tell("skipped", error));
    say(if call.json {
        json!({"runs": runs, "files": files}).to_string()
    } else {
        format!("{} in {}", counted(runs, "run"), counted(study.experiments.len(), "experiment"))
    });
    Ok(skipped.is_empty())
}

fn report(call: &Call, folder: &Path, baseline: Option<&String>) -> Result<bool> {
    let mut manifest = Manifest::read(folder)?;
    let _store = Store::open(folder, false)?;
    if !manifest.complete {
        tell("warning", "the study has not finished, so this is a part of it; run it again to complete it");
    }
    let schemes = || manifest.experiments.iter().flat_map(|experiment| &experiment.schemes).map(String::as_str);
    if let Some(baseline) = baseline.filter(|baseline| schemes().all(|scheme| scheme != *baseline)) {
        return Err(unknown("scheme", baseline, schemes()).wrong_call());
    }
    manifest.presentation.baseline = baseline.cloned().or(manifest.presentation.baseline);
    let report = Report::new(folder, &manifest)?;
    report.save(folder)?;
    Ok(show(call, &report, folder, json!({"runs": manifest.runs}), ""))
}

fn synthesise(call: &Call, model: &str, settings: &crate::support::settings::Settings, file: &Path) -> Result<bool> {
    let path = ModelCall::named(model).and_then(|model| model.path(settings)).map_err(Error::wrong_call)?;
    let Some(duration) = PathKeys::read(settings)?.duration else { fail!("--duration needs a time, such as 60s") };
    pipeline::export::trace(&path, duration, SeedKeys::read(settings)?.seed, file)?
        .into_iter()
        .for_each(|warning| tell("warning", warning));
    let summary = json!({"file": file.to_string_lossy(), "duration_s": duration.seconds()});
    say(if call.json { summary.to_string() } else { format!("{duration} of {model} is in {}", file.display()) });
    Ok(true)
}

fn show_lists(call: &Call, topic: Option<Topic>, markdown: bool) -> bool {
    let topics = topic.map_or(vec![Topic::Schemes, Topic::Ldas, Topic::Models], |topic| vec![topic]);
    let tables: Vec<(String, Grid)> = topics.into_iter().flat_map(list::tables).collect();
    let objects = |grid: &Grid| {
        grid.rows
            .iter()
            .map(|row| grid.header.iter().cloned().zip(row.iter().cloned()).collect())
            .collect::<Vec<serde_json::Value>>()
    };
    // These texts are our own, and their backticks mean code.
    let marked_up = |grid: &Grid| grid.markdown().replace("\\`", "`");
    let text = |(name, grid): &(String, Grid)| match (markdown, tables.len()) {
        (true, 1) => marked_up(grid),
        (true, _) => format!("### {name}\n\n{}", marked_up(grid)),
        (false, 1) => grid.terminal(Some(120)),
        (false, _) => format!("{name}\n{}\n", grid.terminal(Some(120))),
    };
    if call.json {
        say(tables
            .iter()
            .map(|(name, grid)| (name.split(':').next().unwrap_or(name), objects(grid)))
            .collect::<serde_json::Value>());
    } else {
        say(tables.iter().map(text).collect::<Vec<_>>().join("\n").trim_end());
    }
    true
}
