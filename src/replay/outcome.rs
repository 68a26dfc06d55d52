//! The meters of a run, and what they add up to.

use std::collections::BTreeMap;

use super::connection::Sink;
use super::engine::Engine;
use super::records::Records;
use super::scenario::Scenario;
use super::wires::Stop;
use crate::link::Usage;
use crate::link::shaper::Delays;
use crate::network::counters::{Counter, Counts};
use crate::network::packet::Data;
use crate::network::traffic::Fetch;
use crate::protocol::lda::Score;
use crate::support::statistics::{Histogram, Moments, jain, ratio};
use crate::units::{Rate, Time};

/// What is measured of one connection, or of several together.
#[derive(Debug, Clone, Default)]
pub(crate) struct Meter {
    pub counts: Counts,
    pub queue_delay: Histogram,
    pub rtt: Histogram,
    pub completion: Histogram,
    pub score: Score,
    /// What the last packets of transfers lacked of being full.
    pub(super) unfilled_bytes: u64,
    /// 0 before the first.
    pub(super) latest_rtt: Time,
    /// The delivered packets at the last sample.
    pub(super) sampled: u64,
}

impl Meter {
    #[inline(always)]
    pub(super) fn add_rtt(&mut self, rtt: Time) {
        self.rtt.add(rtt);
        self.latest_rtt = rtt;
    }

    pub(super) fn collect_verdicts(&mut self, sink: &mut Sink) {
        if let Sink::Tfrc(receiver) = sink {
            self.score.merge(&receiver.take_score());
        }
    }

    fn merge(&mut self, other: &Self) {
        self.counts += &other.counts;
        self.queue_delay.merge(&other.queue_delay);
        self.rtt.merge(&other.rtt);
        self.completion.merge(&other.completion);
        self.score.merge(&other.score);
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Measures {
    pub meter: Meter,
    pub goodput: Rate,
    pub utilization: Option<f64>,
}

#[derive(Debug, Clone)]
pub(crate) struct LinkOutcome {
    pub name: String,
    pub utilization: Option<f64>,
    pub delay: Histogram,
    pub drops: u64,
    pub buffer_packets: usize,
    pub mean_packets: f64,
    pub most_packets: usize,
}

#[derive(Debug, Clone)]
pub(crate) struct Outcome {
    /// Of the foreground flows together.
    pub total: Measures,
    pub measured: Time,
    pub fairness: Option<f64>,
    pub queue_fairness: Option<f64>,
    /// The standard deviation of the flows' goodputs, over their mean.
    pub spread: Option<f64>,
    /// The mean share of the base station's buffers that was taken.
    pub occupancy: Option<f64>,
    pub flows: Vec<Measures>,
    pub links: Vec<LinkOutcome>,
    /// Of the captured connections that a reliable transport carried.
    pub fetches: Vec<Fetch>,
    pub repair_delays: Delays,
    pub records: Records,
}

impl Outcome {
    /// Each LDA's score over the flows that it advised.
    pub fn scores<'a>(&self, scenario: &'a Scenario) -> BTreeMap<&'a str, Score> {
        let mut scores = BTreeMap::<&str, Score>::new();
        for (flow, plan) in self.flows.iter().zip(&scenario.flows) {
            if let Some((name, _)) = &scenario.groups[plan.group].scheme.lda {
                scores.entry(name).or_default().merge(&flow.meter.score);
            }
        }
        scores
    }
}

impl Engine<'_> {
    /// Adds each packet that is under way to a counter of its connection.
    fn count_in_flight(&mut self, counter: Counter) {
        let mut count = |packet: &Data| self.connections[packet.connection as usize].meter.counts[counter] += 1;
        self.links.iter().for_each(|link| link.visit(&mut count));
        self.wires.packets().for_each(|(packet, ..)| count(packet));
    }

    pub(super) fn start_measuring(&mut self) {
        for connection in &mut self.connections {
            let meter = &mut connection.meter;
            meter.collect_verdicts(&mut connection.sink);
            let sampled = meter.sampled.wrapping_sub(meter.counts[Counter::Delivered]);
            *meter = Meter { sampled, latest_rtt: meter.latest_rtt, ..Meter::default() };
        }
        for queue in self.links.iter_mut().flat_map(|link| &mut link.queues) {
            queue.restart_meter(self.now);
        }
        self.records.forget_repairs();
        self.count_in_flight(Counter::Sent);
    }

    /// The links, and the usage of the narrowest stage.
    fn finish_links(&mut self, measured: Time) -> (Vec<LinkOutcome>, Usage) {
        let (mut outcomes, mut radios, mut wired) = (Vec::new(), Usage::default(), None);
        let lone = self.scenario.flows.iter().all(|flow| flow.queue == 0);
        for (number, link) in self.links.iter_mut().enumerate() {
            let (usage, is_wired) = (link.usage(self.now), Some(number) == self.wired_link);
            if is_wired {
                wired = Some(usage);
            } else {
                radios = Usage {
                    offered_bytes: radios.offered_bytes + usage.offered_bytes,
                    carried_bytes: radios.carried_bytes + usage.carried_bytes,
                };
            }
            for queue in &mut link.queues {
                outcomes.push(LinkOutcome {
                    name: match () {
                        () if is_wired => "wired".to_owned(),
                        () if lone => "radio".to_owned(),
                        () => format!("radio-{}", outcomes.len() + 1),
                    },
                    utilization: usage.share(),
                    delay: std::mem::take(&mut queue.meter.delay),
                    drops: queue.meter.drops,
                    buffer_packets: queue.limit,
                    mean_packets: queue.packet_nanos(self.now) / measured.nanos() as f64,
                    most_packets: queue.meter.most_packets,
                });
            }
        }
        if self.wired_link.is_none() {
            for (connection, plan) in self.connections.iter().zip(&self.scenario.flows) {
                outcomes[plan.queue].delay.merge(&connection.meter.queue_delay);
            }
        }
        (outcomes, wired.filter(|wired| wired.offered_bytes < radios.offered_bytes).unwrap_or(radios))
    }

    /// The fetches that began after the warm-up, timed from the start of the input.
    fn finish_fetches(&mut self) -> Vec<Fetch> {
        let mut fetches = Vec::new();
        for (flow, plan) in self.flows.iter_mut().zip(&self.scenario.flows) {
            let connection = &self.connections[flow.connection];
            let (Some(player), Some(traffic), Sink::Tcp(_)) =
                (flow.player.take(), &self.scenario.groups[plan.group].captured, &connection.sink)
            else {
                continue;
            };
            for fetch in player.finish(self.now, connection.received()) {
                if fetch.start >= self.scenario.warmup {
                    fetches.push(Fetch { start: traffic.start + fetch.start, ..fetch });
                }
            }
        }
        fetches
    }

    pub(super) fn finish(mut self) -> Outcome {
        let (scenario, measured) = (self.scenario, self.now - self.scenario.warmup);
        self.count_in_flight(Counter::InFlight);
        for (packet, sent, _) in self.wires.packets().filter(|(.., stop)| *stop != Stop::Host) {
            self.records.note_sent(sent, packet);
        }
        let (links, usage) = self.finish_links(measured);
        let fetches = self.finish_fetches();
        let mut flows: Vec<Measures> = Vec::new();
        for connection in &mut self.connections {
            connection.meter.collect_verdicts(&mut connection.sink);
            let (mut meter, [packet, _, header]) =
                (std::mem::take(&mut connection.meter), connection.outlet.sizes.map(f64::from));
            if let Some(flow) = flows.get_mut(connection.flow) {
                // What reached the proxy has not reached the mobile yet.
                meter.counts[Counter::Delivered] = 0;
                flow.meter.counts += &meter.counts;
                continue;
            }
            let payload = meter.counts[Counter::Delivered] as f64 * (packet - header) - meter.unfilled_bytes as f64;
            let carried_bytes = meter.queue_delay.count() as f64 * packet - meter.unfilled_bytes as f64;
            flows.push(Measures {
                goodput: Rate::of(payload.max(0.0), measured),
                utilization: Usage { carried_bytes, ..usage }.share(),
                meter,
            });
        }
        let mut total = Measures { utilization: usage.share(), ..Measures::default() };
        let (mut goodputs, mut by_queue) = (Vec::new(), BTreeMap::new());
        for (flow, plan) in
            flows.iter().zip(&scenario.flows).filter(|(_, plan)| !scenario.groups[plan.group].keys.background)
        {
            total.meter.merge(&flow.meter);
            total.goodput += flow.goodput;
            goodputs.push(flow.goodput.bps());
            *by_queue.entry(plan.queue).or_insert(0.0) += flow.goodput.bps();
        }
        let moments: Moments = goodputs.iter().copied().collect();
        let radios = &links[..links.len() - usize::from(self.wired_link.is_some())];
        Outcome {
            total,
            measured,
            fairness: jain(&goodputs),
            queue_fairness: jain(&by_queue.into_values().collect::<Vec<_>>()),
            spread: moments.deviation().and_then(|deviation| ratio(deviation, moments.mean)),
            occupancy: ratio(
                radios.iter().map(|link| link.mean_packets).sum(),
                radios.iter().map(|link| link.buffer_packets as f64).sum(),
            ),
            flows,
            fetches,
            repair_delays: self.records.repair_delays(),
            links,
            records: self.records,
        }
    }
}
