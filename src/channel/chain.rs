//! Continuous-time Markov chains whose states have a rate and a loss probability.

use std::sync::Arc;

use super::models::{Model, for_each_state};
use crate::network::path::{Channel, Loss, Path, Span, Spans};
use crate::support::error::{Result, fail};
use crate::support::random::Random;
use crate::support::settings::{Settings, keys};
use crate::units::{Rate, Share, Time};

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
    if !(2..=256).contains(&count) {
        fail!("markov.rates has {count} states; give 2 to 256");
    }
    let usual = if count == 2 { vec![1000, 100] } else { vec![1000] };
    let stays = for_each_state(
        "markov.stays",
        &keys.stays.unwrap_or(usual.into_iter().map(Time::from_millis).collect()),
        count,
    )?;
    let losses = for_each_state("markov.losses", &keys.losses, count)?;
    let jumps = keys.jumps.unwrap_or((0..count * count).map(|cell| f64::from(cell / count != cell % count)).collect());
    if jumps.len() != count * count || jumps.chunks(count).any(|row| row.iter().sum::<f64>() == 0.0) {
        fail!("markov.jumps needs {count} rows of {count} weights, and no row may be all 0");
    }
    let states = (0..count).map(|state| Span::new(stays[state], rates[state], losses[state].0)).collect();
    Ok(Path::along(Arc::new(Chain::new(states, jumps))))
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
    build: |settings| {
        let keys = GilbertKeys::read(settings)?;
        let state = |stay, loss: Share| Span::new(stay, Rate::default(), loss.0);
        let states = vec![state(keys.good_stay, keys.good_loss), state(keys.bad_stay, keys.bad_loss)];
        Ok(Path::lossy(Loss::timed(Arc::new(Chain::new(states, vec![0.0, 1.0, 1.0, 0.0])))))
    },
    build_loss: None,
};

#[derive(Clone)]
struct Chain {
    /// Each state's length is its mean stay.
    states: Arc<[Span]>,
    jumps: Arc<[f64]>,
    /// The share of time in each state.
    shares: Vec<f64>,
}

impl Chain {
    fn new(states: Vec<Span>, jumps: Vec<f64>) -> Self {
        let count = states.len();
        let totals: Vec<f64> = jumps.chunks(count).map(|row| row.iter().sum()).collect();
        // Staying put half of the time leaves the visits' shares as they are, and makes a periodic chain converge.
        let mut visits = vec![1.0 / count as f64; count];
        for _ in 0..100_000_000 / (count * count).max(1000) {
            let arriving =
                |to: usize| (0..count).map(|from| visits[from] * jumps[from * count + to] / totals[from]).sum::<f64>();
            let next: Vec<f64> = (0..count).map(|to| (visits[to] + arriving(to)) / 2.0).collect();
            let settled = next.iter().zip(&visits).all(|(next, last)| (next - last).abs() < 1e-14);
            visits = next;
            if settled {
                break;
            }
        }
        let times: Vec<f64> =
            visits.iter().zip(&states).map(|(visits, state)| visits * state.length.seconds()).collect();
        let total: f64 = times.iter().sum();
        Self { states: states.into(), jumps: jumps.into(), shares: times.iter().map(|time| time / total).collect() }
    }

    fn mean(&self, value: fn(&Span) -> f64) -> f64 {
        self.states.iter().zip(&self.shares).map(|(state, share)| value(state) * share).sum()
    }
}

impl Channel for Chain {
    fn spans(&self, mut random: Random) -> Spans {
        let (chain, count) = (self.clone(), self.states.len());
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
