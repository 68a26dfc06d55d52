//! Writes a path as a trace: in Parquet, in CSV, or for Mahimahi.

use std::io::Write;
use std::path::Path as FilePath;

use crate::channel::formats::opportunities;
use crate::dataset::{BATCH_ROWS, Column, Kind, PartWriter, Rows, write_whole};
use crate::network::path::{Path, Span, Spans};
use crate::support::error::{Error, Result, fail};
use crate::support::random::{Random, Stream};
use crate::units::{Decibels, Time};

/// A table has a row at each change, and at least this often, so that plain plots and means of it are right.
const ROW_EVERY: Time = Time::from_millis(10);

/// The channel that the first mobile of a run with this seed meets.
pub(crate) fn spans(path: &Path, seed: u64) -> Spans {
    if let Some(loss) = &path.loss
        && !loss.follows_capacity
        && (path.capacity.is_none() || loss.frame.is_some())
    {
        return loss.channel.spans(Random::new(seed, Stream::Fades, 0));
    }

    match &path.capacity {
        Some(capacity) => capacity.spans(Random::new(seed, Stream::Capacity, 0)),
        None => Box::new(std::iter::empty()),
    }
}

/// The file's extension chooses the format. Returns a warning if that leaves something out.
pub(crate) fn write(path: &Path, duration: Time, seed: u64, file: &FilePath) -> Result<Option<&'static str>> {
    let extension = file.extension().map(|extension| extension.to_string_lossy().to_lowercase());
    match extension.as_deref() {
        Some("parquet") => write_parquet(path, TraceRows::new(spans(path, seed), duration), file)?,
        Some("csv") => write_csv(path, TraceRows::new(spans(path, seed), duration), file)?,
        None | Some("mahimahi" | "mahi" | "mm" | "down" | "up" | "trace" | "txt") => {
            if path.capacity.is_none() {
                fail!("a Mahimahi trace holds rates alone, and this model has none; write .csv or .parquet");
            }
            write_mahimahi(path, duration, seed, file)?;
            if path.loss.is_some() {
                return Ok(Some(
                    "a Mahimahi trace holds no losses, so the model's are left out; .csv and .parquet keep them",
                ));
            }
        }
        Some(other) => {
            let message = format!(
                "`.{other}` is no format that synth writes; use .parquet, .csv, or .mahimahi (also .down, .up)"
            );
            return Err(Error::new(message).at(file.display()).wrong_call());
        }
    }
    Ok(None)
}

pub(super) fn write_mahimahi(path: &Path, duration: Time, seed: u64, file: &FilePath) -> Result<()> {
    write_whole(file, |output| {
        for millisecond in opportunities(spans(path, seed), duration) {
            writeln!(output, "{millisecond}").map_err(Error::new)?;
        }
        Ok(())
    })
}

fn write_parquet(path: &Path, rows: TraceRows, file: &FilePath) -> Result<()> {
    write_whole(file, |output| {
        let mut batch = Rows::new(&columns(path));
        let mut writer = PartWriter::new(output, &batch.take()?)?;
        for row in rows {
            for value in row.values(path) {
                batch.put(value);
            }
            if batch.count() == BATCH_ROWS {
                writer.write(&batch.take()?)?;
            }
        }

        writer.write(&batch.take()?)?;
        writer.finish()?;
        Ok(())
    })
}

fn write_csv(path: &Path, rows: TraceRows, file: &FilePath) -> Result<()> {
    write_whole(file, |output| {
        let header: Vec<_> = columns(path).into_iter().map(|column| column.name).collect();
        writeln!(output, "{}", header.join(",")).map_err(Error::new)?;

        let text = |value: Option<f64>| value.map_or(String::new(), |value| value.to_string());
        for row in rows {
            let cells: Vec<String> = row.values(path).map(text).collect();
            writeln!(output, "{}", cells.join(",")).map_err(Error::new)?;
        }
        Ok(())
    })
}

fn columns(path: &Path) -> Vec<Column> {
    let number = |name: &'static str, meaning: &'static str| Column {
        name: name.into(),
        kind: Kind::Number,
        meaning: meaning.into(),
    };

    let mut columns = vec![
        number("time_s", "From here on, until the next row."),
        number("rate_bps", "The link's rate; null for a model that holds none."),
        number("loss_probability", "For a packet that ends in this span."),
    ];
    if path.fading.is_some() {
        columns.push(number("gain_db", "The fading channel's power gain, whose mean power is 1."));
    }
    columns
}

/// A moment, and the span that it lies in.
struct TraceRow {
    time: Time,
    span: Span,
}

impl TraceRow {
    /// One for each of [`columns`].
    fn values(&self, path: &Path) -> impl Iterator<Item = Option<f64>> {
        let rate = path.capacity.is_some().then(|| self.span.rate.bps());
        let gain = path.fading.is_some().then(|| Decibels::of(self.span.gain).0);
        [Some(self.time.seconds()), rate, Some(self.span.loss)].into_iter().chain(gain.map(Some))
    }
}

/// A table's rows. The last one only marks the end.
struct TraceRows {
    spans: Spans,
    duration: Time,
    /// `None` after the last row.
    next_time: Option<Time>,
    span: Option<Span>,
    span_end: Time,
}

impl TraceRows {
    fn new(spans: Spans, duration: Time) -> Self {
        Self { spans, duration, next_time: Some(Time::ZERO), span: None, span_end: Time::ZERO }
    }
}

impl Iterator for TraceRows {
    type Item = TraceRow;

    fn next(&mut self) -> Option<TraceRow> {
        let time = self.next_time.take()?;
        if time < self.duration {
            if time >= self.span_end {
                let span = self.spans.next()?;
                self.span_end = time + span.length;
                self.span = Some(span);
            }
            let next_tick = (time + Time::from_nanos(1)).round_up(ROW_EVERY);
            self.next_time = Some(next_tick.min(self.span_end).min(self.duration));
        }
        Some(TraceRow { time, span: self.span? })
    }
}
