//! Duplicate SACK (RFC 2883): which segment a receiver has got twice.
//!
//! The report takes the place of one of an ACK's three SACK blocks. Here that is the last one, and it is left without
//! an end, so that [`Ack::sacked`] passes over it.

use crate::network::packet::{Ack, Block};
use crate::units::Seq;

const PLACE: usize = 2;

/// Makes `ack` report that `seq` had arrived before.
pub(super) fn report(ack: &mut Ack, seq: Seq) {
    let offset = seq.0.wrapping_sub(ack.next.0);
    ack.blocks[PLACE] = Block { start: offset as u32, end: 0 };
    ack.reports_duplicate = true;
}

/// The segment that `ack` reports, if any. It may lie on either side of the cumulative ACK.
#[inline(always)]
pub(super) fn reported(ack: &Ack) -> Option<Seq> {
    if !ack.reports_duplicate {
        return None;
    }
    let offset = ack.blocks[PLACE].start as i32;
    Some(Seq(ack.next.0.wrapping_add_signed(offset.into())))
}
