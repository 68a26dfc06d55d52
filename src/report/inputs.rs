//! What is in the inputs.

use rustc_hash::FxHashSet;

use super::Writer;
use super::bottleneck::{Bottleneck, Key};
use super::document::{Block, Grid};
use crate::dataset::{Frame, Kind, Row, Table};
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
        let mut bottlenecks = Bottleneck::all(&paths);
        if !self.does("ingest") {
            bottlenecks = self.replayed(bottlenecks);
        }
        let shown: FxHashSet<&Key> = bottlenecks.iter().map(|bottleneck| &bottleneck.key).collect();
        self.keep("inputs", &all);
        self.keep("paths", &paths.filtered(|row| shown.contains(&Key::of(row))).head(1000));
        if files.height() > bottlenecks.len() || self.does("ingest") {
            self.list_inputs(&files);
        }
        if self.does("ingest") {
            self.connections(files.height() > 1)?;
        }
        if bottlenecks.len() > MOST_PATHS {
            self.list_bottlenecks(bottlenecks, files.height() > 1);
            return Ok(());
        }
        bottlenecks.iter().try_for_each(|bottleneck| self.path(bottleneck))
    }

    /// For each input that is replayed, the direction in which its chosen connection carries most.
    fn replayed<'a>(&self, mut bottlenecks: Vec<Bottleneck<'a>>) -> Vec<Bottleneck<'a>> {
        let mut chosen = FxHashSet::default();
        for input in self.manifest.inputs.iter().filter(|_| self.does("replay")) {
            let goodput_of = |bottleneck: &Bottleneck| {
                let row = bottleneck.connection(input.connection?)?;
                Some(row.number("captured_goodput_bps")? * row.number("duration_s")?)
            };
            let own = bottlenecks.iter().filter(|bottleneck| bottleneck.key.input == input.input);
            let carrying = own.filter_map(|bottleneck| Some((goodput_of(bottleneck)?, &bottleneck.key)));
            chosen.extend(carrying.max_by(|first, second| first.0.total_cmp(&second.0)).map(|(_, key)| key.clone()));
        }
        bottlenecks.retain(|bottleneck| chosen.contains(&bottleneck.key));
        bottlenecks
    }

    fn list_bottlenecks(&mut self, mut bottlenecks: Vec<Bottleneck>, names_input: bool) {
        const COLUMNS: [(&str, Kind); 12] = [
            ("input", Kind::Text),
            ("bottleneck", Kind::Count),
            ("direction", Kind::Text),
            ("connections", Kind::Count),
            ("byte_share", Kind::Number),
            ("side", Kind::Text),
            ("base_rtt_s", Kind::Number),
            ("mean_rate_bps", Kind::Number),
            ("measured_share", Kind::Number),
            ("buffer_packets", Kind::Count),
            ("buffer_is_lower_bound", Kind::Flag),
            ("wireless_loss_rate", Kind::Number),
        ];
        let total = bottlenecks.len();
        bottlenecks.sort_by(|first, second| second.delivered_bits().total_cmp(&first.delivered_bits()));
        bottlenecks.truncate(MOST_INPUTS);
        let mut frame = Frame::default();
        for (name, kind) in &COLUMNS[usize::from(!names_input)..] {
            let cells = bottlenecks.iter().map(|bottleneck| bottleneck.link().cell(name).clone()).collect();
            frame.columns.push(((*name).to_owned(), *kind, cells));
        }
        self.detail(Block::Heading("Paths".to_owned()));
        self.brief(Block::Table(Grid::of(&frame, &frame.names().collect::<Vec<_>>())));
        if total > bottlenecks.len() {
            self.brief(Block::Paragraph(format!(
                "These are the busiest of {total} paths; the `paths` table has them all."
            )));
        }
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
