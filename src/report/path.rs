//! What a capture's path was like: its facts, and its picture.

use super::Writer;
use super::chart::{Chart, Mark, Point, Scale, Series};
use super::document::Block;
use super::labels::Label;
use crate::classify::HINDSIGHT;
use crate::dataset::{Row, Table};
use crate::network::packet::Cause;
use crate::support::error::Result;
use crate::units::{Rate, Share, Time, significant};

/// A picture has no more spans than this.
const COLUMNS: usize = 800;
/// A replay of the captured sender that is off by this factor shows that the path misses something.
const UNLIKE: f64 = 1.5;

fn rate(row: &Row, column: &str) -> Rate {
    Rate::from_bps(row.number(column).unwrap_or(0.0))
}

fn time(row: &Row, column: &str) -> Time {
    Time::from_seconds(row.number(column).unwrap_or(0.0))
}

fn same_connection(a: &Row, b: &Row) -> bool {
    ["input", "connection"].iter().all(|column| a.cell(column) == b.cell(column))
}

fn goodput_ratio(row: &Row) -> f64 {
    rate(row, "goodput_bps").bps() / rate(row, "reference_bps").bps()
}

fn percent_change(row: &Row) -> String {
    format!("{:+.0}%", 100.0 * (goodput_ratio(row) - 1.0))
}

impl Writer<'_> {
    pub(super) fn path(&mut self, path: &Row) -> Result<()> {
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
        let is_unlike = sender.as_ref().is_some_and(|row| !(1.0 / UNLIKE..UNLIKE).contains(&goodput_ratio(row)));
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
        match path.text("warning").into_owned() {
            warning if !warning.is_empty() => facts.push(("warning", warning)),
            _ if is_unlike => facts.push((
                "warning",
                "no sender's replay comes near the capture, so do not rely on this path; a longer transfer shows more"
                    .to_owned(),
            )),
            _ => {}
        }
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
                "The link's capacity over time, with each loss above it. For {unmeasured}% of the time no packet waited behind another; there the rate is taken from either side."
            ),
        })
    }
}
