//! A shared medium, such as Wi-Fi: the station waits for its turn, and then sends an aggregate.

use std::sync::Arc;

use crate::network::path::{Channel, Gains, Span, Spans};
use crate::support::random::Random;
use crate::units::{Rate, Time};

/// The station has the medium for one part in so many, as one of three that contend for it. It then sends so many
/// times faster than its mean rate.
const CONTENDERS: i64 = 3;
/// Keeps a turn from being empty.
const SHORTEST_TURN: Time = Time::from_micros(1);

/// A channel whose rate comes in turns, and is the same on average.
pub(crate) struct InTurns {
    pub channel: Arc<dyn Channel>,
    /// The mean of the exponential time from one turn to the next.
    pub period: Time,
}

impl Channel for InTurns {
    fn spans(&self, mut random: Random) -> Spans {
        // The channel gets the stream untouched, since its losses may follow the same one.
        let spans = self.channel.spans(random.clone());
        Box::new(Turns {
            spans,
            rest: None,
            period: self.period,
            random: random.fork(),
            wait: Time::ZERO,
            turn: Time::ZERO,
        })
    }

    fn mean_rate(&self) -> Rate {
        self.channel.mean_rate()
    }

    fn mean_loss(&self) -> f64 {
        self.channel.mean_loss()
    }

    fn gains(&self, random: Random) -> Gains {
        self.channel.gains(random)
    }
}

/// Cuts a channel's spans into waits and turns.
struct Turns {
    spans: Spans,
    /// What is left of the span that was cut last.
    rest: Option<Span>,
    period: Time,
    random: Random,
    /// What is left of the present wait.
    wait: Time,
    /// What is left of the turn that follows it.
    turn: Time,
}

impl Iterator for Turns {
    type Item = Span;

    fn next(&mut self) -> Option<Span> {
        let span = self.rest.take().or_else(|| self.spans.next())?;
        if self.turn == Time::ZERO {
            self.turn = (self.random.exponential(self.period) / CONTENDERS).max(SHORTEST_TURN);
            self.wait = self.turn * (CONTENDERS - 1);
        }

        let is_waiting = self.wait > Time::ZERO;
        let left = if is_waiting { &mut self.wait } else { &mut self.turn };
        let length = span.length.min(*left);
        *left -= length;
        if length < span.length {
            self.rest = Some(Span { length: span.length - length, ..span });
        }

        let speedup = if is_waiting { 0.0 } else { CONTENDERS as f64 };
        Some(Span { length, rate: Rate::from_bps(speedup * span.rate.bps()), ..span })
    }
}
