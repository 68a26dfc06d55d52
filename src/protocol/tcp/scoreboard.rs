//! What a SACK sender knows of each segment in flight. An ACK costs what it changes, not the window's size.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use crate::network::packet::{Ack, Block};
use crate::protocol::ranges::Ranges;
use crate::support::fifo::Fifo;
use crate::units::Seq;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    InFlight,
    Lost,
    /// Lost, and in flight again.
    Repairing,
    /// In flight again, for a loss that has since been taken back.
    Cleared,
    Sacked,
}

/// How many segments are in each state but the usual one.
#[derive(Debug, Default)]
struct Census {
    lost: u64,
    repairing: u64,
    cleared: u64,
    sacked: u64,
}

impl Census {
    #[inline(always)]
    fn remove(&mut self, state: State) {
        match state {
            State::InFlight => {}
            State::Lost => self.lost -= 1,
            State::Repairing => self.repairing -= 1,
            State::Cleared => self.cleared -= 1,
            State::Sacked => self.sacked -= 1,
        }
    }

    /// Moves a segment to another state.
    #[inline(always)]
    fn change(&mut self, state: &mut State, new: State) {
        self.remove(*state);
        *state = new;
        match new {
            State::InFlight => {}
            State::Lost => self.lost += 1,
            State::Repairing => self.repairing += 1,
            State::Cleared => self.cleared += 1,
            State::Sacked => self.sacked += 1,
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Segment<Note> {
    state: State,
    pub resent: bool,
    /// What the sender noted at the latest transmission.
    pub note: Note,
}

impl<Note> Segment<Note> {
    /// Whether it is neither delivered nor given up.
    #[inline(always)]
    pub fn is_flying(&self) -> bool {
        !matches!(self.state, State::Lost | State::Sacked)
    }
}

#[derive(Debug)]
pub(super) struct Scoreboard<Note> {
    /// SND.UNA.
    first: Seq,
    /// From there up to the highest segment sent.
    segments: Fifo<Segment<Note>>,
    /// The SACKed segments again, as ranges.
    sacked: Ranges,
    /// The last ACK's blocks, most of which the next one repeats. They count from `first`, and go when that moves.
    last_blocks: [Block; 3],
    /// The lost segments, the lowest first. It may also hold some that have since been delivered or resent.
    to_resend: BinaryHeap<Reverse<Seq>>,
    census: Census,
}

impl<Note: Copy> Scoreboard<Note> {
    pub fn new(first: Seq) -> Self {
        Self {
            first,
            segments: Fifo::new(),
            sacked: Ranges::default(),
            last_blocks: Default::default(),
            to_resend: BinaryHeap::new(),
            census: Census::default(),
        }
    }

    pub fn sacked_count(&self) -> u64 {
        self.census.sacked
    }

    /// Linux's lost_out: the lost segments, whether or not they have been resent.
    pub fn unrepaired_count(&self) -> u64 {
        self.census.lost + self.census.repairing
    }

    /// Linux's retrans_out: the retransmissions in flight, but for a tail loss probe.
    pub fn resend_count(&self) -> u64 {
        self.census.repairing + self.census.cleared
    }

    /// Whether a retransmission may still move SND.UNA (Linux's `tcp_any_retrans_done`).
    pub fn has_resends(&self) -> bool {
        self.resend_count() > 0 || self.segments.items().first().is_some_and(|segment| segment.resent)
    }

    pub fn is_resent_and_sacked(&self, seq: Seq) -> bool {
        self.segment(seq).is_some_and(|segment| segment.resent && segment.state == State::Sacked)
    }

    /// RFC 6675's pipe.
    pub fn in_flight(&self) -> u64 {
        self.segments.len() as u64 - self.census.sacked - self.census.lost
    }

    /// For a segment below the first, an index that no segment has.
    fn index(&self, seq: Seq) -> usize {
        seq.0.wrapping_sub(self.first.0) as usize
    }

    #[inline(always)]
    fn segment(&self, seq: Seq) -> Option<&Segment<Note>> {
        self.segments.items().get(self.index(seq))
    }

    /// The segments from `start` on that are not yet acknowledged in order.
    #[inline(always)]
    pub fn segments_from(&self, start: Seq) -> impl Iterator<Item = (Seq, &Segment<Note>)> {
        let start = start.max(self.first);
        (start.0..).map(Seq).zip(&self.segments.items()[self.index(start)..])
    }

    /// Whether nothing is SACKed, lost or being repaired.
    pub fn is_clean(&self) -> bool {
        let Census { lost, repairing, cleared, sacked } = self.census;
        lost + repairing + cleared + sacked == 0
    }

    /// The segment, if it is neither delivered nor given up.
    pub fn flying(&self, seq: Seq) -> Option<&Segment<Note>> {
        self.segment(seq).filter(|segment| segment.is_flying())
    }

    /// The `rank`-th highest SACKed segment, from 1.
    pub fn highest_sacked(&self, rank: u64) -> Option<Seq> {
        self.sacked.highest(rank)
    }

    #[inline(always)]
    pub fn on_send(&mut self, seq: Seq, note: Note) {
        let index = self.index(seq);
        match self.segments.items_mut().get_mut(index) {
            None => self.on_fresh(note),
            Some(segment) if segment.state == State::Sacked => {}
            Some(segment) => {
                if segment.state == State::Lost {
                    self.census.change(&mut segment.state, State::Repairing);
                }
                segment.resent = true;
                segment.note = note;
            }
        }
    }

    /// Takes the segment after the highest one so far.
    #[inline(always)]
    pub fn on_fresh(&mut self, note: Note) {
        self.segments.push_back(|| Segment { state: State::InFlight, resent: false, note });
    }

    /// Forgets the first `count` segments of a clean scoreboard, and returns them.
    #[inline(always)]
    pub fn take_acknowledged(&mut self, count: u64) -> &[Segment<Note>] {
        self.first = self.first + count;
        self.segments.pop_many(count as usize)
    }

    /// Tells `on_delivered` of each segment that this ACK is the first to cover. Returns those newly SACKed.
    #[inline(always)]
    pub fn on_ack(&mut self, ack: &Ack, mut on_delivered: impl FnMut(Seq, &Segment<Note>)) -> u64 {
        if ack.next > self.first {
            self.advance_to(ack.next, &mut on_delivered);
        }
        if !ack.has_blocks() {
            return 0;
        }

        let sacked_before = self.census.sacked;
        let end = self.first + self.segments.len() as u64;
        for (block, known) in ack.blocks.iter().zip(std::mem::replace(&mut self.last_blocks, ack.blocks)) {
            if block.start >= block.end {
                break;
            }
            if *block == known {
                continue;
            }
            let block = block.above(ack.next);
            if block.start >= self.first && block.end <= end {
                self.mark_sacked(block, &mut on_delivered);
            }
        }
        self.census.sacked - sacked_before
    }

    /// Forgets the segments below a cumulative ACK.
    #[inline(always)]
    fn advance_to(&mut self, next: Seq, on_delivered: &mut impl FnMut(Seq, &Segment<Note>)) {
        while self.first < next
            && let Some((segment, _)) = self.segments.pop_front()
        {
            self.census.remove(segment.state);
            if segment.state != State::Sacked {
                on_delivered(self.first, segment);
            }
            self.first = self.first + 1;
        }
        self.sacked.remove_below(self.first);
        self.last_blocks = Default::default();
    }

    #[inline(always)]
    fn mark_sacked(&mut self, block: Range<Seq>, on_delivered: &mut impl FnMut(Seq, &Segment<Note>)) {
        self.sacked.insert(block, |new| {
            for seq in (new.start.0..new.end.0).map(Seq) {
                let segment = &mut self.segments.items_mut()[(seq - self.first) as usize];
                self.census.change(&mut segment.state, State::Sacked);
                on_delivered(seq, segment);
            }
        });
    }

    /// Returns whether the segment was still thought to be in flight.
    pub fn mark_lost(&mut self, seq: Seq) -> bool {
        if self.flying(seq).is_none() {
            return false;
        }
        let index = self.index(seq);
        self.census.change(&mut self.segments.items_mut()[index].state, State::Lost);
        self.to_resend.push(Reverse(seq));
        true
    }

    /// Takes back every verdict of loss, and tells `on_cleared` of each segment that had not been resent for it.
    pub fn clear_losses(&mut self, mut on_cleared: impl FnMut(Seq, &Note)) {
        for (index, segment) in (0..).zip(self.segments.items_mut()) {
            if segment.state == State::Lost {
                self.census.change(&mut segment.state, State::InFlight);
                on_cleared(self.first + index, &segment.note);
            } else if segment.state == State::Repairing {
                self.census.change(&mut segment.state, State::Cleared);
            }
        }
    }

    #[inline(always)]
    pub fn first_lost(&mut self) -> Option<Seq> {
        while let Some(&Reverse(seq)) = self.to_resend.peek() {
            if self.segment(seq).is_some_and(|segment| segment.state == State::Lost) {
                return Some(seq);
            }
            self.to_resend.pop();
        }
        None
    }
}
