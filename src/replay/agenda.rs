//! What happens next. Each source of events has one time, so the queue's size never changes.

use std::hint::cold_path;

use crate::units::Time;

/// A time in the high half and its source in the low half, so that one comparison orders by both.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Entry(u128);

impl Entry {
    fn new(time: Time, source: usize) -> Self {
        Self((time.nanos() as u128) << 64 | source as u128)
    }

    fn time(self) -> Time {
        Time::from_nanos((self.0 >> 64) as i64)
    }

    fn source(self) -> usize {
        self.0 as u64 as usize
    }
}

/// A tournament tree: each node holds the earlier of its two children. Ties go to the source with the lower number.
pub(super) struct Agenda {
    /// The earliest time.
    time: Time,
    /// Whose time that is.
    source: usize,
    /// Node n has the children 2n and 2n + 1, and the second half are the leaves. A lone source needs no tree.
    nodes: Box<[Entry]>,
}

impl Agenda {
    pub fn new(sources: usize) -> Self {
        let nodes = if sources > 1 { 2 * sources } else { 0 };
        Self { time: Time::NEVER, source: 0, nodes: vec![Entry::new(Time::NEVER, 0); nodes].into() }
    }

    #[inline(always)]
    pub fn next_due(&self) -> Time {
        self.time
    }

    /// The source that is due next. It stays so until its time is set.
    #[inline(always)]
    pub fn next_source(&self) -> usize {
        self.source
    }

    #[inline(always)]
    pub fn set(&mut self, source: usize, time: Time) {
        if self.nodes.is_empty() {
            self.time = time;
        } else {
            cold_path();
            self.climb(source, time);
        }
    }

    /// Sets a leaf, and replays its matches up to the root.
    #[inline(never)]
    fn climb(&mut self, source: usize, time: Time) {
        let mut node = self.nodes.len() / 2 + source;
        let mut earliest = Entry::new(time, source);
        while node > 1 {
            let sibling = node ^ 1;
            self.nodes[node] = earliest;
            earliest = earliest.min(self.nodes[sibling]);
            node /= 2;
        }
        self.time = earliest.time();
        self.source = earliest.source();
    }

    /// Moves a source's time only if it becomes earlier. Timers mostly move later, and it is cheaper to let such a one
    /// ring early and set it again then.
    #[inline(always)]
    pub fn no_later_than(&mut self, source: usize, time: Time) {
        if time < self.time_of(source) {
            self.bring_forward(source, time);
        }
    }

    /// The same for a time that is known to be earlier.
    #[inline(always)]
    pub fn bring_forward(&mut self, source: usize, time: Time) {
        if self.nodes.is_empty() {
            self.time = time;
        } else {
            cold_path();
            self.rise(source, time);
        }
    }

    /// Lets an earlier leaf win its matches, up to the first that it loses.
    #[inline(never)]
    fn rise(&mut self, source: usize, time: Time) {
        let entry = Entry::new(time, source);
        let mut node = self.nodes.len() / 2 + source;
        while node > 1 {
            if self.nodes[node] < entry {
                return;
            }
            self.nodes[node] = entry;
            node /= 2;
        }
        if entry < Entry::new(self.time, self.source) {
            self.time = time;
            self.source = source;
        }
    }

    #[inline(always)]
    fn time_of(&self, source: usize) -> Time {
        self.nodes.get(self.nodes.len() / 2 + source).map_or(self.time, |leaf| leaf.time())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::random::{Random, Stream};

    #[test]
    fn the_next_source_is_the_first_of_the_earliest() {
        let mut random = Random::new(1, Stream::Scheme, 0);
        for sources in 1..20 {
            let mut agenda = Agenda::new(sources);
            let mut times = vec![Time::NEVER; sources];
            for _ in 0..200 {
                let source = random.below(sources);
                let time = Time::from_millis(random.below(30) as i64);
                if random.chance(0.5) {
                    agenda.set(source, time);
                    times[source] = time;
                } else {
                    agenda.no_later_than(source, time);
                    times[source] = time.min(times[source]);
                }
                assert_eq!(Some((agenda.next_due(), agenda.next_source())), times.iter().copied().zip(0..).min());
            }
        }
    }
}
