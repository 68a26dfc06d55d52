//! Hindsight for a flow that shares its queue with traffic that we cannot see, such as an RTP stream. The queue's
//! length is then unknown, but its delay is not: the rule is `density`'s, once it has seen the whole recording.

use super::Verdicts;
use crate::network::packet::{Journey, Mechanism};
use crate::protocol::lda::density::Density;
use crate::support::error::Result;
use crate::support::settings::Settings;

/// A verdict for each journey that was lost.
pub(crate) fn by_delay(journeys: &[Journey], settings: &Settings) -> Result<Vec<Option<Mechanism>>> {
    let mut density = Box::new(Density::new(settings)?);
    let arrived =
        journeys.iter().enumerate().filter_map(|(index, journey)| Some((index, journey.arrival()? - journey.sent)));
    let mut next = None;
    for (index, delay) in arrived {
        density.count(delay, (index - next.replace(index + 1).unwrap_or(index)) as u64);
    }
    density.stop_counting();
    let (causes, _) = Verdicts::for_each_journey(journeys, density);
    Ok(causes.into_iter().map(|cause| cause.map(Mechanism::plain)).collect())
}
