//! Puts IP fragments together, as far as headers need: the datagram's start, and its length.

use rustc_hash::FxHashMap;

use super::layers::{Network, Slice};

/// Enough for the headers of several tunnels.
const KEPT_BYTES: usize = 512;
/// Datagrams that never complete are forgotten between this many and twice as many later.
const GENERATION: usize = 4096;

#[derive(Debug, Clone, Copy)]
pub(super) struct Fragment {
    pub id: u32,
    pub protocol: u8,
    pub offset: usize,
    pub is_last: bool,
}

#[derive(Default)]
struct Partial {
    start: Vec<u8>,
    /// The offset and the end of each fragment, sorted.
    parts: Vec<(usize, usize)>,
    length: Option<usize>,
}

#[derive(Default)]
pub(super) struct Fragments([FxHashMap<(u128, u128, u32, u8), Partial>; 2]);

impl Fragments {
    /// Returns the datagram once this fragment completes it.
    pub fn add(&mut self, network: Network, fragment: Fragment, body: Slice) -> Option<(Vec<u8>, usize)> {
        let (key, [young, old]) = ((network.source, network.destination, fragment.id, fragment.protocol), &mut self.0);
        let mut partial = young.remove(&key).or_else(|| old.remove(&key)).unwrap_or_default();
        let part = (fragment.offset, fragment.offset + body.length);
        if let Err(index) = partial.parts.binary_search_by_key(&part.0, |known| known.0) {
            partial.parts.insert(index, part);
        }
        if fragment.offset == 0 {
            partial.start = body.bytes[..body.bytes.len().min(KEPT_BYTES)].to_vec();
        }
        partial.length = partial.length.or(fragment.is_last.then_some(part.1));
        let covered = partial
            .parts
            .iter()
            .fold(0, |covered, &(start, end)| if start <= covered { covered.max(end) } else { covered });
        if let Some(length) = partial.length.filter(|length| covered >= *length) {
            partial.start.truncate(length);
            return Some((partial.start, length));
        }
        if young.len() >= GENERATION {
            *old = std::mem::take(young);
        }
        young.insert(key, partial);
        None
    }
}
