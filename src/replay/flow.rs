//! One flow's application: when it opens a connection, how much it sends, and when it stops.

use super::alarms::Alarm;
use super::connection::Connection;
use super::events::Events;
use super::links::Links;
use super::outlet::Extent;
use super::player::Player;
use super::scenario::{FlowPlan, Group};
use super::transport::Opening;
use crate::network::traffic::Fetch;
use crate::protocol::places::{Context, Proxy, RadioLoad, RadioNetwork};
use crate::support::error::Result;
use crate::support::random::Random;
use crate::units::{Bytes, Scale, Seq, Time};

/// Every pause is longer by this, so that empty transfers cannot follow one another for ever at one instant.
const LEAST_PAUSE: Time = Time::from_micros(1);

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum State {
    Waiting {
        until: Time,
    },
    Sending {
        since: Time,
        /// No new data is sent after this.
        until: Time,
    },
    Done,
}

pub(super) struct Flow<'a> {
    /// Among all flows. Its connection to the mobile has the same number.
    number: usize,
    plan: &'a FlowPlan,
    group: &'a Group,
    state: State,
    /// How many transfers it has begun.
    transfers: u64,
    proxy: Option<Box<dyn Proxy>>,
    /// The applications of a captured connection.
    player: Option<Box<Player>>,
    /// For the lengths of transfers and pauses, which are the same for every scheme.
    timing: Random,
    /// For the parts of its scheme.
    scheme_random: Random,
}

impl<'a> Flow<'a> {
    pub fn new(number: usize, plan: &'a FlowPlan, group: &'a Group, mut timing: Random, scheme_random: Random) -> Self {
        let payload = group.scale.packet - group.header;
        let way_back = plan.rtt - group.way_to_radio(plan.rtt);
        Self {
            number,
            plan,
            group,
            state: State::Waiting { until: plan.start + timing.up_to(plan.start_spread) },
            transfers: 0,
            proxy: None,
            player: plan.script.clone().map(|script| Box::new(Player::new(script, payload, way_back))),
            timing,
            scheme_random,
        }
    }

    /// What the parts of its scheme are told, with a new random stream.
    fn context(&mut self) -> Context<'a> {
        Context {
            scale: Scale { rtt: self.plan.rtt, ..self.group.scale },
            weight: self.plan.weight,
            ..self.group.context(self.scheme_random.fork())
        }
    }

    /// Builds the scheme's proxy, if it has one, and returns the base RTT between that and the mobile.
    pub fn build_proxy(&mut self, network: impl FnOnce() -> RadioNetwork) -> Result<Option<Time>> {
        // The proxy's stream is drawn in any case, so that a sender has the same one with and without a proxy.
        let mut context = self.context();
        let Some(build) = self.group.scheme.proxy else { return Ok(None) };
        let proxy = self.proxy.insert(build(&mut context, network())?);
        Ok(Some(proxy.rtt()))
    }

    pub fn state(&self) -> State {
        self.state
    }

    pub fn is_foreground(&self) -> bool {
        !self.group.keys.background
    }

    /// The player, while a captured connection is open.
    pub fn player(&mut self) -> Option<&mut Player> {
        match self.state {
            State::Sending { .. } => self.player.as_deref_mut(),
            _ => None,
        }
    }

    /// Whether it is too late for another transfer.
    pub fn is_stopped(&self, now: Time) -> bool {
        now >= self.plan.stop
    }

    pub fn retire(&mut self) {
        self.state = State::Done;
    }

    /// Opens a new connection, or two through a proxy, and sets the flow's alarms.
    pub fn open_transfer(&mut self, connections: &mut [Connection], events: &mut Events) -> Result<()> {
        let now = events.now;
        let connection = &mut connections[self.number];

        // The numbers go on from the last transfer's, so that its stragglers cannot be mistaken.
        let first = if self.transfers == 0 { Seq(0) } else { connection.extent().end };
        let context = self.context();
        let extent = self.next_extent(first, &context);
        let opening = Opening {
            now,
            scheme: &self.group.scheme,
            context,
            segments: first..extent.end,
            captured_window: self.plan.script.as_ref().and_then(|script| script.receive_window),
        };
        let opened = opening.open(self.proxy.as_mut())?;

        connection.open(opened.to_mobile, extent.clone());
        if let Some((ends, server)) = opened.to_proxy.zip(connection.route.partner) {
            connections[server].open(ends, extent);
            events.alarms.set(Alarm::Proxy(self.number), now);
        }

        let until = match self.group.keys.on {
            Some(mean) => (now + self.timing.exponential(mean)).min(self.plan.stop),
            None => self.plan.stop,
        };
        self.state = State::Sending { since: now, until };
        self.transfers += 1;
        events.alarms.set(Alarm::Flow(self.number), until);
        Ok(())
    }

    fn next_extent(&self, first: Seq, context: &Context) -> Extent {
        if let Some(player) = &self.player {
            return Extent { end: player.awaited(), unfilled: Bytes(0), write_ends: Some(player.write_ends()) };
        }
        let Some(sizes) = &self.group.keys.size else {
            return Extent { end: Seq::ENDLESS, unfilled: Bytes(0), write_ends: None };
        };

        let payload = context.payload();
        let size = sizes[self.transfers as usize % sizes.len()];
        let bytes = size.bytes(Scale { packet: payload, ..context.scale }).max(1.0) as u64;
        let segments = bytes.div_ceil(payload.0);
        Extent { end: first + segments, unfilled: Bytes(segments * payload.0 - bytes), write_ends: None }
    }

    /// The transfer's time is up, and it ends with what has been sent. Returns whether all of that has arrived.
    pub fn cut_transfer(&mut self, connections: &mut [Connection]) -> bool {
        if let State::Sending { until, .. } = &mut self.state {
            *until = Time::NEVER;
        }

        let origin = connections[self.number].route.partner.unwrap_or(self.number);
        let end = connections[origin].withdraw_unsent();
        connections[origin].cut_at(end);

        let connection = &mut connections[self.number];
        connection.cut_at(end);
        !connection.is_reliable() || connection.received() >= end
    }

    /// Ends the transfer that began at `since`. Returns when the next one begins, if there is to be one.
    pub fn finish_transfer(
        &mut self,
        now: Time,
        since: Time,
        connection: &mut Connection,
        is_whole: bool,
    ) -> Option<Time> {
        let mut ended = now;
        if is_whole && connection.is_reliable() {
            ended += connection.route.lag;
            connection.meter.completion.add(ended - since);
            connection.meter.unfilled_bytes += connection.extent().unfilled.0;
        }
        connection.close();

        if self.transfers >= self.most_transfers() {
            return None;
        }
        let until = ended + self.timing.exponential(self.group.keys.off.unwrap_or_default()) + LEAST_PAUSE;
        self.state = State::Waiting { until };
        Some(until)
    }

    fn most_transfers(&self) -> u64 {
        let keys = &self.group.keys;
        let usual = if keys.off.is_some() { u64::MAX } else { keys.size.as_ref().map_or(1, Vec::len) as u64 };
        keys.transfers.unwrap_or(usual)
    }

    /// Lets the proxy see the radio, which `senders` flows are using, and imposes the windows that it then sets.
    /// Returns false if no transfer is under way.
    pub fn run_proxy(
        &mut self,
        connection: &mut Connection,
        links: &Links,
        senders: usize,
        events: &mut Events,
    ) -> bool {
        let State::Sending { .. } = self.state else { return false };
        let Some(proxy) = &mut self.proxy else { return false };
        let Some(address) = connection.route.queue else { return false };

        let now = events.now;
        let queued =
            || links.queue(address).packets().filter(|packet| packet.connection as usize == self.number).count();
        proxy.observe(now, &RadioLoad { senders, queued: &queued });

        while let Some(outstanding) = connection.tcp_sender().map(|sender| sender.unsent() - sender.unacknowledged())
            && let Some(window) = proxy.next_window(now, outstanding, &mut connection.meter.counts)
            && let Some(sender) = connection.tcp_sender()
        {
            sender.impose_window(now, window);
        }
        events.alarms.set(Alarm::Proxy(self.number), proxy.deadline());
        true
    }

    /// Ends the run. Returns the fetches of a captured connection that began after the warm-up, timed from the start of
    /// the input. A transport without ACKs has none.
    pub fn finish(self, now: Time, warmup: Time, connection: &Connection) -> Vec<Fetch> {
        let Some((player, traffic)) = self.player.zip(self.group.captured.as_ref()) else { return Vec::new() };
        if !connection.is_reliable() {
            return Vec::new();
        }

        let mut fetches = player.finish(now, connection.received());
        fetches.retain(|fetch| fetch.start >= warmup);
        for fetch in &mut fetches {
            fetch.start += traffic.start;
        }
        fetches
    }
}
