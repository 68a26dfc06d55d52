//! BBR, version 1, as Linux runs it: pace at the measured bandwidth, and keep two pipes in flight.

mod estimates;
#[cfg(test)]
mod tests;

use estimates::{Aggregation, Policer, RoundMaximum};

use super::law::{AckEvent, Pacing, Phase, Window, WindowLaw};
use crate::support::random::Random;
use crate::units::{Bytes, Time};

/// 2 / ln 2, which doubles the rate in each round.
const STARTUP_GAIN: f64 = 2.885;
const CYCLE: [f64; 8] = [1.25, 0.75, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0];
const MIN_WINDOW: f64 = 4.0;
const MIN_RTT_LIFETIME: Time = Time::from_millis(10_000);
const PROBE_RTT_TIME: Time = Time::from_millis(200);

#[derive(Debug, Clone, Copy, PartialEq)]
enum Mode {
    Startup,
    Drain,
    ProbeBandwidth {
        step: usize,
        since: Time,
    },
    /// `until` is set once the flight is down to the least window.
    ProbeRtt {
        until: Option<Time>,
        round_done: bool,
    },
}

#[derive(Debug)]
pub(crate) struct Bbr {
    mode: Mode,
    payload: f64,
    initial_window: f64,
    random: Random,
    /// Rates are in segments a second.
    bandwidth: RoundMaximum,
    policer: Policer,
    aggregation: Aggregation,
    pacing_rate: f64,
    pacing: Pacing,
    min_rtt: Time,
    min_rtt_seen: Time,
    /// The round ends when a segment sent at this count of deliveries is acknowledged.
    round_end: u64,
    /// The bandwidth at its last growth by a quarter, and the rounds since.
    plateau: (f64, u32),
    pipe_filled: bool,
    last_phase: Phase,
    conserving: bool,
    /// The window before recovery or PROBE_RTT cut it.
    good_window: f64,
    /// Segments sent before this count of deliveries met PROBE_RTT's small window, not the path's limit.
    quiet_until: u64,
    /// Nothing has been delivered since a pause. That drained the queue, so PROBE_RTT is not needed.
    is_restarting: bool,
}

impl Bbr {
    pub fn new(payload: Bytes, random: Random) -> Self {
        Self {
            mode: Mode::Startup,
            payload: payload.float(),
            initial_window: 10.0,
            random,
            bandwidth: RoundMaximum::default(),
            policer: Policer::default(),
            aggregation: Aggregation::default(),
            pacing_rate: 0.0,
            pacing: Pacing::new(0.0, 1),
            min_rtt: Time::NEVER,
            min_rtt_seen: Time::ZERO,
            round_end: 0,
            plateau: (0.0, 0),
            pipe_filled: false,
            last_phase: Phase::Open,
            conserving: false,
            good_window: 0.0,
            quiet_until: 0,
            is_restarting: false,
        }
    }

    fn rate(&self) -> f64 {
        self.policer.rate().unwrap_or(self.bandwidth.get())
    }

    /// The gains of the pacing rate and of the window.
    fn gains(&self) -> (f64, f64) {
        match self.mode {
            Mode::Startup => (STARTUP_GAIN, STARTUP_GAIN),
            Mode::Drain => (1.0 / STARTUP_GAIN, STARTUP_GAIN),
            Mode::ProbeBandwidth { .. } if self.policer.rate().is_some() => (1.0, 2.0),
            Mode::ProbeBandwidth { step, .. } => (CYCLE[step], 2.0),
            Mode::ProbeRtt { .. } => (1.0, 1.0),
        }
    }

    /// Segments go out in bursts: a millisecond's worth, and two from 1.2 Mbit/s on.
    fn pace_at(&mut self, rate: f64) {
        let least = if rate * self.payload < 150_000.0 { 1 } else { 2 };
        let burst = (((rate / 1024.0).min(65_000.0 / self.payload)) as u32).max(least);
        (self.pacing_rate, self.pacing) = (rate, Pacing::new(rate, burst));
    }

    /// `gain` pipes and `extra`, with room for the bursts in both hosts.
    fn target(&self, rate: f64, gain: f64, extra: f64) -> f64 {
        let pipes = (rate * self.min_rtt.seconds() * gain + 0.999_999) as i64;
        let even = (pipes + extra as i64 + 3 * i64::from(self.pacing.burst) + 1) & !1;
        (even + if matches!(self.mode, Mode::ProbeBandwidth { step: 0, .. }) { 2 } else { 0 }) as f64
    }

    /// What will still be in the network when pacing next lets a burst go.
    fn in_network(&self, ack: &AckEvent, in_flight: u64) -> f64 {
        let leaving = (self.rate() * (ack.next_send - ack.now).max(Time::ZERO).seconds()) as i64 as f64;
        in_flight as f64 + if self.gains().0 > 1.0 { f64::from(self.pacing.burst) } else { 0.0 } - leaving
    }

    fn start_cycle(&mut self, now: Time) {
        // Any step but the draining one.
        self.mode = Mode::ProbeBandwidth { step: (CYCLE.len() - self.random.below(7)) % CYCLE.len(), since: now };
    }

    /// Returns whether a new round begins.
    fn measure_bandwidth(&mut self, ack: &AckEvent) -> bool {
        let Some((sample, rate)) = ack.delivery.and_then(|sample| Some((sample, sample.rate?))) else { return false };
        let held_back = sample.application_limited || sample.prior_delivered < self.quiet_until;
        let new_round = sample.prior_delivered >= self.round_end;
        if new_round {
            (self.round_end, self.conserving) = (ack.total_delivered, false);
            self.bandwidth.next_round();
        }
        let cycling = matches!(self.mode, Mode::ProbeBandwidth { .. });
        if self.policer.observe(ack, new_round, cycling, held_back) {
            self.start_cycle(ack.now);
        }
        if !held_back || rate >= self.bandwidth.get() {
            self.bandwidth.add(rate);
        }
        if new_round && !self.pipe_filled && !held_back {
            let (plateau, rounds) = self.plateau;
            let best = self.bandwidth.get();
            self.plateau = if best >= 1.25 * plateau { (best, 0) } else { (plateau, rounds + 1) };
            self.pipe_filled = self.plateau.1 >= 3;
        }
        new_round
    }

    fn advance_mode(&mut self, ack: &AckEvent) {
        if let Mode::ProbeBandwidth { step, since } = self.mode {
            let (gain, full_length) = (self.gains().0, ack.now - since > self.min_rtt);
            let excess =
                |gain| self.in_network(ack, ack.prior_in_flight) - self.target(self.bandwidth.get(), gain, 0.0);
            let over = match gain {
                1.0 => full_length,
                1.0.. => full_length && (ack.lost > 0 || excess(gain) >= 0.0),
                _ => full_length || excess(1.0) <= 0.0,
            };
            if over {
                self.mode = Mode::ProbeBandwidth { step: (step + 1) % CYCLE.len(), since: ack.now };
            }
        }
        if self.mode == Mode::Startup && self.pipe_filled {
            self.mode = Mode::Drain;
        }
        if self.mode == Mode::Drain
            && self.in_network(ack, ack.in_flight) <= self.target(self.bandwidth.get(), 1.0, 0.0)
        {
            self.start_cycle(ack.now);
        }
    }

    fn probe_rtt(&mut self, window: &mut Window, ack: &AckEvent, new_round: bool) {
        let expired = ack.now > self.min_rtt_seen + MIN_RTT_LIFETIME;
        if let Some(rtt) = ack.rtt.filter(|rtt| *rtt < self.min_rtt || expired) {
            (self.min_rtt, self.min_rtt_seen) = (rtt, ack.now);
        }
        if expired && !self.is_restarting && !matches!(self.mode, Mode::ProbeRtt { .. }) {
            self.mode = Mode::ProbeRtt { until: None, round_done: false };
            self.remember_window(window.size);
        }
        match &mut self.mode {
            Mode::ProbeRtt { until: until @ None, .. } if ack.in_flight as f64 <= MIN_WINDOW => {
                (*until, self.round_end) = (Some(ack.now + PROBE_RTT_TIME), ack.total_delivered);
            }
            Mode::ProbeRtt { until: Some(until), round_done } => {
                *round_done |= new_round;
                if *round_done && ack.now > *until {
                    self.leave_probe_rtt(ack.now, window);
                }
            }
            _ => {}
        }
    }

    fn leave_probe_rtt(&mut self, now: Time, window: &mut Window) {
        self.min_rtt_seen = now;
        window.size = window.size.max(self.good_window);
        if self.pipe_filled { self.start_cycle(now) } else { self.mode = Mode::Startup }
    }

    fn remember_window(&mut self, size: f64) {
        let uncut = self.last_phase == Phase::Open && !matches!(self.mode, Mode::ProbeRtt { .. });
        self.good_window = if uncut { size } else { self.good_window.max(size) };
    }

    fn next_window(&mut self, size: f64, ack: &AckEvent) -> f64 {
        let (delivered, conserved) = (ack.delivered as f64, (ack.in_flight + ack.delivered) as f64);
        let mut size = (size - ack.lost as f64).max(1.0);
        if ack.phase == Phase::Recovery && self.last_phase != Phase::Recovery {
            (self.conserving, self.round_end, size) = (true, ack.total_delivered, conserved);
        } else if ack.phase == Phase::Open && self.last_phase != Phase::Open {
            (self.conserving, size) = (false, size.max(self.good_window));
        }
        self.last_phase = ack.phase;
        if self.conserving {
            return size.max(conserved);
        }
        let extra = if self.pipe_filled { self.aggregation.extra().min(0.1 * self.rate()) } else { 0.0 };
        let target = self.target(self.rate(), self.gains().1, extra);
        if self.pipe_filled {
            size = (size + delivered).min(target);
        } else if size < target || (ack.total_delivered as f64) < self.initial_window {
            size += delivered;
        }
        size.max(MIN_WINDOW)
    }
}

impl WindowLaw for Bbr {
    fn on_start(&mut self, now: Time, rtt: Time, window: &Window) {
        (self.min_rtt, self.min_rtt_seen, self.initial_window) = (rtt, now, window.size);
        self.pace_at(0.99 * STARTUP_GAIN * window.size / rtt.seconds().max(1e-6));
    }

    fn control(&mut self, window: &mut Window, ack: &AckEvent) -> bool {
        let new_round = self.measure_bandwidth(ack);
        self.aggregation.observe(ack, new_round, self.rate(), window.size);
        self.advance_mode(ack);
        self.probe_rtt(window, ack, new_round);
        let rate = 0.99 * self.gains().0 * self.rate();
        if rate > self.pacing_rate || (self.pipe_filled && rate < self.pacing_rate) {
            self.pace_at(rate);
        }
        if ack.delivered > 0 {
            self.is_restarting = false;
            window.size = self.next_window(window.size, ack);
        }
        if matches!(self.mode, Mode::ProbeRtt { .. }) {
            (window.size, self.quiet_until) = (window.size.min(MIN_WINDOW), ack.total_delivered + ack.in_flight + 1);
        }
        true
    }

    fn grow(&mut self, _: &mut Window, _: &AckEvent) {}

    fn threshold_after_loss(&mut self, size: f64) -> f64 {
        self.remember_window(size);
        f64::INFINITY
    }

    /// After a pause it sends at the estimated bandwidth, whatever its gain was.
    fn on_restart(&mut self, now: Time, _: Time, window: &mut Window) {
        self.is_restarting = true;
        self.aggregation.start_epoch(now);
        match self.mode {
            Mode::ProbeBandwidth { .. } => self.pace_at(0.99 * self.rate()),
            Mode::ProbeRtt { until: Some(until), .. } if now > until => self.leave_probe_rtt(now, window),
            _ => {}
        }
    }

    fn on_timeout(&mut self) {
        (self.last_phase, self.plateau.0) = (Phase::Timeout, 0.0);
    }

    fn pacing(&self) -> Option<Pacing> {
        Some(self.pacing)
    }
}
