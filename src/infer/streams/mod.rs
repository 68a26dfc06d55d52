//! Why the packets of a stream were lost, where it does not fill the link and so shows no path: RTP, or a table of
//! arrivals.
//!
//! | file | its one job |
//! | --- | --- |
//! | `company` | all that arrived at the stream's receiver |
//! | `turns` | which lost packets took their turn on the link |
//! | `pinning` | whether the losses hold the stream to one rate |
//! | `loads` | how loaded the link was for each packet, and above which load losses are likelier |

mod company;
mod loads;
mod pinning;
#[cfg(test)]
mod tests;
mod turns;

pub(crate) use company::{Company, Receivers};
use loads::{Load, Measure};

use super::mechanisms::queue::Visit;
use super::mechanisms::{aqm, policer};
use crate::network::packet::{Cause, Journey, Mechanism};
use crate::units::Time;

/// A queue fills at a high throughput too, so that has to explain the losses so many times as well as any queue.
const THROUGHPUT_LEAD: f64 = 2.0;

/// The mechanism of each journey that was lost, if it is known. Arrivals may be on another clock than sendings.
pub(crate) fn judge(journeys: &[Journey], company: Option<&Company>) -> Vec<Option<Mechanism>> {
    let mut mechanisms = vec![None; journeys.len()];
    let is_aired = company.map_or_else(|| vec![false; journeys.len()], |company| turns::aired(journeys, company));
    for index in (0..journeys.len()).filter(|index| is_aired[*index]) {
        mechanisms[index] = Some(Mechanism::Radio);
    }
    // Without delays nothing shows of the queue.
    let Some(least_delay) = journeys.iter().filter_map(Journey::exact_delay).min() else { return mechanisms };

    let claim = claim(journeys, company, &is_aired, least_delay);
    for index in (0..journeys.len()).filter(|index| journeys[*index].is_lost() && !is_aired[*index]) {
        let claim = claim.as_ref().filter(|claim| claim.is_claimed[index]);
        mechanisms[index] = Some(claim.map_or(Mechanism::Radio, |claim| claim.mechanism));
    }
    mechanisms
}

/// The losses that one mechanism of congestion explains.
struct Claim {
    mechanism: Mechanism,
    /// For each journey. It means nothing for one that arrived.
    is_claimed: Vec<bool>,
}

/// A token bucket and CoDel's law can be run over a stream that has the link to itself. Beside other traffic, their
/// losses only follow the load.
fn claim(journeys: &[Journey], company: Option<&Company>, is_aired: &[bool], least_delay: Time) -> Option<Claim> {
    let from_floor: Vec<Journey> =
        journeys.iter().map(|journey| Journey { sent: journey.sent + least_delay, ..*journey }).collect();
    if let Some(is_claimed) = policed(&from_floor) {
        return Some(Claim { mechanism: Mechanism::Policer, is_claimed });
    }

    let loads = Load::all(&from_floor, company, is_aired);
    let weight = |load: &Load| load.evidence / if load.measure == Measure::Throughput { THROUGHPUT_LEAD } else { 1.0 };
    let telling = loads.iter().max_by(|first, second| weight(first).total_cmp(&weight(second)))?;
    let management = managed(&from_floor, &loads[0], is_aired);
    if let Some(management) = management.filter(|management| management.evidence > telling.evidence) {
        return Some(Claim { mechanism: Mechanism::Aqm, is_claimed: management.is_dropped });
    }
    if telling.evidence == 0.0 {
        return Some(Claim { mechanism: Mechanism::Overflow, is_claimed: loads[0].at_top(journeys)? });
    }

    let is_claimed = telling.is_loaded();
    let has_ceiling = |load: &Load| load.measure != Measure::Throughput && load.has_ceiling(journeys, &is_claimed);
    let mechanism = if telling.measure == Measure::Throughput {
        Mechanism::Policer
    } else if loads.iter().any(has_ceiling) {
        Mechanism::Overflow
    } else if company.is_some() {
        Mechanism::Aqm
    } else {
        // A full buffer's delay varies with the link's rate, and so has no ceiling either.
        Mechanism::SomeQueue
    };
    Some(Claim { mechanism, is_claimed })
}

/// Which journeys a policer dropped. Where only its rate shows, it is given every loss.
fn policed(journeys: &[Journey]) -> Option<Vec<bool>> {
    let packet_bytes = f64::from(journeys.iter().map(|journey| journey.bytes).max()?);
    if let Some(policing) = policer::find(journeys, Time::ZERO, packet_bytes) {
        return Some(policing.is_dropped);
    }
    pinning::is_pinned(journeys).then(|| vec![true; journeys.len()])
}

/// A sender's jitter is as long as CoDel's target, so the losses have to follow the wait as well as the control law.
fn managed(journeys: &[Journey], waits: &Load, is_aired: &[bool]) -> Option<aqm::Management> {
    if waits.evidence == 0.0 {
        return None;
    }
    let visit = |(journey, seconds): (&Journey, &f64)| {
        let waited = Time::from_seconds(*seconds);
        Visit { found: 0, waited, done: journey.sent + waited }
    };
    let visits: Vec<Visit> = journeys.iter().zip(&waits.levels).map(visit).collect();
    let by_spacing: Vec<Option<Cause>> = is_aired.iter().map(|is_aired| is_aired.then_some(Cause::Wireless)).collect();
    aqm::find(&aqm::Witnesses {
        journeys,
        visits: &visits,
        by_spacing: &by_spacing,
        base_rtt: Time::ZERO,
        noise: Time::ZERO,
    })
}
