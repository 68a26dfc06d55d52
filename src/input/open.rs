//! Opens a file or a pipe: hashes it, unpacks it, and tells from its first bytes what it is.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};

use twox_hash::XxHash3_128;

use super::ahead::read_ahead;
use super::source::{Origin, not_found};
use crate::capture::{self, Capture, Container};
use crate::channel::sheet;
use crate::dataset::parquet_as_text;
use crate::support::error::{Error, Result, fail};

/// Text and Parquet are read whole.
const MOST_TEXT_BYTES: u64 = 1 << 30;
const FOREIGN: &str = "it is no capture, text or Parquet; `lasthop list formats` names what can be read";

type Stream<'a> = Box<dyn Read + Send + 'a>;

pub(super) enum Content {
    Capture(Container, Capture),
    Text(String),
}

pub(super) struct Opened {
    pub content: Content,
    /// Of the bytes as they are stored.
    pub hash: String,
}

/// The hash only has to notice a change, and a cryptographic one would cost a tenth of the time to read a capture.
struct Hashing<'a>(Stream<'static>, &'a mut XxHash3_128);

impl Read for Hashing<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1.write(&buffer[..count]);
        Ok(count)
    }
}

fn unreadable(error: io::Error) -> Error {
    Error::new(format!("it cannot be read ({error}); check the file, or copy it again"))
}

/// The first bytes, and a reader that still has them.
fn peek<'a>(mut reader: Stream<'a>) -> Result<(Vec<u8>, Stream<'a>)> {
    let mut start = Vec::new();
    match reader.by_ref().take(512).read_to_end(&mut start) {
        // Whoever reads on will meet the cut again.
        Err(error) if error.kind() != io::ErrorKind::UnexpectedEof || start.is_empty() => Err(unreadable(error)),
        _ => Ok((start.clone(), Box::new(Cursor::new(start).chain(reader)))),
    }
}

/// The like of `peek` for what is inside, if the first bytes show that the stream is packed.
fn unpack<'a>(start: &[u8], reader: Stream<'a>) -> Result<(Vec<u8>, Stream<'a>)> {
    let buffered = |reader| BufReader::with_capacity(1 << 16, reader);
    match start {
        [0x1F, 0x8B, ..] => peek(Box::new(flate2::bufread::MultiGzDecoder::new(buffered(reader)))),
        // The second is a skippable frame, which parallel compressors put first.
        [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => {
            peek(Box::new(zstd::Decoder::with_buffer(buffered(reader)).map_err(unreadable)?))
        }
        [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => {
            peek(Box::new(lzma_rust2::XzReader::new_mem_limit(buffered(reader), true, 1 << 20)))
        }
        [b'B', b'Z', b'h', b'1'..=b'9', ..] | [b'P', b'K', 3, 4, ..] | [0x04, 0x22, 0x4D, 0x18, ..] => {
            fail!(
                "it is packed with bzip2, zip or lz4; unpack it, or pipe it in as `-` (gzip, zstd and xz are read directly)"
            )
        }
        _ => Ok((start.to_vec(), reader)),
    }
}

pub(super) fn open(origin: &Origin, format: Option<&str>) -> Result<Opened> {
    let raw: Stream<'static> = match origin {
        Origin::File(path) => {
            Box::new(File::open(path).map_err(|error| if path.exists() { unreadable(error) } else { not_found(path) })?)
        }
        _ => Box::new(io::stdin()),
    };
    let mut hasher = XxHash3_128::new();
    let content = content(Box::new(Hashing(raw, &mut hasher)), format)?;
    Ok(Opened { content, hash: format!("{:032x}", hasher.finish_128()) })
}

fn content(reader: Stream<'_>, format: Option<&str>) -> Result<Content> {
    let (stored, reader) = peek(reader)?;
    let (start, reader) = unpack(&stored, reader)?;
    if start.is_empty() {
        fail!("it is empty; check that the capture or the download finished");
    }
    let is_parquet = start.starts_with(b"PAR1");
    match (Container::of(&start), format) {
        (Some(container), None | Some("pcap" | "pcapng")) => {
            let is_packed = start != stored;
            let capture = if is_packed && rayon::current_num_threads() > 1 {
                read_ahead(reader, |ahead| capture::read(container, Box::new(ahead)))
            } else {
                capture::read(container, reader)
            };
            return Ok(Content::Capture(container, capture?));
        }
        (Some(container), Some(format)) => {
            fail!("it is a {} capture, not {format}; leave out --format", container.name())
        }
        (None, Some(format @ ("pcap" | "pcapng"))) => {
            fail!("it does not begin as a {format} file does; leave out --format, or convert it with editcap")
        }
        _ if !is_parquet && sheet::decode(&start[..start.len() & !1]).is_none() => fail!("{FOREIGN}"),
        _ => {}
    }
    let mut bytes = Vec::new();
    if reader.take(MOST_TEXT_BYTES + 1).read_to_end(&mut bytes).map_err(unreadable)? as u64 > MOST_TEXT_BYTES {
        fail!("it is over the limit of 1 GiB for a table; split it");
    }
    if is_parquet {
        return parquet_as_text(bytes).map(Content::Text);
    }
    match sheet::decode(&bytes) {
        Some(text) if text.trim().is_empty() => fail!("it is empty; check that the capture or the download finished"),
        Some(text) => Ok(Content::Text(text.into_owned())),
        None => fail!("{FOREIGN}"),
    }
}
