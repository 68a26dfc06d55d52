//! One value of a table.

use std::borrow::Cow;

use crate::units::{Rate, Time};

/// Quantities are held in their base units: seconds, and bits per second. What is unknown, or not a number, is null.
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
    /// A flag counts as 0 or 1.
    pub fn number(&self) -> Option<f64> {
        match *self {
            Self::Flag(flag) => Some(flag.into()),
            Self::Count(count) => Some(count as f64),
            Self::Number(number) => Some(number),
            Self::Null | Self::Text(_) => None,
        }
    }

    /// The value with all its digits. Null gives the empty text.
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
