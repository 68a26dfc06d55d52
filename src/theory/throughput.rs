//! What spurious losses cost a TCP that its window limits (the thesis, 4.5).

use super::question::Question;
use crate::link::shaper::Delays;
use crate::protocol::tcp::TcpKeys;
use crate::support::error::Result;

/// The thesis's window in packets, for a question that gives none.
const USUAL_WINDOW: f64 = 5.0;
/// Bounds the rounds that a window takes to grow back.
const WIDEST_WINDOW: f64 = 1e6;

pub(super) struct LimitedTcp {
    /// w / m: the window in packets. It is at least 2, so that half of it is a packet.
    window: f64,
    packet_bits: f64,
    /// Without the delay of retransmissions, in seconds.
    rtt: f64,
}

impl LimitedTcp {
    pub fn new(question: &Question) -> Result<Self> {
        let scale = question.context.scale;
        let keys = TcpKeys::read(question.context.settings)?;
        let window = keys.receive_window.map_or(USUAL_WINDOW, |size| size.packets(scale));
        Ok(Self {
            window: window.floor().clamp(2.0, WIDEST_WINDOW),
            packet_bits: 8.0 * scale.packet.float(),
            rtt: scale.rtt.seconds(),
        })
    }

    /// ssthresh after a loss.
    pub fn threshold(&self) -> f64 {
        (self.window / 2.0).floor()
    }

    /// The window one round later, by slow start or by congestion avoidance.
    fn grown(&self, size: f64) -> f64 {
        if size < self.threshold() { (2.0 * size).min(self.threshold()) } else { size + 1.0 }
    }

    /// The share of the throughput that is lost if each packet, with this probability P, cuts the window to `start`.
    /// It is 1 / (1 + 1 / (d P)), where d is the packets that are not sent while the window grows back.
    pub fn degradation(&self, probability: f64, start: f64) -> f64 {
        let sizes = std::iter::successors(Some(start), |size| Some(self.grown(*size)));
        let missed: f64 = sizes.take_while(|size| *size < self.window).map(|size| self.window - size).sum();
        missed * probability / (1.0 + missed * probability)
    }

    /// w / T, in IP bits a second.
    pub fn ideal_rate(&self, delays: &Delays) -> f64 {
        self.window * self.packet_bits / (self.rtt + delays.mean())
    }

    /// What spurious timeouts leave of the ideal rate.
    pub fn rate_with_timeouts(&self, delays: &Delays) -> f64 {
        self.ideal_rate(delays) * (1.0 - self.degradation(delays.spurious_timeouts(), 1.0))
    }
}
