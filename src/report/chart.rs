//! Draws charts as SVG.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter};
use plotters::prelude::*;

use crate::support::error::{Error, Result};
use crate::units::significant;

const WIDTH: u32 = 900;
const FONT: &str = "sans-serif";
const INK: RGBColor = RGBColor(0x33, 0x3b, 0x4a);
/// Okabe and Ito's colours without their yellow, then some of Tol's: all stay apart for colour-blind readers.
const COLOURS: [u32; 11] =
    [0x0072B2, 0xE69F00, 0x009E73, 0xD55E00, 0xCC79A7, 0x56B4E9, 0x222222, 0x999933, 0x882255, 0x332288, 0x999999];

/// Gives each name one style for the whole report.
#[derive(Debug, Default)]
pub(super) struct Palette(Vec<String>);

impl Palette {
    /// A name's place among those met so far; new ones come last.
    pub fn known(&self, name: &str) -> usize {
        self.0.iter().position(|known| known == name).unwrap_or(usize::MAX)
    }

    pub fn style(&mut self, name: &str) -> usize {
        self.0.iter().position(|known| known == name).unwrap_or_else(|| {
            self.0.push(name.to_owned());
            self.0.len() - 1
        })
    }
}

fn colour(style: usize) -> RGBColor {
    let [_, red, green, blue] = COLOURS[style % COLOURS.len()].to_be_bytes();
    RGBColor(red, green, blue)
}

/// How far an interval reaches on each side of its value.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Reach {
    pub below: f64,
    pub above: f64,
}

impl Reach {
    pub fn even(half_width: f64) -> Self {
        Self { below: half_width, above: half_width }
    }

    /// The ends that an axis has to show. It does not go below 0 for an interval's sake.
    fn shown_ends(self, value: f64) -> [f64; 2] {
        [value - self.below.min(value.abs()), value + self.above]
    }
}

/// A mean with its intervals.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Point {
    pub x: f64,
    pub y: f64,
    pub x_interval: Reach,
    pub y_interval: Reach,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Mark {
    Line,
    Dots,
    Bars,
    /// Pairs of points give the left and right edges of shaded bands.
    Bands,
}

#[derive(Debug, Clone)]
pub(super) struct Series {
    pub name: String,
    pub style: usize,
    pub mark: Mark,
    pub points: Vec<Point>,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Scale {
    pub label: String,
    pub is_log: bool,
    pub from_zero: bool,
    /// Values are places in this list, if it has any.
    pub categories: Vec<String>,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Chart {
    pub x: Scale,
    pub y: Scale,
    /// Each with its title.
    pub panels: Vec<(String, Vec<Series>)>,
}

#[derive(Clone)]
struct Axis {
    scale: Scale,
    range: Range<f64>,
    ticks: Vec<f64>,
}

impl Axis {
    fn new(scale: &Scale, values: impl Iterator<Item = f64>, tick_count: f64) -> Self {
        let usable = values.filter(|value| value.is_finite() && (!scale.is_log || *value > 0.0));
        let (low, high) = usable
            .fold(None, |range, value| {
                Some(range.map_or((value, value), |(low, high): (f64, f64)| (low.min(value), high.max(value))))
            })
            .unwrap_or((1.0, 1.0));
        let (range, ticks): (Range<f64>, Vec<f64>) = if !scale.categories.is_empty() {
            (-0.5..scale.categories.len() as f64 - 0.5, (0..scale.categories.len()).map(|place| place as f64).collect())
        } else if scale.is_log {
            let multiples: &[f64] = if high / low > 150.0 { &[1.0] } else { &[1.0, 2.0, 5.0] };
            let decades = libm::log10(low).floor() as i32..=libm::log10(high).ceil() as i32;
            (
                low / 1.2..high * 1.2,
                decades
                    .flat_map(|decade| multiples.iter().map(move |multiple| multiple * libm::exp10(decade.into())))
                    .collect(),
            )
        } else {
            // An axis starts at 0, unless the values lie far from it.
            let (low, high) = (
                if low < 0.8 * high || low == high || scale.from_zero { low.min(0.0) } else { low },
                if high == 0.0 && low == 0.0 { 1.0 } else { high },
            );
            let rough = (high - low).max(1e-12) / tick_count;
            let decade = libm::exp10(libm::log10(rough).floor());
            let step = [1.0, 2.0, 5.0, 10.0]
                .into_iter()
                .map(|multiple| multiple * decade)
                .find(|step| *step >= rough)
                .unwrap_or(rough);
            let margin = (high - low).max(1e-12) / 25.0;
            (
                if low == 0.0 { 0.0 } else { low - margin }..high + margin,
                (0..14).map(|tick| ((low / step).floor() + f64::from(tick)) * step).collect(),
            )
        };
        Self { scale: scale.clone(), ticks: ticks.into_iter().filter(|tick| range.contains(tick)).collect(), range }
    }
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        let place = |value: f64| if self.scale.is_log { libm::log(value) } else { value };
        let share = (place(value.clamp(self.range.start, self.range.end)) - place(self.range.start))
            / (place(self.range.end) - place(self.range.start));
        from + (f64::from(to - from) * share).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() { Vec::new() } else { self.ticks.clone() }
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, value: &f64) -> String {
        let number = significant(if value.abs() < 1e-13 { 0.0 } else { *value }, 6);
        let number = if number.contains('.') && !number.contains('e') {
            number.trim_end_matches('0').trim_end_matches('.').to_owned()
        } else {
            number.replace(".00000", "")
        };
        self.scale.categories.get(value.round() as usize).cloned().unwrap_or(number)
    }
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), Box<dyn std::error::Error>>;

/// Shapes differ with colours, so that a print in grey stays readable.
fn marker(area: &Area, (x, y): (i32, i32), style: usize, size: i32) -> Drawn {
    let fill = colour(style).filled();
    match style % 4 {
        0 => area.draw(&Circle::new((x, y), size, fill))?,
        1 => area.draw(&Rectangle::new([(x - size, y - size), (x + size, y + size)], fill))?,
        2 => area.draw(&TriangleMarker::new((x, y), size + 2, fill))?,
        _ => area
            .draw(&Polygon::new([(x, y - size - 2), (x + size + 1, y), (x, y + size + 2), (x - size - 1, y)], fill))?,
    }
    Ok(())
}

const BAND: RGBColor = RGBColor(0xe3, 0xe6, 0xeb);

impl Chart {
    fn all_series(&self) -> impl Iterator<Item = &Series> {
        self.panels.iter().flat_map(|panel| &panel.1)
    }

    /// Each named series once, with its place in the legend.
    fn legend(&self) -> Vec<(&Series, (i32, i32))> {
        let (mut entries, mut place) = (Vec::<(&Series, _)>::new(), (70, 14));
        for series in self.all_series().filter(|series| !series.name.is_empty()) {
            if entries.iter().all(|entry| entry.0.name != series.name) && entries.len() < 40 {
                let width = 40 + 7 * series.name.chars().count() as i32;
                place = if place.0 + width > WIDTH as i32 && place.0 > 70 { (70, place.1 + 20) } else { place };
                entries.push((series, place));
                place.0 += width;
            }
        }
        entries
    }

    pub fn svg(&self) -> Result<String> {
        let mut svg = String::new();
        self.draw(&mut svg).map_err(Error::new)?;
        Ok(svg)
    }

    fn draw(&self, svg: &mut String) -> Drawn {
        let (legend, count) = (self.legend(), self.panels.len().max(1));
        let columns = if count == 4 { 2 } else { count.min(3) };
        let (rows, legend_height) = (count.div_ceil(columns), legend.last().map_or(0, |entry| entry.1.1 + 12) as u32);
        let root =
            SVGBackend::with_string(svg, (WIDTH, legend_height + rows as u32 * if count == 1 { 340 } else { 290 }))
                .into_drawing_area();
        root.fill(&WHITE)?;
        for (series, (x, y)) in legend {
            match series.mark {
                Mark::Bands => root.draw(&Rectangle::new([(x - 8, y - 6), (x + 8, y + 6)], BAND.filled()))?,
                Mark::Bars => {
                    root.draw(&Rectangle::new([(x - 6, y - 6), (x + 6, y + 6)], colour(series.style).filled()))?
                }
                Mark::Line if series.points.len() > 30 => {
                    root.draw(&PathElement::new([(x - 9, y), (x + 9, y)], colour(series.style).stroke_width(3)))?
                }
                Mark::Line | Mark::Dots => marker(&root, (x, y), series.style, 4)?,
            }
            root.draw(&Text::new(series.name.as_str(), (x + 14, y - 6), (FONT, 16).into_font().color(&INK)))?;
        }
        let areas = root.split_vertically(legend_height).1.split_evenly((rows, columns));
        for (area, (title, series)) in areas.iter().zip(&self.panels) {
            self.draw_panel(&root, area, title, series, 9.0 / columns as f64 + 2.0)?;
        }
        Ok(root.present()?)
    }

    fn draw_panel(&self, root: &Area, area: &Area, title: &str, all: &[Series], x_ticks: f64) -> Drawn {
        let points = || all.iter().filter(|series| series.mark != Mark::Bands).flat_map(|series| &series.points);
        let bars: Vec<&Series> = all.iter().filter(|series| series.mark == Mark::Bars).collect();
        let x = Axis::new(&self.x, points().flat_map(|point| point.x_interval.shown_ends(point.x)), x_ticks);
        let heights = points().flat_map(|point| point.y_interval.shown_ends(point.y));
        let y = Axis::new(&self.y, heights.chain(bars.first().map(|_| 0.0)), 7.0);
        let (bottom, top, font) = (y.range.start, y.range.end, |size: i32| (FONT, size).into_font().color(&INK));
        let mut builder = ChartBuilder::on(area);
        if !title.is_empty() {
            builder.caption(title, font(17));
        }
        let mut chart =
            builder.margin(8).margin_right(16).x_label_area_size(44).y_label_area_size(62).build_cartesian_2d(x, y)?;
        let pixel = |chart: &ChartContext<_, Cartesian2d<Axis, Axis>>, x: f64, y: f64| chart.backend_coord(&(x, y));
        for band in
            all.iter().filter(|series| series.mark == Mark::Bands).flat_map(|series| series.points.chunks_exact(2))
        {
            root.draw(&Rectangle::new(
                [pixel(&chart, band[0].x, top), pixel(&chart, band[1].x, bottom)],
                BAND.filled(),
            ))?;
        }
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(&self.x.label).y_desc(&self.y.label).label_style(font(15)).axis_desc_style(font(16));
        mesh.bold_line_style(BLACK.mix(0.08)).axis_style(INK.mix(0.6)).draw()?;
        for series in all.iter().filter(|series| series.mark != Mark::Bands) {
            let (tint, few) = (colour(series.style), series.points.len() <= 30);
            let width = 0.8 / bars.len().max(1) as f64;
            let shift = bars
                .iter()
                .position(|bar| std::ptr::eq(*bar, series))
                .map_or(0.0, |place| (place as f64 + 0.5) * width - 0.4);
            if series.mark == Mark::Line {
                let mut line: Vec<_> = series.points.iter().map(|point| pixel(&chart, point.x, point.y)).collect();
                line.dedup();
                root.draw(&PathElement::new(line, tint.stroke_width(if series.points.len() > 400 { 1 } else { 2 })))?;
            }
            let mut drawn = std::collections::BTreeSet::new();
            for point in series.points.iter().filter(|_| few || series.mark != Mark::Line) {
                let (x, y) = (point.x + shift, point.y);
                if series.mark == Mark::Bars {
                    root.draw(&Rectangle::new(
                        [pixel(&chart, x - 0.45 * width, y), pixel(&chart, x + 0.45 * width, 0.0)],
                        tint.filled(),
                    ))?;
                } else if drawn.insert(pixel(&chart, x, y)) {
                    marker(root, pixel(&chart, x, y), series.style, if few { 4 } else { 2 })?;
                }
                for (across, up) in [(point.x_interval, Reach::default()), (Reach::default(), point.y_interval)]
                    .into_iter()
                    .filter(|interval| *interval != Default::default())
                {
                    let ends =
                        [pixel(&chart, x - across.below, y - up.below), pixel(&chart, x + across.above, y + up.above)];
                    root.draw(&PathElement::new(ends, if series.mark == Mark::Bars { INK } else { tint }))?;
                }
            }
        }
        Ok(())
    }
}
