//! What happens next. Each source of events has one time, so the queue's size never changes.

use std::hint::cold_path;

use crate::units::Time;

/// A tournament tree: each node holds the earlier of its two children. Ties go to the lower number.
pub(super) struct Agenda {
    /// The earliest time, and its source.
    pub time: Time,
    pub source: usize,
    /// A time in the high half and a source in the low half, so that one comparison orders both.
    /// A lone source needs none.
    nodes: Box<[u128]>,
}

impl Agenda {
    fn entry(time: Time, source: usize) -> u128 {
        (time.nanos() as u128) << 64 | source as u128
    }

    pub fn new(sources: usize) -> Self {
        let nodes = vec![Self::entry(Time::NEVER, 0); if sources > 1 { 2 * sources } else { 0 }];
        Self { time: Time::NEVER, source: 0, nodes: nodes.into() }
    }

    #[inline(always)]
    pub fn set(&mut self, source: usize, time: Time) {
        if self.nodes.is_empty() {
            self.time = time
        } else {
            cold_path();
            self.climb(source, time)
        }
    }

    #[inline(never)]
    fn climb(&mut self, source: usize, time: Time) {
        let (mut node, mut earliest) = (self.nodes.len() / 2 + source, Self::entry(time, source));
        while node > 1 {
            self.nodes[node] = earliest;
            earliest = earliest.min(self.nodes[node ^ 1]);
            node /= 2;
        }
        (self.time, self.source) = (Time::from_nanos((earliest >> 64) as i64), earliest as usize);
    }

    /// For timers, which mostly move later: one that did is left to ring early, and is set again then.
    #[inline(always)]
    pub fn no_later_than(&mut self, source: usize, time: Time) {
        let leaf = self.nodes.get(self.nodes.len() / 2 + source);
        if time < leaf.map_or(self.time, |leaf| Time::from_nanos((leaf >> 64) as i64)) {
            self.set(source, time);
        }
    }
}
