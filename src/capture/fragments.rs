//! Puts fragments together, as far as headers need: the start of their datagram, and its length.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::layer::{Fragment, Network, Slice};
use crate::support::account::Records;

/// Enough for the headers of several tunnels.
const KEPT_BYTES: usize = 512;
/// A datagram that never completes is forgotten after between this many others and twice as many.
const GENERATION: usize = 4096;

/// What the fragments of one datagram have in common (RFC 791).
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Key {
    source: u128,
    destination: u128,
    id: u32,
    protocol: u8,
}

/// A datagram of which fragments are still missing.
#[derive(Default)]
struct Partial {
    start: Vec<u8>,
    /// The bytes that each fragment covers, sorted.
    parts: Vec<Range<usize>>,
    /// Known once the last fragment has come.
    length: Option<usize>,
    frames: Records,
}

impl Partial {
    fn add(&mut self, fragment: Fragment, body: Slice) {
        let part = fragment.offset..fragment.offset + body.length;
        if fragment.offset == 0 {
            self.start = body.bytes[..body.bytes.len().min(KEPT_BYTES)].to_vec();
        }
        if fragment.is_last {
            self.length.get_or_insert(part.end);
        }
        if let Err(place) = self.parts.binary_search_by_key(&part.start, |known| known.start) {
            self.parts.insert(place, part);
        }
    }

    /// The bytes from the start up to the first hole.
    fn covered(&self) -> usize {
        let mut covered = 0;
        for part in &self.parts {
            if part.start <= covered {
                covered = covered.max(part.end);
            }
        }
        covered
    }
}

/// A datagram whose fragments have all come.
pub(super) struct Whole {
    pub start: Vec<u8>,
    pub length: usize,
    /// The frames of its other fragments, which share its fate.
    pub earlier_frames: Records,
}

#[derive(Default)]
pub(super) struct Fragments {
    young: FxHashMap<Key, Partial>,
    old: FxHashMap<Key, Partial>,
    forgotten: Records,
}

impl Fragments {
    /// Returns the datagram once this fragment, which came in this `frame`, completes it.
    pub fn add(&mut self, network: Network, fragment: Fragment, body: Slice, frame: Records) -> Option<Whole> {
        let Network { source, destination, .. } = network;
        let key = Key { source, destination, id: fragment.id, protocol: fragment.protocol };
        let mut partial = self.young.remove(&key).or_else(|| self.old.remove(&key)).unwrap_or_default();
        partial.add(fragment, body);
        if let Some(length) = partial.length
            && partial.covered() >= length
        {
            partial.start.truncate(length);
            return Some(Whole { start: partial.start, length, earlier_frames: partial.frames });
        }

        partial.frames.add(frame);
        if self.young.len() >= GENERATION {
            self.age();
        }
        self.young.insert(key, partial);
        None
    }

    fn age(&mut self) {
        for partial in self.old.values() {
            self.forgotten.add(partial.frames);
        }
        self.old = std::mem::take(&mut self.young);
    }

    /// The frames of the datagrams that never completed.
    pub fn incomplete(mut self) -> Records {
        self.age();
        self.age();
        self.forgotten
    }
}
