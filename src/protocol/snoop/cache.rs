//! One connection's segments in Snoop's cache.

use std::collections::VecDeque;

use crate::network::packet::{Ack, Data};
use crate::units::{Seq, Time};

/// A segment that the radio has not got through after so many resends is left to its sender.
const MOST_RESENDS: u32 = 10;
/// The local timeout doubles with each expiry, but only so many times.
const MOST_BACKOFFS: u32 = 3;
/// Each sample has the weight of one in so many in the smoothed round trip and in its variation, as in RFC 6298.
const RTT_SMOOTHING: i64 = 8;
const VARIATION_SMOOTHING: i64 = 4;
/// An ACK is overdue so many variations after the smoothed round trip: K of RFC 6298.
const VARIATIONS: i64 = 4;

#[derive(Debug, Clone, Copy)]
struct Entry {
    packet: Data,
    /// When it last left the radio. `None` while it is in the queue.
    aired: Option<Time>,
    /// How often the base station has sent it again.
    resends: u32,
    /// Whether an ACK had shown it to be lost before the last of those resends.
    was_missed: bool,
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
    variation: Time,
    least: Time,
}

impl RoundTrip {
    fn new(sample: Time) -> Self {
        Self { smoothed: sample, variation: Time::ZERO, least: sample }
    }

    fn add(&mut self, sample: Time) {
        self.variation += ((sample - self.smoothed).abs() - self.variation) / VARIATION_SMOOTHING;
        self.smoothed += (sample - self.smoothed) / RTT_SMOOTHING;
        self.least = self.least.min(sample);
    }

    /// A segment is lost if an ACK still asks for it so long after it left. Behind a resend, the duplicates
    /// of the segments before it keep coming for a whole round trip, so there it has to be the longest likely one.
    fn patience(&self, entry: &Entry) -> Time {
        if entry.resends == 0 { self.least } else { self.smoothed + self.variation * VARIATIONS }
    }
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
    /// When that came.
    last_ack_time: Time,
    /// The last retransmission that found no room in the queue.
    crowded_out: Option<Seq>,
    /// How many entries are not in the queue.
    held: usize,
    /// `None` until the first sample.
    rtt: Option<RoundTrip>,
    /// How often the local timeout has doubled since it was last shown to be long enough.
    backoffs: u32,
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
        let resent_by_sender = packet.seq < self.unseen;
        let entry = Entry { packet: *packet, aired: None, resends: 0, was_missed: false, resent_by_sender };
        if !resent_by_sender {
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

    /// A segment that went on the air is held from now on, with the disciplines' mark. One that they dropped is
    /// forgotten.
    pub fn on_left(&mut self, now: Time, packet: &Data, aired: bool) {
        let Ok(index) = self.position(packet.seq) else { return };
        let entry = &mut self.entries[index];
        if aired {
            self.held += usize::from(!entry.is_held());
            entry.aired = Some(now);
            entry.packet.signal = packet.signal;
        } else if !entry.is_held() {
            self.remove(index);
        }
    }

    /// Compares an ACK with the last one, and remembers it in that one's place.
    pub fn classify(&mut self, now: Time, ack: &Ack) -> AckKind {
        self.last_ack_time = now;
        match self.last_ack.replace(*ack) {
            _ if ack.is_syn => AckKind::Other,
            Some(last) if ack.next > last.next => AckKind::New,
            Some(last) if ack.next == last.next && ack.window == last.window => AckKind::Duplicate,
            _ => AckKind::Other,
        }
    }

    /// Frees what `ack` covers. By Karn's rule it times the radio only if none of that was resent. The back-off ends
    /// with such a sample, or with the repair of a loss that was beyond doubt.
    pub fn on_new_ack(&mut self, now: Time, ack: &Ack) {
        let mut newest_aired = None;
        let mut is_ambiguous = false;
        while let Some(entry) = self.entries.pop_front_if(|entry| entry.packet.seq < ack.next) {
            self.held -= usize::from(entry.is_held());
            newest_aired = entry.aired;
            is_ambiguous |= entry.was_resent();
            if entry.was_missed {
                self.backoffs = 0;
            }
        }

        if !is_ambiguous && let Some(aired) = newest_aired {
            let sample = now - aired;
            self.rtt.get_or_insert(RoundTrip::new(sample)).add(sample);
            self.backoffs = 0;
        }
    }

    /// Whether the last ACK asked for the first segment when that should have arrived. `radio_rtt` stands in for the
    /// round trip until that is measured.
    fn is_first_missed(&self, radio_rtt: Time) -> bool {
        let Some(entry) = self.entries.front() else { return false };
        let patience = self.rtt.map_or(radio_rtt, |rtt| rtt.patience(entry));
        entry.aired.is_some_and(|aired| self.last_ack_time - aired > patience)
    }

    /// `seq` is the segment that the duplicate asks for.
    pub fn on_duplicate(&mut self, seq: Seq, radio_rtt: Time) -> Duplicate {
        if self.entries.front().is_none_or(|entry| entry.packet.seq != seq || entry.resent_by_sender) {
            Duplicate::Forward
        } else if self.is_first_missed(radio_rtt) {
            self.resend_first(true).map_or(Duplicate::Forward, Duplicate::Resend)
        } else {
            Duplicate::Suppress
        }
    }

    /// The local timer of the first segment: twice the radio's round trip, and backed off.
    pub fn deadline(&self, least_timeout: Time) -> Time {
        let Some(&Entry { aired: Some(aired), packet, .. }) = self.entries.front() else { return Time::NEVER };

        // Above a hole that only the sender can fill, a segment gets no ACK even if it has arrived.
        if self.last_ack.is_some_and(|ack| ack.next < packet.seq) {
            return Time::NEVER;
        }
        let timeout = self.rtt.map_or(least_timeout, |rtt| (rtt.smoothed * 2).max(least_timeout));
        aired + timeout * (1 << self.backoffs)
    }

    /// The local timer has expired. Returns the segment to resend. The timer backs off unless an ACK has shown the loss.
    pub fn on_timeout(&mut self, radio_rtt: Time) -> Option<Data> {
        let is_missed = self.is_first_missed(radio_rtt);
        if !is_missed {
            self.backoffs = (self.backoffs + 1).min(MOST_BACKOFFS);
        }
        self.resend_first(is_missed)
    }

    /// The first segment, to go back in the queue. After [`MOST_RESENDS`] it is given up instead.
    fn resend_first(&mut self, is_missed: bool) -> Option<Data> {
        let entry = self.entries.front_mut()?;
        if entry.resends >= MOST_RESENDS {
            self.remove(0);
            return None;
        }
        self.held -= usize::from(entry.is_held());
        entry.aired = None;
        entry.resends += 1;
        entry.was_missed = is_missed;
        Some(entry.packet)
    }

    /// Frees a place for a retransmission of `seq`: its own earlier copy's, or else the highest held segment's.
    /// Without this, the segments cached above a hole would keep out the one that fills it.
    pub fn make_room(&mut self, seq: Seq) {
        if seq >= self.unseen {
            return;
        }

        // Its sender has timed out and still cannot get through. Only that ends the paper's "congestion expansion".
        if self.crowded_out.replace(seq) == Some(seq) {
            self.entries.retain(|entry| !entry.is_held());
            self.held = 0;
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
