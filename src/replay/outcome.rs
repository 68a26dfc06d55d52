//! What a run comes to.

use std::collections::BTreeMap;

use super::meter::Meter;
use super::records::Records;
use super::scenario::Scenario;
use crate::link::Usage;
use crate::link::shaper::Delays;
use crate::network::traffic::Fetch;
use crate::protocol::lda::Score;
use crate::support::histogram::Histogram;
use crate::support::statistics::{Moments, jain, ratio};
use crate::units::{Rate, Time};

/// The results of one flow, or of several together.
#[derive(Debug, Clone, Default)]
pub(crate) struct Measures {
    pub meter: Meter,
    pub goodput: Rate,
    /// The share of the bottleneck's capacity that was used.
    pub utilization: Option<f64>,
}

/// The results of one queue.
#[derive(Debug, Clone)]
pub(crate) struct LinkOutcome {
    pub name: String,
    /// Of the link that serves it.
    pub utilization: Option<f64>,
    pub delay: Histogram,
    pub drops: u64,
    pub buffer_packets: usize,
    pub mean_packets: f64,
    pub most_packets: usize,
}

/// The results of all links.
pub(super) struct LinkResults {
    /// One for each of the base station's queues.
    pub radios: Vec<LinkOutcome>,
    pub wired: Option<LinkOutcome>,
    pub uplinks: Vec<LinkOutcome>,
    /// The usage of the radios together, or of the wired link if that offered less.
    pub bottleneck: Usage,
    pub repair_delays: Delays,
}

/// How a scheme fared beside its rivals.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Rivalry {
    /// Of the rivals together.
    pub goodput: Rate,
    /// Jain's index over the scheme's flows and the rivals.
    pub fairness: Option<f64>,
}

impl Rivalry {
    /// `None` without rivals. A capture's connections count as one flow, as they are one user's.
    fn new(scenario: &Scenario, flows: &[Measures]) -> Option<Self> {
        scenario.rivals().next()?;
        let mut goodput = Rate::default();
        let mut shares: Vec<f64> = Vec::new();
        let mut last_group = None;
        for (flow, plan) in flows.iter().zip(&scenario.flows) {
            let group = &scenario.groups[plan.group];
            if group.is_rival {
                goodput += flow.goodput;
            } else if group.keys.background {
                continue;
            }

            match shares.last_mut() {
                Some(share) if group.captured.is_some() && last_group == Some(plan.group) => {
                    *share += flow.goodput.bps()
                }
                _ => shares.push(flow.goodput.bps()),
            }
            last_group = Some(plan.group);
        }
        Some(Self { goodput, fairness: jain(&shares) })
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Outcome {
    /// Of the foreground flows together.
    pub total: Measures,
    /// From the end of the warm-up to the end of the run.
    pub measured: Time,
    /// Jain's index of the foreground flows' goodputs.
    pub fairness: Option<f64>,
    /// The same for the sums of each queue's flows.
    pub queue_fairness: Option<f64>,
    /// The standard deviation of the flows' goodputs, over their mean.
    pub spread: Option<f64>,
    /// The mean share of the base station's buffers that was taken.
    pub occupancy: Option<f64>,
    pub rivalry: Option<Rivalry>,
    pub flows: Vec<Measures>,
    /// The base station's queues, then the wired link's, then those of the uplinks.
    pub links: Vec<LinkOutcome>,
    /// Of the captured connections that a reliable transport carried.
    pub fetches: Vec<Fetch>,
    pub repair_delays: Delays,
    pub records: Records,
}

impl Outcome {
    /// Adds up the results of the flows and the links.
    pub(super) fn new(
        scenario: &Scenario,
        measured: Time,
        mut flows: Vec<Measures>,
        mut links: LinkResults,
        fetches: Vec<Fetch>,
        records: Records,
    ) -> Self {
        // Without a wired link a packet waits only once, so the queues leave the timing to the flows.
        if links.wired.is_none() {
            for (flow, plan) in flows.iter().zip(scenario.all_flows()) {
                links.radios[plan.queue].delay.merge(&flow.meter.queue_delay);
            }
        }
        // Cross traffic counts for the links, and for nothing else.
        flows.truncate(scenario.flows.len());

        // Beside rivals, the scheme's use of the link is that of its own flows.
        let rivalry = Rivalry::new(scenario, &flows);
        let own_flows =
            flows.iter().zip(&scenario.flows).filter(|(_, plan)| !scenario.groups[plan.group].keys.background);
        let utilization = match rivalry {
            Some(_) => own_flows.map(|(flow, _)| flow.utilization).sum(),
            None => links.bottleneck.share(),
        };

        let mut total = Measures { utilization, ..Measures::default() };
        let mut goodputs = Vec::new();
        let mut queue_goodputs = BTreeMap::new();
        for (flow, plan) in flows.iter().zip(&scenario.flows) {
            if !scenario.groups[plan.group].keys.background {
                total.meter.merge(&flow.meter);
                total.goodput += flow.goodput;
                goodputs.push(flow.goodput.bps());
                *queue_goodputs.entry(plan.queue).or_insert(0.0) += flow.goodput.bps();
            }
        }

        let moments: Moments = goodputs.iter().copied().collect();
        let mean_packets = links.radios.iter().map(|radio| radio.mean_packets).sum();
        let buffer_packets = links.radios.iter().map(|radio| radio.buffer_packets as f64).sum();
        Self {
            total,
            measured,
            fairness: jain(&goodputs),
            queue_fairness: jain(&queue_goodputs.into_values().collect::<Vec<_>>()),
            spread: moments.deviation().and_then(|deviation| ratio(deviation, moments.mean)),
            occupancy: ratio(mean_packets, buffer_packets),
            rivalry,
            flows,
            links: links.radios.into_iter().chain(links.wired).chain(links.uplinks).collect(),
            fetches,
            repair_delays: links.repair_delays,
            records,
        }
    }

    /// Each LDA's score over the flows that it advised, but for rivals.
    pub fn scores<'a>(&self, scenario: &'a Scenario) -> BTreeMap<&'a str, Score> {
        let mut scores = BTreeMap::<&str, Score>::new();
        for (flow, plan) in self.flows.iter().zip(&scenario.flows) {
            let group = &scenario.groups[plan.group];
            if let Some(lda) = &group.scheme.lda
                && !group.is_rival
            {
                scores.entry(&lda.name).or_default().merge(&flow.meter.score);
            }
        }
        scores
    }
}
