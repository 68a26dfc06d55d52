//! Means with their 95% intervals. Every report needs them, and waking Polars' threads costs more than a short replay.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use statrs::distribution::{ContinuousCDF, StudentsT};

use crate::dataset::{Cell, Frame, Kind};
use crate::support::error::Result;
use crate::support::statistics::Moments;

/// The column that holds half the width of the 95% interval around the mean of `name`.
pub(super) fn interval_of(name: &str) -> String {
    format!("{name}_ci95")
}

/// The rows of each combination of `keys`, in their first order.
fn groups(frame: &Frame, keys: &[&str]) -> Result<Vec<Vec<usize>>> {
    let columns = keys.iter().map(|key| frame.column(key)).collect::<Result<Vec<_>>>()?;
    let (mut places, mut groups) = (FxHashMap::default(), Vec::new());
    for row in 0..frame.height() {
        let key: Vec<_> = columns.iter().map(|cells| cells[row].text()).collect();
        let place = *places.entry(key).or_insert(groups.len());
        groups.resize(places.len(), Vec::new());
        groups[place].push(row);
    }
    Ok(groups)
}

/// A row for each combination of `keys`: each value's mean and its interval by Student's t, and the number of `repeats`.
pub(super) fn means(frame: &Frame, keys: &[&str], values: &[&str]) -> Result<Frame> {
    let groups = groups(frame, keys)?;
    let mut summary = Frame::default();
    for (name, kind, cells) in keys.iter().filter_map(|key| frame.columns.iter().find(|column| column.0 == *key)) {
        summary.columns.push((name.clone(), *kind, groups.iter().map(|rows| cells[rows[0]].clone()).collect()));
    }
    let mut factors = BTreeMap::new();
    let mut half_width = |moments: &Moments| {
        let (count, deviation) = (moments.count as f64, moments.deviation()?);
        let factor = || StudentsT::new(0.0, 1.0, count - 1.0).ok().map(|t| t.inverse_cdf(0.975) / count.sqrt());
        Some(deviation * (*factors.entry(moments.count).or_insert_with(factor))?)
    };
    for name in values {
        let cells = frame.column(name)?;
        let moments: Vec<Moments> =
            groups.iter().map(|rows| rows.iter().filter_map(|row| cells[*row].number()).collect()).collect();
        let means = moments.iter().map(|moments| (moments.count > 0).then_some(moments.mean).into()).collect();
        let intervals = moments.iter().map(|moments| half_width(moments).into()).collect();
        summary
            .columns
            .extend([((*name).to_owned(), Kind::Number, means), (interval_of(name), Kind::Number, intervals)]);
    }
    let repeats = groups.iter().map(|rows| Cell::Count(rows.len() as i64)).collect();
    summary.columns.push(("repeats".to_owned(), Kind::Count, repeats));
    Ok(summary)
}
