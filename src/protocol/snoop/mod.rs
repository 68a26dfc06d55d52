//! Snoop (Balakrishnan and others): the base station caches segments, resends those that the radio loses,
//! and hides that from the sender. New Snoop and FDA add flow control to it.

mod cache;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;

use cache::{Cache, Duplicate};

use super::fda::Fda;
use super::places::{Action, Agent, Context};
use crate::network::counters::Counter;
use crate::network::packet::{Ack, Data, Kind};
use crate::support::error::Result;
use crate::support::settings::keys;
use crate::units::{Size, Time};

keys! {
    pub(crate) struct SnoopKeys("snoop.") {
        /// The shortest local timeout. By default twice the radio's round trip, and at least 200ms.
        min_timeout: Option<Time> = "auto", "1ms" to "60s";
    }
}

keys! {
    pub(crate) struct NewSnoopKeys("newsnoop.") {
        /// New Snoop withholds ACKs while more than this is in the buffer. By default half of it.
        threshold: Option<Size> = "auto";
    }
}

pub(crate) struct Snoop {
    /// By connection.
    caches: Vec<Cache>,
    held: usize,
    least_timeout: Time,
    /// No cache's timer expires before this.
    deadline: Time,
    /// New Snoop's threshold, in packets.
    withhold_above: Option<usize>,
    withheld: VecDeque<(u32, Ack)>,
    fda: Option<Fda>,
}

impl Snoop {
    pub fn new(context: &mut Context, withholds: bool, with_fda: bool) -> Result<Self> {
        let threshold = NewSnoopKeys::read(context.settings)?.threshold;
        let threshold = threshold.map_or(context.buffer_packets as f64 / 2.0, |size| size.packets(context.scale));
        let automatic_timeout = (context.radio_rtt * 2).max(Time::from_millis(200));
        Ok(Self {
            caches: Vec::new(),
            held: 0,
            least_timeout: SnoopKeys::read(context.settings)?.min_timeout.unwrap_or(automatic_timeout),
            deadline: Time::NEVER,
            withhold_above: withholds.then_some(threshold as usize),
            withheld: VecDeque::new(),
            fda: with_fda.then(|| Fda::new(context)).transpose()?,
        })
    }

    /// Changes one cache, and keeps the totals true.
    #[inline(always)]
    fn with_cache<T>(&mut self, connection: u32, change: impl FnOnce(&mut Cache, Option<&mut Fda>) -> T) -> T {
        if self.caches.len() <= connection as usize {
            self.caches.resize_with(connection as usize + 1, Cache::default);
        }
        let cache = &mut self.caches[connection as usize];
        self.held -= cache.held;
        let result = change(cache, self.fda.as_mut());
        self.held += cache.held;
        self.deadline = self.deadline.min(cache.deadline(self.least_timeout));
        result
    }

    /// Lets withheld ACKs go: one for each free place below the threshold, and all once nothing is queued.
    fn release_acks(&mut self, waiting: usize, actions: &mut Vec<Action>) {
        if self.withheld.is_empty() {
            return;
        }
        let room = (self.withhold_above.unwrap_or(0) + 1).saturating_sub(waiting + self.held);
        let count = if waiting + self.held == 0 { self.withheld.len() } else { room.min(self.withheld.len()) };
        actions.extend(self.withheld.drain(..count).map(|(connection, ack)| Action::Forward(connection, ack)));
    }

    /// Passes on an ACK that cannot wait, behind those of its connection that did.
    fn forward_now(&mut self, connection: u32, ack: Ack, actions: &mut Vec<Action>) {
        self.withheld.retain(|&(owner, earlier)| {
            actions.extend((owner == connection).then_some(Action::Forward(owner, earlier)));
            owner != connection
        });
        actions.push(Action::Forward(connection, ack));
    }

    fn on_new_ack(&mut self, now: Time, connection: u32, mut ack: Ack, waiting: usize, actions: &mut Vec<Action>) {
        let held = self.held;
        let forces = self.with_cache(connection, |cache, fda| {
            cache.on_new_ack(now, &ack);
            if cache.contains(ack.next) {
                // SACK blocks would reveal a hole that the cache is going to fill.
                ack.blocks = Default::default();
            }
            fda.is_some_and(|fda| fda.acts_on(true, waiting + held))
        });
        if forces {
            self.forward_now(connection, ack, actions);
            actions.extend(
                [[Action::Forward(connection, ack), Action::Count(connection, Counter::ForcedAcks)]; 3].as_flattened(),
            );
        } else if self.withhold_above.is_some_and(|most| waiting + self.held > most || !self.withheld.is_empty()) {
            self.withheld.push_back((connection, ack));
            actions.push(Action::Count(connection, Counter::WithheldAcks));
        } else {
            actions.push(Action::Forward(connection, ack));
        }
    }

    fn on_duplicate(&mut self, now: Time, connection: u32, ack: Ack, waiting: usize, actions: &mut Vec<Action>) {
        let held = self.held;
        let (answer, released) = self.with_cache(connection, |cache, fda| {
            let answer = cache.on_duplicate(now, ack.next);
            (answer, fda.is_some_and(|fda| fda.acts_on(false, waiting + held) && cache.release_one(&mut fda.random)))
        });
        actions.extend(released.then_some(Action::Count(connection, Counter::CacheReleases)));
        match answer {
            Duplicate::Forward => return self.forward_now(connection, ack, actions),
            Duplicate::Resend(packet) => actions.push(Action::Resend(packet)),
            Duplicate::Suppress => {}
        }
        actions.push(Action::Count(connection, Counter::SuppressedAcks));
    }
}

impl Agent for Snoop {
    /// Without this, segments cached above a hole would keep out the one that fills it.
    fn make_room(&mut self, packet: &Data) {
        self.with_cache(packet.connection, |cache, _| packet.seq < cache.unseen && cache.evict_for(packet.seq));
    }

    fn on_queued(&mut self, packet: &Data) {
        if packet.kind == Kind::Payload {
            self.with_cache(packet.connection, |cache, _| cache.add(packet));
        }
    }

    fn on_left(&mut self, now: Time, packet: &Data, aired: bool) {
        if packet.kind == Kind::Payload {
            self.with_cache(packet.connection, |cache, _| cache.on_left(now, packet.seq, aired));
        }
    }

    fn on_ack(&mut self, now: Time, connection: u32, ack: Ack, waiting: usize, actions: &mut Vec<Action>) {
        match self.with_cache(connection, |cache, _| cache.last_ack.replace(ack)) {
            Some(last) if ack.next == last.next && ack.window == last.window && !ack.is_syn => {
                self.on_duplicate(now, connection, ack, waiting, actions);
            }
            Some(last) if ack.next > last.next && !ack.is_syn => {
                self.on_new_ack(now, connection, ack, waiting, actions)
            }
            _ => self.forward_now(connection, ack, actions),
        }
        self.release_acks(waiting, actions);
    }

    fn on_deadline(&mut self, now: Time, waiting: usize, actions: &mut Vec<Action>) {
        let least_timeout = self.least_timeout;
        self.deadline = Time::NEVER;
        for connection in 0..self.caches.len() as u32 {
            let resend = |cache: &mut Cache, _: Option<&mut Fda>| {
                (cache.deadline(least_timeout) <= now).then(|| cache.resend_first())
            };
            actions.extend(self.with_cache(connection, resend).flatten().map(Action::Resend));
        }
        self.release_acks(waiting, actions);
    }

    fn deadline(&self) -> Time {
        self.deadline
    }

    fn held(&self) -> usize {
        self.held
    }
}
