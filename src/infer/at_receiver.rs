//! When each segment that reached the receiver was sent, and which ones did not arrive.
//!
//! A send time is counted from the ACK that could just have caused it, so that an arrival less its sending is a
//! round trip, as it is at the sender.

use super::bottleneck::Doubt;
use super::transfer::{Segment, Sighting, Transfer};
use crate::capture::record::ahead;
use crate::network::clock_skew::{Floor, snap};
use crate::network::packet::{Fate, Journey};
use crate::support::statistics::median;
use crate::units::Time;

/// The seconds that a TCP timestamp's tick usually is.
const TICKS: [f64; 7] = [1e-6, 1e-3, 2e-3, 4e-3, 1e-2, 1e-1, 0.5];

/// For each segment, when the first ACK with the timestamp that it echoes left.
pub(super) fn echoed_times(transfer: &Transfer) -> impl Iterator<Item = Option<Time>> {
    let mut replies = transfer.replies.iter().peekable();
    transfer.segments.iter().map(move |segment| {
        while replies.next_if(|reply| ahead(reply.stamp, segment.echo) < 0 && reply.time <= segment.time).is_some() {}
        let echoed = replies.peek().filter(|reply| reply.stamp == segment.echo && reply.time <= segment.time);
        echoed.filter(|_| transfer.has_stamps && segment.sighting != Sighting::Unseen).map(|reply| reply.time)
    })
}

/// A round trip that is read from a fast retransmit can include three duplicate ACKs, a delayed one, and as many
/// packets again that the sender let go first.
const SPACING_DOUBT: Doubt = Doubt { time: Time::from_micros(200), packets: 8 };

pub(super) fn journeys(transfer: &Transfer) -> Option<(Vec<Journey>, Doubt)> {
    let stamped = by_timestamps(transfer).map(|(sent, time)| (sent, Doubt { time, packets: 0 }));
    let (sent, doubt) = stamped.or_else(|| Some((by_spacing(transfer)?, SPACING_DOUBT)))?;
    Some((assemble(transfer, &sent), doubt))
}

fn assemble(transfer: &Transfer, sent: &[Option<Time>]) -> Vec<Journey> {
    let (segments, originals) = (&transfer.segments, transfer.originals());
    let mut fates: Vec<Fate> = segments
        .iter()
        .map(|segment| if segment.joined { Fate::ArrivedBy(segment.time) } else { Fate::Arrived(segment.time) })
        .collect();
    let acknowledged = transfer.replies.last().map_or(0, |reply| reply.next);
    for (index, segment) in segments.iter().enumerate() {
        let original = || originals.get(originals.partition_point(|index| segments[*index].end() <= segment.start));
        match segment.sighting {
            // Until a copy shows otherwise, what was acknowledged was only missed by the capture.
            Sighting::Unseen if segment.end() > acknowledged => fates[index] = Fate::Lost,
            Sighting::Repeated | Sighting::Overtaken => {
                if let Some(&original) = original().filter(|original| segments[**original].sighting == Sighting::Unseen)
                {
                    fates[original] =
                        if segment.sighting == Sighting::Repeated { Fate::Lost } else { Fate::ArrivedBy(segment.time) };
                }
            }
            _ => {}
        }
    }
    let all = segments.iter().zip(Journey::fill_send_times(sent)).zip(fates);
    all.filter(|((segment, _), _)| segment.sighting != Sighting::Overtaken)
        .map(|((segment, sent), fate)| transfer.journey(segment, sent, fate))
        .collect()
}

/// The sender's timestamp, set against the echoed ACKs: the way back has no queue to blur the comparison.
fn by_timestamps(transfer: &Transfer) -> Option<(Vec<Option<Time>>, Time)> {
    let first = transfer.segments.first()?.stamp;
    let (mut ticks, mut last) = (0, first);
    let mut unwrap = |segment: &Segment| {
        (ticks, last) = (ticks + ahead(segment.stamp, last), segment.stamp);
        ticks as f64
    };
    let stamped: Vec<(f64, Option<Time>)> =
        transfer.segments.iter().map(&mut unwrap).zip(echoed_times(transfer)).collect();
    let pairs: Vec<(f64, Time)> = stamped.iter().filter_map(|&(ticks, echoed)| Some((ticks, echoed?))).collect();
    let (early, late) = pairs.split_at(pairs.len() / 2);
    let slopes = early
        .iter()
        .zip(late)
        .step_by(early.len() / 200 + 1)
        .map(|(early, late)| (late.1 - early.1).seconds() / (late.0 - early.0));
    let tick = snap(median(slopes.filter(|slope| slope.is_finite() && *slope > 0.0))?, &TICKS);
    if tick > 0.02 {
        return None;
    }
    let reading = |ticks: f64| Time::from_seconds(ticks * tick);
    let floor = Floor::fit(&pairs.iter().map(|&(ticks, echoed)| (echoed, reading(ticks) - echoed)).collect::<Vec<_>>());
    let (resolution, mut latest) = (Time::from_seconds(tick), Time::ZERO);
    let sent = stamped.iter().zip(&transfer.segments).map(|(&(ticks, echoed), segment)| {
        // A timestamp is rounded down, and the floor rests on those that were rounded most.
        let sent = reading(ticks) - floor.at(segment.time) - resolution / 2;
        matches!(segment.sighting, Sighting::New | Sighting::Repeated).then(|| {
            latest = sent.max(echoed.unwrap_or_default()).max(latest);
            latest
        })
    });
    Some((sent.collect(), resolution / 2))
}

/// Without timestamps the queue is known at two kinds of moment: it is empty after a gap in the arrivals, and a
/// fast retransmit takes one whole round trip from the ACK that called for it. In between it is interpolated.
fn by_spacing(transfer: &Transfer) -> Option<Vec<Option<Time>>> {
    let (base, segments) = (transfer.to_sender?, &transfer.segments);
    let seen: Vec<usize> = (0..segments.len()).filter(|index| segments[*index].sighting != Sighting::Unseen).collect();
    let spacing = |place: usize| segments[seen[place]].time - segments[seen[place - 1]].time;
    let (mut rtts, mut anchors) = (vec![None; segments.len()], Vec::new());
    for place in 1..seen.len() {
        let (index, nearby) = (seen[place], || place.saturating_sub(3).max(1)..(place + 4).min(seen.len()));
        // Senders send in pairs at least, so some neighbour shows the service time. The slower side counts, as the rate may have fallen.
        let least = |places: &mut dyn Iterator<Item = usize>| places.map(spacing).min().unwrap_or_default();
        let service = least(&mut nearby().filter(|other| *other <= place))
            .max(least(&mut nearby().filter(|other| *other >= place)));
        if spacing(place) > service.scaled(1.2 * (index - seen[place - 1]) as f64) + Time::from_micros(200) {
            rtts[index] = Some(base + service);
        } else if segments[index].sighting == Sighting::Repeated {
            anchors.push(index);
        }
    }
    let originals = transfer.originals();
    for index in anchors {
        let segment = &segments[index];
        let calls = &transfer.replies[transfer.replies.partition_point(|reply| reply.next < segment.start)..];
        // After a partial ACK one call is enough; otherwise it takes three duplicates.
        let lost = originals
            [originals.partition_point(|other| segments[*other].end() <= segment.start).min(originals.len() - 1)];
        let is_partial = calls.first().is_some_and(|call| call.segments_before as usize > lost + 3);
        let mut duplicates = calls.iter().filter(|call| call.segments_before as usize > lost);
        let call = duplicates
            .nth(if is_partial { 0 } else { 2 })
            .filter(|call| call.next == segment.start && call.time + base <= segment.time);
        rtts[index] = call.map(|call| segment.time - call.time);
        if !is_partial && let Some(before) = lost.checked_sub(1).filter(|before| rtts[*before].is_none()) {
            // The window hardly changed from the loss to its repair.
            rtts[before] = rtts[index];
        }
    }
    rtts[*seen.first()?].get_or_insert(base);
    let mut latest = Time::ZERO;
    let sent = segments.iter().zip(Journey::fill_send_times(&rtts)).map(|(segment, rtt)| {
        (segment.sighting != Sighting::Unseen).then(|| {
            latest = latest.max(segment.time - rtt);
            latest
        })
    });
    Some(sent.collect())
}
