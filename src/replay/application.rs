//! When each flow opens a connection, how much it sends, and when it stops.

use super::alarms::Alarm;
use super::connection::{Sink, Source};
use super::engine::Engine;
use super::player::{Cue, Player};
use super::proxy::Proxy;
use super::scheme::{LdaRule, Transport};
use crate::protocol::lda::Observer;
use crate::protocol::places::Context;
use crate::protocol::tcp::{self, Config, Recovery};
use crate::protocol::tfrc::{self, Judge};
use crate::support::error::Result;
use crate::support::random::Random;
use crate::units::{Scale, Seq, Size, Time};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum State {
    Waiting {
        until: Time,
    },
    /// No new data is sent after `until`.
    Sending {
        since: Time,
        until: Time,
    },
    Done,
}

pub(super) struct Flow {
    /// The connection that ends at the mobile.
    pub connection: usize,
    pub state: State,
    pub transfers: u64,
    pub proxy: Option<Box<Proxy>>,
    /// The applications of a captured connection.
    pub player: Option<Box<Player>>,
    /// For the lengths of transfers and pauses, which are the same for every scheme.
    pub timing: Random,
    pub scheme_random: Random,
}

impl Engine<'_> {
    pub(super) fn on_flow_alarm(&mut self, flow: usize) -> Result<()> {
        match self.flows[flow].state {
            State::Sending { .. } if self.flows[flow].player.is_some() => self.take_cues(flow),
            State::Waiting { until } | State::Sending { until, .. } if until > self.now => {
                self.alarms.set(Alarm::Flow(flow), until);
            }
            State::Waiting { .. } if self.now >= self.scenario.flows[flow].stop => self.retire(flow),
            State::Waiting { .. } => self.open_transfer(flow)?,
            State::Sending { since, .. } => {
                self.flows[flow].state = State::Sending { since, until: Time::NEVER };
                self.cut_transfer(self.flows[flow].connection);
            }
            State::Done => {}
        }
        Ok(())
    }

    /// Opens a new connection. Its numbers go on from the last one's, so that stragglers cannot be mistaken.
    pub(super) fn open_transfer(&mut self, number: usize) -> Result<()> {
        let (plan, now) = (&self.scenario.flows[number], self.now);
        let (group, flow) = (&self.scenario.groups[plan.group], &mut self.flows[number]);
        let scale = Scale { rtt: plan.rtt, ..group.scale };
        let mut context = Context { scale, weight: plan.weight, ..group.context(flow.scheme_random.fork()) };
        let connection = &mut self.connections[flow.connection];
        let first = if flow.transfers == 0 { Seq(0) } else { connection.outlet.end };
        let payload = context.payload();
        let size = group.keys.size.as_ref().map(|sizes| sizes[flow.transfers as usize % sizes.len()]);
        let bytes = size.map(|size: Size| size.bytes(Scale { packet: payload, ..scale }).max(1.0) as u64);
        let end = match &flow.player {
            Some(player) => player.awaited(),
            None => bytes.map_or(Seq::ENDLESS, |bytes| first + bytes.div_ceil(payload.0)),
        };
        let write_ends = flow.player.as_ref().map(|player| player.write_ends());
        connection.outlet.write_ends.clone_from(&write_ends);
        let last_payload = bytes.map_or(payload.0, |bytes| (bytes - 1) % payload.0 + 1);
        (connection.outlet.end, connection.outlet.sizes[1]) = (end, (group.header.0 + last_payload) as u16);
        connection.meter.collect_verdicts(&mut connection.sink);
        let mut proxied = None;
        (connection.source, connection.sink) = match &group.scheme.transport {
            Transport::Tcp(recovery, law) => {
                let mut config = Config::new(*recovery, &context)?;
                let captured_window = plan.script.as_ref().and_then(|script| script.receive_window);
                if let Some(window) = captured_window.filter(|_| group.settings.get("tcp.receive_window").is_none()) {
                    config.receive_window = (window.0 / payload.0).max(1) as u32;
                }
                let mut sender = tcp::Sender::new(&config, law(&mut context), first, end);
                if let Some(proxy) = &mut flow.proxy {
                    let mut receiver =
                        tcp::Receiver::new(&Config { receive_window: proxy.buffer_packets, ..config }, first, None);
                    receiver.read_up_to(first);
                    proxied = Some((sender, receiver));
                    config =
                        Config { receive_window: config.receive_window, ..Config::new(Recovery::Linux, &context)? };
                    sender = tcp::Sender::new(&config, Box::new(tcp::reno::Reno), first, first);
                    sender.impose_window(now, proxy.restart(now));
                }
                let control = group.scheme.control.map(|build| build(&mut context)).transpose()?;
                (Source::Tcp(sender), Sink::Tcp(tcp::Receiver::new(&config, first, control)))
            }
            Transport::Paced { build, reports } => {
                let judge = match group.scheme.lda.as_ref().map(|(_, judging)| judging) {
                    None => Judge::Unaware,
                    Some(LdaRule::Omniscient) => Judge::Omniscient,
                    Some(LdaRule::Lda(make)) => Judge::Lda(Observer::new(make(&group.settings)?)),
                };
                let sink =
                    if *reports { Sink::Tfrc(Box::new(tfrc::Receiver::new(judge, first))) } else { Sink::Silent };
                (Source::Paced(build(&mut context, now, first)?), sink)
            }
        };
        let until = group.keys.on.map_or(Time::NEVER, |mean| now + flow.timing.exponential(mean)).min(plan.stop);
        (flow.state, flow.transfers) = (State::Sending { since: now, until }, flow.transfers + 1);
        let (index, sizes, partner) = (flow.connection, connection.outlet.sizes, connection.partner);
        self.active_flows[connection.route.radio.unwrap_or_default().0] += 1;
        self.alarms.set(Alarm::Flow(number), until);
        if let Some(((sender, receiver), server)) = proxied.zip(partner) {
            let connection = &mut self.connections[server];
            (connection.source, connection.sink, connection.outlet.end, connection.outlet.sizes) =
                (Source::Tcp(sender), Sink::Tcp(receiver), end, sizes);
            connection.outlet.write_ends = write_ends;
            self.alarms.set(Alarm::Proxy(number), now);
            self.pump(server);
        }
        self.pump(index);
        Ok(())
    }

    /// Does what a captured connection's applications are due to do.
    fn take_cues(&mut self, flow: usize) {
        let client = self.flows[flow].connection;
        let server = self.connections[client].partner.unwrap_or(client);
        let now = self.now;
        while let Some(player) = &mut self.flows[flow].player {
            let Some(cue) = player.next_cue(now, self.connections[client].received()) else {
                self.alarms.set(Alarm::Flow(flow), player.deadline());
                return;
            };
            match cue {
                Cue::Request => {
                    let connection = &mut self.connections[client];
                    self.return_wires.on(connection.route.back, |back| connection.send_owed_ack(now, back));
                }
                Cue::Write(end) => self.offer(server, end),
                Cue::Abort => self.offer(server, Seq(0)),
            }
        }
    }

    /// Lets a sender send up to `end`, or no more new data if it is past that.
    fn offer(&mut self, index: usize, end: Seq) {
        let connection = &mut self.connections[index];
        match &mut connection.source {
            Source::Tcp(sender) => sender.write(self.now, end),
            _ => connection.outlet.end = end,
        }
        self.pump(index);
    }

    /// Tells a captured connection's player that the client has what it awaited.
    fn report_to_player(&mut self, index: usize) {
        let connection = &mut self.connections[index];
        let Some(player) = &mut self.flows[connection.flow].player else { return };
        let unfilled = player.on_received(self.now, connection.received());
        connection.meter.unfilled_bytes += unfilled.0;
        if matches!(connection.sink, Sink::Tcp(_)) {
            connection.outlet.end = player.awaited();
        }
        self.alarms.set(Alarm::Flow(connection.flow), player.deadline().max(self.now));
    }

    /// Ends the transfer with what has been sent.
    fn cut_transfer(&mut self, index: usize) {
        let origin = self.connections[index].partner.unwrap_or(index);
        let connection = &mut self.connections[origin];
        let end = match &mut connection.source {
            Source::Tcp(sender) => sender.set_available(Seq(0)),
            _ => connection.unsent,
        };
        for connection in [origin, index] {
            let connection = &mut self.connections[connection];
            if end < connection.outlet.end {
                (connection.outlet.end, connection.outlet.sizes[1]) = (end, connection.outlet.sizes[0]);
            }
        }
        if !matches!(&self.connections[index].sink, Sink::Tcp(receiver) if receiver.in_order() < end) {
            self.finish_transfer(index, false);
        }
    }

    #[cold]
    pub(super) fn finish_transfer(&mut self, index: usize, ran_its_course: bool) {
        if self.flows[self.connections[index].flow].player.is_some() {
            return self.report_to_player(index);
        }
        let connection = &mut self.connections[index];
        let is_reliable = matches!(connection.sink, Sink::Tcp(_));
        let completed = (ran_its_course && is_reliable).then_some(self.now + connection.route.lag);
        let (number, flow) = (connection.flow, &mut self.flows[connection.flow]);
        let State::Sending { since, .. } = flow.state else { return };
        let keys = &self.scenario.groups[self.scenario.flows[number].group].keys;
        if let Some(completed) = completed {
            connection.meter.completion.add(completed - since);
            connection.meter.unfilled_bytes += u64::from(connection.outlet.sizes[0] - connection.outlet.sizes[1]);
        }
        if matches!(connection.source, Source::Paced(_)) {
            connection.source = Source::Closed;
        }
        self.active_flows[connection.route.radio.unwrap_or_default().0] -= 1;
        let usual = if keys.off.is_some() { u64::MAX } else { keys.size.as_ref().map_or(1, Vec::len) as u64 };
        if flow.transfers >= keys.transfers.unwrap_or(usual) {
            return self.retire(number);
        }
        // Always a moment later, so that empty transfers cannot follow one another for ever.
        let until = completed.unwrap_or(self.now)
            + flow.timing.exponential(keys.off.unwrap_or_default())
            + Time::from_micros(1);
        flow.state = State::Waiting { until };
        self.alarms.set(Alarm::Flow(number), until);
    }

    /// The run ends with its last foreground flow.
    fn retire(&mut self, flow: usize) {
        self.flows[flow].state = State::Done;
        self.open_flows -= usize::from(!self.scenario.groups[self.scenario.flows[flow].group].keys.background);
        if self.open_flows == 0 && self.now > self.scenario.warmup {
            self.alarms.set(Alarm::End, self.now);
        }
    }
}
