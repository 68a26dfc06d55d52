//! Ways out to other tools: a run as a capture, and a path as a trace.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path as FilePath;

use super::execute::Options;
use super::plan::Plan;
use crate::capture::export::{Endpoints, Exporter};
use crate::channel::formats::opportunities;
use crate::dataset::{Column, Kind, PartWriter, Rows, write_whole};
use crate::network::path::{Path, Span, Spans};
use crate::protocol::tcp::Recovery;
use crate::replay;
use crate::replay::records::Seen;
use crate::replay::scenario::{FlowPlan, Group, Scenario};
use crate::replay::scheme::Transport;
use crate::support::error::{Error, Result, fail};
use crate::support::random::{Random, Stream};
use crate::units::{Decibels, Time};

/// A written trace has a row at each change, and at least this often, so that plain plots and means of it are right.
const ROW_EVERY: Time = Time::from_millis(10);

pub(super) fn write(plan: &Plan, options: &Options) -> Result<()> {
    if let Some(file) = &options.pcap {
        let [run, ..] = plan.runs.as_slice() else { fail!("--pcap has no run to write") };
        if plan.runs.iter().any(|other| (other.input, other.scheme) != (run.input, run.scheme)) {
            return Err(Error::new("--pcap writes one run; give one input and one --scheme").wrong_call());
        }
        capture(Scenario { taps: true, ..plan.scenario(run)? }, run.seed, file)?;
    }
    if let Some(file) = &options.mahimahi {
        let stage = &plan.stages[0];
        let [input] = stage.inputs.as_slice() else {
            return Err(Error::new("--mahimahi writes one path; give one input").wrong_call());
        };
        let scenario = stage
            .resolver
            .scenario(input, "newreno", &stage.experiment.settings)
            .map_err(|error| error.at(&input.facts.name))?;
        mahimahi(spans(&scenario.groups[0].path, stage.seeds.seed), scenario.duration, file)?;
    }
    Ok(())
}

fn endpoints(flow: &FlowPlan, group: &Group) -> Result<Endpoints> {
    if group.scheme.proxy.is_some() {
        fail!("--pcap writes one TCP connection for each flow, and a proxy has two");
    }
    if group.captured.is_some() {
        fail!("--pcap writes bulk flows; leave out --traffic captured");
    }
    let Transport::Tcp(recovery, _) = group.scheme.transport else {
        fail!("--pcap writes TCP; for `{}`, --set record.arrivals=true keeps every packet", group.scheme.text)
    };
    Ok(Endpoints {
        hosts: flow.queue as u32,
        payload: (group.scale.packet - group.header).0 as u32,
        header: group.header.0 as u32,
        uses_sack: matches!(recovery, Recovery::Sack | Recovery::Linux),
        widest_window: 0,
    })
}

/// For each flow, the delay from its sender to the one point at which a queue's flows are captured: the nearest sender.
fn ways_to_tap(scenario: &Scenario) -> Vec<Time> {
    let way_to_radio = |flow: &FlowPlan| scenario.groups[flow.group].way_to_radio(flow.rtt);
    let mut shortest = BTreeMap::new();
    for flow in &scenario.flows {
        let known = shortest.entry(flow.queue).or_insert(Time::NEVER);
        *known = way_to_radio(flow).min(*known);
    }
    scenario.flows.iter().map(|flow| way_to_radio(flow) - shortest[&flow.queue]).collect()
}

/// A packet at that point.
struct Tapped {
    time: Time,
    seen: Seen,
    /// For data: when the last ACK that its sender had received passed there.
    echoed: Option<Time>,
}

fn capture(scenario: Scenario, seed: u64, file: &FilePath) -> Result<()> {
    let endpoints = scenario.flows.iter().map(|flow| endpoints(flow, &scenario.groups[flow.group]));
    let mut endpoints = endpoints.collect::<Result<Vec<_>>>()?;
    let ways_to_tap = ways_to_tap(&scenario);
    let mut seen = replay::run(&scenario, seed)?.records.tap.unwrap_or_default();
    // Data is noted at the far end of its wire.
    seen.sort_by_key(|(time, _)| *time);
    let mut last_acks = vec![None; endpoints.len()];
    let mut tapped = Vec::with_capacity(seen.len());
    for (time, seen) in seen {
        tapped.push(match seen {
            Seen::Data(packet) => {
                let flow = packet.connection as usize;
                Tapped { time: time + ways_to_tap[flow], seen, echoed: last_acks[flow] }
            }
            Seen::Ack(connection, ack) => {
                let flow = connection as usize;
                endpoints[flow].widest_window = ack.window.max(endpoints[flow].widest_window);
                let time = *last_acks[flow].insert(time - ways_to_tap[flow]);
                Tapped { time, seen, echoed: None }
            }
        });
    }
    tapped.sort_by_key(|packet| packet.time);
    write_whole(file, |output| {
        let mut exporter = Exporter::new(output, endpoints.into_iter())?;
        tapped.iter().try_for_each(|Tapped { time, seen, echoed }| match seen {
            Seen::Data(packet) => exporter.data(*time, packet, *echoed),
            Seen::Ack(connection, ack) => exporter.ack(*time, *connection, ack),
        })
    })
}

/// The channel that the first mobile of a run with this seed meets.
pub(crate) fn spans(path: &Path, seed: u64) -> Spans {
    match (&path.capacity, &path.loss) {
        (_, Some(loss)) if !loss.follows_capacity && (path.capacity.is_none() || loss.frame.is_some()) => {
            loss.channel.spans(Random::new(seed, Stream::Fades, 0))
        }
        (Some(capacity), _) => capacity.spans(Random::new(seed, Stream::Capacity, 0)),
        (None, _) => Box::new(std::iter::empty()),
    }
}

fn mahimahi(spans: Spans, duration: Time, file: &FilePath) -> Result<()> {
    write_whole(file, |output| {
        opportunities(spans, duration).try_for_each(|millis| writeln!(output, "{millis}").map_err(Error::new))
    })
}

/// Each row's time and span. The last row only marks the end.
fn rows(mut spans: Spans, duration: Time) -> impl Iterator<Item = (Time, Span)> {
    let (mut now, mut current) = (Some(Time::ZERO), None::<(Span, Time)>);
    std::iter::from_fn(move || {
        let time = now?;
        if current.is_none_or(|(_, end)| end <= time) && time < duration {
            current = spans.next().map(|span| (span, time + span.length));
        }
        let (span, end) = current?;
        now = (time < duration).then(|| end.min(duration).min((time + Time::from_nanos(1)).round_up(ROW_EVERY)));
        Some((time, span))
    })
}

/// Writes Parquet, CSV or Mahimahi, by the file's extension. Returns a warning if that leaves something out.
pub(crate) fn trace(path: &Path, duration: Time, seed: u64, file: &FilePath) -> Result<Option<&'static str>> {
    let number = |name: &'static str, meaning: &'static str| Column {
        name: name.into(),
        kind: Kind::Number,
        meaning: meaning.into(),
    };
    let columns = [
        number("time_s", "From here on, until the next row."),
        number("rate_bps", "The link's rate; null for a model that holds none."),
        number("loss_probability", "For a packet that ends in this span."),
        number("gain_db", "The fading channel's power gain, whose mean power is 1."),
    ];
    let width = if path.fading.is_some() { 4 } else { 3 };
    let values = |(time, span): (Time, Span)| {
        [
            Some(time.seconds()),
            path.capacity.as_ref().map(|_| span.rate.bps()),
            Some(span.loss),
            Some(Decibels::of(span.gain).0),
        ]
    };
    let mut rows = rows(spans(path, seed), duration).map(values).peekable();
    match file.extension().map(|extension| extension.to_string_lossy().to_lowercase()).as_deref() {
        Some("parquet") => write_whole(file, |output| {
            let mut batch = Rows::new(&columns[..width]);
            let mut writer = PartWriter::new(output, &batch.take()?)?;
            while rows.peek().is_some() {
                rows.by_ref().take(16_384).for_each(|row| row[..width].iter().for_each(|value| batch.put(*value)));
                writer.write(&batch.take()?)?;
            }
            writer.finish().map(drop)
        })?,
        Some("csv") => write_whole(file, |output| {
            let header = columns[..width].iter().map(|column| column.name.to_string()).collect::<Vec<_>>();
            let lines = rows.map(|row| {
                row[..width].iter().map(|value| value.map_or(String::new(), |value| value.to_string())).collect()
            });
            [header]
                .into_iter()
                .chain(lines)
                .try_for_each(|cells: Vec<String>| writeln!(output, "{}", cells.join(",")).map_err(Error::new))
        })?,
        None | Some("mahimahi" | "mahi" | "mm" | "down" | "up" | "trace" | "txt") => {
            if path.capacity.is_none() {
                fail!("a Mahimahi trace holds rates alone, and this model has none; write .csv or .parquet");
            }
            mahimahi(spans(path, seed), duration, file)?;
            return Ok(path.loss.as_ref().map(
                |_| "a Mahimahi trace holds no losses, so the model's are left out; .csv and .parquet keep them",
            ));
        }
        Some(other) => {
            return Err(Error::new(format!(
                "{}: `.{other}` is no format that synth writes; use .parquet, .csv, or .mahimahi (also .down, .up)",
                file.display()
            ))
            .wrong_call());
        }
    }
    Ok(None)
}
