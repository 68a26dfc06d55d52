//! Keys and their values. A module declares its keys once, with [`keys!`]; pipeline files, `--set`,
//! `lasthop list`, validation, the manifest and the docs all come from that declaration.

use std::collections::BTreeMap;

pub(crate) use super::value::Value;
use crate::support::error::{Result, fail};
use crate::units::{Dimension, Quantity};

pub(crate) struct Key {
    pub name: &'static str,
    pub default: &'static str,
    pub meaning: &'static str,
    /// How `lasthop list keys` describes its type.
    pub kind: fn() -> String,
    /// Checks that a text is a value of its type.
    pub parses: fn(&str) -> Result<()>,
    /// The least and the greatest value. They bind values of their own dimension only.
    pub bounds: &'static [&'static str],
}

impl Key {
    /// Checks that a text is a value of the key's type, and within its bounds.
    pub fn check(&self, text: &str) -> Result<()> {
        (self.parses)(text)?;

        let &[least, greatest] = self.bounds else { return Ok(()) };
        let (Some(low), Some(high)) = (Magnitude::of(least), Magnitude::of(greatest)) else { return Ok(()) };
        for given in text.split(',').filter_map(Magnitude::of) {
            // 0 may be written without a unit, and is the same in every dimension.
            let is_comparable = given.dimension == low.dimension || given.value == 0.0;
            if is_comparable && !(low.value..=high.value).contains(&given.value) {
                fail!("`{text}` is out of range; give {least} to {greatest}");
            }
        }
        Ok(())
    }
}

/// A quantity or a plain number, as it is compared with a key's bounds.
struct Magnitude {
    value: f64,
    dimension: Option<Dimension>,
}

impl Magnitude {
    fn of(text: &str) -> Option<Self> {
        match Quantity::any(text) {
            Some(quantity) => Some(Self { value: quantity.value, dimension: Some(quantity.dimension) }),
            None => Some(Self { value: text.trim().parse().ok()?, dimension: None }),
        }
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

    /// Those whose names pass the test.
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
