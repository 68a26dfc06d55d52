//! Columns and cells, and rows on their way into Arrow.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::builder::{BooleanBuilder, Float64Builder, Int64Builder, StringBuilder};
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{DataType, Field, Schema, SchemaRef};

use crate::support::error::{Error, Result};
use crate::units::{Rate, Time};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Flag,
    Count,
    Number,
    Text,
}

impl Kind {
    pub fn data_type(self) -> DataType {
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
    pub meaning: Cow<'static, str>,
}

#[derive(Debug, Clone, Default, PartialEq, PartialOrd)]
pub(crate) enum Cell<'a> {
    #[default]
    Null,
    Flag(bool),
    Count(i64),
    Number(f64),
    Text(Cow<'a, str>),
}

impl Cell<'_> {
    pub fn number(&self) -> Option<f64> {
        match *self {
            Self::Flag(flag) => Some(flag.into()),
            Self::Count(count) => Some(count as f64),
            Self::Number(number) => Some(number),
            Self::Null | Self::Text(_) => None,
        }
    }

    /// In full; empty for null.
    pub fn text(&self) -> Cow<'_, str> {
        match self {
            Self::Null => "".into(),
            Self::Flag(flag) => flag.to_string().into(),
            Self::Count(count) => count.to_string().into(),
            Self::Number(number) => number.to_string().into(),
            Self::Text(text) => text.as_ref().into(),
        }
    }

    pub fn json(&self) -> serde_json::Value {
        match self {
            Self::Null => serde_json::Value::Null,
            Self::Flag(flag) => (*flag).into(),
            Self::Count(count) => (*count).into(),
            Self::Number(number) => (*number).into(),
            Self::Text(text) => text.as_ref().into(),
        }
    }
}

macro_rules! cells_from {
    ($($kind:ty => $make:expr,)*) => {$(
        impl<'a> From<$kind> for Cell<'a> {
            fn from(value: $kind) -> Self {
                $make(value)
            }
        }
    )*};
}

cells_from! {
    bool => Self::Flag,
    i64 => Self::Count,
    u32 => |count| Self::Count(i64::from(count)),
    u64 => |count| Self::Count(count as i64),
    usize => |count| Self::Count(count as i64),
    f64 => |number: f64| if number.is_nan() { Self::Null } else { Self::Number(number) },
    Time => |time: Time| Self::Number(time.seconds()),
    Rate => |rate: Rate| Self::from(rate.bps()),
    &'a str => |text| Self::Text(Cow::Borrowed(text)),
    String => |text| Self::Text(Cow::Owned(text)),
}

impl<'a, T: Into<Cell<'a>>> From<Option<T>> for Cell<'a> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

enum Builder {
    Flag(BooleanBuilder),
    Count(Int64Builder),
    Number(Float64Builder),
    Text(StringBuilder),
}

/// Takes cells one by one, row after row.
pub(crate) struct Rows {
    schema: SchemaRef,
    builders: Vec<Builder>,
    next_column: usize,
    count: usize,
}

impl Rows {
    pub fn new(columns: &[Column]) -> Self {
        let field = |column: &Column| {
            let meaning = HashMap::from([("meaning".to_owned(), column.meaning.to_string())]);
            Field::new(column.name.as_ref(), column.kind.data_type(), true).with_metadata(meaning)
        };
        let builder = |column: &Column| match column.kind {
            Kind::Flag => Builder::Flag(BooleanBuilder::with_capacity(0)),
            Kind::Count => Builder::Count(Int64Builder::with_capacity(0)),
            Kind::Number => Builder::Number(Float64Builder::with_capacity(0)),
            Kind::Text => Builder::Text(StringBuilder::with_capacity(0, 0)),
        };
        let version = HashMap::from([(super::parts::VERSION_KEY.to_owned(), super::FORMAT_VERSION.to_string())]);
        let schema = Arc::new(Schema::new(columns.iter().map(field).collect::<Vec<_>>()).with_metadata(version));
        Self { schema, builders: columns.iter().map(builder).collect(), next_column: 0, count: 0 }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn put<'a>(&mut self, value: impl Into<Cell<'a>>) {
        self.put_cell(&value.into());
    }

    pub fn put_cell(&mut self, cell: &Cell) {
        match (&mut self.builders[self.next_column], cell) {
            (Builder::Flag(builder), _) => builder.append_option(cell.number().map(|number| number != 0.0)),
            (Builder::Count(builder), Cell::Count(count)) => builder.append_value(*count),
            (Builder::Count(builder), _) => builder.append_option(cell.number().map(|number| number as i64)),
            (Builder::Number(builder), _) => builder.append_option(cell.number()),
            (Builder::Text(builder), Cell::Null) => builder.append_null(),
            (Builder::Text(builder), _) => builder.append_value(cell.text()),
        }
        self.next_column += 1;
        if self.next_column == self.builders.len() {
            (self.next_column, self.count) = (0, self.count + 1);
        }
    }

    /// Leaves the rest of the row unknown.
    pub fn end_row(&mut self) {
        while self.next_column > 0 {
            self.put_cell(&Cell::Null);
        }
    }

    pub fn take(&mut self) -> Result<RecordBatch> {
        let finish = |builder: &mut Builder| -> ArrayRef {
            match builder {
                Builder::Flag(builder) => Arc::new(builder.finish()),
                Builder::Count(builder) => Arc::new(builder.finish()),
                Builder::Number(builder) => Arc::new(builder.finish()),
                Builder::Text(builder) => Arc::new(builder.finish()),
            }
        };
        self.count = 0;
        RecordBatch::try_new(self.schema.clone(), self.builders.iter_mut().map(finish).collect()).map_err(Error::new)
    }
}

/// Declares a run of columns once: a module with their `COLUMNS`, and a `put` that fills them from its arguments.
macro_rules! columns {
    ($($group:ident($($argument:ident: $type:ty),*) { $(#[doc = $meaning:literal] $name:ident: $kind:ident = $value:expr;)* })*) => {$(
        pub(crate) mod $group {
            use super::*;

            pub const COLUMNS: &[Column] = &[$(Column {
                name: std::borrow::Cow::Borrowed(stringify!($name)),
                kind: Kind::$kind,
                meaning: std::borrow::Cow::Borrowed($meaning.trim_ascii()),
            }),*];

            pub fn put(rows: &mut Rows, $($argument: $type),*) {
                $(rows.put($value);)*
            }
        }
    )*};
}
pub(super) use columns;
