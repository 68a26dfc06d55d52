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

/// In nanoseconds a byte, of the fastest that are no noise. The nearest gap comes first.
fn fast_pace<'a>(gaps: impl Iterator<Item = &'a Gap>, now: Time) -> Option<f32> {
    let mut fastest = [f32::INFINITY; MOST_GAPS / TOO_FAST_IN + 1];
    let mut count = 0;
    for gap in gaps.take(MOST_GAPS) {
        if count >= FEWEST_GAPS && (gap.arrived - now).abs() > REACH {
            break;
        }
        count += 1;
        let mut displaced = gap.length.nanos() as f32 / gap.bytes as f32;
        for kept in &mut fastest {
            let faster = if displaced < *kept { displaced } else { *kept };
            displaced = if displaced < *kept { *kept } else { displaced };
            *kept = faster;
        }
    }
    (count >= FEWEST_GAPS).then(|| fastest[count / TOO_FAST_IN])
}

/// The link's pace is that of its fastest gaps, on the slower side of each. So a step in its rate stays where it is.
pub(crate) fn set_services(gaps: &mut [Gap]) {
    for place in 0..gaps.len() {
        let Gap { arrived, length, bytes, .. } = gaps[place];
        let before = fast_pace(gaps[..=place].iter().rev(), arrived);
        let after = fast_pace(gaps[place..].iter(), arrived);
        let pace = before.into_iter().chain(after).reduce(f32::max);
        gaps[place].service = pace.map_or(length, |pace| Time::from_nanos((f64::from(pace) * bytes).ceil() as i64));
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
