//! What is kept of each TCP or RTP packet, and how its header is read.

use bytemuck::{Pod, Zeroable};

use super::layers::{Datagram, Skip};
use crate::units::Time;

pub(crate) const FIN: u8 = 0x01;
pub(crate) const SYN: u8 = 0x02;
pub(crate) const RST: u8 = 0x04;
pub(crate) const PUSH: u8 = 0x08;
pub(crate) const ACK: u8 = 0x10;

/// Bits of [`Record::marks`].
pub(crate) const FROM_SECOND: u8 = 1;
pub(crate) const DUPLICATE: u8 = 2;
pub(crate) const HAS_STAMPS: u8 = 4;
/// It was sent before a packet that the capture has ahead of it.
pub(crate) const OVERTAKEN: u8 = 8;

/// Plain data, so that it can go to disk and back as it is.
#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Record {
    /// Unix time.
    pub nanos: i64,
    pub seq: u32,
    pub ack: u32,
    pub payload: u32,
    /// TCP's TSval, or RTP's timestamp.
    pub stamp: u32,
    /// TSecr.
    pub echo: u32,
    /// SACK blocks. An unused one is empty.
    pub blocks: [[u32; 2]; 3],
    /// Not scaled.
    pub window: u16,
    pub id: u16,
    /// The IP and transport headers.
    pub header: u16,
    /// TCP's flags, or RTP's payload type.
    pub flags: u8,
    pub marks: u8,
    /// In a SYN: the maximum segment size, or 0.
    pub mss: u16,
    /// In a SYN: one more than the window scale, or 0.
    pub scale: u16,
}

/// How far `later` is ahead of `earlier`, where both wrap.
pub(crate) fn ahead(later: u32, earlier: u32) -> i64 {
    i64::from(later.wrapping_sub(earlier) as i32)
}

impl Record {
    pub fn time(&self) -> Time {
        Time::from_nanos(self.nanos)
    }

    pub fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    pub fn is(&self, mark: u8) -> bool {
        self.marks & mark != 0
    }

    /// Which of the connection's two ends sent it.
    pub fn side(&self) -> usize {
        usize::from(self.is(FROM_SECOND))
    }

    /// Options that the snap length has cut are read as far as they go. It fills a record in place, as a copy of
    /// fields that were just written stalls the processor.
    #[inline(always)]
    pub(super) fn read_tcp(&mut self, now: Time, datagram: &Datagram) -> Result<(), Skip> {
        let body = datagram.body;
        let fixed: &[u8; 16] = body.bytes.first_chunk().ok_or_else(|| body.fault(16))?;
        let (offset, flags) = (fixed[12], fixed[13]);
        let word = |bytes: &[u8]| u32::from_be_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]);
        let header = 4 * usize::from(offset >> 4);
        if header < 20 || header > body.length {
            return Err(Skip::Malformed);
        }
        *self = Self {
            nanos: now.nanos(),
            seq: word(&fixed[4..]),
            ack: word(&fixed[8..]),
            payload: (body.length - header).min(1 << 20) as u32,
            window: u16::from_be_bytes([fixed[14], fixed[15]]),
            id: datagram.network.id,
            header: datagram.network.header_bytes.saturating_add(header as u16),
            flags,
            ..Self::default()
        };
        let mut options = body.sized(header).after(20).bytes;
        // The layout of RFC 7323's appendix A, which nearly every segment begins with.
        if let Some((stamps @ [1, 1, 8, 10, ..], rest)) = options.split_first_chunk::<12>() {
            (self.stamp, self.echo, self.marks) = (word(&stamps[4..]), word(&stamps[8..]), HAS_STAMPS);
            options = rest;
        }
        loop {
            let (kind, length) = match *options {
                [1, ..] => (1, 1),
                [kind @ 2..=255, length @ 2..=255, ..] => (kind, options.len().min(length.into())),
                _ => return Ok(()),
            };
            match (kind, options.get(2..length).unwrap_or_default()) {
                (2, &[high, low]) => self.mss = u16::from_be_bytes([high, low]),
                (3, &[shift]) => self.scale = 1 + u16::from(shift.min(14)),
                (5, edges) => self
                    .blocks
                    .iter_mut()
                    .zip(edges.chunks_exact(8))
                    .for_each(|(block, edges)| *block = [word(edges), word(&edges[4..])]),
                (8, stamps @ [_, _, _, _, _, _, _, _]) => {
                    (self.stamp, self.echo, self.marks) = (word(stamps), word(&stamps[4..]), HAS_STAMPS)
                }
                _ => {}
            }
            options = &options[length..];
        }
    }

    /// The packet and its SSRC, if it could be RTP. RFC 7983 tells STUN and DTLS by the first byte, and RFC 5761
    /// RTCP by the second.
    pub(super) fn of_rtp(now: Time, datagram: &Datagram) -> Option<(Self, u32)> {
        let body = datagram.body.after(8);
        let [first, second] = body.array(0).ok()?;
        if first >> 6 != 2 || (64..96).contains(&(second & 0x7F)) {
            return None;
        }
        let mut header = 12 + 4 * usize::from(first & 0x0F);
        if first & 0x10 != 0 {
            header += 4 + 4 * usize::from(body.short(header + 2).unwrap_or(0));
        }
        let record = Self {
            nanos: now.nanos(),
            seq: body.short(2).ok()?.into(),
            stamp: body.word(4).ok()?,
            payload: body.length.checked_sub(header)?.min(1 << 20) as u32,
            header: datagram.network.header_bytes.saturating_add((8 + header).min(0xFFFF) as u16),
            id: datagram.network.id,
            flags: second & 0x7F,
            ..Self::default()
        };
        Some((record, body.word(8).ok()?))
    }
}
