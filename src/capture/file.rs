//! The frames of a pcap or pcapng file.

use std::cell::Cell;
use std::fmt::Display;
use std::io::{self, ErrorKind, Read};

use pcap_file::Endianness;
use pcap_file::pcap::{PcapReader, PcapTsResolution};
use pcap_file::pcapng::blocks::{ENHANCED_PACKET_BLOCK, PACKET_BLOCK, SIMPLE_PACKET_BLOCK};
use pcap_file::pcapng::{PcapNgReader, PcapNgState};

use crate::support::error::{Error, Result};
use crate::units::Time;

/// No record may be longer. BIG TCP reaches an eighth of this.
const LONGEST_RECORD: usize = 4 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Container {
    Pcap,
    Pcapng,
}

impl Container {
    pub fn of(start: &[u8]) -> Option<Self> {
        match u32::from_be_bytes(*start.first_chunk()?) {
            0xA1B2_C3D4 | 0xA1B2_3C4D | 0xD4C3_B2A1 | 0x4D3C_B2A1 => Some(Self::Pcap),
            0x0A0D_0D0A if matches!(start.get(8), Some(0x1A | 0x4D)) => Some(Self::Pcapng),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        if self == Self::Pcap { "pcap" } else { "pcapng" }
    }
}

pub(super) struct Frame<'a> {
    /// Unix time, if the frame has a usable one.
    pub time: Option<Time>,
    pub link_type: u32,
    pub bytes: &'a [u8],
    /// Before the snap length cut it.
    pub length: usize,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum End {
    NotYet,
    Reached,
    /// The compressed stream broke off.
    Cut,
}

/// Notes the end of the input, which tells a file that is cut off from a record whose length is damaged.
struct Watched<'a, R>(R, &'a Cell<End>);

impl<R: Read> Read for Watched<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // Small pieces stay in the processor's cache between decompression and decoding.
        let piece = buffer.len().min(128 << 10);
        match self.0.read(&mut buffer[..piece]) {
            Ok(0) if self.1.get() == End::NotYet => self.1.set(End::Reached),
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => self.1.set(End::Cut),
            other => return other,
        }
        Ok(0)
    }
}

fn damaged(frames: u64, cause: impl Display) -> Error {
    Error::new(format!(
        "the file is damaged after frame {frames} ({cause}); `editcap -r FILE NEW 1-{frames}` keeps what is before"
    ))
}

fn root_cause(error: &dyn std::error::Error) -> String {
    let cause =
        std::iter::successors(Some(error), |error| error.source()).last().map_or(String::new(), ToString::to_string);
    cause.replace("unexpected end of file", "a record's length is impossible")
}

/// Returns whether the file was cut off.
pub(super) fn for_each_frame(
    container: Container,
    reader: impl Read,
    mut each: impl FnMut(Frame) -> Result<()>,
) -> Result<bool> {
    let (end, mut frames) = (Cell::new(End::NotYet), 0);
    let reader = Watched(reader, &end);
    let bad_header = |error: &dyn std::error::Error| match end.get() {
        End::NotYet => Error::new(format!("the {} header is damaged ({})", container.name(), root_cause(error))),
        _ => Error::new(format!("the file ends within its {} header; copy or capture it again", container.name())),
    };
    let broken = |frames, error: &dyn std::error::Error| {
        if end.get() == End::NotYet { Err(damaged(frames, root_cause(error))) } else { Ok(true) }
    };
    if container == Container::Pcap {
        let mut reader = PcapReader::with_capacity(reader, LONGEST_RECORD).map_err(|error| bad_header(&error))?;
        // The upper bits describe the frame check sequence.
        let link_type = u32::from(reader.header().datalink) & 0xFFFF;
        let tick = if reader.header().ts_resolution == PcapTsResolution::NanoSecond { 1 } else { 1000 };
        // Raw records, because real files hold frames longer than their header's snap length.
        while let Some(record) = reader.next_raw_packet() {
            let record = match record {
                Ok(record) => record,
                Err(error) => return broken(frames, &error),
            };
            let time = Time::from_nanos(i64::from(record.ts_sec) * 1_000_000_000 + i64::from(record.ts_frac) * tick);
            each(Frame { time: Some(time), link_type, bytes: &record.data, length: record.orig_len as usize })?;
            frames += 1;
        }
    } else {
        let mut reader = PcapNgReader::with_capacity(reader, LONGEST_RECORD).map_err(|error| bad_header(&error))?;
        while let Some(block) = reader.next_raw_block() {
            let (block, state) = match block {
                Ok(block) => block,
                Err(error) => return broken(frames, &error),
            };
            if matches!(block.type_, ENHANCED_PACKET_BLOCK | PACKET_BLOCK | SIMPLE_PACKET_BLOCK) {
                let frame = packet_block(block.type_, &block.body, state);
                each(frame.ok_or_else(|| damaged(frames, "a packet block is too short, or names no interface"))?)?;
                frames += 1;
            }
        }
    }
    Ok(end.get() == End::Cut)
}

/// Reads the fixed fields alone, so that an odd option or timestamp does not cost the packet.
fn packet_block<'a>(kind: u32, body: &'a [u8], state: &PcapNgState) -> Option<Frame<'a>> {
    let big = state.endianness() == Endianness::Big;
    let word = |index: usize| {
        Some(if big { u32::from_be_bytes } else { u32::from_le_bytes }(*body.get(4 * index..)?.first_chunk()?))
    };
    let interface = match kind {
        SIMPLE_PACKET_BLOCK => 0,
        PACKET_BLOCK if big => word(0)? >> 16,
        PACKET_BLOCK => word(0)? & 0xFFFF,
        _ => word(0)?,
    };
    let link_type = u32::from(state.interfaces().get(interface as usize)?.linktype);
    if kind == SIMPLE_PACKET_BLOCK {
        let length = word(0)? as usize;
        return Some(Frame { time: None, link_type, bytes: &body[4..body.len().min(4 + length)], length });
    }
    let stamp =
        state.decode_timestamp(interface, word(1)?, word(2)?).ok().filter(|stamp| stamp.as_secs() <= u32::MAX.into());
    let time = stamp.map(|stamp| Time::from_nanos(stamp.as_nanos() as i64));
    Some(Frame { time, link_type, bytes: body.get(20..20 + word(3)? as usize)?, length: word(4)? as usize })
}
