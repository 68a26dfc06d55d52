//! A drop-tail buffer, with any disciplines that watch it.

use std::collections::VecDeque;

use crate::counters::Counter;
use crate::packet::Data;
use crate::protocol::places::{Backlog, Discipline};
use crate::statistics::Histogram;
use crate::units::{Bytes, Rate, Time};

#[derive(Debug, Clone, Default)]
pub(crate) struct QueueMeter {
    pub delay: Histogram,
    pub drops: u64,
    /// The occupancy, integrated over nanoseconds.
    pub packet_nanos: f64,
    pub most_packets: usize,
}

pub(crate) struct Queue {
    /// Each with its time of arrival.
    waiting: VecDeque<(Time, Data)>,
    bytes: Bytes,
    /// The packets that may take room, not counting the one in service.
    pub limit: usize,
    /// Packets that an agent keeps in the same buffer.
    held: usize,
    last_change: Time,
    pub service_rate: Rate,
    disciplines: Vec<Box<dyn Discipline>>,
    pub meter: QueueMeter,
}

impl Queue {
    pub fn new(limit: usize, service_rate: Rate, disciplines: Vec<Box<dyn Discipline>>) -> Self {
        let (waiting, meter) = (VecDeque::new(), QueueMeter::default());
        Self { waiting, bytes: Bytes(0), limit, held: 0, last_change: Time::ZERO, service_rate, disciplines, meter }
    }

    pub fn waiting(&self) -> usize {
        self.waiting.len()
    }

    pub fn bytes(&self) -> Bytes {
        self.bytes
    }

    pub fn packets(&self) -> impl Iterator<Item = &Data> {
        self.waiting.iter().map(|(_, packet)| packet)
    }

    fn occupancy(&self) -> usize {
        self.waiting.len() + self.held
    }

    /// `server_idle` makes one more place: the one in service.
    pub fn is_full(&self, server_idle: bool) -> bool {
        self.occupancy() >= self.limit + usize::from(server_idle)
    }

    fn backlog(&self) -> Backlog {
        let empty_since = (self.occupancy() == 0).then_some(self.last_change);
        Backlog { packets: self.occupancy(), bytes: self.bytes, empty_since, service_rate: self.service_rate }
    }

    /// Brings the meter up to `now`. Comes before each change.
    #[inline(always)]
    pub fn account(&mut self, now: Time) {
        let (elapsed, occupancy) = ((now - std::mem::replace(&mut self.last_change, now)).nanos(), self.occupancy());
        self.meter.packet_nanos += elapsed as f64 * occupancy as i64 as f64;
        if elapsed > 0 {
            self.meter.most_packets = self.meter.most_packets.max(occupancy);
        }
    }

    pub fn set_held(&mut self, now: Time, held: usize) {
        if held != self.held {
            self.account(now);
            self.held = held;
        }
    }

    /// A refusal says whether a discipline chose it ([`Counter::EarlyDrops`]).
    #[inline(always)]
    pub fn push(&mut self, now: Time, packet: Data, server_idle: bool) -> Result<(), Option<Counter>> {
        let mut admitted = true;
        if !self.disciplines.is_empty() {
            let backlog = Backlog { empty_since: self.backlog().empty_since.filter(|_| server_idle), ..self.backlog() };
            self.disciplines.iter_mut().for_each(|discipline| admitted &= discipline.admit(now, backlog));
        }
        if !admitted || self.is_full(server_idle) {
            self.meter.drops += 1;
            return Err((!admitted).then_some(Counter::EarlyDrops));
        }
        self.account(now);
        self.bytes += Bytes(packet.bytes.into());
        self.waiting.push_back((now, packet));
        Ok(())
    }

    /// For a packet that already has its place in the buffer.
    pub fn push_front(&mut self, now: Time, packet: Data) {
        self.account(now);
        self.bytes += Bytes(packet.bytes.into());
        self.waiting.push_front((now, packet));
    }

    /// The next packet, and whether the disciplines let it be sent.
    #[inline(always)]
    pub fn pop(&mut self, now: Time) -> Option<(Data, bool)> {
        self.account(now);
        let (arrival, mut packet) = self.waiting.pop_front()?;
        let (sojourn, mut released) = (now - arrival, true);
        self.bytes -= Bytes(packet.bytes.into());
        packet.waited += sojourn;
        if !self.disciplines.is_empty() {
            let backlog = self.backlog();
            self.disciplines
                .iter_mut()
                .for_each(|discipline| released &= discipline.release(now, backlog, sojourn, &mut packet));
        }
        if released {
            self.meter.delay.add(sojourn)
        } else {
            self.meter.drops += 1
        }
        Some((packet, released))
    }
}
