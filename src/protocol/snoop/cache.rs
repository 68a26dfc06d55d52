//! One connection's segments in Snoop's cache.

use std::collections::VecDeque;

use crate::network::packet::{Ack, Data};
use crate::units::{Seq, Time};

/// A segment that the radio has not got through after so many resends is left to its sender.
const MOST_RESENDS: u32 = 10;
/// The local timeout doubles with each resend, but only so many times.
const MOST_BACKOFFS: u32 = 3;
/// Each sample has the weight of one in so many in the smoothed round trip, as in RFC 6298.
const RTT_SMOOTHING: i64 = 8;
/// No ACK comes sooner after its segment than this share of the least round trip seen.
const FASTEST_ANSWER: f64 = 0.95;

#[derive(Debug, Clone, Copy)]
struct Entry {
    packet: Data,
    /// When it last left the radio. `None` while it is in the queue.
    aired: Option<Time>,
    /// How often the base station has sent it again.
    resends: u32,
    /// Whether this copy is the sender's own retransmission.
    resent_by_sender: bool,
}

impl Entry {
    /// Whether it takes room outside the queue.
    fn is_held(&self) -> bool {
        self.aired.is_some()
    }

    fn was_resent(&self) -> bool {
        self.resends > 0 || self.resent_by_sender
    }
}

/// From a segment's leaving the radio to its ACK.
#[derive(Debug, Clone, Copy)]
struct RoundTrip {
    smoothed: Time,
    least: Time,
}

/// How an ACK compares with the one before it.
pub(super) enum AckKind {
    New,
    Duplicate,
    /// A handshake, a window update or an old ACK.
    Other,
}

/// What to do with a duplicate ACK.
pub(super) enum Duplicate {
    /// The loss was not the radio's, or the sender is repairing it already.
    Forward,
    /// A repair is under way.
    Suppress,
    Resend(Data),
}

#[derive(Debug, Default)]
pub(super) struct Cache {
    /// In the order of their numbers.
    entries: VecDeque<Entry>,
    /// One past the highest segment seen.
    unseen: Seq,
    last_ack: Option<Ack>,
    /// How many entries are not in the queue.
    held: usize,
    rtt: Option<RoundTrip>,
    /// When the newest segments left the radio, back to the newest one that can have been answered.
    aired: VecDeque<Time>,
}

impl Cache {
    pub fn held(&self) -> usize {
        self.held
    }

    /// A segment's index, or where it would go. In a cache without holes that follows from its number.
    fn position(&self, seq: Seq) -> Result<usize, usize> {
        if let Some(first) = self.entries.front() {
            let index = seq.0.wrapping_sub(first.packet.seq.0) as usize;
            if self.entries.get(index).is_some_and(|entry| entry.packet.seq == seq) {
                return Ok(index);
            }
        }
        self.entries.binary_search_by_key(&seq, |entry| entry.packet.seq)
    }

    pub fn contains(&self, seq: Seq) -> bool {
        self.position(seq).is_ok()
    }

    fn remove(&mut self, index: usize) {
        if self.entries.remove(index).is_some_and(|entry| entry.is_held()) {
            self.held -= 1;
        }
    }

    /// Caches a segment that has joined the queue. A retransmission replaces the copy before it.
    pub fn add(&mut self, packet: &Data) {
        let entry = Entry { packet: *packet, aired: None, resends: 0, resent_by_sender: packet.seq < self.unseen };
        if !entry.resent_by_sender {
            self.unseen = packet.seq + 1;
            self.entries.push_back(entry);
            return;
        }
        if self.last_ack.is_some_and(|ack| packet.seq < ack.next) {
            return;
        }

        match self.position(packet.seq) {
            Ok(index) => {
                self.remove(index);
                self.entries.insert(index, entry);
            }
            Err(index) => self.entries.insert(index, entry),
        }
    }

    /// A segment that went on the air is held from now on. One that a discipline dropped is forgotten.
    pub fn on_left(&mut self, now: Time, seq: Seq, aired: bool) {
        let Ok(index) = self.position(seq) else { return };
        let entry = &mut self.entries[index];
        if aired {
            self.held += usize::from(!entry.is_held());
            entry.aired = Some(now);
            self.aired.push_back(now);
        } else if !entry.is_held() {
            self.remove(index);
        }
    }

    /// Compares an ACK with the last one, and remembers it in that one's place.
    pub fn classify(&mut self, ack: &Ack) -> AckKind {
        match self.last_ack.replace(*ack) {
            _ if ack.is_syn => AckKind::Other,
            Some(last) if ack.next > last.next => AckKind::New,
            Some(last) if ack.next == last.next && ack.window == last.window => AckKind::Duplicate,
            _ => AckKind::Other,
        }
    }

    /// Frees what `ack` covers. By Karn's rule it times the radio only if none of that was resent.
    pub fn on_new_ack(&mut self, now: Time, ack: &Ack) {
        let mut newest_aired = None;
        let mut is_ambiguous = false;
        while let Some(entry) = self.entries.pop_front_if(|entry| entry.packet.seq < ack.next) {
            self.held -= usize::from(entry.is_held());
            newest_aired = entry.aired;
            is_ambiguous |= entry.was_resent();
        }

        if !is_ambiguous && let Some(aired) = newest_aired {
            let sample = now - aired;
            let rtt = self.rtt.get_or_insert(RoundTrip { smoothed: sample, least: sample });
            rtt.smoothed += (sample - rtt.smoothed) / RTT_SMOOTHING;
            rtt.least = rtt.least.min(sample);
        }
        self.newest_answerable(now);
    }

    /// When the newest segment that can have been answered by now left the radio. Forgets the times before that.
    fn newest_answerable(&mut self, now: Time) -> Option<Time> {
        let limit = now - self.rtt.map_or(Time::ZERO, |rtt| rtt.least.scaled(FASTEST_ANSWER));
        while self.aired.get(1).is_some_and(|time| *time <= limit) {
            self.aired.pop_front();
        }
        self.aired.front().copied().filter(|time| *time <= limit)
    }

    /// `seq` is the segment that the duplicate asks for. It is lost if something that left after it has arrived.
    pub fn on_duplicate(&mut self, now: Time, seq: Seq) -> Duplicate {
        let answered = self.newest_answerable(now);
        let Some(entry) = self.entries.front().filter(|entry| entry.packet.seq == seq) else {
            return Duplicate::Forward;
        };

        if entry.resent_by_sender {
            Duplicate::Forward
        } else if entry.aired.zip(answered).is_some_and(|(aired, answered)| aired < answered) {
            self.resend_first().map_or(Duplicate::Forward, Duplicate::Resend)
        } else {
            Duplicate::Suppress
        }
    }

    /// The local timer of the first segment: twice the radio's round trip, backed off for each resend.
    pub fn deadline(&self, least_timeout: Time) -> Time {
        let Some(&Entry { aired: Some(aired), resends, .. }) = self.entries.front() else { return Time::NEVER };
        let timeout = self.rtt.map_or(least_timeout, |rtt| (rtt.smoothed * 2).max(least_timeout));
        aired + timeout * (1 << resends.min(MOST_BACKOFFS))
    }

    /// The first segment, to go back in the queue. After [`MOST_RESENDS`] it is given up instead.
    pub fn resend_first(&mut self) -> Option<Data> {
        let entry = self.entries.front_mut()?;
        if entry.resends >= MOST_RESENDS {
            self.remove(0);
            return None;
        }
        self.held -= usize::from(entry.is_held());
        entry.aired = None;
        entry.resends += 1;
        Some(entry.packet)
    }

    /// Frees a place for a retransmission of `seq`: its own earlier copy's, or else the highest held segment's.
    /// Without this, the segments cached above a hole would keep out the one that fills it.
    pub fn make_room(&mut self, seq: Seq) {
        if seq >= self.unseen {
            return;
        }
        let own_copy = self.position(seq).ok().filter(|index| self.entries[*index].is_held());
        if let Some(index) = own_copy.or_else(|| self.entries.iter().rposition(Entry::is_held)) {
            self.remove(index);
        }
    }

    /// Gives up one of the held segments that were never resent, and returns whether there was one. `pick` is given
    /// their count, and chooses.
    pub fn release_one(&mut self, pick: impl FnOnce(usize) -> usize) -> bool {
        let is_releasable = |index: &usize| self.entries[*index].is_held() && !self.entries[*index].was_resent();
        let mut candidates = (0..self.entries.len()).filter(is_releasable);
        let Some(index) = candidates.nth(pick(candidates.clone().count())) else { return false };
        self.remove(index);
        true
    }
}
