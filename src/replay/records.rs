//! What a run keeps of single packets and moments.

use std::collections::BTreeMap;

use super::alarms::Alarm;
use super::connection::Source;
use super::engine::Engine;
use super::scenario::Scenario;
use crate::link::shaper::Delays;
use crate::network::counters::Counter;
use crate::network::packet::{Ack, Cause, Data, Feedback, Kind, Reply};
use crate::units::{Bytes, Rate, Time};

#[derive(Debug, Clone, Copy)]
pub(crate) struct Sample {
    pub flow: usize,
    pub time: Time,
    pub goodput: Rate,
    pub congestion_window_bytes: Option<f64>,
    pub receive_window_bytes: Option<f64>,
    pub rtt: Option<Time>,
    pub queue: Bytes,
}

/// A packet and its fate: when it arrived, or why it did not.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Passage {
    pub flow: usize,
    pub packet: Data,
    pub fate: Result<Time, Cause>,
}

/// A packet as its sender's interface sees it.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Seen {
    Data(Data),
    Ack(u32, Ack),
}

/// What a run keeps on request. These alone grow with its length.
#[derive(Debug, Clone, Default)]
pub(crate) struct Records {
    pub series: Vec<Sample>,
    pub arrivals: Option<Vec<Passage>>,
    pub tap: Option<Vec<(Time, Seen)>>,
    /// The link layer's slot.
    slot: Time,
    /// The packets that needed no repair, and the others by their repair delay in slots.
    repairs: (u64, BTreeMap<i64, u64>),
    /// Connections from this number on end at the proxy.
    mobile_connections: usize,
}

impl Records {
    pub(super) fn new(scenario: &Scenario, slot: Option<Time>) -> Self {
        Self {
            series: Vec::new(),
            arrivals: scenario.record.arrivals.then(Vec::new),
            tap: scenario.taps.then(Vec::new),
            slot: slot.unwrap_or_default(),
            repairs: Default::default(),
            mobile_connections: scenario.flows.len(),
        }
    }

    #[inline(always)]
    pub(super) fn note_fate(&mut self, flow: usize, packet: &Data, fate: Result<Time, Cause>) {
        if let Some(arrivals) = &mut self.arrivals
            && packet.kind == Kind::Payload
            && (packet.connection as usize) < self.mobile_connections
        {
            arrivals.push(Passage { flow, packet: *packet, fate });
        }
    }

    #[inline(always)]
    pub(super) fn note_sent(&mut self, time: Time, packet: &Data) {
        if let Some(tap) = &mut self.tap {
            tap.push((time, Seen::Data(*packet)));
        }
    }

    #[inline(always)]
    pub(super) fn note_reply(&mut self, time: Time, reply: &Reply) {
        if let (Some(tap), Feedback::Tcp(ack)) = (&mut self.tap, reply.body) {
            tap.push((time, Seen::Ack(reply.connection, ack)));
        }
    }

    pub(super) fn forget_repairs(&mut self) {
        self.repairs = Default::default();
    }

    pub(super) fn repair_delays(&self) -> Delays {
        let (whole, mut repairs) = self.repairs.clone();
        if whole > 0 {
            *repairs.entry(0).or_default() += whole;
        }
        Delays::new(repairs.into_iter().map(|(slots, packets)| ((self.slot * slots).seconds(), packets as f64)))
    }

    pub(super) fn note_repair_delay(&mut self, delay: Time) {
        match delay {
            Time::ZERO => self.repairs.0 += 1,
            _ => *self.repairs.1.entry((delay / self.slot + 0.5) as i64).or_default() += 1,
        }
    }
}

impl Engine<'_> {
    pub(super) fn sample(&mut self) {
        let Some(interval) = self.scenario.record.series else { return };
        for (flow, connection) in self.connections.iter_mut().enumerate().take(self.flows.len()) {
            let (meter, payload) =
                (&mut connection.meter, f64::from(connection.outlet.sizes[0] - connection.outlet.sizes[2]));
            let delivered = meter.counts[Counter::Delivered];
            let windows = if let Source::Tcp(sender) = &connection.source { Some(sender.windows()) } else { None };
            let (link, queue) = connection.route.radio.unwrap_or_default();
            self.records.series.push(Sample {
                flow,
                time: self.now,
                goodput: Rate::of(
                    delivered.wrapping_sub(std::mem::replace(&mut meter.sampled, delivered)) as f64 * payload,
                    interval,
                ),
                congestion_window_bytes: windows.map(|(congestion, _)| congestion * payload),
                receive_window_bytes: windows.and_then(|(_, advertised)| Some(f64::from(advertised?) * payload)),
                rtt: Some(meter.latest_rtt).filter(|rtt| *rtt > Time::ZERO),
                queue: self.links[link].queues[queue].bytes(),
            });
        }
        self.alarms.set(Alarm::Sample, self.now + interval);
    }
}
