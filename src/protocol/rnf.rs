//! The proxy's controller of Möller's thesis, chapter 3: a window from the radio network's feedback (RNF).

use super::places::Context;
use crate::support::error::Result;
use crate::support::settings::keys;
use crate::units::{Rate, Scale, Share, Size, Time};

keys! {
    pub(crate) struct RnfKeys("rnf.") {
        /// tau: the base round trip between the proxy and the terminal. By default the radio's.
        rtt: Option<Time> = "auto";
        /// tau-hat: what the proxy takes that round trip to be. By default the truth, with one packet's service.
        assumed_rtt: Option<Time> = "auto";
        /// q_ref: the queue that the proxy aims at. By default 6 packets, within half of the flow's share of the buffer.
        queue: Option<Size> = "auto";
        /// c: the gain of the feedback from the queue. At 0 there is feedforward alone.
        gain: f64 = "1", "0" to "2";
        /// T: the time between messages that carry the queue's length.
        period: Time = "1s", "1ms" to "1h";
        /// The radio network measures its rate over this long, and reports each change.
        sampling: Time = "50ms", "1ms" to "1h";
        /// How long a message takes to reach the proxy.
        message_delay: Time = "50ms";
        /// The share of messages that are lost.
        message_loss: Share = "0%";
        /// What the proxy can hold of each flow; its advertised window pushes back on the server.
        buffer: Size = "1MB";
    }
}

/// What the radio network tells the proxy about one flow.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Message {
    /// b.
    pub rate: Rate,
    /// q, in packets. Only the periodic messages carry it.
    pub queue: Option<f64>,
}

#[derive(Debug, Clone)]
pub(crate) struct Controller {
    pub keys: RnfKeys,
    /// tau.
    pub rtt: Time,
    scale: Scale,
    /// q_ref, in packets.
    pub reference: f64,
    /// b-hat.
    rate: Rate,
    /// w, in packets.
    pub window: f64,
}

impl Controller {
    /// `sharers` counts the flows that use its buffer.
    pub fn new(context: &Context, sharers: usize) -> Result<Self> {
        let (keys, scale) = (RnfKeys::read(context.settings)?, context.scale);
        let automatic = (context.buffer_packets as f64 / 2.0 / sharers as f64).min(6.0);
        let reference = keys.queue.map_or(automatic, |size| size.packets(scale));
        let rtt = keys.rtt.unwrap_or(context.radio_rtt).max(context.radio_rtt).min(scale.rtt);
        Ok(Self { keys, rtt, scale, reference, rate: Rate::default(), window: 0.0 })
    }

    /// Equation 3.1.
    pub fn feedforward(&self, rate: Rate) -> f64 {
        let pipe = |rtt| Size::Time(rtt).packets(Scale { rate, ..self.scale });
        self.keys.assumed_rtt.map_or(pipe(self.rtt) + 1.0, pipe) + self.reference
    }

    /// A new rate resets the window (3.1); otherwise the queue corrects it (3.2). An outage shuts it.
    pub fn on_message(&mut self, message: Message, window_was_full: bool) {
        if std::mem::replace(&mut self.rate, message.rate) != message.rate {
            self.window = if message.rate.bps() > 0.0 { self.feedforward(message.rate).max(1.0) } else { 0.0 };
        } else if let Some(queue) = message.queue.filter(|_| self.window > 0.0) {
            // Not in the thesis: a queue that is short for lack of data must not wind the window up.
            if window_was_full || queue > self.reference {
                self.window = (self.window + self.keys.gain * (self.reference - queue)).max(1.0);
            }
        }
    }
}
