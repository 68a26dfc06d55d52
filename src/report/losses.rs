//! The LDAs side by side: their verdicts, how far they agree, and their accuracy where there are labels.

use super::document::Block;
use super::grid::Grid;
use super::plots;
use super::writer::Writer;
use crate::classify::HINDSIGHT;
use crate::dataset::manifest::{Plot, PlotKind};
use crate::dataset::tables::of_inputs::{accuracy, input, traffic};
use crate::dataset::tables::of_paths::verdict;
use crate::dataset::{Cell, Frame, Kind, Row, Table};
use crate::network::packet::Cause;
use crate::support::error::Result;
use crate::support::statistics::ratio;
use crate::units::counted;

/// Each LDA's accuracy over all labelled losses, for recordings and for replays apart.
const POOLED_ACCURACY: &str = "
    WITH sums AS (
        SELECT
            lda,
            CASE WHEN run_id IS NULL THEN 'recordings' ELSE 'replay' END AS labels_from,
            SUM(congestion_right) AS congestion_right,
            SUM(congestion_losses - congestion_right) AS congestion_missed,
            SUM(wireless_right) AS wireless_right,
            SUM(wireless_losses - wireless_right) AS wireless_missed,
            1 - 1.0 * SUM(congestion_right) / SUM(congestion_losses) AS mc,
            1 - 1.0 * SUM(wireless_right) / SUM(wireless_losses) AS mw
        FROM accuracy GROUP BY 1, 2
    )
    SELECT
        lda, labels_from, congestion_right, congestion_missed, wireless_right, wireless_missed, mc, mw,
        1 - (mc + mw) / 2 AS balanced_accuracy
    FROM sums ORDER BY labels_from, lda";

impl Writer<'_> {
    pub(super) fn losses(&mut self) -> Result<()> {
        let has_accuracy = self.database.columns(Table::Accuracy, &[])?.height() > 0;
        if self.does("classify") {
            self.classification(has_accuracy)?;
        } else if has_accuracy {
            self.detail(Block::heading("The LDAs' verdicts"));
        }

        if has_accuracy {
            self.accuracy()?;
        }
        Ok(())
    }

    /// That no packet was lost is said only of traffic whose losses could be counted.
    fn why_there_is_no_verdict(&self) -> Result<String> {
        let mut counted_connections = 0;
        let mut uncounted_connections = 0;
        self.database.for_each(Table::Connections, |row| match row.get(traffic::lost) {
            Some(_) => counted_connections += 1,
            _ if row.get(traffic::payload_bytes) == Some(0) => {}
            _ => uncounted_connections += 1,
        })?;
        let mut unread_inputs = 0;
        self.database.for_each(Table::Inputs, |row| {
            unread_inputs += usize::from(row.get(input::unread_share).is_some_and(|share| share > 0.0));
        })?;

        let mut unknown = Vec::new();
        if uncounted_connections > 0 {
            unknown.push(format!("{} with one direction captured", counted(uncounted_connections, "connection")));
        }
        if unread_inputs > 0 {
            unknown.push(format!("what was not understood in {}", counted(unread_inputs, "input")));
        }
        Ok(match (counted_connections, unknown.join(", or of ").as_str()) {
            (0, "") => "There is no TCP or RTP data, so nothing is known about losses.".to_owned(),
            (0, unknown) => format!("No traffic could be followed, so nothing is known about the losses of {unknown}."),
            (_, "") => "No packet was lost, so there is nothing to judge.".to_owned(),
            (_, unknown) => format!("The traffic that could be followed shows no loss. Nothing is known of {unknown}."),
        })
    }

    fn classification(&mut self, has_accuracy: bool) -> Result<()> {
        let mut tallies = Tallies::default();
        self.database.for_each(Table::Verdicts, |row| tallies.add(row))?;
        tallies.end_loss();

        self.detail(Block::heading("Why packets were lost"));
        if let Some(reference) = tallies.reference() {
            self.verdict_table(&tallies.frame(), reference);
        } else if self.manifest.runs == 0 {
            self.brief(Block::Paragraph(self.why_there_is_no_verdict()?));
        }
        self.replayed_patterns();

        if tallies.reference().is_some() && !has_accuracy {
            let text = "There are no labels, so no accuracy is given; --labels takes the true causes.";
            self.brief(Block::Paragraph(text.to_owned()));
        }
        Ok(())
    }

    fn verdict_table(&mut self, verdicts: &Frame, reference: &str) {
        let mut grid = Grid::of_all(verdicts);
        if let Some(heading) = grid.header.iter_mut().find(|heading| heading.starts_with("agreement")) {
            *heading = format!("agrees with {reference} (%)");
        }
        self.brief(Block::Table(grid));
        self.keep("verdicts", verdicts);
    }

    /// Says on which path bare loss patterns were replayed, if there were any.
    fn replayed_patterns(&mut self) {
        let mut experiments = self.manifest.experiments.iter();
        let Some(experiment) = experiments.find(|entry| entry.task == "classify" && !entry.resolved.is_empty()) else {
            return;
        };

        let why =
            "a pattern has no times, so each is the wireless loss under tfrc with each LDA; flags change the path";
        let mut lines = vec![why.to_owned()];
        lines.extend(experiment.resolved.iter().cloned());
        self.brief(Block::facts(&["patterns", "first run", "replay"], lines));
    }

    fn accuracy(&mut self) -> Result<()> {
        let pooled = self.database.query(POOLED_ACCURACY)?;
        self.brief(Block::Table(Grid::of_all(&pooled)));
        self.keep("accuracy", &pooled);

        let plot = Plot {
            kind: PlotKind::Scatter,
            x: accuracy::mw.name.to_owned(),
            y: Some(accuracy::mc.name.to_owned()),
            series: Some(accuracy::lda.name.to_owned()),
            panels: Some("labels_from".to_owned()),
            x_label: Some("M_w: wireless losses missed".to_owned()),
            y_label: Some("M_c: congestion losses missed".to_owned()),
            ..Plot::default()
        };
        let chart = plots::chart(&plot, &pooled, &mut self.palette)?;
        if !chart.panels.is_empty() {
            let caption =
                "Each algorithm's two kinds of error, over all labelled losses: down and to the left is better.";
            self.detail(Block::Figure { svg: chart.svg()?, caption: caption.to_owned() });
        }
        Ok(())
    }
}

/// One LDA's verdicts.
#[derive(Default)]
struct Tally {
    lda: String,
    congestion: u64,
    wireless: u64,
    unknown: u64,
    /// The losses for which both it and the reference named a cause.
    compared: u64,
    /// Those for which they named the same.
    agreed: u64,
}

/// One LDA's verdict on one loss.
struct Vote {
    /// The index of its tally.
    tally: usize,
    cause: Option<Cause>,
}

/// Counts the rows of `verdicts`. The rows of one loss follow one another, one for each LDA.
#[derive(Default)]
struct Tallies {
    all: Vec<Tally>,
    /// The verdicts so far on the loss whose rows are being read.
    votes: Vec<Vote>,
}

impl Tallies {
    fn add(&mut self, row: &Row) {
        let Some(lda) = row.get(verdict::lda) else { return };
        let cause = row.get(verdict::verdict).and_then(Cause::named);

        let index = self.all.iter().position(|tally| tally.lda == lda).unwrap_or(self.all.len());
        if index == self.all.len() {
            self.all.push(Tally { lda: lda.to_owned(), ..Tally::default() });
        }
        // An LDA's second verdict is on the next loss.
        if self.votes.iter().any(|vote| vote.tally == index) {
            self.end_loss();
        }

        let tally = &mut self.all[index];
        match cause {
            Some(Cause::Congestion) => tally.congestion += 1,
            Some(Cause::Wireless) => tally.wireless += 1,
            None => tally.unknown += 1,
        }
        self.votes.push(Vote { tally: index, cause });
    }

    /// Compares each verdict on the present loss with the reference's.
    fn end_loss(&mut self) {
        let hindsight = self.votes.iter().find(|vote| self.all[vote.tally].lda == HINDSIGHT);
        let reference_cause = hindsight.or(self.votes.first()).and_then(|vote| vote.cause);

        for vote in self.votes.drain(..) {
            if vote.cause.is_some() && reference_cause.is_some() {
                let tally = &mut self.all[vote.tally];
                tally.compared += 1;
                tally.agreed += u64::from(vote.cause == reference_cause);
            }
        }
    }

    /// The LDA that the others are compared with: hindsight, or else the first. `None` if nothing was lost.
    fn reference(&self) -> Option<&str> {
        let hindsight = self.all.iter().find(|tally| tally.lda == HINDSIGHT);
        Some(&hindsight.or(self.all.first())?.lda)
    }

    fn frame(&self) -> Frame {
        let cells = |of: fn(&Tally) -> Cell<'static>| self.all.iter().map(of).collect();
        let agreement = |tally: &Tally| ratio(tally.agreed as f64, tally.compared as f64).into();

        let mut frame = Frame::default();
        frame.add_column("lda", Kind::Text, cells(|tally| tally.lda.clone().into()));
        frame.add_column("congestion", Kind::Count, cells(|tally| tally.congestion.into()));
        frame.add_column("wireless", Kind::Count, cells(|tally| tally.wireless.into()));
        frame.add_column("unknown", Kind::Count, cells(|tally| tally.unknown.into()));
        frame.add_column("agreement", Kind::Number, cells(agreement));
        frame
    }
}
