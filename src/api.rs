//! The library's public face: run a study, read a capture, generate a channel.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::channel::models::ModelCall;
use crate::input::{self, Offer, Origin, Output, Request, Source};
use crate::network::path::Span;
use crate::pipeline::{self, Experiment, Options, Task, keys};
use crate::protocol::lda::Lda;
use crate::protocol::tcp::{self, law::WindowLaw};
use crate::replay::registry::Registry;
use crate::report::Report;
use crate::support::error::{Error, Result, fail};
use crate::support::settings::Settings;
use crate::units::{Rate, Time};

/// Senders and LDAs of your own, which schemes can then name. Runs that use one are never reused.
#[derive(Clone, Default)]
pub struct Parts(pub(crate) Registry);

impl Parts {
    /// lasthop's own parts.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a TCP sender with this window law over Linux's loss recovery. `make` is called for each connection.
    #[must_use]
    pub fn window_law<Law: WindowLaw + 'static>(
        mut self,
        name: &str,
        make: impl Fn() -> Law + Send + Sync + 'static,
    ) -> Self {
        self.0.add_law(name, Arc::new(move |_| Ok(tcp::Law::other(make()))));
        self
    }

    /// Adds an LDA, for `tfrc+name` and for classifying. `make` is called for each receiver.
    #[must_use]
    pub fn lda<Rule: Lda + 'static>(mut self, name: &str, make: impl Fn() -> Rule + Send + Sync + 'static) -> Self {
        self.0.add_lda(name, Arc::new(move |_| Ok(Box::new(make()))));
        self
    }
}

/// A study, as a pipeline file or the `replay` command describes it.
#[derive(Clone)]
pub struct Study(pipeline::Study);

/// What running a study came to. Its results are the Parquet files in `folder`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Finished {
    /// The dataset.
    pub folder: PathBuf,
    /// The study's runs.
    pub runs: usize,
    /// Those of them that failed; the `error` column of `runs` says why.
    pub failed: usize,
    /// The inputs that could not be used.
    pub skipped: Vec<Error>,
    /// What the command would print on standard error.
    pub warnings: Vec<String>,
    /// What it would print on standard output.
    pub summary: String,
}

impl Study {
    /// Replays each scheme on each input.
    pub fn replay(inputs: &[&str], schemes: &[&str], parts: Parts) -> Self {
        let owned = |texts: &[&str]| texts.iter().map(|text| (*text).to_owned()).collect();
        let experiment = Experiment { inputs: owned(inputs), schemes: owned(schemes), ..Experiment::default() };
        Self(pipeline::Study { registry: parts.0, ..pipeline::Study::of(experiment) })
    }

    /// Says of each capture why it was slow and what would help. [`Finished::summary`] has the sentences, and the
    /// dataset the tables `diagnoses`, `limits` and `remedies`.
    pub fn explain(captures: &[&str], parts: Parts) -> Self {
        let inputs = captures.iter().map(|name| (*name).to_owned()).collect();
        let experiment = Experiment { task: Task::Explain, inputs, ..Experiment::default() };
        Self(pipeline::Study { registry: parts.0, ..pipeline::Study::of(experiment) })
    }

    /// Reads a pipeline file.
    pub fn open(file: impl AsRef<Path>, parts: Parts) -> Result<Self> {
        pipeline::file::read(file.as_ref(), parts.0).map(Self)
    }

    /// Reads a pipeline from text. Its file names are relative to the working directory.
    pub fn parse(text: &str, parts: Parts) -> Result<Self> {
        pipeline::file::parse(text, "pipeline", parts.0).map(Self)
    }

    /// Sets a key in every experiment, as `--set` does.
    pub fn set(mut self, key: &str, value: &str) -> Result<Self> {
        let mut settings = Settings::default();
        keys::assign(&mut settings, &format!("{key}={value}"))?;
        self.0.impose(&settings);
        Ok(self)
    }

    /// Runs what the dataset in `folder` lacks, on all cores.
    pub fn run(&self, folder: impl AsRef<Path>) -> Result<Finished> {
        let folder = folder.as_ref().to_owned();
        let summary = pipeline::execute(&self.0, &Options { folder: folder.clone(), ..Options::default() })?;
        let report = summary.report.as_ref();
        Ok(Finished {
            folder,
            runs: summary.runs,
            failed: report.map_or(0, Report::failed_runs),
            skipped: summary.skipped,
            warnings: summary.warnings,
            summary: report.map(Report::terminal).unwrap_or_default(),
        })
    }
}

/// The path that a capture's TCP connections met.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct CapturedPath {
    /// The number of the largest of those connections in the capture, from 1.
    pub connection: usize,
    /// The round trip without queueing or service.
    pub base_rtt: Time,
    /// What may wait, not counting the packet in service.
    pub buffer_packets: u64,
    /// The buffer never overflowed, so it holds at least that.
    pub buffer_is_lower_bound: bool,
    /// The capacity's mean.
    pub mean_rate: Rate,
    /// The capacity over time.
    pub capacity: Vec<Span>,
    /// The share of time in which the link was seen at work.
    pub measured_share: f64,
    /// Of the packets that reached the radio.
    pub wireless_loss_rate: f64,
}

/// Infers the path over the busiest bottleneck in a capture.
pub fn read_capture(file: impl AsRef<Path>) -> Result<CapturedPath> {
    let source = Source { name: file.as_ref().display().to_string(), origin: Origin::File(file.as_ref().to_owned()) };
    let request = Request {
        settings: &Settings::default(),
        base: Path::new(""),
        judges: None,
        is_for_replay: false,
        explains: false,
        usually_charts: false,
    };
    let (connection, inferred) = match input::read(&source, &request, &mut Output::default())?.offer {
        Offer::Capture(connection, inferred) => (connection, inferred),
        Offer::Nothing(reason) => fail!("{}: {reason}", source.name),
        Offer::Path(_) | Offer::Model(_) => fail!("{}: it is a trace, not a capture", source.name),
    };

    let spans = inferred.capacity.iter().map(|stretch| Span::new(stretch.end - stretch.start, stretch.rate, 0.0));
    Ok(CapturedPath {
        connection,
        base_rtt: inferred.base_rtt,
        buffer_packets: inferred.buffer_packets,
        buffer_is_lower_bound: inferred.buffer_is_lower_bound,
        mean_rate: inferred.mean_rate,
        capacity: spans.collect(),
        measured_share: inferred.measured_share,
        wireless_loss_rate: inferred.wireless_loss_rate,
    })
}

/// The endless channel of a model such as `jakes:doppler=60Hz`, as a replay with this seed meets it.
pub fn channel(model: &str, seed: u64) -> Result<impl Iterator<Item = Span> + Send + use<>> {
    let path = ModelCall::named(model)?.path(&Settings::default())?;
    Ok(pipeline::trace::spans(&path, seed))
}
