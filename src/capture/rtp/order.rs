//! Puts an RTP stream's packets in the order of their numbers, and tells outages from restarts.

use super::packet::{Habits, Packet};
use crate::units::Time;

/// So few missing numbers are losses, whatever the timestamps do.
const SHORT_GAP: u16 = 10;
/// RFC 3550's MAX_MISORDER. A gap of more numbers than this needs the time to have sent them.
const MOST_MISORDER: u16 = 100;
/// RFC 3550's MAX_DROPOUT. Without timestamps to go by, a longer gap is a restart.
const MOST_DROPOUT: u16 = 3000;
/// A packet this close behind the highest, whose number has been seen, is a copy whatever its timestamp.
const CLOSE_BEHIND: u16 = 3;
/// How far timestamps may run ahead of the arrivals, or back, across an outage: a queue may have drained, a telephone
/// event stands still, and B-frames go back.
const SLACK_SECONDS: f64 = 2.0;
/// No packet is later than this.
const LATEST_SECONDS: f64 = 60.0;
/// A gap may hold this many times the packets of frames as large as any that arrived, if each was one packet.
const STEADY_ALLOWANCE: f64 = 2.0;
/// The same for a stream whose frames vary: a lost key frame may be far larger than any that arrived.
const VARYING_ALLOWANCE: f64 = 8.0;
/// A stream gets no more slots than this for each packet, beyond [`FREE_SLOTS`], so a forged one cannot exhaust memory.
const SLOTS_PER_PACKET: usize = 20;
const FREE_SLOTS: usize = 1 << 16;

/// The packets that a sender numbered without a break.
pub(super) struct Run {
    /// One for each number from the first packet's on; `None` for a loss.
    pub slots: Vec<Option<Packet>>,
    pub first: Packet,
    highest: Packet,
    /// By how much more the highest packet was delayed than the quickest before it.
    backlog_seconds: f64,
}

#[derive(Default)]
pub(super) struct Ordered {
    pub runs: Vec<Run>,
    pub duplicates: u64,
    pub reordered: u64,
}

/// What a packet is to a run.
#[derive(Clone, Copy)]
enum Fit {
    /// It is so many numbers ahead of the highest.
    Ahead(u16),
    /// It belongs in the empty slot at this index.
    Late(usize),
    /// It was sent just before the first that was captured.
    BeforeFirst,
    Copy,
}

impl Ordered {
    /// `packets` are in the order of their arrival.
    pub fn of(packets: &[Packet], habits: &Habits) -> Self {
        let mut ordered = Self::default();
        let mut room = FREE_SLOTS + SLOTS_PER_PACKET * packets.len();
        for packet in packets {
            match ordered.place(packet, habits) {
                Some((run, Fit::Ahead(step))) if usize::from(step) <= room => {
                    room -= usize::from(step);
                    if run + 1 < ordered.runs.len() {
                        ordered.reordered += 1;
                    }
                    ordered.runs[run].extend(*packet, step, habits);
                }
                Some((run, Fit::Late(index))) => {
                    ordered.runs[run].slots[index] = Some(*packet);
                    ordered.reordered += 1;
                }
                Some((_, Fit::BeforeFirst)) => ordered.reordered += 1,
                Some((_, Fit::Copy)) => ordered.duplicates += 1,
                Some((_, Fit::Ahead(_))) | None => ordered.runs.push(Run::starting_with(*packet)),
            }
            ordered.drop_stray();
        }
        ordered
    }

    /// The run that a packet belongs to: the present one, or just after a restart the one before.
    fn place(&self, packet: &Packet, habits: &Habits) -> Option<(usize, Fit)> {
        let present = self.runs.len().checked_sub(1)?;
        if let Some(fit) = self.runs[present].fit(packet, habits) {
            return Some((present, fit));
        }
        let before = present.checked_sub(1)?;
        let is_just_after_restart = self.runs[present].slots.len() <= usize::from(MOST_MISORDER);
        let fit = self.runs[before].fit(packet, habits).filter(|_| is_just_after_restart)?;
        Some((before, fit))
    }

    /// A lone packet with a wild number is no restart if the run before it goes on.
    fn drop_stray(&mut self) {
        let [.., before, lone] = self.runs.as_slice() else { return };
        let arrived_since =
            before.slots.iter().rev().flatten().take_while(|packet| packet.arrival > lone.first.arrival);
        if lone.slots.len() == 1 && arrived_since.count() > usize::from(CLOSE_BEHIND) {
            self.runs.pop();
            // The stray was the one out of order, and not those that came after it.
            self.reordered = self.reordered.saturating_sub(u64::from(CLOSE_BEHIND));
        }
    }
}

impl Run {
    fn starting_with(packet: Packet) -> Self {
        Self { slots: vec![Some(packet)], first: packet, highest: packet, backlog_seconds: 0.0 }
    }

    fn extend(&mut self, packet: Packet, step: u16, habits: &Habits) {
        self.slots.resize(self.slots.len() + usize::from(step) - 1, None);
        self.slots.push(Some(packet));

        let waited = (packet.arrival - self.highest.arrival).seconds();
        let played = self.media_seconds(&packet, habits).unwrap_or(waited).max(0.0);
        self.backlog_seconds = (self.backlog_seconds + waited - played).max(0.0);
        self.highest = packet;
    }

    /// How much later than the highest packet this one was made, by their timestamps.
    fn media_seconds(&self, packet: &Packet, habits: &Habits) -> Option<f64> {
        Some(packet.ticks_since(&self.highest) as f64 / habits.clock_rate?)
    }

    /// `None` if the packet does not belong to this run.
    fn fit(&self, packet: &Packet, habits: &Habits) -> Option<Fit> {
        let ahead = packet.seq.wrapping_sub(self.highest.seq);
        if (1..=SHORT_GAP).contains(&ahead) {
            return Some(Fit::Ahead(ahead));
        }
        let behind = self.highest.seq.wrapping_sub(packet.seq);
        if let Some(fit) = self.fit_behind(packet, behind, habits) {
            return Some(fit);
        }
        (ahead > 0 && self.is_outage(packet, ahead, habits)).then_some(Fit::Ahead(ahead))
    }

    fn fit_behind(&self, packet: &Packet, behind: u16, habits: &Habits) -> Option<Fit> {
        let is_older = match self.media_seconds(packet, habits) {
            Some(seconds) => (-LATEST_SECONDS..=SLACK_SECONDS).contains(&seconds),
            None => behind <= MOST_DROPOUT,
        };
        let is_nearer_behind = behind <= u16::MAX / 2;
        let index = (self.slots.len() - 1).checked_sub(usize::from(behind));
        match index.map(|index| (index, self.slots[index])) {
            Some((_, Some(first))) if first.stamp == packet.stamp && is_nearer_behind => Some(Fit::Copy),
            Some((_, Some(_))) if behind <= CLOSE_BEHIND => Some(Fit::Copy),
            Some((index, None)) if is_older && is_nearer_behind => Some(Fit::Late(index)),
            None if is_older && self.first.seq.wrapping_sub(packet.seq) <= MOST_MISORDER => Some(Fit::BeforeFirst),
            _ => None,
        }
    }

    /// Whether the timestamps and the arrivals agree that the numbers up to this packet were sent.
    fn is_outage(&self, packet: &Packet, step: u16, habits: &Habits) -> bool {
        let silence: Time = packet.arrival - self.highest.arrival;
        let Some(media_seconds) = self.media_seconds(packet, habits) else {
            let had_time = silence.seconds() * VARYING_ALLOWANCE >= habits.spacing.seconds() * f64::from(step);
            return step <= MOST_MISORDER || (step < MOST_DROPOUT && had_time);
        };

        // The highest packet may have waited in a queue while the missing ones were sent.
        let longest_seconds = silence.seconds() + self.backlog_seconds + SLACK_SECONDS;
        if !(-SLACK_SECONDS..=longest_seconds).contains(&media_seconds) {
            return false;
        }

        // The gap may begin and end within a frame.
        let frames = (packet.ticks_since(&self.highest) / habits.frame_ticks).max(0) + 1;
        let allowance = if habits.largest_frame == 1 { STEADY_ALLOWANCE } else { VARYING_ALLOWANCE };
        step <= MOST_MISORDER || f64::from(step) <= allowance * frames as f64 * habits.largest_frame as f64
    }
}
