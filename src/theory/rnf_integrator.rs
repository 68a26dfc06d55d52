//! The RNF proxy under the continuous controller of equation 3.4 (the thesis, "Feedback control"). Sizes are in packets,
//! and times in seconds.

use std::collections::VecDeque;

use super::question::{Finding, found};
use crate::support::error::{Result, fail};

/// Euler's method takes so many steps in half a round trip, which stands for both tau_f and tau_b.
const STEPS_PER_WAY: usize = 500;
/// Bounds the time that an answer takes.
const MOST_STEPS: f64 = 1e8;
/// The points of a course that are reported.
const SAMPLES: usize = 500;

#[derive(Debug, Clone, Copy)]
pub(super) struct State {
    /// q.
    pub queue: f64,
    /// w.
    pub window: f64,
}

/// Whether the equations keep their delays. Proposition 2 is about the system without them.
#[derive(Clone, Copy)]
pub(super) enum Delays {
    Kept,
    Ignored,
}

pub(super) struct Integrator {
    /// b, in packets a second.
    pub rate: f64,
    /// tau.
    pub rtt: f64,
    /// q_ref.
    pub reference: f64,
    /// c'.
    pub gain: f64,
}

impl Integrator {
    /// Integrates system 3.5, which has rested at `start` until now. Gives its state at [`SAMPLES`] even times.
    pub fn course(&self, start: State, duration: f64, delays: Delays) -> Result<Vec<State>> {
        let step = self.rtt / 2.0 / STEPS_PER_WAY as f64;
        if duration / step > MOST_STEPS {
            fail!("the fluid model would take too many steps; shorten --duration");
        }
        let one_way = match delays {
            Delays::Kept => STEPS_PER_WAY,
            Delays::Ignored => 0,
        };

        // The states of the last round trip, the newest first.
        let mut past = VecDeque::from(vec![start; 2 * one_way + 1]);
        let mut time = 0.0;
        let mut course = Vec::with_capacity(SAMPLES);
        for sample in 1..=SAMPLES {
            while time < sample_time(sample, duration) {
                let next = self.advance(past[0], past[one_way], past[2 * one_way], step);
                past.pop_back();
                past.push_front(next);
                time += step;
            }
            course.push(past[0]);
        }
        Ok(course)
    }

    /// One step of system 3.5. Neither the queue nor the window falls below 0.
    fn advance(&self, now: State, one_way_ago: State, round_trip_ago: State, step: f64) -> State {
        let excess = one_way_ago.window - self.rate * self.rtt - round_trip_ago.queue;
        let queue_growth = excess / (self.rtt + round_trip_ago.queue / self.rate);
        let window_growth = self.gain * (self.reference - one_way_ago.queue);
        State {
            queue: (now.queue + step * queue_growth).max(0.0),
            window: (now.window + step * window_growth).max(0.0),
        }
    }

    /// Proposition 2's V = (q - q*)^2 (q + (q_ref + 3 b tau) / 2) + 3 b (w - w*)^2 / (2 c').
    pub fn lyapunov(&self, state: State) -> f64 {
        let pipe = self.rate * self.rtt;
        let queue_error = state.queue - self.reference;
        let window_error = state.window - pipe - self.reference;
        let of_queue = queue_error.powi(2) * (state.queue + (self.reference + 3.0 * pipe) / 2.0);
        let of_window = window_error.powi(2) * 3.0 * self.rate / (2.0 * self.gain);
        of_queue + of_window
    }

    /// The courses with and without the delays, and V along the latter.
    pub fn findings(&self, start: State, duration: f64) -> Result<Vec<Finding>> {
        let delayed = self.course(start, duration, Delays::Kept)?;
        let undelayed = self.course(start, duration, Delays::Ignored)?;

        let mut findings = Vec::new();
        for (index, (delayed, undelayed)) in delayed.into_iter().zip(undelayed).enumerate() {
            let time = Some(sample_time(index + 1, duration));
            let values = [
                found("continuous_queue_packets", delayed.queue),
                found("continuous_window_packets", delayed.window),
                found("undelayed_queue_packets", undelayed.queue),
                found("undelayed_window_packets", undelayed.window),
                found("undelayed_lyapunov", self.lyapunov(undelayed)),
            ];
            findings.extend(values.map(|value| Finding { time, ..value }));
        }
        Ok(findings)
    }
}

fn sample_time(sample: usize, duration: f64) -> f64 {
    duration * sample as f64 / SAMPLES as f64
}
