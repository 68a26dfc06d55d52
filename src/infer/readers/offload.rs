//! The size of a segment on the wire, where segmentation or receive offload hides it.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use crate::capture::Connection;
use crate::capture::record::Record;

const ETHERNET_MSS: u32 = 1460;
/// Linux's `TCP_MIN_MSS`. A smaller value in a SYN is not believed.
const LEAST_MSS: u32 = 88;
const TIMESTAMP_OPTION_BYTES: u32 = 12;
/// The payloads that an MTU of 9000 leaves, by the headers in use.
const JUMBO_PAYLOADS: RangeInclusive<u32> = 8900..=8960;
/// So many packets are enough to see the pattern.
const SAMPLE: usize = 5000;
/// A connection whose packets are all smaller than this has not shown a full one (RFC 9293's default MSS, less options).
const LEAST_FULL_PAYLOAD: u32 = 500;

fn greatest_common_divisor(first: u32, second: u32) -> u32 {
    if second == 0 { first } else { greatest_common_divisor(second, first % second) }
}

/// Offload hands over multiples of the wire's segment, so that is their common divisor, within the handshake's limit.
pub(super) fn full_payload<'a>(
    connection: &Connection,
    has_stamps: bool,
    data: impl Iterator<Item = &'a Record>,
) -> u32 {
    let announced = connection.sides.iter().filter_map(|side| Some(u32::from(side.syn?.mss)));
    let mss = announced.filter(|mss| *mss >= LEAST_MSS).min();
    let limit = mss.unwrap_or(ETHERNET_MSS) - if has_stamps { TIMESTAMP_OPTION_BYTES } else { 0 };

    let sizes: Vec<u32> = data.take(SAMPLE).map(|record| record.payload).collect();
    let largest = sizes.iter().copied().max().unwrap_or(limit);
    let is_jumbo = mss.is_none() && JUMBO_PAYLOADS.contains(&largest);
    if is_jumbo {
        return largest;
    }
    if largest <= limit {
        let is_repeated = sizes.iter().filter(|size| **size == largest).count() > 1;
        return if largest >= LEAST_FULL_PAYLOAD && is_repeated { largest } else { limit };
    }

    let mut votes = BTreeMap::<u32, usize>::new();
    for pair in sizes.windows(2).filter(|pair| pair[0].max(pair[1]) > limit) {
        let common = greatest_common_divisor(pair[0], pair[1]);
        // A segment is at least half of the limit.
        let parts = (common.div_ceil(limit)..=2 * common / limit).find(|parts| common.is_multiple_of(*parts));
        *votes.entry(parts.map_or(limit, |parts| common / parts)).or_default() += 1;
    }
    votes.into_iter().max_by_key(|(_, count)| *count).map_or(limit, |(payload, _)| payload)
}
