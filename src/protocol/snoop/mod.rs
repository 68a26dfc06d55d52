//! Snoop (Balakrishnan and others): the base station caches segments, resends those that the radio loses,
//! and hides that from the sender. New Snoop adds flow control, by withholding ACKs.

mod cache;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;

use cache::{AckKind, Cache, Duplicate};

use super::places::{Action, Agent, CachePolicy, Context};
use super::tcp::TcpKeys;
use crate::network::counters::Counter;
use crate::network::packet::{Ack, Data, Kind};
use crate::support::error::Result;
use crate::support::settings::{choice, keys};
use crate::units::{Size, Time};

choice! {
    pub(crate) enum Memory { Separate = "separate", Shared = "shared" }
}

keys! {
    pub(crate) struct SnoopKeys("snoop.") {
        /// Whether the cache has memory of its own, without a limit, or takes room in the queue's buffer as in the FDA paper.
        cache: Memory = "separate";
        /// The shortest local timeout. By default twice the radio's round trip plus the delay of an ACK, and at least 200ms.
        min_timeout: Option<Time> = "auto", "1ms" to "60s";
    }
}

keys! {
    pub(crate) struct NewSnoopKeys("newsnoop.") {
        /// New Snoop withholds ACKs while more than this is in the buffer. By default half of it.
        threshold: Option<Size> = "auto";
    }
}

/// The default of the shortest local timeout is at least this, which is Linux's shortest RTO.
const LEAST_DEFAULT_TIMEOUT: Time = Time::from_millis(200);
/// It also outlasts a delayed ACK by at least this, on a radio without any delay too.
const LEAST_MARGIN: Time = Time::from_millis(1);

/// The default of the shortest local timeout. A segment whose ACK is only delayed must not be resent.
fn usual_least_timeout(context: &Context) -> Result<Time> {
    let tcp = TcpKeys::read(context.settings)?;
    let ack_delay = if tcp.delayed_ack { tcp.ack_delay } else { Time::ZERO };
    Ok(((context.radio_rtt * 2).max(LEAST_MARGIN) + ack_delay).max(LEAST_DEFAULT_TIMEOUT))
}

/// An ACK that New Snoop has not passed on yet.
#[derive(Clone, Copy)]
struct Withheld {
    connection: u32,
    ack: Ack,
}

pub(crate) struct Snoop {
    /// By connection.
    caches: Vec<Cache>,
    /// The segments that all caches hold outside the queue.
    held: usize,
    memory: Memory,
    radio_rtt: Time,
    least_timeout: Time,
    /// No cache's timer expires before this.
    deadline: Time,
    /// New Snoop's threshold, in packets. Plain Snoop has none.
    withhold_above: Option<usize>,
    /// In the order of their arrival.
    withheld: VecDeque<Withheld>,
    policy: Option<Box<dyn CachePolicy>>,
}

impl Snoop {
    pub fn build(context: &mut Context, policy: Option<Box<dyn CachePolicy>>) -> Result<Box<dyn Agent>> {
        Ok(Box::new(Self::new(context, policy)?))
    }

    /// Builds New Snoop.
    pub fn build_withholding(context: &mut Context, policy: Option<Box<dyn CachePolicy>>) -> Result<Box<dyn Agent>> {
        let keys = NewSnoopKeys::read(context.settings)?;
        let threshold = keys.threshold.map_or(context.buffer_packets as f64 / 2.0, |size| size.packets(context.scale));
        Ok(Box::new(Self { withhold_above: Some(threshold as usize), ..Self::new(context, policy)? }))
    }

    fn new(context: &Context, policy: Option<Box<dyn CachePolicy>>) -> Result<Self> {
        let keys = SnoopKeys::read(context.settings)?;
        Ok(Self {
            caches: Vec::new(),
            held: 0,
            memory: keys.cache,
            radio_rtt: context.radio_rtt,
            least_timeout: keys.min_timeout.unwrap_or(usual_least_timeout(context)?),
            deadline: Time::NEVER,
            withhold_above: None,
            withheld: VecDeque::new(),
            policy,
        })
    }

    /// Lets `change` work on one connection's cache, and keeps `held` and `deadline` true.
    #[inline(always)]
    fn with_cache<T>(
        &mut self,
        connection: u32,
        change: impl FnOnce(&mut Cache, Option<&mut Box<dyn CachePolicy>>) -> T,
    ) -> T {
        if self.caches.len() <= connection as usize {
            self.caches.resize_with(connection as usize + 1, Cache::default);
        }
        let cache = &mut self.caches[connection as usize];

        self.held -= cache.held();
        let result = change(cache, self.policy.as_mut());
        self.held += cache.held();
        self.deadline = self.deadline.min(cache.deadline(self.least_timeout));
        result
    }

    /// Lets withheld ACKs go: one for each free place up to the threshold, and all once the buffer is empty.
    fn release_acks(&mut self, waiting: usize, actions: &mut Vec<Action>) {
        if self.withheld.is_empty() {
            return;
        }
        let occupancy = waiting + self.held();
        let room = (self.withhold_above.unwrap_or(0) + 1).saturating_sub(occupancy);
        let count = if occupancy == 0 { self.withheld.len() } else { room.min(self.withheld.len()) };
        for Withheld { connection, ack } in self.withheld.drain(..count) {
            actions.push(Action::Forward { connection, ack });
        }
    }

    /// Passes on an ACK that cannot wait, behind the withheld ones of its connection.
    fn forward_now(&mut self, connection: u32, ack: Ack, actions: &mut Vec<Action>) {
        for earlier in self.withheld.iter().filter(|earlier| earlier.connection == connection) {
            actions.push(Action::Forward { connection, ack: earlier.ack });
        }
        self.withheld.retain(|earlier| earlier.connection != connection);
        actions.push(Action::Forward { connection, ack });
    }

    fn on_new_ack(&mut self, now: Time, connection: u32, mut ack: Ack, waiting: usize, actions: &mut Vec<Action>) {
        let occupancy = waiting + self.held;
        let forged = self.with_cache(connection, |cache, policy| {
            cache.on_new_ack(now, &ack);
            if cache.contains(ack.next) {
                // SACK blocks would reveal a hole that the cache is going to fill.
                ack.blocks = Default::default();
                ack.reports_duplicate = false;
            }
            policy.map_or(0, |policy| policy.on_new_ack(occupancy))
        });

        if forged > 0 {
            self.forward_now(connection, ack, actions);
            for _ in 0..forged {
                actions.push(Action::Forward { connection, ack });
                actions.push(Action::Count { connection, counter: Counter::ForcedAcks });
            }
        } else if self.withhold_above.is_some_and(|most| waiting + self.held() > most || !self.withheld.is_empty()) {
            self.withheld.push_back(Withheld { connection, ack });
            actions.push(Action::Count { connection, counter: Counter::WithheldAcks });
        } else {
            actions.push(Action::Forward { connection, ack });
        }
    }

    fn on_duplicate(&mut self, connection: u32, ack: Ack, waiting: usize, actions: &mut Vec<Action>) {
        let occupancy = waiting + self.held;
        let radio_rtt = self.radio_rtt;
        let answer = self.with_cache(connection, |cache, policy| {
            let answer = cache.on_duplicate(ack.next, radio_rtt);
            if let Some(policy) = policy
                && policy.on_duplicate(occupancy)
                && cache.release_one(|candidates| policy.pick(candidates))
            {
                actions.push(Action::Count { connection, counter: Counter::CacheReleases });
            }
            answer
        });

        match answer {
            Duplicate::Forward => return self.forward_now(connection, ack, actions),
            Duplicate::Resend(packet) => actions.push(Action::Resend(packet)),
            Duplicate::Suppress => {}
        }
        actions.push(Action::Count { connection, counter: Counter::SuppressedAcks });
    }
}

impl Agent for Snoop {
    fn make_room(&mut self, packet: &Data) {
        if self.memory == Memory::Shared {
            self.with_cache(packet.connection, |cache, _| cache.make_room(packet.seq));
        }
    }

    fn on_queued(&mut self, packet: &Data) {
        if packet.kind == Kind::Payload {
            self.with_cache(packet.connection, |cache, _| cache.add(packet));
        }
    }

    fn on_left(&mut self, now: Time, packet: &Data, aired: bool) {
        if packet.kind == Kind::Payload {
            self.with_cache(packet.connection, |cache, _| cache.on_left(now, packet, aired));
        }
    }

    fn on_ack(&mut self, now: Time, connection: u32, ack: Ack, waiting: usize, actions: &mut Vec<Action>) {
        match self.with_cache(connection, |cache, _| cache.classify(now, &ack)) {
            AckKind::New => self.on_new_ack(now, connection, ack, waiting, actions),
            AckKind::Duplicate => self.on_duplicate(connection, ack, waiting, actions),
            AckKind::Other => self.forward_now(connection, ack, actions),
        }
        self.release_acks(waiting, actions);
    }

    fn on_deadline(&mut self, now: Time, waiting: usize, actions: &mut Vec<Action>) {
        let least_timeout = self.least_timeout;
        let radio_rtt = self.radio_rtt;
        self.deadline = Time::NEVER;
        for connection in 0..self.caches.len() as u32 {
            self.with_cache(connection, |cache, _| {
                if cache.deadline(least_timeout) <= now
                    && let Some(packet) = cache.on_timeout(radio_rtt)
                {
                    actions.push(Action::Resend(packet));
                }
            });
        }
        self.release_acks(waiting, actions);
    }

    fn deadline(&self) -> Time {
        self.deadline
    }

    fn held(&self) -> usize {
        match self.memory {
            Memory::Separate => 0,
            Memory::Shared => self.held,
        }
    }
}
