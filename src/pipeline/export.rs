//! The files for other tools that a study's options ask for.

use std::path::Path;

use super::options::Options;
use super::pcap;
use super::plan::Plan;
use super::trace;
use crate::support::error::{Error, Result, fail};

pub(super) fn write(plan: &Plan, options: &Options) -> Result<()> {
    if let Some(file) = &options.pcap {
        write_first_run(plan, file)?;
    }
    if let Some(file) = &options.mahimahi {
        write_capacity(plan, file)?;
    }
    Ok(())
}

fn write_first_run(plan: &Plan, file: &Path) -> Result<()> {
    let Some(run) = plan.runs.first() else { fail!("--pcap has no run to write") };
    if !plan.runs.iter().all(|other| other.has_input_and_scheme_of(run)) {
        return Err(Error::new("--pcap writes one run; give one input and one --scheme").wrong_call());
    }
    pcap::write(plan.parts_of(run).scenario()?, run.seed, file)
}

fn write_capacity(plan: &Plan, file: &Path) -> Result<()> {
    let stage = &plan.stages[0];
    let [input] = stage.inputs.as_slice() else {
        return Err(Error::new("--mahimahi writes one path; give one input").wrong_call());
    };

    let scenario = stage.resolver.scenario_of_any_scheme(input, &stage.experiment.settings);
    let scenario = scenario.map_err(|error| error.at(&input.facts.name))?;
    trace::write_mahimahi(&scenario.groups[0].path, scenario.duration, stage.seeds.seed, file)
}
