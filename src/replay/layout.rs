//! Which flows share which queue, and the parts that are built at each queue for one seed.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Range;

use super::agents::Post;
use super::group::whole_packets;
use super::links::{Links, QueueAddress};
use super::middleboxes::Middleboxes;
use super::scenario::{Group, Scenario, Sharing};
use super::scheme::{Named, Scheme};
use super::uplinks::Placed;
use crate::link::cell::{Cell, CellKeys, Mobile, Reception};
use crate::link::middlebox::Middlebox;
use crate::link::uplink::Uplink;
use crate::link::{Capacity, Link, Losses, Queue, Radio, Serial, Server};
use crate::network::path::{Channel, Loss, Spans, Trace};
use crate::protocol::places::{Context, RadioNetwork, Scheduler};
use crate::support::error::{Result, fail};
use crate::support::random::{Random, Stream};
use crate::units::{Scale, Time};

/// Those who use one queue.
#[derive(Clone, Default)]
struct Users<'a> {
    /// The first gives the queue's radio and buffer. Any may add parts to it.
    groups: Vec<&'a Group>,
    flows: usize,
}

pub(super) struct Layout<'a> {
    scenario: &'a Scenario,
    seed: u64,
    /// For each of the base station's queues.
    users: Vec<Users<'a>>,
    /// Each middlebox gets a fork of this.
    middlebox_random: Random,
}

impl<'a> Layout<'a> {
    pub fn new(scenario: &'a Scenario, seed: u64) -> Self {
        let queues = scenario.flows.iter().map(|flow| flow.queue + 1).max().unwrap_or(0);
        let mut users = vec![Users::default(); queues];
        for flow in scenario.all_flows() {
            let group = scenario.group_of(flow);
            let users = &mut users[flow.queue];
            users.flows += 1;
            if users.groups.last().is_none_or(|last| !std::ptr::eq(*last, group)) {
                users.groups.push(group);
            }
        }

        // Of the station's streams, each queue has one for its disciplines and one for its agent. The next is for the
        // middleboxes, and those after it are for the link layers.
        let middlebox_random = Random::new(seed, Stream::Station, 2 * queues);
        Self { scenario, seed, users, middlebox_random }
    }

    pub fn random(&self, stream: Stream, index: usize) -> Random {
        Random::new(self.seed, stream, index)
    }

    pub fn address(&self, queue: usize) -> QueueAddress {
        match self.scenario.sharing {
            Sharing::Scheduled => QueueAddress { link: 0, queue },
            Sharing::Shared | Sharing::Separate => QueueAddress { link: queue, queue: 0 },
        }
    }

    /// The group that gives a queue its radio and its buffer.
    fn owner(&self, queue: usize) -> &'a Group {
        self.users[queue].groups[0]
    }

    fn measured(&self) -> Range<Time> {
        self.scenario.warmup..self.scenario.duration
    }

    /// A new walk through a queue's channel. Each meets the same rates.
    fn capacity(&self, queue: usize) -> Capacity {
        let spans: Spans = match &self.owner(queue).path.capacity {
            Some(channel) => channel.spans(self.random(Stream::Capacity, queue)),
            None => Box::new(std::iter::empty()),
        };
        Capacity::new(spans, self.measured())
    }

    fn losses(&self, queue: usize) -> Losses {
        let loss = self.owner(queue).path.loss.as_ref();
        let fades = if loss.is_some_and(|loss| loss.follows_capacity) { Stream::Capacity } else { Stream::Fades };
        Losses::new(loss, self.random(fades, queue), self.random(Stream::Loss, queue))
    }

    fn reception(&self, queue: usize) -> Reception {
        let path = &self.owner(queue).path;
        match (path.fading, &path.capacity) {
            (Some(adaptation), Some(channel)) => {
                Reception::Fading(adaptation, channel.gains(self.random(Stream::Capacity, queue)))
            }
            _ => Reception::Given(Box::new(self.capacity(queue))),
        }
    }

    /// What a proxy can learn about a queue's radio.
    pub fn radio_network(&self, queue: usize) -> RadioNetwork {
        let mut capacity = self.capacity(queue);
        RadioNetwork { offer: Box::new(move |during| capacity.offer(during)), flows: self.users[queue].flows }
    }

    /// A queue with one of each discipline that its users name, in the order of their names, and then the path's AQM.
    fn queue(&self, queue: usize) -> Result<Queue> {
        let mut random = self.random(Stream::Station, 2 * queue);
        let mut disciplines = BTreeMap::new();
        for group in &self.users[queue].groups {
            for discipline in &group.scheme.disciplines {
                if let Entry::Vacant(entry) = disciplines.entry(&discipline.name) {
                    entry.insert((discipline.build)(&mut group.context(random.fork()))?);
                }
            }
        }

        let owner = self.owner(queue);
        let mut disciplines: Vec<_> = disciplines.into_values().collect();
        if let Some(build) = owner.scheme.default_aqm
            && !self.users[queue].groups.iter().any(|group| group.scheme.has_aqm)
        {
            disciplines.push(build(&mut owner.context(random.fork()))?);
        }

        let times_waits = self.scenario.wired.rate.is_some();
        let scheduler = self.scheduler(queue, random.fork())?;
        Ok(Queue::new(owner.buffer_packets as usize, owner.scale.rate, disciplines, times_waits)
            .with_scheduler(scheduler))
    }

    /// The scheduler that a queue's users name, if any does.
    fn scheduler(&self, queue: usize, random: Random) -> Result<Option<Box<dyn Scheduler>>> {
        let mut named =
            self.users[queue].groups.iter().filter_map(|group| Some((group, group.scheme.scheduler.as_ref()?)));
        let Some((group, first)) = named.next() else { return Ok(None) };
        if let Some((_, other)) = named.find(|(_, other)| other.name != first.name) {
            fail!(
                "flows that share a queue name both `{}` and `{}` as its scheduler; choose one",
                first.name,
                other.name
            );
        }
        (first.build)(&mut group.context(random)).map(Some)
    }

    pub fn links(&self) -> Result<Links> {
        let radios = match self.scenario.sharing {
            Sharing::Scheduled => vec![self.cell()?],
            _ => (0..self.users.len()).map(|queue| self.radio(queue)).collect::<Result<_>>()?,
        };
        Ok(Links::new(radios, self.wired_link()))
    }

    /// One radio for all queues.
    fn cell(&self) -> Result<Link> {
        let keys = CellKeys::read(&self.owner(0).settings)?;
        let mut mobiles = Vec::new();
        let mut queues = Vec::new();
        for queue in 0..self.users.len() {
            mobiles.push(Mobile::new(self.reception(queue), self.losses(queue), &keys));
            queues.push(self.queue(queue)?);
        }
        Ok(Link::new(queues, Server::Framed(Box::new(Cell::new(keys, mobiles, self.measured())))))
    }

    /// The radio of one queue, with the first link layer that a user names.
    fn radio(&self, queue: usize) -> Result<Link> {
        let capacity = self.capacity(queue).with_burst(self.owner(queue).path.conditions.shaper_burst);
        let losses = self.losses(queue);
        let link_layer = self.users[queue].groups.iter().find_map(|group| Some((group, group.scheme.link_layer?)));
        let server = match link_layer {
            None => Server::Serial(Serial::new(capacity, losses)),
            Some((group, build)) => {
                let frame = self.owner(queue).path.loss.as_ref().and_then(|loss| loss.frame);
                let mut context = group.context(self.random(Stream::Station, 2 * self.users.len() + 1 + queue));
                Server::Framed(build(&mut context, Radio { capacity, losses, frame })?)
            }
        };
        Ok(Link::new(vec![self.queue(queue)?], server))
    }

    fn wired_link(&self) -> Option<Link> {
        let keys = &self.scenario.wired;
        let rate = keys.rate?;
        let random = self.random(Stream::WiredLoss, 0);

        let capacity = Capacity::new(Trace::constant(rate, 0.0).spans(random.clone()), self.measured());
        let losses = Losses::new(Some(&Loss::random(keys.loss.0)), random.clone(), random);
        let limit = whole_packets(keys.buffer, Scale { rate, ..self.scenario.groups[0].scale });
        let queue = Queue::new(limit as usize, rate, Vec::new(), true);
        Some(Link::new(vec![queue], Server::Serial(Serial::new(capacity, losses))))
    }

    /// The uplink of each queue whose first user has one.
    pub fn uplinks(&self) -> Vec<Placed<'a>> {
        let mut placed = Vec::new();
        for queue in 0..self.users.len() {
            let Some(plan) = &self.owner(queue).uplink else { continue };
            let mut random = self.random(Stream::Uplink, queue);
            let rates = random.fork();
            let fades = if plan.loss.as_ref().is_some_and(|loss| loss.follows_capacity) {
                rates.clone()
            } else {
                random.fork()
            };

            let capacity = Capacity::new(plan.capacity.spans(rates), self.measured());
            let losses = Losses::new(plan.loss.as_ref(), fades, random);
            placed.push(Placed { queue, plan, uplink: Uplink::new(capacity, losses, plan.room) });
        }
        placed
    }

    /// For each queue, the first agent that a user names, with that user's cache policy.
    pub fn posts(&self) -> Result<Vec<Option<Post>>> {
        let mut posts = Vec::new();
        for (queue, users) in self.users.iter().enumerate() {
            let Some((group, build)) = users.groups.iter().find_map(|group| Some((group, group.scheme.agent?))) else {
                posts.push(None);
                continue;
            };
            let mut context = group.context(self.random(Stream::Station, 2 * queue + 1));
            let policy = group.scheme.cache_policy.map(|build| build(&mut context)).transpose()?;
            posts.push(Some(Post::new(queue, build(&mut context, policy)?, self.address(queue))));
        }
        Ok(posts)
    }

    /// The middleboxes that `place` lists of each scheme. The first flow that names one at a queue has it built.
    pub fn middleboxes<Packet, Build>(
        &mut self,
        place: impl Fn(&'a Scheme) -> &'a [Named<Build>],
        build: impl Fn(&Build, &mut Context) -> Result<Box<dyn Middlebox<Packet>>>,
    ) -> Result<Middleboxes<Packet>>
    where
        Build: 'a,
    {
        let mut boxes = Vec::new();
        let mut numbers = BTreeMap::new();
        let mut chains = Vec::new();
        for flow in self.scenario.all_flows() {
            let group = self.scenario.group_of(flow);
            let mut chain = Vec::new();
            for part in place(&group.scheme) {
                let queue = if part.is_global { None } else { Some(flow.queue) };
                let number = *numbers.entry((&part.name, queue)).or_insert(boxes.len());
                if number == boxes.len() {
                    boxes.push(build(&part.build, &mut group.context(self.middlebox_random.fork()))?);
                }
                chain.push(number);
            }
            chains.push(chain);
        }
        Ok(Middleboxes::new(boxes, chains))
    }
}
