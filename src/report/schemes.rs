//! The schemes side by side: means over seeds, and paired differences from a baseline.

use rustc_hash::FxHashMap;

use super::document::{Block, Grid};
use super::labels::Label;
use super::means::{interval_of, means};
use super::ranges::Ranges;
use super::{Writer, plots};
use crate::dataset::manifest::{Plot, PlotKind};
use crate::dataset::{Cell, Frame, Kind, Row, Table};
use crate::support::error::Result;
use crate::units::counted;

/// A longer table is cut on the terminal, and at ten times this in the report.
const MOST_ROWS: usize = 40;
const DIFFERENCE: &str = "goodput_difference_bps";
/// Each measure with its heading, and whether it is shown with its interval.
const MEASURES: [(&str, &str, bool); 17] = [
    ("goodput_bps", "goodput", true),
    (DIFFERENCE, "", true),
    ("fetch_time_mean_s", "mean fetch", true),
    ("utilization", "link use", false),
    ("queue_delay_mean_s", "mean queue", false),
    ("queue_delay_p95_s", "p95 queue", true),
    ("jain_fairness", "Jain fairness", false),
    ("completion_time_s", "completion", true),
    ("congestion_drops", "queue drops", false),
    ("wireless_drops", "radio losses", false),
    ("timeouts", "timeouts", false),
    ("early_drops", "early drops", false),
    ("local_retransmissions", "local resends", false),
    ("forced_acks", "forced ACKs", false),
    ("frame_retransmissions", "frames resent", false),
    ("shaped_packets", "packets shaped", false),
    ("rate_messages", "rate messages", false),
];

/// From this measure on, they count what an add-on did.
const FIRST_ADD_ON_COUNTER: usize = 11;

/// Each run's goodput less the baseline's with the same seed, which met the same channel.
fn add_differences(runs: &mut Frame, keys: &[&str], baseline: &str) {
    let pair = |row: &Row| {
        keys.iter()
            .filter(|key| **key != "scheme")
            .chain(&["seed"])
            .map(|key| row.text(key).into_owned())
            .collect::<Vec<_>>()
    };
    let reference: FxHashMap<_, _> = runs
        .rows()
        .filter(|row| row.text("scheme") == baseline)
        .map(|row| (pair(&row), row.number("goodput_bps")))
        .collect();
    let difference = |row: Row| {
        Some(row.number("goodput_bps")? - (*reference.get(&pair(&row))?)?).filter(|_| row.text("scheme") != baseline)
    };
    let differences = runs.rows().map(|row| difference(row).into()).collect();
    runs.columns.push((DIFFERENCE.to_owned(), Kind::Number, differences));
}

impl Writer<'_> {
    pub(super) fn schemes(&mut self) -> Result<()> {
        let manifest = self.manifest;
        let replays: Vec<_> = manifest.experiments.iter().filter(|experiment| experiment.task == "replay").collect();
        let Some(first_scheme) = replays.iter().find_map(|experiment| experiment.schemes.first()) else {
            return Ok(());
        };
        let baseline = manifest.presentation.baseline.as_ref().unwrap_or(first_scheme);
        let keys: Vec<&str> = ["experiment", "input"]
            .into_iter()
            .chain(manifest.swept.iter().map(String::as_str))
            .chain(["scheme"])
            .collect();
        let values = MEASURES.map(|measure| measure.0);
        let mut runs = self.database.columns(Table::Runs, &[&keys[..], &values, &["seed"]].concat())?;
        if runs.find("fetch_time_mean_s").is_none() {
            // The first format version has no such column.
            runs.columns.push(("fetch_time_mean_s".to_owned(), Kind::Number, vec![Cell::Null; runs.height()]));
        }
        let predictions = self.database.read(Table::Predictions, &|_| true)?;
        // Rows lie in the order in which they were finished, which depends on the threads.
        let experiment_place = |row: &Row| {
            manifest
                .experiments
                .iter()
                .position(|experiment| experiment.name.as_deref().unwrap_or_default() == row.text("experiment"))
        };
        let mut runs = runs.sorted_by(usize::MAX, |row| {
            let settings: Vec<_> = keys[1..keys.len() - 1].iter().map(|key| row.cell(key).clone()).collect();
            (experiment_place(row), settings, self.palette.known(&row.text("scheme")), row.number("seed"))
        });
        add_differences(&mut runs, &keys, baseline);
        let summary = means(&runs, &keys, &values)?;
        let varies = |key: &&str| summary.find(key).is_some_and(|cells| cells.iter().any(|cell| *cell != cells[0]));
        let varied: Vec<&str> = keys.iter().copied().filter(|key| *key != "scheme").filter(varies).collect();
        let case_keys = [&varied[..], &["scheme"]].concat();
        let ranges = Ranges::new(&predictions, &case_keys);
        self.detail(Block::Heading("Schemes".to_owned()));
        if let [experiment] = replays.as_slice() {
            let mut lines = experiment.resolved.clone();
            let seeds = if summary.rows().all(|row| ranges.covers(&row)) {
                format!(
                    "means of {}, with ranges that should hold 9 real outcomes in 10",
                    counted(experiment.seeds, "seed")
                )
            } else if !ranges.is_empty() {
                format!(
                    "means of {}, with 95% intervals, or on a captured path with ranges",
                    counted(experiment.seeds, "seed")
                )
            } else if experiment.seeds == 1 {
                "one seed".to_owned()
            } else {
                format!("means of {} seeds, with 95% intervals", experiment.seeds)
            };
            if let Some(flows) = lines.get_mut(1) {
                *flows = format!("{flows}; {seeds}");
            }
            let names = [if varied.is_empty() { "network" } else { "first run" }, "replay", "radio"];
            self.brief(Block::Facts(names.map(str::to_owned).into_iter().zip(lines).collect()));
        }
        if varied.is_empty() || (varied.len() == 1 && summary.height() <= 6 * replays[0].schemes.len()) {
            // Where the applications set the pace, a scheme shows in the fetches' time and not in the goodput.
            let shows_fetches =
                summary.rows().all(|row| row.number("fetch_time_mean_s").is_some()) && !is_goodput_telling(&summary);
            let x = "queue_delay_p95_s".to_owned();
            let y = Some(if shows_fetches { "fetch_time_mean_s" } else { "goodput_bps" }.to_owned());
            let panels = varied.first().map(|key| (*key).to_owned());
            let plot = Plot {
                kind: PlotKind::Scatter,
                x,
                y,
                panels,
                x_label: Some("95th percentile of the queueing delay".to_owned()),
                ..Plot::default()
            };
            let svg = plots::chart_with_ranges(&plot, &runs, &mut self.palette, Some(&ranges))?.svg()?;
            let reading = if shows_fetches {
                "A fetch's time against delay: down and to the left is better."
            } else {
                "Throughput against delay: up and to the left is better."
            };
            let lines = if ranges.is_empty() {
                "Lines are 95% intervals over the seeds."
            } else {
                "On a captured path, lines are ranges that should hold 9 real outcomes in 10."
            };
            self.detail(Block::Figure { svg, caption: format!("{reading} {lines}") });
        }
        let grid = |most: usize| table(&summary.head(most), &case_keys, baseline, &ranges);
        if summary.height() <= MOST_ROWS {
            self.brief(Block::Table(grid(MOST_ROWS)));
        } else {
            self.detail(Block::Table(grid(10 * MOST_ROWS)));
            self.brief(Block::Paragraph(format!(
                "The grid has {} points. The report shows up to {}, and `lasthop report --sql` any.",
                summary.height(),
                10 * MOST_ROWS
            )));
        }
        self.keep("schemes", &summary.head(1000));
        if !ranges.is_empty() {
            self.keep("predictions", &predictions.head(4000));
        }
        Ok(())
    }
}

/// Whether the schemes' goodputs differ by more than their fetches' times do.
fn is_goodput_telling(summary: &Frame) -> bool {
    let spread = |column: &str| {
        let values = || summary.rows().filter_map(|row| row.number(column));
        values().fold(0.0, f64::max) / values().fold(f64::INFINITY, f64::min)
    };
    spread("goodput_bps") > spread("fetch_time_mean_s")
}

fn table(summary: &Frame, keys: &[&str], baseline: &str, ranges: &Ranges) -> Grid {
    let mut grid = Grid::of(summary, keys);
    for (place, (name, heading, with_interval)) in MEASURES.into_iter().enumerate() {
        let values = || summary.rows().map(|row| row.number(name));
        // An add-on's counter shows only if it acted, and fairness only among several flows.
        let dull = if name == "jain_fairness" { Some(1.0) } else { (place >= FIRST_ADD_ON_COUNTER).then_some(0.0) };
        if values().all(|value| value.is_none() || value == dull) {
            continue;
        }
        let words = if name == DIFFERENCE { format!("vs {baseline}") } else { heading.to_owned() };
        let label = Label { words, ..Label::of_column(summary, if name == DIFFERENCE { "goodput_bps" } else { name }) };
        // The seeds' interval says nothing of what a capture leaves open.
        let interval = |row: &Row| row.number(&interval_of(name)).filter(|_| !ranges.covers(row));
        let show = |row: Row| match (row.number(name), interval(&row)) {
            (Some(mean), _) if with_interval && let Some(range) = ranges.get(&row, name) => {
                label.show_range(mean, range)
            }
            (Some(mean), _) if !with_interval && label.unit.is_empty() && name != "jain_fairness" => {
                format!("{mean:.*}", usize::from(mean < 10.0 && mean.fract() != 0.0))
            }
            (Some(mean), interval) if name == DIFFERENCE => {
                let decimals = label
                    .show_mean(row.number("goodput_bps"), None)
                    .split_once('.')
                    .map_or(0, |(_, digits)| digits.len());
                format!(
                    "{:+.decimals$}{}",
                    mean / label.size,
                    interval.map_or(String::new(), |interval| format!(" ± {:.decimals$}", interval / label.size))
                )
            }
            (mean, interval) => label.show_mean(mean, interval.filter(|_| with_interval)),
        };
        grid.add_column(label.heading(), true, summary.rows().map(show));
    }
    grid
}
