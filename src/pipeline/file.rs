//! Reads a pipeline file into a study. Whatever is wrong is reported with its line.

use std::path::Path;

use serde::de::DeserializeOwned;
use toml::de::{DeTable, DeValue};

use super::keys;
use super::located::{TomlFile, Value};
use super::study::{Experiment, Named, Study, Sweep, Task};
use crate::channel::models::ModelCall;
use crate::channel::sheet;
use crate::dataset::manifest::{Claim, Plot, PlotKind, Presentation};
use crate::input::Judges;
use crate::replay::registry::Registry;
use crate::replay::scheme::Scheme;
use crate::support::error::{Error, Result, fail};
use crate::support::settings::{Key, Settings};

/// The words that give a file its structure, and are not keys.
const WORDS: [&str; 17] = [
    "title",
    "about",
    "assumptions",
    "baseline",
    "experiment",
    "name",
    "task",
    "subject",
    "inputs",
    "schemes",
    "ldas",
    "sweep",
    "cases",
    "group",
    "plot",
    "table",
    "claim",
];

pub(crate) fn read(path: &Path, registry: Registry) -> Result<Study> {
    let name = path.display().to_string();
    let bytes = std::fs::read(path).map_err(|error| {
        Error::new(format!("{name}: {error}; give a pipeline file, such as one from `lasthop examples`"))
    })?;
    let Some(text) = sheet::decode(&bytes) else {
        fail!("{name}: it is not text; give a pipeline file, or use `lasthop replay` for a capture")
    };

    let mut study = parse(&text, &name, registry)?;
    study.base = path.parent().unwrap_or(Path::new("")).to_owned();
    Ok(study)
}

/// `name` is what errors call the text.
pub(crate) fn parse(text: &str, name: &str, registry: Registry) -> Result<Study> {
    let file = TomlFile { name, text };
    let top = file.parse()?;
    let reader = Reader { file: &file, registry: &registry };

    let mut presentation = Presentation::default();
    let mut common = Experiment::default();
    let mut experiment_tables: &[Value] = &[];
    for (word, value) in &top {
        match word.get_ref().as_ref() {
            "title" => presentation.title = Some(file.text(value)?),
            "about" => presentation.about = Some(file.text(value)?),
            "assumptions" => presentation.assumptions = file.list(value)?,
            "baseline" => presentation.baseline = Some(file.text(value)?),
            "plot" => presentation.plots = reader.declarations(value, check_plot)?,
            "table" => presentation.tables = reader.declarations(value, |_| Ok(()))?,
            "claim" => presentation.claims = reader.declarations(value, check_claim)?,
            "experiment" => experiment_tables = file.items(value)?,
            word => reader.entry(&mut common, word, value)?,
        }
    }

    Ok(Study {
        file: Some(name.to_owned()),
        experiments: reader.experiments(common, experiment_tables)?,
        presentation,
        query_lines: query_lines(&file, &top)?,
        registry,
        ..Study::default()
    })
}

/// The lines at which the plots, the tables and the claims start, in that order.
fn query_lines(file: &TomlFile, top: &DeTable) -> Result<Vec<usize>> {
    let mut lines = Vec::new();
    for word in ["plot", "table", "claim"] {
        if let Some(value) = top.get(word) {
            lines.extend(file.items(value)?.iter().map(|item| file.line(item.span().start)));
        }
    }
    Ok(lines)
}

fn check_plot(plot: &Plot) -> Result<()> {
    let needs_y = plot.kind != PlotKind::Cdf;
    if plot.y.is_some() != needs_y {
        fail!("a cdf has `x` alone, and every other plot has `x` and `y`");
    }
    Ok(())
}

fn check_claim(claim: &Claim) -> Result<()> {
    let has_bad_bounds = claim.check.iter().any(|check| match (check.min, check.max) {
        (None, None) => true,
        (Some(min), Some(max)) => min > max,
        _ => false,
    });
    if claim.check.is_empty() || has_bad_bounds {
        fail!("a claim needs checks, each with a `min`, a `max`, or both in that order");
    }
    Ok(())
}

/// Whose keys a table holds.
#[derive(Clone, Copy, PartialEq)]
enum Scope {
    /// Those of whole runs.
    Run,
    /// Those of one group of flows.
    Group,
}

/// What is done with a key and its value.
type KeyVisitor<'v, 'a> = dyn FnMut(&'static Key, &Value<'a>) -> Result<()> + 'v;

struct Reader<'r, 'a> {
    file: &'r TomlFile<'a>,
    registry: &'r Registry,
}

impl<'a> Reader<'_, 'a> {
    /// A list of plots, tables or claims.
    fn declarations<T: DeserializeOwned>(&self, value: &Value<'a>, check: fn(&T) -> Result<()>) -> Result<Vec<T>> {
        let mut declarations = Vec::new();
        for item in self.file.items(value)? {
            let declared = self.file.deserialize(item)?;
            self.file.locate(item, check(&declared))?;
            declarations.push(declared);
        }
        Ok(declarations)
    }

    /// Each `[[experiment]]` starts from what the top of the file has in `common`. Without any, that is the only one.
    fn experiments(&self, common: Experiment, tables: &[Value<'a>]) -> Result<Vec<Experiment>> {
        if tables.is_empty() {
            self.check_has_inputs(&common, 0)?;
            return Ok(vec![common]);
        }

        let mut experiments: Vec<Experiment> = Vec::new();
        for table in tables {
            let mut experiment = common.clone();
            experiment.name = Some(format!("experiment-{}", experiments.len() + 1));
            for (word, value) in self.file.table(table)? {
                self.entry(&mut experiment, word.get_ref(), value)?;
            }

            if experiments.iter().any(|earlier| earlier.name == experiment.name) {
                return Err(self.file.error(table, "two experiments have this name; give each its own"));
            }
            self.check_has_inputs(&experiment, table.span().start)?;
            experiments.push(experiment);
        }
        Ok(experiments)
    }

    /// A theory needs none, as each subject has a usual input.
    fn check_has_inputs(&self, experiment: &Experiment, offset: usize) -> Result<()> {
        if experiment.inputs.is_empty() && !matches!(experiment.task, Task::Theory(_)) {
            return Err(self.file.error_at(offset, "there are no inputs; name some, as in inputs = [\"10Mbps\"]"));
        }
        Ok(())
    }

    /// Enters one `word = value` into an experiment.
    fn entry(&self, experiment: &mut Experiment, word: &str, value: &Value<'a>) -> Result<()> {
        let file = self.file;
        let parse_scheme = |text: &str| Scheme::parse(text, self.registry);
        let find_lda = |text: &str| Judges::named(&[text.to_owned()], self.registry);

        match word {
            "name" => experiment.name = Some(file.text(value)?),
            "task" => experiment.task = file.locate(value, Task::named(&file.text(value)?))?,
            "subject" => experiment.task = file.locate(value, Task::theory_of(&file.text(value)?))?,
            "inputs" => experiment.inputs = file.checked_list(value, ModelCall::parse)?,
            "schemes" => experiment.schemes = file.checked_list(value, parse_scheme)?,
            "ldas" => experiment.ldas = file.checked_list(value, find_lda)?,
            "group" => experiment.groups = self.named_sets(value, Scope::Group)?,
            "cases" => experiment.cases = self.named_sets(value, Scope::Run)?,
            "sweep" => self.for_each_key("", value, &mut |key, values| self.add_sweep(experiment, key, values))?,
            name => self.for_each_key(name, value, &mut |key, value| {
                self.set(&mut experiment.settings, key, value, Scope::Run)
            })?,
        }
        Ok(())
    }

    /// Replaces any sweep of the same key that the experiment inherited.
    fn add_sweep(&self, experiment: &mut Experiment, key: &'static Key, values: &Value<'a>) -> Result<()> {
        self.check_may_vary(key, values)?;
        for item in self.file.items(values)? {
            // Setting a value checks it.
            self.set(&mut Settings::default(), key, item, Scope::Run)?;
        }

        experiment.sweeps.retain(|sweep| sweep.key.name != key.name);
        experiment.sweeps.push(Sweep { key, values: self.file.list(values)? });
        Ok(())
    }

    /// A list of groups or of cases.
    fn named_sets(&self, value: &Value<'a>, scope: Scope) -> Result<Vec<Named>> {
        let items = self.file.items(value)?;
        items.iter().map(|item| self.named_set(self.file.table(item)?, scope)).collect()
    }

    fn named_set(&self, table: &DeTable<'a>, scope: Scope) -> Result<Named> {
        let mut named = Named::default();
        for (word, value) in table {
            if word.get_ref() == "name" {
                named.name = Some(self.file.text(value)?);
                continue;
            }
            self.for_each_key(word.get_ref(), value, &mut |key, value| {
                self.check_may_vary(key, value)?;
                self.set(&mut named.settings, key, value, scope)
            })?;
        }
        Ok(named)
    }

    /// Visits every key under `name`, so that `min_rto` under `[tcp]` is the same as `tcp.min_rto`.
    fn for_each_key(&self, name: &str, value: &Value<'a>, visit: &mut KeyVisitor<'_, 'a>) -> Result<()> {
        if let DeValue::Table(table) = value.get_ref() {
            let prefix = if name.is_empty() { String::new() } else { format!("{name}.") };
            for (inner, value) in table {
                self.for_each_key(&format!("{prefix}{}", inner.get_ref()), value, visit)?;
            }
            return Ok(());
        }

        if WORDS.contains(&name) {
            let message = format!("`{name}` does not belong in this table; move it above the table's heading");
            return Err(self.file.error(value, message));
        }
        let key = self.file.locate(value, keys::find(name, &WORDS))?;
        visit(key, value)
    }

    fn set(&self, settings: &mut Settings, key: &Key, value: &Value, scope: Scope) -> Result<()> {
        let text = self.file.text(value)?;
        if keys::is_for_groups(key.name) && scope != Scope::Group {
            return Err(self.file.error(value, format!("`{0}` is for a [[group]]; here, write `{0}s`", key.name)));
        }
        if key.name == "scheme" {
            self.file.locate(value, Scheme::parse(&text, self.registry))?;
        }
        self.file.locate(value, keys::set(settings, key, &text))
    }

    /// Fails for a key that cannot change from run to run.
    fn check_may_vary(&self, key: &Key, value: &Value) -> Result<()> {
        if keys::is_for_reading(key.name) || keys::is_for_seeds(key.name) {
            let message =
                format!("`{}` is the same for a whole experiment; set it there, or add an [[experiment]]", key.name);
            return Err(self.file.error(value, message));
        }
        Ok(())
    }
}
