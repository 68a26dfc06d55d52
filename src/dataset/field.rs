//! Typed access to a table's rows. `columns!` declares a [`Field`] for each column, and `Row::get` reads it.

use std::marker::PhantomData;

use super::cell::Cell;

/// A column's name with its type, so that the compiler checks both.
#[derive(Clone, Copy)]
pub(crate) struct Field<Type> {
    pub name: &'static str,
    column_type: PhantomData<Type>,
}

impl<Type> Field<Type> {
    pub const fn new(name: &'static str) -> Self {
        Self { name, column_type: PhantomData }
    }
}

/// What a column's cells are read as.
pub(crate) trait ColumnType {
    type Value<'a>;

    /// `None` for null.
    fn read<'a>(cell: &'a Cell) -> Option<Self::Value<'a>>;
}

#[derive(Clone, Copy)]
pub(crate) enum Flag {}

impl ColumnType for Flag {
    type Value<'a> = bool;

    fn read(cell: &Cell) -> Option<bool> {
        if let Cell::Flag(flag) = cell { Some(*flag) } else { None }
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Count {}

impl ColumnType for Count {
    type Value<'a> = i64;

    fn read(cell: &Cell) -> Option<i64> {
        if let Cell::Count(count) = cell { Some(*count) } else { None }
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Number {}

impl ColumnType for Number {
    type Value<'a> = f64;

    fn read(cell: &Cell) -> Option<f64> {
        cell.number()
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Text {}

impl ColumnType for Text {
    type Value<'a> = &'a str;

    fn read<'a>(cell: &'a Cell) -> Option<&'a str> {
        if let Cell::Text(text) = cell { Some(text) } else { None }
    }
}
