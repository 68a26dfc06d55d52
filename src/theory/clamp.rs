//! CLAMP's fluid model: system (7) of the Markov paper, one delay differential equation for each flow.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::{Finding, Question, TheoryKeys, found};
use crate::protocol::clamp::ClampKeys;
use crate::support::error::{Result, fail};

/// Sizes in bytes, times in seconds.
#[derive(Debug, Clone)]
pub(super) struct Fluid {
    /// mu_c.
    pub rate: f64,
    pub a: f64,
    pub b: f64,
    /// d_i, and phi_i tau.
    pub flows: Vec<(f64, f64)>,
    pub divides_by_rtt: bool,
}

impl Fluid {
    /// T.
    fn increase(&self) -> f64 {
        self.flows.iter().map(|flow| flow.1).sum()
    }

    /// Theorem 1, and equation 11 of the fading paper.
    pub fn equilibrium(&self) -> f64 {
        (self.increase() + self.a) / self.b
    }

    fn divisor(&self, delay: f64) -> f64 {
        if self.divides_by_rtt { delay } else { 1.0 }
    }

    /// Euler's method from equal backlogs that sum to `start`. Gives each flow's B_i at `samples` even times.
    pub fn course(&self, start: f64, duration: f64, samples: usize) -> Result<Vec<Vec<f64>>> {
        let (count, shortest) = (self.flows.len(), self.flows.iter().map(|flow| flow.0).fold(f64::INFINITY, f64::min));
        let step = (shortest / 50.0).min(self.equilibrium() / self.rate / 10.0);
        let steps_per_sample = (duration / samples as f64 / step).ceil() as usize;
        if (steps_per_sample * samples) as f64 * count as f64 > 2e9 {
            fail!("the fluid model would take too many steps; shorten --duration");
        }
        let step = duration / (steps_per_sample * samples) as f64;
        let mut backlogs = vec![start / count as f64; count];
        // What each flow will bring to the queue over the next round trip, as a ring.
        let length = |delay: f64| ((delay / step).round() as usize).clamp(1, steps_per_sample * samples);
        let mut coming: Vec<Vec<f64>> =
            self.flows.iter().map(|flow| vec![self.rate / count as f64; length(flow.0)]).collect();
        let mut course = Vec::with_capacity(samples);
        for tick in 0..steps_per_sample * samples {
            let queue: f64 = backlogs.iter().sum();
            let price = (self.b * queue - self.a).max(0.0) / self.rate;
            let supply: f64 = coming.iter().map(|ring| ring[tick % ring.len()]).sum::<f64>() + queue / step;
            for ((backlog, ring), &(delay, increase)) in backlogs.iter_mut().zip(&mut coming).zip(&self.flows) {
                let slot = tick % ring.len();
                // Service is shared as the queue is; a queue that runs dry passes on what arrives.
                let present = *backlog + ring[slot] * step;
                let served = present / step * (self.rate / supply).min(1.0);
                *backlog = present - served * step;
                // 7b and 7c: the window falls no faster than packets arrive.
                ring[slot] = served + ((increase - price * served) / self.divisor(delay)).max(-served);
            }
            if (tick + 1) % steps_per_sample == 0 {
                course.push(backlogs.clone());
            }
        }
        Ok(course)
    }

    /// The b for which system (7), linearised about a `queue`, has a root at `frequency`. Only a real one is a root.
    ///
    /// With shares x_i and e_i = exp(-s d_i), the roots satisfy sum of x_i (s + b e_i / d_i) / D_i = 0,
    /// where D_i = s q + mu (1 - e_i) + T e_i / d_i.
    fn slope_at(&self, frequency: f64, queue: f64) -> Complex64 {
        let (s, total) = (Complex64::new(0.0, frequency), self.increase());
        let (mut undelayed, mut delayed) = (Complex64::ZERO, Complex64::ZERO);
        for &(delay, increase) in &self.flows {
            let turn = Complex64::new(libm::cos(frequency * delay), -libm::sin(frequency * delay));
            let gain = turn / self.divisor(delay);
            let weight = increase / (s * queue + self.rate * (1.0 - turn) + total * gain);
            (undelayed, delayed) = (undelayed + weight * s, delayed + weight * gain);
        }
        -undelayed / delayed
    }

    /// The least b at which a root crosses the imaginary axis.
    pub fn boundary(&self) -> f64 {
        let delays = || self.flows.iter().map(|flow| flow.0);
        let step = 0.02 / delays().fold(0.0, f64::max);
        let points = (TAU / delays().fold(f64::INFINITY, f64::min) / step).min(2e5) as u32;
        // The equilibrium depends on b, so the search is repeated at the last answer's.
        (0..3).fold(1.5, |b: f64, _| {
            let queue = (self.increase() + self.a) / b.min(1e3);
            let slope = |frequency| self.slope_at(frequency, queue);
            let (mut least, mut last) = (f64::INFINITY, slope(step));
            for frequency in (2..points).map(|point| f64::from(point) * step) {
                let (before, now) = (last, slope(frequency));
                if before.im * now.im <= 0.0 && before.re.max(now.re) > 0.0 {
                    let root = slope(crate::support::statistics::bisect(frequency - step, frequency, 30, |middle| {
                        slope(middle).im * before.im <= 0.0
                    }));
                    least = if root.re > 0.0 && root.im.abs() < 1e-3 { least.min(root.re) } else { least };
                }
                last = now;
            }
            least
        })
    }
}

pub(super) fn answer(question: &mut Question) -> Result<Vec<Finding>> {
    const SAMPLES: usize = 500;
    let context = &mut question.context;
    let (keys, scale) = (ClampKeys::read(context.settings)?, context.scale);
    let flows = question.flows.iter().map(|(rtt, weight)| (rtt.seconds(), weight * keys.tau.bytes(scale))).collect();
    let fluid = Fluid {
        rate: scale.rate.bytes_per_second(),
        a: keys.free_queue_bytes(context),
        b: keys.b,
        flows,
        divides_by_rtt: keys.divide_by_rtt,
    };
    if fluid.increase() <= 0.0 || fluid.flows.len() > 1000 {
        fail!("the fluid model needs a clamp.tau above 0, and at most 1000 flows");
    }
    let mut findings =
        vec![found("equilibrium_queue_bytes", fluid.equilibrium()), found("stability_boundary", fluid.boundary())];
    let trial = |_| {
        let flows = fluid.flows.iter().map(|flow| (0.02 + 1.98 * context.random.uniform(), flow.1)).collect();
        Fluid { flows, ..fluid.clone() }.boundary()
    };
    let least = (0..TheoryKeys::read(context.settings)?.trials).map(trial).reduce(f64::min);
    findings.extend(least.map(|least| found("least_random_boundary", least)));
    let shares = fluid.flows.iter().map(|flow| found("equilibrium_share", flow.1 / fluid.increase()));
    findings.extend(shares.enumerate().map(|(flow, finding)| Finding { flow: Some(flow), ..finding }));
    let duration = question.duration.seconds();
    for (sample, backlogs) in fluid.course(2.0 * fluid.equilibrium(), duration, SAMPLES)?.iter().enumerate() {
        let time = Some(duration * (sample + 1) as f64 / SAMPLES as f64);
        findings.push(Finding { time, ..found("queue_bytes", backlogs.iter().sum()) });
        findings.extend(backlogs.iter().enumerate().map(|(flow, bytes)| Finding {
            time,
            flow: Some(flow),
            ..found("backlog_bytes", *bytes)
        }));
    }
    Ok(findings)
}
