//! What became of each transmission, from the ACKs that came back. An arrival is the time of its ACK.

use rustc_hash::FxHashMap;

use super::transfer::{Reply, Sighting, Transfer};
use crate::capture::record::ahead;
use crate::network::packet::{Fate, Journey};
use crate::units::Time;

/// No receiver's delayed-ACK timer is shorter: Linux's is 40 ms, less a tick.
const SHORTEST_ACK_DELAY: Time = Time::from_millis(35);

struct Matcher<'a> {
    transfer: &'a Transfer,
    /// The first transmission of each stretch of bytes, in their order. "Unit" below means a place in this.
    originals: Vec<usize>,
    /// The later transmissions of each unit that has any.
    copies: FxHashMap<usize, Vec<usize>>,
    /// From each unit towards the next one that is not acknowledged.
    skip: Vec<u32>,
    /// All units before this one are acknowledged.
    head: usize,
    fates: Vec<Option<Fate>>,
    /// The last sent of the transmissions known to have arrived.
    newest: Option<usize>,
    least_rtt: Time,
    /// Duplicate ACKs without SACK blocks since that one's ACK.
    duplicates: Vec<Time>,
    /// The transmissions that caused earlier such duplicates.
    early: Vec<(usize, Time)>,
    /// Transmissions whose ACK may have waited for a timer.
    maybe_delayed: Vec<usize>,
}

/// The least time from a segment to its ACK.
pub(super) fn least_rtt(transfer: &Transfer) -> Option<Time> {
    let (mut originals, mut least) =
        (transfer.segments.iter().filter(|segment| segment.sighting == Sighting::New).peekable(), None::<Time>);
    for reply in &transfer.replies {
        let covered = std::iter::from_fn(|| originals.next_if(|segment| segment.end() <= reply.next)).last();
        if let Some(rtt) = covered.map(|segment| reply.time - segment.time).filter(|rtt| *rtt >= Time::ZERO) {
            least = Some(least.map_or(rtt, |least| least.min(rtt)));
        }
    }
    least
}

pub(super) fn journeys(transfer: &Transfer, least_rtt: Time) -> Vec<Journey> {
    let originals = transfer.originals();
    let mut matcher = Matcher {
        transfer,
        skip: (0..=originals.len() as u32).collect(),
        head: 0,
        originals,
        copies: FxHashMap::default(),
        fates: vec![None; transfer.segments.len()],
        newest: None,
        least_rtt,
        duplicates: Vec::new(),
        early: Vec::new(),
        maybe_delayed: Vec::new(),
    };
    matcher.find_copies();
    let mut previous: Option<&Reply> = None;
    for reply in &transfer.replies {
        matcher.on_reply(reply, previous);
        previous = Some(reply);
    }
    matcher.finish()
}

impl Matcher<'_> {
    /// The first unit that ends after `seq`.
    fn unit_at(&self, seq: i64) -> usize {
        let ends_by = |index: &usize| self.transfer.segments[*index].end() <= seq;
        // It mostly is in the window after the head.
        let near = &self.originals[self.head..self.originals.len().min(self.head + 256)];
        match near.partition_point(ends_by) {
            place if (1..near.len()).contains(&place) => self.head + place,
            _ => self.originals.partition_point(ends_by),
        }
    }

    fn find_copies(&mut self) {
        let segments = &self.transfer.segments;
        for (index, segment) in segments
            .iter()
            .enumerate()
            .filter(|(_, segment)| matches!(segment.sighting, Sighting::Repeated | Sighting::Overtaken))
        {
            let units = (self.unit_at(segment.start)..self.originals.len())
                .take_while(|unit| segments[self.originals[*unit]].start < segment.end());
            units.for_each(|unit| self.copies.entry(unit).or_default().push(index));
        }
    }

    /// Whether a transmission left early enough for an ACK at `time`.
    fn could_cause(&self, index: usize, time: Time) -> bool {
        self.transfer.segments[index].time + self.least_rtt.scaled(0.9) <= time
    }

    fn first_open(&mut self, mut unit: usize) -> usize {
        while self.skip[unit] as usize != unit {
            let next = self.skip[unit] as usize;
            (self.skip[unit], unit) = (self.skip[next], next);
        }
        unit
    }

    fn on_reply(&mut self, reply: &Reply, previous: Option<&Reply>) {
        let segments = &self.transfer.segments;
        let (mut trigger, mut count, is_duplicate) =
            (None::<usize>, 0, previous.is_some_and(|previous| previous.next == reply.next));
        let is_news = |block: &std::ops::Range<i64>| {
            previous.is_none_or(|previous| previous.blocks().all(|known| known != *block))
        };
        for (place, block) in std::iter::once(i64::MIN..reply.next).chain(reply.blocks().filter(is_news)).enumerate() {
            let mut unit = if place == 0 { self.head } else { self.unit_at(block.start) };
            let mut is_first = place == 0;
            loop {
                unit = self.first_open(unit);
                if self
                    .originals
                    .get(unit)
                    .is_none_or(|index| segments[*index].end() > block.end || *index >= reply.segments_before as usize)
                {
                    break;
                }
                let arrived = self.settle(unit, reply, std::mem::take(&mut is_first), place > 0);
                (trigger, count) = (trigger.max(Some(arrived)), count + 1);
            }
            self.head = if place == 0 { unit } else { self.head };
        }
        if let Some(block) = reply.duplicate() {
            trigger = trigger.max(self.on_duplicate_report(block.start, reply));
        }
        let Some(trigger) = trigger.filter(|trigger| Some(*trigger) > self.newest) else {
            self.duplicates.extend((is_duplicate && reply.is_bare && !self.transfer.has_sack).then_some(reply.time));
            return;
        };
        if reply.is_bare && segments[trigger].sighting != Sighting::Unseen {
            self.fates[trigger] = Some(Fate::Arrived(reply.time));
        }
        let in_order = reply.blocks().next().is_none() && segments[trigger].sighting == Sighting::New;
        let quiet = previous.is_none_or(|previous| reply.time - previous.time >= SHORTEST_ACK_DELAY);
        if count == 1 && in_order && quiet && reply.time - segments[trigger].time >= self.least_rtt + SHORTEST_ACK_DELAY
        {
            self.maybe_delayed.push(trigger);
        }
        let since = self.newest.replace(trigger);
        if !self.duplicates.is_empty() {
            self.share_out_duplicates(since, trigger);
        }
    }

    /// Finds which transmission of a newly acknowledged unit arrived. Those before it were lost.
    fn settle(&mut self, unit: usize, reply: &Reply, fills_hole: bool, is_sacked: bool) -> usize {
        self.skip[unit] += 1;
        let (segments, original) = (&self.transfer.segments, self.originals[unit]);
        let mut arrived = original;
        if let Some(copies) = self.copies.get(&unit) {
            let all = || std::iter::once(original).chain(copies.iter().copied());
            let in_time = || all().filter(|index| *index == original || self.could_cause(*index, reply.time));
            // Without SACK, whatever an ACK covers beyond the hole had arrived before.
            let mut candidates = in_time().filter(|index| {
                fills_hole || is_sacked || self.transfer.has_sack || Some(*index) <= self.newest.max(Some(original))
            });
            arrived = if fills_hole && self.transfer.has_stamps {
                // The receiver echoes the timestamp of the segment that filled the hole.
                in_time().rfind(|index| ahead(segments[*index].stamp, reply.echo) <= 0)
            } else {
                candidates.next_back()
            }
            .unwrap_or(original);
            // A hole that was filled late by the same transmission is no loss.
            if segments[arrived].sighting != Sighting::Overtaken {
                all()
                    .take_while(|index| *index != arrived)
                    .for_each(|index| self.fates[index] = self.fates[index].or(Some(Fate::Lost)));
            }
        }
        self.fates[arrived] = Some(Fate::ArrivedBy(reply.time));
        arrived
    }

    /// Two transmissions arrived. Returns the later one, if it was not known to have.
    fn on_duplicate_report(&mut self, seq: i64, reply: &Reply) -> Option<usize> {
        let unit = self.unit_at(seq);
        let all = std::iter::once(*self.originals.get(unit)?).chain(self.copies.get(&unit)?.iter().copied());
        let sent: Vec<usize> = all.filter(|index| self.could_cause(*index, reply.time)).collect();
        let unsettled = sent.iter().find(|index| self.fates[**index].is_none()).copied();
        if unsettled.is_none() {
            // The first ACK was the earlier transmission's, after all.
            let (&wronged, &credited) =
                (sent.iter().rfind(|index| self.fates[**index] == Some(Fate::Lost))?, sent.last()?);
            let first_ack = self.fates[credited].replace(Fate::ArrivedBy(reply.time));
            self.fates[wronged] =
                first_ack.map(|fate| if let Fate::Arrived(time) = fate { Fate::ArrivedBy(time) } else { fate });
        }
        unsettled.inspect(|index| self.fates[*index] = Some(Fate::ArrivedBy(reply.time)))
    }

    /// Without SACK, each duplicate ACK is one more arrival, in the order of sending. Which of the transmissions
    /// between two known arrivals were lost shows only later: those that the sender had to repeat.
    fn share_out_duplicates(&mut self, since: Option<usize>, until: usize) {
        let segments = &self.transfer.segments;
        let duplicates = std::mem::take(&mut self.duplicates);
        let was_lost = |index: usize| {
            let stalls_at = |seq| self.transfer.replies.binary_search_by_key(&seq, |reply| reply.next).is_ok();
            let repeated = || {
                self.copies.get(&self.unit_at(segments[index].start)).is_some_and(|copies| copies.last() > Some(&index))
            };
            self.fates[index] == Some(Fate::Lost)
                || (self.fates[index].is_none() && repeated() && stalls_at(segments[index].start))
        };
        let arrived: Vec<usize> =
            (since.map_or(0, |since| since + 1)..until).filter(|index| !was_lost(*index)).collect();
        // The first duplicate may have been joined to a delayed ACK, which then was not its own segment's.
        if let Some(since) = since.filter(|_| arrived.len() > duplicates.len())
            && let Some(Fate::Arrived(time)) = self.fates[since]
        {
            self.fates[since] = Some(Fate::ArrivedBy(time));
        }
        if arrived.len().abs_diff(duplicates.len()) <= 1 {
            self.early.extend(arrived.into_iter().rev().zip(duplicates.into_iter().rev()));
        }
    }

    fn finish(mut self) -> Vec<Journey> {
        for &(index, time) in &self.early {
            if self.fates[index] != Some(Fate::Lost) && self.could_cause(index, time) {
                self.fates[index] = Some(Fate::Arrived(time));
            }
        }
        // On a link so slow that most ACKs look delayed, they are all that there is to go by.
        if 2 * self.maybe_delayed.len() < self.transfer.replies.len() {
            for &index in &self.maybe_delayed {
                if let Some(Fate::Arrived(time)) = self.fates[index] {
                    self.fates[index] = Some(Fate::ArrivedBy(time));
                }
            }
        }
        // What was sent after the last known arrival has no known fate.
        let known = self.newest.map_or(0, |newest| newest + 1);
        let (mut journeys, mut next_arrival) = (Vec::with_capacity(known), Time::NEVER);
        let transfer = self.transfer;
        for (index, segment) in transfer.segments[..known].iter().enumerate().rev() {
            let found = self.fates[index];
            let fate = match found {
                Some(Fate::Arrived(time)) => Fate::Arrived(time),
                Some(Fate::Lost) => Fate::Lost,
                Some(Fate::ArrivedBy(time)) => Fate::ArrivedBy(time.min(next_arrival)),
                None if self.is_still_missing(index) => Fate::Lost,
                None => Fate::ArrivedBy(next_arrival),
            };
            let journey = self.transfer.journey(segment, segment.time, fate);
            next_arrival = journey.arrival().unwrap_or(next_arrival);
            journeys.extend((segment.sighting != Sighting::Overtaken).then_some(journey));
        }
        journeys.reverse();
        journeys
    }

    /// At the capture's end: later segments have been SACKed, and this one has not.
    fn is_still_missing(&mut self, index: usize) -> bool {
        let unit = self.unit_at(self.transfer.segments[index].start);
        let is_head = self.first_open(self.head) == unit;
        self.first_open(unit) == unit && (self.transfer.has_sack || is_head)
    }
}

#[cfg(test)]
mod tests {
    use super::super::transfer::Segment;
    use super::*;

    #[test]
    fn a_duplicate_ack_is_not_credited_to_a_segment_that_has_only_just_left() {
        let at = Time::from_millis;
        let segment = |(place, sent): (i64, i64)| Segment {
            time: at(sent),
            start: place * 1000,
            payload: 1000,
            stamp: 0,
            echo: 0,
            header: 40,
            id: 0,
            sighting: Sighting::New,
            joined: false,
        };
        let mut transfer = Transfer::default();
        transfer.segments.extend((0..).zip([0, 100, 100, 100, 100]).map(segment));
        let replies = [(100, 1000, 1), (101, 1000, 5), (102, 1000, 5), (103, 1000, 5), (200, 5000, 5)];
        transfer.replies.extend(replies.map(|(time, next, before)| Reply::bare(at(time), next, before)));
        let arrivals: Vec<_> = journeys(&transfer, at(100)).iter().filter_map(Journey::arrival).collect();
        assert_eq!(arrivals, [100, 200, 200, 200, 200].map(at));
    }
}
