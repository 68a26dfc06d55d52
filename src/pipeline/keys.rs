//! Every key there is, gathered from the modules that declare them.

use std::sync::LazyLock;

use crate::channel::formats::{FORMATS, TraceKeys};
use crate::channel::models::{MODELS, ModelCall};
use crate::input::InputKeys;
use crate::link::cell::CellKeys;
use crate::protocol::tcp::TcpKeys;
use crate::replay::condition_keys::CONDITION_KEYS;
use crate::replay::registry::Registry;
use crate::replay::scenario::{FlowKeys, PacketKeys, PathKeys, RadioKeys, RecordKeys, WiredKeys};
use crate::support::error::{Result, fail, unknown};
use crate::support::settings::{Key, Settings, Value, keys};
use crate::theory::TheoryKeys;
use crate::units::Share;

keys! {
    pub(crate) struct SeedKeys("") {
        /// The first seed.
        seed: u64 = "1", "0" to "1e15";
        /// The repeats of each run, with the seeds that follow.
        seeds: u64 = "5", "1" to "10000000";
    }
}

keys! {
    #[expect(dead_code, reason = "both name things that the resolver looks up by their text")]
    pub(crate) struct GroupKeys("") {
        /// In a group: its scheme, in place of the run's.
        scheme: Option<String> = "auto";
        /// In a group: the input that its mobiles' radios follow, in place of the run's.
        input: Option<String> = "auto";
    }
}

pub(crate) static KEYS: LazyLock<Vec<&'static Key>> = LazyLock::new(|| {
    let general = [PathKeys::KEYS, SeedKeys::KEYS, FlowKeys::KEYS, GroupKeys::KEYS, InputKeys::KEYS, TraceKeys::KEYS];
    let network = [PacketKeys::KEYS, RadioKeys::KEYS, WiredKeys::KEYS, CellKeys::KEYS, RecordKeys::KEYS, TcpKeys::KEYS];
    let parts = Registry::default().0.into_iter().map(|part| part.keys);
    general
        .into_iter()
        .chain(network)
        .chain(CONDITION_KEYS)
        .chain(parts)
        .chain(MODELS.iter().map(|model| model.keys))
        .chain([TheoryKeys::KEYS])
        .flatten()
        .collect()
});

/// Each with what it is.
pub(crate) fn format_names() -> impl Iterator<Item = (&'static str, &'static str)> {
    let containers = [
        ("pcap", "a capture"),
        ("pcapng", "a capture"),
        ("parquet", "a series or a table of arrivals, with the same columns as its CSV"),
    ];
    containers.into_iter().chain(FORMATS.iter().map(|format| (format.name, format.summary)))
}

/// `also` are other words that could stand in its place.
pub(crate) fn find(name: &str, also: &[&'static str]) -> Result<&'static Key> {
    let found = KEYS.iter().find(|key| key.name == name).copied();
    found.ok_or_else(|| unknown("key", name, KEYS.iter().map(|key| key.name).chain(also.iter().copied())))
}

/// Whether a key says how inputs are read, and so is the same in all of an experiment's runs.
pub(crate) fn is_for_reading(name: &str) -> bool {
    InputKeys::KEYS.iter().chain(TraceKeys::KEYS).any(|key| key.name == name)
}

/// The `loss` key as a probability, if it is written as one.
pub(crate) fn loss_share(text: &str) -> Option<Result<Share>> {
    (text.ends_with('%') && !text.contains('=') || text.parse::<f64>().is_ok()).then(|| Share::parse(text))
}

/// Sets a key, with the checks that its type alone cannot make.
pub(crate) fn set(settings: &mut Settings, key: &Key, text: &str) -> Result<()> {
    let checked = match key.name {
        "loss" => loss_share(text).transpose().and_then(|_| ModelCall::parse(text)).map(drop),
        "format" if text != "auto" && format_names().all(|format| format.0 != text) => {
            Err(unknown("format", text, format_names().map(|format| format.0)))
        }
        _ => Ok(()),
    };
    checked.map_err(|error| error.at(key.name))?;
    settings.set(key, text)
}

/// From `KEY=VALUE`.
pub(crate) fn assign(settings: &mut Settings, assignment: &str) -> Result<()> {
    let Some((name, text)) = assignment.split_once('=') else {
        fail!("`{assignment}` has no value; write KEY=VALUE, as in clamp.a=5500B")
    };
    let key = find(name.trim(), &[])?;
    if GroupKeys::KEYS.iter().any(|group_key| group_key.name == key.name) {
        fail!("`{name}` is for a pipeline's [[group]]; name schemes with --scheme, and inputs as arguments");
    }
    set(settings, key, text)
}
