//! TCP's throughput equation (RFC 5348, 3.1), with b = 1.

use crate::support::statistics::bisect;

/// t_RTO / R, as the RFC recommends it.
pub(super) const USUAL_TIMEOUT_RTTS: f64 = 4.0;

/// The inverse is sought among intervals of up to e to this power of packets, by halving so many times.
const LONGEST_LOG_INTERVAL: f64 = 30.0;
const HALVINGS: u32 = 40;

/// What TCP sends in each RTT at this loss event rate, if its timeout lasts so many RTTs.
pub(super) fn packets_per_rtt(loss_event_rate: f64, timeout_rtts: f64) -> f64 {
    let p = loss_event_rate;
    1.0 / ((2.0 * p / 3.0).sqrt() + 3.0 * timeout_rtts * (3.0 * p / 8.0).sqrt() * p * (1.0 + 32.0 * p * p))
}

/// The inverse: the loss interval 1 / p at which TCP sends so many packets in each RTT, with the usual timeout.
pub(super) fn loss_interval(window: f64) -> f64 {
    let is_too_long = |log_interval: f64| packets_per_rtt(libm::exp(-log_interval), USUAL_TIMEOUT_RTTS) > window;
    libm::exp(bisect(0.0, LONGEST_LOG_INTERVAL, HALVINGS, is_too_long))
}
