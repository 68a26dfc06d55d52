//! Takes values out of a TOML file. Each error names the file and the line.

use std::fmt::Display;

use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue, ValueDeserializer};

use crate::support::error::{Error, Result, nearest};

/// A value with its place in the file.
pub(super) type Value<'a> = Spanned<DeValue<'a>>;

pub(super) struct TomlFile<'a> {
    pub name: &'a str,
    pub text: &'a str,
}

impl<'a> TomlFile<'a> {
    pub fn parse(&self) -> Result<DeTable<'a>> {
        DeTable::parse(self.text).map(Spanned::into_inner).map_err(|error| {
            let offset = error.span().map_or(0, |span| span.start);
            let hint = "text and quantities go in straight quotes, as in rtt = \"50ms\"";
            self.error_at(offset, format!("{}; {hint}", error.message()))
        })
    }

    /// The line that a byte lies on, from 1.
    pub fn line(&self, offset: usize) -> usize {
        1 + self.text.bytes().take(offset).filter(|byte| *byte == b'\n').count()
    }

    pub fn error_at(&self, offset: usize, message: impl Display) -> Error {
        Error::new(message).at(format!("{}:{}", self.name, self.line(offset)))
    }

    pub fn error(&self, value: &Value, message: impl Display) -> Error {
        self.error_at(value.span().start, message)
    }

    /// Gives a check's error the line of the value that was checked.
    pub fn locate<T>(&self, value: &Value, result: Result<T>) -> Result<T> {
        result.map_err(|error| self.error(value, error))
    }

    /// A value as a flag would give it. A list is joined by commas.
    pub fn text(&self, value: &Value) -> Result<String> {
        Ok(match value.get_ref() {
            DeValue::String(text) => text.to_string(),
            DeValue::Integer(integer) if integer.radix() == 10 => integer.as_str().trim_start_matches('+').to_owned(),
            DeValue::Float(float) => float.as_str().to_owned(),
            DeValue::Boolean(flag) => flag.to_string(),
            DeValue::Array(_) => self.list(value)?.join(","),
            other => {
                let message = format!("a {} cannot stand here; give text, a number or a list", other.type_str());
                return Err(self.error(value, message));
            }
        })
    }

    /// A list's items. Any other value stands for a list of one.
    pub fn items<'v, 't>(&self, value: &'v Value<'t>) -> Result<&'v [Value<'t>]> {
        match value.get_ref() {
            DeValue::Array(items) if items.is_empty() => {
                Err(self.error(value, "the list is empty; give at least one value"))
            }
            DeValue::Array(items) => Ok(items),
            _ => Ok(std::slice::from_ref(value)),
        }
    }

    pub fn list(&self, value: &Value) -> Result<Vec<String>> {
        self.checked_list(value, |_| Ok(()))
    }

    /// A list of texts, each of which has to pass `check`.
    pub fn checked_list<T>(&self, value: &Value, check: impl Fn(&str) -> Result<T>) -> Result<Vec<String>> {
        let mut texts = Vec::new();
        for item in self.items(value)? {
            let text = self.text(item)?;
            self.locate(item, check(&text))?;
            texts.push(text);
        }
        Ok(texts)
    }

    pub fn table<'v>(&self, value: &'v Value<'a>) -> Result<&'v DeTable<'a>> {
        let table = value.get_ref().as_table();
        table.ok_or_else(|| self.error(value, "a table is needed here, as under [[double brackets]]"))
    }

    /// A table as a struct. A misspelt field gets the nearest spelling.
    pub fn deserialize<T: DeserializeOwned>(&self, value: &Value<'a>) -> Result<T> {
        T::deserialize(ValueDeserializer::from(value.clone())).map_err(|error| {
            let mut message = error.message().to_owned();

            // Serde's message has the wrong word in backticks, and then each right one.
            let mut quoted = error.message().split('`').skip(1).step_by(2);
            if let Some(wrong) = quoted.next()
                && let Some(spelling) = nearest(wrong, quoted)
            {
                message += &format!("; did you mean `{spelling}`?");
            }
            self.error_at(error.span().unwrap_or(value.span()).start, message)
        })
    }
}
