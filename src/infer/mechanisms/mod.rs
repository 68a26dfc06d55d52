//! The third stage: what a bottleneck can do to packets, one mechanism to a file.
//!
//! Times here are those of arrivals: a packet that was sent at `s` is ready for the link at `s` plus the base RTT.

pub(super) mod capacity;
pub(super) mod evidence;
pub(super) mod fades;
pub(super) mod overflow;
pub(super) mod pieces;
pub(super) mod queue;
pub(super) mod radio;
pub(super) mod spacing;
