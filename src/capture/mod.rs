//! From the bytes of a capture file to its TCP connections and RTP streams.

pub(crate) mod export;
mod file;
mod follow;
mod fragments;
pub(crate) mod layers;
mod log;
pub(crate) mod record;
pub(crate) mod rtp;
mod wifi;

use std::collections::BTreeMap;
use std::io::Read;

pub(crate) use file::Container;
pub(crate) use follow::{Connection, Protocol};
pub(crate) use log::{Log, Parts};

use crate::support::error::{Result, fail};
use crate::units::Time;
use layers::{Decoder, Skip};

pub(crate) struct Capture {
    pub frames: u64,
    /// Unix time of the earliest frame.
    pub start: Time,
    pub duration: Time,
    /// In the order of their first packets.
    pub connections: Vec<Connection>,
    pub log: Log,
    /// The payload of all its traffic, followed or not. A frame that could not be read counts whole.
    pub payload_bytes: u64,
    pub warnings: Vec<String>,
}

pub(crate) fn read(container: Container, reader: Box<dyn Read + '_>) -> Result<Capture> {
    let (mut decoder, mut follower) = (Decoder::default(), follow::Follower::new());
    let (mut frames, mut skipped) = (0u64, BTreeMap::<Skip, u64>::new());
    let (mut now, mut start, mut end) = (Time::ZERO, Time::from_nanos(i64::MAX), Time::ZERO);
    let mut skipped_bytes = 0;
    let cut_off = file::for_each_frame(
        container,
        reader,
        #[inline(always)]
        |frame| {
            frames += 1;
            if let Some(time) = frame.time {
                (now, start, end) = (time, start.min(time), end.max(time));
            }
            if let Err(skip) = decoder.decode(
                frame.link_type,
                frame.bytes,
                frame.length,
                #[inline(always)]
                |datagram| follower.add(now, datagram),
            ) {
                *skipped.entry(skip).or_default() += 1;
                skipped_bytes += frame.length as u64;
            }
            follower.check()
        },
    )?;
    let other_bytes = skipped_bytes + follower.unfollowed_bytes;
    let (connections, log) = follower.finish();
    let followed_bytes: u64 = connections.iter().map(|connection| connection.total(|side| side.payload_bytes)).sum();
    let payload_bytes = followed_bytes + other_bytes;
    let mut warnings: Vec<String> =
        skipped.iter().map(|(skip, count)| format!("{count} of {frames} frames were left out: {skip}")).collect();
    if connections.is_empty() && skipped.keys().any(|skip| skip.hides_traffic()) {
        fail!("no connection could be read; {}", warnings.join("; "));
    }
    if cut_off {
        warnings.push(format!("the file is cut off after frame {frames}; everything before that is used"));
    }
    let start = start.min(end);
    Ok(Capture { frames, start, duration: end - start, connections, log, payload_bytes, warnings })
}
