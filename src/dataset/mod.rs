//! A study's results on disk: table schemas, the manifest, and all Parquet, in and out.

mod catalog;
mod frame;
pub(crate) mod manifest;
mod parts;
mod rows;
mod store;
pub(crate) mod tables;

pub(crate) use catalog::{Catalog, RunId};
pub(crate) use frame::{Frame, Row, parquet_as_text};
pub(crate) use parts::{Part, PartWriter, TableWriter};
pub(crate) use rows::{Cell, Column, Kind, Rows};
pub(crate) use store::{Store, read_table, write_whole};
pub(crate) use tables::Table;

/// Raised when a table or the manifest changes so that an older program would misread it.
pub(crate) const FORMAT_VERSION: u64 = 1;
