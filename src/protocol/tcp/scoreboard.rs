//! What a SACK sender knows of each segment in flight. An ACK costs what it changes, not the window's size.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use crate::network::packet::Ack;
use crate::protocol::ranges::Ranges;
use crate::units::Seq;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    InFlight,
    Lost,
    Sacked,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Segment<Note> {
    state: State,
    pub resent: bool,
    /// What the sender noted at the latest transmission.
    pub note: Note,
}

#[derive(Debug)]
pub(super) struct Scoreboard<Note> {
    first: Seq,
    segments: VecDeque<Segment<Note>>,
    sacked: Ranges,
    /// The last SACK blocks, most of which the next ACK repeats.
    last_blocks: [(Seq, Seq); 3],
    /// May hold segments that have since been delivered or resent.
    to_resend: BinaryHeap<Reverse<Seq>>,
    pub sacked_count: u64,
    /// Lost and not yet resent.
    pub lost_count: u64,
}

impl<Note: Copy> Scoreboard<Note> {
    pub fn new(first: Seq) -> Self {
        let (segments, sacked, to_resend) = (VecDeque::new(), Ranges::default(), BinaryHeap::new());
        Self { first, segments, sacked, last_blocks: Default::default(), to_resend, sacked_count: 0, lost_count: 0 }
    }

    /// RFC 6675's pipe.
    pub fn in_flight(&self) -> u64 {
        self.segments.len() as u64 - self.sacked_count - self.lost_count
    }

    fn index(&self, seq: Seq) -> usize {
        seq.0.wrapping_sub(self.first.0) as usize
    }

    /// The segment, if it is neither delivered nor given up.
    pub fn flying(&self, seq: Seq) -> Option<&Segment<Note>> {
        self.segments.get(self.index(seq)).filter(|segment| segment.state == State::InFlight)
    }

    /// The `rank`-th highest SACKed segment, from 1.
    pub fn highest_sacked(&self, rank: u64) -> Option<Seq> {
        self.sacked.highest(rank)
    }

    #[inline(always)]
    pub fn on_send(&mut self, seq: Seq, note: Note) {
        let index = self.index(seq);
        match self.segments.get_mut(index) {
            None => self.segments.push_back(Segment { state: State::InFlight, resent: false, note }),
            Some(segment) if segment.state == State::Sacked => {}
            Some(segment) => {
                self.lost_count -= u64::from(segment.state == State::Lost);
                *segment = Segment { state: State::InFlight, resent: true, note };
            }
        }
    }

    /// Tells `on_delivered` of each segment that this ACK is the first to cover. Returns those newly SACKed.
    #[inline(always)]
    pub fn on_ack(&mut self, ack: &Ack, mut on_delivered: impl FnMut(Seq, &Segment<Note>)) -> u64 {
        while self.first < ack.next {
            let Some(segment) = self.segments.pop_front() else { break };
            self.sacked_count -= u64::from(segment.state == State::Sacked);
            self.lost_count -= u64::from(segment.state == State::Lost);
            if segment.state != State::Sacked {
                on_delivered(self.first, &segment);
            }
            self.first = self.first + 1;
        }
        self.sacked.remove_below(self.first);
        if ack.blocks[0].1 == 0 {
            return 0;
        }
        let (before, end) = (self.sacked_count, self.first + self.segments.len() as u64);
        let known = std::mem::take(&mut self.last_blocks);
        for (place, block) in ack.sacked().enumerate() {
            if block.start < self.first || block.end > end {
                continue;
            }
            self.last_blocks[place] = (block.start, block.end);
            if known.contains(&(block.start, block.end)) {
                continue;
            }
            self.sacked.insert(block, |new| {
                for seq in (new.start.0..new.end.0).map(Seq) {
                    let segment = &mut self.segments[(seq - self.first) as usize];
                    self.lost_count -= u64::from(segment.state == State::Lost);
                    (segment.state, self.sacked_count) = (State::Sacked, self.sacked_count + 1);
                    on_delivered(seq, segment);
                }
            });
        }
        self.sacked_count - before
    }

    /// Returns whether the segment was still thought to be in flight.
    pub fn mark_lost(&mut self, seq: Seq) -> bool {
        let flying = self.flying(seq).is_some();
        if flying {
            let index = self.index(seq);
            (self.segments[index].state, self.lost_count) = (State::Lost, self.lost_count + 1);
            self.to_resend.push(Reverse(seq));
        }
        flying
    }

    /// Takes back every verdict of loss, and tells `on_cleared` of each.
    pub fn clear_losses(&mut self, mut on_cleared: impl FnMut(Seq, &Note)) {
        while let Some(seq) = self.first_lost() {
            let index = self.index(seq);
            (self.segments[index].state, self.lost_count) = (State::InFlight, self.lost_count - 1);
            on_cleared(seq, &self.segments[index].note);
        }
    }

    #[inline(always)]
    pub fn first_lost(&mut self) -> Option<Seq> {
        while let Some(&Reverse(seq)) = self.to_resend.peek() {
            if self.segments.get(self.index(seq)).is_some_and(|segment| segment.state == State::Lost) {
                return Some(seq);
            }
            self.to_resend.pop();
        }
        None
    }
}
