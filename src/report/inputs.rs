//! What is in the inputs.

use super::Writer;
use super::document::{Block, Grid};
use crate::dataset::{Frame, Row, Table};
use crate::support::error::Result;

const MOST_CONNECTIONS: usize = 30;
const MOST_INPUTS: usize = 50;
/// More paths than this are a table, without pictures.
const MOST_PATHS: usize = 3;

impl Writer<'_> {
    pub(super) fn does(&self, task: &str) -> bool {
        self.manifest.experiments.iter().any(|experiment| experiment.task == task)
    }

    pub(super) fn inputs(&mut self) -> Result<()> {
        let all = self.database.read(Table::Inputs, &|_| true)?;
        let files = all.filtered(|row| !row.text("hash").is_empty() || self.does("ingest"));
        let paths = self.database.read(Table::Paths, &|_| true)?;
        let is_replayed = |row: &Row| {
            self.manifest.inputs.iter().any(|input| {
                input.input == row.text("input")
                    && input.connection.map(|number| number as f64) == row.number("connection")
            })
        };
        let paths =
            if self.does("ingest") { paths } else { paths.filtered(|row| self.does("replay") && is_replayed(row)) };
        self.keep("inputs", &all);
        self.keep("paths", &paths.head(1000));
        if files.height() > paths.height() || self.does("ingest") {
            self.list_inputs(&files);
        }
        if self.does("ingest") {
            self.connections(files.height() > 1)?;
        }
        if paths.height() > MOST_PATHS {
            let columns = [
                "input",
                "connection",
                "side",
                "base_rtt_s",
                "mean_rate_bps",
                "measured_share",
                "buffer_packets",
                "buffer_is_lower_bound",
                "wireless_loss_rate",
            ];
            self.detail(Block::Heading("Paths".to_owned()));
            let largest = paths.sorted_by(MOST_INPUTS, |row| {
                -row.number("captured_goodput_bps").unwrap_or(0.0) * row.number("duration_s").unwrap_or(0.0)
            });
            self.brief(Block::Table(Grid::of(&largest, &columns[usize::from(files.height() == 1)..])));
            return Ok(());
        }
        paths.rows().try_for_each(|path| self.path(&path))
    }

    fn list_inputs(&mut self, files: &Frame) {
        let shown = files.head(if files.height() > MOST_INPUTS { 10 } else { MOST_INPUTS });
        self.detail(Block::Heading("Inputs".to_owned()));
        self.brief(Block::Table(Grid::of(
            &shown,
            &["input", "format", "duration_s", "frames", "mean_rate_bps", "loss_rate", "base_rtt_s"],
        )));
        // A capture's notes are warnings, which standard error has had.
        let mut notes: Vec<(String, String, usize)> = Vec::new();
        for row in files.rows().filter(|row| row.number("frames").is_none()) {
            for note in row.text("notes").lines() {
                match notes.iter_mut().find(|known| known.0 == note) {
                    Some(known) => known.2 += 1,
                    None => notes.push((note.to_owned(), row.text("input").into_owned(), 0)),
                }
            }
        }
        let line = |(note, first, others): &(String, String, usize)| {
            if *others == 0 { format!("{first}: {note}") } else { format!("{first} and {others} more: {note}") }
        };
        let cut = (files.height() > shown.height())
            .then(|| format!("and {} more inputs, which the `inputs` table has", files.height() - shown.height()));
        let lines: Vec<String> = cut.into_iter().chain(notes.iter().take(MOST_INPUTS).map(line)).collect();
        if !lines.is_empty() {
            self.brief(Block::List(lines));
        }
    }

    fn connections(&mut self, names_input: bool) -> Result<()> {
        let (largest, total) = self.database.largest(Table::Connections, "payload_bytes", MOST_CONNECTIONS)?;
        self.keep("connections", &largest);
        if total == 0 {
            return Ok(());
        }
        let columns = [
            "input",
            "connection",
            "protocol",
            "source",
            "destination",
            "start_s",
            "duration_s",
            "packets",
            "payload_bytes",
            "retransmissions",
            "lost",
            "clock_rate_hz",
        ];
        let mut grid = Grid::of(&largest, &columns[usize::from(!names_input)..]);
        let verdict = |row: Row| match row.text("no_path").split([':', ';', ',']).next().unwrap_or_default() {
            _ if row.text("protocol") == "table" => String::new(),
            "" => "yes".to_owned(),
            reason => format!("no: {reason}"),
        };
        grid.add_column("path".to_owned(), false, largest.rows().map(verdict));
        self.detail(Block::Heading("Connections".to_owned()));
        self.brief(Block::Table(grid));
        if total > largest.height() {
            self.brief(Block::Paragraph(format!(
                "These are the largest of {total} connections; the `connections` table has them all."
            )));
        }
        Ok(())
    }
}
