//! The middleboxes at one point of the path, and the chain of them that each connection's packets pass.

use super::wires::{Stop, Wires};
use crate::link::middlebox::{Middlebox, Verdict};
use crate::network::counters::Counts;
use crate::network::packet::Cause;
use crate::units::Time;

/// What a chain did with a packet.
pub(super) enum Progress {
    Through,
    /// It has to be sent on this wire at this time, and then meets the rest of the chain.
    Held {
        wire: usize,
        until: Time,
    },
    Dropped(Cause),
}

pub(super) struct Middleboxes<Packet> {
    boxes: Vec<Box<dyn Middlebox<Packet>>>,
    /// For each flow, the numbers of its boxes in their order.
    chains: Vec<Vec<usize>>,
    /// For each step of a chain, the wire without delay on which the packets wait that it holds.
    holding_wires: Vec<usize>,
}

impl<Packet> Middleboxes<Packet> {
    pub fn new(boxes: Vec<Box<dyn Middlebox<Packet>>>, chains: Vec<Vec<usize>>) -> Self {
        Self { boxes, chains, holding_wires: Vec::new() }
    }

    /// `stop` says where a held packet goes on, given its next step.
    pub fn lay_holding_wires<Held: Copy>(&mut self, wires: &mut Wires<Held>, stop: fn(u32) -> Stop) {
        let steps = self.chains.iter().map(Vec::len).max().unwrap_or(0) as u32;
        self.holding_wires = (1..=steps).map(|next| wires.lay(stop(next), Time::ZERO)).collect();
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.boxes.is_empty()
    }

    /// Shows a packet to its flow's boxes, from step `from` on, until one holds or drops it.
    #[inline(never)]
    pub fn pass(&mut self, now: Time, flow: usize, from: u32, packet: &Packet, counts: &mut Counts) -> Progress {
        for (step, number) in self.chains[flow].iter().enumerate().skip(from as usize) {
            match self.boxes[*number].on_packet(now, packet, counts) {
                Verdict::Pass => {}
                Verdict::Hold(time) => return Progress::Held { wire: self.holding_wires[step], until: now + time },
                Verdict::Drop(cause) => return Progress::Dropped(cause),
            }
        }
        Progress::Through
    }
}
