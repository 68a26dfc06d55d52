//! TFRC's keys. The defaults are RFC 5348's, and the others give the TFRC of ns-2, which the LDA paper ran.

use crate::support::settings::{choice, keys};
use crate::units::{Share, Time};

choice! {
    pub(crate) enum Version { Rfc5348 = "rfc5348", Rfc3448 = "rfc3448" }
}

keys! {
    pub(crate) struct TfrcKeys("tfrc.") {
        /// `rfc3448` is nearer ns-2's: it starts at one packet an RTT, and is bound by the latest receive rate alone.
        version: Version = "rfc5348";
        /// Whether a rising RTT slows the sender at once (RFC 5348, 4.5), as in ns-2.
        damping: bool = "false";
        /// Whether the rate rises by at most one packet an RTT in each RTT after a loss, as in ns-2.
        slow_increase: bool = "false";
        /// The least factor to which a long time without loss discounts the loss history (5.5). ns-2 has 0.5.
        discount: f64 = "1", "0.01" to "1";
        /// The weight of a sample in the mean RTT. ns-2 has 0.05.
        rtt_weight: f64 = "0.1", "0.001" to "1";
        /// With this, the equation's t_RTO is TCP's estimate in such ticks, and not 4 RTTs. ns-2 has 100ms.
        tick: Option<Time> = "none", "1us" to "10s";
        /// NDUPACK: a packet is lost once so many later ones have arrived (5.1). ns-2 has 1.
        later_packets: u64 = "3", "1" to "1000";
        /// Each gap between packets varies by up to this share, against phase effects. ns-2 has 0%.
        jitter: Share = "10%";
    }
}
