//! Send times from the sender's TCP timestamps (RFC 7323), set against the ACKs that they echo. The way back has no
//! queue to blur that comparison.

use super::transfer::{Sighting, Transfer};
use crate::capture::record::ahead;
use crate::network::clock_skew::{Floor, snap};
use crate::support::statistics::median;
use crate::units::Time;

/// The seconds that a timestamp's tick usually is.
const TICKS: [f64; 7] = [1e-6, 1e-3, 2e-3, 4e-3, 1e-2, 1e-1, 0.5];
/// Linux's, and that of most others.
const USUAL_TICK: f64 = 1e-3;
/// A coarser clock says nothing of a queue.
const LONGEST_TICK: f64 = 0.02;
/// In a shorter connection the server's pauses can put the measured tick off by [`SHORT_ERROR`] times.
const SHORT_CONNECTION: Time = Time::from_millis(2000);
const SHORT_ERROR: f64 = 3.0;
/// So many slopes are enough for their median.
const SLOPES: usize = 200;
/// Within so many samples, some segment leaves as soon as an ACK has come.
const SECTION: usize = 200;
/// A clock whose floor is this many ticks off its line in many sections does not run evenly, as macOS's does not.
const WANDER_TICKS: i64 = 4;
/// A round trip can be this share of the least one that was seen, as a smaller packet's service is shorter.
const QUICKEST_ANSWER: f64 = 0.9;

/// For each segment, when the first ACK with the timestamp that it echoes left.
pub(super) fn echoed_times(transfer: &Transfer) -> impl Iterator<Item = Option<Time>> {
    let mut replies = transfer.replies.iter().peekable();
    transfer.segments.iter().map(move |segment| {
        if !transfer.has_stamps || segment.sighting == Sighting::Unseen {
            return None;
        }
        while replies.next_if(|reply| ahead(reply.stamp, segment.echo) < 0 && reply.time <= segment.time).is_some() {}
        let reply = replies.peek()?;
        (reply.stamp == segment.echo && reply.time <= segment.time).then_some(reply.time)
    })
}

pub(super) struct Stamped {
    /// For each segment whose own timestamp is known.
    pub times: Vec<Option<Time>>,
    pub tick: Time,
}

/// The sender's clock, no sooner than an ACK that it had received.
#[derive(Debug, Clone, Copy)]
struct Sample {
    ticks: f64,
    echoed: Time,
}

pub(super) fn send_times(transfer: &Transfer, base_rtt: Time) -> Option<Stamped> {
    let first_stamp = transfer.segments.first()?.stamp;
    let ticks = unwrapped_ticks(transfer);
    let echoes: Vec<Option<Time>> = echoed_times(transfer).collect();
    let mut samples = Vec::with_capacity(ticks.len() + 1);
    if let Some(reading) = transfer.handshake.clock_reading {
        samples.push(Sample { ticks: ahead(reading.stamp, first_stamp) as f64, echoed: reading.echoed });
    }
    samples.extend(ticks.iter().zip(&echoes).filter_map(|(&ticks, echoed)| Some(Sample { ticks, echoed: (*echoed)? })));

    let tick = tick_seconds(&samples)?;
    let resolution = Time::from_seconds(tick);
    let reading = |ticks: f64| Time::from_seconds(ticks * tick);
    let leads: Vec<_> = samples.iter().map(|sample| (sample.echoed, reading(sample.ticks) - sample.echoed)).collect();
    let floor = Floor::fit(&leads);
    let wander = wander(&leads, &floor, resolution);

    let mut latest = Time::ZERO;
    let mut times = Vec::with_capacity(ticks.len());
    for ((segment, ticks), echoed) in transfer.segments.iter().zip(ticks).zip(echoes) {
        if !matches!(segment.sighting, Sighting::New | Sighting::Repeated) {
            times.push(None);
            continue;
        }
        let section = wander.partition_point(|section| section.until < echoed.unwrap_or(latest));
        let off_line = wander.get(section).or(wander.last()).map_or(Time::ZERO, |section| section.lead);
        // A timestamp is rounded down, and the floor rests on those that were rounded most.
        let by_clock = reading(ticks) - floor.at(segment.time) - off_line - resolution / 2;
        let at_the_latest = segment.time - base_rtt.scaled(QUICKEST_ANSWER);
        latest = by_clock.min(at_the_latest).max(echoed.unwrap_or_default()).max(latest);
        times.push(Some(latest));
    }
    Some(Stamped { times, tick: resolution })
}

/// Each segment's timestamp, from the first one's.
fn unwrapped_ticks(transfer: &Transfer) -> Vec<f64> {
    let mut last = transfer.segments[0].stamp;
    let mut total = 0;
    let mut ticks = Vec::with_capacity(transfer.segments.len());
    for segment in &transfer.segments {
        total += ahead(segment.stamp, last);
        last = segment.stamp;
        ticks.push(total as f64);
    }
    ticks
}

fn tick_seconds(samples: &[Sample]) -> Option<f64> {
    let is_short = samples.last()?.echoed - samples[0].echoed < SHORT_CONNECTION;
    let (early, late) = samples.split_at(samples.len() / 2);
    let pairs = early.iter().zip(late).step_by(early.len() / SLOPES + 1);
    let whole = (&samples[0], &samples[samples.len() - 1]);
    let slopes =
        pairs.chain([whole]).map(|(early, late)| (late.echoed - early.echoed).seconds() / (late.ticks - early.ticks));
    let tick = match median(slopes.filter(|slope| slope.is_finite() && *slope > 0.0)) {
        Some(slope) if is_short && (1.0 / SHORT_ERROR..SHORT_ERROR).contains(&(slope / USUAL_TICK)) => USUAL_TICK,
        Some(slope) => snap(slope, &TICKS),
        None if is_short => USUAL_TICK,
        None => return None,
    };
    (tick <= LONGEST_TICK).then_some(tick)
}

/// How far the sender's clock is ahead of its line, up to some time.
#[derive(Debug, Clone, Copy)]
struct Section {
    until: Time,
    lead: Time,
}

/// Nothing for a clock that runs evenly.
fn wander(leads: &[(Time, Time)], floor: &Floor, tick: Time) -> Vec<Section> {
    let mut sections = Vec::new();
    for samples in leads.chunks_exact(SECTION) {
        let lead = samples.iter().map(|&(time, lead)| lead - floor.at(time)).min().unwrap_or_default();
        let (until, _) = samples[SECTION - 1];
        sections.push(Section { until, lead });
    }
    let tolerance = tick.max(Time::from_seconds(USUAL_TICK)) * WANDER_TICKS;
    let is_uneven = median(sections.iter().map(|section| section.lead)).is_some_and(|lead| lead > tolerance);
    if is_uneven { sections } else { Vec::new() }
}
