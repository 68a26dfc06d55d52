//! One connection's segments in Snoop's cache.

use std::collections::VecDeque;

use crate::network::packet::{Ack, Data};
use crate::support::random::Random;
use crate::units::{Seq, Time};

/// A segment that the radio cannot get through is left to its sender.
const MOST_RESENDS: u32 = 10;

#[derive(Debug, Clone, Copy)]
struct Entry {
    packet: Data,
    /// When it last left the radio. `None` while it is in the queue.
    aired: Option<Time>,
    resends: u32,
    resent_by_sender: bool,
}

/// What to do with a duplicate ACK.
pub(super) enum Duplicate {
    /// The loss was not the radio's, or the sender is repairing it already.
    Forward,
    Suppress,
    Resend(Data),
}

#[derive(Debug, Default)]
pub(super) struct Cache {
    /// In the order of their numbers.
    entries: VecDeque<Entry>,
    /// One past the highest segment seen.
    pub unseen: Seq,
    pub last_ack: Option<Ack>,
    /// The entries that are not in the queue.
    pub held: usize,
    /// The radio's round trip: smoothed, and the least.
    rtt: Option<(Time, Time)>,
    /// When the newest segments left the radio, for as long as one can have caused a duplicate.
    aired: VecDeque<Time>,
}

impl Cache {
    fn position(&self, seq: Seq) -> Result<usize, usize> {
        match self.entries.front().map(|first| seq.0.wrapping_sub(first.packet.seq.0) as usize) {
            Some(index) if self.entries.get(index).is_some_and(|entry| entry.packet.seq == seq) => Ok(index),
            _ => self.entries.binary_search_by_key(&seq, |entry| entry.packet.seq),
        }
    }

    pub fn contains(&self, seq: Seq) -> bool {
        self.position(seq).is_ok()
    }

    fn remove(&mut self, index: usize) -> Option<Entry> {
        self.entries.remove(index).inspect(|entry| self.held -= usize::from(entry.aired.is_some()))
    }

    pub fn add(&mut self, packet: &Data) {
        let entry = Entry { packet: *packet, aired: None, resends: 0, resent_by_sender: packet.seq < self.unseen };
        if !entry.resent_by_sender {
            self.unseen = packet.seq + 1;
            self.entries.push_back(entry);
        } else if self.last_ack.is_none_or(|ack| packet.seq >= ack.next) {
            let (Ok(index) | Err(index)) = self.position(packet.seq);
            if self.contains(packet.seq) {
                self.remove(index);
            }
            self.entries.insert(index, entry);
        }
    }

    pub fn on_left(&mut self, now: Time, seq: Seq, aired: bool) {
        let Ok(index) = self.position(seq) else { return };
        if aired {
            self.held += usize::from(self.entries[index].aired.replace(now).is_none());
            self.aired.push_back(now);
        } else if self.entries[index].aired.is_none() {
            self.remove(index);
        }
    }

    /// Frees what `ack` covers, and times the radio by it.
    pub fn on_new_ack(&mut self, now: Time, ack: &Ack) {
        let (mut newest, mut ambiguous) = (None, false);
        while self.entries.front().is_some_and(|entry| entry.packet.seq < ack.next) {
            let Some(entry) = self.entries.pop_front() else { break };
            self.held -= usize::from(entry.aired.is_some());
            (newest, ambiguous) = (entry.aired, ambiguous || entry.resends > 0 || entry.resent_by_sender);
        }
        if let Some(sample) = newest.filter(|_| !ambiguous).map(|aired| now - aired) {
            self.rtt = Some(
                self.rtt.map_or((sample, sample), |(mean, least)| (mean + (sample - mean) / 8, least.min(sample))),
            );
        }
        self.newest_answerable(now);
    }

    /// When the newest segment that can have been answered by now left the radio.
    fn newest_answerable(&mut self, now: Time) -> Option<Time> {
        let limit = now - self.rtt.map_or(Time::ZERO, |(_, least)| least.scaled(0.95));
        while self.aired.get(1).is_some_and(|time| *time <= limit) {
            self.aired.pop_front();
        }
        self.aired.front().copied().filter(|time| *time <= limit)
    }

    pub fn on_duplicate(&mut self, now: Time, seq: Seq) -> Duplicate {
        let answered = self.newest_answerable(now);
        let Some(entry) = self.entries.front().filter(|entry| entry.packet.seq == seq) else {
            return Duplicate::Forward;
        };
        if entry.resent_by_sender {
            Duplicate::Forward
        } else if entry.aired.is_some_and(|aired| Some(aired) < answered) {
            // Something that left after it has arrived.
            self.resend_first().map_or(Duplicate::Forward, Duplicate::Resend)
        } else {
            Duplicate::Suppress
        }
    }

    /// The local timer: twice the radio's round trip, backed off, and long enough for a delayed ACK.
    pub fn deadline(&self, least_timeout: Time) -> Time {
        let Some(Entry { aired: Some(aired), resends, .. }) = self.entries.front() else { return Time::NEVER };
        *aired + self.rtt.map_or(least_timeout, |(mean, _)| (mean * 2).max(least_timeout)) * (1 << (*resends).min(3))
    }

    pub fn resend_first(&mut self) -> Option<Data> {
        let entry = self.entries.front_mut()?;
        if entry.resends >= MOST_RESENDS {
            self.remove(0);
            return None;
        }
        self.held -= usize::from(entry.aired.take().is_some());
        entry.resends += 1;
        Some(entry.packet)
    }

    /// Gives up the highest segment that has left, or `seq` itself, for a copy of `seq`.
    pub fn evict_for(&mut self, seq: Seq) -> bool {
        let own = self.position(seq).ok().filter(|index| self.entries[*index].aired.is_some());
        let index = own.or_else(|| self.entries.iter().rposition(|entry| entry.aired.is_some()));
        index.and_then(|index| self.remove(index)).is_some()
    }

    /// FDA's cache release: any segment that has left and was never retransmitted.
    pub fn release_one(&mut self, random: &mut Random) -> bool {
        let candidates = || {
            let releasable = |entry: &Entry| entry.aired.is_some() && entry.resends == 0 && !entry.resent_by_sender;
            self.entries.iter().enumerate().filter(move |(_, entry)| releasable(entry)).map(|(index, _)| index)
        };
        let index = candidates().nth(random.below(candidates().count()));
        index.and_then(|index| self.remove(index)).is_some()
    }
}
