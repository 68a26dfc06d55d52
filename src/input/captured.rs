//! A capture's connections: their rows, their paths and their verdicts.

use std::sync::Arc;

use super::judging::{Case, Judging, relative_delay};
use super::open::{self, Content};
use super::{InputKeys, Offer, Origin, Output, Request};
use crate::capture::record::Record;
use crate::capture::{Capture, Connection, Protocol, rtp};
use crate::dataset::Table;
use crate::dataset::tables::of_inputs::{self, InputFacts, Traffic};
use crate::infer::{self, Inference, Inferred, both_ends};
use crate::network::clock_skew::Steady;
use crate::support::error::{Result, fail};
use crate::units::Bytes;

/// The connections that a refusal lists.
const LISTED: usize = 10;

struct Reader<'a, 'b, 'c> {
    capture: &'a Capture,
    /// The same traffic at the other end.
    other: Option<&'a Capture>,
    input: &'a str,
    judging: &'a mut Judging<'b>,
    output: &'a mut Output<'c>,
    paired: usize,
}

pub(super) fn read(
    capture: &Capture,
    keys: &InputKeys,
    request: &Request,
    judging: &mut Judging,
    facts: &mut InputFacts,
    output: &mut Output,
) -> Result<Offer> {
    (facts.frames, facts.duration, facts.warnings) =
        (Some(capture.frames), Some(capture.duration), capture.warnings.clone());
    let mut other = None;
    if let Some(name) = &keys.sender_capture {
        let opened = open::open(&Origin::File(request.base.join(name)), None).map_err(|error| error.at(name))?;
        let Content::Capture(_, capture) = opened.content else {
            fail!("{name}: it is no capture; give the pcap from the other end")
        };
        (other, facts.other_hash) = (Some(capture), Some(opened.hash));
    }
    let size = |index: &usize| {
        let connection = &capture.connections[*index];
        (connection.protocol == Protocol::Tcp, connection.total(|side| side.payload_bytes), std::cmp::Reverse(*index))
    };
    let chosen = keys.connection.map(|number| number as usize - 1).or((0..capture.connections.len()).max_by_key(size));
    let mut reader = Reader { capture, other: other.as_ref(), input: &facts.name, judging, output, paired: 0 };
    let mut offer = Err(match keys.connection {
        Some(number) => format!("it has no connection {number}"),
        None => "it has no TCP connection".to_owned(),
    });
    for index in 0..capture.connections.len() {
        let inferred = reader.connection(index, keys.packets)?;
        if Some(index) == chosen {
            offer = inferred
                .map(|inferred| Offer::Capture(index + 1, Arc::new(inferred)))
                .map_err(|reason| format!("connection {} gives no path: {reason}", index + 1));
        }
    }
    if let (Some(name), 0) = (&keys.sender_capture, reader.paired) {
        fail!("{name} has none of its connections; --sender-capture takes the same traffic, captured at the other end");
    }
    Ok(offer.unwrap_or_else(|reason| {
        let mut largest: Vec<usize> = (0..capture.connections.len()).collect();
        largest.sort_by_key(|index| std::cmp::Reverse(size(index)));
        let lines = largest.iter().take(LISTED).map(|&index| {
            let connection = &capture.connections[index];
            let [from, to] = [connection.sender(), 1 - connection.sender()].map(|side| connection.address(side));
            let (packets, bytes) = (connection.total(|side| side.packets), Bytes(connection.total(|side| side.payload_bytes)));
            format!("\n  {:>4}  {}  {from} > {to}  {packets} packets, {bytes}", index + 1, connection.protocol.name())
        });
        let remedy = match largest.len() {
            0 => "Capture a bulk TCP transfer, in both directions.".to_owned(),
            1 => "Capture a bulk TCP transfer, in both directions. Its one connection:".to_owned(),
            count => format!("Capture a bulk TCP transfer in both directions, or choose with --connection. The largest of its {count} connections:"),
        };
        Offer::Nothing(format!("{reason}. {remedy}{}", lines.collect::<String>()))
    }))
}

impl<'a> Reader<'a, '_, '_> {
    /// The same connection in the other capture. A first sequence number or an SSRC finds it behind a NAT too.
    fn counterpart(&mut self, connection: &Connection) -> Result<Option<(&'a Connection, Vec<Record>)>> {
        let Some(other) = self.other else { return Ok(None) };
        let ends = |connection: &Connection| {
            [connection.sender(), 1 - connection.sender()].map(|side| connection.address(side))
        };
        let first_number = |connection: &Connection| connection.sides[connection.sender()].syn.map(|syn| syn.0);
        let likeness = |candidate: &Connection| {
            let same_number = connection.protocol != Protocol::Tcp
                || (first_number(connection).is_some() && first_number(candidate) == first_number(connection));
            u8::from(candidate.protocol == connection.protocol)
                * (2 * u8::from(same_number) + u8::from(ends(candidate) == ends(connection)))
        };
        let best = other.connections.iter().enumerate().max_by_key(|(_, candidate)| likeness(candidate));
        let Some((index, found)) = best.filter(|(_, candidate)| likeness(candidate) > 0) else { return Ok(None) };
        let mut records = Vec::new();
        other.log.read(index, |part| {
            records.extend_from_slice(part);
            Ok(())
        })?;
        if records.len() > 2 * crate::capture::Log::PART {
            fail!(
                "a connection is over the limit of {} packets for joining two captures; cut both with editcap",
                2 * crate::capture::Log::PART
            );
        }
        self.paired += 1;
        Ok(Some((found, records)))
    }

    /// Returns its path, or why it has none.
    fn connection(&mut self, index: usize, with_packets: bool) -> Result<Result<Inferred, String>> {
        let (capture, input, number) = (self.capture, self.input, index + 1);
        let connection = &capture.connections[index];
        let ports = [connection.sender(), 1 - connection.sender()].map(|side| connection.address(side).port());
        let case = Case {
            number,
            protocol: connection.protocol.name(),
            ports: Some(ports),
            start: connection.first - capture.start,
        };
        let mut traffic = Traffic {
            captured: Some(connection),
            start: case.start,
            duration: (connection.last - connection.first).max(Default::default()),
            packets: connection.total(|side| side.packets),
            duplicates: connection.duplicates,
            reordered: connection.reordered,
            ..Traffic::default()
        };
        let inferred = match connection.protocol {
            Protocol::Tcp => self.tcp(index, &case, &mut traffic)?,
            Protocol::Rtp { .. } => self
                .rtp(index, &case, &mut traffic)
                .map(|()| Err("it is RTP, which does not probe its path; `lasthop classify` reads it".to_owned()))?,
        };
        self.judging.close(number, self.output)?;
        traffic.no_path = inferred.as_ref().err().cloned();
        self.output.add_for(Table::Connections, input, Some(number), |rows| of_inputs::traffic::put(rows, &traffic))?;
        if let Ok(inferred) = &inferred {
            self.output.add_for(Table::Paths, input, Some(number), |rows| of_inputs::path::put(rows, inferred))?;
            for stretch in &inferred.capacity {
                self.output.add_for(Table::Capacity, input, Some(number), |rows| {
                    of_inputs::capacity::put(rows, case.start, stretch)
                })?;
            }
        }
        if with_packets {
            let mut add = |record: &Record| {
                self.output.add_for(Table::Packets, input, Some(number), |rows| {
                    of_inputs::packet::put(rows, connection, record)
                })
            };
            capture.log.read(index, |records| records.iter().try_for_each(&mut add))?;
        }
        Ok(inferred)
    }

    fn tcp(&mut self, index: usize, case: &Case, traffic: &mut Traffic) -> Result<Result<Inferred, String>> {
        let connection = &self.capture.connections[index];
        let (data, answered) =
            (&connection.sides[connection.sender()], connection.sides[1 - connection.sender()].packets > 0);
        let other = self.counterpart(connection)?;
        if let Some(obstacle) =
            infer::obstacle(connection).filter(|_| !answered || (data.retransmissions == 0 && !data.has_gaps))
        {
            traffic.lost = answered.then_some(0);
            return Ok(Err(obstacle));
        }
        let mut inference = Inference::new(connection);
        self.capture.log.read(index, |records| {
            let (journeys, causes) =
                inference.add(records, other.as_ref().map(|(connection, records)| (*connection, records.as_slice())));
            self.judging.judge(case, &journeys, Some(&causes), None, self.output)
        })?;
        traffic.lost = Some(inference.lost);
        Ok(inference.finish())
    }

    fn rtp(&mut self, index: usize, case: &Case, traffic: &mut Traffic) -> Result<()> {
        let connection = &self.capture.connections[index];
        let (other, mut clock, mut last) = (self.counterpart(connection)?, Steady::new(connection.first), None);
        self.capture.log.read(index, |records| {
            // The part before ends with this packet, so a gap between the two is seen.
            let records: Vec<Record> = std::mem::replace(&mut last, records.last().copied())
                .into_iter()
                .chain(records.iter().copied())
                .collect();
            let exact = other.as_ref().map(|(_, sent)| both_ends::rtp(sent, &records, &mut clock.clone()));
            let stream = rtp::Stream::of(&records, &mut clock);
            let journeys = exact.unwrap_or(stream.journeys);
            (traffic.duplicates, traffic.reordered) =
                (traffic.duplicates + stream.duplicates, traffic.reordered + stream.reordered);
            *traffic.lost.get_or_insert(0) += journeys.iter().filter(|journey| journey.is_lost()).count() as u64;
            (traffic.clock_rate, traffic.delay) =
                (traffic.clock_rate.or(stream.clock_rate), traffic.delay.or(relative_delay(&journeys)));
            self.judging.judge(case, &journeys, None, None, self.output)
        })
    }
}
