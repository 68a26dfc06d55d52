//! The predictions' ranges, which stand in for the seeds' intervals on a captured path.

use std::ops::RangeInclusive;

use rustc_hash::FxHashMap;

use crate::dataset::tables::of_runs::{measures, prediction};
use crate::dataset::{Frame, Row};

/// One measure in one case.
#[derive(PartialEq, Eq, Hash)]
struct Subject {
    /// The texts of the key columns.
    case: Vec<String>,
    measure: String,
}

impl Subject {
    fn new(row: &Row, keys: &[&str], measure: &str) -> Self {
        Self { case: keys.iter().map(|key| row.text(key).into_owned()).collect(), measure: measure.to_owned() }
    }
}

#[derive(Default)]
pub(super) struct Ranges<'a> {
    /// The columns that tell one case from another, in `predictions` as in `runs`.
    keys: &'a [&'a str],
    by_subject: FxHashMap<Subject, RangeInclusive<f64>>,
}

impl<'a> Ranges<'a> {
    pub fn new(predictions: &Frame, keys: &'a [&'a str]) -> Self {
        let mut by_subject = FxHashMap::default();
        for row in predictions.rows() {
            if let Some(measure) = row.get(prediction::measure)
                && let Some(low) = row.get(prediction::low)
                && let Some(high) = row.get(prediction::high)
            {
                by_subject.insert(Subject::new(&row, keys, measure), low..=high);
            }
        }
        Self { keys, by_subject }
    }

    pub fn is_empty(&self) -> bool {
        self.by_subject.is_empty()
    }

    /// The range of a measure, for a row that has the key columns.
    pub fn get(&self, row: &Row, measure: &str) -> Option<&RangeInclusive<f64>> {
        self.by_subject.get(&Subject::new(row, self.keys, measure))
    }

    /// Whether that row is on a captured path.
    pub fn covers(&self, row: &Row) -> bool {
        self.get(row, measures::goodput_bps.name).is_some()
    }
}
