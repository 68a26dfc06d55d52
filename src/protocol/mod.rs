//! Protocols as state machines without I/O: time and randomness come in, packets and deadlines go out.

pub(crate) mod clamp;
pub(crate) mod constant;
pub(crate) mod fda;
pub(crate) mod lda;
pub(crate) mod places;
mod ranges;
pub(crate) mod rnf;
pub(crate) mod snoop;
pub(crate) mod spacing;
pub(crate) mod tcp;
pub(crate) mod tfrc;
