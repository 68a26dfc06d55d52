//! The LDAs side by side: their verdicts, how far they agree, and their accuracy where there are labels.

use super::document::{Block, Grid};
use super::{Writer, plots};
use crate::classify::HINDSIGHT;
use crate::dataset::manifest::{Plot, PlotKind};
use crate::dataset::{Cell, Frame, Kind, Table};
use crate::support::error::Result;
use crate::support::statistics::ratio;

#[derive(Default)]
struct Tally {
    lda: String,
    /// Called congestion, wireless and unknown.
    verdicts: [u64; 3],
    /// Of the losses on which both it and the reference gave a verdict: the same ones, and all.
    agreed: (f64, f64),
}

fn column(name: &str, kind: Kind, cells: impl Iterator<Item = Cell<'static>>) -> (String, Kind, Vec<Cell<'static>>) {
    (name.to_owned(), kind, cells.collect())
}

impl Writer<'_> {
    pub(super) fn losses(&mut self) -> Result<()> {
        if !self.does("classify") {
            return self.accuracy();
        }
        self.detail(Block::Heading("Why packets were lost".to_owned()));
        let tallies = self.tallies()?;
        if let Some(reference) = tallies.iter().find(|tally| tally.lda == HINDSIGHT).or(tallies.first()) {
            let counts = |name, place: usize| {
                column(name, Kind::Count, tallies.iter().map(move |tally| tally.verdicts[place].into()))
            };
            let columns = vec![
                column("lda", Kind::Text, tallies.iter().map(|tally| tally.lda.clone().into())),
                counts("congestion", 0),
                counts("wireless", 1),
                counts("unknown", 2),
                column(
                    "agreement",
                    Kind::Number,
                    tallies.iter().map(|tally| ratio(tally.agreed.0, tally.agreed.1).into()),
                ),
            ];
            let frame = Frame { columns };
            let mut grid = Grid::of(&frame, &frame.names().collect::<Vec<_>>());
            grid.header
                .iter_mut()
                .filter(|name| name.starts_with("agreement"))
                .for_each(|name| *name = format!("agrees with {} (%)", reference.lda));
            self.brief(Block::Table(grid));
            self.keep("verdicts", &frame);
        } else if self.manifest.runs == 0 {
            self.brief(Block::Paragraph("No packet was lost, so there is nothing to judge.".to_owned()));
        }
        let replayed = self
            .manifest
            .experiments
            .iter()
            .find(|experiment| experiment.task == "classify" && !experiment.resolved.is_empty());
        if let Some(experiment) = replayed {
            let lines = [
                "a pattern has no times, so each is the wireless loss under tfrc with each LDA; flags change the path"
                    .to_owned(),
            ]
            .into_iter()
            .chain(experiment.resolved.clone());
            self.brief(Block::Facts(
                ["patterns", "first run", "replay"].map(str::to_owned).into_iter().zip(lines).collect(),
            ));
        }
        self.accuracy()
    }

    /// A loss's rows follow one another, one for each algorithm, always in the same order.
    fn tallies(&self) -> Result<Vec<Tally>> {
        let (mut tallies, mut loss) = (Vec::<Tally>::new(), Vec::<(usize, usize)>::new());
        let close = |tallies: &mut [Tally], loss: &mut Vec<(usize, usize)>| {
            let reference =
                loss.iter().find(|entry| tallies[entry.0].lda == HINDSIGHT).or(loss.first()).map_or(2, |entry| entry.1);
            for (place, verdict) in loss.drain(..).filter(|entry| entry.1 < 2 && reference < 2) {
                let agreed = &mut tallies[place].agreed;
                *agreed = (agreed.0 + f64::from(verdict == reference), agreed.1 + 1.0);
            }
        };
        self.database.for_each(Table::Verdicts, |row| {
            let place = plots::place(
                &mut tallies,
                |tally| tally.lda == row.text("lda"),
                || Tally { lda: row.text("lda").into_owned(), ..Tally::default() },
            );
            let verdict = ["congestion", "wireless"].iter().position(|word| *word == row.text("verdict")).unwrap_or(2);
            if loss.iter().any(|entry| entry.0 == place) {
                close(&mut tallies, &mut loss);
            }
            tallies[place].verdicts[verdict] += 1;
            loss.push((place, verdict));
        })?;
        close(&mut tallies, &mut loss);
        Ok(tallies)
    }

    fn accuracy(&mut self) -> Result<()> {
        if self.database.columns(Table::Accuracy, &[])?.height() == 0 {
            if self.does("classify") && self.report.json.contains_key("verdicts") {
                self.brief(Block::Paragraph(
                    "There are no labels, so no accuracy is given; --labels takes the true causes.".to_owned(),
                ));
            }
            return Ok(());
        }
        let pooled = self.database.query(
            "WITH sums AS (SELECT lda, CASE WHEN run_id IS NULL THEN 'recordings' ELSE 'replay' END AS labels_from,
                SUM(congestion_right) AS congestion_right, SUM(congestion_losses - congestion_right) AS congestion_missed,
                SUM(wireless_right) AS wireless_right, SUM(wireless_losses - wireless_right) AS wireless_missed,
                1 - 1.0 * SUM(congestion_right) / SUM(congestion_losses) AS mc, 1 - 1.0 * SUM(wireless_right) / SUM(wireless_losses) AS mw
             FROM accuracy GROUP BY 1, 2)
             SELECT lda, labels_from, congestion_right, congestion_missed, wireless_right, wireless_missed, mc, mw,
                1 - (mc + mw) / 2 AS balanced_accuracy FROM sums ORDER BY labels_from, lda",
        )?;
        if !self.does("classify") {
            self.detail(Block::Heading("The LDAs' verdicts".to_owned()));
        }
        self.brief(Block::Table(Grid::of(&pooled, &pooled.names().collect::<Vec<_>>())));
        let named = |name: &str| Some(name.to_owned());
        let (x_label, y_label) = (named("M_w: wireless losses missed"), named("M_c: congestion losses missed"));
        let plot = Plot {
            kind: PlotKind::Scatter,
            x: "mw".to_owned(),
            y: named("mc"),
            series: named("lda"),
            panels: named("labels_from"),
            x_label,
            y_label,
            ..Plot::default()
        };
        let chart = plots::chart(&plot, &pooled, &mut self.palette)?;
        if !chart.panels.is_empty() {
            self.detail(Block::Figure {
                svg: chart.svg()?,
                caption:
                    "Each algorithm's two kinds of error, over all labelled losses: down and to the left is better."
                        .to_owned(),
            });
        }
        self.keep("accuracy", &pooled);
        Ok(())
    }
}
