//! The last stage: replay the captured traffic on the inferred path, and compare with the capture.

use rayon::prelude::*;

use super::findings::{Check, Inferred};
use super::warnings;
use crate::network::traffic::Fetch;
use crate::replay::outcome::Outcome;
use crate::replay::registry::Registry;
use crate::replay::scenario::{Group, Scenario};
use crate::replay::scheme::Scheme;
use crate::support::settings::Settings;
use crate::units::{Rate, Time};

const SENDERS: [&str; 3] = ["cubic", "linux-reno", "bbr"];
const SEEDS: u64 = 3;
/// A delay is known less exactly than a rate or a fetch's time, so its error weighs less.
const DELAY_WEIGHT: f64 = 0.5;
/// A replay that is off by this factor shows that the path misses something.
const UNLIKE: f64 = 1.5;

/// Finds the sender whose replay is most like the capture, and warns if even that one is far off.
pub(crate) fn check(inferred: &mut Inferred) {
    let checks: Vec<Check> = SENDERS.par_iter().filter_map(|sender| compare(inferred, sender)).collect();
    inferred.check = checks.into_iter().min_by(|first, second| distance(first).total_cmp(&distance(second)));
    let is_unlike = |check: &Check| check.goodput_error.abs().max(check.fetch_time_error.abs()) > libm::log(UNLIKE);
    if inferred.check.as_ref().is_none_or(is_unlike) {
        inferred.warnings.push(warnings::UNLIKE.to_owned());
    }
}

fn distance(check: &Check) -> f64 {
    check.goodput_error.abs() + check.fetch_time_error.abs() + DELAY_WEIGHT * check.delay_error.abs()
}

fn replays(inferred: &Inferred, sender: &str) -> Option<Vec<Outcome>> {
    let settings = Settings::default().with("traffic", "captured");
    let scheme = Scheme::parse(sender, &Registry::default()).ok()?;
    let group = Group::new(None, scheme, settings.clone(), inferred.path.clone()).ok()?;
    let scenario = Scenario::new(&settings, vec![group]).ok()?;
    (1..=SEEDS).map(|seed| crate::replay::run(&scenario, seed).ok()).collect()
}

fn compare(inferred: &Inferred, sender: &'static str) -> Option<Check> {
    let outcomes = replays(inferred, sender)?;
    let mean = |value: &dyn Fn(&Outcome) -> f64| outcomes.iter().map(value).sum::<f64>() / outcomes.len() as f64;
    let goodput = Rate::from_bps(mean(&|outcome| outcome.total.goodput.bps()));
    let queue_delay = mean(&|outcome| outcome.total.meter.queue_delay.quantile(0.95).unwrap_or_default().seconds());
    let fetch_time = mean(&|outcome| Fetch::mean_duration(&outcome.fetches).unwrap_or_default().seconds());

    let captured_goodput = Rate::of(inferred.delivered.float(), outcomes[0].measured);
    let base_rtt = inferred.base_rtt.seconds();
    Some(Check {
        scheme: sender,
        goodput,
        captured_goodput,
        queue_delay_p95: Time::from_seconds(queue_delay),
        goodput_error: log_ratio(goodput.bps(), captured_goodput.bps()),
        fetch_time_error: log_ratio(fetch_time, inferred.fetch_time_mean.unwrap_or_default().seconds()),
        delay_error: log_ratio(base_rtt + queue_delay, base_rtt + inferred.queue_delay_p95.seconds()),
    })
}

/// 0 where either is missing.
fn log_ratio(replayed: f64, captured: f64) -> f64 {
    if replayed > 0.0 && captured > 0.0 { libm::log(replayed / captured) } else { 0.0 }
}
