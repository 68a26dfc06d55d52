//! What happened to an RTP stream's packets, from their numbers and timestamps.

use super::record::{Record, ahead};
use crate::network::clock_skew::{Floor, Steady, snap};
use crate::network::packet::{Fate, Journey};
use crate::support::statistics::median;
use crate::units::Time;

/// RFC 3550's MAX_DROPOUT: a longer jump is a restart.
const LONGEST_GAP: i64 = 3000;
const CLOCK_RATES: [f64; 10] = [1e3, 8e3, 11_025.0, 16e3, 22_050.0, 24e3, 32e3, 44_100.0, 48e3, 90e3];

#[derive(Debug, Default)]
pub(crate) struct Stream {
    /// An arrival less its sending is the relative one-way delay, from 0.
    pub journeys: Vec<Journey>,
    pub duplicates: u64,
    pub reordered: u64,
    pub clock_rate: Option<f64>,
}

/// One sequence number: the packet and when it came, if it did.
#[derive(Clone, Copy)]
struct Slot<'a> {
    seq: u16,
    packet: Option<(&'a Record, Time)>,
    /// The sender began anew here, so its timestamps did too.
    restarts: bool,
}

impl Stream {
    pub fn of(records: &[Record], clock: &mut Steady) -> Self {
        let mut stream = Self::default();
        let slots = stream.order(records, clock);
        let ticks = main_ticks(&slots);
        let (mut total_ticks, mut total_time) = (0, Time::ZERO);
        for pair in ticks.windows(2).filter(|pair| !pair[1].restarts) {
            (total_ticks, total_time) =
                (total_ticks + pair[1].ticks - pair[0].ticks, total_time + pair[1].arrival - pair[0].arrival);
        }
        let measured = total_ticks as f64 / total_time.seconds();
        stream.clock_rate = (measured.is_finite() && measured >= 1.0).then(|| snap(measured, &CLOCK_RATES));
        let mut delays: Vec<(Time, Time)> = Vec::with_capacity(ticks.len());
        let mut shift = Time::ZERO;
        for tick in &ticks {
            let delay = stream
                .clock_rate
                .map_or(Time::ZERO, |rate| tick.arrival - Time::from_seconds(tick.ticks as f64 / rate));
            if tick.restarts {
                shift = delays.last().map_or(Time::ZERO, |last| last.1) - delay;
            }
            delays.push((tick.arrival, delay + shift));
        }
        let floor = Floor::fit(&delays);
        let mut sent = vec![None; slots.len()];
        ticks
            .iter()
            .zip(&delays)
            .for_each(|(tick, &(arrival, delay))| sent[tick.slot] = Some(arrival - (delay - floor.at(arrival))));
        let mut bytes = 0;
        for (slot, (sent, known)) in slots.iter().zip(Journey::fill_send_times(&sent).into_iter().zip(&sent)) {
            bytes = slot.packet.map_or(bytes, |(record, _)| record.payload + u32::from(record.header));
            let fate = slot.packet.map_or(Fate::Lost, |(_, time)| {
                if known.is_some() { Fate::Arrived(time) } else { Fate::ArrivedBy(time) }
            });
            stream.journeys.push(Journey { sent, fate, seq: slot.seq.into(), bytes });
        }
        stream
    }

    fn order<'a>(&mut self, records: &'a [Record], clock: &mut Steady) -> Vec<Slot<'a>> {
        let (mut slots, mut restart): (Vec<Slot>, usize) = (Vec::with_capacity(records.len()), 0);
        let gaps = records.windows(2).take(1000).map(|pair| pair[1].time() - pair[0].time());
        let usual_gap = median(gaps).unwrap_or_default();
        for record in records {
            let (seq, now) = (record.seq as u16, clock.read(record.time()));
            let packet = Some((record, now));
            let Some(&highest) = slots.last() else {
                slots.push(Slot { seq, packet, restarts: false });
                continue;
            };
            let step = i64::from(seq.wrapping_sub(highest.seq) as i16);
            // An outage takes time; a sender that skips numbers takes none.
            let silence = highest.packet.map_or(Time::ZERO, |(_, time)| now - time);
            let too_sudden = step > 100 && silence < usual_gap * step / 8;
            // The bound keeps a forged stream from asking for memory out of all proportion.
            if (1..LONGEST_GAP).contains(&step)
                && !too_sudden
                && slots.len() < 20 * records.len() + LONGEST_GAP as usize
            {
                slots.extend((1..step as u16).map(|offset| Slot {
                    seq: highest.seq.wrapping_add(offset),
                    packet: None,
                    restarts: false,
                }));
                slots.push(Slot { seq, packet, restarts: false });
                continue;
            }
            let index = slots.len() as i64 - 1 + step;
            match usize::try_from(index)
                .ok()
                .filter(|index| step <= 0 && *index >= restart)
                .map(|index| &mut slots[index].packet)
            {
                Some(missing @ None) => (*missing, self.reordered) = (packet, self.reordered + 1),
                Some(Some((first, _))) if first.stamp == record.stamp || step > -4 => self.duplicates += 1,
                // From just before the first packet seen.
                None if (-100..0).contains(&step) && index >= restart as i64 - 3 => self.reordered += 1,
                _ => {
                    restart = slots.len();
                    slots.push(Slot { seq, packet, restarts: true });
                }
            }
        }
        slots
    }
}

struct Tick {
    slot: usize,
    arrival: Time,
    /// The timestamp, unwrapped.
    ticks: i64,
    restarts: bool,
}

/// The timestamps of the commonest payload type. Others, such as telephone events, do not mark when they were sent.
fn main_ticks(slots: &[Slot]) -> Vec<Tick> {
    let mut counts = [0usize; 256];
    slots.iter().filter_map(|slot| slot.packet).for_each(|(record, _)| counts[usize::from(record.flags)] += 1);
    let main = (0..=u8::MAX).max_by_key(|kind| counts[usize::from(*kind)]);
    let (mut ticks, mut last, mut restarts): (Vec<Tick>, _, _) = (Vec::new(), None, false);
    for (index, slot) in slots.iter().enumerate() {
        restarts |= slot.restarts;
        let Some((record, arrival)) = slot.packet.filter(|(record, _)| Some(record.flags) == main) else { continue };
        let step = last.replace(record.stamp).map_or(0, |last| ahead(record.stamp, last));
        let (before, silence) = ticks.last().map_or((0, Time::ZERO), |tick| (tick.ticks, arrival - tick.arrival));
        // No media clock runs this far ahead of the arrivals.
        let leaps = step.abs() as f64 > 1e5 * (silence.seconds().abs() + 10.0);
        ticks.push(Tick {
            slot: index,
            arrival,
            ticks: before + step,
            restarts: std::mem::take(&mut restarts) || leaps,
        });
    }
    ticks
}
