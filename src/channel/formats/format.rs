//! What a text format is: how it is recognised, what its reader gets, and what it gives back.

use serde_json::Value;

use super::json;
use crate::channel::sheet::lines::{Line, content};
use crate::channel::sheet::{Decimal, Sheet};
use crate::network::packet::{Cause, Journey};
use crate::network::path::Path;
use crate::support::account::Account;
use crate::support::error::{Result, fail};
use crate::support::settings::{Settings, keys};
use crate::units::{Rate, Time};

/// A log is recognised by a line among so many. A tool's banners and a script's output may come first.
const RECOGNISED_WITHIN_LINES: usize = 2000;

keys! {
    pub(crate) struct TraceKeys("trace.") {
        /// What 1 in a table's times is, such as 1ms. By default as its header says, or as its steps suggest.
        time_unit: Option<Time> = "auto", "1ns" to "1h";
        /// What 1 in its rates is, such as 1kbps. By default as its header says, or as its times suggest.
        rate_unit: Option<Rate> = "auto", "1bps" to "1000Gbps";
        /// The name of the column, or of Flent's series, that holds the rates. By default the download's.
        column: Option<String> = "auto";
        /// The decimal mark. By default the point, or the comma where the numbers show that.
        decimal: Option<Decimal> = "auto";
        /// The time between the packets of a loss pattern that does not give it.
        spacing: Time = "20ms", "1us" to "1h";
    }
}

pub(crate) struct Format {
    pub name: &'static str,
    pub summary: &'static str,
    pub(super) recognises: fn(&Text) -> bool,
    /// It enters in the account whatever it leaves out, and each reading that it chooses.
    pub(super) read: fn(&Text, &mut Account) -> Result<Reading>,
}

/// A file, prepared once for all the formats that look at it.
pub(super) struct Text<'a> {
    /// All of it; empty if it is JSON.
    pub raw: &'a str,
    /// The same as a table.
    pub sheet: Sheet<'a>,
    /// Its JSON documents, if it is JSON.
    pub documents: Vec<Value>,
    pub keys: TraceKeys,
    pub settings: &'a Settings,
}

impl<'a> Text<'a> {
    pub fn new(text: &'a str, settings: &'a Settings, account: &mut Account) -> Result<Self> {
        let keys = TraceKeys::read(settings)?;
        let documents = json::documents(text, account)?;
        let raw = if documents.is_empty() { text } else { "" };
        Ok(Self { raw, sheet: Sheet::new(raw, keys.decimal), documents, keys, settings })
    }

    /// The lines that are neither blank nor comments.
    pub fn lines(&self) -> impl Iterator<Item = Line<'a>> + use<'a> {
        content(self.raw)
    }

    /// Whether a line near the start passes the `test`.
    pub fn has_line(&self, test: impl Fn(&str) -> bool) -> bool {
        self.lines().take(RECOGNISED_WITHIN_LINES).any(|line| test(line.text))
    }

    /// Whether the first JSON document has a value at this JSON pointer.
    pub fn has_field(&self, pointer: &str) -> bool {
        self.documents.first().is_some_and(|document| document.pointer(pointer).is_some())
    }

    /// The JSON document of a format that has just one.
    pub fn document(&self) -> Result<&Value> {
        match self.documents.as_slice() {
            [document] => Ok(document),
            [] => fail!("it is not JSON; leave out --format"),
            several => fail!("it holds {} JSON documents; save each as a file of its own", several.len()),
        }
    }
}

/// What a file holds.
#[derive(Clone, Default)]
pub(crate) struct Reading {
    pub path: Path,
    pub loss_rate: Option<f64>,
    pub recordings: Vec<Recording>,
}

/// One flow's packets.
#[derive(Debug, Clone, Default)]
pub(crate) struct Recording {
    /// The values of the columns that tell flows apart.
    pub name: String,
    pub journeys: Vec<Journey>,
    /// For each journey, if the table has a column of causes.
    pub labels: Option<Vec<Option<Cause>>>,
}
