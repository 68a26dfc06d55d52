//! The clock of a run, and what is under way: packets on wires, and timers.

use super::alarms::Alarms;
use super::wires::Wires;
use crate::network::packet::{Data, Reply};
use crate::units::Time;

/// All that a place needs in order to make something happen later.
pub(super) struct Events {
    pub now: Time,
    pub alarms: Alarms,
    /// Towards the receivers.
    pub wires: Wires<Data>,
    /// Towards the senders.
    pub return_wires: Wires<Reply>,
}
