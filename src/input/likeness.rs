//! Notices two captures that hold the same traffic, as those from the two ends of a path do.
//!
//! Each capture keeps the packets of its largest connection that have the lowest hashes. Two captures of one connection
//! keep many of the same packets, wherever each began and whatever a NAT did to its addresses.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use crate::capture::{Capture, Protocol};
use crate::dataset::tables::of_inputs::InputFacts;
use crate::support::error::Result;

const KEPT_PACKETS: usize = 16;
/// Losses, and offload that joins packets at one end, leave two captures only a part of their packets in common.
const LEAST_IN_COMMON: usize = 4;

/// The lowest hashes among the packets of a capture's largest connection.
pub(super) fn packet_hashes(capture: &Capture) -> Result<Vec<u64>> {
    let connections = capture.connections.iter().enumerate();
    let Some((index, largest)) = connections.max_by_key(|(_, connection)| connection.total(|side| side.payload_bytes))
    else {
        return Ok(Vec::new());
    };
    let ssrc = if let Protocol::Rtp { ssrc } = largest.protocol { ssrc } else { 0 };

    let mut lowest = BTreeSet::new();
    let mut highest_kept = u64::MAX;
    for part in capture.log.parts(index) {
        for record in part?.iter() {
            let hash = FxBuildHasher.hash_one((ssrc, record.seq, record.ack, record.stamp, record.echo));
            if hash < highest_kept && lowest.insert(hash) && lowest.len() > KEPT_PACKETS {
                highest_kept = lowest.pop_last().unwrap_or(u64::MAX);
            }
        }
    }
    Ok(lowest.into_iter().collect())
}

/// An input that holds the same traffic as an earlier one.
pub(crate) struct Twin<'a> {
    pub name: &'a str,
    pub earlier: &'a str,
}

pub(crate) fn twins<'a>(inputs: impl IntoIterator<Item = &'a InputFacts>) -> Vec<Twin<'a>> {
    let mut first_holders: BTreeMap<u64, &str> = BTreeMap::new();
    let mut twins = Vec::new();
    for input in inputs {
        let mut in_common: BTreeMap<&str, usize> = BTreeMap::new();
        for hash in &input.packet_hashes {
            let holder = *first_holders.entry(*hash).or_insert(&input.name);
            if holder != input.name {
                *in_common.entry(holder).or_default() += 1;
            }
        }
        let enough = LEAST_IN_COMMON.min(input.packet_hashes.len());
        if let Some((earlier, _)) = in_common.into_iter().find(|(_, count)| *count >= enough) {
            twins.push(Twin { name: &input.name, earlier });
        }
    }
    twins
}
