//! Builds a scenario's network for one seed.

use std::collections::BTreeMap;

use super::agenda::Agenda;
use super::alarms::{Alarm, Alarms};
use super::application::{Flow, State};
use super::connection::{Connection, Outlet, Route, Sink, Source};
use super::engine::Engine;
use super::outcome::Meter;
use super::player::Player;
use super::proxy::Proxy;
use super::records::Records;
use super::scenario::{FlowPlan, Group, Scenario, Sharing, whole_packets};
use super::scheme::Transport;
use super::station::Station;
use super::wires::{Stop, Wires};
use crate::link::arq::{Arq, Framing};
use crate::link::cell::{Cell, CellKeys, Mobile, Reception};
use crate::link::{Capacity, Link, Losses, Queue, Serial, Server};
use crate::network::path::{Channel, Loss, Trace};
use crate::protocol::places::Context;
use crate::protocol::snoop::Snoop;
use crate::protocol::tcp::{Recovery, TcpKeys};
use crate::support::error::Result;
use crate::support::random::{Random, Stream};
use crate::units::{Scale, Seq, Time};

struct Builder<'a> {
    scenario: &'a Scenario,
    seed: u64,
    /// The groups that use each queue. The first gives its radio, and any may add a part to it.
    users: Vec<Vec<&'a Group>>,
    /// How many flows use each queue.
    sharers: Vec<usize>,
    slot: Option<Time>,
}

impl<'a> Builder<'a> {
    fn new(scenario: &'a Scenario, seed: u64) -> Self {
        let mut users: Vec<Vec<&Group>> = Vec::new();
        for flow in &scenario.flows {
            let group = &scenario.groups[flow.group];
            users.resize(users.len().max(flow.queue + 1), Vec::new());
            if users[flow.queue].last().is_none_or(|last| !std::ptr::eq(*last, group)) {
                users[flow.queue].push(group);
            }
        }
        let mut sharers = vec![0; users.len()];
        scenario.flows.iter().for_each(|flow| sharers[flow.queue] += 1);
        Self { scenario, seed, users, sharers, slot: None }
    }

    fn random(&self, stream: Stream, index: usize) -> Random {
        Random::new(self.seed, stream, index)
    }

    /// A queue's link, and its number there.
    fn place(&self, queue: usize) -> (usize, usize) {
        if self.scenario.sharing == Sharing::Scheduled { (0, queue) } else { (queue, 0) }
    }

    fn capacity(&self, queue: usize) -> Capacity {
        let channel = self.users[queue][0].path.capacity.as_ref();
        let spans = channel
            .map_or(Box::new(std::iter::empty()) as _, |channel| channel.spans(self.random(Stream::Capacity, queue)));
        Capacity::new(spans, self.scenario.warmup..self.scenario.duration)
    }

    fn reception(&self, queue: usize) -> Reception {
        let path = &self.users[queue][0].path;
        match path.fading.zip(path.capacity.as_ref()) {
            Some((adaptation, channel)) => {
                Reception::Fading(adaptation, channel.gains(self.random(Stream::Capacity, queue)))
            }
            None => Reception::Given(self.capacity(queue)),
        }
    }

    fn losses(&self, queue: usize) -> Losses {
        let loss = self.users[queue][0].path.loss.as_ref();
        let stream = if loss.is_some_and(|loss| loss.follows_capacity) { Stream::Capacity } else { Stream::Fades };
        Losses::new(loss, self.random(stream, queue), self.random(Stream::Loss, queue))
    }

    fn queue(&self, queue: usize) -> Result<Queue> {
        let (mut disciplines, mut random) = (BTreeMap::new(), self.random(Stream::Station, 2 * queue));
        for group in &self.users[queue] {
            for (name, build) in &group.scheme.disciplines {
                if !disciplines.contains_key(name) {
                    disciplines.insert(name, build(&mut group.context(random.fork()))?);
                }
            }
        }
        let first = self.users[queue][0];
        Ok(Queue::new(
            first.buffer_packets as usize,
            first.scale.rate,
            disciplines.into_values().collect(),
            self.scenario.wired.rate.is_some(),
        ))
    }

    fn radios(&mut self) -> Result<Vec<Link>> {
        let queues = 0..self.users.len();
        if self.scenario.sharing == Sharing::Scheduled {
            let keys = CellKeys::read(&self.users[0][0].settings)?;
            let mobile = |queue| Mobile::new(self.reception(queue), self.losses(queue), &keys);
            let cell = Cell::new(
                keys.clone(),
                queues.clone().map(mobile).collect(),
                self.scenario.warmup..self.scenario.duration,
            );
            return Ok(vec![Link::new(
                queues.map(|queue| self.queue(queue)).collect::<Result<_>>()?,
                Server::Framed(Box::new(cell)),
            )]);
        }
        let radio = |queue: usize| {
            let (capacity, losses) = (self.capacity(queue), self.losses(queue));
            let server = match self.users[queue].iter().find(|group| group.scheme.has_arq) {
                None => Server::Serial(Serial::new(capacity, losses)),
                Some(group) => {
                    let channel_frame = self.users[queue][0].path.loss.as_ref().and_then(|loss| loss.frame);
                    let framing = Framing::new(&group.context(self.random(Stream::Station, 0)), channel_frame)?;
                    self.slot.get_or_insert(framing.slot);
                    Server::Framed(Box::new(Arq::new(framing, capacity, losses)))
                }
            };
            Ok(Link::new(vec![self.queue(queue)?], server))
        };
        queues.map(radio).collect()
    }

    fn wired_link(&self) -> Option<Link> {
        let (scenario, random) = (self.scenario, self.random(Stream::WiredLoss, 0));
        let rate = scenario.wired.rate?;
        let capacity =
            Capacity::new(Trace::constant(rate, 0.0).spans(random.clone()), scenario.warmup..scenario.duration);
        let losses = Losses::new(Some(&Loss::random(scenario.wired.loss.0)), random.clone(), random);
        let limit = whole_packets(scenario.wired.buffer, Scale { rate, ..scenario.groups[0].scale });
        Some(Link::new(
            vec![Queue::new(limit as usize, rate, Vec::new(), true)],
            Server::Serial(Serial::new(capacity, losses)),
        ))
    }

    /// The agents, and each queue's among them.
    fn stations(&self) -> Result<(Vec<Station>, Vec<Option<usize>>)> {
        let (mut stations, mut numbers) = (Vec::new(), vec![None; self.users.len()]);
        for (number, groups) in self.users.iter().enumerate() {
            if let Some((group, withholds)) = groups.iter().find_map(|group| Some((group, group.scheme.snoop?))) {
                let mut context = group.context(self.random(Stream::Station, 2 * number + 1));
                let ((link, queue), agent) =
                    (self.place(number), Snoop::new(&mut context, withholds, group.scheme.has_fda)?);
                numbers[number] = Some(stations.len());
                stations.push(Station { agent: Box::new(agent), link, queue });
            }
        }
        Ok((stations, numbers))
    }

    fn connection(&self, number: usize, wire: usize, route: Route, partner: Option<usize>) -> Result<Connection> {
        let group = &self.scenario.groups[self.scenario.flows[number].group];
        let jitter = match group.scheme.transport {
            Transport::Paced { .. } => Time::ZERO,
            Transport::Tcp(recovery, _) => match TcpKeys::read(&group.settings)?.send_jitter {
                Some(size) => size.time(group.scale),
                None if self.scenario.flows.len() > 1 && group.captured.is_none() => {
                    group.scale.rate.time_for(group.scale.packet.float())
                }
                None => Time::from_micros(if recovery == Recovery::Linux { 100 } else { 0 }),
            },
        };
        let (packet, header) = (group.scale.packet.0 as u16, group.header.0 as u16);
        let jitter = (jitter > Time::ZERO).then(|| (jitter, self.random(Stream::Jitter, number), Time::ZERO));
        Ok(Connection {
            number,
            source: Source::Closed,
            outlet: Outlet {
                wire,
                end: Seq::ENDLESS,
                sizes: [packet, packet, header],
                write_ends: None,
                transmissions: 0,
                jitter,
            },
            sink: Sink::Silent,
            route,
            flow: number,
            partner,
            unsent: Seq(0),
            sender_alarm: Time::NEVER,
            meter: Meter::default(),
        })
    }

    fn flow(&self, number: usize, plan: &FlowPlan) -> Result<Flow> {
        let (group, mut timing) = (&self.scenario.groups[plan.group], self.random(Stream::Application, number));
        let mut scheme_random = self.random(Stream::Scheme, number);
        let mut context =
            Context { scale: Scale { rtt: plan.rtt, ..group.scale }, ..group.context(scheme_random.fork()) };
        let proxy = group
            .scheme
            .has_proxy
            .then(|| Proxy::new(&mut context, self.capacity(plan.queue), self.sharers[plan.queue]).map(Box::new));
        let state = State::Waiting { until: plan.start + timing.up_to(plan.start_spread) };
        let way_back = plan.rtt - group.way_to_radio(plan.rtt);
        let player = plan.script.clone().map(|script| Box::new(Player::new(script, context.payload(), way_back)));
        Ok(Flow { connection: number, state, transfers: 0, proxy: proxy.transpose()?, player, timing, scheme_random })
    }
}

impl<'a> Engine<'a> {
    pub(super) fn new(scenario: &'a Scenario, seed: u64) -> Result<Self> {
        let mut builder = Builder::new(scenario, seed);
        let mut links = builder.radios()?;
        let radios = links.len();
        links.extend(builder.wired_link());
        let (stations, station_of) = builder.stations()?;
        let is_direct = scenario.sharing == Sharing::Shared && stations.is_empty();
        let station_stop = if is_direct { Stop::Link(0) } else { Stop::Station };
        let first_stop = if links.len() > radios { Stop::Link(radios as u32) } else { station_stop };
        let (mut wires, mut return_wires) = (Wires::new(), Wires::new());
        let (mut flows, mut connections, mut servers) = (Vec::new(), Vec::new(), Vec::new());
        for (number, plan) in scenario.flows.iter().enumerate() {
            let (group, flow) = (&scenario.groups[plan.group], builder.flow(number, plan)?);
            let (mut rtt, mut stop, mut partner) = (plan.rtt, first_stop, None);
            if let Some(proxy) = &flow.proxy {
                let far = plan.rtt - proxy.controller.rtt;
                let route = Route { back: return_wires.lay(Stop::Host, far - far / 2), ..Route::default() };
                let wire = wires.lay(if links.len() > radios { stop } else { Stop::Station }, far / 2);
                (rtt, stop, partner) = (proxy.controller.rtt, station_stop, Some(scenario.flows.len() + servers.len()));
                servers.push(builder.connection(number, wire, route, Some(number))?);
            }
            let wired = group.way_to_radio(rtt);
            let station = station_of[plan.queue].filter(|_| group.scheme.snoop.is_some());
            let route = Route {
                radio: Some(builder.place(plan.queue)),
                back: if station.is_some() {
                    return_wires.lay(Stop::Station, group.radio_rtt)
                } else {
                    return_wires.lay(Stop::Host, rtt - wired)
                },
                agent: station.map(|station| (station, return_wires.lay(Stop::Host, rtt - wired - group.radio_rtt))),
                lag: group.radio_rtt / 2,
                ack_slot: group.ack_slot,
            };
            connections.push(builder.connection(number, wires.lay(stop, wired), route, partner)?);
            flows.push(flow);
        }
        connections.append(&mut servers);
        connections.iter_mut().enumerate().for_each(|(number, connection)| connection.number = number);
        let holding_wire = if builder.slot.is_some() { wires.lay(Stop::Host, Time::ZERO) } else { 0 };
        let is_bare =
            stations.is_empty() && connections.len() == flows.len() && !scenario.taps && !scenario.record.arrivals;
        let is_steady = |flow: &FlowPlan| {
            let Group { keys, ack_slot, .. } = &scenario.groups[flow.group];
            keys.size.is_none()
                && keys.on.is_none()
                && flow.script.is_none()
                && flow.stop >= scenario.duration
                && ack_slot.is_none()
        };
        let mut engine = Self {
            senders_may_lead: scenario.flows.iter().all(is_steady),
            is_dumbbell: is_bare && [links.len(), wires.count(), return_wires.count()] == [1; 3],
            scenario,
            now: Time::ZERO,
            departures: Agenda::new(links.len()),
            alarms: Alarms::new(connections.len()),
            wired_link: (links.len() > radios).then_some(radios),
            links,
            is_framed: builder.slot.is_some(),
            wires,
            holding_wire,
            return_wires,
            stations,
            actions: Vec::new(),
            shaping: None,
            connections,
            active_flows: vec![0; radios],
            open_flows: scenario.flows.iter().filter(|flow| !scenario.groups[flow.group].keys.background).count(),
            records: Records::new(scenario, builder.slot),
            flows,
        };
        let warmup_end = Some(scenario.warmup).filter(|warmup| *warmup > Time::ZERO);
        let starts = (0..engine.flows.len()).map(|flow| (Alarm::Flow(flow), Some(Time::ZERO)));
        for (alarm, time) in starts.chain([
            (Alarm::End, Some(scenario.duration)),
            (Alarm::WarmupEnd, warmup_end),
            (Alarm::Sample, scenario.record.series),
        ]) {
            engine.alarms.set(alarm, time.unwrap_or(Time::NEVER));
        }
        Ok(engine)
    }
}
