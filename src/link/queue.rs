//! A drop-tail buffer, with any disciplines that watch it, and perhaps a scheduler that orders it.

use crate::network::packet::Data;
use crate::protocol::places::{Backlog, Discipline, Scheduler, Served, Waiting};
use crate::support::fifo::Fifo;
use crate::support::histogram::Histogram;
use crate::units::{Bytes, Rate, Time};

/// A scheduler evicts no more once so many evicted packets await the next departure. That bounds the memory of a link
/// that has stopped.
const MOST_EVICTED: usize = 1 << 16;

/// Why an arriving packet got no place.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Refusal {
    /// The buffer was full.
    Overflow,
    /// A discipline chose to drop it.
    Early,
}

/// What the disciplines say of a packet that leaves the queue.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Release {
    Send,
    Drop,
}

/// What is measured of a queue.
#[derive(Debug, Clone, Default)]
pub(crate) struct QueueMeter {
    /// The waits of the packets that were sent, if the queue times them.
    pub delay: Histogram,
    pub drops: u64,
    /// The highest occupancy.
    pub most_packets: usize,
    /// The integral of the occupancy, in packet-nanoseconds, less [`Queue::open_stays`]. A waiting packet adds its
    /// wait when it leaves. A held one subtracts the time at which it comes, and adds the time at which it goes.
    stays: i128,
}

pub(crate) struct Queue {
    /// In the order of their arrival. Beside a scheduler, only those that an agent has put at the head.
    waiting: Fifo<Waiting>,
    /// The size of the waiting packets together.
    bytes: Bytes,
    /// How many packets may take room, not counting the one in service.
    limit: usize,
    /// How many packets an agent keeps in the same buffer.
    held: usize,
    /// Below this occupancy an arrival needs no check: it fits, sets no record, and concerns no discipline.
    free_below: usize,
    /// When the occupancy last changed. Only the disciplines read it, and only of an empty buffer.
    last_change: Time,
    /// The mean rate at which the queue is served while it has packets.
    service_rate: Rate,
    disciplines: Vec<Box<dyn Discipline>>,
    /// Whether the meter takes each packet's wait. Where a packet passes one queue only, its connection's meter does.
    times_waits: bool,
    /// Whether a discipline or the meter has to see each departure.
    is_watched: bool,
    /// How many packets at the head an agent has put there. It is kept only for a watched queue.
    resends: usize,
    scheduler: Option<Box<dyn Scheduler>>,
    /// How many packets the scheduler has.
    scheduled: usize,
    /// What the scheduler has dropped to make room. These take none, and leave as drops before the next packet.
    evicted: Fifo<Data>,
    meter: QueueMeter,
}

impl Queue {
    pub fn new(limit: usize, service_rate: Rate, disciplines: Vec<Box<dyn Discipline>>, times_waits: bool) -> Self {
        Self {
            waiting: Fifo::new(),
            bytes: Bytes(0),
            limit,
            held: 0,
            free_below: 0,
            last_change: Time::ZERO,
            service_rate,
            is_watched: times_waits || !disciplines.is_empty(),
            times_waits,
            disciplines,
            resends: 0,
            scheduler: None,
            scheduled: 0,
            evicted: Fifo::new(),
            meter: QueueMeter::default(),
        }
    }

    /// Lets a scheduler, if there is one, keep the packets and choose their order.
    pub fn with_scheduler(self, scheduler: Option<Box<dyn Scheduler>>) -> Self {
        Self { is_watched: self.is_watched || scheduler.is_some(), scheduler, ..self }
    }

    /// How many packets are waiting.
    pub fn waiting(&self) -> usize {
        self.waiting.len() + self.scheduled
    }

    pub fn bytes(&self) -> Bytes {
        self.bytes
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    pub fn packets(&self) -> impl Iterator<Item = &Data> {
        self.all_waiting().map(|waiting| &waiting.packet).chain(self.evicted.items())
    }

    fn all_waiting(&self) -> impl Iterator<Item = &Waiting> {
        self.waiting.items().iter().chain(self.scheduler.iter().flat_map(|scheduler| scheduler.packets()))
    }

    fn occupancy(&self) -> usize {
        self.waiting() + self.held
    }

    /// An idle server makes one more place: the one in service.
    pub fn is_full(&self, server_idle: bool) -> bool {
        self.occupancy() >= self.limit + usize::from(server_idle)
    }

    fn backlog(&self) -> Backlog {
        Backlog {
            packets: self.occupancy(),
            bytes: self.bytes,
            empty_since: (self.occupancy() == 0).then_some(self.last_change),
            service_rate: self.service_rate,
        }
    }

    pub(super) fn set_service_rate(&mut self, rate: Rate) {
        self.service_rate = rate;
    }

    /// Notes how many packets an agent keeps in this buffer.
    pub fn set_held(&mut self, now: Time, held: usize) {
        if held == self.held {
            return;
        }
        self.meter.stays += i128::from(now.nanos()) * (self.held as i128 - held as i128);
        self.held = held;
        self.last_change = now;
        self.meter.most_packets = self.meter.most_packets.max(self.occupancy());
    }

    #[inline(always)]
    pub fn push(&mut self, now: Time, packet: &Data, server_idle: bool) -> Result<(), Refusal> {
        // With a scheduler `free_below` is 0, so its packets need not be counted here.
        if self.waiting.len() + self.held >= self.free_below {
            return self.push_checked(now, *packet, server_idle);
        }
        self.bytes += Bytes(packet.bytes.into());
        self.waiting.push_back(|| Waiting { since: now, packet: *packet });
        Ok(())
    }

    /// How many more arrivals would change nothing but the occupancy. So many need not be pushed as they come.
    #[inline(always)]
    pub fn sure_room(&self) -> usize {
        self.free_below.saturating_sub(self.waiting.len() + self.held)
    }

    /// The same for an empty queue, and else 0. Above 0, [`Self::pass`] may stand in for a push and a pop.
    #[inline(always)]
    pub fn passing_room(&self) -> usize {
        if self.waiting.len() == 0 { self.free_below } else { 0 }
    }

    /// Does what a push at `since` and a pop at `now` would, and returns the wait. It is for a packet's only queue,
    /// which does not time the waits itself.
    #[inline(always)]
    pub(super) fn pass(&mut self, since: Time, now: Time) -> Time {
        debug_assert!(!self.times_waits);
        let sojourn = now - since;
        self.meter.stays += i128::from(sojourn.nanos() as u64);
        sojourn
    }

    /// An arrival with the checks that [`Self::free_below`] does not spare.
    #[cold]
    #[inline(never)]
    fn push_checked(&mut self, now: Time, mut packet: Data, server_idle: bool) -> Result<(), Refusal> {
        if !self.disciplines.is_empty() && !self.admit(now, server_idle, &mut packet) {
            self.meter.drops += 1;
            return Err(Refusal::Early);
        }
        if self.is_full(server_idle) && !self.make_room(now, &packet) {
            self.meter.drops += 1;
            return Err(Refusal::Overflow);
        }

        self.meter.most_packets = self.meter.most_packets.max(self.occupancy() + usize::from(!server_idle));
        let is_plain = self.disciplines.is_empty() && self.scheduler.is_none();
        self.free_below = if is_plain { self.meter.most_packets.min(self.limit) } else { 0 };

        self.bytes += Bytes(packet.bytes.into());
        let waiting = Waiting { since: now, packet };
        match &mut self.scheduler {
            None => self.waiting.push_back(|| waiting),
            Some(scheduler) => {
                scheduler.push(waiting);
                self.scheduled += 1;
            }
        }
        Ok(())
    }

    /// Whether all disciplines admit an arrival. Each one sees it, whatever the others say.
    fn admit(&mut self, now: Time, server_idle: bool, packet: &mut Data) -> bool {
        let mut backlog = self.backlog();
        if !server_idle {
            backlog.empty_since = None;
        }

        let mut admitted = true;
        for discipline in &mut self.disciplines {
            admitted &= discipline.admit(now, backlog, packet);
        }
        admitted
    }

    /// Whether the scheduler gives up other packets for an arrival.
    fn make_room(&mut self, now: Time, arrival: &Data) -> bool {
        let Some(scheduler) = &mut self.scheduler else { return false };
        let before = self.evicted.len();
        if before >= MOST_EVICTED {
            return false;
        }

        scheduler.make_room(arrival, &mut |victim| {
            self.scheduled -= 1;
            self.bytes -= Bytes(victim.packet.bytes.into());
            self.meter.stays += i128::from((now - victim.since).nanos());
            self.evicted.push_back(|| victim.packet);
        });
        self.evicted.len() > before
    }

    /// Puts a packet that an agent held at the head of the queue, even of a full one: it has had its memory all along.
    pub fn push_front(&mut self, now: Time, packet: Data) {
        self.resends += usize::from(self.is_watched);
        self.bytes += Bytes(packet.bytes.into());
        self.waiting.push_front(Waiting { since: now, packet });
    }

    /// Takes the next packet.
    pub(super) fn pop(&mut self, now: Time) -> Option<(Data, Release)> {
        let mut packet = Data::default();
        let release = self.pop_into(now, &mut packet)?;
        Some((packet, release))
    }

    /// Moves the next packet straight into `packet`, which saves a copy.
    #[inline(always)]
    pub(super) fn pop_into(&mut self, now: Time, packet: &mut Data) -> Option<Release> {
        if self.is_watched {
            return self.pop_watched(now, packet);
        }
        self.take_first(now, packet)?;
        Some(Release::Send)
    }

    /// Moves the first packet into `packet`, and returns how long it waited.
    #[inline(always)]
    fn take_first(&mut self, now: Time, packet: &mut Data) -> Option<Time> {
        let Some((first, _)) = self.waiting.pop_front() else {
            self.last_change = now;
            return None;
        };
        let sojourn = now - first.since;
        self.meter.stays += i128::from(sojourn.nanos() as u64);
        self.bytes -= Bytes(first.packet.bytes.into());
        *packet = Data { waited: first.packet.waited + sojourn, ..first.packet };
        Some(sojourn)
    }

    #[cold]
    #[inline(never)]
    fn pop_watched(&mut self, now: Time, packet: &mut Data) -> Option<Release> {
        if let Some((evicted, _)) = self.evicted.pop_front() {
            *packet = *evicted;
            self.meter.drops += 1;
            return Some(Release::Drop);
        }

        // The disciplines have passed a resend before. Its short wait at the head says nothing of the queue behind it.
        let is_resend = self.resends > 0;
        self.resends -= usize::from(is_resend);
        let mut is_dropped = false;
        if !is_resend && let Some(served) = self.take_scheduled(now) {
            self.waiting.push_back(|| served.waiting);
            is_dropped = served.is_dropped;
        }
        let sojourn = self.take_first(now, packet)?;
        self.last_change = now;

        if !is_resend {
            is_dropped |= !self.release(now, sojourn, packet);
        }
        if is_dropped {
            self.meter.drops += 1;
            return Some(Release::Drop);
        }
        if self.times_waits {
            self.meter.delay.add(sojourn);
        }
        Some(Release::Send)
    }

    fn take_scheduled(&mut self, now: Time) -> Option<Served> {
        let served = self.scheduler.as_mut()?.pop(now)?;
        self.scheduled -= 1;
        Some(served)
    }

    /// Whether all disciplines let a packet go. Each one sees it, whatever the others say.
    fn release(&mut self, now: Time, sojourn: Time, packet: &mut Data) -> bool {
        let backlog = self.backlog();
        let mut released = true;
        for discipline in &mut self.disciplines {
            released &= discipline.release(now, backlog, sojourn, packet);
        }
        released
    }

    pub fn meter(&self) -> &QueueMeter {
        &self.meter
    }

    /// Forgets what was measured before `now`.
    pub fn restart_meter(&mut self, now: Time) {
        self.meter =
            QueueMeter { stays: -self.open_stays(now), most_packets: self.occupancy(), ..QueueMeter::default() };
        self.free_below = 0;
    }

    /// The occupancy, integrated over the nanoseconds up to `now`.
    pub fn packet_nanos(&self, now: Time) -> f64 {
        (self.meter.stays + self.open_stays(now)) as f64
    }

    /// What the meter's `stays` would gain if all packets left now.
    fn open_stays(&self, now: Time) -> i128 {
        let waits: i128 = self.all_waiting().map(|waiting| i128::from((now - waiting.since).nanos())).sum();
        waits + i128::from(now.nanos()) * self.held as i128
    }
}
