//! The place of anything that delays or drops the packets that pass it.

use crate::network::counters::Counts;
use crate::network::packet::Cause;
use crate::units::Time;

/// What a middlebox does with a packet.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Verdict {
    Pass,
    /// The packet goes on after this time. Packets that are held for less may overtake it.
    Hold(Time),
    Drop(Cause),
}

/// Sees each packet at one point of the path: a `Data` before the queue, a `Departure` after the radio, or a `Reply`
/// on the way back.
///
/// The network keeps the packets that are held and counts the data that is dropped, so a middlebox needs no timer.
/// A token bucket or a FIFO queue knows when a packet will leave as soon as it arrives.
pub(crate) trait Middlebox<Packet>: Send {
    /// `now` never goes back. `counts` are those of the packet's connection.
    fn on_packet(&mut self, now: Time, packet: &Packet, counts: &mut Counts) -> Verdict;
}
