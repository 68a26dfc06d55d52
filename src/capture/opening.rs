//! Finds where the new data begins in a capture that starts in the middle of a connection.
//!
//! A capture that starts within a loss recovery begins with retransmissions. The bytes between and above them were sent
//! before the capture began, and must not be taken for packets that it missed. They show within the first round trip:
//! the data skips ahead over them, or an ACK covers them.

use super::record::{ACK, Record, ahead};

/// One end's data, up to the ACK of the first packet that was captured.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Opening {
    /// The first packet's first byte.
    first: Option<u32>,
    /// The data below this was sent before the capture began.
    sent_before: Option<u32>,
    is_over: bool,
}

impl Opening {
    /// Takes a packet of this end. `highest` is where its data had come to before.
    pub fn on_sent(&mut self, record: &Record, highest: Option<u32>) {
        if self.is_over || record.payload == 0 {
            return;
        }
        self.first.get_or_insert(record.seq);
        if highest.is_some_and(|highest| ahead(record.seq, highest) > 0) {
            self.raise(record.seq);
        }
    }

    /// Takes a packet of the other end.
    pub fn on_answer(&mut self, record: &Record, highest: Option<u32>) {
        if self.is_over || !record.has(ACK) {
            return;
        }
        let block_ends = record.blocks.iter().filter(|[start, end]| start != end).map(|[_, end]| *end);
        for covered in block_ends.chain([record.ack]) {
            // A FIN takes up one number beyond the data.
            if highest.is_none_or(|highest| ahead(covered, highest) > 1) {
                self.raise(covered);
            }
        }
        self.is_over = self.first.is_some_and(|first| ahead(record.ack, first) > 0);
    }

    fn raise(&mut self, seq: u32) {
        if self.sent_before.is_none_or(|known| ahead(seq, known) > 0) {
            self.sent_before = Some(seq);
        }
    }

    /// The first byte that is known to be new, if that is not the first that was captured.
    pub fn first_new_byte(&self) -> Option<u32> {
        let first = self.first.filter(|_| self.is_over)?;
        self.sent_before.filter(|sent_before| ahead(*sent_before, first) > 0)
    }
}
