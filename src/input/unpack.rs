//! Unpacks gzip, zstd and xz as a stream is read, and shows the first bytes of what is inside.

use std::io::{self, BufReader, Cursor, Read};

use crate::support::error::{Error, Result};

/// Enough to tell any format, and an encoding.
const START_BYTES: u64 = 512;
const BUFFER_BYTES: usize = 1 << 16;
/// The memory that xz may ask for, in KiB. Its strongest preset needs 65 MiB.
const XZ_MEMORY_KIB: u32 = 1 << 20;

pub(super) type Stream<'a> = Box<dyn Read + Send + 'a>;

pub(super) struct Unpacked<'a> {
    /// The first bytes, which `stream` still has too.
    pub start: Vec<u8>,
    pub stream: Stream<'a>,
    pub was_packed: bool,
}

pub(super) fn unreadable(error: io::Error) -> Error {
    Error::new(format!("it cannot be read ({error}); check the file, or copy it again"))
}

impl<'a> Unpacked<'a> {
    pub fn of(stored: Stream<'a>) -> Result<Self> {
        let stored = Self::peek(stored)?;
        let buffered = |stream| BufReader::with_capacity(BUFFER_BYTES, stream);
        let inside: Stream = match stored.start[..] {
            [0x1F, 0x8B, ..] => Box::new(flate2::bufread::MultiGzDecoder::new(buffered(stored.stream))),
            // The second is a skippable frame, which parallel compressors put first.
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => {
                Box::new(zstd::Decoder::with_buffer(buffered(stored.stream)).map_err(unreadable)?)
            }
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => {
                Box::new(lzma_rust2::XzReader::new_mem_limit(buffered(stored.stream), true, XZ_MEMORY_KIB))
            }
            [b'B', b'Z', b'h', b'1'..=b'9', ..] | [b'P', b'K', 3, 4, ..] | [0x04, 0x22, 0x4D, 0x18, ..] => {
                return Err(Error::foreign(
                    "it is packed with bzip2, zip or lz4, or is a workbook; unpack it or save it as CSV (gzip, zstd and xz are read directly)",
                ));
            }
            _ => return Ok(stored),
        };
        Ok(Self { was_packed: true, ..Self::peek(inside)? })
    }

    fn peek(mut stream: Stream<'a>) -> Result<Self> {
        let mut start = Vec::new();
        if let Err(error) = stream.by_ref().take(START_BYTES).read_to_end(&mut start) {
            // What came before a cut may be usable, and whoever reads on will meet the cut again.
            let is_cut = error.kind() == io::ErrorKind::UnexpectedEof && !start.is_empty();
            if !is_cut {
                return Err(unreadable(error));
            }
        }
        let stream = Box::new(Cursor::new(start.clone()).chain(stream));
        Ok(Self { start, stream, was_packed: false })
    }
}
