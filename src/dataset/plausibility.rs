//! Keeps a value that cannot be out of a dataset.

use std::fs::File;

use parquet::file::metadata::ParquetMetaDataReader;
use parquet::file::statistics::Statistics;

use super::parts::Part;
use crate::support::error::{Place, Result};
use crate::support::plausible;

/// Fails if a file has a value that cannot be. Its footer has each column's least and greatest value,
/// so no row is read.
pub(crate) fn check_plausible(part: &Part) -> Result<()> {
    let table = format!("the table `{}`", part.table.name());
    let file = File::open(&part.file).at(&table)?;
    let metadata = ParquetMetaDataReader::new().parse_and_finish(&file).at(&table)?;
    for column in metadata.row_groups().iter().flat_map(|group| group.columns()) {
        let extremes = match column.statistics() {
            Some(Statistics::Double(values)) => [values.min_opt(), values.max_opt()].map(|value| value.copied()),
            Some(Statistics::Int64(values)) => [values.min_opt(), values.max_opt()].map(|value| Some(*value? as f64)),
            _ => continue,
        };
        for value in extremes.into_iter().flatten() {
            plausible::check(column.column_descr().name(), value).at(&table)?;
        }
    }
    Ok(())
}
