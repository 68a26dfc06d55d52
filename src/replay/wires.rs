//! Packets under way in one direction. Flows with the same delay and the same end share a wire.

use std::collections::BTreeMap;
use std::hint::cold_path;

use super::agenda::Agenda;
use crate::support::fifo::Fifo;
use crate::units::Time;

/// Where a wire ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stop {
    /// Straight in the only queue of this link.
    Link(u32),
    /// At the base station, where the connection's route says what comes next.
    Station,
    /// At the sender that a reply is for.
    Sender,
    /// A middlebox has held the packet. It goes on to the one of this number in its connection's chain.
    BeforeQueue(u32),
    AfterRadio(u32),
    WayBack(u32),
    /// In the queue of a mobile's uplink.
    Uplink,
}

impl Stop {
    /// Whether data that ends here comes straight from its sender.
    #[inline(always)]
    pub fn is_first_hop(self) -> bool {
        matches!(self, Self::Link(_) | Self::Station)
    }
}

#[derive(Clone, Copy)]
struct Timed<Packet> {
    /// When it arrives.
    due: Time,
    packet: Packet,
}

/// A packet on a wire.
pub(super) struct Transit<Packet> {
    pub packet: Packet,
    pub sent: Time,
    pub stop: Stop,
}

/// Delays each packet by the same time, so it needs no priority queue.
pub(super) struct Wire<Packet> {
    /// In the order of their arrival.
    packets: Fifo<Timed<Packet>>,
    /// When the first one arrives; never, if there is none.
    due: Time,
    /// When the last one arrives; never, if there is none.
    last_due: Time,
    delay: Time,
    end: Stop,
}

impl<Packet: Copy> Wire<Packet> {
    #[inline(always)]
    pub fn due(&self) -> Time {
        self.due
    }

    #[inline(always)]
    pub fn delay(&self) -> Time {
        self.delay
    }

    /// Whether more than `count` packets arrive before `time`.
    #[inline(always)]
    pub fn brings_more_than(&self, count: usize, time: Time) -> bool {
        self.packets.get(count).is_some_and(|timed| timed.due < time)
    }

    /// `sent` may lie in the future.
    #[inline(always)]
    pub fn send(&mut self, sent: Time, packet: Packet) {
        let due = sent + self.delay;
        self.packets.push_back(|| Timed { due, packet });
        if self.last_due <= due {
            self.last_due = due;
        } else {
            self.settle_last();
        }
    }

    /// Finds the place of a packet that is alone on its wire, or that overtakes others.
    #[cold]
    #[inline(never)]
    fn settle_last(&mut self) {
        self.packets.settle_last(|timed| timed.due);
        let packets = self.packets.items();
        self.due = packets[0].due;
        self.last_due = packets[packets.len() - 1].due;
    }

    /// Takes the packet that is due next.
    #[inline(always)]
    pub fn receive(&mut self) -> Option<&Packet> {
        let (first, next) = self.packets.pop_front()?;
        if let Some(next) = next {
            self.due = next.due;
        } else {
            cold_path();
            self.due = Time::NEVER;
            self.last_due = Time::NEVER;
        }
        Some(&first.packet)
    }

    fn transits(&self) -> impl Iterator<Item = Transit<Packet>> {
        let transit =
            |timed: &Timed<Packet>| Transit { packet: timed.packet, sent: timed.due - self.delay, stop: self.end };
        self.packets.items().iter().map(transit)
    }
}

/// All wires of one direction. Packets that are due at the same moment arrive in the order of their wires.
pub(super) struct Wires<Packet> {
    wires: Vec<Wire<Packet>>,
    /// Each wire's number, by its end and its delay.
    numbers: BTreeMap<(Stop, Time), usize>,
    agenda: Agenda,
}

impl<Packet: Copy> Wires<Packet> {
    pub fn new() -> Self {
        Self { wires: Vec::new(), numbers: BTreeMap::new(), agenda: Agenda::new(1) }
    }

    /// The number of the wire with this end and delay, which is laid if there is none yet. All wires have to be laid
    /// before the first packet is sent.
    pub fn lay(&mut self, end: Stop, delay: Time) -> usize {
        let count = self.wires.len();
        let number = *self.numbers.entry((end, delay)).or_insert(count);
        if number == count {
            if count.is_power_of_two() {
                self.agenda = Agenda::new(2 * count);
            }
            self.wires.push(Wire { packets: Fifo::new(), due: Time::NEVER, last_due: Time::NEVER, delay, end });
        }
        number
    }

    pub fn count(&self) -> usize {
        self.wires.len()
    }

    /// The first wire, for a loop that does without the agenda. [`Self::next_due`] is then out of date.
    #[inline(always)]
    pub fn first(&mut self) -> &mut Wire<Packet> {
        &mut self.wires[0]
    }

    #[inline(always)]
    pub fn next_due(&self) -> Time {
        self.agenda.next_due()
    }

    /// Lets `send` put packets on one wire, and keeps the agenda up to date.
    #[inline(always)]
    pub fn on<T>(&mut self, number: usize, send: impl FnOnce(&mut Wire<Packet>) -> T) -> T {
        let wire = &mut self.wires[number];
        let due_before = wire.due;
        let result = send(wire);
        if wire.due < due_before {
            self.agenda.bring_forward(number, wire.due);
        }
        result
    }

    /// Takes the packet that is due next.
    #[inline(always)]
    pub fn receive(&mut self) -> Option<Transit<Packet>> {
        let number = self.agenda.next_source();
        let wire = &mut self.wires[number];
        let sent = wire.due - wire.delay;
        let packet = *wire.receive()?;
        self.agenda.set(number, wire.due);
        Some(Transit { packet, sent, stop: wire.end })
    }

    /// All packets that are under way.
    pub fn transits(&self) -> impl Iterator<Item = Transit<Packet>> {
        self.wires.iter().flat_map(Wire::transits)
    }
}
