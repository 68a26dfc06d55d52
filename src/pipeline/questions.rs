//! Puts each point of a theory experiment to its subject.

use rayon::prelude::*;

use super::grid::Point;
use super::plan::Plan;
use super::stage::Stage;
use super::study::{Study, Task};
use crate::channel::models::ModelCall;
use crate::channel::power_control::PowerControl;
use crate::dataset::tables::of_runs;
use crate::dataset::{Part, Store, Table};
use crate::input::{Input, read_delays};
use crate::support::error::{Result, fail};
use crate::support::random::{Random, Stream};
use crate::support::settings::Settings;
use crate::theory::{Finding, Question, Subject, TheoryKeys};

/// What a subject gives at one point.
struct Answer {
    point: Point,
    findings: Vec<Finding>,
}

/// The `theory` table, if any experiment asks for one.
pub(super) fn answer_all(study: &Study, plan: &Plan, store: &Store) -> Result<Vec<Part>> {
    let mut writer = store.writer(Table::Theory, &plan.swept.columns);
    for stage in &plan.stages {
        let Task::Theory(subject) = stage.experiment.task else { continue };
        let answers = answers(study, stage, subject).map_err(|error| error.at(format!("theory {}", subject.name)))?;

        for answer in answers {
            let swept_cells = plan.swept.cells(&answer.point);
            for finding in &answer.findings {
                writer.add(|rows| {
                    of_runs::question::put(rows, stage.experiment.name.as_deref(), subject.name);
                    rows.put_cells(&swept_cells);
                    of_runs::finding::put(rows, finding);
                })?;
            }
        }
    }

    if writer.is_empty() { Ok(Vec::new()) } else { writer.finish() }
}

fn answers(study: &Study, stage: &Stage, subject: &Subject) -> Result<Vec<Answer>> {
    let answer = |index| {
        let point = stage.experiment.point(index);
        let findings = ask(study, stage, subject, &point.settings)?;
        Ok(Answer { point, findings })
    };
    (0..stage.experiment.point_count() as usize).into_par_iter().map(answer).collect()
}

fn ask(study: &Study, stage: &Stage, subject: &Subject, settings: &Settings) -> Result<Vec<Finding>> {
    let [input] = stage.inputs.as_slice() else { fail!("a theory takes one input") };
    let scenario = stage.resolver.scenario_of_any_scheme(input, settings)?;
    let group = &scenario.groups[0];
    let power_control = power_control(input, settings)?;
    let delays_file = TheoryKeys::read(settings)?.delays;

    (subject.answer)(&mut Question {
        context: group.context(Random::new(stage.seeds.seed, Stream::Theory, 0)),
        flows: scenario.flows.iter().map(|flow| (flow.rtt, flow.weight)).collect(),
        duration: scenario.duration,
        power_control,
        measured_delays: delays_file.map(|name| read_delays(&name, &study.base, settings)).transpose()?,
    })
}

/// The power control, if that model causes the losses: as the `loss` key, or else as the input.
fn power_control(input: &Input, settings: &Settings) -> Result<Option<PowerControl>> {
    let loss = settings.get("loss").unwrap_or(&input.facts.name);
    match ModelCall::parse(loss)? {
        Some(model) if model.name() == "power-control" => Ok(Some(PowerControl::new(&model.over(settings))?)),
        _ => Ok(None),
    }
}
