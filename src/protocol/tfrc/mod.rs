//! TCP-friendly rate control, by RFC 5348. Rates are in packets a second.

mod history;
mod receiver;
mod sender;

pub(crate) use receiver::{Judge, Receiver};
pub(crate) use sender::Sender;

use crate::support::settings::{choice, keys};

choice! {
    pub(crate) enum Version { Rfc5348 = "rfc5348", Rfc3448 = "rfc3448" }
}

keys! {
    pub(crate) struct TfrcKeys("tfrc.") {
        /// `rfc3448` is nearer the LDA paper's: it starts at one packet an RTT, and is bound by the latest receive rate alone.
        version: Version = "rfc5348";
        /// Whether a rising RTT slows the sender at once (RFC 5348, 4.5).
        damping: bool = "false";
        /// Each gap between packets varies by up to this share, against phase effects.
        jitter: crate::units::Share = "10%";
    }
}

/// The throughput equation (3.1) with b = 1 and t_RTO = 4 R, in packets for each RTT.
fn packets_per_rtt(loss_event_rate: f64) -> f64 {
    let p = loss_event_rate;
    1.0 / ((2.0 * p / 3.0).sqrt() + 12.0 * (3.0 * p / 8.0).sqrt() * p * (1.0 + 32.0 * p * p))
}
