//! What spurious losses cost a TCP that its window limits (the thesis, 4.5), and what the shaper wins back (5.4, 5.5).

use std::f64::consts::SQRT_2;

use super::delay::{Link, distribution};
use super::{Finding, Question, TheoryKeys, found};
use crate::link::shaper::{Delays, ShaperKeys, Shaping};
use crate::protocol::tcp::TcpKeys;
use crate::support::error::Result;

/// The thesis's window, for a question that gives none.
const USUAL_WINDOW: f64 = 5.0;

pub(super) struct Example {
    /// w / m.
    window: f64,
    packet_bits: f64,
    /// Without the delay of retransmissions, in seconds.
    rtt: f64,
}

impl Example {
    pub fn new(question: &Question) -> Result<Self> {
        let scale = question.context.scale;
        let window =
            TcpKeys::read(question.context.settings)?.receive_window.map_or(USUAL_WINDOW, |size| size.packets(scale));
        Ok(Self {
            window: window.floor().clamp(2.0, 1e6),
            packet_bits: 8.0 * scale.packet.float(),
            rtt: scale.rtt.seconds(),
        })
    }

    pub fn threshold(&self) -> f64 {
        (self.window / 2.0).floor()
    }

    /// 1 / (1 + 1 / (d P)), where d is the packets not sent while the window grows back from `start`.
    pub fn degradation(&self, probability: f64, start: f64) -> f64 {
        let grow =
            |size: &f64| Some(if *size < self.threshold() { (2.0 * size).min(self.threshold()) } else { size + 1.0 });
        let missed: f64 = std::iter::successors(Some(start), grow)
            .take_while(|size| *size < self.window)
            .map(|size| self.window - size)
            .sum();
        missed * probability / (1.0 + missed * probability)
    }

    /// w / T, in IP bits a second.
    fn ideal(&self, delays: &Delays) -> f64 {
        self.window * self.packet_bits / (self.rtt + delays.mean())
    }

    fn with_timeouts(&self, delays: &Delays) -> f64 {
        self.ideal(delays) * (1.0 - self.degradation(delays.spurious_timeouts(), 1.0))
    }
}

pub(super) fn shaper(question: &mut Question) -> Result<Vec<Finding>> {
    let settings = question.context.settings;
    let (keys, jitter, example) =
        (ShaperKeys::read(settings)?, TheoryKeys::read(settings)?.jitter.seconds(), Example::new(question)?);
    let delays = question.measured_delays.clone().map_or_else(|| Link::new(question)?.delays(), Ok)?;
    let shaping = Shaping::optimal(&delays, &keys)?;
    let shaped = shaping.shaped();
    let tail = |excess: f64| libm::erfc(excess / jitter / SQRT_2) / 2.0;
    let jittered_timeout = shaped.mean() + 4.0 * libm::hypot(shaped.deviation(), jitter);
    let mut findings = vec![
        found("given_values", delays.0.len() as f64),
        found("values_after_binning", shaping.delays.0.len() as f64),
        found("margin_s", shaping.margin),
        found("mean_added_delay_s", shaped.mean() - delays.mean()),
        found("spurious_timeout_probability", delays.spurious_timeouts()),
        found("shaped_spurious_timeout_probability", shaped.spurious_timeouts()),
        found(
            "jittered_spurious_timeout_probability",
            shaped.0.iter().map(|(delay, probability)| probability * tail(jittered_timeout - delay)).sum(),
        ),
        found("robustness_bound", tail(shaping.margin) + keys.epsilon.0),
        found("ideal_rate_bps", example.ideal(&delays)),
        found("unshaped_rate_bps", example.with_timeouts(&delays)),
        found("shaped_rate_bps", example.with_timeouts(&shaped)),
    ];
    let added = shaping.delays.0.iter().zip(&shaping.added);
    findings.extend(added.map(|(value, added)| Finding { delay: Some(value.0), ..found("added_delay_s", *added) }));
    findings.extend(distribution("probability", &shaping.delays).chain(distribution("shaped_probability", &shaped)));
    Ok(findings)
}
