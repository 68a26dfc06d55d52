//! Parquet files: written aside, and read in batches.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use arrow_array::RecordBatch;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::arrow::{ArrowWriter, ProjectionMask};
use parquet::basic::Compression;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;
use parquet::file::reader::ChunkReader;
use tempfile::TempPath;

use super::rows::Rows;
use super::tables::Table;
use crate::support::error::{Error, Place, Result};

pub(super) const VERSION_KEY: &str = "lasthop.format_version";
const BATCH_ROWS: usize = 16_384;

/// Streams batches into one Parquet file.
pub(crate) struct PartWriter<W: Write + Send>(ArrowWriter<W>);

impl<W: Write + Send> PartWriter<W> {
    pub fn new(output: W, first: &RecordBatch) -> Result<Self> {
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            // A dictionary pays for repeated text, and only costs time on measurements.
            .set_dictionary_enabled(false)
            .set_max_row_group_row_count(Some(8 * BATCH_ROWS))
            .set_key_value_metadata(Some(vec![KeyValue::new(
                VERSION_KEY.to_owned(),
                super::FORMAT_VERSION.to_string(),
            )]));
        let texts =
            first.schema_ref().fields().iter().filter(|field| *field.data_type() == arrow_schema::DataType::Utf8);
        let properties = texts.fold(properties, |properties, field| {
            properties.set_column_dictionary_enabled(field.name().as_str().into(), true)
        });
        let mut writer =
            Self(ArrowWriter::try_new(output, first.schema(), Some(properties.build())).map_err(write_error)?);
        writer.write(first)?;
        Ok(writer)
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.0.write(batch).map_err(write_error)
    }

    pub fn finish(self) -> Result<W> {
        self.0.into_inner().map_err(write_error)
    }
}

fn write_error(error: impl std::fmt::Display) -> Error {
    Error::new(format!("cannot write Parquet ({error}); free some room and run it again, which resumes"))
}

/// A whole file that waits to be put in its table.
pub(crate) struct Part {
    pub table: Table,
    pub(super) file: TempPath,
}

/// A table's rows. They stay in memory while they are few, and go to a file aside when they are many.
pub(crate) struct TableWriter {
    table: Table,
    scratch: PathBuf,
    rows: Rows,
    file: Option<(PartWriter<File>, TempPath)>,
    /// Whole files that were taken over from other writers.
    adopted: Vec<Part>,
}

impl TableWriter {
    pub(super) fn new(table: Table, rows: Rows, scratch: PathBuf) -> Self {
        Self { table, scratch, rows, file: None, adopted: Vec::new() }
    }

    pub fn is_empty(&self) -> bool {
        self.rows.count() == 0 && self.file.is_none() && self.adopted.is_empty()
    }

    /// `fill` puts one row's cells.
    pub fn add(&mut self, fill: impl FnOnce(&mut Rows)) -> Result<()> {
        fill(&mut self.rows);
        self.rows.end_row();
        if self.rows.count() < BATCH_ROWS { Ok(()) } else { self.flush() }
    }

    fn flush(&mut self) -> Result<()> {
        let batch = self.rows.take()?;
        self.write(&batch)
    }

    fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        match &mut self.file {
            Some((writer, _)) => writer.write(batch),
            None => {
                let (file, path) = super::store::temporary_in(&self.scratch).map_err(write_error)?.into_parts();
                self.file = Some((PartWriter::new(file, batch)?, path));
                Ok(())
            }
        }
        .at(self.scratch.ancestors().nth(2).unwrap_or(&self.scratch).display())
    }

    pub fn append(&mut self, mut other: Self) -> Result<()> {
        if other.file.is_some() {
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
        if let Some((writer, file)) = self.file {
            writer.finish()?;
            self.adopted.insert(0, Part { table: self.table, file });
        }
        Ok(self.adopted)
    }
}

/// The batches of any Parquet file, with the columns that `wanted` picks. One without rows gives an empty batch.
pub(super) fn batches<R: ChunkReader + 'static>(
    source: R,
    wanted: &dyn Fn(&str) -> bool,
) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<R>> {
    let builder = ParquetRecordBatchReaderBuilder::try_new(source)
        .map_err(|error| Error::new(format!("it is not whole Parquet ({error})")))?;
    if let Some(version) = builder.schema().metadata().get(VERSION_KEY) {
        super::manifest::check_version(version.parse().unwrap_or(u64::MAX))?;
    }
    let fields = builder.schema().fields().iter().enumerate();
    let picked: Vec<usize> =
        fields.filter(|(index, field)| *index == 0 || wanted(field.name())).map(|(index, _)| index).collect();
    let empty = RecordBatch::new_empty(builder.schema().project(&picked).map_err(Error::new)?.into());
    let mask = ProjectionMask::roots(builder.parquet_schema(), picked);
    let reader = builder.with_projection(mask).with_batch_size(BATCH_ROWS).build().map_err(Error::new)?;
    Ok(std::iter::once(Ok(empty)).chain(reader.map(|batch| batch.map_err(Error::new))))
}

pub(super) fn batches_in(
    path: &Path,
    wanted: &dyn Fn(&str) -> bool,
) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<>> {
    File::open(path).map_err(Error::new).and_then(|file| batches(file, wanted)).at(path.display())
}
