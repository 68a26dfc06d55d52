//! One direction of a bottleneck, gathered from its connections' rows in `paths`.

use rustc_hash::FxHashMap;

use crate::dataset::tables::of_paths::path;
use crate::dataset::{Count, Field, Frame, Row};
use crate::support::statistics::ratio;
use crate::units::{Rate, Time};

/// Names one direction of one bottleneck. In the first format version, each connection has one of its own.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub input: String,
    pub number: String,
    pub direction: String,
}

impl Key {
    /// Of a row of `paths` or `capacity`.
    pub fn of(row: &Row) -> Self {
        let number = if row.get(path::bottleneck).is_some() { path::bottleneck.name } else { "connection" };
        let text = |column| row.text(column).into_owned();
        Self { input: text("input"), number: text(number), direction: text(path::direction.name) }
    }
}

pub(super) struct Bottleneck<'a> {
    pub key: Key,
    /// The largest connection's is the first.
    pub rows: Vec<Row<'a>>,
}

impl<'a> Bottleneck<'a> {
    /// In the order of their first rows.
    pub fn all(paths: &'a Frame) -> Vec<Self> {
        let mut places = FxHashMap::default();
        let mut all: Vec<Self> = Vec::new();
        for row in paths.rows() {
            let key = Key::of(&row);
            let place = *places.entry(key.clone()).or_insert(all.len());
            if place == all.len() {
                all.push(Self { key, rows: Vec::new() });
            }
            all[place].rows.push(row);
        }
        all
    }

    /// It has the values that all connections share.
    pub fn link(&self) -> &Row<'a> {
        &self.rows[0]
    }

    pub fn connection(&self, number: usize) -> Option<&Row<'a>> {
        self.rows.iter().find(|row| row.number("connection") == Some(number as f64))
    }

    /// The sum of a column that each connection has its own value in.
    pub fn total(&self, column: Field<Count>) -> i64 {
        self.rows.iter().filter_map(|row| row.get(column)).sum()
    }

    pub fn goodput(&self) -> Rate {
        Rate::from_bps(self.rows.iter().filter_map(|row| row.get(path::captured_goodput_bps)).sum())
    }

    pub fn delivered_bits(&self) -> f64 {
        self.link().get(path::duration_s).map_or(0.0, |seconds| self.goodput().bps() * seconds)
    }

    pub fn fetch_time_mean(&self) -> Option<Time> {
        let time_of = |row: &Row| Some(row.get(path::fetches)? as f64 * row.get(path::captured_fetch_time_mean_s)?);
        let seconds: f64 = self.rows.iter().filter_map(time_of).sum();
        ratio(seconds, self.total(path::fetches) as f64).map(Time::from_seconds)
    }

    /// The least and the greatest of the connections' base RTTs, in words.
    pub fn base_rtts(&self) -> String {
        let known = || self.rows.iter().filter_map(|row| row.get(path::base_rtt_s)).map(Time::from_seconds);
        match known().min().zip(known().max()) {
            None => "unknown".to_owned(),
            Some((least, most)) if least.to_string() == most.to_string() => least.to_string(),
            Some((least, most)) => format!("{least} to {most}"),
        }
    }
}
