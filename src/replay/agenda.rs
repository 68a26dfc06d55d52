//! What happens next. Each source of events has one time, so the queue's size never changes.

use std::collections::VecDeque;

use crate::units::Time;

/// A tournament tree: each node holds the earlier of its two children. Ties go to the lower number.
pub(super) struct Agenda {
    /// A time in the high half and a source in the low half, so that one comparison orders both.
    nodes: Vec<u128>,
}

impl Agenda {
    fn entry(time: Time, source: usize) -> u128 {
        (time.nanos() as u128) << 64 | source as u128
    }

    pub fn new(sources: usize) -> Self {
        Self { nodes: vec![Self::entry(Time::NEVER, 0); 2 * sources.max(1)] }
    }

    #[inline]
    pub fn first(&self) -> (Time, usize) {
        (Time::from_nanos((self.nodes[1] >> 64) as i64), self.nodes[1] as u32 as usize)
    }

    #[inline(always)]
    pub fn set(&mut self, source: usize, time: Time) {
        let (mut node, mut earliest) = (self.nodes.len() / 2 + source, Self::entry(time, source));
        self.nodes[node] = earliest;
        while node > 1 {
            earliest = earliest.min(self.nodes[node ^ 1]);
            node /= 2;
            self.nodes[node] = earliest;
        }
    }

    /// For timers, which mostly move later: one that did is left to ring early, and is set again then.
    #[inline]
    pub fn no_later_than(&mut self, source: usize, time: Time) {
        if time.nanos() < (self.nodes[self.nodes.len() / 2 + source] >> 64) as i64 {
            self.set(source, time);
        }
    }
}

/// Packets under way, in the order of their arrival. Flows with the same delay share one.
pub(super) struct Wire<Packet, End> {
    packets: VecDeque<(Time, Packet)>,
    pub delay: Time,
    pub end: End,
    /// Its number in the agenda.
    pub source: usize,
}

impl<Packet: Copy, End> Wire<Packet, End> {
    pub fn new(delay: Time, end: End) -> Self {
        Self { packets: VecDeque::new(), delay, end, source: 0 }
    }

    #[inline(always)]
    pub fn send(&mut self, sent: Time, packet: Packet, agenda: &mut Agenda) {
        let due = sent + self.delay;
        match self.packets.back() {
            Some((last, _)) if *last <= due => self.packets.push_back((due, packet)),
            _ => self.overtake(due, packet, agenda),
        }
    }

    fn overtake(&mut self, due: Time, packet: Packet, agenda: &mut Agenda) {
        let later = self.packets.iter().rev().take_while(|(other, _)| *other > due).count();
        self.packets.insert(self.packets.len() - later, (due, packet));
        agenda.no_later_than(self.source, due);
    }

    #[inline(always)]
    pub fn receive(&mut self, agenda: &mut Agenda) -> Option<Packet> {
        let (_, packet) = self.packets.pop_front()?;
        agenda.set(self.source, self.packets.front().map_or(Time::NEVER, |(due, _)| *due));
        Some(packet)
    }

    pub fn packets(&self) -> impl Iterator<Item = &Packet> {
        self.packets.iter().map(|(_, packet)| packet)
    }
}
