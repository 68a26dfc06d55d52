//! The gap between two arrivals, beside the gap between their sendings and the link's own pace at the time.

use super::pieces::Observation;
use crate::network::packet::Journey;
use crate::units::Time;

/// The link's pace is taken from the gaps within this time on each side, but from no fewer and no more than these.
const REACH: Time = Time::from_millis(250);
const FEWEST_GAPS: usize = 5;
const MOST_GAPS: usize = 21;
/// The fastest one in so many may be noise.
const TOO_FAST_IN: usize = 6;
/// A gap is slow if the link could have sent this share of a packet more in it.
const SLOW_PACKETS: f64 = 0.5;
/// Packets were sent tightly or loosely, if in less or more than these shares of their service.
const TIGHT_SHARE: f64 = 0.75;
const LOOSE_SHARE: f64 = 1.25;

/// From one observed arrival to the next.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Gap {
    /// The later packet's place among the journeys, and its times.
    pub index: usize,
    pub sent: Time,
    pub arrived: Time,
    pub length: Time,
    pub send_gap: Time,
    /// Those that arrived.
    pub bytes: f64,
    pub has_losses: bool,
    /// What these bytes take at the link's pace; 0 until [`set_services`] has found that.
    pub service: Time,
}

impl Gap {
    /// The bytes that the link could have sent beside ours.
    pub fn spare_bytes(&self) -> f64 {
        self.bytes * (self.length / self.service - 1.0)
    }

    pub fn is_slow(&self, packet_bytes: f64) -> bool {
        self.spare_bytes() > SLOW_PACKETS * packet_bytes
    }

    /// Little can have come between the packets.
    pub fn is_tight(&self) -> bool {
        self.send_gap < self.service.scaled(TIGHT_SHARE)
    }

    pub fn is_loose(&self) -> bool {
        self.send_gap > self.service.scaled(LOOSE_SHARE)
    }

    /// All its packets were waiting when it began, so the link was never idle in it.
    pub fn is_queued(&self, base_rtt: Time) -> bool {
        self.sent + base_rtt <= self.arrived - self.length
    }
}

pub(crate) fn gaps(journeys: &[Journey], observations: &[Observation]) -> Vec<Gap> {
    let mut gaps = Vec::with_capacity(observations.len());
    for pair in observations.windows(2) {
        let [earlier, later] = *pair else { continue };
        let own = &journeys[earlier.index + 1..=later.index];
        let sent = journeys[later.index].sent;
        gaps.push(Gap {
            index: later.index,
            sent,
            arrived: later.time,
            length: later.time - earlier.time,
            send_gap: sent - journeys[earlier.index].sent,
            bytes: own.iter().filter(|journey| !journey.is_lost()).map(|journey| f64::from(journey.bytes)).sum(),
            has_losses: own.iter().any(Journey::is_lost),
            service: Time::ZERO,
        });
    }
    gaps
}

/// When a gap ended, and its nanoseconds a byte.
#[derive(Clone, Copy)]
struct Pace {
    arrived: Time,
    nanos_per_byte: f32,
}

/// So many of a window's fastest paces hold the one that is wanted.
const KEPT_PACES: usize = MOST_GAPS / TOO_FAST_IN + 1;

/// The fastest of some paces, in rising order.
#[derive(Clone, Copy)]
struct Fastest([f32; KEPT_PACES]);

impl Fastest {
    const NONE: Self = Self([f32::INFINITY; KEPT_PACES]);

    fn add(&mut self, mut pace: f32) {
        for kept in &mut self.0 {
            let slower = if pace > *kept { pace } else { *kept };
            *kept = if pace < *kept { pace } else { *kept };
            pace = slower;
        }
    }

    /// The pace that has `rank` faster ones, among these and the `others` together.
    fn at_rank(&self, others: &Self, rank: usize) -> f32 {
        let pairs = self.0[..=rank].iter().zip(others.0[..=rank].iter().rev());
        let faster_of_each = pairs.map(|(own, other)| if own < other { *own } else { *other });
        faster_of_each.fold(0.0, |slowest, pace| if pace > slowest { pace } else { slowest })
    }
}

/// For each gap, the pace of the fastest that are no noise, among it and those just before it in this order.
///
/// The window is a queue of two stacks, so a step costs the same however wide it is.
fn fast_paces(paces: &[Pace]) -> Vec<Option<f32>> {
    // For each gap in the window's older part, the fastest from it to that part's end. The oldest is on top.
    let mut older: Vec<Fastest> = Vec::with_capacity(MOST_GAPS + 1);
    let mut newer = Fastest::NONE;
    let mut first = 0;
    let mut fast = Vec::with_capacity(paces.len());
    for (last, pace) in paces.iter().enumerate() {
        newer.add(pace.nanos_per_byte);

        let is_far = |old: Pace| (old.arrived - pace.arrived).abs() > REACH;
        while last - first >= MOST_GAPS || (last - first >= FEWEST_GAPS && is_far(paces[first])) {
            if older.is_empty() {
                let mut fastest = Fastest::NONE;
                for moved in paces[first..=last].iter().rev() {
                    fastest.add(moved.nanos_per_byte);
                    older.push(fastest);
                }
                newer = Fastest::NONE;
            }
            older.pop();
            first += 1;
        }

        let count = last + 1 - first;
        let older = older.last().unwrap_or(&Fastest::NONE);
        fast.push((count >= FEWEST_GAPS).then(|| newer.at_rank(older, count / TOO_FAST_IN)));
    }
    fast
}

/// The link's pace is that of its fastest gaps, on the slower side of each. So a step in its rate stays where it is.
pub(crate) fn set_services(gaps: &mut [Gap]) {
    let pace = |gap: &Gap| Pace { arrived: gap.arrived, nanos_per_byte: gap.length.nanos() as f32 / gap.bytes as f32 };
    let mut paces: Vec<Pace> = gaps.iter().map(pace).collect();
    let before = fast_paces(&paces);
    paces.reverse();
    let after = fast_paces(&paces);

    for (gap, (before, after)) in gaps.iter_mut().zip(before.into_iter().zip(after.into_iter().rev())) {
        let pace = before.into_iter().chain(after).reduce(f32::max);
        gap.service = pace.map_or(gap.length, |pace| Time::from_nanos((f64::from(pace) * gap.bytes).ceil() as i64));
    }
}

/// Runs of gaps from all over, with their services. They are enough for a test, and take a bounded time.
pub(crate) fn sample(gaps: &[Gap]) -> Vec<Gap> {
    const RUN: usize = 400;
    const MOST_RUNS: usize = 12;

    let mut sample = Vec::new();
    for run in gaps.chunks(RUN).step_by(gaps.len() / (RUN * MOST_RUNS) + 1) {
        let first = sample.len();
        sample.extend_from_slice(run);
        set_services(&mut sample[first..]);
    }
    sample
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::random::{Random, Stream};

    #[test]
    fn the_fast_pace_is_that_of_the_sorted_window() {
        let mut random = Random::new(1, Stream::Scheme, 0);
        let mut paces = Vec::new();
        let mut arrived = Time::ZERO;
        for index in 0..3000 {
            arrived += random.up_to(Time::from_millis([10, 60, 300][index / 100 % 3]));
            paces.push(Pace { arrived, nanos_per_byte: 1.0 + random.below(40) as f32 });
        }

        for (last, found) in fast_paces(&paces).into_iter().enumerate() {
            let newest_first = paces[..=last].iter().rev().take(MOST_GAPS).enumerate();
            let near =
                newest_first.filter(|(age, pace)| *age < FEWEST_GAPS || paces[last].arrived - pace.arrived <= REACH);
            let mut window: Vec<f32> = near.map(|(_, pace)| pace.nanos_per_byte).collect();
            window.sort_by(f32::total_cmp);
            assert_eq!(found, (window.len() >= FEWEST_GAPS).then(|| window[window.len() / TOO_FAST_IN]));
        }
    }
}
