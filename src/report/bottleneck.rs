//! One direction of a bottleneck, gathered from its connections' rows in `paths`.

use rustc_hash::FxHashMap;

use crate::dataset::{Frame, Row};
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
        let number = if row.number("bottleneck").is_some() { "bottleneck" } else { "connection" };
        let text = |column| row.text(column).into_owned();
        Self { input: text("input"), number: text(number), direction: text("direction") }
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
    pub fn total(&self, column: &str) -> f64 {
        self.rows.iter().filter_map(|row| row.number(column)).fold(0.0, |total, value| total + value)
    }

    pub fn goodput(&self) -> Rate {
        Rate::from_bps(self.total("captured_goodput_bps"))
    }

    pub fn delivered_bits(&self) -> f64 {
        self.goodput().bps() * self.link().number("duration_s").unwrap_or(0.0)
    }

    pub fn fetch_time_mean(&self) -> Option<Time> {
        let time_of = |row: &Row| Some(row.number("fetches")? * row.number("captured_fetch_time_mean_s")?);
        let fetches = self.total("fetches");
        (fetches > 0.0).then(|| Time::from_seconds(self.rows.iter().filter_map(time_of).sum::<f64>() / fetches))
    }

    /// The least and the greatest of the connections' base RTTs, in words.
    pub fn base_rtts(&self) -> String {
        let known = || self.rows.iter().filter_map(|row| row.number("base_rtt_s")).map(Time::from_seconds);
        match known().min().zip(known().max()) {
            None => "unknown".to_owned(),
            Some((least, most)) if least.to_string() == most.to_string() => least.to_string(),
            Some((least, most)) => format!("{least} to {most}"),
        }
    }
}
