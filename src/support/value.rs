//! The types that a key can have, and how each is read from text.

use super::error::{Error, Result, fail, unknown};
use crate::units::{Bytes, Decibels, Dimension, Hertz, Quantity, Rate, Share, Size, Time};

/// A type that a key can have.
pub(crate) trait Value: Sized {
    /// How `lasthop list keys` describes it.
    fn kind() -> String;
    fn parse(text: &str) -> Result<Self>;
}

/// The greatest value of a dimension. Each is far beyond any network, and low enough that no product overflows.
struct Limit {
    value: f64,
    written: &'static str,
}

const LONGEST_TIME: Limit = Limit { value: 3.6e7, written: "10000h" };
const HIGHEST_RATE: Limit = Limit { value: 1e13, written: "10000Gbps" };
const MOST_BYTES: Limit = Limit { value: 1e15, written: "1000000GB" };
const MOST_PACKETS: Limit = Limit { value: 1e12, written: "1e12p" };
const MOST_PIPES: Limit = Limit { value: 1e6, written: "1000000bdp" };
const WHOLE: Limit = Limit { value: 1.0, written: "100%" };

impl Limit {
    /// The `value` that `text` was read as, unless it is over this limit.
    fn check(&self, value: f64, text: &str) -> Result<f64> {
        if value > self.value {
            fail!("`{text}` is over the limit of {}", self.written);
        }
        Ok(value)
    }
}

/// Implements [`Value`] from lines of a type, its description, and the function that reads it.
macro_rules! values {
    ($($kind:ty, $name:literal, $parse:expr;)*) => {$(
        impl Value for $kind {
            fn kind() -> String {
                $name.to_owned()
            }

            fn parse(text: &str) -> Result<Self> {
                let parse: fn(&str) -> Result<Self> = $parse;
                parse(text.trim())
            }
        }
    )*};
}

values! {
    Time, "time", |text| limited(text, Dimension::Time, LONGEST_TIME).map(Time::from_seconds);
    Rate, "rate", |text| limited(text, Dimension::Rate, HIGHEST_RATE).map(Rate::from_bps);
    Bytes, "bytes", |text| limited(text, Dimension::Bytes, MOST_BYTES).map(|bytes| Bytes(bytes.round() as u64));
    Share, "percent", |text| limited(text, Dimension::Share, WHOLE).map(Share);
    Hertz, "frequency", |text| measured(text, Dimension::Frequency).map(Hertz);
    Decibels, "decibels", |text| measured(text, Dimension::Level).map(Decibels);
    Size, "size", size;
    String, "text", |text| Ok(text.to_owned());
    bool, "true, false", |text| text.parse().map_err(|_| unknown("value", text, ["true", "false"]));
    u64, "count", count;
    f64, "number", number;
}

fn measured(text: &str, dimension: Dimension) -> Result<f64> {
    Ok(Quantity::parse(text, &[dimension])?.value)
}

fn limited(text: &str, dimension: Dimension, limit: Limit) -> Result<f64> {
    limit.check(measured(text, dimension)?, text)
}

fn size(text: &str) -> Result<Size> {
    let allowed = [Dimension::Packets, Dimension::Bytes, Dimension::Time, Dimension::Pipes];
    let Quantity { value, dimension } = Quantity::parse(text, &allowed)?;
    Ok(match dimension {
        Dimension::Bytes => Size::Bytes(MOST_BYTES.check(value, text)?),
        Dimension::Time => Size::Time(Time::from_seconds(LONGEST_TIME.check(value, text)?)),
        Dimension::Pipes => Size::Pipes(MOST_PIPES.check(value, text)?),
        _ => Size::Packets(MOST_PACKETS.check(value, text)?),
    })
}

fn count(text: &str) -> Result<u64> {
    text.parse().map_err(|_| Error::new(format!("`{text}` is not a whole number of 0 or more")))
}

fn number(text: &str) -> Result<f64> {
    match text.parse::<f64>() {
        Ok(number) if number.is_finite() => Ok(number),
        _ => fail!("`{text}` is not a plain number"),
    }
}

/// `auto` and `none` leave the choice to whoever reads the key.
impl<T: Value> Value for Option<T> {
    fn kind() -> String {
        T::kind()
    }

    fn parse(text: &str) -> Result<Self> {
        if matches!(text.trim(), "auto" | "none") { Ok(None) } else { T::parse(text).map(Some) }
    }
}

/// Items between commas. There is always at least one.
impl<T: Value> Value for Vec<T> {
    fn kind() -> String {
        format!("list of {}", T::kind())
    }

    fn parse(text: &str) -> Result<Self> {
        text.split(',').map(T::parse).collect()
    }
}
