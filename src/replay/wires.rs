//! Packets under way in one direction. Flows with the same delay and the same end share a wire.

use std::collections::BTreeMap;
use std::hint::cold_path;

use super::agenda::Agenda;
use crate::support::fifo::Fifo;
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

pub(super) struct Wire<Packet> {
    /// In the order of their arrival.
    packets: Fifo<(Time, Packet)>,
    /// When the first one arrives, and the last; never, if there is none.
    pub due: Time,
    last_due: Time,
    pub delay: Time,
    end: Stop,
}

impl<Packet: Copy> Wire<Packet> {
    #[inline(always)]
    pub fn send(&mut self, sent: Time, packet: Packet) {
        let due = sent + self.delay;
        self.packets.push_back(|| (due, packet));
        if self.last_due <= due { self.last_due = due } else { self.settle_last() }
    }

    /// For a packet that is alone on its wire, or that overtakes others.
    #[cold]
    #[inline(never)]
    fn settle_last(&mut self) {
        self.packets.settle_last(|packet| packet.0);
        let packets = self.packets.items();
        (self.due, self.last_due) = (packets[0].0, packets[packets.len() - 1].0);
    }

    /// Takes the packet that is due next.
    #[inline(always)]
    pub fn receive(&mut self) -> Option<&Packet> {
        let ((_, packet), next) = self.packets.pop_front()?;
        if let Some((due, _)) = next {
            self.due = *due;
        } else {
            cold_path();
            (self.due, self.last_due) = (Time::NEVER, Time::NEVER);
        }
        Some(packet)
    }
}

pub(super) struct Wires<Packet> {
    wires: Vec<Wire<Packet>>,
    numbers: BTreeMap<(Stop, Time), usize>,
    agenda: Agenda,
}

impl<Packet: Copy> Wires<Packet> {
    pub fn new() -> Self {
        Self { wires: Vec::new(), numbers: BTreeMap::new(), agenda: Agenda::new(1) }
    }

    /// The number of such a wire. All are laid before the first packet is sent.
    pub fn lay(&mut self, end: Stop, delay: Time) -> usize {
        *self.numbers.entry((end, delay)).or_insert_with(|| {
            if self.wires.len().is_power_of_two() {
                self.agenda = Agenda::new(2 * self.wires.len());
            }
            self.wires.push(Wire { packets: Fifo::new(), due: Time::NEVER, last_due: Time::NEVER, delay, end });
            self.wires.len() - 1
        })
    }

    pub fn count(&self) -> usize {
        self.wires.len()
    }

    /// Whoever uses it has to do without [`Self::next_due`].
    #[inline(always)]
    pub fn first(&mut self) -> &mut Wire<Packet> {
        &mut self.wires[0]
    }

    #[inline(always)]
    pub fn next_due(&self) -> Time {
        self.agenda.time
    }

    /// Lets `send` put packets on one wire.
    #[inline(always)]
    pub fn on<T>(&mut self, number: usize, send: impl FnOnce(&mut Wire<Packet>) -> T) -> T {
        let wire = &mut self.wires[number];
        let (before, result) = (wire.due, send(wire));
        if wire.due != before {
            self.agenda.set(number, wire.due);
        }
        result
    }

    /// Takes the packet that is due next, with when it was sent and where it is now.
    #[inline(always)]
    pub fn receive(&mut self) -> Option<(Packet, Time, Stop)> {
        let number = self.agenda.source;
        let wire = &mut self.wires[number];
        let (sent, packet) = (wire.due - wire.delay, *wire.receive()?);
        self.agenda.set(number, wire.due);
        Some((packet, sent, wire.end))
    }

    /// The same for all that are under way.
    pub fn packets(&self) -> impl Iterator<Item = (&Packet, Time, Stop)> {
        self.wires
            .iter()
            .flat_map(|wire| wire.packets.items().iter().map(|(due, packet)| (packet, *due - wire.delay, wire.end)))
    }
}
