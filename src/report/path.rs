//! What a capture's path was like: its facts, and its picture.

use rustc_hash::FxHashSet;

use super::Writer;
use super::bottleneck::{Bottleneck, Key};
use super::chart::{Chart, Mark, Point, Scale, Series};
use super::document::Block;
use super::labels::Label;
use crate::classify::HINDSIGHT;
use crate::dataset::{Cell, Frame, Row, Table};
use crate::network::packet::Cause;
use crate::support::error::Result;
use crate::units::{Rate, Share, Time, counted, significant};

/// A picture has no more spans than this.
const COLUMNS: usize = 800;

fn rate(row: &Row, column: &str) -> Rate {
    Rate::from_bps(row.number(column).unwrap_or(0.0))
}

fn time(row: &Row, column: &str) -> Time {
    Time::from_seconds(row.number(column).unwrap_or(0.0))
}

fn goodput_ratio(row: &Row) -> f64 {
    rate(row, "goodput_bps").bps() / rate(row, "reference_bps").bps()
}

fn percent_change(row: &Row) -> String {
    // Adding 0 turns -0 into 0.
    format!("{:+}%", (100.0 * (goodput_ratio(row) - 1.0)).round() + 0.0)
}

/// Which traffic it is, how much of the capture that is, and where it was seen.
fn origin(bottleneck: &Bottleneck) -> String {
    let link = bottleneck.link();
    let traffic = match (bottleneck.rows.len(), bottleneck.key.direction.as_str()) {
        (1, _) => format!("connection {}", link.text("connection")),
        (count, direction) => format!("bottleneck {}, the {direction}s of {count} connections", bottleneck.key.number),
    };
    let share =
        link.number("byte_share").map_or(String::new(), |share| format!(", {} of the capture's bytes", Share(share)));
    let side = match link.text("side").as_ref() {
        "both" => "at both ends".to_owned(),
        "middle" => "between the two ends".to_owned(),
        side => format!("at the {side}"),
    };
    format!("{}, {traffic}: {}{share}, captured {side}", bottleneck.key.input, time(link, "duration_s"))
}

fn capacity(link: &Row) -> String {
    match link.number("measured_share") {
        Some(share) if share > 0.0 => {
            format!("{} on average, measured for {} of the time", rate(link, "mean_rate_bps"), Share(share))
        }
        _ => format!("unknown; at least {}", rate(link, "mean_rate_bps")),
    }
}

fn buffer(link: &Row) -> String {
    let packets = link.text("buffer_packets");
    if link.number("measured_share") == Some(0.0) {
        return format!("unknown; a replay assumes {} packets", link.text("assumed_buffer_packets"));
    }
    if link.cell("buffer_is_lower_bound") != &Cell::Flag(true) {
        return format!("{packets} packets");
    }
    format!(
        "at least {packets} packets, as it was not seen to overflow; a replay assumes {}",
        link.text("assumed_buffer_packets")
    )
}

fn losses(bottleneck: &Bottleneck) -> String {
    let link = bottleneck.link();
    let wireless = bottleneck.total("wireless_losses");
    let mut text = format!("{} from congestion, {wireless} wireless", bottleneck.total("congestion_losses"));
    if let Some(share) = link.number("wireless_loss_rate").filter(|_| wireless > 0.0) {
        let manner = match link.number("fades") {
            Some(fades) if fades > 0.0 => format!("in {}", counted(fades, "fade")),
            _ => "at random".to_owned(),
        };
        text += &format!(" ({} of packets, {manner})", Share(share));
    }
    let unknown = bottleneck.total("unknown_losses");
    if unknown > 0.0 {
        text += &format!(", {unknown} of unknown cause");
    }
    text
}

/// What the captured traffic got, and how near the likeliest sender's replay comes.
fn captured(bottleneck: &Bottleneck, checks: &Frame) -> String {
    let mut text = format!("{} of goodput", bottleneck.goodput());
    let fetches = bottleneck.total("fetches");
    if let Some(mean) = bottleneck.fetch_time_mean().filter(|_| fetches > bottleneck.rows.len() as f64) {
        text += &format!(", in {fetches} fetches of {mean} on average");
    }
    if let Some(row) = checks.rows().find(|row| row.text("check") == "sender") {
        text += &format!("; most like {}, whose replay gets {}", row.text("scheme"), percent_change(&row));
    }
    text
}

/// How much an unknown buffer matters to each scheme.
fn sensitivity(checks: &Frame) -> Option<String> {
    let buffers: Vec<Row> = checks.rows().filter(|row| row.text("check") == "buffer").collect();
    let [smaller, larger, ..] = buffers.as_slice() else { return None };
    let effect = |pair: &[Row]| {
        format!("{} {} / {}", pair[0].text("scheme"), percent_change(&pair[0]), percent_change(&pair[1]))
    };
    Some(format!(
        "with {} / {} packets of buffer, goodput changes: {}",
        smaller.text("buffer_packets"),
        larger.text("buffer_packets"),
        buffers.chunks_exact(2).map(effect).collect::<Vec<_>>().join(", ")
    ))
}

impl Writer<'_> {
    pub(super) fn path(&mut self, bottleneck: &Bottleneck) -> Result<()> {
        let link = bottleneck.link();
        let connections: FxHashSet<_> = bottleneck.rows.iter().map(|row| row.text("connection")).collect();
        let is_own =
            |row: &Row| row.text("input") == bottleneck.key.input && connections.contains(&row.text("connection"));
        let checks = self.database.read(Table::Fidelity, &|_| true)?.filtered(is_own);
        let mut facts = vec![
            ("path", origin(bottleneck)),
            ("capacity", capacity(link)),
            ("base RTT", bottleneck.base_rtts()),
            ("buffer", buffer(link)),
            ("losses", losses(bottleneck)),
            ("captured", captured(bottleneck, &checks)),
        ];
        facts.extend(sensitivity(&checks).map(|text| ("sensitivity", text)));
        facts.extend(link.text("warning").lines().map(|warning| ("warning", warning.to_owned())));
        self.detail(Block::Heading("The path".to_owned()));
        self.brief(Block::Facts(facts.into_iter().map(|(name, fact)| (name.to_owned(), fact)).collect()));
        let figure = self.path_figure(bottleneck, &is_own)?;
        self.detail(figure);
        Ok(())
    }

    /// `is_own` tells the rows of its connections.
    fn path_figure(&mut self, bottleneck: &Bottleneck, is_own: &dyn Fn(&Row) -> bool) -> Result<Block> {
        let path = bottleneck.link();
        let mut spans = Vec::new();
        self.database.for_each(Table::Capacity, |row| {
            if row.text("input") == bottleneck.key.input && Key::of(row) == bottleneck.key {
                spans
                    .push(["start_s", "end_s", "rate_bps", "measured"].map(|column| row.number(column).unwrap_or(0.0)));
            }
        })?;
        let mut losses = Vec::new();
        self.database.for_each(Table::Verdicts, |row| {
            if is_own(row) && row.text("lda") == HINDSIGHT {
                losses.push((Cause::named(&row.text("verdict")), time(row, "time_s").seconds()));
            }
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
