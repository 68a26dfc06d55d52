//! From a plot's declaration and its rows to a chart. Rows that share a point, as seeds do, give its interval.

use super::chart::{Chart, Mark, Palette, Point, Reach, Scale, Series};
use super::database::Database;
use super::labels::Label;
use super::means::{interval_of, means};
use super::ranges::Ranges;
use crate::dataset::manifest::{Plot, PlotKind};
use crate::dataset::{Cell, Frame, Row, Table};
use crate::support::error::{Result, fail, unknown};

const MOST_PANELS: usize = 24;
/// A distribution is drawn through this many of its points.
const CDF_POINTS: usize = 400;

/// The plot's rows. A table of the runs' details is joined to `runs`, so that it can be split by scheme.
pub(super) fn data(database: &Database, plot: &Plot) -> Result<Frame> {
    let named: Vec<&str> =
        [Some(&plot.x), plot.y.as_ref(), plot.series.as_ref(), plot.panels.as_ref(), plot.along.as_ref()]
            .into_iter()
            .flatten()
            .map(String::as_str)
            .collect();
    let name = plot.table.as_deref().unwrap_or("runs");
    let table = Table::ALL
        .into_iter()
        .find(|table| table.name() == name)
        .ok_or_else(|| unknown("table", name, Table::ALL.map(Table::name)))?;
    let mut frame = match &plot.sql {
        Some(sql) => database.query(sql)?,
        None => {
            let wanted = |column: &str| named.contains(&column) || ["run_id", "scheme", "experiment"].contains(&column);
            let frame = database.read(table, &wanted)?;
            if table != Table::Runs && frame.find("run_id").is_some() {
                frame.joined(&database.read(Table::Runs, &wanted)?, "run_id")?
            } else {
                frame
            }
        }
    };
    for name in &named {
        frame.column(name)?;
    }
    if let Some(experiment) = &plot.experiment {
        frame.column("experiment")?;
        frame = frame.filtered(|row| row.text("experiment") == *experiment);
    }
    Ok(frame)
}

/// A cell as the name of a series or a panel. A number says what it is.
fn name_of(frame: &Frame, column: Option<&str>) -> impl Fn(&Row) -> String {
    let (column, label) = (column.unwrap_or_default().to_owned(), Label::of_column(frame, column.unwrap_or_default()));
    move |row| match row.cell(&column) {
        cell @ (Cell::Null | Cell::Text(_)) => cell.text().into_owned(),
        cell => format!(
            "{} {}{}{}",
            label.words,
            label.show(cell),
            if ["", "%"].contains(&label.unit) { "" } else { " " },
            label.unit
        ),
    }
}

pub(super) fn place<T>(items: &mut Vec<T>, is_it: impl Fn(&T) -> bool, new: impl FnOnce() -> T) -> usize {
    items.iter().position(is_it).unwrap_or_else(|| {
        items.push(new());
        items.len() - 1
    })
}

pub(super) fn chart(plot: &Plot, frame: &Frame, palette: &mut Palette) -> Result<Chart> {
    chart_with_ranges(plot, frame, palette, None)
}

/// Where a point has one of `ranges`, that stands in for its interval. The plot has to tell their cases apart.
pub(super) fn chart_with_ranges(
    plot: &Plot,
    frame: &Frame,
    palette: &mut Palette,
    ranges: Option<&Ranges>,
) -> Result<Chart> {
    let series_column = plot.series.as_deref().or(frame.find("scheme").map(|_| "scheme"));
    let (x, y) = (plot.x.as_str(), plot.y.as_deref().unwrap_or_default());
    let is_category = plot.kind == PlotKind::Bars
        || frame.column(x)?.iter().any(|cell| matches!(cell, Cell::Text(_) | Cell::Flag(_)));
    // A scatter without `along` has one point for each series.
    let position = plot.along.as_deref().or((plot.kind != PlotKind::Scatter || is_category).then_some(x));
    let mut keys: Vec<&str> = Vec::new();
    for key in [plot.panels.as_deref(), series_column, position].into_iter().flatten() {
        place(&mut keys, |known| *known == key, || key);
    }
    let values: Vec<&str> =
        [x, y].into_iter().filter(|value| !keys.contains(value)).take(if x == y { 1 } else { 2 }).collect();
    // Numbers rise, schemes keep the study's order, and other names are sorted: rows come in any order.
    let order = |row: &Row| -> Vec<_> {
        let of = |key: &&str| (row.number(key), palette.known(&row.text(key)), row.text(key).into_owned());
        keys.iter().map(of).collect()
    };
    let mut frame = frame.sorted_by(usize::MAX, order);
    if plot.kind != PlotKind::Cdf {
        frame = means(&frame, &keys, &values)?;
    }
    let (x_label, y_label) = (Label::of_column(&frame, x), Label::of_column(&frame, y));
    let scale = |written: &Option<String>, label: &Label, is_log| Scale {
        label: Label { words: written.clone().unwrap_or(label.words.clone()), ..label.clone() }.heading(),
        is_log,
        ..Scale::default()
    };
    let mut chart = Chart {
        x: scale(&plot.x_label, &x_label, plot.log_x && !is_category),
        y: scale(&plot.y_label, &y_label, plot.log_y),
        panels: Vec::new(),
    };
    let (panel_of, series_of) = (name_of(&frame, plot.panels.as_deref()), name_of(&frame, series_column));
    let mark = match plot.kind {
        PlotKind::Line | PlotKind::Cdf => Mark::Line,
        PlotKind::Scatter => Mark::Dots,
        PlotKind::Bars => Mark::Bars,
    };
    for row in frame.rows() {
        let category = || x_label.show(row.cell(x));
        let across = if is_category {
            Some(place(&mut chart.x.categories, |known| *known == category(), category) as f64)
        } else {
            row.number(x).map(|x| x / x_label.size)
        };
        let up = if plot.kind == PlotKind::Cdf { Some(0.0) } else { row.number(y) };
        let Some((across, up)) = across.zip(up) else { continue };
        let (title, name) = (panel_of(&row), series_of(&row));
        let panel = place(&mut chart.panels, |panel| panel.0 == title, || (title.clone(), Vec::new()));
        if panel >= MOST_PANELS {
            fail!("it would have more than {MOST_PANELS} panels; choose another column for `panels`");
        }
        let all = &mut chart.panels[panel].1;
        let series = place(
            all,
            |series| series.name == name,
            || Series { style: palette.style(&name), name: name.clone(), mark, points: Vec::new() },
        );
        let interval = |column: &str, label: &Label| match ranges
            .and_then(|ranges| ranges.get(&row, column))
            .zip(row.number(column))
        {
            Some((range, mean)) => {
                Reach { below: (mean - range.start()) / label.size, above: (range.end() - mean) / label.size }
            }
            None => Reach::even(row.number(&interval_of(column)).unwrap_or(0.0) / label.size),
        };
        all[series].points.push(Point {
            x: across,
            y: up / y_label.size,
            x_interval: interval(x, &x_label),
            y_interval: interval(y, &y_label),
        });
    }
    if plot.kind == PlotKind::Cdf {
        chart.y.label = plot.y_label.clone().unwrap_or("share at or below (%)".to_owned());
        chart
            .panels
            .iter_mut()
            .flat_map(|panel| &mut panel.1)
            .for_each(|series| series.points = cumulative(&series.points));
    }
    Ok(chart)
}

/// Steps through sorted samples.
fn cumulative(samples: &[Point]) -> Vec<Point> {
    let (count, stride) = (samples.len(), samples.len().div_ceil(CDF_POINTS));
    let steps = (0..count).step_by(stride).flat_map(|index| {
        [index, (index + stride).min(count)].map(|below| (samples[(index + stride).min(count) - 1].x, below))
    });
    steps.map(|(x, below)| Point { x, y: 100.0 * below as f64 / count as f64, ..Point::default() }).collect()
}
