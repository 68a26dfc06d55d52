//! How an input is read: the way from a file or a model to a path and rows.

mod ahead;
mod captured;
mod counterparts;
mod judging;
mod open;
mod output;
mod source;

use std::path::Path as FilePath;
use std::sync::Arc;

pub(crate) use judging::{Judges, LABELS_BESIDE};
pub(crate) use output::Output;
pub(crate) use source::{Origin, Source};

use crate::channel::formats::{self, Reading, time_unit_of};
use crate::channel::models::ModelCall;
use crate::channel::sheet::Sheet;
use crate::dataset::Table;
use crate::dataset::tables::of_inputs::{self, InputFacts};
use crate::infer::Inferred;
use crate::link::shaper::Delays;
use crate::network::path::Path;
use crate::support::error::{Error, Place, Result, fail};
use crate::support::settings::{Settings, keys};
use open::{Content, Opened};

keys! {
    pub(crate) struct InputKeys("") {
        /// What a file is read as. By default its content tells.
        format: Option<String> = "auto";
        /// The connection of a capture whose bottleneck gives the path, by its number in `ingest`. By default the busiest bottleneck.
        connection: Option<u64> = "auto", "1" to "1e12";
        /// The same traffic, captured at the other end: for exact losses and one-way delays.
        sender_capture: Option<String> = "none";
        /// A table of true loss causes, or `beside` for a drops.csv beside each input.
        labels: Option<String> = "none";
        /// Writes the `packets` table.
        packets: bool = "false";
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
    /// A capture's path is then checked by a replay.
    pub is_for_replay: bool,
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
