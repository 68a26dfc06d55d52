//! How columns are declared, and how rows are gathered into Arrow's arrays.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::builder::{BooleanBuilder, Float64Builder, Int64Builder, StringBuilder};
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{DataType, Schema, SchemaRef};

use super::cell::Cell;
use super::version::{FORMAT_VERSION, VERSION_KEY};
use crate::support::error::{Error, Result};

/// The type of a column's values.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Flag,
    Count,
    Number,
    Text,
}

impl Kind {
    pub fn is_numeric(self) -> bool {
        matches!(self, Self::Count | Self::Number)
    }

    fn data_type(self) -> DataType {
        match self {
            Self::Flag => DataType::Boolean,
            Self::Count => DataType::Int64,
            Self::Number => DataType::Float64,
            Self::Text => DataType::Utf8,
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Column {
    pub name: Cow<'static, str>,
    pub kind: Kind,
    /// One or two sentences, for the docs and for the Parquet file's metadata.
    pub meaning: Cow<'static, str>,
}

impl Column {
    fn arrow_field(&self) -> arrow_schema::Field {
        let metadata = HashMap::from([("meaning".to_owned(), self.meaning.to_string())]);
        arrow_schema::Field::new(self.name.as_ref(), self.kind.data_type(), true).with_metadata(metadata)
    }
}

/// One column's values so far.
enum Builder {
    Flag(BooleanBuilder),
    Count(Int64Builder),
    Number(Float64Builder),
    Text(StringBuilder),
}

impl Builder {
    /// It reserves no memory, as most tables of most inputs have few rows.
    fn new(kind: Kind) -> Self {
        match kind {
            Kind::Flag => Self::Flag(BooleanBuilder::with_capacity(0)),
            Kind::Count => Self::Count(Int64Builder::with_capacity(0)),
            Kind::Number => Self::Number(Float64Builder::with_capacity(0)),
            Kind::Text => Self::Text(StringBuilder::with_capacity(0, 0)),
        }
    }

    /// Converts the cell to the column's type.
    fn append(&mut self, cell: &Cell) {
        match (self, cell) {
            (Self::Flag(builder), _) => builder.append_option(cell.number().map(|number| number != 0.0)),
            (Self::Count(builder), Cell::Count(count)) => builder.append_value(*count),
            (Self::Count(builder), _) => builder.append_option(cell.number().map(|number| number as i64)),
            (Self::Number(builder), _) => builder.append_option(cell.number()),
            (Self::Text(builder), Cell::Null) => builder.append_null(),
            (Self::Text(builder), _) => builder.append_value(cell.text()),
        }
    }

    fn finish(&mut self) -> ArrayRef {
        match self {
            Self::Flag(builder) => Arc::new(builder.finish()),
            Self::Count(builder) => Arc::new(builder.finish()),
            Self::Number(builder) => Arc::new(builder.finish()),
            Self::Text(builder) => Arc::new(builder.finish()),
        }
    }
}

/// Takes cells one by one, row after row.
pub(crate) struct Rows {
    schema: SchemaRef,
    builders: Vec<Builder>,
    next_column: usize,
    /// The rows that are complete.
    count: usize,
}

impl Rows {
    pub fn new(columns: &[Column]) -> Self {
        let fields: Vec<_> = columns.iter().map(Column::arrow_field).collect();
        let metadata = HashMap::from([(VERSION_KEY.to_owned(), FORMAT_VERSION.to_string())]);
        Self {
            schema: Arc::new(Schema::new(fields).with_metadata(metadata)),
            builders: columns.iter().map(|column| Builder::new(column.kind)).collect(),
            next_column: 0,
            count: 0,
        }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn put<'a>(&mut self, value: impl Into<Cell<'a>>) {
        self.put_cell(&value.into());
    }

    pub fn put_cell(&mut self, cell: &Cell) {
        self.builders[self.next_column].append(cell);
        self.next_column += 1;
        if self.next_column == self.builders.len() {
            self.next_column = 0;
            self.count += 1;
        }
    }

    pub fn put_cells(&mut self, cells: &[Cell]) {
        for cell in cells {
            self.put_cell(cell);
        }
    }

    /// Fills the rest of the row with nulls.
    pub fn end_row(&mut self) {
        while self.next_column > 0 {
            self.put_cell(&Cell::Null);
        }
    }

    /// Hands over the rows so far, and starts again with none.
    pub fn take(&mut self) -> Result<RecordBatch> {
        self.count = 0;
        let arrays = self.builders.iter_mut().map(Builder::finish).collect();
        RecordBatch::try_new(self.schema.clone(), arrays).map_err(Error::new)
    }
}

/// Declares groups of columns. Each group becomes a module with:
///
/// - `COLUMNS`, for the table's schema and its docs;
/// - `put`, which writes the group's part of a row from its arguments;
/// - a typed `Field` of each column's name, which reads it back: `row.get(measures::goodput_bps)`.
macro_rules! columns {
    ($(
        $group:ident($($argument:ident: $type:ty),*) {
            $(#[doc = $meaning:literal] $name:ident: $kind:ident = $value:expr;)*
        }
    )*) => {$(
        pub(crate) mod $group {
            use super::*;

            pub const COLUMNS: &[Column] = &[$(Column {
                name: std::borrow::Cow::Borrowed(stringify!($name)),
                kind: Kind::$kind,
                meaning: std::borrow::Cow::Borrowed($meaning.trim_ascii()),
            }),*];

            $(
                #[doc = $meaning]
                #[allow(non_upper_case_globals, reason = "it is spelled as in a query")]
                #[allow(dead_code, reason = "the program reads back only some of its columns")]
                pub const $name: $crate::dataset::Field<$crate::dataset::$kind> =
                    $crate::dataset::Field::new(stringify!($name));
            )*

            pub(crate) use writing::put;

            /// Kept apart from the fields, so that an argument may have a column's name.
            mod writing {
                use super::super::*;

                pub(crate) fn put(rows: &mut Rows, $($argument: $type),*) {
                    $(rows.put($value);)*
                }
            }
        }
    )*};
}
pub(super) use columns;
