//! The sections that a pipeline declares, and those that close every report.

use std::collections::BTreeMap;

use super::document::{Block, Grid};
use super::{Writer, plots};
use crate::dataset::Table;
use crate::support::error::Result;
use crate::units::counted;

const MOST_ROWS: usize = 500;

impl Writer<'_> {
    pub(super) fn declared(&mut self) {
        let presentation = &self.manifest.presentation;
        for plot in &presentation.plots {
            let chart =
                plots::data(self.database, plot).and_then(|frame| plots::chart(plot, &frame, &mut self.palette));
            let figure = chart.and_then(|chart| {
                Ok(if chart.panels.is_empty() {
                    Block::Paragraph("No rows match this plot.".to_owned())
                } else {
                    Block::Figure { svg: chart.svg()?, caption: plot.note.clone().unwrap_or_default() }
                })
            });
            self.section(&plot.title, None, figure);
        }
        for table in &presentation.tables {
            let frame = self.database.query(&table.sql).map(|frame| frame.head(MOST_ROWS));
            self.section(
                &table.title,
                table.note.as_ref(),
                frame.map(|frame| Block::Table(Grid::of(&frame, &frame.names().collect::<Vec<_>>()))),
            );
        }
    }

    /// One that fails does not cost the others.
    fn section(&mut self, title: &str, note: Option<&String>, block: Result<Block>) {
        self.detail(Block::Heading(title.to_owned()));
        note.into_iter().for_each(|note| self.detail(Block::Paragraph(note.clone())));
        let block =
            block.unwrap_or_else(|error| Block::Paragraph(self.report.faults.push_mut(error.at(title)).to_string()));
        self.detail(block);
    }

    /// The numbers that lie on no curve, and the shaper's answer.
    pub(super) fn theory(&mut self) -> Result<()> {
        let all = self.database.read(Table::Theory, &|_| true)?;
        let shown = all.filtered(|row| {
            row.number("time_s").or(row.number("sir_db")).is_none()
                && (row.number("delay_s").is_none()
                    || row.text("quantity") == "added_delay_s"
                    || row.number("value") >= Some(1e-4))
        });
        if all.height() > 0 {
            let columns: Vec<&str> = shown.names().filter(|name| *name != "subject").collect();
            self.detail(Block::Heading("Theory".to_owned()));
            self.brief(Block::Table(Grid::of(&shown.head(MOST_ROWS), &columns)));
            self.keep("theory", &shown);
        }
        Ok(())
    }

    pub(super) fn failures(&mut self) -> Result<()> {
        let mut counts = BTreeMap::<String, usize>::new();
        for row in self
            .database
            .columns(Table::Runs, &["input", "scheme", "error"])?
            .rows()
            .filter(|row| !row.text("error").is_empty())
        {
            *counts
                .entry(format!("{} with {}: {}", row.text("input"), row.text("scheme"), row.text("error")))
                .or_default() += 1;
        }
        self.report.failures = counts.into_iter().collect();
        let failed =
            self.report.failures.iter().map(|(error, count)| format!("{} failed: {error}", counted(count, "run")));
        let items: Vec<String> = self.manifest.skipped.iter().cloned().chain(failed).take(MOST_ROWS).collect();
        if !items.is_empty() {
            self.detail(Block::Heading("Left out".to_owned()));
            self.detail(Block::List(items));
        }
        Ok(())
    }

    pub(super) fn method(&mut self) {
        let manifest = self.manifest;
        if !manifest.presentation.assumptions.is_empty() {
            self.detail(Block::Heading("Assumptions".to_owned()));
            self.detail(Block::List(manifest.presentation.assumptions.clone()));
        }
        let runs = if manifest.runs > 0 {
            format!(
                "{}. Intervals are 95% intervals of the mean over seeds, by Student's t. ",
                counted(manifest.runs, "run")
            )
        } else {
            String::new()
        };
        self.detail(Block::Heading("Method".to_owned()));
        self.detail(Block::Paragraph(format!(
            "{runs}Made by lasthop {}; the dataset's manifest.json has every setting and each input's hash.",
            manifest.version
        )));
    }
}
