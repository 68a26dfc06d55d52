//! Tables of arrivals: a sequence number, a send time, a receive time and perhaps a cause.

use std::collections::BTreeMap;

use super::{Format, Reading, Text, pattern_reading, time_unit_of};
use crate::channel::sheet::Sheet;
use crate::network::packet::{Cause, Fate, Journey};
use crate::support::error::{Result, fail};
use crate::units::Time;

/// Numbers that are missing from the table count as lost, up to so many.
const MOST_MISSING: i64 = 5_000_000;

pub(super) const ARRIVALS: Format = Format {
    name: "arrivals",
    summary: "a sequence number, a send time, a receive time and perhaps a cause",
    recognises: |text| Columns::of(&text.sheet).is_some(),
    read,
};

/// One flow's packets.
#[derive(Debug, Clone, Default)]
pub(crate) struct Recording {
    /// The values of the columns that tell flows apart.
    pub name: String,
    pub journeys: Vec<Journey>,
    /// For each journey, if the table has a column of causes.
    pub labels: Option<Vec<Option<Cause>>>,
}

struct Columns {
    seq: usize,
    /// Of sending, and of receiving.
    times: [usize; 2],
    cause: Option<usize>,
}

impl Columns {
    fn of(sheet: &Sheet) -> Option<Self> {
        if sheet.header.is_empty() {
            let numbers: Vec<f64> = sheet.rows().take(20).map(|row| row.number(0).ok()).collect::<Option<_>>()?;
            let counts_up =
                2 * numbers.windows(2).filter(|pair| pair[1] == pair[0] + 1.0).count() >= numbers.len().max(2);
            return (matches!(sheet.width, 3 | 4) && counts_up).then_some(Self {
                seq: 0,
                times: [1, 2],
                cause: Some(3),
            });
        }
        let times = [
            sheet.column_like(&["sent", "send", "tx", "depart"])?,
            sheet.column_like(&["receiv", "recv", "rx", "arriv"])?,
        ];
        Some(Self {
            seq: sheet.column_like(&["seq"]).or(sheet.column(&["number", "packet", "id"]))?,
            times,
            cause: sheet.column(&["cause", "label"]),
        })
    }
}

/// When it was sent and received, and why it was lost.
type Entry = (Option<f64>, Option<f64>, Option<Cause>);

fn read(text: &Text) -> Result<Reading> {
    let sheet = &text.sheet;
    let Some(columns) = Columns::of(sheet) else {
        fail!("a table of arrivals has the columns seq, sent_s and received_s")
    };
    let keys: Vec<usize> =
        ["run_id", "connection", "flow", "ssrc"].iter().filter_map(|name| sheet.column(&[name])).collect();
    let mut flows: Vec<(String, BTreeMap<i64, Entry>, i64)> = Vec::new();
    let mut places = BTreeMap::new();
    for row in sheet.rows() {
        let name = keys.iter().map(|column| row.text(*column)).collect::<Vec<_>>().join("/");
        let mut seq = row.amount(columns.seq)?.min(1e15) as i64;
        let place = *places.entry(name.clone()).or_insert_with(|| {
            flows.push((name, BTreeMap::new(), seq));
            flows.len() - 1
        });
        let (_, entries, latest) = &mut flows[place];
        // 16-bit numbers wrap.
        if seq <= 0xFFFF && (*latest - seq).abs() > 60_000 {
            seq = *latest + i64::from((seq - *latest) as i16);
        }
        *latest = seq;
        let received = row.optional(columns.times[1])?.filter(|time| *time != -1.0);
        let cause = columns.cause.map_or(Ok(None), |column| row.cause(column))?;
        let entry = entries.entry(seq).or_insert((row.optional(columns.times[0])?, None, cause));
        entry.1 = entry.1.or(received);
    }
    let unit = |column: usize| text.keys.time_unit.or(sheet.header.get(column).and_then(|name| time_unit_of(name)));
    let units = columns.times.map(|column| unit(column).map_or(1.0, Time::seconds));
    let mut room = MOST_MISSING;
    let recordings = flows
        .into_iter()
        .map(|(name, entries, _)| recording(name, &entries, units, &mut room))
        .collect::<Result<Vec<_>>>()?;
    let Some(first) = recordings.first().map(|recording| &recording.journeys) else { fail!("the table has no rows") };
    let spacing = (first[first.len() - 1].sent - first[0].sent) / (first.len().max(2) - 1) as i64;
    let mut reading = pattern_reading(&first.iter().map(Journey::is_lost).collect::<Vec<_>>(), spacing)?;
    if unit(columns.times[0]).is_none() {
        reading.notes.push(
            "its columns were read as a number, a send time and a receive time, in seconds (--time-unit)".to_owned(),
        );
    }
    Ok(Reading { recordings, ..reading })
}

fn recording(name: String, entries: &BTreeMap<i64, Entry>, units: [f64; 2], room: &mut i64) -> Result<Recording> {
    let (first, last) = (entries.keys().next().copied().unwrap_or(0), entries.keys().next_back().copied().unwrap_or(0));
    *room -= last - first + 1 - entries.len() as i64;
    if *room < 0 {
        fail!("its sequence numbers skip more than {MOST_MISSING} packets; they have to count packets, not bytes");
    }
    let entry = |seq: i64| entries.get(&seq).copied().unwrap_or_default();
    // Whole seconds, so that fractions keep their digits.
    let origin = |side: usize, time: fn(&Entry) -> Option<f64>| {
        entries.values().find_map(time).map_or(0.0, |first| (first * units[side]).floor())
    };
    let origins = [origin(0, |entry| entry.0), origin(1, |entry| entry.1)];
    let time = |side: usize, value: Option<f64>| {
        value.map(|value| Time::from_seconds((value * units[side] - origins[side]).clamp(-1e8, 1e8)))
    };
    let sent = Journey::fill_send_times(&(first..=last).map(|seq| time(0, entry(seq).0)).collect::<Vec<_>>());
    let journey =
        |(seq, sent)| Journey { sent, fate: time(1, entry(seq).1).map_or(Fate::Lost, Fate::Arrived), seq, bytes: 1500 };
    let labels: Vec<Option<Cause>> = (first..=last).map(|seq| entry(seq).2).collect();
    Ok(Recording {
        name,
        journeys: (first..=last).zip(sent).map(journey).collect(),
        labels: labels.iter().any(Option::is_some).then_some(labels),
    })
}
