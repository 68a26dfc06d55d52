//! Reads a pipeline file. Whatever is wrong is reported with its line.

use std::fmt::Display;
use std::path::Path;

use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue, ValueDeserializer};

use super::keys::{self, GroupKeys, SeedKeys};
use super::{Experiment, Named, Study, Task};
use crate::channel::models::ModelCall;
use crate::channel::sheet;
use crate::dataset::manifest::{Claim, Plot, PlotKind};
use crate::input::Judges;
use crate::replay::registry::Registry;
use crate::replay::scheme::Scheme;
use crate::support::error::{Error, Result, fail, nearest, unknown};
use crate::support::settings::{Key, Settings};
use crate::theory::SUBJECTS;

/// The words that give a file its structure, and are not keys.
pub(crate) const WORDS: [&str; 17] = [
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

type Value<'a> = Spanned<DeValue<'a>>;

struct Reader<'a> {
    name: String,
    text: &'a str,
    registry: &'a Registry,
}

pub(crate) fn read(path: &Path, registry: Registry) -> Result<Study> {
    let name = path.display().to_string();
    let bytes = std::fs::read(path).map_err(|error| {
        Error::new(format!("{name}: {error}; give a pipeline file, such as one from `lasthop examples`"))
    })?;
    let Some(text) = sheet::decode(&bytes) else {
        fail!("{name}: it is not text; give a pipeline file, or use `lasthop replay` for a capture")
    };
    let mut study = parse(&text, name, registry)?;
    study.base = path.parent().unwrap_or(Path::new("")).to_owned();
    Ok(study)
}

pub(crate) fn parse(text: &str, name: String, registry: Registry) -> Result<Study> {
    let reader = Reader { name, text, registry: &registry };
    let top = DeTable::parse(text).map_err(|error| {
        let start = error.span().map_or(0, |span| span.start);
        reader
            .at(start, format!("{}; text and quantities go in straight quotes, as in rtt = \"50ms\"", error.message()))
    })?;
    let (mut study, mut common) =
        (Study { file: Some(reader.name.clone()), ..Study::default() }, Experiment::default());
    let (presentation, mut experiments, mut lines) =
        (&mut study.presentation, Vec::new(), [Vec::new(), Vec::new(), Vec::new()]);
    for (key, value) in top.get_ref() {
        match key.get_ref().as_ref() {
            "title" => presentation.title = Some(reader.text_of(value)?),
            "about" => presentation.about = Some(reader.text_of(value)?),
            "assumptions" => presentation.assumptions = reader.list(value)?,
            "baseline" => presentation.baseline = Some(reader.text_of(value)?),
            "plot" => presentation.plots = reader.declarations(value, &mut lines[0], check_plot)?,
            "table" => presentation.tables = reader.declarations(value, &mut lines[1], |_| Ok(()))?,
            "claim" => presentation.claims = reader.declarations(value, &mut lines[2], check_claim)?,
            "experiment" => experiments = reader.tables(value)?,
            word => reader.entry(&mut common, word, value)?,
        }
    }
    for (start, table) in &experiments {
        let mut experiment =
            Experiment { name: Some(format!("experiment-{}", study.experiments.len() + 1)), ..common.clone() };
        table.iter().try_for_each(|(key, value)| reader.entry(&mut experiment, key.get_ref(), value))?;
        if study.experiments.iter().any(|earlier| earlier.name == experiment.name) {
            return Err(reader.at(*start, "two experiments have this name; give each its own"));
        }
        study.experiments.push(reader.complete(experiment, *start)?);
    }
    if experiments.is_empty() {
        study.experiments.push(reader.complete(common, 0)?);
    }
    Ok(Study { query_lines: lines.concat(), registry, ..study })
}

fn check_plot(plot: &Plot) -> Result<()> {
    if plot.y.is_none() != (plot.kind == PlotKind::Cdf) {
        fail!("a cdf has `x` alone, and every other plot has `x` and `y`");
    }
    Ok(())
}

fn check_claim(claim: &Claim) -> Result<()> {
    if claim.check.is_empty()
        || claim.check.iter().any(|check| {
            check.min.or(check.max).is_none() || check.min.zip(check.max).is_some_and(|(min, max)| min > max)
        })
    {
        fail!("a claim needs checks, each with a `min`, a `max`, or both in that order");
    }
    Ok(())
}

impl<'a> Reader<'a> {
    fn line(&self, offset: usize) -> usize {
        1 + self.text.bytes().take(offset).filter(|byte| *byte == b'\n').count()
    }

    fn at(&self, offset: usize, message: impl Display) -> Error {
        Error::new(message).at(format!("{}:{}", self.name, self.line(offset)))
    }

    fn located<T>(&self, value: &Value, result: Result<T>) -> Result<T> {
        result.map_err(|error| self.at(value.span().start, error))
    }

    /// A value as a flag would give it. A list is joined by commas.
    fn text_of(&self, value: &Value) -> Result<String> {
        Ok(match value.get_ref() {
            DeValue::String(text) => text.to_string(),
            DeValue::Integer(integer) if integer.radix() == 10 => integer.as_str().trim_start_matches('+').to_owned(),
            DeValue::Float(float) => float.as_str().to_owned(),
            DeValue::Boolean(flag) => flag.to_string(),
            DeValue::Array(_) => self.list(value)?.join(","),
            other => {
                return Err(self.at(
                    value.span().start,
                    format!("a {} cannot stand here; give text, a number or a list", other.type_str()),
                ));
            }
        })
    }

    fn items<'v, 't>(&self, value: &'v Value<'t>) -> Result<&'v [Value<'t>]> {
        match value.get_ref() {
            DeValue::Array(items) if items.is_empty() => {
                Err(self.at(value.span().start, "the list is empty; give at least one value"))
            }
            DeValue::Array(items) => Ok(items),
            _ => Ok(std::slice::from_ref(value)),
        }
    }

    fn list(&self, value: &Value) -> Result<Vec<String>> {
        self.items(value)?.iter().map(|item| self.text_of(item)).collect()
    }

    /// Each with where it starts.
    fn tables<'v>(&self, value: &'v Value<'a>) -> Result<Vec<(usize, &'v DeTable<'a>)>> {
        let table = |item: &'v Value<'a>| item.get_ref().as_table().map(|table| (item.span().start, table));
        self.items(value)?
            .iter()
            .map(|item| {
                table(item)
                    .ok_or_else(|| self.at(item.span().start, "a table is needed here, as under [[double brackets]]"))
            })
            .collect()
    }

    fn declarations<T: DeserializeOwned>(
        &self,
        value: &Value<'a>,
        lines: &mut Vec<usize>,
        check: fn(&T) -> Result<()>,
    ) -> Result<Vec<T>> {
        let declaration = |item: &Value<'a>| {
            lines.push(self.line(item.span().start));
            let declared = T::deserialize(ValueDeserializer::from(item.clone())).map_err(|error| {
                // Serde names the wrong word first, and then the right ones.
                let mut words = error.message().split('`').skip(1).step_by(2);
                let spelling = words
                    .next()
                    .and_then(|word| nearest(word, words))
                    .map_or(String::new(), |word| format!("; did you mean `{word}`?"));
                self.at(error.span().unwrap_or(item.span()).start, format!("{}{spelling}", error.message()))
            })?;
            self.located(item, check(&declared)).map(|()| declared)
        };
        self.items(value)?.iter().map(declaration).collect()
    }

    /// Calls `each` for every key under `name`, so that `[tcp]` and `tcp.min_rto` are the same.
    fn keys_in(
        &self,
        name: &str,
        value: &Value<'a>,
        each: &mut dyn FnMut(&'static Key, &Value<'a>) -> Result<()>,
    ) -> Result<()> {
        match value.get_ref() {
            DeValue::Table(table) => {
                let prefix = if name.is_empty() { String::new() } else { format!("{name}.") };
                table
                    .iter()
                    .try_for_each(|(key, value)| self.keys_in(&format!("{prefix}{}", key.get_ref()), value, each))
            }
            _ if WORDS.contains(&name) => Err(self.at(
                value.span().start,
                format!("`{name}` does not belong in this table; move it above the table's heading"),
            )),
            _ => each(self.located(value, keys::find(name, &WORDS))?, value),
        }
    }

    fn set(&self, settings: &mut Settings, key: &Key, value: &Value, in_group: bool) -> Result<()> {
        let (text, is_among) = (self.text_of(value)?, |keys: &[Key]| keys.iter().any(|other| other.name == key.name));
        let mut set = || {
            if is_among(GroupKeys::KEYS) && !in_group {
                fail!("`{0}` is for a [[group]]; here, write `{0}s`", key.name);
            }
            if key.name == "scheme" {
                Scheme::parse(&text, self.registry)?;
            }
            keys::set(settings, key, &text)
        };
        self.located(value, set())
    }

    /// A key that changes from run to run.
    fn varied(&self, key: &Key, value: &Value) -> Result<()> {
        if keys::is_for_reading(key.name) || SeedKeys::KEYS.iter().any(|seed| seed.name == key.name) {
            return Err(self.at(
                value.span().start,
                format!("`{}` is the same for a whole experiment; set it there, or add an [[experiment]]", key.name),
            ));
        }
        Ok(())
    }

    fn named(&self, table: &DeTable<'a>, is_group: bool) -> Result<Named> {
        let mut named = Named::default();
        for (name, value) in table {
            if name.get_ref() == "name" {
                named.name = Some(self.text_of(value)?);
                continue;
            }
            self.keys_in(name.get_ref(), value, &mut |key, value| {
                self.varied(key, value).and_then(|()| self.set(&mut named.settings, key, value, is_group))
            })?;
        }
        Ok(named)
    }

    fn checked_list(&self, value: &Value<'a>, check: impl Fn(&str) -> Result<()>) -> Result<Vec<String>> {
        self.items(value)?
            .iter()
            .map(|item| self.text_of(item).and_then(|text| self.located(item, check(&text)).map(|()| text)))
            .collect()
    }

    fn entry(&self, experiment: &mut Experiment, word: &str, value: &Value<'a>) -> Result<()> {
        let named = |is_group| {
            self.tables(value)?.into_iter().map(|(_, table)| self.named(table, is_group)).collect::<Result<Vec<_>>>()
        };
        match word {
            "name" => experiment.name = Some(self.text_of(value)?),
            "task" => {
                let (tasks, name) = ([Task::Replay, Task::Classify, Task::Ingest], self.text_of(value)?);
                let task = tasks
                    .into_iter()
                    .find(|task| task.name() == name)
                    .ok_or_else(|| unknown("task", &name, tasks.map(Task::name)));
                experiment.task = self.located(value, task)?;
            }
            "subject" => {
                let name = self.text_of(value)?;
                let subject = SUBJECTS
                    .iter()
                    .find(|subject| subject.name == name)
                    .ok_or_else(|| unknown("subject", &name, SUBJECTS.iter().map(|subject| subject.name)));
                experiment.task = Task::Theory(self.located(value, subject)?);
            }
            "inputs" => experiment.inputs = self.checked_list(value, |text| ModelCall::parse(text).map(drop))?,
            "schemes" => {
                experiment.schemes = self.checked_list(value, |text| Scheme::parse(text, self.registry).map(drop))?
            }
            "ldas" => {
                experiment.ldas =
                    self.checked_list(value, |text| Judges::named(&[text.to_owned()], self.registry).map(drop))?
            }
            "group" => experiment.groups = named(true)?,
            "cases" => experiment.cases = named(false)?,
            "sweep" => self.keys_in("", value, &mut |key, values| {
                self.varied(key, values)?;
                self.items(values)?.iter().try_for_each(|item| self.set(&mut Settings::default(), key, item, false))?;
                experiment.sweep.retain(|(swept, _)| swept.name != key.name);
                experiment.sweep.push((key, self.list(values)?));
                Ok(())
            })?,
            name => {
                self.keys_in(name, value, &mut |key, value| self.set(&mut experiment.settings, key, value, false))?
            }
        }
        Ok(())
    }

    fn complete(&self, experiment: Experiment, start: usize) -> Result<Experiment> {
        if experiment.inputs.is_empty() && !matches!(experiment.task, Task::Theory(_)) {
            return Err(self.at(start, "there are no inputs; name some, as in inputs = [\"10Mbps\"]"));
        }
        Ok(experiment)
    }
}
