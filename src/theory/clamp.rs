//! CLAMP's fluid model: system (7) of the Markov paper, one delay differential equation for each flow.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::question::{Finding, Question, TheoryKeys, found};
use crate::protocol::clamp::ClampKeys;
use crate::support::error::{Result, fail};
use crate::support::random::Random;
use crate::support::statistics::bisect;

/// Euler's method takes at least so many steps in the shortest RTT, and in the time that the settled queue takes to drain.
const STEPS_PER_RTT: f64 = 50.0;
const STEPS_PER_DRAIN: f64 = 10.0;
/// These bound the time that an answer takes. Each flow's steps count.
const MOST_STEPS: f64 = 2e9;
const MOST_FLOWS: usize = 1000;
const MOST_FREQUENCIES: f64 = 2e5;
/// The points of the course that are reported.
const SAMPLES: usize = 500;

/// The scan for roots turns the phase of the longest delay by so many radians in each step.
const PHASE_STEP: f64 = 0.02;
/// A crossing that the scan has found is narrowed by halving so many times.
const HALVINGS: u32 = 30;
/// A slope with more of an imaginary part than this has changed its sign through a pole, and is no root.
const IMAGINARY_TOLERANCE: f64 = 1e-3;
/// The boundary is sought within the range of `clamp.b`.
const FLATTEST_SLOPE: f64 = 1e-3;
const STEEPEST_SLOPE: f64 = 1e3;
/// Once it is known within a factor of 2, it is narrowed by halving so many times, which leaves seven digits.
const BOUNDARY_HALVINGS: u32 = 24;

/// Random delays start at the shortest and are uniform over the range, in seconds.
const SHORTEST_RANDOM_DELAY: f64 = 0.02;
const RANDOM_DELAY_RANGE: f64 = 1.98;

#[derive(Debug, Clone, Copy)]
pub(super) struct Flow {
    /// d_i: its base RTT.
    pub delay: f64,
    /// phi_i tau.
    pub increase: f64,
}

/// Sizes are in bytes, and times in seconds.
#[derive(Debug, Clone)]
pub(super) struct Fluid {
    /// mu_c.
    pub rate: f64,
    pub a: f64,
    pub b: f64,
    pub flows: Vec<Flow>,
    pub divides_by_rtt: bool,
    /// Delta-bar: the most that a window grows for each byte that arrives.
    pub max_increase: f64,
    /// In bytes a second.
    pub epsilon: f64,
}

/// One flow while the system is integrated.
struct FlowState {
    /// B_i: its bytes in the queue.
    backlog: f64,
    /// A ring of the rates at which it will reach the queue, one for each step of the next round trip.
    coming: Vec<f64>,
}

impl Fluid {
    /// T: the sum of all phi_i tau.
    fn increase(&self) -> f64 {
        self.flows.iter().map(|flow| flow.increase).sum()
    }

    fn shortest_delay(&self) -> f64 {
        self.flows.iter().map(|flow| flow.delay).fold(f64::INFINITY, f64::min)
    }

    fn longest_delay(&self) -> f64 {
        self.flows.iter().map(|flow| flow.delay).fold(0.0, f64::max)
    }

    /// The queue at rest: theorem 1, and equation 11 of the fading paper.
    pub fn equilibrium(&self) -> f64 {
        self.equilibrium_at(self.b)
    }

    fn equilibrium_at(&self, b: f64) -> f64 {
        (self.increase() + self.a) / b
    }

    /// What the change of a flow's window is divided by.
    fn divisor(&self, flow: &Flow) -> f64 {
        if self.divides_by_rtt { flow.delay } else { 1.0 }
    }

    /// Euler's method from equal backlogs that sum to `start`. Gives each flow's B_i at `samples` even times.
    pub fn course(&self, start: f64, duration: f64, samples: usize) -> Result<Vec<Vec<f64>>> {
        let count = self.flows.len() as f64;
        let longest_step =
            (self.shortest_delay() / STEPS_PER_RTT).min(self.equilibrium() / self.rate / STEPS_PER_DRAIN);
        let steps_per_sample = (duration / samples as f64 / longest_step).ceil() as usize;
        let steps = steps_per_sample * samples;
        if steps as f64 * count > MOST_STEPS {
            fail!("the fluid model would take too many steps; shorten --duration");
        }

        let step = duration / steps as f64;
        let first_state = |flow: &Flow| FlowState {
            backlog: start / count,
            coming: vec![self.rate / count; ((flow.delay / step).round() as usize).clamp(1, steps)],
        };
        let mut states: Vec<FlowState> = self.flows.iter().map(first_state).collect();

        let mut course = Vec::with_capacity(samples);
        for tick in 0..steps {
            self.advance(&mut states, tick, step);
            if (tick + 1) % steps_per_sample == 0 {
                course.push(states.iter().map(|state| state.backlog).collect());
            }
        }
        Ok(course)
    }

    /// One step of system (7).
    fn advance(&self, states: &mut [FlowState], tick: usize, step: f64) {
        let queue: f64 = states.iter().map(|state| state.backlog).sum();
        let arriving: f64 = states.iter().map(|state| state.coming[tick % state.coming.len()]).sum();
        let price = (self.b * queue - self.a).max(0.0) / self.rate;

        // Service is shared as the queue is. A queue that runs dry passes on what arrives.
        let served_share = (self.rate / (arriving + queue / step)).min(1.0);
        for (state, flow) in states.iter_mut().zip(&self.flows) {
            let slot = tick % state.coming.len();
            let present = state.backlog + state.coming[slot] * step;
            let served = present / step * served_share;
            state.backlog = present - served * step;

            state.coming[slot] = served + self.window_growth(flow, price, served);
        }
    }

    /// dw_i / dt: g_i of equation 7c, within the bounds of 7b. Both bounds follow the rate at which the flow is `served`.
    fn window_growth(&self, flow: &Flow, price: f64, served: f64) -> f64 {
        let unbounded = (flow.increase - price * served) / self.divisor(flow);
        let fastest = served * self.max_increase;
        if unbounded > fastest { fastest + self.epsilon } else { unbounded.max(-served) }
    }

    /// The b for which system (7), linearised about a `queue`, has a root at `frequency`. Only a real b is one.
    ///
    /// With shares x_i and e_i = exp(-s d_i), the roots satisfy sum of x_i (s + b e_i / d_i) / D_i = 0,
    /// where D_i = s q + mu (1 - e_i) + T e_i / d_i.
    fn slope_at(&self, frequency: f64, queue: f64) -> Complex64 {
        let s = Complex64::new(0.0, frequency);
        let total = self.increase();
        let mut undelayed = Complex64::ZERO;
        let mut delayed = Complex64::ZERO;
        for flow in &self.flows {
            let turn = Complex64::new(libm::cos(frequency * flow.delay), -libm::sin(frequency * flow.delay));
            let gain = turn / self.divisor(flow);
            let weight = flow.increase / (s * queue + self.rate * (1.0 - turn) + total * gain);
            undelayed += weight * s;
            delayed += weight * gain;
        }
        -undelayed / delayed
    }

    /// Whether the system is unstable with the slope `b`, about the equilibrium that this slope gives.
    fn is_unstable_at(&self, b: f64) -> bool {
        b >= self.boundary_about(self.equilibrium_at(b))
    }

    /// The least b at which the system is unstable. A doubling of b brackets it, and bisection narrows it.
    pub fn boundary(&self) -> f64 {
        let mut stable = 0.0;
        let mut unstable = FLATTEST_SLOPE;
        while !self.is_unstable_at(unstable) {
            if unstable > STEEPEST_SLOPE {
                return f64::INFINITY;
            }
            stable = unstable;
            unstable *= 2.0;
        }
        bisect(stable, unstable, BOUNDARY_HALVINGS, |b| self.is_unstable_at(b))
    }

    /// The least boundary over so many sets of random delays. A set that is stable at the least so far needs no search.
    fn least_random_boundary(&self, trials: u64, random: &mut Random) -> f64 {
        let mut least = f64::INFINITY;
        for _ in 0..trials {
            let fluid = self.with_random_delays(random);
            if fluid.is_unstable_at(least.min(STEEPEST_SLOPE)) {
                least = least.min(fluid.boundary());
            }
        }
        least
    }

    /// Scans the frequencies up to one turn of the shortest delay for those at which the slope is real and positive.
    fn boundary_about(&self, queue: f64) -> f64 {
        let step = PHASE_STEP / self.longest_delay();
        let points = (TAU / self.shortest_delay() / step).min(MOST_FREQUENCIES) as u32;
        let slope = |frequency| self.slope_at(frequency, queue);

        let mut least = f64::INFINITY;
        let mut before = slope(step);
        for frequency in (2..points).map(|point| f64::from(point) * step) {
            let here = slope(frequency);
            if before.im * here.im <= 0.0 && before.re.max(here.re) > 0.0 {
                let has_crossed = |middle| slope(middle).im * before.im <= 0.0;
                let root = slope(bisect(frequency - step, frequency, HALVINGS, has_crossed));
                if root.re > 0.0 && root.im.abs() < IMAGINARY_TOLERANCE {
                    least = least.min(root.re);
                }
            }
            before = here;
        }
        least
    }

    fn with_random_delays(&self, random: &mut Random) -> Self {
        let mut fluid = self.clone();
        for flow in &mut fluid.flows {
            flow.delay = SHORTEST_RANDOM_DELAY + RANDOM_DELAY_RANGE * random.uniform();
        }
        fluid
    }
}

fn fluid_of(question: &Question) -> Result<Fluid> {
    let context = &question.context;
    let keys = ClampKeys::read(context.settings)?;
    let tau = keys.tau.bytes(context.scale);
    let fluid = Fluid {
        rate: context.scale.rate.bytes_per_second(),
        a: keys.free_queue_bytes(context),
        b: keys.b,
        flows: question
            .flows
            .iter()
            .map(|(rtt, weight)| Flow { delay: rtt.seconds(), increase: weight * tau })
            .collect(),
        divides_by_rtt: keys.divide_by_rtt,
        max_increase: keys.max_increase.packets(context.scale),
        epsilon: TheoryKeys::read(context.settings)?.epsilon.bytes_per_second(),
    };
    if fluid.increase() <= 0.0 || fluid.flows.len() > MOST_FLOWS {
        fail!("the fluid model needs a clamp.tau above 0, and at most {MOST_FLOWS} flows");
    }
    Ok(fluid)
}

pub(super) fn answer(question: &mut Question) -> Result<Vec<Finding>> {
    let fluid = fluid_of(question)?;
    let mut findings =
        vec![found("equilibrium_queue_bytes", fluid.equilibrium()), found("stability_boundary", fluid.boundary())];

    let trials = TheoryKeys::read(question.context.settings)?.trials;
    if trials > 0 {
        let least = fluid.least_random_boundary(trials, &mut question.context.random);
        findings.push(found("least_random_boundary", least));
    }

    for (number, flow) in fluid.flows.iter().enumerate() {
        findings.push(Finding { flow: Some(number), ..found("equilibrium_share", flow.increase / fluid.increase()) });
    }

    let duration = question.duration.seconds();
    for (sample, backlogs) in fluid.course(2.0 * fluid.equilibrium(), duration, SAMPLES)?.iter().enumerate() {
        let time = Some(duration * (sample + 1) as f64 / SAMPLES as f64);
        findings.push(Finding { time, ..found("queue_bytes", backlogs.iter().sum()) });
        for (number, bytes) in backlogs.iter().enumerate() {
            findings.push(Finding { time, flow: Some(number), ..found("backlog_bytes", *bytes) });
        }
    }
    Ok(findings)
}
