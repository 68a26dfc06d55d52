//! From a dataset to what a person reads: one document, shown on the terminal, as HTML and as Markdown.

mod bottleneck;
mod chart;
mod claims;
mod database;
mod declared;
mod document;
mod inputs;
mod labels;
mod losses;
mod means;
mod path;
mod plots;
mod ranges;
mod schemes;

use std::path::Path;

pub(crate) use claims::Verdict;
pub(crate) use database::Database;
use document::{Block, Document};
pub(crate) use document::{Grid, printable};

use crate::dataset::manifest::{Manifest, Presentation};
use crate::dataset::tables::of_runs;
use crate::dataset::{Column, Frame, Store, Table};
use crate::support::error::{Error, Result};

pub(crate) struct Report {
    document: Document,
    /// The summary's tables, by name, in full precision.
    pub json: serde_json::Map<String, serde_json::Value>,
    pub verdicts: Vec<Verdict>,
    /// Each error that a run ended with, and how many did.
    pub failures: Vec<(String, usize)>,
    /// Plots and tables whose queries failed.
    pub faults: Vec<Error>,
}

/// What the sections of a report share.
struct Writer<'a> {
    database: &'a Database,
    manifest: &'a Manifest,
    palette: chart::Palette,
    report: Report,
}

impl Writer<'_> {
    /// A block that the terminal shows too.
    fn brief(&mut self, block: Block) {
        self.report.document.blocks.push((block, true));
    }

    fn detail(&mut self, block: Block) {
        self.report.document.blocks.push((block, false));
    }

    fn keep(&mut self, name: &str, frame: &Frame) {
        self.report.json.insert(name.to_owned(), frame.json());
    }
}

impl Report {
    pub fn new(folder: &Path, manifest: &Manifest) -> Result<Self> {
        let database = Database::open(folder);
        let presentation = &manifest.presentation;
        let title = presentation.title.clone().unwrap_or_else(|| match manifest.inputs.as_slice() {
            [input] => input.input.clone(),
            inputs => format!("{} inputs", inputs.len()),
        });
        let report = Self {
            document: Document { title, blocks: Vec::new() },
            json: Default::default(),
            verdicts: Vec::new(),
            failures: Vec::new(),
            faults: Vec::new(),
        };
        let mut writer = Writer { database: &database, manifest, palette: chart::Palette::default(), report };
        for scheme in manifest.experiments.iter().flat_map(|experiment| &experiment.schemes) {
            writer.palette.style(scheme);
        }
        presentation
            .about
            .iter()
            .flat_map(|about| about.split("\n\n"))
            .for_each(|paragraph| writer.detail(Block::Paragraph(paragraph.trim().to_owned())));
        writer.claims();
        // A pipeline that says what to show gets that first; otherwise the report opens with the path and the schemes.
        let is_declared = !presentation.claims.is_empty();
        if !is_declared {
            writer.inputs()?;
            writer.schemes()?;
            writer.losses()?;
            writer.theory()?;
        }
        writer.declared();
        writer.failures()?;
        writer.method();
        Ok(writer.report)
    }

    pub fn terminal(&self) -> String {
        self.document.terminal()
    }

    pub fn save(&self, folder: &Path) -> Result<()> {
        self.document.save(folder)
    }
}

/// Writes a study's report and its `claims` table.
pub(crate) fn write(store: &Store, manifest: &Manifest, has_runs: bool) -> Result<Report> {
    let (report, mut claims) = (Report::new(&store.folder, manifest)?, store.writer(Table::Claims, &[]));
    for verdict in &report.verdicts {
        claims.add(|rows| of_runs::claim::put(rows, &verdict.claim, &verdict.check, verdict.measured))?;
    }
    if has_runs || !claims.is_empty() {
        store.publish(&[Table::Claims], claims.finish()?)?;
    }
    report.save(&store.folder)?;
    Ok(report)
}

/// Tries each plot, table and claim on tables without rows. An error comes with its place among them.
pub(crate) fn check(presentation: &Presentation, swept: &[Column]) -> Result<(), (usize, Error)> {
    let database = Database::empty(swept);
    let plots = presentation.plots.iter().map(|plot| plots::data(&database, plot).map(drop));
    let tables = presentation.tables.iter().map(|table| database.query(&table.sql).map(drop));
    let claims = presentation.claims.iter().map(|claim| {
        claim.check.iter().try_for_each(|check| {
            claims::measure(&database, check).map(drop).map_err(|error| error.at(format!("check `{}`", check.name)))
        })
    });
    plots.chain(tables).chain(claims).enumerate().try_for_each(|(index, result)| result.map_err(|error| (index, error)))
}
