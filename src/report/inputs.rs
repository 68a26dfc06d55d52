//! What is in the inputs, and what a capture's path was like.

use super::Writer;
use super::chart::{Chart, Mark, Point, Scale, Series};
use super::document::{Block, Grid};
use super::labels::Label;
use crate::classify::HINDSIGHT;
use crate::dataset::{Frame, Row, Table};
use crate::error::Result;
use crate::packet::Cause;
use crate::units::{Rate, Share, Time, significant};

const MOST_CONNECTIONS: usize = 30;
const MOST_INPUTS: usize = 50;
/// More paths than this are a table, without pictures.
const MOST_PATHS: usize = 3;
/// A picture has no more spans than this.
const COLUMNS: usize = 800;

fn rate(row: &Row, column: &str) -> Rate {
    Rate::from_bps(row.number(column).unwrap_or(0.0))
}

fn time(row: &Row, column: &str) -> Time {
    Time::from_seconds(row.number(column).unwrap_or(0.0))
}

fn same_connection(a: &Row, b: &Row) -> bool {
    ["input", "connection"].iter().all(|column| a.cell(column) == b.cell(column))
}

fn percent_change(row: &Row) -> String {
    format!("{:+.0}%", 100.0 * (rate(row, "goodput_bps").bps() / rate(row, "reference_bps").bps() - 1.0))
}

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
                -row.number("captured_goodput_bps").unwrap_or(0.0) * time(row, "duration_s").seconds()
            });
            self.brief(Block::Table(Grid::of(&largest, &columns[usize::from(files.height() == 1)..])));
            return Ok(());
        }
        paths.rows().try_for_each(|path| self.path(&path))
    }

    fn list_inputs(&mut self, files: &Frame) {
        let shown = files.sorted_by(if files.height() > MOST_INPUTS { 10 } else { MOST_INPUTS }, |_| ());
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

    fn path(&mut self, path: &Row) -> Result<()> {
        let number = |column| path.number(column).unwrap_or(0.0);
        let checks = self.database.read(Table::Fidelity, &|_| true)?.filtered(|row| same_connection(row, path));
        let buffer = if number("buffer_is_lower_bound") > 0.0 {
            format!(
                "at least {} packets, as it never overflowed; a replay assumes {}",
                number("buffer_packets"),
                number("assumed_buffer_packets")
            )
        } else {
            format!("{} packets", number("buffer_packets"))
        };
        let manner = match (number("wireless_losses"), number("fades")) {
            (0.0, _) => String::new(),
            (_, 0.0) => format!(" ({} of packets, at random)", Share(number("wireless_loss_rate"))),
            (_, fades) => format!(" ({} of packets, in {fades} fades)", Share(number("wireless_loss_rate"))),
        };
        let side =
            if path.text("side") == "both" { "both ends".to_owned() } else { format!("the {}", path.text("side")) };
        let mut facts = vec![
            (
                "path",
                format!(
                    "{}, connection {}: {}, captured at {side}",
                    path.text("input"),
                    path.text("connection"),
                    time(path, "duration_s")
                ),
            ),
            (
                "capacity",
                format!(
                    "{} on average, measured for {} of the time",
                    rate(path, "mean_rate_bps"),
                    Share(number("measured_share"))
                ),
            ),
            ("base RTT", time(path, "base_rtt_s").to_string()),
            ("buffer", buffer),
            (
                "losses",
                format!(
                    "{} from congestion, {} wireless{manner}",
                    number("congestion_losses"),
                    number("wireless_losses")
                ),
            ),
        ];
        let sender = checks.rows().find(|row| row.text("check") == "sender");
        let replayed = sender.map_or(String::new(), |row| {
            format!(
                "; most like {}, whose replay gets {} ({})",
                row.text("scheme"),
                rate(&row, "goodput_bps"),
                percent_change(&row)
            )
        });
        facts.push(("captured", format!("{} of goodput{replayed}", rate(path, "captured_goodput_bps"))));
        let buffers: Vec<Row> = checks.rows().filter(|row| row.text("check") == "buffer").collect();
        if let [smaller, larger, ..] = buffers.as_slice() {
            let effects: Vec<String> = buffers
                .chunks_exact(2)
                .map(|pair| {
                    format!("{} {} / {}", pair[0].text("scheme"), percent_change(&pair[0]), percent_change(&pair[1]))
                })
                .collect();
            facts.push((
                "sensitivity",
                format!(
                    "with {} / {} packets of buffer, goodput changes: {}",
                    smaller.text("buffer_packets"),
                    larger.text("buffer_packets"),
                    effects.join(", ")
                ),
            ));
        }
        facts.extend(
            Some(path.text("warning"))
                .filter(|warning| !warning.is_empty())
                .map(|warning| ("warning", warning.into_owned())),
        );
        self.detail(Block::Heading("The path".to_owned()));
        self.brief(Block::Facts(facts.into_iter().map(|(name, fact)| (name.to_owned(), fact)).collect()));
        let figure = self.path_figure(path)?;
        self.detail(figure);
        Ok(())
    }

    fn path_figure(&mut self, path: &Row) -> Result<Block> {
        let (mut spans, mut losses) = (Vec::new(), Vec::new());
        self.database.for_each(Table::Capacity, |row| {
            spans.extend(
                same_connection(row, path).then(|| {
                    ["start_s", "end_s", "rate_bps", "measured"].map(|column| row.number(column).unwrap_or(0.0))
                }),
            );
        })?;
        self.database.for_each(Table::Verdicts, |row| {
            let is_shown = same_connection(row, path) && row.text("lda") == HINDSIGHT;
            losses.extend(is_shown.then(|| (Cause::named(&row.text("verdict")), time(row, "time_s").seconds())));
        })?;
        let (start, end) = (spans.first().map_or(0.0, |span| span[0]), spans.last().map_or(1.0, |span| span[1]));
        // Spans narrower than a pixel are pooled.
        let width = (end - start) / COLUMNS as f64;
        let pooled = spans.chunk_by(|a, b| b[1] - b[0] < width && (a[0] / width) as usize == (b[0] / width) as usize);
        let pooled: Vec<[f64; 4]> = pooled
            .map(|spans| {
                let (from, to) = (spans[0][0], spans[spans.len() - 1][1]);
                let mean = |field: usize| {
                    spans.iter().map(|span| span[field] * (span[1] - span[0])).sum::<f64>() / (to - from)
                };
                [from, to, mean(2), mean(3)]
            })
            .collect();
        let label = Label::of("capacity_bps", pooled.iter().map(|span| span[2]));
        let point = |x: f64, y: f64| Point { x, y, ..Point::default() };
        let top = pooled.iter().map(|span| span[2] / label.size).fold(0.0, f64::max);
        let series = |name: &str, style, mark, points| Series { name: name.to_owned(), style, mark, points };
        let line =
            pooled.iter().flat_map(|span| [point(span[0], span[2] / label.size), point(span[1], span[2] / label.size)]);
        let gaps = pooled.chunk_by(|a, b| (a[3] < 0.5) == (b[3] < 0.5)).filter(|run| run[0][3] < 0.5);
        let mut all = vec![
            series("capacity", 6, Mark::Line, line.collect()),
            series(
                "not measured",
                0,
                Mark::Bands,
                gaps.flat_map(|run| [point(run[0][0], 0.0), point(run[run.len() - 1][1], 0.0)]).collect(),
            ),
        ];
        for (cause, style, height) in [(Cause::Congestion, 3, 1.16), (Cause::Wireless, 0, 1.08)] {
            let points: Vec<Point> =
                losses.iter().filter(|loss| loss.0 == Some(cause)).map(|loss| point(loss.1, height * top)).collect();
            all.extend(
                (!points.is_empty()).then(|| series(&format!("{} loss", cause.name()), style, Mark::Dots, points)),
            );
        }
        let scale = |label: String| Scale { label, from_zero: true, ..Scale::default() };
        let chart = Chart {
            x: Scale { from_zero: false, ..scale("time (s)".to_owned()) },
            y: scale(label.heading()),
            panels: vec![(String::new(), all)],
        };
        let unmeasured = significant(100.0 * (1.0 - path.number("measured_share").unwrap_or(0.0)), 2);
        Ok(Block::Figure {
            svg: chart.svg()?,
            caption: format!(
                "The link's capacity over time, with each loss above it. The link was idle for {unmeasured}% of the time; there the rate is taken from either side."
            ),
        })
    }
}
