//! Puts each point of a theory experiment to its subject.

use rayon::prelude::*;

use super::plan::{Plan, Stage};
use super::{Study, Task};
use crate::channel::models::ModelCall;
use crate::channel::power_control::PowerControl;
use crate::dataset::tables::of_runs;
use crate::dataset::{Part, Store, Table};
use crate::input::read_delays;
use crate::support::error::{Result, fail};
use crate::support::random::{Random, Stream};
use crate::support::settings::Settings;
use crate::theory::{Finding, Question, Subject, TheoryKeys};

fn ask(study: &Study, stage: &Stage, subject: &Subject, settings: &Settings) -> Result<Vec<Finding>> {
    let [input] = stage.inputs.as_slice() else { fail!("a theory takes one input") };
    let scenario = stage.resolver.scenario(input, "newreno", settings)?;
    let group = &scenario.groups[0];
    let damaging = ModelCall::parse(settings.get("loss").unwrap_or(&input.facts.name))?
        .filter(|model| model.name() == "power-control");
    (subject.answer)(&mut Question {
        context: group.context(Random::new(stage.seeds.seed, Stream::Theory, 0)),
        flows: scenario.flows.iter().map(|flow| (flow.rtt, flow.weight)).collect(),
        duration: scenario.duration,
        power_control: damaging.map(|model| PowerControl::new(&model.over(settings))).transpose()?,
        measured_delays: TheoryKeys::read(settings)?
            .delays
            .map(|name| read_delays(&name, &study.base, settings))
            .transpose()?,
    })
}

/// The `theory` table, if any experiment asks for one.
pub(super) fn answer_all(study: &Study, plan: &Plan, store: &Store) -> Result<Vec<Part>> {
    let mut writer = store.writer(Table::Theory, &plan.swept.columns);
    for stage in &plan.stages {
        let (Task::Theory(subject), experiment) = (stage.experiment.task, &stage.experiment) else { continue };
        let answer = |index| {
            let point = experiment.point(index);
            ask(study, stage, subject, &point.settings).map(|findings| (plan.swept.cells(&point), findings))
        };
        let answers = (0..experiment.point_count() as usize).into_par_iter().map(answer).collect::<Result<Vec<_>>>();
        for (cells, findings) in answers.map_err(|error| error.at(format!("theory {}", subject.name)))? {
            for finding in &findings {
                writer.add(|rows| {
                    of_runs::question::put(rows, experiment.name.as_deref(), subject.name);
                    cells.iter().for_each(|cell| rows.put_cell(cell));
                    of_runs::finding::put(rows, finding);
                })?;
            }
        }
    }
    if writer.is_empty() { Ok(Vec::new()) } else { writer.finish() }
}
