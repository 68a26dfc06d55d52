//! Tables of time and rate, each rate holding until the next row: Pensieve's, Oboe's, and our own.

use std::collections::BTreeSet;

use super::format::{Format, Reading, Text};
use super::series_columns::{Columns, is_counter, is_in_percent, is_no_rate, is_rate};
use super::series_rtts::BaseRtts;
use super::traces::TraceBuilder;
use crate::channel::jakes::JakesKeys;
use crate::channel::sheet::dates::{ClockTime, SECONDS_A_DAY, seconds_of_date};
use crate::channel::sheet::names::{DataUnit, time_unit_of};
use crate::channel::sheet::{Row, Sheet};
use crate::support::account::{Account, Gravity};
use crate::support::error::{Error, Result, fail};
use crate::support::statistics::median;
use crate::units::{Decibels, Rate, Time};

/// The rows from which units are guessed.
const SAMPLE_ROWS: usize = 1000;
/// Times without a unit whose steps are this large are milliseconds, as in Oboe's traces.
const LEAST_STEP_IN_MILLIS: f64 = 50.0;
/// No last hop carries 20 Gbit/s, so a guessed unit that gives more is wrong.
const FASTEST_GUESS_BPS: f64 = 2e10;
/// A measured rate does not rise in each of so many rows, but a counter does.
const LONGEST_RISE_ROWS: usize = 10;
/// A higher gain is taken as this, which keeps its power ratio finite.
const HIGHEST_GAIN_DB: f64 = 100.0;

pub(super) const SERIES: Format = Format {
    name: "series",
    summary: "times and rates: Pensieve, Oboe, or what synth writes",
    recognises: |text| !matches!(Columns::of(&text.sheet, text.keys.column.as_deref()), Ok(None)),
    read,
};

/// What 1 means in the columns of times and of rates.
struct Units {
    time: Time,
    rate: Rate,
}

/// One row.
#[derive(Clone, Copy)]
struct Sample {
    /// In the unit of its column.
    time: f64,
    /// `None` if the cell is empty.
    bps: Option<f64>,
    loss: f64,
    gain: f64,
}

fn read(text: &Text, account: &mut Account) -> Result<Reading> {
    let sheet = &text.sheet;
    let columns = checked_columns(text, account)?;
    let units = units(text, &columns, account)?;

    let mut trace = TraceBuilder::default();
    let mut base_rtts = BaseRtts::of(sheet, account);
    let mut previous: Option<Sample> = None;
    for row in sheet.rows() {
        if sheet.header.is_empty() && row.cells.len() > 2 {
            return Err(row.error("it has more than two columns; mend the line, or name the columns in a header"));
        }
        if row.is_blank(columns.time) {
            account.leave_out(row.line.record(), Gravity::NotUnderstood, "they have no time");
            continue;
        }
        let sample = sample(&row, sheet, &columns, &units, previous)?;
        if sample.bps.is_none() {
            let reason = "they have no rate, so the mean of the others stands in";
            account.leave_out(row.line.record(), Gravity::NotUnderstood, reason);
        }
        if columns.loss.is_some_and(|loss| row.is_blank(loss)) {
            account.note("an empty cell among its losses was read as no loss");
        }
        if let Some(earlier) = previous.replace(sample) {
            let seconds = (sample.time - earlier.time) * units.time.seconds();
            let span = match earlier.bps {
                Some(bps) => trace.push(seconds, bps, earlier.loss),
                None => trace.push_gap(seconds, earlier.loss),
            };
            span.map_err(|error| row.error(error))?.gain = earlier.gain;
        }
        if let Some(base_rtts) = &mut base_rtts {
            base_rtts.add(&row, trace.end())?;
        }
    }
    sheet.explain(account);

    let mut reading = if columns.rate.is_some() { trace.rates()? } else { trace.losses()? };
    if let Some(base_rtts) = base_rtts {
        base_rtts.give_to(&mut reading.path);
    }
    if columns.rate.is_some() && columns.gain.is_some() {
        reading.path.fading = Some(JakesKeys::read(text.settings)?.adaptation());
    }
    Ok(reading)
}

fn sample(row: &Row, sheet: &Sheet, columns: &Columns, units: &Units, previous: Option<Sample>) -> Result<Sample> {
    let mut sample = Sample { time: time_of(row, columns.time, previous)?, bps: Some(0.0), loss: 0.0, gain: 1.0 };
    if let Some(rate) = columns.rate {
        sample.bps = if row.is_blank(rate) { None } else { Some(row.amount(rate)? * units.rate.bps()) };
    }
    if let Some(loss) = columns.loss {
        sample.loss = row.share(loss, is_in_percent(sheet.name(loss)))?.unwrap_or(0.0);
    }
    if let Some(gain) = columns.gain
        && let Some(decibels) = row.optional(gain)?
    {
        sample.gain = Decibels(decibels.min(HIGHEST_GAIN_DB)).power_ratio();
    }
    Ok(sample)
}

/// A row's time: a number in the column's unit, or the seconds of a date or a time of day.
fn time_of(row: &Row, column: usize, previous: Option<Sample>) -> Result<f64> {
    let cell = row.text(column);
    if let Some(seconds) = seconds_of_date(cell) {
        return Ok(seconds);
    }
    let Some(clock) = ClockTime::at_start(cell).filter(|clock| clock.rest.is_empty()) else {
        return row.amount(column);
    };
    // It lies on the day that puts it nearest to the row before, so a log may pass midnight.
    let days = previous.map_or(0.0, |previous| ((previous.time - clock.seconds) / SECONDS_A_DAY).round());
    Ok(clock.seconds + days * SECONDS_A_DAY)
}

/// The columns to read. Refuses those whose names say that they are no times or no rates, unless a unit is given.
fn checked_columns(text: &Text, account: &mut Account) -> Result<Columns> {
    let sheet = &text.sheet;
    let Some(mut columns) = Columns::of(sheet, text.keys.column.as_deref())? else {
        fail!("a series has two columns, or a header that names its time and its rate")
    };
    if is_counter(sheet.name(columns.time)) && text.keys.time_unit.is_none() {
        let name = sheet.written_name(columns.time);
        fail!("its column `{name}` holds no times; add a column of times, or say how long 1 is with --time-unit");
    }

    if !sheet.header.is_empty() && is_setting(&first_numbers(sheet, columns.time)) {
        let name = sheet.written_name(columns.time);
        return Err(Error::foreign(format!("its column `{name}` does not advance, so it is no series over time")));
    }

    let Some(rate) = columns.rate else { return Ok(columns) };
    let name = sheet.written_name(rate);
    if sheet.rows().all(|row| row.is_blank(rate)) && sheet.rows().next().is_some() {
        if columns.loss.is_none() {
            fail!("its column of rates is empty");
        }
        columns.rate = None;
        return Ok(columns);
    }
    if text.keys.rate_unit.is_none() && !is_rate(sheet, rate) {
        if is_no_rate(sheet, rate) {
            fail!("its column `{name}` holds no rates; export bits a second, or say which rate 1 is with --rate-unit");
        }
        if only_rises(&first_numbers(sheet, rate)) {
            account
                .warn("its second column was read as rates, but it only rises, as a counter or a sequence number does");
        } else if !name.is_empty() {
            account.warn(format!("its column `{name}` was read as rates, though its name does not say so"));
        }
    }
    if !columns.other_rates.is_empty() {
        let others: Vec<&str> = columns.other_rates.iter().map(|column| sheet.written_name(*column)).collect();
        account.note(format!("its rates are `{name}`, and not `{}` (--set trace.column)", others.join("` or `")));
    }
    Ok(columns)
}

/// Whether values repeat and are of two kinds at most, as a setting's or a flag's are.
fn is_setting(values: &[f64]) -> bool {
    let kinds: BTreeSet<u64> = values.iter().map(|value| value.to_bits()).collect();
    kinds.len() <= 2 && values.len() > kinds.len()
}

fn only_rises(values: &[f64]) -> bool {
    values.len() >= LONGEST_RISE_ROWS && values.windows(2).all(|pair| pair[0] < pair[1])
}

fn first_numbers(sheet: &Sheet, column: usize) -> Vec<f64> {
    sheet.rows().take(SAMPLE_ROWS).filter_map(|row| row.optional(column).ok().flatten()).collect()
}

/// The units that were given, or that the header states, or that the numbers suggest.
fn units(text: &Text, columns: &Columns, account: &mut Account) -> Result<Units> {
    let time = time_unit(text, columns.time);
    let Some(column) = columns.rate else {
        account.note(format!("1 in its times was read as {time} (--time-unit)"));
        return Ok(Units { time, rate: Rate::default() });
    };
    let rate = rate_unit(text, column, time)?;
    let bare = |quantity: String| quantity.replace("1.00 ", "");
    account.note(format!(
        "its times were read as {} and its rates as {} (--time-unit, --rate-unit)",
        bare(time.to_string()),
        bare(rate.to_string())
    ));
    Ok(Units { time, rate })
}

fn time_unit(text: &Text, column: usize) -> Time {
    let times = first_numbers(&text.sheet, column);
    if times.is_empty() {
        // They are dates or times of day.
        return Time::SECOND;
    }
    if let Some(stated) = text.keys.time_unit.or(time_unit_of(text.sheet.name(column))) {
        return stated;
    }
    // Oboe's rows come in pairs, with a short step between two pairs, so each step is the mean of two.
    let usual_step = match times[..] {
        [first, second] => Some(second - first),
        _ => median(times.windows(3).map(|rows| (rows[2] - rows[0]) / 2.0)),
    };
    if usual_step.is_some_and(|step| step >= LEAST_STEP_IN_MILLIS) { Time::from_millis(1) } else { Time::SECOND }
}

fn rate_unit(text: &Text, column: usize, time_unit: Time) -> Result<Rate> {
    let in_header = DataUnit::of(text.sheet.written_name(column)).map(DataUnit::rate);
    if let Some(stated) = text.keys.rate_unit.or(in_header) {
        return Ok(stated);
    }
    // Oboe writes ms and kbit/s, and Pensieve s and Mbit/s.
    let guess = Rate::from_bps(if time_unit < Time::SECOND { 1e3 } else { 1e6 });
    if let Some(usual) = median(first_numbers(&text.sheet, column))
        && usual * guess.bps() > FASTEST_GUESS_BPS
    {
        fail!("its rates are near {usual}, and nothing says in which unit; give --rate-unit, such as kbps or bps");
    }
    Ok(guess)
}
