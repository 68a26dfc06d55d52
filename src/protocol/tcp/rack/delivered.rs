//! The segments that one ACK is the first to cover, and the round trips that they measure.

use crate::protocol::tcp::delivery::Stamp;
use crate::protocol::tcp::scoreboard::Segment;
use crate::units::{Seq, Time};

/// When some segments were sent, none of them twice.
#[derive(Clone, Copy)]
struct Span {
    first: Time,
    last: Time,
}

/// An ACK's samples of the RTT.
pub(super) struct RoundTrips {
    /// For the retransmission timer, which has to cover the delay of an ACK.
    pub longest: Time,
    /// For the window law.
    pub shortest: Time,
}

pub(super) struct Delivered {
    pub count: u64,
    /// Of the one that was sent last.
    pub newest: Option<Stamp>,
    /// One past the highest one.
    pub end: Seq,
    /// The lowest one that was never resent; beyond all segments if there is none.
    pub lowest_original: Seq,
    /// Of those below the cumulative ACK.
    acknowledged: Option<Span>,
    /// Whether one of those was resent, and so may have held back the ACK of the others.
    acknowledges_resend: bool,
    sacked: Option<Span>,
}

impl Delivered {
    pub const NOTHING: Self = Self {
        count: 0,
        newest: None,
        end: Seq(0),
        lowest_original: Seq::ENDLESS,
        acknowledged: None,
        acknowledges_resend: false,
        sacked: None,
    };

    #[inline(always)]
    pub fn add(&mut self, seq: Seq, segment: &Segment<Stamp>, is_sacked: bool) {
        let sent = segment.note.sent;
        self.count += 1;
        self.end = self.end.max(seq + 1);
        if self.newest.is_none_or(|newest| newest.sent <= sent) {
            self.newest = Some(segment.note);
        }
        if segment.resent {
            self.acknowledges_resend |= !is_sacked;
            return;
        }

        self.lowest_original = self.lowest_original.min(seq);
        let span = if is_sacked { &mut self.sacked } else { &mut self.acknowledged };
        *span = Some(match *span {
            Some(span) => Span { first: span.first.min(sent), last: span.last.max(sent) },
            None => Span { first: sent, last: sent },
        });
    }

    /// By Karn's rule, as in Linux's `tcp_ack_update_rtt`. Where that leaves no sample, an ACK of new data has its `echo`.
    #[inline(always)]
    pub fn round_trips(&self, now: Time, echo: Option<Time>) -> Option<RoundTrips> {
        let acknowledged = if self.acknowledges_resend { None } else { self.acknowledged };
        let first = acknowledged.or(self.sacked).map(|span| span.first).or(echo)?;
        let last = self.sacked.or(acknowledged).map_or(first, |span| span.last);
        Some(RoundTrips { longest: now - first, shortest: now - last })
    }
}
