//! What an input names, and how it is read: the way from a user's words to paths and rows.

mod ahead;
mod captured;
mod judging;
mod open;
mod output;

use std::path::{Path as FilePath, PathBuf};
use std::sync::Arc;

pub(crate) use judging::{Judges, LABELS_BESIDE};
pub(crate) use output::Output;

use crate::channel::formats::{self, Reading, time_unit_of};
use crate::channel::models::{MODELS, ModelCall};
use crate::channel::sheet::Sheet;
use crate::dataset::Table;
use crate::dataset::tables::of_inputs::{self, InputFacts};
use crate::error::{Error, Place, Result, fail, nearest};
use crate::infer::Inferred;
use crate::link::shaper::Delays;
use crate::path::Path;
use crate::settings::{Settings, Value, keys};
use crate::units::Rate;
use open::{Content, Opened};

keys! {
    pub(crate) struct InputKeys("") {
        /// What a file is read as. By default its content tells.
        format: Option<String> = "auto";
        /// Which connection of a capture gives the path, by its number in `ingest`. By default the one that carries most.
        connection: Option<u64> = "auto", "1" to "1e12";
        /// The same traffic, captured at the other end: for exact losses and one-way delays.
        sender_capture: Option<String> = "none";
        /// A table of true loss causes, or `beside` for a drops.csv beside each input.
        labels: Option<String> = "none";
        /// Writes the `packets` table.
        packets: bool = "false";
    }
}

#[derive(Clone)]
pub(crate) enum Origin {
    File(PathBuf),
    StandardInput,
    Constant(Rate),
    Model(ModelCall),
}

/// An input that has a name, and has not been read yet.
#[derive(Clone)]
pub(crate) struct Source {
    pub name: String,
    pub origin: Origin,
}

fn files_under(folder: &FilePath, found: &mut Vec<PathBuf>, depth: usize) -> std::io::Result<()> {
    let mut entries = std::fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    entries.sort();
    for entry in entries {
        let name = entry.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let is_aside =
            name.starts_with('.') || name.starts_with("readme") || name.starts_with("license") || name == LABELS_BESIDE;
        if entry.is_dir() {
            // A dataset among the inputs is an earlier result. The depth ends a loop of links.
            if !is_aside && !entry.join(".lasthop").exists() && depth < 32 {
                files_under(&entry, found, depth + 1)?;
            }
        } else if !is_aside {
            found.push(entry);
        }
    }
    Ok(())
}

impl Source {
    /// The inputs that `text` stands for. File names are relative to `base`.
    pub fn expand(text: &str, base: &FilePath) -> Result<Vec<Self>> {
        let named = |origin| Ok(vec![Self { name: text.to_owned(), origin }]);
        let path = base.join(text);
        if text == "-" {
            return named(Origin::StandardInput);
        }
        if !path.is_file() {
            if let Some(model) = ModelCall::parse(text).map_err(Error::wrong_call)?.filter(|_| !path.is_dir()) {
                return named(Origin::Model(model));
            }
            let is_quantity = text.starts_with(|letter: char| letter.is_ascii_digit() || letter == '-')
                && (text.parse::<f64>().is_ok()
                    || ["bps", "bit/s", "bit"].iter().any(|unit| text.to_lowercase().ends_with(unit)));
            if is_quantity && !path.exists() {
                return named(Origin::Constant(Rate::parse(text).map_err(Error::wrong_call)?));
            }
        }
        let mut files = Vec::new();
        if path.is_dir() {
            files_under(&path, &mut files, 0).at(text)?;
        } else if !path.exists() && text.contains(['*', '?', '[']) {
            let pattern = FilePath::new(&glob::Pattern::escape(&base.to_string_lossy())).join(text);
            files.extend(glob::glob(&pattern.to_string_lossy()).at(text)?.flatten().filter(|path| path.is_file()));
        } else {
            return named(Origin::File(path));
        }
        if files.is_empty() {
            fail!("{text}: there are no files in it, or none that match");
        }
        let source = |file: PathBuf| Self {
            name: file.strip_prefix(base).unwrap_or(&file).to_string_lossy().into_owned(),
            origin: Origin::File(file),
        };
        Ok(files.into_iter().map(source).collect())
    }

    /// One input, for a key that names one.
    pub fn single(text: &str, base: &FilePath) -> Result<Self> {
        match <[Self; 1]>::try_from(Self::expand(text, base)?) {
            Ok([source]) => Ok(source),
            Err(_) => fail!("{text}: one file is needed here, and this names several"),
        }
    }
}

/// What went wrong with a file that is not there, and what may have been meant.
fn not_found(path: &FilePath) -> Error {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(FilePath::new("."));
    let siblings: Vec<String> = std::fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .take(5000)
        .map(|entry| entry.file_name().to_string_lossy().into_owned())
        .collect();
    let model = nearest(name.split(':').next().unwrap_or_default(), MODELS.iter().map(|model| model.name))
        .filter(|_| !name.contains('.') || name.contains(':'));
    match (model, nearest(&name, siblings.iter().map(String::as_str))) {
        (Some(model), _) => Error::new(format!("no such file or model; did you mean the model `{model}`?")),
        (None, Some(sibling)) => Error::new(format!("no such file; did you mean `{sibling}`?")),
        (None, None) => Error::new(
            "no such file; an input is a file, a folder, a rate such as 10Mbps, or a model (`lasthop list models`)",
        ),
    }
}

/// What an input gives a replay.
#[derive(Clone)]
pub(crate) enum Offer {
    Path(Path),
    Model(ModelCall),
    Capture(usize, Arc<Inferred>),
    /// Why it gives no path.
    Nothing(String),
}

/// An input that has been read.
#[derive(Clone)]
pub(crate) struct Input {
    pub facts: InputFacts,
    pub offer: Offer,
    /// It has packets with times, which LDAs can judge.
    pub has_recordings: bool,
}

impl Input {
    pub fn path(&self, settings: &Settings) -> Result<Path> {
        match &self.offer {
            Offer::Path(path) => Ok(path.clone()),
            Offer::Model(model) => model.path(settings),
            Offer::Capture(_, inferred) => Ok(inferred.path.clone()),
            Offer::Nothing(reason) => Err(Error::new(reason)),
        }
    }

    pub fn connection(&self) -> Option<usize> {
        if let Offer::Capture(number, _) = self.offer { Some(number) } else { None }
    }

    /// It holds losses and no rate.
    pub fn is_loss_pattern(&self) -> bool {
        !self.has_recordings
            && self.path(&Settings::default()).is_ok_and(|path| path.loss.is_some() && path.capacity.is_none())
    }
}

/// How inputs are to be read.
pub(crate) struct Request<'a> {
    pub settings: &'a Settings,
    /// What file names in the settings are relative to.
    pub base: &'a FilePath,
    /// Who gives verdicts on losses.
    pub judges: Option<&'a Judges>,
}

/// Reads an input, and writes its rows.
pub(crate) fn read(source: &Source, request: &Request, output: &mut Output) -> Result<Input> {
    let mut facts = InputFacts { name: source.name.clone(), ..InputFacts::default() };
    let mut read = || -> Result<(Offer, bool)> {
        let (format, offer) = match &source.origin {
            Origin::Constant(rate) => ("constant", Offer::Path(Path::constant(*rate))),
            Origin::Model(model) => (model.name(), Offer::Model(model.clone())),
            Origin::File(_) | Origin::StandardInput => return read_file(source, request, &mut facts, output),
        };
        facts.format = format;
        Ok((offer, false))
    };
    let (offer, has_recordings) = read().map_err(|error| error.at(&source.name))?;
    let mut input = Input { facts, offer, has_recordings };
    let path = if matches!(input.offer, Offer::Path(_) | Offer::Model(_)) {
        Some(input.path(request.settings)?)
    } else {
        None
    };
    if let (Offer::Model(_), Some(path)) = (&input.offer, &path) {
        (input.facts.duration, input.facts.loss_rate) =
            (path.duration, path.loss.as_ref().map(|loss| loss.channel.mean_loss()));
    }
    output.add(Table::Inputs, |rows| of_inputs::input::put(rows, &input.facts, path.as_ref()))?;
    Ok(input)
}

fn read_file(source: &Source, request: &Request, facts: &mut InputFacts, output: &mut Output) -> Result<(Offer, bool)> {
    let keys = InputKeys::read(request.settings)?;
    let Opened { content, hash } = open::open(&source.origin, keys.format.as_deref())?;
    facts.hash = Some(hash);
    let mut judging = judging::Judging::new(source, request, &keys)?;
    let found = match content {
        Content::Capture(container, capture) => {
            facts.format = container.name();
            (captured::read(&capture, &keys, request, &mut judging, facts, output)?, true)
        }
        Content::Text(text) => {
            let Reading { path, loss_rate, notes, recordings };
            (facts.format, Reading { path, loss_rate, notes, recordings }) =
                formats::read(&text, keys.format.as_deref().filter(|format| *format != "parquet"), request.settings)?;
            (facts.duration, facts.loss_rate, facts.notes) = (path.duration, loss_rate, notes);
            for (number, recording) in (1..).zip(&recordings) {
                judging.table_flow(number, recording, output)?;
            }
            (Offer::Path(path), !recordings.is_empty())
        }
    };
    facts.warnings.extend(judging.warning());
    Ok(found)
}

/// A text or Parquet file that a key names, as text.
fn read_text(text: &str, base: &FilePath) -> Result<String> {
    match open::open(&Origin::File(base.join(text)), None).map_err(|error| error.at(text))?.content {
        Content::Text(content) => Ok(content),
        Content::Capture(..) => fail!("{text}: it is a capture, and a table is needed here"),
    }
}

/// A table of delays, each with a probability or each one sample.
pub(crate) fn read_delays(name: &str, base: &FilePath, settings: &Settings) -> Result<Delays> {
    let (text, keys) = (read_text(name, base)?, formats::TraceKeys::read(settings)?);
    let sheet = Sheet::new(&text, keys.decimal);
    let (delay, weight) =
        (sheet.column_like(&["delay", "rtt"]).unwrap_or(0), sheet.column_like(&["prob", "count", "share", "weight"]));
    let Some(unit) = keys.time_unit.or(sheet.header.get(delay).and_then(|name| time_unit_of(name))) else {
        fail!(
            "{name}: nothing says in which unit its delays are; name the column delay_s or delay_ms, or give --time-unit"
        );
    };
    let value = |row: crate::channel::sheet::Row| {
        Ok((row.amount(delay)? * unit.seconds(), weight.map_or(Ok(1.0), |weight| row.amount(weight))?))
    };
    Ok(Delays::new(sheet.rows().map(value).collect::<Result<Vec<_>>>().at(name)?))
}
