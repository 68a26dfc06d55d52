//! The name that a batch of runs has in each of its tables. It tells the catalog most of what it needs.

use std::fmt::{self, Display};

use super::tables::Table;

/// The names of the parts that hold runs start with this.
pub(super) const RUN_PREFIX: &str = "part-";

/// `part-<first>-<layout>-<hash>-<milliseconds>-<tables>`. Stored datasets rely on this form.
pub(super) struct BatchName {
    /// The place of its first run in the study, by which files sort into the study's order.
    pub first: u64,
    /// A hash of the swept columns that its rows have.
    pub layout: String,
    /// A hash of its runs' ids.
    pub hash: String,
    /// What its runs took to compute.
    pub seconds: f64,
    /// The tables that it has a file in, as the sum of their [`Table::batch_bit`]s.
    pub table_bits: u32,
}

impl BatchName {
    /// A field that is missing or malformed reads as 0, or as empty.
    pub fn parse(name: &str) -> Self {
        let mut fields = name.split('-').skip(1);
        let mut next = || fields.next().unwrap_or_default();
        let last = name.rsplit('-').next().unwrap_or_default();
        Self {
            first: next().parse().unwrap_or(0),
            layout: next().to_owned(),
            hash: next().to_owned(),
            seconds: next().parse::<f64>().unwrap_or(0.0) / 1e3,
            table_bits: u32::from_str_radix(last, 16).unwrap_or(0),
        }
    }

    /// In the order of [`Table::OF_RUNS`].
    pub fn tables(&self) -> impl DoubleEndedIterator<Item = Table> {
        Table::OF_RUNS.into_iter().filter(|table| self.table_bits & table.batch_bit() != 0)
    }
}

impl Display for BatchName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { first, layout, hash, seconds, table_bits } = self;
        write!(formatter, "{RUN_PREFIX}{first:09}-{layout}-{hash}-{:.0}-{table_bits:x}", seconds * 1e3)
    }
}
