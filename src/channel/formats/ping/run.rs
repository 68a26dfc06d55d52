//! One run of ping: the fate of each request, checked against the run's own summary.

use super::line::Summary;
use crate::channel::sheet::dates::SECONDS_A_DAY;
use crate::support::account::Account;
use crate::support::error::{Result, fail};
use crate::units::Share;

pub(super) const MOST_PACKETS: usize = 50_000_000;
/// Two numbers this close, also across the wrap at 65536, belong to the same stretch of a run.
const NEAR: u16 = 1000;

/// The time that some steps from one request to the next took.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Pace {
    pub seconds: f64,
    pub steps: usize,
}

impl Pace {
    pub fn add(&mut self, other: Self) {
        self.seconds += other.seconds;
        self.steps += other.steps;
    }

    pub fn spacing_seconds(self) -> Option<f64> {
        (self.seconds > 0.0 && self.steps > 0).then(|| self.seconds / self.steps as f64)
    }
}

/// A reply that had a time in front of it.
#[derive(Clone, Copy)]
struct Stamp {
    place: usize,
    /// As it was written.
    reading: f64,
    /// The same, counted on past noon and midnight.
    seconds: f64,
}

#[derive(Default)]
pub(super) struct Run {
    /// The number of its first request, if its first line says so.
    stated_first_seq: Option<u16>,
    /// The number of `lost[0]`, if the lines are numbered.
    first_seq: Option<u16>,
    /// For each request from the first that has a line to the last.
    lost: Vec<bool>,
    first_stamp: Option<Stamp>,
    last_stamp: Option<Stamp>,
}

/// Where a numbered line belongs.
pub(super) enum Place {
    /// At this index of the run, which may be past its end.
    Here(usize),
    /// Just before the start of an excerpt.
    Before,
    NextRun,
}

impl Run {
    pub fn starting_at(stated_first_seq: Option<u16>) -> Self {
        Self { stated_first_seq, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.lost.len()
    }

    /// `is_first_reply` says that the line is a reply, and not marked as a duplicate.
    pub fn place_of(&self, seq: u16, is_first_reply: bool) -> Place {
        let Some(first_seq) = self.first_seq else {
            // The run's first line says where it began, so the requests up to this one were lost.
            let start = self.stated_first_seq.unwrap_or(seq).min(seq);
            return Place::Here(usize::from(seq - start));
        };
        let last_place = self.lost.len() - 1;
        let last_seq = first_seq.wrapping_add(last_place as u16);

        let ahead = seq.wrapping_sub(last_seq);
        let behind = last_seq.wrapping_sub(seq);
        if (1..=NEAR).contains(&ahead) || (seq > last_seq && behind > NEAR) {
            return Place::Here(last_place + usize::from(ahead));
        }
        match last_place.checked_sub(usize::from(behind)) {
            Some(place) if is_first_reply && !self.lost[place] => Place::NextRun,
            Some(place) => Place::Here(place),
            None if seq <= 1 => Place::NextRun,
            None if behind <= NEAR => Place::Before,
            None => Place::Here(last_place + usize::from(ahead)),
        }
    }

    /// Enters a request, as lost until it is answered.
    pub fn request(&mut self, place: usize, seq: Option<u16>) {
        if self.first_seq.is_none() {
            self.first_seq = seq.map(|seq| seq.wrapping_sub(place as u16));
        }
        if place >= self.lost.len() {
            self.lost.resize(place + 1, true);
        }
    }

    pub fn answer(&mut self, place: usize, timestamp: Option<f64>) {
        self.lost[place] = false;
        let Some(reading) = timestamp else { return };
        let mut stamp = Stamp { place, reading, seconds: reading };
        if let Some(last) = self.last_stamp
            && reading < SECONDS_A_DAY
        {
            // A time of day falls by 12 or 24 hours when its clock turns over.
            let half_day = SECONDS_A_DAY / 2.0;
            let step = reading - last.reading;
            stamp.seconds = last.seconds + step - half_day * (step / half_day).round().min(0.0);
        }
        self.first_stamp.get_or_insert(stamp);
        self.last_stamp = Some(stamp);
    }

    /// What the times in front of the replies show.
    pub fn pace(&self) -> Pace {
        match self.first_stamp.zip(self.last_stamp) {
            Some((first, last)) if last.place > first.place => {
                Pace { seconds: last.seconds - first.seconds, steps: last.place - first.place }
            }
            _ => Pace::default(),
        }
    }

    pub fn into_losses(self) -> Vec<bool> {
        self.lost
    }

    /// Holds the lines against the summary, which may add the requests that left no line.
    pub fn check(&mut self, summary: Summary, account: &mut Account) -> Result<()> {
        let Summary { sent, received, .. } = summary;
        if sent > MOST_PACKETS as u64 {
            fail!("the log is over the limit of {MOST_PACKETS} packets; split it");
        }
        if self.lost.is_empty() && received > 0 {
            let loss = Share(1.0 - received.min(sent) as f64 / sent.max(1) as f64);
            fail!(
                "this summary has no replies above it, so the order of the losses is unknown; run ping without -q, or give --loss {loss}"
            );
        }
        if self.first_seq.is_some() || self.lost.is_empty() {
            self.check_numbered(sent as usize, received as usize, account)
        } else {
            self.check_unnumbered(sent as usize, received as usize, account)
        }
    }

    fn replies(&self) -> usize {
        self.lost.iter().filter(|lost| !**lost).count()
    }

    fn check_numbered(&mut self, sent: usize, received: usize, account: &mut Account) -> Result<()> {
        let replies = self.replies();
        if replies == received && self.len() <= sent {
            // Every reply is here, so the requests before the first line and after the last were lost.
            if self.stated_first_seq.is_none() {
                let before = usize::from(self.first_seq.unwrap_or(0).saturating_sub(1)).min(sent - self.len());
                self.lost.splice(..0, std::iter::repeat_n(true, before));
            }
            self.lost.resize(sent, true);
            return Ok(());
        }

        if replies < received && self.stated_first_seq.is_some() {
            // The run's first line was kept, but those after it may not have been.
            let before = self.lost.iter().take_while(|lost| **lost).count();
            self.lost.drain(..before);
        }
        self.check_excerpt(sent, received, account)
    }

    /// Windows prints a line for each request, and counts an error from a router as received.
    fn check_unnumbered(&mut self, sent: usize, received: usize, account: &mut Account) -> Result<()> {
        let replies = self.replies();
        if self.len() == sent && replies <= received {
            return Ok(());
        }
        if self.len() < sent && replies == received {
            fail!(
                "this summary has {} lost, but only {} lines above it show a loss; give ping's whole output",
                sent - received,
                self.len() - replies
            );
        }
        if self.len() > sent {
            account.warn(format!("a summary counts {sent} requests, but {} lines were read as such", self.len()));
            return Ok(());
        }
        note_excerpt(sent, account);
        Ok(())
    }

    fn check_excerpt(&self, sent: usize, received: usize, account: &mut Account) -> Result<()> {
        let replies = self.replies();
        if replies > received || self.len() > sent || self.len() - replies > sent.saturating_sub(received) {
            fail!(
                "this summary has {received} of {sent} received, but the lines above it show {replies} of {}; give ping's output unfiltered",
                self.len()
            );
        }
        note_excerpt(sent, account);
        Ok(())
    }
}

fn note_excerpt(sent: usize, account: &mut Account) {
    account.note(format!("it is an excerpt: its summary counts {sent} requests, and only those shown were used"));
}
