//! Packets under way in one direction. Flows with the same delay and the same end share a wire.

use std::collections::BTreeMap;
use std::hint::cold_path;

use super::agenda::Agenda;
use crate::ring::Ring;
use crate::units::Time;

/// Where a wire ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stop {
    /// The only queue of this link.
    Link(u32),
    Station,
    /// The receiver of a packet, or the sender that a reply is for.
    Host,
}

struct Wire<Packet> {
    /// In the order of their arrival.
    packets: Ring<(Time, Packet)>,
    /// When the last one arrives; never, if there is none.
    last_due: Time,
    delay: Time,
    end: Stop,
}

pub(super) struct Wires<Packet> {
    wires: Vec<Wire<Packet>>,
    numbers: BTreeMap<(Stop, Time), usize>,
    agenda: Agenda,
}

impl<Packet: Copy + Default> Wires<Packet> {
    pub fn new() -> Self {
        Self { wires: Vec::new(), numbers: BTreeMap::new(), agenda: Agenda::new(1) }
    }

    /// The number of such a wire. All are laid before the first packet is sent.
    pub fn lay(&mut self, end: Stop, delay: Time) -> usize {
        *self.numbers.entry((end, delay)).or_insert_with(|| {
            if self.wires.len().is_power_of_two() {
                self.agenda = Agenda::new(2 * self.wires.len());
            }
            self.wires.push(Wire { packets: Ring::new(), last_due: Time::NEVER, delay, end });
            self.wires.len() - 1
        })
    }

    #[inline(always)]
    pub fn next_due(&self) -> Time {
        self.agenda.time
    }

    #[inline(always)]
    pub fn send(&mut self, number: usize, sent: Time, packet: Packet) {
        let wire = &mut self.wires[number];
        let due = sent + wire.delay;
        *wire.packets.push_back() = (due, packet);
        if wire.last_due <= due { wire.last_due = due } else { self.settle_last(number, due) }
    }

    /// For a packet that is alone on its wire, or that overtakes others.
    #[cold]
    #[inline(never)]
    fn settle_last(&mut self, number: usize, due: Time) {
        let wire = &mut self.wires[number];
        if wire.packets.len() == 1 {
            wire.last_due = due;
        } else {
            wire.packets.move_last_ahead_of(|(other, _)| *other > due);
        }
        self.agenda.no_later_than(number, due);
    }

    /// Takes the packet that is due next.
    #[inline(always)]
    pub fn receive(&mut self) -> Option<(&Packet, Stop)> {
        let number = self.agenda.source;
        let wire = &mut self.wires[number];
        let ((_, packet), next) = wire.packets.pop_and_peek()?;
        let due = next.map_or_else(
            || {
                cold_path();
                wire.last_due = Time::NEVER;
                Time::NEVER
            },
            |(due, _)| *due,
        );
        self.agenda.set(number, due);
        Some((packet, wire.end))
    }

    pub fn packets(&self) -> impl Iterator<Item = &Packet> {
        self.wires.iter().flat_map(|wire| wire.packets.iter()).map(|(_, packet)| packet)
    }
}
