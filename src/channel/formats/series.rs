//! Tables of time and rate, each rate holding until the next row: Pensieve's, Oboe's, and our own.

use std::sync::Arc;

use super::{Format, Reading, Spans, Text};
use crate::channel::jakes::JakesKeys;
use crate::channel::sheet::Sheet;
use crate::network::path::{Channel, Loss, Path};
use crate::support::error::{Result, fail};
use crate::support::statistics::median;
use crate::units::{Decibels, Rate, Time};

pub(super) const SERIES: Format = Format {
    name: "series",
    summary: "times and rates: Pensieve, Oboe, or what synth writes",
    recognises: |text| Columns::of(&text.sheet).is_some(),
    read,
};

struct Columns {
    time: usize,
    rate: Option<usize>,
    loss: Option<usize>,
    gain: Option<usize>,
}

impl Columns {
    fn of(sheet: &Sheet) -> Option<Self> {
        let rate = sheet.column_like(&[
            "rate",
            "bitrate",
            "bandwidth",
            "bw",
            "throughput",
            "thr",
            "tput",
            "capacity",
            "speed",
            "bps",
            "kbps",
            "mbps",
            "kbit",
            "mbit",
        ]);
        let loss = sheet.column_like(&["loss"]);
        let rate = rate.filter(|rate| Some(*rate) != loss);
        match sheet.column_like(&["time", "sec", "elapsed"]).or(sheet.column(&["t", "s", "ms", "t_s", "t_ms"])) {
            Some(time) if rate.or(loss).is_some() => Some(Self { time, rate, loss, gain: sheet.column(&["gain_db"]) }),
            _ if sheet.width == 2 && sheet.rows().next().is_some() => {
                let time = usize::from(rate == Some(0));
                Some(Self { time, rate: Some(1 - time), loss: None, gain: None })
            }
            _ => None,
        }
    }
}

/// The unit that a column's plain name states.
pub(crate) fn time_unit_of(name: &str) -> Option<Time> {
    name.rsplit('_').find_map(|word| match word {
        "s" | "sec" | "secs" | "second" | "seconds" => Some(Time::from_millis(1000)),
        "ms" | "msec" | "millis" | "milliseconds" => Some(Time::from_millis(1)),
        "us" | "µs" | "usec" | "microseconds" => Some(Time::from_micros(1)),
        "ns" | "nanoseconds" => Some(Time::from_nanos(1)),
        _ => None,
    })
}

/// From the name as written, since `MB/s` and `Mb/s` differ in case alone.
fn rate_unit_of(written: &str) -> Option<Rate> {
    let name = written.to_lowercase();
    let (at, mark) = ["bps", "bit", "byte", "b/s", "b_s"]
        .into_iter()
        .find_map(|mark| Some((name.rfind(mark).filter(|at| !name[*at..].starts_with("bitrate"))?, mark)))?;
    let shouted = written == written.to_uppercase() && mark == "bps";
    let is_bytes =
        mark == "byte" || (mark != "bit" && !shouted && written.get(at..).is_some_and(|rest| rest.starts_with('B')));
    let prefixes = [("kilo", 1e3), ("mega", 1e6), ("giga", 1e9), ("k", 1e3), ("m", 1e6), ("g", 1e9)];
    let prefix = prefixes.iter().find(|(prefix, _)| name[..at].ends_with(prefix)).map_or(1.0, |prefix| prefix.1);
    Some(Rate::from_bps(prefix * if is_bytes { 8.0 } else { 1.0 }))
}

/// What 1 means in the two columns. Without a header, steps of 50 or more mean Oboe's ms and kbit/s.
fn units(text: &Text, columns: &Columns) -> Result<(Time, Rate, String)> {
    let (sheet, keys) = (&text.sheet, &text.keys);
    let sample = |column: usize| {
        sheet.rows().take(1000).filter_map(move |row| row.optional(column).ok().flatten()).collect::<Vec<_>>()
    };
    let times = sample(columns.time);
    let longer_steps =
        times.windows(3).map(|rows| (rows[2] - rows[0]) / 2.0).chain((times.len() == 2).then(|| times[1] - times[0]));
    let in_millis = median(longer_steps).is_some_and(|step| step >= 50.0);
    let stated_time = keys.time_unit.or(sheet.header.get(columns.time).and_then(|name| time_unit_of(name)));
    let time = stated_time.unwrap_or(Time::from_millis(if in_millis { 1 } else { 1000 }));
    let Some(column) = columns.rate else {
        return Ok((time, Rate::default(), format!("1 in its times was read as {time} (--time-unit)")));
    };
    let stated_rate = keys.rate_unit.or(rate_unit_of(&sheet.written_name(column)));
    let rate = stated_rate.unwrap_or(Rate::from_bps(if time < Time::from_millis(1000) { 1e3 } else { 1e6 }));
    if stated_rate.is_none()
        && let Some(usual) = median(sample(column)).filter(|usual| usual * rate.bps() > 2e10)
    {
        fail!("its rates are near {usual}, and nothing says in which unit; give --rate-unit, such as kbps or bps");
    }
    let name = |text: String| text.replace("1.00 ", "");
    Ok((
        time,
        rate,
        format!(
            "its times were read as {} and its rates as {} (--time-unit, --rate-unit)",
            name(time.to_string()),
            name(rate.to_string())
        ),
    ))
}

fn read(text: &Text) -> Result<Reading> {
    let sheet = &text.sheet;
    let Some(mut columns) = Columns::of(sheet) else {
        fail!("a series has two columns, or a header that names its time and its rate")
    };
    columns.rate =
        columns.rate.filter(|rate| columns.loss.is_none() || sheet.rows().any(|row| !row.text(*rate).is_empty()));
    let (time_unit, rate_unit, note) = units(text, &columns)?;
    let is_percent = columns
        .loss
        .is_some_and(|column| ["%", "percent", "pct"].iter().any(|mark| sheet.header[column].contains(mark)));
    let (mut spans, mut previous) = (Spans::default(), None);
    for row in sheet.rows() {
        if sheet.header.is_empty() && row.cells.len() > 2 {
            return Err(row.error("it has more than two columns; mend the line, or name the columns in a header"));
        }
        let optional = |column: Option<usize>| column.map_or(Ok(None), |column| row.optional(column));
        let bps = columns.rate.map_or(Ok(0.0), |column| row.amount(column))? * rate_unit.bps();
        let loss = optional(columns.loss)?.unwrap_or(0.0) / if is_percent { 100.0 } else { 1.0 };
        let (time, gain) = (
            row.amount(columns.time)?,
            optional(columns.gain)?.map_or(1.0, |gain| Decibels(gain.min(100.0)).power_ratio()),
        );
        if let Some((since, bps, loss, gain)) = previous.replace((time, bps, loss, gain)) {
            spans.push((time - since) * time_unit.seconds(), bps, loss).map_err(|error| row.error(error))?.gain = gain;
        }
    }
    let mut reading = if columns.rate.is_some() {
        spans.reading()?
    } else {
        let trace = spans.trace()?;
        let (duration, loss_rate) = (Some(trace.duration()), Some(trace.mean_loss()));
        Reading {
            path: Path { duration, ..Path::lossy(Loss::timed(Arc::new(trace))) },
            loss_rate,
            ..Reading::default()
        }
    };
    if columns.gain.is_some() && columns.rate.is_some() {
        reading.path.fading = Some(JakesKeys::read(text.settings)?.adaptation());
    }
    reading.notes.push(note);
    Ok(reading)
}
