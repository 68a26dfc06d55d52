//! The predictions' ranges, which stand in for the seeds' intervals on a captured path.

use std::ops::RangeInclusive;

use rustc_hash::FxHashMap;

use crate::dataset::{Frame, Row};

pub(super) struct Ranges<'a> {
    /// The columns that tell one case from another, in `predictions` as in `runs`.
    keys: &'a [&'a str],
    /// By those columns' texts, and then the measure.
    by_case: FxHashMap<Vec<String>, RangeInclusive<f64>>,
}

fn case(row: &Row, keys: &[&str], measure: &str) -> Vec<String> {
    keys.iter().map(|key| row.text(key).into_owned()).chain([measure.to_owned()]).collect()
}

impl<'a> Ranges<'a> {
    pub fn new(predictions: &Frame, keys: &'a [&'a str]) -> Self {
        let entry = |row: Row| Some((case(&row, keys, &row.text("measure")), row.number("low")?..=row.number("high")?));
        Self { keys, by_case: predictions.rows().filter_map(entry).collect() }
    }

    pub fn is_empty(&self) -> bool {
        self.by_case.is_empty()
    }

    /// For a row that has the key columns.
    pub fn get(&self, row: &Row, measure: &str) -> Option<&RangeInclusive<f64>> {
        self.by_case.get(&case(row, self.keys, measure))
    }

    /// Whether that row is on a captured path.
    pub fn covers(&self, row: &Row) -> bool {
        self.get(row, "goodput_bps").is_some()
    }
}
