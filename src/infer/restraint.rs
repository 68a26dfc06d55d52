//! Whether something other than the network held a flow back, so that it cannot have shown the path.

use super::transfer::Transfer;
use crate::network::packet::Journey;
use crate::units::{Share, Time};

#[derive(Debug, Default)]
pub(super) struct Restraint {
    segments: u64,
    /// Those that left the advertised window full, or nearly.
    at_window: u64,
    /// The time with nothing in flight, of the time in all.
    silent: Time,
    total: Time,
}

impl Restraint {
    pub fn add(&mut self, transfer: &Transfer, journeys: &[Journey], at_receiver: bool) {
        let mut replies = transfer.replies.iter().peekable();
        let (mut edge, origin) = (
            None,
            transfer.journey(&transfer.segments[0], Time::ZERO, crate::network::packet::Fate::Lost).seq
                - transfer.segments[0].start,
        );
        // A receiver's send times count from the ACKs that it sent, so on either side those before it are the ones known.
        let slack = if at_receiver { Time::from_millis(1) } else { Time::ZERO };
        let mut cleared = journeys[0].sent;
        for (index, journey) in journeys.iter().enumerate() {
            while let Some(reply) = replies.next_if(|reply| reply.time <= journey.sent + slack) {
                edge = reply.window.map(|window| (origin + reply.next + i64::from(window), window));
            }
            let ends_burst =
                journeys.get(index + 1).is_none_or(|next| next.sent > journey.sent + Time::from_micros(100));
            if let Some((edge, window)) = edge.filter(|_| ends_burst) {
                let room = (edge - journey.seq) as u32;
                self.at_window += u64::from(room < 2 * transfer.full_payload + window / 20);
            }
            self.segments += u64::from(ends_burst);
            // Waiting for a timeout is the network's doing.
            if index == 0 || !journeys[index - 1].is_lost() {
                self.silent += (journey.sent - cleared).max(Time::ZERO);
            }
            cleared = cleared.max(journey.arrival().unwrap_or(journey.sent));
        }
        self.total += cleared;
    }

    /// `busy` is the link's share of busy time, and `round_trips` the flow's length.
    pub fn warning(&self, busy: f64, losses: u64, round_trips: f64) -> Option<String> {
        let (at_window, silent) = (self.at_window as f64 / self.segments.max(1) as f64, self.silent / self.total);
        let reason = match () {
            () if busy > 0.85 => return None,
            () if at_window > 0.3 => {
                format!("its receive window held the flow back ({} of its bursts filled it)", Share(at_window))
            }
            () if silent > 0.25 => {
                format!("its application held the flow back (nothing was in flight for {} of the time)", Share(silent))
            }
            () if losses == 0 && busy < 0.5 && round_trips > 30.0 => {
                "its application held the flow back (it lost nothing, yet left the link mostly idle)".to_owned()
            }
            () if losses == 0 && busy < 0.5 => "the flow ended before it filled the link".to_owned(),
            () => return None,
        };
        Some(format!("{reason}, so the path may offer much more or less than is inferred"))
    }
}
