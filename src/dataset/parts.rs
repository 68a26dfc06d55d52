//! A table's rows on their way into files. The files are written aside, and the store then moves them into place.

use std::fs::File;
use std::path::PathBuf;

use arrow_array::RecordBatch;
use tempfile::TempPath;

use super::files::{scratch_folder, temporary_in};
use super::parquet_file::{BATCH_ROWS, PartWriter, write_error};
use super::rows::Rows;
use super::tables::Table;
use crate::support::error::{Place, Result};

/// A whole file that waits to be put in its table. It is deleted if it is dropped before that.
pub(crate) struct Part {
    pub table: Table,
    pub(super) file: TempPath,
}

/// A file that is still being written.
struct OpenPart {
    writer: PartWriter<File>,
    path: TempPath,
}

/// A table's rows. They stay in memory while they are few, and go to a file aside when they are many.
pub(crate) struct TableWriter {
    table: Table,
    /// The dataset's folder.
    folder: PathBuf,
    rows: Rows,
    open: Option<OpenPart>,
    /// Whole files that were taken over from other writers.
    adopted: Vec<Part>,
}

impl TableWriter {
    pub(super) fn new(table: Table, rows: Rows, folder: PathBuf) -> Self {
        Self { table, folder, rows, open: None, adopted: Vec::new() }
    }

    pub fn is_empty(&self) -> bool {
        self.rows.count() == 0 && self.open.is_none() && self.adopted.is_empty()
    }

    /// Adds one row, whose cells `fill` puts. Those that it leaves out at the end are null.
    pub fn add(&mut self, fill: impl FnOnce(&mut Rows)) -> Result<()> {
        fill(&mut self.rows);
        self.rows.end_row();
        if self.rows.count() >= BATCH_ROWS {
            self.flush()?;
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        let batch = self.rows.take()?;
        self.write(&batch)
    }

    fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        if let Some(open) = &mut self.open {
            return open.writer.write(batch).at(self.folder.display());
        }

        let (file, path) = temporary_in(&scratch_folder(&self.folder)).map_err(write_error)?.into_parts();
        self.open = Some(OpenPart { writer: PartWriter::new(file, batch)?, path });
        Ok(())
    }

    /// Takes over another writer's rows: its files as they are, or else the few rows that it has in memory.
    pub fn append(&mut self, mut other: Self) -> Result<()> {
        if other.open.is_some() {
            self.adopted.extend(other.finish()?);
        } else if !other.is_empty() {
            self.flush()?;
            self.write(&other.rows.take()?)?;
        }
        Ok(())
    }

    /// A table without rows still gets a file, so that a query over its folder finds the columns.
    pub fn finish(mut self) -> Result<Vec<Part>> {
        if self.rows.count() > 0 || self.is_empty() {
            self.flush()?;
        }

        let mut parts = Vec::new();
        if let Some(open) = self.open {
            open.writer.finish()?;
            parts.push(Part { table: self.table, file: open.path });
        }
        parts.append(&mut self.adopted);
        Ok(parts)
    }
}
