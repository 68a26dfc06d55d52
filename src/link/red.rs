//! Random early detection (Floyd and Jacobson), counting packets.

use crate::protocol::fda::UniformSpacing;
use crate::protocol::places::{Backlog, Context, Discipline};
use crate::support::error::{Result, fail};
use crate::support::random::Random;
use crate::support::settings::keys;
use crate::units::{Share, Size, Time};

keys! {
    pub(crate) struct RedKeys("red.") {
        /// min_th: the mean queue from which RED drops. By default 5 packets, within a quarter of the buffer.
        min: Option<Size> = "auto";
        /// max_th. By default three times min_th.
        max: Option<Size> = "auto";
        /// max_p: the probability of a drop at max_th.
        probability: Share = "10%";
        /// w_q: the weight of each arrival in the mean queue.
        weight: f64 = "0.002", "0.000001" to "1";
        /// Whether the probability rises on to 100% at twice max_th, and does not jump there.
        gentle: bool = "true";
    }
}

pub(crate) struct Red {
    keys: RedKeys,
    /// min_th and max_th, in packets.
    thresholds: (f64, f64),
    packet_bytes: f64,
    /// avg.
    mean: f64,
    spacing: UniformSpacing,
    random: Random,
}

impl Red {
    pub fn build(context: &mut Context) -> Result<Box<dyn Discipline>> {
        let (keys, scale) = (RedKeys::read(context.settings)?, context.scale);
        let least = keys.min.map_or((context.buffer_packets as f64 / 4.0).clamp(0.25, 5.0), |size| size.packets(scale));
        let most = keys.max.map_or(3.0 * least, |size| size.packets(scale));
        if most <= least {
            fail!("red.max ({most} packets) has to exceed red.min ({least})");
        }
        let (spacing, random) = (UniformSpacing::default(), context.random.fork());
        Ok(Box::new(Self {
            keys,
            thresholds: (least, most),
            packet_bytes: scale.packet.float(),
            mean: 0.0,
            spacing,
            random,
        }))
    }
}

impl Discipline for Red {
    fn admit(&mut self, now: Time, backlog: Backlog) -> bool {
        let (kept, (least, most), peak) = (1.0 - self.keys.weight, self.thresholds, self.keys.probability.0);
        if let Some(since) = backlog.empty_since {
            // As if packets had kept arriving at an empty queue.
            self.mean *= libm::pow(kept, backlog.service_rate.bytes_in(now - since) / self.packet_bytes);
        }
        self.mean = kept * self.mean + self.keys.weight * backlog.packets as f64;
        let probability = match self.mean {
            // As in ns-2, a queue that has drained is spared while the mean lags behind.
            mean if mean < least || backlog.packets <= 1 => {
                self.spacing = UniformSpacing::default();
                return true;
            }
            mean if mean < most => peak * (mean - least) / (most - least),
            mean if self.keys.gentle => peak + (1.0 - peak) * (mean - most) / most,
            _ => 1.0,
        };
        !self.spacing.picks(probability, &mut self.random)
    }
}
