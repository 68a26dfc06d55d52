//! A loss process that is fair to other schemes: random loss belongs to packets, and fades belong to time.
//!
//! Losses that come in bunches are fades, and keep their moments. The captured flow cannot have seen the fades that
//! fell between its packets, so each seed draws those afresh, as likely as the capture leaves them.

use std::sync::Arc;

use crate::network::path::{Channel, Loss, Span, Spans};
use crate::support::random::{Random, Stream};
use crate::support::statistics::{bernoulli_log_likelihood, ratio};
use crate::units::{Rate, Time};

const LAG_STEP: Time = Time::from_millis(1);
const LAGS: usize = 250;
/// The log-likelihood ratio from which losses count as bunched.
const EVIDENCE: f64 = 6.0;
/// Beyond so many packets their times are not kept, and no unseen fades are added.
const MOST_TIMES: usize = 2_000_000;

/// What the radio did to the packets that reached it.
#[derive(Debug, Default)]
pub(super) struct Exposure {
    packets: u64,
    /// When each was sent on the radio.
    times: Vec<Time>,
    /// Each loss's time, and its place among the packets.
    losses: Vec<(Time, u64)>,
    /// By their time after a loss: the packets, and the losses among them.
    lags: Vec<(f64, f64)>,
}

impl Exposure {
    /// `packets` are times, rising, each with whether the packet was lost.
    pub fn add(&mut self, packets: &[(Time, bool)]) {
        for (index, &(time, _)) in packets.iter().enumerate().filter(|(_, packet)| packet.1) {
            self.losses.push((time, self.packets + index as u64));
            self.lags.resize(LAGS, (0.0, 0.0));
            for &(later, lost) in packets[index + 1..].iter().take(300) {
                let Some(lag) = self.lags.get_mut(((later - time) / LAG_STEP) as usize) else { break };
                *lag = (lag.0 + 1.0, lag.1 + f64::from(lost));
            }
        }
        self.packets += packets.len() as u64;
        self.times.extend(packets.iter().map(|packet| packet.0).take(MOST_TIMES - self.times.len()));
    }

    pub fn loss_rate(&self) -> f64 {
        ratio(self.losses.len() as f64, self.packets as f64).unwrap_or(0.0)
    }

    /// In a two-state channel the chance of loss after a loss decays from some height with the fade's mean length.
    fn bunching(&self) -> Option<(f64, Time)> {
        let rate = self.loss_rate();
        // Without bunching the search is not worth its time.
        let soon = self.lags.iter().take(20).fold((0.0, 0.0), |total, lag| (total.0 + lag.0, total.1 + lag.1));
        if soon.1 < 2.0 || soon.1 < 2.0 * rate * soon.0 {
            return None;
        }
        let (mut step, mut best) = (19, (f64::MIN, 0.0, 0.0));
        for length in (0..28).map(|step| 1.5 * libm::exp2(f64::from(step) / 4.0)) {
            let decays: Vec<f64> = (0..LAGS).map(|lag| libm::exp(-(lag as f64 + 0.5) / length)).collect();
            let fit = |step: i32| -> f64 {
                let height = f64::from(step) / 20.0;
                let lags = self.lags.iter().zip(&decays);
                lags.map(|(lag, decay)| bernoulli_log_likelihood(lag.0, lag.1, rate + (height - rate) * decay)).sum()
            };
            // The likelihood is concave in the height, whose best value moves little from one length to the next.
            let mut likelihood = fit(step);
            for direction in [-1, 1] {
                while let Some(better) = (2..20)
                    .contains(&(step + direction))
                    .then(|| fit(step + direction))
                    .filter(|next| *next > likelihood)
                {
                    (likelihood, step) = (better, step + direction);
                }
            }
            if likelihood >= best.0 {
                best = (likelihood, f64::from(step) / 20.0, length);
            }
        }
        let (likelihood, height, length) = best;
        let unbunched: f64 = self.lags.iter().map(|lag| bernoulli_log_likelihood(lag.0, lag.1, rate)).sum();
        (likelihood - unbunched > EVIDENCE && height > 3.0 * rate).then(|| (height, LAG_STEP.scaled(length)))
    }

    pub fn into_process(mut self, duration: Time) -> (Option<Loss>, usize) {
        let rate = self.loss_rate();
        let Some((height, mean_length)) = self.bunching() else { return ((rate > 0.0).then(|| Loss::random(rate)), 0) };
        let mut bunches: Vec<&[(Time, u64)]> =
            self.losses.chunk_by(|a, b| b.0 - a.0 <= mean_length * 3 && b.1 - a.1 <= 12).collect();
        let inner = bunches
            .iter()
            .filter(|bunch| bunch.len() > 1)
            .map(|bunch| (bunch[bunch.len() - 1].1 - bunch[0].1 - 1, bunch.len() as u64 - 2));
        let (packets, lost) =
            inner.fold((0.0, 0.0), |total, bunch| (total.0 + bunch.0 as f64, total.1 + bunch.1 as f64));
        let depth = ((lost + 10.0 * height) / (packets + 10.0)).min(0.99);
        // Losses inside bunches far denser than after an average loss: many losses are no fade's.
        let mut background = 0.0;
        if height < 0.6 * depth {
            background = bunches.iter().filter(|bunch| bunch.len() == 1).count() as f64 / self.packets as f64;
            bunches.retain(|bunch| bunch.len() > 1);
        }
        let seen: Vec<(Time, Time)> = bunches.iter().map(|bunch| (bunch[0].0, bunch[bunch.len() - 1].0)).collect();
        let complete = self.packets <= MOST_TIMES as u64;
        self.times.sort_unstable();
        let mut fades = Fades {
            duration,
            depth,
            background,
            mean_length,
            mean_gap: Time::NEVER,
            rate,
            seen: seen.into(),
            times: self.times.into(),
        };
        if complete {
            fades.mean_gap = duration.scaled(fades.chance_of_being_seen().max(0.05) / fades.seen.len().max(1) as f64);
        }
        let count = fades.seen.len();
        (Some(Loss::timed(Arc::new(fades))), count)
    }
}

#[derive(Clone)]
struct Fades {
    duration: Time,
    /// The loss probability in a fade, and outside.
    depth: f64,
    background: f64,
    mean_length: Time,
    /// Between any two fades, seen or not.
    mean_gap: Time,
    rate: f64,
    /// The first and the last loss of each.
    seen: Arc<[(Time, Time)]>,
    times: Arc<[Time]>,
}

impl Fades {
    /// The chance that no captured packet would have been lost to a fade from `start` to `end`.
    fn chance_of_hiding(&self, start: Time, end: Time) -> f64 {
        let before = |limit: Time| self.times.partition_point(|time| *time < limit);
        libm::pow(1.0 - self.depth, before(end).saturating_sub(before(start)) as f64)
    }

    fn chance_of_being_seen(&self) -> f64 {
        const TRIALS: i64 = 4000;
        let mut random = Random::new(0, Stream::Fades, 0);
        let starts = (0..TRIALS).map(|trial| self.duration / TRIALS * trial);
        1.0 - starts
            .map(|start| self.chance_of_hiding(start, start + random.exponential(self.mean_length)))
            .sum::<f64>()
            / TRIALS as f64
    }

    /// One pass over the capture's length.
    fn draw(&self, random: &mut Random) -> Vec<Span> {
        const TICK: Time = Time::from_nanos(1);
        let mut fades: Vec<(Time, Time)> = Vec::new();
        for &(first, last) in self.seen.iter() {
            // A fade reaches beyond its losses, as far as it can without having hit another packet.
            let mut reach = |hiding: &dyn Fn(Time) -> f64| {
                let mut attempt =
                    || Some(random.exponential(self.mean_length)).filter(|length| random.chance(hiding(*length)));
                (0..100).find_map(|_| attempt()).unwrap_or(TICK)
            };
            let before = reach(&|length| self.chance_of_hiding(first - length, first));
            fades.push((first - before, last + reach(&|length| self.chance_of_hiding(last + TICK, last + length))));
        }
        let mut start = random.exponential(self.mean_gap);
        while start < self.duration {
            let end = start + random.exponential(self.mean_length);
            fades.extend(random.chance(self.chance_of_hiding(start, end)).then_some((start, end)));
            start += random.exponential(self.mean_gap).max(TICK);
        }
        fades.sort_unstable();
        let (mut spans, mut reached) = (Vec::new(), Time::ZERO);
        for (until, loss) in fades
            .iter()
            .flat_map(|fade| [(fade.0, self.background), (fade.1, self.depth)])
            .chain([(self.duration, self.background)])
        {
            let until = until.clamp(reached, self.duration);
            spans.push(Span::new(until - std::mem::replace(&mut reached, until), Rate::default(), loss));
        }
        spans
    }
}

impl Channel for Fades {
    fn spans(&self, mut random: Random) -> Spans {
        let fades = self.clone();
        Box::new(std::iter::repeat_with(move || fades.draw(&mut random)).flatten())
    }

    fn mean_rate(&self) -> Rate {
        Rate::default()
    }

    fn mean_loss(&self) -> f64 {
        self.rate
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The process for a packet in each millisecond of 20 s.
    fn process(mut is_lost: impl FnMut(i64) -> bool) -> (Loss, usize) {
        let mut exposure = Exposure::default();
        exposure.add(&(0..20_000).map(|millis| (Time::from_millis(millis), is_lost(millis))).collect::<Vec<_>>());
        let (loss, fades) = exposure.into_process(Time::from_millis(20_000));
        (loss.unwrap(), fades)
    }

    #[test]
    fn independent_losses_are_no_fades() {
        let mut random = Random::new(1, Stream::Loss, 0);
        let (loss, fades) = process(|_| random.chance(0.01));
        assert!(fades == 0 && (loss.channel.mean_loss() - 0.01).abs() < 0.002);
    }

    #[test]
    fn bunched_losses_are_fades_that_keep_their_moments() {
        let (loss, fades) = process(|millis| (500..510).contains(&(millis % 1000)));
        let loss_at = |millis: i64| {
            let (mut spans, mut end) = (loss.channel.spans(Random::new(1, Stream::Fades, 0)), Time::ZERO);
            let reaches = |span: &Span| {
                end += span.length;
                end > Time::from_millis(millis)
            };
            spans.find(reaches).unwrap().loss
        };
        assert_eq!(fades, 20);
        assert!((0..20).all(|second| loss_at(1000 * second + 505) > 0.9 && loss_at(1000 * second + 700) == 0.0));
    }
}
