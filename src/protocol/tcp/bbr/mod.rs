//! BBR, version 1, as Linux runs it: pace at the measured bandwidth, and keep two pipes in flight.

mod estimates;
pub(super) mod maximum;
#[cfg(test)]
mod tests;

use estimates::{Aggregation, Plateau, Policer};
use maximum::RecentMaximum;

use super::law::{AckEvent, Pacing, Phase, Window, WindowLaw};
use crate::support::random::Random;
use crate::units::{Bytes, Time};

/// The bandwidth filter holds the current round and the ten before it.
const FILTER_ROUNDS: usize = 11;
/// 2 / ln 2, which doubles the rate in each round.
const STARTUP_GAIN: f64 = 2.885;
/// The pacing gains of PROBE_BW: probe, drain, and cruise.
const CYCLE: [f64; 8] = [1.25, 0.75, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0];
/// The window's gain in PROBE_BW.
const CYCLE_WINDOW_GAIN: f64 = 2.0;
/// Pacing stays 1% below the estimate, so that a queue drains.
const PACING_MARGIN: f64 = 0.99;
/// Keeps the ACK clock going with a receiver that acknowledges every second segment.
const MIN_WINDOW: f64 = 4.0;
/// PROBE_RTT comes after so long without a lower RTT, and lasts at least so long.
const MIN_RTT_LIFETIME: Time = Time::from_millis(10_000);
const PROBE_RTT_TIME: Time = Time::from_millis(200);
/// The window covers ACKs that run ahead by no more than so many seconds of the bandwidth.
const MOST_AGGREGATION: f64 = 0.1;

/// A burst is the segments of about a millisecond (sk_pacing_shift), and at most one GSO packet.
const BURSTS_PER_SECOND: f64 = 1024.0;
const MOST_BURST_BYTES: f64 = 65_000.0;
/// bbr_min_tso_rate: from so many bytes a second, which is 1.2 Mbit/s, a burst is at least two segments.
const PAIRS_FROM: f64 = 150_000.0;
/// The window has room for so many bursts: in the sender's qdisc, in its segmentation, and in the receiver's offload.
const BURSTS_IN_HOSTS: i64 = 3;
/// Added before a cast, this rounds up all but a rounding error.
const ROUND_UP: f64 = 0.999_999;
/// In seconds. It keeps the first pacing rate finite.
const LEAST_RTT: f64 = 1e-6;

#[derive(Debug, Clone, Copy, PartialEq)]
#[repr(u8)]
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

/// `gain` pipes and `extra` segments, with room for the bursts in both hosts (`bbr_quantization_budget`).
#[derive(Debug, Clone, Copy, Default)]
struct Budget {
    rate: f64,
    min_rtt: Time,
    gain: f64,
    extra: f64,
    burst: u32,
    is_for_probe: bool,
}

impl Budget {
    /// A derived `==` would cost each ACK a call.
    #[inline(always)]
    fn is_same(self, other: &Self) -> bool {
        let Self { rate, min_rtt, gain, extra, burst, is_for_probe } = self;
        rate.to_bits() == other.rate.to_bits()
            && min_rtt == other.min_rtt
            && gain.to_bits() == other.gain.to_bits()
            && extra.to_bits() == other.extra.to_bits()
            && burst == other.burst
            && is_for_probe == other.is_for_probe
    }

    #[cold]
    #[inline(never)]
    fn segments(self) -> f64 {
        let pipes = (self.rate * self.min_rtt.seconds() * self.gain + ROUND_UP) as i64;
        let extra = self.extra.min(MOST_AGGREGATION * self.rate) as i64;
        let segments = pipes + extra + BURSTS_IN_HOSTS * i64::from(self.burst);

        // An even window spares a delayed ACK. Two more segments let a probe exceed even a small pipe.
        let even = (segments + 1) & !1;
        (even + if self.is_for_probe { 2 } else { 0 }) as f64
    }
}

/// The window's target. Most ACKs leave its budget as it was.
#[derive(Debug, Default)]
struct Target {
    budget: Budget,
    segments: f64,
}

/// Rates are in segments a second.
#[derive(Debug)]
pub(crate) struct Bbr {
    mode: Mode,
    /// Of a segment, in bytes.
    payload: f64,
    /// STARTUP grows the window in any case until so many segments are delivered.
    initial_window: f64,
    /// For the step with which a cycle begins.
    random: Random,
    bandwidth: RecentMaximum<FILTER_ROUNDS>,
    policer: Policer,
    aggregation: Aggregation,
    plateau: Plateau,
    target: Target,
    pacing_rate: f64,
    /// The same rate, with its bursts.
    pacing: Pacing,
    min_rtt: Time,
    /// When that was measured.
    min_rtt_seen: Time,
    /// The round ends when a segment sent at this count of deliveries is acknowledged.
    round_end: u64,
    /// The sender's phase at the last ACK.
    last_phase: Phase,
    /// In the first round of a recovery, it sends one segment for each that is delivered.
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
            bandwidth: RecentMaximum::default(),
            policer: Policer::default(),
            aggregation: Aggregation::default(),
            pacing_rate: 0.0,
            pacing: Pacing::new(0.0, 1),
            min_rtt: Time::NEVER,
            min_rtt_seen: Time::ZERO,
            round_end: 0,
            plateau: Plateau::default(),
            target: Target::default(),
            last_phase: Phase::Open,
            conserving: false,
            good_window: 0.0,
            quiet_until: 0,
            is_restarting: false,
        }
    }

    /// The bandwidth in use: a policer's, if there seems to be one.
    #[inline(always)]
    fn rate(&self) -> f64 {
        self.policer.rate().unwrap_or(self.bandwidth.get())
    }

    #[inline(always)]
    fn pacing_gain(&self) -> f64 {
        match self.mode {
            Mode::Startup => STARTUP_GAIN,
            Mode::Drain => 1.0 / STARTUP_GAIN,
            Mode::ProbeBandwidth { step, .. } if self.policer.rate().is_none() => CYCLE[step],
            Mode::ProbeBandwidth { .. } | Mode::ProbeRtt { .. } => 1.0,
        }
    }

    fn window_gain(&self) -> f64 {
        match self.mode {
            Mode::Startup | Mode::Drain => STARTUP_GAIN,
            Mode::ProbeBandwidth { .. } => CYCLE_WINDOW_GAIN,
            Mode::ProbeRtt { .. } => 1.0,
        }
    }

    fn is_probing_rtt(&self) -> bool {
        matches!(self.mode, Mode::ProbeRtt { .. })
    }

    #[cold]
    #[inline(never)]
    fn pace_at(&mut self, rate: f64) {
        let least_burst = if rate * self.payload < PAIRS_FROM { 1 } else { 2 };
        let burst = (rate / BURSTS_PER_SECOND).min(MOST_BURST_BYTES / self.payload) as u32;
        self.pacing_rate = rate;
        self.pacing = Pacing::new(rate, burst.max(least_burst));
    }

    fn budget(&self, rate: f64, gain: f64, extra: f64) -> Budget {
        let is_for_probe = matches!(self.mode, Mode::ProbeBandwidth { step: 0, .. });
        Budget { rate, min_rtt: self.min_rtt, gain, extra, burst: self.pacing.burst, is_for_probe }
    }

    /// By how much the network will hold more than `gain` pipes, when pacing next lets a burst go.
    #[inline(always)]
    fn excess(&self, ack: &AckEvent, in_flight: u64, gain: f64) -> f64 {
        let leaving = (self.rate() * (ack.next_send - ack.now).max(Time::ZERO).seconds()) as i64 as f64;
        let next_burst = if self.pacing_gain() > 1.0 { f64::from(self.pacing.burst) } else { 0.0 };
        in_flight as f64 + next_burst - leaving - self.budget(self.bandwidth.get(), gain, 0.0).segments()
    }

    /// Enters PROBE_BW at any step but the draining one.
    #[cold]
    fn start_cycle(&mut self, now: Time) {
        let step = (CYCLE.len() - self.random.below(CYCLE.len() - 1)) % CYCLE.len();
        self.mode = Mode::ProbeBandwidth { step, since: now };
    }

    /// Takes the ACK's sample of the delivery rate. Returns whether a new round begins.
    #[inline(always)]
    fn measure_bandwidth(&mut self, ack: &AckEvent) -> bool {
        let Some(sample) = ack.delivery else { return false };
        let Some(rate) = sample.rate else { return false };

        let new_round = sample.prior_delivered >= self.round_end;
        if new_round {
            self.round_end = ack.total_delivered;
            self.conserving = false;
            self.bandwidth.next_period();
        }

        // A sample that the application or PROBE_RTT held back can only raise the estimate.
        let held_back = sample.application_limited || sample.prior_delivered < self.quiet_until;
        let cycling = matches!(self.mode, Mode::ProbeBandwidth { .. });
        if self.policer.observe(ack, new_round, cycling, held_back) {
            self.start_cycle(ack.now);
        }
        if !held_back || rate >= self.bandwidth.get() {
            self.bandwidth.add(rate);
        }
        if new_round && !held_back {
            self.plateau.on_round(self.bandwidth.get());
        }
        new_round
    }

    /// A step of the cycle lasts an RTT. A probe also has to fill the path or lose something, and a drain ends early
    /// once the queue is gone.
    #[inline(always)]
    fn is_step_over(&self, ack: &AckEvent, since: Time) -> bool {
        let gain = self.pacing_gain();
        let has_lasted = ack.now - since > self.min_rtt;
        if gain == 1.0 {
            has_lasted
        } else if gain > 1.0 {
            has_lasted && (ack.lost > 0 || self.excess(ack, ack.prior_in_flight, gain) >= 0.0)
        } else {
            has_lasted || self.excess(ack, ack.prior_in_flight, 1.0) <= 0.0
        }
    }

    #[inline(always)]
    fn advance_mode(&mut self, ack: &AckEvent) {
        if let Mode::ProbeBandwidth { step, since } = self.mode
            && self.is_step_over(ack, since)
        {
            self.mode = Mode::ProbeBandwidth { step: (step + 1) % CYCLE.len(), since: ack.now };
        }
        if matches!(self.mode, Mode::Startup) && self.plateau.is_reached() {
            self.mode = Mode::Drain;
        }
        if matches!(self.mode, Mode::Drain) && self.excess(ack, ack.in_flight, 1.0) <= 0.0 {
            self.start_cycle(ack.now);
        }
    }

    /// Updates the least RTT, and enters or leaves PROBE_RTT.
    #[inline(always)]
    fn probe_rtt(&mut self, window: &mut Window, ack: &AckEvent, new_round: bool) {
        let expired = ack.now > self.min_rtt_seen + MIN_RTT_LIFETIME;
        if let Some(rtt) = ack.rtt
            && (rtt < self.min_rtt || expired)
        {
            self.min_rtt = rtt;
            self.min_rtt_seen = ack.now;
        }
        if expired && !self.is_restarting && !self.is_probing_rtt() {
            self.mode = Mode::ProbeRtt { until: None, round_done: false };
            self.remember_window(window.size);
        }

        match &mut self.mode {
            Mode::ProbeRtt { until: until @ None, .. } if ack.in_flight as f64 <= MIN_WINDOW => {
                *until = Some(ack.now + PROBE_RTT_TIME);
                self.round_end = ack.total_delivered;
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
        if self.plateau.is_reached() {
            self.start_cycle(now);
        } else {
            self.mode = Mode::Startup;
        }
    }

    fn remember_window(&mut self, size: f64) {
        let is_uncut = self.last_phase == Phase::Open && !self.is_probing_rtt();
        self.good_window = if is_uncut { size } else { self.good_window.max(size) };
    }

    /// The window after an ACK that has delivered something (`bbr_set_cwnd`).
    #[inline(always)]
    fn next_window(&mut self, size: f64, ack: &AckEvent) -> f64 {
        if ack.lost == 0 && ack.phase == self.last_phase && !self.conserving {
            return self.grown(size, ack).max(MIN_WINDOW);
        }

        let conserved = (ack.in_flight + ack.delivered) as f64;
        let mut size = (size - ack.lost as f64).max(1.0);

        // A recovery begins with a round of packet conservation, and ends with the window that it began with.
        if ack.phase == Phase::Recovery && self.last_phase != Phase::Recovery {
            self.conserving = true;
            self.round_end = ack.total_delivered;
            size = conserved;
        } else if ack.phase == Phase::Open && self.last_phase != Phase::Open {
            self.conserving = false;
            size = size.max(self.good_window);
        }
        self.last_phase = ack.phase;

        if self.conserving { size.max(conserved) } else { self.grown(size, ack).max(MIN_WINDOW) }
    }

    /// Grows a window towards its target. Only once the pipe is full does it also shrink to it.
    #[inline(always)]
    fn grown(&mut self, size: f64, ack: &AckEvent) -> f64 {
        let is_full = self.plateau.is_reached();
        let extra = if is_full { self.aggregation.extra() } else { 0.0 };
        let budget = self.budget(self.rate(), self.window_gain(), extra);
        if !budget.is_same(&self.target.budget) {
            self.target = Target { budget, segments: budget.segments() };
        }
        let target = self.target.segments;

        let grown = size + f64::from(ack.delivered as u32);
        if is_full {
            if grown < target { grown } else { target }
        } else if size < target || (ack.total_delivered as f64) < self.initial_window {
            grown
        } else {
            size
        }
    }
}

impl WindowLaw for Bbr {
    fn on_start(&mut self, now: Time, rtt: Time, window: &Window) {
        self.min_rtt = rtt;
        self.min_rtt_seen = now;
        self.initial_window = window.size;
        self.pace_at(PACING_MARGIN * STARTUP_GAIN * window.size / rtt.seconds().max(LEAST_RTT));
    }

    #[inline(always)]
    fn control(&mut self, window: &mut Window, ack: &AckEvent) -> bool {
        // `bbr_undo_cwnd`: a needless slow-down is no sign of a full pipe, nor of a policer.
        if ack.undoes {
            self.plateau.start_again();
            self.policer = Policer::Unsuspected;
        }

        let new_round = self.measure_bandwidth(ack);
        self.aggregation.observe(ack, new_round, self.rate(), window.size);
        self.advance_mode(ack);
        self.probe_rtt(window, ack, new_round);

        // The pace only rises until the pipe is full.
        let rate = PACING_MARGIN * self.pacing_gain() * self.rate();
        if rate > self.pacing_rate || (self.plateau.is_reached() && rate < self.pacing_rate) {
            self.pace_at(rate);
        }

        if ack.delivered > 0 {
            self.is_restarting = false;
            window.size = self.next_window(window.size, ack);
        }
        if self.is_probing_rtt() {
            window.size = window.size.min(MIN_WINDOW);
            self.quiet_until = ack.total_delivered + ack.in_flight + 1;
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
            Mode::ProbeBandwidth { .. } => self.pace_at(PACING_MARGIN * self.rate()),
            Mode::ProbeRtt { until: Some(until), .. } if now > until => self.leave_probe_rtt(now, window),
            _ => {}
        }
    }

    fn on_timeout(&mut self) {
        self.last_phase = Phase::Timeout;
        self.plateau.forget_bandwidth();
    }

    fn pacing(&self) -> Option<Pacing> {
        Some(self.pacing)
    }
}
