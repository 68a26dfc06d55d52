//! SQL over frames. The only file that knows Polars.

use std::panic::{AssertUnwindSafe, catch_unwind};

use polars::prelude::{Column, DataFrame, DataType, IntoLazy, PolarsResult};
use polars::sql::SQLContext;

use crate::dataset::{Cell, ColumnType, Count, Flag, Frame, Kind, Number, Text};
use crate::support::error::{Error, Result, fail};

/// The tables that a query can name.
#[derive(Default)]
pub(super) struct Session(SQLContext);

impl Session {
    pub fn add_table(&mut self, name: &str, frame: &Frame) -> Result<()> {
        let columns = frame.columns.iter().map(|(name, kind, cells)| to_polars(name, *kind, cells)).collect();
        let table = DataFrame::new(frame.height(), columns).map_err(Error::new)?;
        self.0.register(name, table.lazy());
        Ok(())
    }

    pub fn answer(mut self, query: &str) -> Result<Frame> {
        let run = || from_polars(&self.0.execute(query)?.collect()?);
        // Polars panics where a query needs a feature that it was built without.
        let Ok(result) = catch_unwind(AssertUnwindSafe(run)) else {
            fail!("this build of Polars cannot run the query; DuckDB can, on the same Parquet files")
        };
        // The lines after the first show Polars' plan, which is of no use to the query's author.
        result.map_err(|error| Error::new(error.to_string().lines().next().unwrap_or_default()))
    }
}

fn to_polars(name: &str, kind: Kind, cells: &[Cell]) -> Column {
    fn values<'a, Type: ColumnType>(cells: &'a [Cell]) -> Vec<Option<Type::Value<'a>>> {
        cells.iter().map(|cell| Type::read(cell)).collect()
    }

    match kind {
        Kind::Flag => Column::new(name.into(), values::<Flag>(cells)),
        Kind::Count => Column::new(name.into(), values::<Count>(cells)),
        Kind::Number => Column::new(name.into(), values::<Number>(cells)),
        Kind::Text => Column::new(name.into(), values::<Text>(cells)),
    }
}

/// A column of any type but flags and numbers becomes text.
fn from_polars(table: &DataFrame) -> PolarsResult<Frame> {
    let mut frame = Frame::default();
    for column in table.columns() {
        let name = column.name();
        if *column.dtype() == DataType::Boolean {
            frame.add_column(name, Kind::Flag, column.bool()?.iter().map(Cell::from).collect());
        } else if column.dtype().is_integer() {
            let counts = column.cast(&DataType::Int64)?;
            frame.add_column(name, Kind::Count, counts.i64()?.iter().map(Cell::from).collect());
        } else if column.dtype().is_numeric() {
            let numbers = column.cast(&DataType::Float64)?;
            frame.add_column(name, Kind::Number, numbers.f64()?.iter().map(Cell::from).collect());
        } else {
            let texts = column.cast(&DataType::String)?;
            frame.add_column(
                name,
                Kind::Text,
                texts.str()?.iter().map(|text| text.map(str::to_owned).into()).collect(),
            );
        }
    }
    Ok(frame)
}
