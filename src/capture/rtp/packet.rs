//! An RTP packet that arrived, and what a whole stream of them shows of its sender's clock and frames.

use crate::capture::record::{Record, ahead};
use crate::network::clock_skew::snap;
use crate::support::statistics::median;
use crate::units::Time;

/// RFC 3551's clock rates, those of later audio formats, milliseconds, microseconds, and SMPTE's 27 MHz.
const USUAL_CLOCK_RATES: [f64; 15] =
    [1e3, 8e3, 11_025.0, 12e3, 16e3, 22_050.0, 24e3, 32e3, 44_100.0, 48e3, 90e3, 96e3, 192e3, 1e6, 27e6];
/// These lie so near a commoner rate that a queue which fills could make one look like the other.
const RARE_CLOCK_RATES: [f64; 2] = [88_200.0, 176_400.0];
const RARE_TOLERANCE: f64 = 0.003;
/// The rough clock rate is the median over stretches of this share of the stream, so that few of them hold a jump.
const STRETCHES: usize = 16;
/// A longer stretch would not measure it any better.
const LONGEST_STRETCH_PACKETS: usize = 500;

#[derive(Debug, Clone, Copy)]
pub(super) struct Packet {
    pub seq: u16,
    pub stamp: u32,
    /// On a clock that runs steadily from 0.
    pub arrival: Time,
    pub payload_type: u8,
    /// IP bytes.
    pub bytes: u32,
}

impl Packet {
    pub fn of(record: &Record, arrival: Time) -> Self {
        let bytes = record.payload + u32::from(record.header);
        Self { seq: record.seq as u16, stamp: record.stamp, arrival, payload_type: record.flags, bytes }
    }

    /// How far its timestamp is ahead of another's.
    pub fn ticks_since(&self, earlier: &Self) -> i64 {
        ahead(self.stamp, earlier.stamp)
    }
}

/// The usual clock rate that a measured one stands for, or `None` if the timestamps do not advance.
pub(super) fn clock_rate(measured: f64) -> Option<f64> {
    if !measured.is_finite() || measured < 1.0 {
        return None;
    }
    let rare = RARE_CLOCK_RATES.into_iter().find(|rate| (measured / rate - 1.0).abs() < RARE_TOLERANCE);
    Some(rare.unwrap_or_else(|| snap(measured, &USUAL_CLOCK_RATES)))
}

/// How a stream usually goes on, by which a gap or a jump is judged.
#[derive(Debug, Clone, Copy)]
pub(super) struct Habits {
    /// The commonest. Others, such as telephone events, have timestamps that do not say when they were sent.
    pub payload_type: u8,
    pub clock_rate: Option<f64>,
    /// From one frame's timestamp to the next.
    pub frame_ticks: i64,
    /// The most packets with one timestamp.
    pub largest_frame: usize,
    /// From one arrival to the next.
    pub spacing: Time,
}

impl Habits {
    /// `packets` are in the order of their arrival.
    pub fn of(packets: &[Packet]) -> Self {
        let mut counts = [0usize; 256];
        for packet in packets {
            counts[usize::from(packet.payload_type)] += 1;
        }
        let payload_type = (0..=u8::MAX).max_by_key(|kind| counts[usize::from(*kind)]).unwrap_or(0);
        let main: Vec<Packet> = packets.iter().copied().filter(|packet| packet.payload_type == payload_type).collect();

        let steps = main.windows(2).map(|pair| pair[1].ticks_since(&pair[0]).abs());
        let frames = main.chunk_by(|earlier, later| earlier.stamp == later.stamp);
        Self {
            payload_type,
            clock_rate: rough_clock_rate(&main),
            frame_ticks: median(steps.filter(|step| *step > 0)).unwrap_or(1),
            largest_frame: frames.map(<[Packet]>::len).max().unwrap_or(1),
            spacing: median(packets.windows(2).map(|pair| pair[1].arrival - pair[0].arrival)).unwrap_or_default(),
        }
    }
}

fn rough_clock_rate(packets: &[Packet]) -> Option<f64> {
    let stretch = (packets.len() / STRETCHES).clamp(1, LONGEST_STRETCH_PACKETS);
    let rates = packets.iter().zip(packets.iter().skip(stretch)).filter_map(|(first, last)| {
        let rate = last.ticks_since(first) as f64 / (last.arrival - first.arrival).seconds();
        (rate.is_finite() && rate > 0.0).then_some(rate)
    });
    clock_rate(median(rates)?)
}
