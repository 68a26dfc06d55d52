//! What an LDA sees, and what it answers.

use std::sync::Arc;

use crate::network::packet::Cause;
use crate::support::error::Result;
use crate::support::settings::{Key, Settings};
use crate::units::Time;

/// A packet that arrived with a higher number than any before it.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Arrival {
    /// When it arrived.
    pub now: Time,
    /// The relative one-way trip time: its arrival less its sending, each by its own clock.
    pub rott: Time,
    /// The time since the previous such packet.
    pub spacing: Option<Time>,
    /// The packets between the two, which are missing.
    pub missing: u64,
}

/// An online loss differentiation algorithm: it sees each arrival once, in order.
pub trait Lda: Send {
    /// The cause of the packets that are missing before this one. It is ignored if none is.
    fn arrive(&mut self, arrival: &Arrival) -> Cause;

    /// For an algorithm that switches among others: the one in use.
    fn in_use(&self) -> Option<&'static str> {
        None
    }
}

pub(crate) type MakeLda = Arc<dyn Fn(&Settings) -> Result<Box<dyn Lda>> + Send + Sync>;

/// Where the verdicts on losses come from.
#[derive(Clone)]
pub(crate) enum LdaRule {
    /// From the true causes.
    Omniscient,
    Lda(MakeLda),
}

/// A built-in LDA, as the registry lists it.
pub(crate) struct Entry {
    pub name: &'static str,
    pub summary: &'static str,
    pub keys: &'static [Key],
    pub build: fn(&Settings) -> Result<Box<dyn Lda>>,
}
