//! Radio network feedback (Möller's thesis, chapter 3): the radio network reports its rate and its queue, and a proxy
//! sets its window by them. This file holds the reports; `controller` holds the window.

mod controller;

use std::collections::VecDeque;

pub(crate) use controller::{Controller, Message, RnfKeys};

use super::places::{Context, Proxy, RadioLoad, RadioNetwork};
use super::tcp::Config;
use crate::network::counters::{Counter, Counts};
use crate::support::error::Result;
use crate::support::random::Random;
use crate::units::{Rate, Time};

/// A measured rate is reported if it has changed by more than this share. Less is left to the feedback.
const REPORTED_CHANGE: f64 = 0.05;

/// A message on its way to the proxy.
struct InTransit {
    due: Time,
    message: Message,
}

pub(crate) struct Rnf {
    controller: Controller,
    buffer_packets: u32,
    network: RadioNetwork,
    /// The rate in the last message.
    reported: Option<Rate>,
    /// When the radio network measures its rate next.
    next_sample: Time,
    /// The first sample from then on reports the queue too.
    next_periodic: Time,
    /// In the order of their arrival.
    in_transit: VecDeque<InTransit>,
    /// For the loss of messages.
    random: Random,
}

impl Rnf {
    pub fn build(context: &mut Context, network: RadioNetwork) -> Result<Box<dyn Proxy>> {
        let controller = Controller::new(context, network.flows)?;
        let buffer_packets = controller.keys().buffer.packets(context.scale) as u32;
        Ok(Box::new(Self {
            controller,
            buffer_packets: buffer_packets.clamp(1, Config::UNLIMITED_WINDOW),
            network,
            reported: None,
            next_sample: Time::ZERO,
            next_periodic: Time::ZERO,
            in_transit: VecDeque::new(),
            random: context.random.fork(),
        }))
    }
}

impl Proxy for Rnf {
    fn rtt(&self) -> Time {
        self.controller.rtt()
    }

    fn buffer_packets(&self) -> u32 {
        self.buffer_packets
    }

    fn restart(&mut self, now: Time) -> f64 {
        let keys = self.controller.keys();
        self.next_sample = self.next_sample.max(now).max(keys.sampling);
        self.next_periodic = self.next_sample + keys.period;
        self.controller.window()
    }

    /// Measures the flow's share of the rate, and sends a message if that has changed or a period is over.
    fn observe(&mut self, now: Time, load: &RadioLoad) {
        if now < self.next_sample {
            return;
        }
        let keys = self.controller.keys();
        self.next_sample = now + keys.sampling;

        let offered = (self.network.offer)(now - keys.sampling..now);
        let measured = Rate::of(offered / load.senders as f64, keys.sampling);
        let has_changed = self.reported.is_none_or(|last| (measured - last).bps().abs() > REPORTED_CHANGE * last.bps());
        let is_periodic = now >= self.next_periodic;
        if has_changed {
            self.reported = Some(measured);
        } else if !is_periodic {
            return;
        }

        // A new rate restarts the period too, so that the queue is sampled when it has settled.
        self.next_periodic = now + keys.period;
        if self.random.chance(keys.message_loss.0) {
            return;
        }
        let queue = is_periodic.then(|| (load.queued)() as f64);
        let message = Message { rate: self.reported.unwrap_or(measured), queue };
        self.in_transit.push_back(InTransit { due: now + keys.message_delay, message });
    }

    fn next_window(&mut self, now: Time, outstanding: u64, counts: &mut Counts) -> Option<f64> {
        let arrived = self.in_transit.pop_front_if(|first| first.due <= now)?;
        counts[Counter::RateMessages] += 1;

        let window_was_full = outstanding as f64 >= self.controller.window() - 1.0;
        self.controller.on_message(arrived.message, window_was_full);
        Some(self.controller.window())
    }

    fn deadline(&self) -> Time {
        self.in_transit.front().map_or(self.next_sample, |first| self.next_sample.min(first.due))
    }
}
