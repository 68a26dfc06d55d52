//! Tables of arrivals: a sequence number, a send time, a receive time and perhaps a cause.

use std::collections::BTreeMap;

use super::format::{Format, Reading, Recording, Text};
use super::traces::recorded_reading;
use crate::channel::sheet::names::{DataUnit, has_stem, time_unit_of};
use crate::channel::sheet::{Row, Sheet};
use crate::network::packet::{Cause, Fate, Journey};
use crate::support::account::{Account, Gravity};
use crate::support::error::{Result, fail};
use crate::units::Time;

/// Numbers that are missing from the table count as lost, up to so many.
const MOST_MISSING: i64 = 5_000_000;
/// Larger numbers are not whole in a double.
const HIGHEST_SEQ: f64 = 1e15;
/// A step this large between 16-bit numbers is a wrap.
const LEAST_WRAP: i64 = 60_000;
/// The rows of a table without a header in which its numbers have to count up.
const SAMPLE_ROWS: usize = 20;
/// Three years. A time that lies further from the first is cut to this, so that sums of times cannot overflow.
const FURTHEST_SECONDS: f64 = 1e8;
/// A clock that reads more than this at the first arrival did not read 0 at an earlier one.
const LATEST_START_SECONDS: f64 = 10.0;
/// A table gives no sizes, so each packet is taken to be full.
const PACKET_BYTES: u32 = 1500;
/// The columns that tell flows apart.
const FLOW_COLUMNS: [&str; 4] = ["run_id", "connection", "flow", "ssrc"];
/// A column with such a word says who sent or received, or how much, and not when.
const NO_TIME_STEMS: [&str; 12] =
    ["sender", "receiver", "host", "addr", "ip", "port", "node", "id", "seq", "size", "packets", "count"];

pub(super) const ARRIVALS: Format = Format {
    name: "arrivals",
    summary: "a sequence number, a send time, a receive time and perhaps a cause",
    recognises: |text| Columns::of(&text.sheet).is_some(),
    read,
};

struct Columns {
    seq: usize,
    sent: usize,
    received: usize,
    cause: Option<usize>,
}

impl Columns {
    fn of(sheet: &Sheet) -> Option<Self> {
        if sheet.header.is_empty() {
            let is_arrivals = matches!(sheet.width(), 3 | 4) && first_column_counts_up(sheet);
            return is_arrivals.then_some(Self { seq: 0, sent: 1, received: 2, cause: Some(3) });
        }
        Some(Self {
            seq: sheet.column_like(&["seq"]).or(sheet.column(&["number", "packet", "id"]))?,
            sent: time_column(sheet, &["sent", "send", "tx", "depart"])?,
            received: time_column(sheet, &["receiv", "recv", "rx", "arriv"])?,
            cause: sheet.column(&["cause", "label"]),
        })
    }
}

/// Whether at least half of the first rows are numbered one higher than the row before.
fn first_column_counts_up(sheet: &Sheet) -> bool {
    let numbers: Vec<f64> = sheet.rows().take(SAMPLE_ROWS).filter_map(|row| row.number(0).ok()).collect();
    let steps_of_one = numbers.windows(2).filter(|pair| pair[1] == pair[0] + 1.0).count();
    2 * steps_of_one >= numbers.len().max(2)
}

/// The column with one of these stems whose name says that it is a time, or else one that does not deny it.
fn time_column(sheet: &Sheet, stems: &[&str]) -> Option<usize> {
    let is_data = |column: usize| DataUnit::of(sheet.written_name(column)).is_some();
    let candidates =
        || (0..sheet.header.len()).filter(|column| has_stem(sheet.name(*column), stems) && !is_data(*column));
    let says_time = |name: &str| name.contains("time") || name.ends_with("_ts") || time_unit_of(name).is_some();
    candidates()
        .find(|column| says_time(sheet.name(*column)))
        .or_else(|| candidates().find(|column| !has_stem(sheet.name(*column), &NO_TIME_STEMS)))
}

/// What the table says of one packet, with times in seconds.
#[derive(Clone, Copy, Default)]
struct Entry {
    sent: Option<f64>,
    received: Option<f64>,
    cause: Option<Cause>,
}

/// One flow's rows.
struct Flow {
    name: String,
    /// By their unwrapped sequence numbers.
    entries: BTreeMap<i64, Entry>,
    latest_seq: i64,
}

/// The seconds that 1 means in each column of times.
struct Units {
    sent: f64,
    received: f64,
}

fn read(text: &Text, account: &mut Account) -> Result<Reading> {
    let sheet = &text.sheet;
    let Some(columns) = Columns::of(sheet) else {
        fail!("a table of arrivals has the columns seq, send_time_s and receive_time_s")
    };
    let mut flows = flows(sheet, &columns, &units(text, &columns, account), account)?;
    if flows.is_empty() {
        fail!("the table has no rows");
    }
    if flows.iter().map(Flow::missing).fold(0, i64::saturating_add) > MOST_MISSING {
        fail!("its sequence numbers skip more than {MOST_MISSING} packets; they have to count packets, not bytes");
    }
    for flow in &mut flows {
        flow.clear_loss_marks(account);
    }
    if flows.len() > 1 {
        account.note(format!("its loss rate, and its losses in a replay, are of the first of {} flows", flows.len()));
    }
    sheet.explain(account);
    recorded_reading(flows.into_iter().map(Flow::into_recording).collect())
}

fn units(text: &Text, columns: &Columns, account: &mut Account) -> Units {
    let stated = |column: usize| text.keys.time_unit.or(time_unit_of(text.sheet.name(column))).map(Time::seconds);
    // A unit that only one of the two columns states holds for both.
    let sent = stated(columns.sent).or(stated(columns.received));
    let received = stated(columns.received).or(sent);
    if sent.is_none() {
        account.note("its columns were read as a number, a send time and a receive time, in seconds (--time-unit)");
    }
    Units { sent: sent.unwrap_or(1.0), received: received.unwrap_or(1.0) }
}

/// The flows in the order of their first rows.
fn flows(sheet: &Sheet, columns: &Columns, units: &Units, account: &mut Account) -> Result<Vec<Flow>> {
    let flow_columns: Vec<usize> = FLOW_COLUMNS.iter().filter_map(|name| sheet.column(&[name])).collect();
    let mut flows: Vec<Flow> = Vec::new();
    let mut places: BTreeMap<String, usize> = BTreeMap::new();
    for row in sheet.rows() {
        let name = flow_columns.iter().map(|column| row.text(*column)).collect::<Vec<_>>().join("/");
        let seq = row.amount(columns.seq)?.min(HIGHEST_SEQ) as i64;
        let place = *places.entry(name.clone()).or_insert(flows.len());
        if place == flows.len() {
            flows.push(Flow { name, entries: BTreeMap::new(), latest_seq: seq });
        }
        flows[place].add(seq, entry(&row, columns, units)?, &row, account);
    }
    Ok(flows)
}

fn entry(row: &Row, columns: &Columns, units: &Units) -> Result<Entry> {
    // Many logs write -1 for a packet that did not arrive.
    let received = row.optional(columns.received)?.filter(|time| *time != -1.0);
    Ok(Entry {
        sent: row.optional(columns.sent)?.map(|time| time * units.sent),
        received: received.map(|time| time * units.received),
        cause: columns.cause.map_or(Ok(None), |column| row.cause(column))?,
    })
}

impl Flow {
    fn add(&mut self, mut seq: i64, entry: Entry, row: &Row, account: &mut Account) {
        if seq <= i64::from(u16::MAX) && (self.latest_seq - seq).abs() > LEAST_WRAP {
            seq = self.latest_seq + i64::from((seq - self.latest_seq) as i16);
        }
        self.latest_seq = seq;

        let Some(known) = self.entries.get_mut(&seq) else {
            self.entries.insert(seq, entry);
            return;
        };
        if known.sent.zip(entry.sent).is_some_and(|(first, second)| first != second) {
            let reason = "they repeat a sequence number with another send time; a column `flow` tells flows apart";
            account.leave_out(row.line.record(), Gravity::NotUnderstood, reason);
        } else if known.received.is_some() {
            account.leave_out(row.line.record(), Gravity::SetAside, "they repeat a packet that had arrived");
        }
        known.received = known.received.or(entry.received);
    }

    fn numbers(&self) -> std::ops::RangeInclusive<i64> {
        let first = self.entries.first_key_value().map_or(0, |(seq, _)| *seq);
        let last = self.entries.last_key_value().map_or(0, |(seq, _)| *seq);
        first..=last
    }

    /// How many numbers have no row.
    fn missing(&self) -> i64 {
        let numbers = self.numbers();
        numbers.end() - numbers.start() + 1 - self.entries.len() as i64
    }

    /// A receive time of 0 or less marks a loss, unless the receiver's clock began there.
    fn clear_loss_marks(&mut self, account: &mut Account) {
        let mut times = self.entries.values().filter_map(|entry| entry.received).skip_while(|time| *time <= 0.0);
        let Some(first_positive) = times.next() else { return };
        let returns_to_mark = times.any(|time| time == 0.0 || time < -LATEST_START_SECONDS);
        if !returns_to_mark && first_positive <= LATEST_START_SECONDS {
            return;
        }
        for entry in self.entries.values_mut() {
            if entry.received.take_if(|time| *time <= 0.0).is_some() {
                account.note("a receive time of 0 or less was read as a loss");
            }
        }
    }

    fn into_recording(self) -> Recording {
        // Each clock counts from a whole second, so that fractions keep their digits.
        let sent_origin = self.entries.values().find_map(|entry| entry.sent).map_or(0.0, f64::floor);
        let received_origin = self.entries.values().find_map(|entry| entry.received).map_or(0.0, f64::floor);
        let since =
            |origin: f64, time: f64| Time::from_seconds((time - origin).clamp(-FURTHEST_SECONDS, FURTHEST_SECONDS));

        let entries: Vec<Entry> =
            self.numbers().map(|seq| self.entries.get(&seq).copied().unwrap_or_default()).collect();
        let mut known_sent: Vec<Option<Time>> =
            entries.iter().map(|entry| Some(since(sent_origin, entry.sent?))).collect();
        extrapolate_ends(&mut known_sent);
        let sent = Journey::fill_send_times(&known_sent);
        let mut journeys = Vec::with_capacity(entries.len());
        for ((seq, entry), sent) in self.numbers().zip(&entries).zip(sent) {
            let fate = match entry.received.map(|time| since(received_origin, time)) {
                None => Fate::Lost,
                // Without its send time, its delay is unknown.
                Some(time) if entry.sent.is_none() => Fate::ArrivedBy(time),
                Some(time) => Fate::Arrived(time),
            };
            journeys.push(Journey { sent, fate, seq, bytes: PACKET_BYTES });
        }

        let labels: Vec<Option<Cause>> = entries.iter().map(|entry| entry.cause).collect();
        let has_labels = labels.iter().any(Option::is_some);
        Recording { name: self.name, journeys, labels: has_labels.then_some(labels) }
    }
}

/// Gives the first and the last packet a send time, at the mean spacing of those that have one.
fn extrapolate_ends(times: &mut [Option<Time>]) {
    let mut known = times.iter().enumerate().filter_map(|(index, time)| Some((index, (*time)?)));
    let (Some((first, first_time)), Some((last, last_time))) = (known.next(), known.next_back()) else { return };
    let spacing = (last_time - first_time) / (last - first) as i64;
    let end = times.len() - 1;
    let furthest = Time::from_seconds(FURTHEST_SECONDS);
    let offset = |packets: usize| spacing.scaled(packets as f64).clamp(Time::ZERO - furthest, furthest);
    times[0] = Some(first_time - offset(first));
    times[end] = Some(last_time + offset(end - last));
}
