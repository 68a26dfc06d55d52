//! A table in memory.

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Float32Type, Float64Type, Int8Type, Int16Type, Int32Type, Int64Type, UInt8Type, UInt16Type, UInt32Type, UInt64Type,
};
use arrow_array::{Array, RecordBatch};
use arrow_schema::DataType;

use super::rows::{Cell, Kind};
use crate::support::error::{Error, Result, fail, unknown};

/// An array's cells, of any type that people's own Parquet files are likely to hold.
pub(super) fn cells(array: &dyn Array) -> Result<(Kind, Vec<Cell<'static>>)> {
    macro_rules! each {
        ($kind:ident, $values:expr, $convert:expr) => {
            (Kind::$kind, $values.iter().map(|value| Cell::from(value.map($convert))).collect())
        };
    }
    Ok(match array.data_type() {
        DataType::Null => (Kind::Text, vec![Cell::Null; array.len()]),
        DataType::Boolean => each!(Flag, array.as_boolean(), bool::from),
        DataType::Int8 => each!(Count, array.as_primitive::<Int8Type>(), i64::from),
        DataType::Int16 => each!(Count, array.as_primitive::<Int16Type>(), i64::from),
        DataType::Int32 => each!(Count, array.as_primitive::<Int32Type>(), i64::from),
        DataType::Int64 => each!(Count, array.as_primitive::<Int64Type>(), i64::from),
        DataType::UInt8 => each!(Count, array.as_primitive::<UInt8Type>(), i64::from),
        DataType::UInt16 => each!(Count, array.as_primitive::<UInt16Type>(), i64::from),
        DataType::UInt32 => each!(Count, array.as_primitive::<UInt32Type>(), i64::from),
        DataType::UInt64 => each!(Count, array.as_primitive::<UInt64Type>(), u64::from),
        DataType::Float32 => each!(Number, array.as_primitive::<Float32Type>(), f64::from),
        DataType::Float64 => each!(Number, array.as_primitive::<Float64Type>(), f64::from),
        DataType::Utf8 => each!(Text, array.as_string::<i32>(), str::to_owned),
        DataType::LargeUtf8 => each!(Text, array.as_string::<i64>(), str::to_owned),
        DataType::Utf8View => each!(Text, array.as_string_view(), str::to_owned),
        DataType::Dictionary(..) => {
            let dictionary = array.as_any_dictionary();
            let (kind, values) = cells(dictionary.values())?;
            let (_, keys) = cells(dictionary.keys())?;
            (
                kind,
                keys.iter()
                    .map(|key| key.number().and_then(|key| values.get(key as usize)).cloned().unwrap_or_default())
                    .collect(),
            )
        }
        other => fail!("a column has the type {other}; lasthop reads numbers, booleans and text"),
    })
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Frame {
    /// Each with its name.
    pub columns: Vec<(String, Kind, Vec<Cell<'static>>)>,
}

/// One row of a [`Frame`]. A column that is not there reads as null.
#[derive(Clone, Copy)]
pub(crate) struct Row<'a>(&'a Frame, usize);

impl<'a> Row<'a> {
    pub fn cell(&self, name: &str) -> &'a Cell<'static> {
        self.0.find(name).map_or(&Cell::Null, |cells| &cells[self.1])
    }

    pub fn number(&self, name: &str) -> Option<f64> {
        self.cell(name).number()
    }

    pub fn text(&self, name: &str) -> std::borrow::Cow<'a, str> {
        self.cell(name).text()
    }

    pub fn cells(self) -> impl Iterator<Item = &'a Cell<'static>> {
        self.0.columns.iter().map(move |column| &column.2[self.1])
    }
}

impl Frame {
    pub fn without_rows(columns: &[super::Column]) -> Self {
        Self { columns: columns.iter().map(|column| (column.name.to_string(), column.kind, Vec::new())).collect() }
    }

    pub fn height(&self) -> usize {
        self.columns.first().map_or(0, |column| column.2.len())
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().map(|column| column.0.as_str())
    }

    pub fn find(&self, name: &str) -> Option<&[Cell<'static>]> {
        self.columns.iter().find(|column| column.0 == name).map(|column| column.2.as_slice())
    }

    pub fn column(&self, name: &str) -> Result<&[Cell<'static>]> {
        self.find(name).ok_or_else(|| match crate::support::error::nearest(name, self.names()) {
            Some(_) => unknown("column", name, self.names()),
            None => Error::new(format!(
                "unknown column `{name}`; there are {}",
                self.names().collect::<Vec<_>>().join(", ")
            )),
        })
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'_>> + Clone {
        (0..self.height()).map(|index| Row(self, index))
    }

    fn picked(&self, rows: &[Option<usize>]) -> Self {
        let pick =
            |cells: &[Cell<'static>]| rows.iter().map(|row| row.map_or(Cell::Null, |row| cells[row].clone())).collect();
        Self { columns: self.columns.iter().map(|(name, kind, cells)| (name.clone(), *kind, pick(cells))).collect() }
    }

    pub fn filtered(&self, keep: impl Fn(&Row) -> bool) -> Self {
        self.picked(&self.rows().filter(keep).map(|row| Some(row.1)).collect::<Vec<_>>())
    }

    pub fn head(&self, most: usize) -> Self {
        self.picked(&self.rows().take(most).map(|row| Some(row.1)).collect::<Vec<_>>())
    }

    /// The `most` rows with the lowest keys, in their order.
    pub fn sorted_by<Key: PartialOrd>(&self, most: usize, mut key: impl FnMut(&Row) -> Key) -> Self {
        let mut keyed: Vec<(Key, usize)> = self.rows().map(|row| (key(&row), row.1)).collect();
        keyed.sort_by(|a, b| a.0.partial_cmp(&b.0).unwrap_or(std::cmp::Ordering::Equal));
        self.picked(&keyed.iter().take(most).map(|entry| Some(entry.1)).collect::<Vec<_>>())
    }

    /// With the columns of `other` that it lacks, from the row that has the same `key`.
    pub fn joined(mut self, other: &Self, key: &str) -> Result<Self> {
        let places: rustc_hash::FxHashMap<_, _> =
            other.column(key)?.iter().enumerate().map(|(row, cell)| (cell.text(), row)).collect();
        let rows: Vec<Option<usize>> = self.column(key)?.iter().map(|cell| places.get(&cell.text()).copied()).collect();
        for column in other.picked(&rows).columns {
            if self.find(&column.0).is_none() {
                self.columns.push(column);
            }
        }
        Ok(self)
    }

    pub fn json(&self) -> serde_json::Value {
        let object = |row: Row| {
            self.names().map(str::to_owned).zip(row.cells().map(Cell::json)).collect::<serde_json::Map<_, _>>()
        };
        self.rows().map(object).collect()
    }

    /// Columns are matched by name, and one that either side lacks is null there.
    pub(super) fn append(&mut self, batch: &RecordBatch) -> Result<()> {
        let height = self.height();
        for (field, array) in batch.schema_ref().fields().iter().zip(batch.columns()) {
            let (kind, mut added) = cells(array).map_err(|error| error.at(field.name()))?;
            match self.columns.iter_mut().find(|column| column.0 == *field.name()) {
                Some(column) => column.2.append(&mut added),
                None => self.columns.push((
                    field.name().clone(),
                    kind,
                    vec![Cell::Null; height].into_iter().chain(added).collect(),
                )),
            }
        }
        self.columns.iter_mut().for_each(|column| column.2.resize(height + batch.num_rows(), Cell::Null));
        Ok(())
    }
}

/// A Parquet file as the CSV that holds the same, so that one reader serves both. Numbers keep every digit.
pub(crate) fn parquet_as_text(bytes: Vec<u8>) -> Result<String> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    for (index, batch) in super::parts::batches(bytes::Bytes::from(bytes), &|_| true)?.enumerate() {
        let mut frame = Frame::default();
        frame.append(&batch?)?;
        if index == 0 {
            writer.write_record(frame.names()).map_err(Error::new)?;
        }
        for row in frame.rows() {
            writer.write_record(row.cells().map(|cell| cell.text().into_owned())).map_err(Error::new)?;
        }
    }
    String::from_utf8(writer.into_inner().map_err(Error::new)?).map_err(Error::new)
}
