//! Finds the files of a ring buffer by the names that dumpcap, editcap and tcpdump give them.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

const PACKED_ENDINGS: [&str; 3] = [".gz", ".zst", ".xz"];
const CAPTURE_ENDINGS: [&str; 4] = [".pcap", ".pcapng", ".cap", ".dump"];
/// dumpcap's `_00007_20240501120000`.
const COUNTER_DIGITS: usize = 5;
const TIME_DIGITS: usize = 14;

/// A file's name without the ending of its packing.
fn unpacked_name(path: &Path) -> Option<&str> {
    let name = path.file_name()?.to_str()?;
    Some(PACKED_ENDINGS.iter().find_map(|ending| name.strip_suffix(ending)).unwrap_or(name))
}

/// Whether a file's name says that it is a capture.
pub(super) fn is_named_as_capture(path: &Path) -> bool {
    unpacked_name(path).and_then(Member::of_tcpdump).is_some()
}

/// What a file's name says of its place in a ring.
struct Member {
    /// What the names of its ring have in common.
    ring: String,
    /// When it was begun, in digits that sort. tcpdump's names do not say.
    time: Option<u64>,
    counter: u64,
}

impl Member {
    fn of(path: &Path) -> Option<Self> {
        let name = unpacked_name(path)?;
        Self::of_dumpcap(name).or_else(|| Self::of_tcpdump(name))
    }

    /// `NAME_COUNTER_TIME.ENDING`, or with `nametimenum` `NAME_TIME_COUNTER.ENDING`.
    fn of_dumpcap(name: &str) -> Option<Self> {
        let (stem, ending) = name.rsplit_once('.').unwrap_or((name, ""));
        let (rest, last) = stem.rsplit_once('_')?;
        let (prefix, middle) = rest.rsplit_once('_')?;
        let (counter, time) = match (middle.len(), last.len()) {
            (COUNTER_DIGITS, TIME_DIGITS) => (middle, last),
            (TIME_DIGITS, COUNTER_DIGITS) => (last, middle),
            _ => return None,
        };
        Some(Self {
            ring: format!("{prefix}_*.{ending}"),
            time: Some(time.parse().ok()?),
            counter: counter.parse().ok()?,
        })
    }

    /// With `-C`, the first file has the name that was given, and the others a counter after its ending.
    fn of_tcpdump(name: &str) -> Option<Self> {
        let ring = name.trim_end_matches(|letter: char| letter.is_ascii_digit());
        let is_capture = CAPTURE_ENDINGS.iter().any(|ending| ring.to_lowercase().ends_with(ending));
        is_capture.then(|| Self { ring: ring.to_owned(), time: None, counter: name[ring.len()..].parse().unwrap_or(0) })
    }
}

/// The rings among some files: for each, the places of its two or more files, in the order of their counters.
/// A counter that does not go on from the one before begins another ring.
pub(super) fn rings<'a>(files: impl Iterator<Item = (usize, &'a Path)>) -> Vec<Vec<usize>> {
    let mut by_name: BTreeMap<PathBuf, Vec<(Member, usize)>> = BTreeMap::new();
    for (place, path) in files {
        if let Some(member) = Member::of(path) {
            by_name.entry(path.with_file_name(&member.ring)).or_default().push((member, place));
        }
    }

    let mut rings = Vec::new();
    for mut members in by_name.into_values() {
        members.sort_by_key(|(member, _)| (member.time, member.counter));
        let stretches =
            members.chunk_by(|(earlier, _), (later, _)| earlier.counter.checked_add(1) == Some(later.counter));
        for stretch in stretches.filter(|stretch| stretch.len() > 1) {
            rings.push(stretch.iter().map(|(_, place)| *place).collect());
        }
    }
    rings
}
