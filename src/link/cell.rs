//! One radio, scheduled slot by slot among mobiles: sections V-B and V-C of the CLAMP fading paper.

use std::collections::VecDeque;
use std::ops::Range;

use super::{Capacity, Departure, LinkLayer, Losses, Queue, Usage};
use crate::network::packet::{Cause, Data};
use crate::network::path::{Gains, RateAdaptation};
use crate::support::settings::{choice, keys};
use crate::units::{Decibels, Rate, Share, Time};

choice! {
    pub(crate) enum Scheduler { ProportionalFair = "proportional-fair", RoundRobin = "round-robin" }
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
        /// The packet loss to which a fading mobile's margin tunes itself.
        target_loss: Share = "0.1%";
        /// What each lost packet adds to that margin. At 0dB it stays as it starts.
        margin_step: Decibels = "0.02dB", "0dB" to "10dB";
        /// The margin to start with.
        margin: Decibels = "0.2dB", "-20dB" to "20dB";
    }
}

/// Where a mobile's rate comes from.
pub(crate) enum Reception {
    Given(Capacity),
    Fading(RateAdaptation, Gains),
}

pub(crate) struct Mobile {
    reception: Reception,
    losses: Losses,
    margin: Decibels,
    /// The gain that the present slot's rate counts on.
    assumed_gain: f64,
    /// 1 - m.
    backed_off: f64,
    /// r_i, in bytes a slot.
    mean_served: f64,
    /// B(s) for the present slot.
    offer: f64,
    /// Packets taken from the queue, and the bytes of them still to send.
    taken: VecDeque<Data>,
    unsent: f64,
    failures: u64,
    /// The bytes that got through, and the slots in which it had any to send.
    served: (f64, f64),
}

impl Mobile {
    pub fn new(reception: Reception, losses: Losses, keys: &CellKeys) -> Self {
        let (margin, backed_off, taken) = (keys.margin, 1.0 / keys.margin.power_ratio(), VecDeque::new());
        Self {
            reception,
            losses,
            margin,
            assumed_gain: 0.0,
            backed_off,
            mean_served: 0.0,
            offer: 0.0,
            taken,
            unsent: 0.0,
            failures: 0,
            served: (0.0, 0.0),
        }
    }

    /// Equation 18.
    fn offer_in(&mut self, slot: Range<Time>) -> f64 {
        match &mut self.reception {
            Reception::Given(capacity) => capacity.offer(slot),
            Reception::Fading(adaptation, gains) => {
                self.assumed_gain = self.backed_off * gains(slot.start);
                adaptation.rate(self.assumed_gain).bytes_in(slot.end - slot.start)
            }
        }
    }

    /// A frame fails if the channel at its end no longer supports its rate.
    fn fails(&mut self, slot: Range<Time>) -> bool {
        let faded = match &mut self.reception {
            Reception::Given(_) => false,
            Reception::Fading(adaptation, gains) => {
                let gain = gains(slot.end);
                gain < self.assumed_gain && self.offer > adaptation.supported(gain).bytes_in(slot.end - slot.start)
            }
        };
        self.losses.strikes(slot.start, slot.end, 1.0) || faded
    }

    /// Stochastic approximation: the margin stands still when the share of losses is the target.
    fn tune(&mut self, packets: usize, lost: bool, keys: &CellKeys) {
        let change = keys.margin_step.0 * packets as f64 * (f64::from(lost) - keys.target_loss.0);
        self.margin = Decibels((self.margin.0 + change).clamp(-20.0, 20.0));
        self.backed_off = 1.0 / self.margin.power_ratio();
    }
}

pub(crate) struct Cell {
    keys: CellKeys,
    /// One for each queue.
    mobiles: Vec<Mobile>,
    /// The next edge of a slot; never, while all queues are empty.
    edge: Time,
    last_edge: Time,
    /// Who has the slot that ends there.
    serving: Option<usize>,
    last_served: usize,
    done: VecDeque<Departure>,
    measured: Range<Time>,
    /// Of the measured slots that were used: their time, and the bytes that they offered.
    used: (Time, f64),
}

impl Cell {
    pub fn new(keys: CellKeys, mobiles: Vec<Mobile>, measured: Range<Time>) -> Self {
        let (edge, last_edge, done) = (Time::NEVER, Time::ZERO, VecDeque::new());
        Self { keys, mobiles, edge, last_edge, serving: None, last_served: 0, done, measured, used: (Time::ZERO, 0.0) }
    }

    fn finish_slot(&mut self, now: Time) {
        let Some(index) = self.serving.take() else { return };
        let mobile = &mut self.mobiles[index];
        let failed = mobile.fails(self.last_edge..now);
        mobile.failures = if failed { mobile.failures + 1 } else { 0 };
        if failed && mobile.failures < self.keys.attempts {
            return;
        }
        // A packet that the slot would not have completed stays. After a failure it starts anew, unless it was the first.
        let size = |packet: &Data| f64::from(packet.bytes);
        let (mut left, mut completed) = ((mobile.unsent - mobile.offer).max(0.0), mobile.taken.len());
        let mut whole = 0.0;
        while whole + 1e-9 < left && completed > 0 {
            completed -= 1;
            whole += size(&mobile.taken[completed]);
        }
        let lost = failed.then_some(Cause::Wireless);
        self.done.extend(mobile.taken.drain(..completed).map(|packet| Departure::new(packet, lost)));
        if failed {
            left = if completed > 0 { whole } else { mobile.unsent };
        } else {
            mobile.served.0 += mobile.unsent - left;
        }
        mobile.unsent = if mobile.taken.is_empty() { 0.0 } else { left };
        mobile.failures = 0;
        if completed > 0 {
            mobile.tune(completed, failed, &self.keys);
        }
    }

    /// Equation 19, among the mobiles that have something to send and a channel for it.
    fn choose(&self) -> Option<usize> {
        let in_turn = (self.last_served + 1..self.mobiles.len()).chain(0..self.last_served + 1);
        let mut ready = in_turn.filter(|index| self.mobiles[*index].offer > 0.0);
        let utility = |index: usize| self.mobiles[index].offer / self.mobiles[index].mean_served.max(1e-9);
        match self.keys.scheduler {
            Scheduler::RoundRobin => ready.next(),
            Scheduler::ProportionalFair => {
                let rated = ready.map(|index| (index, utility(index)));
                rated.reduce(|best, next| if next.1 > best.1 { next } else { best }).map(|best| best.0)
            }
        }
    }

    fn start_slot(&mut self, now: Time, queues: &mut [Queue]) {
        let (slot, weight) = (now..now + self.keys.slot, (self.keys.slot / self.keys.averaging).min(1.0));
        let idle_slots = ((now - self.last_edge) / self.keys.slot - 1.0).max(0.0);
        let kept = if idle_slots > 0.0 { libm::pow(1.0 - weight, idle_slots + 1.0) } else { 1.0 - weight };
        (self.last_edge, self.edge) = (now, Time::NEVER);
        for (mobile, queue) in self.mobiles.iter_mut().zip(queues.iter_mut()) {
            mobile.offer = 0.0;
            if queue.waiting() > 0 || !mobile.taken.is_empty() {
                (mobile.offer, self.edge) = (mobile.offer_in(slot.clone()), slot.end);
                mobile.served.1 += 1.0;
                if mobile.served.1 >= 100.0 && mobile.served.0 > 0.0 {
                    queue.service_rate = Rate::of(mobile.served.0 / mobile.served.1, self.keys.slot);
                }
            }
        }
        self.serving = self.choose();
        self.mobiles.iter_mut().for_each(|mobile| mobile.mean_served *= kept);
        let Some(index) = self.serving else { return };
        let mobile = &mut self.mobiles[index];
        (self.last_served, mobile.mean_served) = (index, mobile.mean_served + weight * mobile.offer);
        while mobile.unsent < mobile.offer {
            match queues[index].pop(now) {
                Some((packet, true)) => {
                    mobile.unsent += f64::from(packet.bytes);
                    mobile.taken.push_back(packet);
                }
                Some((packet, false)) => self.done.push_back(Departure::new(packet, Some(Cause::Congestion))),
                None => break,
            }
        }
        let counted = (slot.end.min(self.measured.end) - slot.start.max(self.measured.start)).max(Time::ZERO);
        self.used = (self.used.0 + counted, self.used.1 + mobile.offer * (counted / self.keys.slot));
    }
}

impl LinkLayer for Cell {
    fn on_arrival(&mut self, now: Time, _: &mut [Queue]) {
        self.edge = self.edge.min(now.round_up(self.keys.slot));
    }

    fn deadline(&self) -> Time {
        if self.done.is_empty() { self.edge } else { self.last_edge }
    }

    fn on_deadline(&mut self, now: Time, queues: &mut [Queue]) -> Option<Departure> {
        if self.done.is_empty() {
            self.finish_slot(now);
            self.start_slot(now, queues);
        }
        self.done.pop_front()
    }

    fn visit(&self, each: &mut dyn FnMut(&Data)) {
        let taken = self.mobiles.iter().flat_map(|mobile| &mobile.taken);
        taken.chain(self.done.iter().map(|departure| &departure.packet)).for_each(each);
    }

    /// The share of slots used, as if the idle ones had offered as much as the others.
    fn usage(&mut self, end: Time) -> Usage {
        let (share, carried_bytes) = (self.used.0 / (end - self.measured.start), self.used.1);
        Usage { offered_bytes: if share > 0.0 { carried_bytes / share } else { 0.0 }, carried_bytes }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::path::{Channel, Trace};
    use crate::support::random::{Random, Stream};
    use crate::support::settings::Settings;

    const END: Time = Time::from_millis(3000);

    /// The packets of 125 bytes that each mobile gets in 1000 slots, and those that it loses.
    fn served(receptions: Vec<Reception>) -> Vec<[u32; 2]> {
        let settings = Settings::default().with("cell.attempts", "1").with("cell.margin", "0dB");
        let (keys, random) =
            (CellKeys::read(&settings.with("cell.margin_step", "0dB")).unwrap(), Random::new(1, Stream::Loss, 0));
        let full_queue = |connection: usize| {
            let mut queue = Queue::new(20_000, Rate::from_bps(1e6), Vec::new(), false);
            let packet = Data { bytes: 125, connection: connection as u32, ..Data::default() };
            (0..20_000).for_each(|_| queue.push(Time::ZERO, &packet, false).unwrap());
            queue
        };
        let (mut queues, mut counts): (Vec<Queue>, _) =
            ((0..receptions.len()).map(full_queue).collect(), vec![[0; 2]; receptions.len()]);
        let mobile = |reception| Mobile::new(reception, Losses::new(None, random.clone(), random.clone()), &keys);
        let mut cell = Cell::new(keys.clone(), receptions.into_iter().map(mobile).collect(), Time::ZERO..END);
        cell.on_arrival(Time::ZERO, &mut queues);
        while cell.deadline() <= END {
            if let Some(Departure { packet, lost, .. }) = cell.on_deadline(cell.deadline(), &mut queues) {
                counts[packet.connection as usize][usize::from(lost.is_some())] += 1;
            }
        }
        counts
    }

    #[test]
    fn the_proportional_fair_scheduler_gives_steady_mobiles_equal_time() {
        let steady = |bps: f64| {
            let spans = Trace::constant(Rate::from_bps(bps), 0.0).spans(Random::new(1, Stream::Capacity, 0));
            Reception::Given(Capacity::new(spans, Time::ZERO..END))
        };
        let counts = served(vec![steady(1e6), steady(4e6)]);
        assert!(counts[0][0].abs_diff(1500) <= 15 && counts[1][0].abs_diff(6000) <= 60, "{counts:?}");
    }

    #[test]
    fn a_frame_fails_just_when_the_gain_falls_within_its_slot() {
        // Gains of 1 and 3 give 1 and 2 Mbit/s, which is 3 and 6 packets a slot.
        let adaptation = RateAdaptation { mean_snr: 1.0, bandwidth_hz: 1e6, max_rate: Rate::from_bps(1e9) };
        let gains = Box::new(|now: Time| if now.nanos() / 3_000_000 % 2 == 0 { 1.0 } else { 3.0 });
        assert_eq!(served(vec![Reception::Fading(adaptation, gains)]), [[1500, 3000]]);
    }
}
