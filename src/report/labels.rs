//! How a column is named and scaled for a person, from the unit that ends its name.

use std::ops::RangeInclusive;

use crate::dataset::{Cell, Frame, Kind};
use crate::units::significant;

/// Columns that run from 0 to 1 and read best in percent.
const SHARES: [&str; 10] =
    ["utilization", "_share", "loss_rate", "loss", "accuracy", "mc", "mw", "occupancy", "spread", "agreement"];

/// For each suffix, its units with their sizes, rising.
const UNITS: [(&str, &[(f64, &str)]); 8] = [
    ("_bps", &[(1.0, "bit/s"), (1e3, "kbit/s"), (1e6, "Mbit/s"), (1e9, "Gbit/s")]),
    ("_s", &[(1e-3, "ms"), (1.0, "s")]),
    ("_bytes", &[(1.0, "B"), (1e3, "kB"), (1e6, "MB"), (1e9, "GB")]),
    ("_packets", &[(1.0, "packets")]),
    ("_bdp", &[(1.0, "bdp")]),
    ("_hz", &[(1.0, "Hz"), (1e3, "kHz"), (1e6, "MHz")]),
    ("_db", &[(1.0, "dB")]),
    ("_percent", &[(1.0, "%")]),
];

#[derive(Debug, Clone)]
pub(super) struct Label {
    pub words: String,
    pub unit: &'static str,
    /// What 1 in that unit is in the column's.
    pub size: f64,
}

impl Label {
    /// The unit suits the largest of `values`.
    pub fn of(column: &str, values: impl Iterator<Item = f64>) -> Self {
        let largest = values.map(f64::abs).fold(0.0, f64::max);
        let (stem, (size, unit)) = match UNITS
            .iter()
            .find_map(|(suffix, units)| Some((column.strip_suffix(suffix)?, units)))
        {
            Some((stem, units)) => (stem, *units.iter().rfind(|(size, _)| largest >= 2.0 * size).unwrap_or(&units[0])),
            None if SHARES.iter().any(|end| column.ends_with(end)) && largest <= 1.0 => (column, (0.01, "%")),
            None => (column, (1.0, "")),
        };
        let word = |word| match word {
            "rtt" => "RTT",
            "lda" => "LDA",
            "sir" => "SIR",
            "mc" => "M_c",
            "mw" => "M_w",
            "jain" => "Jain",
            "acks" => "ACKs",
            word => word,
        };
        Self { words: stem.split('_').map(word).collect::<Vec<_>>().join(" "), unit, size }
    }

    pub fn of_column(frame: &Frame, column: &str) -> Self {
        let cells = frame.find(column).unwrap_or_default();
        let label = Self::of(column, cells.iter().filter_map(Cell::number));
        let is_text =
            frame.columns.iter().any(|(name, kind, _)| name == column && matches!(kind, Kind::Text | Kind::Flag));
        if is_text { Self { unit: "", ..label } } else { label }
    }

    pub fn heading(&self) -> String {
        if self.unit.is_empty() { self.words.clone() } else { format!("{} ({})", self.words, self.unit) }
    }

    /// Whole numbers stay whole; others get three digits.
    pub fn show(&self, cell: &Cell) -> String {
        match cell.number().filter(|_| !matches!(cell, Cell::Flag(_))).map(|number| number / self.size) {
            Some(number) if (number - number.round()).abs() < 1e-9 => format!("{:.0}", number.round() + 0.0),
            Some(number) => significant(number, 3),
            None => cell.text().into_owned(),
        }
    }

    /// A mean with its range, each to three digits.
    pub fn show_range(&self, mean: f64, range: &RangeInclusive<f64>) -> String {
        let show = |value: f64| self.show_mean(Some(value), None);
        format!("{} ({} to {})", show(mean), show(*range.start()), show(*range.end()))
    }

    /// A mean with its interval, to the same decimals.
    pub fn show_mean(&self, mean: Option<f64>, interval: Option<f64>) -> String {
        let Some(mean) = mean else { return String::new() };
        let tiny = mean != 0.0 && (mean / self.size).abs() < 0.005;
        let shown = if tiny { format!("{:.3}", mean / self.size) } else { significant(mean / self.size, 3) };
        let decimals = shown.split_once('.').map_or(0, |(_, digits)| digits.len());
        interval.map_or(shown.clone(), |interval| format!("{shown} ± {:.decimals$}", interval / self.size))
    }
}
