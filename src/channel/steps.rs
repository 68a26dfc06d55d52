//! Channels without a random state: steps of rate, and independent loss.

use std::sync::Arc;

use super::model::{Model, for_each_state};
use crate::network::path::{Loss, Path, Span, Trace};
use crate::support::error::Result;
use crate::support::settings::{Settings, keys};
use crate::units::{Rate, Share, Time};

keys! {
    struct StepKeys("steps.") {
        /// The rate of each step; 0 is an outage. After the last, they start again.
        rates: Vec<Rate> = "10Mbps,2Mbps,0bps,5Mbps";
        /// How long each lasts. By default 10s, and an outage 1s.
        lengths: Option<Vec<Time>> = "auto", "1us" to "10000h";
        /// The loss probability in each.
        losses: Vec<Share> = "0%";
    }
}

pub(super) const STEPS: Model = Model {
    name: "steps",
    summary: "rates and outages on a fixed schedule",
    keys: StepKeys::KEYS,
    build: steps,
    build_loss: None,
};

fn steps(settings: &Settings) -> Result<Path> {
    let StepKeys { rates, lengths, losses } = StepKeys::read(settings)?;
    let usual_length = |rate: &Rate| if rate.bps() > 0.0 { Time::SECOND * 10 } else { Time::SECOND };
    let lengths = lengths.unwrap_or_else(|| rates.iter().map(usual_length).collect());

    let count = rates.len().max(lengths.len()).max(losses.len());
    let rates = for_each_state("steps.rates", &rates, count)?;
    let losses = for_each_state("steps.losses", &losses, count)?;
    let lengths = for_each_state("steps.lengths", &lengths, count)?;

    let trace = Trace::new((0..count).map(|step| Span::new(lengths[step], rates[step], losses[step].0)));
    Ok(Path { duration: Some(trace.duration()), ..Path::along(Arc::new(trace)) })
}

keys! {
    struct BernoulliKeys("bernoulli.") {
        /// Each packet's probability of being lost.
        loss: Share = "1%";
    }
}

pub(super) const BERNOULLI: Model = Model {
    name: "bernoulli",
    summary: "independent loss; it holds no rate",
    keys: BernoulliKeys::KEYS,
    build: |settings| Ok(Path::lossy(Loss::random(BernoulliKeys::read(settings)?.loss.0))),
    build_loss: None,
};
