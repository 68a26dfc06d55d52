//! One radio, scheduled slot by slot among mobiles: sections V-B and V-C of the CLAMP fading paper.

use std::collections::VecDeque;
use std::ops::Range;

use super::capacity::{Capacity, Usage};
use super::losses::Losses;
use super::queue::{Queue, Release};
use super::server::{Departure, LinkLayer};
use crate::network::packet::{Cause, Data};
use crate::network::path::{Gains, RateAdaptation};
use crate::support::settings::{choice, keys};
use crate::units::{Decibels, Rate, Share, Time};

choice! {
    pub(crate) enum Scheduler { ProportionalFair = "proportional-fair", RoundRobin = "round-robin" }
}

choice! {
    pub(crate) enum Resend { NextSlot = "next-slot", Rescheduled = "rescheduled", NewRate = "new-rate" }
}

keys! {
    pub(crate) struct CellKeys("cell.") {
        /// The length of one transmission attempt.
        slot: Time = "3ms", "0.01ms" to "1s";
        /// Which mobile gets each slot.
        scheduler: Scheduler = "proportional-fair";
        /// The time constant of the proportional-fair scheduler's mean rates.
        averaging: Time = "100ms", "0.01ms" to "1h";
        /// n: after so many failed attempts in a row, the packets that the last one would have completed are lost.
        attempts: u64 = "15", "1" to "1000";
        /// How a fading mobile's failed frame goes again: in the next slot, when the scheduler next picks it, or then at a new rate.
        resend: Resend = "next-slot";
        /// The packet loss to which a fading mobile's margin tunes itself.
        target_loss: Share = "0.1%";
        /// What each lost packet adds to that margin. At 0dB it stays as it starts.
        margin_step: Decibels = "0.02dB", "0dB" to "10dB";
        /// The margin to start with.
        margin: Decibels = "0.2dB", "-20dB" to "20dB";
    }
}

/// The margin stays within this of 0 dB, which is the range of `cell.margin`.
const WIDEST_MARGIN_DB: f64 = 20.0;
/// After so many busy slots a mobile's measured rate replaces the channel's mean as its queue's service rate.
const SLOTS_TO_KNOW_RATE: f64 = 100.0;
/// Fewer bytes than this are a rounding error.
const NEGLIGIBLE_BYTES: f64 = 1e-9;

/// Where a mobile's rate comes from.
pub(crate) enum Reception {
    /// A trace or a model gives it.
    Given(Box<Capacity>),
    /// It adapts to the channel's gain at the start of each slot.
    Fading(RateAdaptation, Gains),
}

/// What one attempt sends.
#[derive(Clone, Copy, Default)]
struct Frame {
    /// B(s).
    bytes: f64,
    /// The gain that its rate counts on.
    assumed_gain: f64,
}

pub(crate) struct Mobile {
    reception: Reception,
    losses: Losses,
    /// How far below the measured gain the rate is chosen.
    margin: Decibels,
    /// 1 - m: the same margin, as a factor of the gain.
    backed_off: f64,
    /// r_i: the mean service, in bytes a slot.
    mean_served: f64,
    /// The new frame that the present slot could carry. The scheduler goes by this one.
    offer: Frame,
    /// The frame of the latest attempt.
    frame: Frame,
    /// The packets that have been taken from the queue, and are not complete.
    taken: VecDeque<Data>,
    /// The bytes of those that are still to be sent.
    unsent: f64,
    /// Failed attempts in a row.
    failures: u64,
    /// All bytes that have got through.
    served_bytes: f64,
    /// The slots in which it had something to send.
    busy_slots: f64,
}

impl Mobile {
    pub fn new(reception: Reception, losses: Losses, keys: &CellKeys) -> Self {
        Self {
            reception,
            losses,
            margin: keys.margin,
            backed_off: 1.0 / keys.margin.power_ratio(),
            mean_served: 0.0,
            offer: Frame::default(),
            frame: Frame::default(),
            taken: VecDeque::new(),
            unsent: 0.0,
            failures: 0,
            served_bytes: 0.0,
            busy_slots: 0.0,
        }
    }

    /// Sets the offer for a slot in which the mobile has something to send (equation 18).
    fn bid(&mut self, slot: Range<Time>, queue: &mut Queue) {
        let length = slot.end - slot.start;
        self.offer = match &mut self.reception {
            Reception::Given(capacity) => Frame { bytes: capacity.offer(slot), assumed_gain: 0.0 },
            Reception::Fading(adaptation, gains) => {
                let assumed_gain = self.backed_off * gains(slot.start);
                Frame { bytes: adaptation.rate(assumed_gain).bytes_in(length), assumed_gain }
            }
        };

        self.busy_slots += 1.0;
        if self.busy_slots >= SLOTS_TO_KNOW_RATE && self.served_bytes > 0.0 {
            queue.set_service_rate(Rate::of(self.served_bytes / self.busy_slots, length));
        }
    }

    /// What the proportional-fair scheduler maximises (equation 19): the offer over the mean service.
    fn utility(&self) -> f64 {
        self.offer.bytes / self.mean_served.max(NEGLIGIBLE_BYTES)
    }

    /// Whether the next attempt repeats a failed frame (section V-B). A given rate leaves no choice of the frame's size.
    fn repeats_frame(&self, keys: &CellKeys) -> bool {
        self.failures > 0 && keys.resend != Resend::NewRate && matches!(self.reception, Reception::Fading(..))
    }

    /// Takes packets from the queue until they fill the offered frame. Those that a discipline drops go to `done`.
    fn fill_frame(&mut self, now: Time, queue: &mut Queue, done: &mut VecDeque<Departure>) {
        self.frame = self.offer;
        while self.unsent < self.frame.bytes {
            match queue.pop(now) {
                Some((packet, Release::Send)) => {
                    self.unsent += f64::from(packet.bytes);
                    self.taken.push_back(packet);
                }
                Some((packet, Release::Drop)) => done.push_back(Departure::new(packet, Some(Cause::Congestion))),
                None => break,
            }
        }
    }

    /// An attempt fails by the channel's losses, or if the gain at its end no longer supports its rate.
    fn fails(&mut self, slot: Range<Time>) -> bool {
        let faded = match &mut self.reception {
            Reception::Given(_) => false,
            Reception::Fading(adaptation, gains) => {
                let gain = gains(slot.end);
                let Frame { bytes, assumed_gain } = self.frame;
                gain < assumed_gain && bytes > adaptation.supported(gain).bytes_in(slot.end - slot.start)
            }
        };
        self.losses.strikes(slot.start, slot.end, 1.0) || faded
    }

    /// Ends the mobile's slot. The packets that it completes go to `done`, as lost if the last attempt has failed.
    fn finish_slot(&mut self, slot: Range<Time>, keys: &CellKeys, done: &mut VecDeque<Departure>) {
        let failed = self.fails(slot);
        if failed && self.failures + 1 < keys.attempts {
            self.failures += 1;
            return;
        }
        self.failures = 0;

        // The packets that reach beyond the slot stay.
        let beyond = (self.unsent - self.frame.bytes).max(0.0);
        let mut completed = self.taken.len();
        let mut staying_bytes = 0.0;
        while staying_bytes + NEGLIGIBLE_BYTES < beyond && completed > 0 {
            completed -= 1;
            staying_bytes += f64::from(self.taken[completed].bytes);
        }
        let lost = failed.then_some(Cause::Wireless);
        done.extend(self.taken.drain(..completed).map(|packet| Departure::new(packet, lost)));

        // After a failure they start anew, except that the first packet keeps what earlier slots carried of it.
        if !failed {
            self.served_bytes += self.unsent - beyond;
            self.unsent = beyond;
        } else if completed > 0 {
            self.unsent = staying_bytes;
        }
        if self.taken.is_empty() {
            self.unsent = 0.0;
        }

        if completed > 0 {
            self.tune_margin(completed, failed, keys);
        }
    }

    /// Stochastic approximation: the margin stands still when the share of lost packets is the target.
    fn tune_margin(&mut self, packets: usize, lost: bool, keys: &CellKeys) {
        let change = keys.margin_step.0 * packets as f64 * (f64::from(lost) - keys.target_loss.0);
        self.margin = Decibels((self.margin.0 + change).clamp(-WIDEST_MARGIN_DB, WIDEST_MARGIN_DB));
        self.backed_off = 1.0 / self.margin.power_ratio();
    }
}

pub(crate) struct Cell {
    keys: CellKeys,
    /// One for each queue.
    mobiles: Vec<Mobile>,
    /// When the present slot began.
    last_edge: Time,
    /// When the next one begins; never, while all queues are empty.
    edge: Time,
    /// The mobile that has the present slot.
    serving: Option<usize>,
    /// The last mobile that had one.
    last_served: usize,
    /// Finished packets that the network has not taken yet.
    done: VecDeque<Departure>,
    /// From the end of the warm-up to the end of the run.
    measured: Range<Time>,
    /// How much of that time lay in slots that were used.
    used_time: Time,
    /// The bytes that those slots offered.
    used_bytes: f64,
}

impl Cell {
    pub fn new(keys: CellKeys, mobiles: Vec<Mobile>, measured: Range<Time>) -> Self {
        Self {
            keys,
            mobiles,
            last_edge: Time::ZERO,
            edge: Time::NEVER,
            serving: None,
            last_served: 0,
            done: VecDeque::new(),
            measured,
            used_time: Time::ZERO,
            used_bytes: 0.0,
        }
    }

    fn start_slot(&mut self, now: Time, queues: &mut [Queue]) {
        let slot = now..now + self.keys.slot;
        self.collect_bids(slot.clone(), queues);
        self.serving = self.choose();
        self.update_means(now);
        self.last_edge = now;

        let Some(index) = self.serving else { return };
        self.last_served = index;
        let mobile = &mut self.mobiles[index];
        if !mobile.repeats_frame(&self.keys) {
            mobile.fill_frame(now, &mut queues[index], &mut self.done);
        }

        let counted = (slot.end.min(self.measured.end) - slot.start.max(self.measured.start)).max(Time::ZERO);
        self.used_time += counted;
        self.used_bytes += mobile.frame.bytes * (counted / self.keys.slot);
    }

    /// Sets each mobile's offer. If none has anything to send, the cell sleeps until the next arrival.
    fn collect_bids(&mut self, slot: Range<Time>, queues: &mut [Queue]) {
        self.edge = Time::NEVER;
        for (mobile, queue) in self.mobiles.iter_mut().zip(queues) {
            mobile.offer = Frame::default();
            if queue.waiting() > 0 || !mobile.taken.is_empty() {
                mobile.bid(slot.clone(), queue);
                self.edge = slot.end;
            }
        }
    }

    /// Picks among the mobiles that have an offer. A tie goes to the one whose turn comes first.
    ///
    /// A failed frame keeps the radio, as the "consecutive attempts" of section V-B. If the scheduler placed them, they
    /// would meet the channel's peaks, and fast fading would need no margin, where the paper says that it needs more.
    fn choose(&self) -> Option<usize> {
        if self.keys.resend == Resend::NextSlot && self.mobiles[self.last_served].repeats_frame(&self.keys) {
            return Some(self.last_served);
        }

        let next = self.last_served + 1;
        let in_turn = (next..self.mobiles.len()).chain(0..next);
        let mut ready = in_turn.filter(|index| self.mobiles[*index].offer.bytes > 0.0);

        let mut best = ready.next()?;
        if self.keys.scheduler == Scheduler::ProportionalFair {
            for index in ready {
                if self.mobiles[index].utility() > self.mobiles[best].utility() {
                    best = index;
                }
            }
        }
        Some(best)
    }

    /// Moves each r_i on by the slot that starts now, and by those that the cell slept through.
    fn update_means(&mut self, now: Time) {
        let weight = (self.keys.slot / self.keys.averaging).min(1.0);
        let idle_slots = ((now - self.last_edge) / self.keys.slot - 1.0).max(0.0);
        let kept = if idle_slots > 0.0 { libm::pow(1.0 - weight, idle_slots + 1.0) } else { 1.0 - weight };
        for mobile in &mut self.mobiles {
            mobile.mean_served *= kept;
        }

        if let Some(index) = self.serving {
            let mobile = &mut self.mobiles[index];
            mobile.mean_served += weight * mobile.offer.bytes;
        }
    }
}

impl LinkLayer for Cell {
    /// Wakes a sleeping cell. A slot that has begun keeps its end, even if it began at this very moment.
    fn on_arrival(&mut self, now: Time, _: &mut [Queue]) {
        if self.edge == Time::NEVER {
            self.edge = now.round_up(self.keys.slot);
        }
    }

    fn deadline(&self) -> Time {
        if self.done.is_empty() { self.edge } else { self.last_edge }
    }

    fn on_deadline(&mut self, now: Time, queues: &mut [Queue]) -> Option<Departure> {
        if self.done.is_empty() {
            if let Some(index) = self.serving {
                self.mobiles[index].finish_slot(self.last_edge..now, &self.keys, &mut self.done);
            }
            self.start_slot(now, queues);
        }
        self.done.pop_front()
    }

    fn visit(&self, each: &mut dyn FnMut(&Data)) {
        for packet in self.mobiles.iter().flat_map(|mobile| &mobile.taken) {
            each(packet);
        }
        for departure in &self.done {
            each(&departure.packet);
        }
    }

    /// The utilization is the share of slots used, as if the idle ones had offered as much as the others.
    fn usage(&mut self, end: Time) -> Usage {
        let share = self.used_time / (end - self.measured.start);
        let offered_bytes = if share > 0.0 { self.used_bytes / share } else { 0.0 };
        Usage { offered_bytes, carried_bytes: self.used_bytes }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::path::{Channel, Trace};
    use crate::support::random::{Random, Stream};
    use crate::support::settings::Settings;

    /// The end of 1000 slots.
    const END: Time = Time::from_millis(3000);

    /// What became of one mobile's packets.
    #[derive(Debug, Clone, Default, PartialEq)]
    struct Served {
        arrived: u32,
        lost: u32,
    }

    /// More packets of 125 bytes than the cell can send.
    fn full_queue(connection: usize) -> Queue {
        let mut queue = Queue::new(20_000, Rate::from_bps(1e6), Vec::new(), false);
        let packet = Data { bytes: 125, connection: connection as u32, ..Data::default() };
        for _ in 0..20_000 {
            queue.push(Time::ZERO, &packet, false).unwrap();
        }
        queue
    }

    /// Runs a cell without a margin and without second attempts.
    fn served(receptions: Vec<Reception>) -> Vec<Served> {
        served_with(Settings::default().with("cell.attempts", "1"), receptions)
    }

    fn served_with(settings: Settings, receptions: Vec<Reception>) -> Vec<Served> {
        let settings = settings.with("cell.margin", "0dB").with("cell.margin_step", "0dB");
        let keys = CellKeys::read(&settings).unwrap();
        let random = Random::new(1, Stream::Loss, 0);
        let mut queues: Vec<Queue> = (0..receptions.len()).map(full_queue).collect();
        let mut counts = vec![Served::default(); receptions.len()];
        let mobile = |reception| Mobile::new(reception, Losses::new(None, random.clone(), random.clone()), &keys);
        let mut cell = Cell::new(keys.clone(), receptions.into_iter().map(mobile).collect(), Time::ZERO..END);

        cell.on_arrival(Time::ZERO, &mut queues);
        while cell.deadline() <= END {
            let Some(departure) = cell.on_deadline(cell.deadline(), &mut queues) else { continue };
            let served = &mut counts[departure.packet.connection as usize];
            match departure.lost {
                Some(_) => served.lost += 1,
                None => served.arrived += 1,
            }
        }
        counts
    }

    #[test]
    fn the_proportional_fair_scheduler_gives_steady_mobiles_equal_time() {
        let steady = |bps: f64| {
            let spans = Trace::constant(Rate::from_bps(bps), 0.0).spans(Random::new(1, Stream::Capacity, 0));
            Reception::Given(Box::new(Capacity::new(spans, Time::ZERO..END)))
        };
        let counts = served(vec![steady(1e6), steady(4e6)]);
        assert!(counts[0].arrived.abs_diff(1500) <= 15, "{counts:?}");
        assert!(counts[1].arrived.abs_diff(6000) <= 60, "{counts:?}");
    }

    #[test]
    fn a_packet_that_arrives_as_a_slot_begins_does_not_end_it() {
        let keys = CellKeys::read(&Settings::default()).unwrap();
        let random = Random::new(1, Stream::Loss, 0);
        let spans = Trace::constant(Rate::from_bps(1e6), 0.0).spans(random.clone());
        let reception = Reception::Given(Box::new(Capacity::new(spans, Time::ZERO..END)));
        let mobile = Mobile::new(reception, Losses::new(None, random.clone(), random), &keys);
        let mut cell = Cell::new(keys, vec![mobile], Time::ZERO..END);
        let mut queues = [full_queue(0)];

        cell.on_arrival(Time::ZERO, &mut queues);
        cell.on_deadline(Time::ZERO, &mut queues);
        cell.on_arrival(Time::ZERO, &mut queues);
        assert_eq!(cell.deadline(), Time::from_millis(3));
    }

    #[test]
    fn a_frame_fails_just_when_the_gain_falls_within_its_slot() {
        // Gains of 1 and 3 give 1 and 2 Mbit/s, which is 3 and 6 packets a slot.
        let adaptation = RateAdaptation { mean_snr: 1.0, bandwidth_hz: 1e6, max_rate: Rate::from_bps(1e9) };
        let gains = Box::new(|now: Time| if now.nanos() / 3_000_000 % 2 == 0 { 1.0 } else { 3.0 });
        assert_eq!(served(vec![Reception::Fading(adaptation, gains)]), [Served { arrived: 1500, lost: 3000 }]);
    }

    /// The fading paper, V-B: after n failures, "that transmission" is dropped.
    #[test]
    fn a_failed_frame_goes_again_at_its_first_rate() {
        // In every four slots the gain is 3, 1, 1 and 1, so a frame of 6 packets fails twice, and takes two slots.
        // The other two slots carry 3 packets each.
        let fading = || {
            let adaptation = RateAdaptation { mean_snr: 1.0, bandwidth_hz: 1e6, max_rate: Rate::from_bps(1e9) };
            let gains = Box::new(|now: Time| if now.nanos() / 3_000_000 % 4 == 0 { 3.0 } else { 1.0 });
            vec![Reception::Fading(adaptation, gains)]
        };
        let settings = Settings::default().with("cell.attempts", "2");
        assert_eq!(served_with(settings.clone(), fading()), [Served { arrived: 1500, lost: 1500 }]);

        // At a new rate, the second attempt carries 3 packets too.
        assert_eq!(
            served_with(settings.with("cell.resend", "new-rate"), fading()),
            [Served { arrived: 2250, lost: 0 }]
        );
    }

    #[test]
    fn a_failed_frame_keeps_the_radio_for_all_its_attempts() {
        // The first mobile's gain only falls, so each of its frames fails 4 times. The second carries 3 packets a turn.
        let adaptation = RateAdaptation { mean_snr: 1.0, bandwidth_hz: 1e6, max_rate: Rate::from_bps(1e9) };
        let mobiles = || {
            let falling = Box::new(|now: Time| 2.0 - now.seconds() / 10.0);
            vec![Reception::Fading(adaptation, falling), Reception::Fading(adaptation, Box::new(|_| 1.0))]
        };
        let settings = Settings::default().with("cell.attempts", "4").with("cell.scheduler", "round-robin");
        assert_eq!(served_with(settings.clone(), mobiles())[1].arrived, 3 * 1000 / 5);
        assert_eq!(served_with(settings.with("cell.resend", "rescheduled"), mobiles())[1].arrived, 3 * 1000 / 2);
    }
}
