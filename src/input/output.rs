//! The rows that reading inputs gives.

use std::collections::BTreeMap;

use crate::dataset::tables::of_inputs::connection_key;
use crate::dataset::{Part, Rows, Store, Table, TableWriter};
use crate::support::error::Result;

/// The rows so far, by table. Without a store they are dropped, as in a dry run.
#[derive(Default)]
pub(crate) struct Output<'a> {
    store: Option<&'a Store>,
    writers: BTreeMap<Table, TableWriter>,
}

impl<'a> Output<'a> {
    pub fn new(store: Option<&'a Store>) -> Self {
        Self { store, writers: BTreeMap::new() }
    }

    /// Starts the table if it is new.
    fn writer(&mut self, table: Table) -> Option<&mut TableWriter> {
        let store = self.store?;
        Some(self.writers.entry(table).or_insert_with(|| store.writer(table, &[])))
    }

    #[inline]
    pub fn add(&mut self, table: Table, fill: impl FnOnce(&mut Rows)) -> Result<()> {
        let Some(writer) = self.writer(table) else { return Ok(()) };
        writer.add(fill)
    }

    /// For a table whose rows begin with an input and a connection.
    #[inline]
    pub fn add_for(
        &mut self,
        table: Table,
        input: &str,
        connection: Option<usize>,
        fill: impl FnOnce(&mut Rows),
    ) -> Result<()> {
        self.add(table, |rows| {
            connection_key::put(rows, input, connection);
            fill(rows);
        })
    }

    /// Adds the rows of `other` after its own.
    pub fn append(&mut self, other: Self) -> Result<()> {
        for (table, rows) in other.writers {
            if let Some(writer) = self.writer(table) {
                writer.append(rows)?;
            }
        }
        Ok(())
    }

    /// The tables in `always` get a file even without rows.
    pub fn finish(mut self, always: &[Table]) -> Result<Vec<Part>> {
        for table in always {
            self.writer(*table);
        }

        let mut parts = Vec::new();
        for writer in self.writers.into_values() {
            parts.extend(writer.finish()?);
        }
        Ok(parts)
    }
}
