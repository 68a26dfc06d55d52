//! SQL over a dataset's tables. The only file that knows Polars.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use ::polars::prelude::{self as polars, DataFrame, DataType, IntoLazy};

use crate::dataset::{Cell, Column, Frame, Kind, Row, Table, read_table};
use crate::support::error::{Error, Result, fail, nearest};

pub(crate) enum Database {
    Folder(PathBuf),
    /// Tables without rows, with these swept columns.
    Empty(Vec<Column>),
}

fn to_polars(frame: &Frame) -> Result<DataFrame> {
    let column = |(name, kind, cells): &(String, Kind, Vec<Cell>)| {
        let (name, cells) = (name.as_str().into(), cells.iter());
        match kind {
            Kind::Flag => polars::Column::new(
                name,
                cells.map(|cell| cell.number().map(|number| number != 0.0)).collect::<Vec<_>>(),
            ),
            Kind::Count => polars::Column::new(
                name,
                cells.map(|cell| if let Cell::Count(count) = cell { Some(*count) } else { None }).collect::<Vec<_>>(),
            ),
            Kind::Number => polars::Column::new(name, cells.map(Cell::number).collect::<Vec<_>>()),
            Kind::Text => polars::Column::new(
                name,
                cells
                    .map(|cell| if let Cell::Text(text) = cell { Some(text.as_ref()) } else { None })
                    .collect::<Vec<_>>(),
            ),
        }
    };
    DataFrame::new(frame.height(), frame.columns.iter().map(column).collect()).map_err(Error::new)
}

fn from_polars(table: &DataFrame) -> polars::PolarsResult<Frame> {
    let column = |column: &polars::Column| {
        let (kind, cells) = match column.dtype() {
            DataType::Boolean => (Kind::Flag, column.bool()?.iter().map(Cell::from).collect()),
            kind if kind.is_integer() => {
                (Kind::Count, column.cast(&DataType::Int64)?.i64()?.iter().map(Cell::from).collect())
            }
            kind if kind.is_numeric() => {
                (Kind::Number, column.cast(&DataType::Float64)?.f64()?.iter().map(Cell::from).collect())
            }
            _ => (
                Kind::Text,
                column.cast(&DataType::String)?.str()?.iter().map(|text| text.map(str::to_owned).into()).collect(),
            ),
        };
        Ok((column.name().to_string(), kind, cells))
    };
    Ok(Frame { columns: table.columns().iter().map(column).collect::<polars::PolarsResult<_>>()? })
}

/// Polars panics where a query needs a feature that it was built without.
fn collect(plan: impl FnOnce() -> polars::PolarsResult<polars::LazyFrame>) -> Result<Frame> {
    match catch_unwind(AssertUnwindSafe(|| from_polars(&plan()?.collect()?))) {
        Ok(result) => result.map_err(|error| Error::new(error.to_string().lines().next().unwrap_or_default())),
        Err(_) => fail!("this build of Polars cannot run the query; DuckDB can, on the same Parquet files"),
    }
}

impl Database {
    pub fn open(folder: &Path) -> Self {
        Self::Folder(folder.to_owned())
    }

    pub fn empty(swept: &[Column]) -> Self {
        Self::Empty(swept.to_vec())
    }

    fn scan(&self, table: Table, wanted: &dyn Fn(&str) -> bool, step: impl FnMut(&mut Frame) -> bool) -> Result<Frame> {
        match self {
            Self::Folder(folder) => read_table(folder, table, wanted, step),
            Self::Empty(swept) => Ok(Frame::without_rows(&table.columns(swept))),
        }
    }

    /// The columns that `wanted` picks.
    pub fn read(&self, table: Table, wanted: &dyn Fn(&str) -> bool) -> Result<Frame> {
        self.scan(table, wanted, |_| true)
    }

    pub fn column_names(&self, table: Table) -> Result<Vec<String>> {
        Ok(self.scan(table, &|_| true, |_| false)?.names().map(str::to_owned).collect())
    }

    /// Gives `each` the rows of a table, of which only a batch is in memory at a time.
    pub fn for_each(&self, table: Table, mut each: impl FnMut(&Row)) -> Result<()> {
        let step = |frame: &mut Frame| {
            std::mem::take(frame).rows().for_each(|row| each(&row));
            true
        };
        self.scan(table, &|_| true, step).map(drop)
    }

    /// The `most` rows with the highest values in `column`, and the number of all rows.
    pub fn largest(&self, table: Table, column: &str, most: usize) -> Result<(Frame, usize)> {
        let mut dropped = 0;
        let largest = self.scan(table, &|_| true, |frame| {
            dropped += frame.height().saturating_sub(most);
            *frame = frame.sorted_by(most, |row| -row.number(column).unwrap_or(0.0));
            true
        })?;
        Ok((largest.clone(), largest.height() + dropped))
    }

    pub fn columns(&self, table: Table, names: &[&str]) -> Result<Frame> {
        self.read(table, &|name| names.contains(&name))
    }

    /// Only the tables and columns that the query names are read.
    pub fn query(&self, sql: &str) -> Result<Frame> {
        let lower = sql.to_lowercase();
        let words: Vec<&str> = lower.split(|letter: char| !letter.is_alphanumeric() && letter != '_').collect();
        let squeezed: String = lower.split_whitespace().collect();
        let wants_all =
            ["select*", "distinct*", ".*", ",*", "columns(", "natural"].iter().any(|mark| squeezed.contains(mark));
        let (mut context, mut known) = (::polars::sql::SQLContext::new(), Vec::new());
        for table in Table::ALL.into_iter().filter(|table| words.contains(&table.name())) {
            context.register(
                table.name(),
                to_polars(&self.read(table, &|name| wants_all || words.contains(&name))?)?.lazy(),
            );
            known.extend(self.column_names(table)?);
        }
        collect(|| context.execute(sql)).map_err(|error| {
            let message = error.to_string();
            let message = message.split("; valid columns").next().unwrap_or_default();
            let missing = message.split(['"', '\'']).nth(1).unwrap_or_default();
            let spelling = nearest(missing, known.iter().map(String::as_str).chain(Table::ALL.map(Table::name)))
                .filter(|spelling| *spelling != missing);
            Error::new(format!(
                "the query fails: {message}{}",
                spelling.map_or(String::new(), |spelling| format!("; did you mean `{spelling}`?"))
            ))
        })
    }
}
