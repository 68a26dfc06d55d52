//! A study's warnings, from the `warnings` table and from its paths. Every output shows the same list.

use rustc_hash::FxHashMap;

use super::bottleneck::Bottleneck;
use super::document::Block;
use super::writer::Writer;
use crate::dataset::Table;
use crate::dataset::tables::of_paths::path;
use crate::dataset::tables::of_runs::warning;
use crate::support::error::Result;

pub(crate) struct Warning {
    /// The input, or the path, that it is about.
    pub subject: String,
    pub text: String,
}

impl Warning {
    /// Two warnings are of one kind if they differ only in their numbers.
    fn kind(&self) -> String {
        self.text.chars().filter(|letter| letter.is_alphabetic()).collect()
    }
}

/// A line for each kind: its first warning, and how many more there are. So thousands of paths stay readable.
pub(crate) fn warning_lines(warnings: &[Warning]) -> Vec<String> {
    let mut counts: FxHashMap<String, usize> = FxHashMap::default();
    for warning in warnings {
        *counts.entry(warning.kind()).or_default() += 1;
    }

    let mut lines = Vec::new();
    for warning in warnings {
        let Some(count) = counts.remove(&warning.kind()) else { continue };
        let more = if count > 1 { format!(" (and {} more like it)", count - 1) } else { String::new() };
        lines.push(format!("{}: {}{more}", warning.subject, warning.text));
    }
    lines
}

impl Writer<'_> {
    /// The terminal's summary leaves this section out, since the command prints the same lines on standard error.
    pub(super) fn warnings(&mut self) -> Result<()> {
        let mut warnings = self.input_warnings()?;
        warnings.extend(self.path_warnings()?);

        self.report.warnings = warning_lines(&warnings);
        if !warnings.is_empty() {
            self.detail(Block::heading("Warnings"));
            self.detail(Block::List(self.report.warnings.clone()));
        }
        Ok(())
    }

    fn input_warnings(&self) -> Result<Vec<Warning>> {
        let mut warnings = Vec::new();
        self.database.for_each(Table::Warnings, |row| {
            if let Some(input) = row.get(warning::input)
                && let Some(text) = row.get(warning::warning)
            {
                warnings.push(Warning { subject: input.to_owned(), text: text.to_owned() });
            }
        })?;
        Ok(warnings)
    }

    /// Of the paths that the results rest on: for `classify` all, and otherwise those that the report shows.
    fn path_warnings(&self) -> Result<Vec<Warning>> {
        let paths = self.database.read(Table::Paths, &|_| true)?;
        let bottlenecks = if self.does("classify") { Bottleneck::all(&paths) } else { self.shown_bottlenecks(&paths) };

        let mut paths_by_input: FxHashMap<&str, usize> = FxHashMap::default();
        for bottleneck in &bottlenecks {
            *paths_by_input.entry(&bottleneck.key.input).or_default() += 1;
        }

        let mut warnings = Vec::new();
        for bottleneck in &bottlenecks {
            let Some(texts) = bottleneck.link().get(path::warning) else { continue };
            let key = &bottleneck.key;
            let mut subject = key.input.clone();
            if paths_by_input[key.input.as_str()] > 1 {
                // The first format version has no directions.
                subject += format!(", bottleneck {} {}", key.number, key.direction).trim_end();
            }
            warnings.extend(texts.lines().map(|text| Warning { subject: subject.clone(), text: text.to_owned() }));
        }
        Ok(warnings)
    }
}
