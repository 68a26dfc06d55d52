//! A drop-tail buffer, with any disciplines that watch it.

use crate::network::counters::Counter;
use crate::network::packet::Data;
use crate::protocol::places::{Backlog, Discipline};
use crate::support::fifo::Fifo;
use crate::support::statistics::Histogram;
use crate::units::{Bytes, Rate, Time};

#[derive(Debug, Clone, Default)]
pub(crate) struct QueueMeter {
    pub delay: Histogram,
    pub drops: u64,
    /// In nanoseconds: the waits of those that left the queue, and the moments at which packets left the cache less
    /// those at which they came.
    stays: i128,
    pub most_packets: usize,
}

pub(crate) struct Queue {
    /// Each with its time of arrival.
    waiting: Fifo<(Time, Data)>,
    bytes: Bytes,
    /// The packets that may take room, not counting the one in service.
    pub limit: usize,
    /// Packets that an agent keeps in the same buffer.
    held: usize,
    /// Below this occupancy a packet fits, sets no record, and concerns no discipline.
    free_below: usize,
    last_change: Time,
    pub service_rate: Rate,
    disciplines: Vec<Box<dyn Discipline>>,
    /// Where a packet passes only one queue, its connection's meter has its wait already.
    times_waits: bool,
    /// By a discipline, or by the meter of waits.
    is_watched: bool,
    pub meter: QueueMeter,
}

impl Queue {
    pub fn new(limit: usize, service_rate: Rate, disciplines: Vec<Box<dyn Discipline>>, times_waits: bool) -> Self {
        let (waiting, meter) = (Fifo::new(), QueueMeter::default());
        Self {
            waiting,
            bytes: Bytes(0),
            limit,
            held: 0,
            free_below: 0,
            last_change: Time::ZERO,
            service_rate,
            is_watched: times_waits || !disciplines.is_empty(),
            times_waits,
            disciplines,
            meter,
        }
    }

    pub fn waiting(&self) -> usize {
        self.waiting.len()
    }

    pub fn bytes(&self) -> Bytes {
        self.bytes
    }

    pub fn packets(&self) -> impl Iterator<Item = &Data> {
        self.waiting.items().iter().map(|(_, packet)| packet)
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

    pub fn restart_meter(&mut self, now: Time) {
        let (most_packets, stays) = (self.occupancy(), -self.open_stays(now));
        (self.meter, self.free_below) = (QueueMeter { stays, most_packets, ..QueueMeter::default() }, 0);
    }

    /// The occupancy, integrated over nanoseconds up to `now`.
    pub fn packet_nanos(&self, now: Time) -> f64 {
        (self.meter.stays + self.open_stays(now)) as f64
    }

    /// What the meter would gain if all packets left now.
    fn open_stays(&self, now: Time) -> i128 {
        let waits: i128 = self.waiting.items().iter().map(|(arrival, _)| i128::from((now - *arrival).nanos())).sum();
        waits + i128::from(now.nanos()) * self.held as i128
    }

    pub fn set_held(&mut self, now: Time, held: usize) {
        if held != self.held {
            self.meter.stays += i128::from(now.nanos()) * (self.held as i128 - held as i128);
            (self.held, self.last_change) = (held, now);
            self.meter.most_packets = self.meter.most_packets.max(self.occupancy());
        }
    }

    /// A refusal says whether a discipline chose it ([`Counter::EarlyDrops`]).
    #[inline(always)]
    pub fn push(&mut self, now: Time, packet: &Data, server_idle: bool) -> Result<(), Option<Counter>> {
        if self.occupancy() >= self.free_below {
            self.find_place(now, server_idle)?;
        }
        self.bytes += Bytes(packet.bytes.into());
        self.waiting.push_back(|| (now, *packet));
        Ok(())
    }

    #[cold]
    #[inline(never)]
    fn find_place(&mut self, now: Time, server_idle: bool) -> Result<(), Option<Counter>> {
        let admitted = self.disciplines.is_empty() || self.admit(now, server_idle);
        if !admitted || self.is_full(server_idle) {
            self.meter.drops += 1;
            return Err((!admitted).then_some(Counter::EarlyDrops));
        }
        self.meter.most_packets = self.meter.most_packets.max(self.occupancy() + usize::from(!server_idle));
        self.free_below = if self.disciplines.is_empty() { self.meter.most_packets.min(self.limit) } else { 0 };
        Ok(())
    }

    fn admit(&mut self, now: Time, server_idle: bool) -> bool {
        let backlog = Backlog { empty_since: self.backlog().empty_since.filter(|_| server_idle), ..self.backlog() };
        // Each one sees every packet, whatever the others say.
        self.disciplines.iter_mut().fold(true, |admitted, discipline| discipline.admit(now, backlog) & admitted)
    }

    /// For a packet that already has its place in the buffer.
    pub fn push_front(&mut self, now: Time, packet: Data) {
        self.bytes += Bytes(packet.bytes.into());
        self.waiting.push_front((now, packet));
    }

    /// The next packet, and whether the disciplines let it be sent.
    pub fn pop(&mut self, now: Time) -> Option<(Data, bool)> {
        let mut packet = Data::default();
        self.pop_into(now, &mut packet).map(|released| (packet, released))
    }

    #[inline(always)]
    pub fn pop_into(&mut self, now: Time, packet: &mut Data) -> Option<bool> {
        let Some(((arrival, first), _)) = self.waiting.pop_front() else {
            self.last_change = now;
            return None;
        };
        let sojourn = now - *arrival;
        self.meter.stays += i128::from(sojourn.nanos() as u64);
        self.bytes -= Bytes(first.bytes.into());
        *packet = Data { waited: first.waited + sojourn, ..*first };
        Some(!self.is_watched || self.release(now, sojourn, packet))
    }

    #[cold]
    #[inline(never)]
    fn release(&mut self, now: Time, sojourn: Time, packet: &mut Data) -> bool {
        self.last_change = now;
        let backlog = self.backlog();
        let released = self
            .disciplines
            .iter_mut()
            .fold(true, |all, discipline| discipline.release(now, backlog, sojourn, packet) & all);
        self.meter.drops += u64::from(!released);
        if released && self.times_waits {
            self.meter.delay.add(sojourn);
        }
        released
    }
}
