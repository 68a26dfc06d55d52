//! The third stage: what a bottleneck can do to packets, one mechanism to a file.
//!
//! Times here are those of arrivals: a packet that was sent at `s` is ready for the link at `s` plus the base RTT.

pub(super) mod aqm;
mod buckets;
pub(super) mod bunches;
pub(super) mod capacity;
pub(super) mod cross;
pub(super) mod evidence;
pub(super) mod fades;
pub(super) mod gaps;
pub(super) mod handover;
pub(super) mod overflow;
pub(super) mod pieces;
pub(super) mod policer;
pub(super) mod pressure;
pub(super) mod queue;
pub(super) mod radio;
pub(super) mod shaper;
pub(super) mod spacing;
mod tokens;
