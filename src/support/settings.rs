//! Keys and their values. A module declares its keys once, with [`keys!`]; pipeline files, `--set`,
//! `lasthop list`, validation, the manifest and the docs all come from that declaration.

use std::collections::BTreeMap;

use crate::support::error::{Error, Result, fail};
use crate::units::{Bytes, Decibels, Dimension, Hertz, Quantity, Rate, Share, Size, Time};

/// A type that a key can have.
pub(crate) trait Value: Sized {
    /// How `lasthop list keys` describes it.
    fn kind() -> String;
    fn parse(text: &str) -> Result<Self>;
}

pub(crate) struct Key {
    pub name: &'static str,
    pub default: &'static str,
    pub meaning: &'static str,
    pub kind: fn() -> String,
    pub parses: fn(&str) -> Result<()>,
    /// The least and the greatest value. They bind values of their own dimension only.
    pub bounds: &'static [&'static str],
}

impl Key {
    pub fn check(&self, text: &str) -> Result<()> {
        (self.parses)(text)?;
        let measure = |text: &str| match Quantity::any(text) {
            Some(quantity) => Some((quantity.value, Some(quantity.dimension))),
            None => Some((text.trim().parse::<f64>().ok()?, None)),
        };
        let &[least, greatest] = self.bounds else { return Ok(()) };
        let (Some(low), Some(high)) = (measure(least), measure(greatest)) else { return Ok(()) };
        for (value, dimension) in text.split(',').filter_map(measure) {
            if (dimension == low.1 || value == 0.0) && !(low.0..=high.0).contains(&value) {
                fail!("`{text}` is out of range; give {least} to {greatest}");
            }
        }
        Ok(())
    }
}

/// The keys that were given, as text.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Settings(BTreeMap<&'static str, String>);

impl Settings {
    pub fn set(&mut self, key: &Key, text: &str) -> Result<()> {
        key.check(text).map_err(|error| error.at(key.name))?;
        self.0.insert(key.name, text.trim().to_owned());
        Ok(())
    }

    /// Sets a value that the program chose, and that needs no check.
    pub fn with(mut self, name: &'static str, text: impl ToString) -> Self {
        self.0.insert(name, text.to_string());
        self
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&'static str, &str)> {
        self.0.iter().map(|(name, text)| (*name, text.as_str()))
    }

    pub fn only(&self, keep: impl Fn(&str) -> bool) -> Self {
        Self(self.0.iter().filter(|(name, _)| keep(name)).map(|(name, text)| (*name, text.clone())).collect())
    }

    /// These settings, with `stronger` winning where both have a key.
    pub fn under(&self, stronger: &Self) -> Self {
        let mut merged = self.clone();
        merged.0.extend(stronger.0.clone());
        merged
    }

    pub fn value<T: Value>(&self, name: &str, default: &str) -> Result<T> {
        T::parse(self.get(name).unwrap_or(default)).map_err(|error| error.at(name))
    }
}

/// Declares a struct whose fields are keys: `/// meaning` then `name: Type = "default", "least" to "greatest";`.
macro_rules! keys {
    ($(#[$attribute:meta])* $visibility:vis struct $name:ident($prefix:literal) {
        $($(#[doc = $meaning:literal])+ $field:ident: $kind:ty = $default:literal $(, $least:literal to $greatest:literal)?;)*
    }) => {
        $(#[$attribute])*
        #[derive(Debug, Clone)]
        $visibility struct $name {
            $($(#[doc = $meaning])+ pub $field: $kind,)*
        }

        impl $name {
            pub const KEYS: &[$crate::support::settings::Key] = &[$($crate::support::settings::Key {
                name: concat!($prefix, stringify!($field)),
                default: $default,
                meaning: concat!($($meaning),+).trim_ascii(),
                kind: <$kind as $crate::support::settings::Value>::kind,
                parses: |text| <$kind as $crate::support::settings::Value>::parse(text).map(drop),
                bounds: &[$($least, $greatest)?],
            }),*];

            #[allow(dead_code, reason = "a few keys are only read as text")]
            pub fn read(settings: &$crate::support::settings::Settings) -> $crate::support::error::Result<Self> {
                Ok(Self { $($field: settings.value(concat!($prefix, stringify!($field)), $default)?),* })
            }
        }
    };
}
pub(crate) use keys;

/// Declares an enum whose variants are the words that a key takes.
macro_rules! choice {
    ($(#[$attribute:meta])* $visibility:vis enum $name:ident { $($(#[$note:meta])* $variant:ident = $word:literal),+ $(,)? }) => {
        $(#[$attribute])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        $visibility enum $name { $($(#[$note])* $variant),+ }

        impl $crate::support::settings::Value for $name {
            fn kind() -> String {
                [$($word),+].join(", ")
            }

            fn parse(text: &str) -> $crate::support::error::Result<Self> {
                match text {
                    $($word => Ok(Self::$variant),)+
                    _ => Err($crate::support::error::unknown("value", text, [$($word),+])),
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.write_str(match self { $(Self::$variant => $word),+ })
            }
        }
    };
}
pub(crate) use choice;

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

fn measured(text: &str, dimension: Dimension) -> Result<f64> {
    Ok(Quantity::parse(text, &[dimension])?.value)
}

fn at_most(value: f64, limit: f64, text: &str, limit_text: &str) -> Result<f64> {
    if value > limit {
        fail!("`{text}` is over the limit of {limit_text}");
    }
    Ok(value)
}

fn time(text: &str, seconds: f64) -> Result<Time> {
    at_most(seconds, 3.6e7, text, "10000h").map(Time::from_seconds)
}

values! {
    Time, "time", |text| time(text, measured(text, Dimension::Time)?);
    Rate, "rate", |text| at_most(measured(text, Dimension::Rate)?, 1e13, text, "10000Gbps").map(Rate::from_bps);
    Bytes, "bytes", |text| at_most(measured(text, Dimension::Bytes)?, 1e15, text, "1000000GB").map(|bytes| Bytes(bytes.round() as u64));
    Share, "percent", |text| at_most(measured(text, Dimension::Share)?, 1.0, text, "100%").map(Share);
    Hertz, "frequency", |text| measured(text, Dimension::Frequency).map(Hertz);
    Decibels, "decibels", |text| measured(text, Dimension::Level).map(Decibels);
    String, "text", |text| Ok(text.to_owned());
    bool, "true, false", |text| text.parse().map_err(|_| crate::support::error::unknown("value", text, ["true", "false"]));
    u64, "count", |text| text.parse().map_err(|_| Error::new(format!("`{text}` is not a whole number of 0 or more")));
    f64, "number", |text| {
        let number = text.parse().ok().filter(|number: &f64| number.is_finite());
        number.ok_or_else(|| Error::new(format!("`{text}` is not a plain number")))
    };
    Size, "size", |text| {
        let allowed = [Dimension::Packets, Dimension::Bytes, Dimension::Time, Dimension::Pipes];
        let Quantity { value, dimension } = Quantity::parse(text, &allowed)?;
        Ok(match dimension {
            Dimension::Bytes => Size::Bytes(at_most(value, 1e15, text, "1000000GB")?),
            Dimension::Time => Size::Time(time(text, value)?),
            Dimension::Pipes => Size::Pipes(at_most(value, 1e6, text, "1000000bdp")?),
            _ => Size::Packets(at_most(value, 1e12, text, "1e12p")?),
        })
    };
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

/// Never empty.
impl<T: Value> Value for Vec<T> {
    fn kind() -> String {
        format!("list of {}", T::kind())
    }

    fn parse(text: &str) -> Result<Self> {
        text.split(',').map(T::parse).collect()
    }
}
