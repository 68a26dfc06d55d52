//! A shared medium: packets and ACKs arrive in bunches, and the link's rate is that between bunches.

use std::ops::Range;

use super::gaps::Gap;
use crate::support::statistics::{median, quantile};
use crate::units::Time;

/// So many gaps show a pattern.
const LEAST_GAPS: usize = 200;
/// A station that takes turns spends at least this share of its busy time waiting for one.
const LEAST_WAITING_SHARE: f64 = 0.4;
/// It waits in no more than this share of its gaps, as each turn sends several packets.
const MOST_WAITING_GAPS: f64 = 0.4;
/// A longer wait is an outage.
const LONGEST_WAIT: Time = Time::from_millis(50);

/// ACKs come in slots if at least this share is released together with the next.
const LEAST_BUNCHED_SHARE: f64 = 0.15;
/// The slot is this quantile of the gaps, and lies between these.
const SLOT_QUANTILE: f64 = 0.1;
const SLOTS: Range<Time> = Time::from_micros(1500)..Time::from_millis(20);
/// This share of the gaps of a few slots is a whole number of them, to within this error.
const ON_SLOT_SHARE: f64 = 0.8;
const SLOT_ERROR: f64 = 0.2;
const FEW_SLOTS: f64 = 4.5;

/// The mean time from one of the station's turns to the next. The link was never idle in these gaps.
pub(crate) fn turn(queued: &[Gap], packet_bytes: f64) -> Option<Time> {
    let mut busy = Time::ZERO;
    let mut waiting = Time::ZERO;
    let mut gaps = 0;
    let mut waits = 0;
    for gap in queued.iter().filter(|gap| gap.length < LONGEST_WAIT) {
        gaps += 1;
        busy += gap.length;
        if gap.is_slow(packet_bytes) {
            waits += 1;
            waiting += gap.length - gap.service;
        }
    }
    let takes_turns =
        gaps >= LEAST_GAPS && waiting / busy >= LEAST_WAITING_SHARE && waits as f64 <= MOST_WAITING_GAPS * gaps as f64;
    takes_turns.then(|| busy / waits)
}

/// The time at whose multiples ACKs leave the receiver. `bunched_share` of them came together with the next.
pub(crate) fn ack_slot(gaps: &[Gap], bunched_share: f64) -> Option<Time> {
    if gaps.len() < LEAST_GAPS || bunched_share < LEAST_BUNCHED_SHARE {
        return None;
    }
    let mut lengths: Vec<Time> = gaps.iter().map(|gap| gap.length).collect();
    let short = quantile(&mut lengths, SLOT_QUANTILE).filter(|short| SLOTS.contains(short))?;
    let slot = median(lengths.iter().copied().filter(|length| (*length / short - 1.0).abs() < SLOT_ERROR))?;
    let slots: Vec<f64> = lengths.iter().map(|length| *length / slot).filter(|slots| *slots < FEW_SLOTS).collect();
    let on_slot = slots.iter().filter(|slots| (*slots - slots.round()).abs() < SLOT_ERROR).count();
    (on_slot as f64 >= ON_SLOT_SHARE * slots.len() as f64).then_some(slot)
}
