//! Hindsight for a flow that shares its queue with traffic that we cannot see, such as an RTP stream.
//! The queue's length is then unknown, but its delay is not: a loss is congestion where that peaks.

use crate::packet::{Cause, Journey};
use crate::units::Time;

/// How far before and after a loss its delay is compared.
const REACH: Time = Time::from_millis(1500);
/// The share of the highest delay within reach from which the buffer counts as full.
const NEAR: f64 = 0.75;

/// A verdict for each lost journey.
pub(crate) fn by_delay(journeys: &[Journey]) -> Vec<Option<Cause>> {
    let arrived = journeys.iter().enumerate().filter_map(|(index, journey)| Some((index, journey.sent, journey.arrival()? - journey.sent)));
    let delays: Vec<(usize, Time, Time)> = arrived.collect();
    let floor = delays.iter().map(|entry| entry.2).min().unwrap_or_default();
    let judge = |(index, journey): (usize, &Journey)| {
        let place = journey.is_lost().then(|| delays.partition_point(|entry| entry.0 < index))?;
        let own = delays[place.saturating_sub(1)..delays.len().min(place + 1)].iter().map(|entry| entry.2).max()? - floor;
        let near = |entry: &&(usize, Time, Time)| (entry.1 - journey.sent).abs() <= REACH;
        let around = delays[..place].iter().rev().take(2000).take_while(near).chain(delays[place..].iter().take(2000).take_while(near));
        let peak = around.map(|entry| entry.2 - floor).max().unwrap_or(own);
        Some(Cause::wireless_if(own <= peak.scaled(NEAR)))
    };
    journeys.iter().enumerate().map(judge).collect()
}
