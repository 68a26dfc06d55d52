//! The place of a server that works in radio frames or slots.

use super::capacity::{Capacity, Usage};
use super::losses::Losses;
use super::queue::Queue;
use crate::network::packet::{Cause, Data};
use crate::units::Time;

/// A packet that a link is done with.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Departure {
    pub packet: Data,
    /// Why it was lost, if it was. Congestion means that a discipline dropped it as it left the queue.
    pub lost: Option<Cause>,
    /// How many of its frames were sent again.
    pub resent_frames: u32,
    /// How much later it reached the receiver because of them.
    pub repair_delay: Time,
}

impl Departure {
    /// A departure that needed no repair.
    pub fn new(packet: Data, lost: Option<Cause>) -> Self {
        Self { packet, lost, resent_frames: 0, repair_delay: Time::ZERO }
    }
}

/// The channel that a link layer sends on.
pub(crate) struct Radio {
    pub capacity: Capacity,
    pub losses: Losses,
    /// The length of the frames that the channel damages, if it has frames of its own.
    pub frame: Option<Time>,
}

/// Takes packets from the queues and sends them in frames or slots.
pub(crate) trait LinkLayer: Send {
    /// A packet has joined one of the queues.
    fn on_arrival(&mut self, now: Time, queues: &mut [Queue]);

    /// When to call [`Self::on_deadline`]. It stays at the present until all finished packets have been taken.
    fn deadline(&self) -> Time;

    /// Moves on to `now`, and returns a finished packet if there is one.
    fn on_deadline(&mut self, now: Time, queues: &mut [Queue]) -> Option<Departure>;

    /// Calls `each` with the packets that it has taken from the queues and not yet returned.
    fn visit(&self, each: &mut dyn FnMut(&Data));

    /// Ends the run at `end`, and says how much of the link was used.
    fn usage(&mut self, end: Time) -> Usage;

    /// The step in which repair delays are recorded, if its departures report them.
    fn repair_slot(&self) -> Option<Time> {
        None
    }
}
