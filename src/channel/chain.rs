//! Continuous-time Markov chains whose states have a rate and a loss probability.

use std::sync::Arc;

use super::model::{Model, for_each_state};
use crate::network::path::{Channel, Loss, Path, Span, Spans};
use crate::support::error::{Result, fail};
use crate::support::random::Random;
use crate::support::settings::{Settings, keys};
use crate::units::{Rate, Share, Time};

/// The table of jumps grows with the square of this.
const MOST_STATES: usize = 256;
/// The multiplications that the search for a chain's stationary shares may take: about a tenth of a second.
const MOST_MULTIPLICATIONS: usize = 100_000_000;
/// A small chain's search takes no more steps than this.
const MOST_STEPS: usize = 100_000;
/// The search ends when no share changes by this much, which is near the precision of a double.
const SETTLED: f64 = 1e-14;

keys! {
    struct MarkovKeys("markov.") {
        /// The rate in the good one of two states. The defaults are the CLAMP Markov paper's.
        good: Rate = "1.5Mbps";
        /// The rate in the bad one.
        bad: Rate = "150kbps";
        /// The rates of any number of states, in place of `good` and `bad`.
        rates: Option<Vec<Rate>> = "none";
        /// The mean stay in each state. By default 1s and 100ms for two, and 1s each for more.
        stays: Option<Vec<Time>> = "auto", "1us" to "10000h";
        /// The loss probability in each.
        losses: Vec<Share> = "0%";
        /// The weights of the jumps from each state to each, row by row. By default all other states are as likely.
        jumps: Option<Vec<f64>> = "auto", "0" to "1e9";
    }
}

pub(super) const MARKOV: Model = Model {
    name: "markov",
    summary: "a rate that jumps among any number of states",
    keys: MarkovKeys::KEYS,
    build: markov,
    build_loss: None,
};

fn markov(settings: &Settings) -> Result<Path> {
    let keys = MarkovKeys::read(settings)?;
    let rates = keys.rates.unwrap_or(vec![keys.good, keys.bad]);
    let count = rates.len();
    if !(2..=MOST_STATES).contains(&count) {
        fail!("markov.rates has {count} states; give 2 to {MOST_STATES}");
    }
    let usual_stays = if count == 2 { vec![Time::SECOND, Time::from_millis(100)] } else { vec![Time::SECOND] };
    let stays = for_each_state("markov.stays", &keys.stays.unwrap_or(usual_stays), count)?;
    let losses = for_each_state("markov.losses", &keys.losses, count)?;

    let jumps = keys.jumps.unwrap_or_else(|| jumps_to_any_other(count));
    let has_dead_end = jumps.chunks(count).any(|row| row.iter().sum::<f64>() == 0.0);
    if jumps.len() != count * count || has_dead_end {
        fail!("markov.jumps needs {count} rows of {count} weights, and no row may be all 0");
    }

    let states = (0..count).map(|state| Span::new(stays[state], rates[state], losses[state].0)).collect();
    Ok(Path::along(Arc::new(Chain::new(states, jumps))))
}

/// The weights by which each of `count` states jumps to all others alike, and never to itself.
fn jumps_to_any_other(count: usize) -> Vec<f64> {
    (0..count).flat_map(|from| (0..count).map(move |to| f64::from(from != to))).collect()
}

keys! {
    struct GilbertKeys("gilbert.") {
        /// The mean stay in the good state.
        good_stay: Time = "1s", "1us" to "10000h";
        /// The mean stay in the bad state.
        bad_stay: Time = "20ms", "1us" to "10000h";
        /// The loss probability in the good state.
        good_loss: Share = "0%";
        /// The loss probability in the bad state.
        bad_loss: Share = "50%";
    }
}

pub(super) const GILBERT: Model = Model {
    name: "gilbert",
    summary: "loss in bursts, by the Gilbert-Elliott model; it holds no rate",
    keys: GilbertKeys::KEYS,
    build: gilbert,
    build_loss: None,
};

fn gilbert(settings: &Settings) -> Result<Path> {
    let keys = GilbertKeys::read(settings)?;
    let good = Span::new(keys.good_stay, Rate::default(), keys.good_loss.0);
    let bad = Span::new(keys.bad_stay, Rate::default(), keys.bad_loss.0);
    let chain = Chain::new(vec![good, bad], jumps_to_any_other(2));
    Ok(Path::lossy(Loss::timed(Arc::new(chain))))
}

#[derive(Clone)]
struct Chain {
    /// Each state's length is its mean stay.
    states: Arc<[Span]>,
    /// The weight of the jump from each state to each, row by row.
    jumps: Arc<[f64]>,
    /// The share of time in each state.
    shares: Vec<f64>,
}

impl Chain {
    fn new(states: Vec<Span>, jumps: Vec<f64>) -> Self {
        let visits = shares_of_visits(&jumps, states.len());
        let times: Vec<f64> =
            visits.iter().zip(&states).map(|(visits, state)| visits * state.length.seconds()).collect();
        let total: f64 = times.iter().sum();
        let shares = times.iter().map(|time| time / total).collect();
        Self { states: states.into(), jumps: jumps.into(), shares }
    }

    /// The mean of a value over time.
    fn mean(&self, value: fn(&Span) -> f64) -> f64 {
        self.states.iter().zip(&self.shares).map(|(state, share)| value(state) * share).sum()
    }
}

/// The share of all jumps that end in each of `count` states, by power iteration.
fn shares_of_visits(jumps: &[f64], count: usize) -> Vec<f64> {
    let row_totals: Vec<f64> = jumps.chunks(count).map(|row| row.iter().sum()).collect();
    let mut visits = vec![1.0 / count as f64; count];
    for _ in 0..MOST_STEPS.min(MOST_MULTIPLICATIONS / (count * count)) {
        let arriving =
            |to: usize| (0..count).map(|from| visits[from] * jumps[from * count + to] / row_totals[from]).sum::<f64>();
        // Staying put half of the time leaves the result as it is, and makes a periodic chain converge too.
        let next: Vec<f64> = (0..count).map(|to| (visits[to] + arriving(to)) / 2.0).collect();
        let is_settled = next.iter().zip(&visits).all(|(next, last)| (next - last).abs() < SETTLED);
        visits = next;
        if is_settled {
            break;
        }
    }
    visits
}

impl Channel for Chain {
    fn spans(&self, mut random: Random) -> Spans {
        let chain = self.clone();
        let count = self.states.len();
        let mut state = random.weighted(&self.shares);
        Box::new(std::iter::repeat_with(move || {
            let span = chain.states[state];
            state = random.weighted(&chain.jumps[state * count..][..count]);
            Span { length: random.exponential(span.length).max(Time::from_nanos(1)), ..span }
        }))
    }

    fn mean_rate(&self) -> Rate {
        Rate::from_bps(self.mean(|state| state.rate.bps()))
    }

    fn mean_loss(&self) -> f64 {
        self.mean(|state| state.loss)
    }
}
