//! JSON as measuring tools write it: several documents in a file, warnings between them, `nan`, and repeated keys.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

use crate::channel::sheet::lines::{Line, content};
use crate::support::account::{Account, Gravity};
use crate::support::error::{Error, Result, fail};

/// Parsed JSON takes some ten times the memory of its text.
const MOST_BYTES: usize = 256 << 20;
/// A file is JSON if a document begins among so many lines. A tool's warnings may come first.
const MOST_LINES_BEFORE: usize = 20;
/// How C, Python and JavaScript print numbers that JSON does not have. Longer ones come first.
const NON_NUMBERS: [&str; 8] = ["-Infinity", "Infinity", "-nan(ind)", "-nan", "-inf", "nan", "NaN", "inf"];
/// What is appended to a key that its object already has.
pub(super) const REPEATED: &str = " (repeated)";

/// The documents of a text, or none if it is not JSON.
pub(super) fn documents(text: &str, account: &mut Account) -> Result<Vec<Value>> {
    let offset_of = |line: Line| line.text.as_ptr().addr() - text.as_ptr().addr();
    if !content(text).take(MOST_LINES_BEFORE).any(|line| begins_document(&text[offset_of(line)..])) {
        return Ok(Vec::new());
    }
    if text.len() > MOST_BYTES {
        fail!("it is over the limit of 256 MiB for JSON; record a shorter test, or longer intervals");
    }

    let text = with_nulls(text);
    let mut documents = Vec::new();
    let mut rest = &text[..];
    let mut number = 1;
    while !rest.is_empty() {
        let line = Line { number, text: rest.split('\n').next().unwrap_or_default() };
        let mut length = rest.len().min(line.text.len() + 1);
        if !line.text.trim().is_empty() && begins_document(rest) {
            let mut stream = serde_json::Deserializer::from_str(rest).into_iter();
            match stream.next().transpose() {
                Ok(document) => documents.extend(document.map(|Lenient(value)| value)),
                Err(error) if error.is_eof() && !documents.is_empty() => {
                    account.warn(format!("the file is cut off after line {}; what is before is used", number - 1));
                    break;
                }
                Err(error) => return Err(invalid(&error, number)),
            }
            length = stream.byte_offset();
        } else if content(line.text).next().is_some() {
            account.leave_out(line.record(), Gravity::NotUnderstood, "they stand outside the JSON");
        }
        number += rest[..length].matches('\n').count();
        rest = &rest[length..];
    }
    Ok(documents)
}

/// Whether a text begins with an object, or with a list of objects.
fn begins_document(text: &str) -> bool {
    let text = text.trim_start();
    let object = text.strip_prefix('[').unwrap_or(text).trim_start();
    object.strip_prefix('{').is_some_and(|fields| fields.trim_start().starts_with(['"', '}']))
}

/// serde counts lines from the start of the document, which is line `first_line` of the file.
fn invalid(error: &serde_json::Error, first_line: usize) -> Error {
    let message = error.to_string();
    let fault = message.split(" at line").next().unwrap_or_default();
    let remedy = if error.is_eof() { "the file is cut off, so copy or record it again" } else { "mend that line" };
    Error::new(format!("it is not valid JSON ({fault}); {remedy}"))
        .at(format!("line {}", first_line + error.line() - 1))
}

/// The text with `null` for each value that is not a finite number.
fn with_nulls(text: &str) -> Cow<'_, str> {
    let mut mended = String::new();
    let mut copied = 0;
    let mut is_in_string = false;
    let mut is_escaped = false;
    let mut expects_value = false;
    for (at, byte) in text.bytes().enumerate() {
        if is_in_string {
            // A string cannot span lines, so a lone quote in a warning ends with its line.
            is_in_string = byte != b'\n' && (is_escaped || byte != b'"');
            is_escaped = byte == b'\\' && !is_escaped;
        } else if !byte.is_ascii_whitespace() {
            if expects_value && let Some(word) = NON_NUMBERS.iter().find(|word| text[at..].starts_with(*word)) {
                mended.push_str(&text[copied..at]);
                mended.push_str("null");
                copied = at + word.len();
            }
            is_in_string = byte == b'"';
            expects_value = matches!(byte, b':' | b',' | b'[');
        }
    }
    if mended.is_empty() { Cow::Borrowed(text) } else { Cow::Owned(mended + &text[copied..]) }
}

/// A value whose objects keep both values of a repeated key. `Value` itself keeps only the last.
struct Lenient(Value);

impl<'de> Deserialize<'de> for Lenient {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(LenientVisitor).map(Self)
    }
}

struct LenientVisitor;

impl<'de> Visitor<'de> for LenientVisitor {
    type Value = Value;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_i64<E>(self, value: i64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_u64<E>(self, value: u64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_f64<E>(self, value: f64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_str<E>(self, value: &str) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        let mut list = Vec::new();
        while let Some(Lenient(item)) = items.next_element()? {
            list.push(item);
        }
        Ok(list.into())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Value, A::Error> {
        let mut object = Map::new();
        while let Some((mut key, Lenient(value))) = entries.next_entry::<String, _>()? {
            if object.contains_key(&key) {
                key.push_str(REPEATED);
            }
            object.insert(key, value);
        }
        Ok(object.into())
    }
}

/// A number, also one that was written in quotes. `None` if the field is missing or null.
pub(super) fn field(entry: &Value, name: &str) -> Result<Option<f64>> {
    if entry.get(format!("{name}{REPEATED}")).is_some() {
        fail!("it has `{name}` twice; remove one");
    }
    let number = match &entry[name] {
        Value::Null => return Ok(None),
        Value::String(text) => text.trim().parse().ok(),
        value => value.as_f64(),
    };
    match number {
        Some(number) if number.is_finite() => Ok(Some(number)),
        _ => fail!("`{name}` is {}, which is not a number", entry[name]),
    }
}

pub(super) fn required(entry: &Value, name: &str) -> Result<f64> {
    field(entry, name)?.ok_or_else(|| Error::new(format!("it has no number for `{name}`")))
}

/// The items of a list; none if the value is anything else.
pub(super) fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}
