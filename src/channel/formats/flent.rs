//! Flent's data files: a test's throughput as a trace, or its pings as a loss pattern if it has nothing else.
//!
//! `results` holds each series at the seconds in `x_values`, with null where it was not running. `raw_values` holds
//! what each tool reported.

use serde_json::Value;

use super::format::{Format, Reading, Text};
use super::json::items;
use super::traces::{TraceBuilder, least_rtt, pattern_reading};
use crate::channel::sheet::names::DataUnit;
use crate::support::account::Account;
use crate::support::error::{Result, fail, unknown};
use crate::units::{Rate, Time, counted};

/// The series that hold all the traffic of one direction, in the order of preference.
const THROUGHPUTS: [&str; 4] = ["TCP download sum", "TCP download", "TCP upload sum", "TCP upload"];
/// How the names of the series of round trips begin.
const PING: &str = "Ping (ms)";
/// The series of ICMP pings, which nearly every test has.
const ICMP_PING: &str = "Ping (ms) ICMP";
/// A test of a day at Flent's usual step has fewer pings, so a higher number is damage.
const MOST_PINGS: u64 = 5_000_000;
/// Flent's default for `--step-size`.
const USUAL_STEP_SECONDS: f64 = 0.2;

pub(super) const FLENT: Format = Format {
    name: "flent",
    summary: "Flent's data files: the throughput as a trace, or else the pings as a loss pattern",
    recognises: |text| text.has_field("/x_values") && text.has_field("/results"),
    read,
};

fn read(text: &Text, account: &mut Account) -> Result<Reading> {
    let document = text.document()?;
    let Some(results) = document["results"].as_object() else { fail!("it has no `results`, as Flent's files do") };
    let has_values = |name: &&str| items(&document["results"][*name]).iter().any(Value::is_number);

    let chosen = match text.keys.column.as_deref() {
        Some(name) if !results.contains_key(name) => {
            return Err(unknown("column", name, results.keys().map(String::as_str)).at("trace.column"));
        }
        Some(name) => Some(name),
        None => THROUGHPUTS.into_iter().find(has_values),
    };
    let mut reading = match chosen {
        Some(name) if name.starts_with(PING) => read_pings(document, name, account)?,
        Some(name) => read_throughput(text, document, name, account)?,
        None if results.keys().all(|name| name.starts_with(PING)) => read_pings(document, ICMP_PING, account)?,
        None => {
            let names: Vec<&str> = results.keys().map(String::as_str).filter(has_values).collect();
            fail!("it has no TCP download or upload; choose among `{}` with --set trace.column", names.join("`, `"))
        }
    };
    reading.path.base_rtt = base_rtt(document);
    Ok(reading)
}

/// The least ping. Files of Flent's first versions have no raw values, only the interpolated ones.
fn base_rtt(document: &Value) -> Option<Time> {
    let pings = |part: &str| {
        let series = document[part].as_object().into_iter().flatten();
        series.filter(|(name, _)| name.starts_with(PING)).flat_map(|(_, values)| items(values))
    };
    let raw = least_rtt(pings("raw_values").filter_map(|ping| ping["val"].as_f64()));
    raw.or_else(|| least_rtt(pings("results").filter_map(Value::as_f64)))
}

fn step_seconds(document: &Value) -> f64 {
    document["metadata"]["STEP_SIZE"].as_f64().unwrap_or(USUAL_STEP_SECONDS)
}

fn rate_unit(text: &Text, document: &Value, name: &str) -> Result<Rate> {
    // Files that state no unit are from versions that measured throughput in this one alone.
    let written = document["metadata"]["SERIES_META"][name]["UNITS"].as_str().unwrap_or("Mbits/s");
    match text.keys.rate_unit.or(DataUnit::of(written).map(DataUnit::rate)) {
        Some(unit) => Ok(unit),
        None => fail!("its series `{name}` is in {written}, which is no rate; choose another with --set trace.column"),
    }
}

fn read_throughput(text: &Text, document: &Value, name: &str, account: &mut Account) -> Result<Reading> {
    let times = items(&document["x_values"]);
    let values = items(&document["results"][name]);
    if times.len() != values.len() {
        fail!("its series `{name}` has {} values for {} times; the file is damaged", values.len(), times.len());
    }
    // Flent pings for some seconds before and after the transfer.
    let (Some(first), Some(last)) =
        (values.iter().position(Value::is_number), values.iter().rposition(Value::is_number))
    else {
        fail!("its series `{name}` has no values; check that the test ran")
    };
    let unit = rate_unit(text, document, name)?;

    let mut trace = TraceBuilder::default();
    let mut gaps = 0;
    for (index, value) in values.iter().enumerate().take(last + 1).skip(first) {
        let time = |index: usize| times.get(index).and_then(Value::as_f64);
        let seconds = time(index).zip(time(index + 1)).map_or(step_seconds(document), |(start, end)| end - start);
        let pushed = match value.as_f64() {
            Some(rate) => trace.push(seconds, rate * unit.bps(), 0.0),
            None => {
                gaps += 1;
                trace.push_gap(seconds, 0.0)
            }
        };
        pushed.map_err(|error| error.at(format!("value {} of `{name}`", index + 1)))?;
    }

    account.note(format!(
        "its rates are `{name}` (--set trace.column), which is what the test achieved and may be less than the link offered"
    ));
    if gaps > 0 {
        account.warn(format!("`{name}` lacks {}, so the mean of the others stands in", counted(gaps, "value")));
    }
    trace.rates()
}

/// Each reply has a sequence number, so a number without one is a loss.
fn read_pings(document: &Value, name: &str, account: &mut Account) -> Result<Reading> {
    let pings = items(&document["raw_values"][name]);
    // Flent stores the numbers of ping and fping as floats.
    let number = |ping: &Value| ping["seq"].as_f64().map(|seq| seq as u64);
    let (Some(first), Some(last)) = (pings.iter().filter_map(number).min(), pings.iter().filter_map(number).max())
    else {
        fail!("it has no throughput, and no numbered pings in `{name}`; choose a series with --set trace.column")
    };
    if last - first >= MOST_PINGS {
        fail!("the numbers of `{name}` span more than the limit of {MOST_PINGS} pings");
    }

    let mut lost = vec![true; (last - first) as usize + 1];
    for seq in pings.iter().filter(|ping| ping["val"].is_number()).filter_map(number) {
        lost[(seq - first) as usize] = false;
    }
    account.note(format!("the losses of `{name}`, which may be of either direction, were all taken for the data's"));
    pattern_reading(&lost, Time::from_seconds(step_seconds(document)))
}
