//! Controlled delay (RFC 8289).

use crate::network::packet::Data;
use crate::protocol::places::{Backlog, Context, Discipline};
use crate::support::error::Result;
use crate::support::settings::keys;
use crate::units::{Bytes, Time};

keys! {
    pub(crate) struct CodelKeys("codel.") {
        /// The standing delay that is accepted.
        target: Time = "5ms";
        /// How long the delay may stay above that before a drop.
        interval: Time = "100ms", "1ms" to "60s";
    }
}

pub(crate) struct Codel {
    keys: CodelKeys,
    packet: Bytes,
    /// When the delay will have been too high for a whole interval.
    too_long_at: Option<Time>,
    dropping: bool,
    next_drop: Time,
    count: u32,
    /// The count with which the last spell of dropping began.
    first_count: u32,
}

impl Codel {
    pub fn build(context: &mut Context) -> Result<Box<dyn Discipline>> {
        Ok(Box::new(Self::new(CodelKeys::read(context.settings)?, context.scale.packet)))
    }

    fn new(keys: CodelKeys, packet: Bytes) -> Self {
        Self { keys, packet, too_long_at: None, dropping: false, next_drop: Time::ZERO, count: 0, first_count: 0 }
    }
}

impl Discipline for Codel {
    fn release(&mut self, now: Time, backlog: Backlog, sojourn: Time, _: &mut Data) -> bool {
        let interval = self.keys.interval;
        if sojourn < self.keys.target || backlog.bytes <= self.packet {
            (self.too_long_at, self.dropping) = (None, false);
            return true;
        }
        if now < *self.too_long_at.get_or_insert(now + interval) || (self.dropping && now < self.next_drop) {
            return true;
        }
        if self.dropping {
            self.count += 1;
        } else {
            // A spell that follows closely on another resumes near that one's pace (5.5).
            let drops = self.count - self.first_count;
            self.count = if drops > 1 && now - self.next_drop < interval * 16 { drops } else { 1 };
            (self.dropping, self.first_count, self.next_drop) = (true, self.count, now);
        }
        // The control law (5.6).
        self.next_drop += interval.scaled(1.0 / f64::from(self.count).sqrt());
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::settings::Settings;
    use crate::units::Rate;

    fn drop_times(sojourn_ms: i64, backlog_bytes: u64) -> Vec<i64> {
        let mut codel = Codel::new(CodelKeys::read(&Settings::default()).unwrap(), Bytes(1500));
        let backlog =
            Backlog { packets: 9, bytes: Bytes(backlog_bytes), empty_since: None, service_rate: Rate::from_bps(1e6) };
        (0..400)
            .filter(|now| {
                !codel.release(Time::from_millis(*now), backlog, Time::from_millis(sojourn_ms), &mut Data::default())
            })
            .collect()
    }

    #[test]
    fn drops_come_after_an_interval_and_then_at_one_over_root_n() {
        // 100, + 100, + 70.7, + 57.7, + 50.
        assert_eq!(drop_times(5, 9000), [100, 200, 271, 329, 379]);
    }

    #[test]
    fn a_short_delay_or_a_single_packet_is_left_alone() {
        assert!(drop_times(4, 9000).is_empty() && drop_times(50, 1500).is_empty());
    }
}
