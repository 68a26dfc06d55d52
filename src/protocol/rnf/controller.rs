//! The proxy's control law: a window from the radio's rate, corrected by its queue (the thesis, equations 3.1 and 3.2).

use crate::protocol::places::Context;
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

/// The default q_ref, in packets.
const USUAL_QUEUE: f64 = 6.0;

#[derive(Debug, Clone)]
pub(crate) struct Controller {
    keys: RnfKeys,
    /// tau.
    rtt: Time,
    scale: Scale,
    /// q_ref, in packets.
    reference: f64,
    /// b-hat: the last rate that was reported.
    rate: Rate,
    /// w, in packets. It is 0 during an outage, and else at least 1.
    window: f64,
}

impl Controller {
    /// `sharers` counts the flows that use its buffer.
    pub fn new(context: &Context, sharers: usize) -> Result<Self> {
        let keys = RnfKeys::read(context.settings)?;
        let scale = context.scale;
        let half_share = context.buffer_packets as f64 / 2.0 / sharers as f64;
        let reference = keys.queue.map_or(half_share.min(USUAL_QUEUE), |size| size.packets(scale));

        // The proxy stands somewhere between the base station and the server.
        let rtt = keys.rtt.unwrap_or(context.radio_rtt).max(context.radio_rtt).min(scale.rtt);
        Ok(Self { keys, rtt, scale, reference, rate: Rate::default(), window: 0.0 })
    }

    pub fn keys(&self) -> &RnfKeys {
        &self.keys
    }

    pub fn rtt(&self) -> Time {
        self.rtt
    }

    pub fn reference(&self) -> f64 {
        self.reference
    }

    pub fn window(&self) -> f64 {
        self.window
    }

    /// Equation 3.1: w = b-hat tau-hat + q_ref.
    fn feedforward(&self) -> f64 {
        let pipe = |rtt| Size::Time(rtt).packets(Scale { rate: self.rate, ..self.scale });
        let assumed_pipe = match self.keys.assumed_rtt {
            Some(rtt) => pipe(rtt),
            None => pipe(self.rtt) + 1.0,
        };
        assumed_pipe + self.reference
    }

    /// Equation 3.2: w + c (q_ref - q).
    fn feedback(&self, queue: f64) -> f64 {
        self.window + self.keys.gain * (self.reference - queue)
    }

    /// A new rate resets the window, and an outage shuts it. Otherwise the queue corrects it.
    pub fn on_message(&mut self, message: Message, window_was_full: bool) {
        if message.rate != self.rate {
            self.rate = message.rate;
            self.window = if self.rate.bps() > 0.0 { self.feedforward().max(1.0) } else { 0.0 };
            return;
        }

        // Not in the thesis: a queue that is short for lack of data must not wind the window up.
        if let Some(queue) = message.queue
            && self.window > 0.0
            && (window_was_full || queue > self.reference)
        {
            self.window = self.feedback(queue).max(1.0);
        }
    }
}
