//! From a TCP connection in a capture to the path that it met. `docs/accuracy.md` gives the method and its limits.
//!
//! Each side's reader turns the packets into journeys, one for each transmission. One link is then fitted to those.

mod at_receiver;
mod at_sender;
pub(crate) mod both_ends;
mod bottleneck;
mod buffer;
mod capacity;
mod fades;
mod overflow;
mod restraint;
mod transfer;

use std::sync::Arc;

use bottleneck::{Bottleneck, Doubt};
pub(crate) use capacity::Stretch;
use fades::Exposure;
use restraint::Restraint;
use transfer::{Sighting, Transfer};

use crate::capture::Connection;
use crate::capture::record::Record;
use crate::network::clock_skew::Steady;
use crate::network::packet::{Cause, Journey};
use crate::network::path::{Channel, Path, Span, Trace};
use crate::support::statistics::{Histogram, median};
use crate::units::{Bytes, Rate, Scale, Size, Time};

/// Fewer data segments than this say too little.
const LEAST_SEGMENTS: u64 = 20;

const ROUGH: &str = "without TCP timestamps a receiver cannot see the queue, so the buffer and the causes of losses \
                     are rough; capture at the sender, or add --sender-capture";

/// Where a capture was taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Vantage {
    Sender,
    Receiver,
    BothEnds,
}

impl Vantage {
    pub fn name(self) -> &'static str {
        match self {
            Self::Sender => "sender",
            Self::Receiver => "receiver",
            Self::BothEnds => "both",
        }
    }
}

/// A path, and how far the capture bears it out.
#[derive(Clone)]
pub(crate) struct Inferred {
    pub path: Path,
    pub vantage: Vantage,
    pub base_rtt: Time,
    pub buffer_packets: u64,
    pub buffer_is_lower_bound: bool,
    pub mean_rate: Rate,
    /// From the connection's first packet.
    pub capacity: Vec<Stretch>,
    pub measured_share: f64,
    pub wireless_loss_rate: f64,
    pub fades: usize,
    pub congestion_losses: u64,
    pub wireless_losses: u64,
    /// What the captured sender achieved.
    pub goodput: Rate,
    pub queue_delay_p95: Time,
    /// Why the capture says less about the path than it might.
    pub warning: Option<String>,
}

/// Why a connection cannot give a path, if its counts alone show that.
pub(crate) fn obstacle(connection: &Connection) -> Option<String> {
    let (data, replies) = (&connection.sides[connection.sender()], &connection.sides[1 - connection.sender()]);
    Some(match () {
        () if data.payload_bytes == 0 => "it carries no data".to_owned(),
        () if replies.packets == 0 => "only one direction was captured".to_owned(),
        () if data.packets.max(data.payload_bytes / 1500) < LEAST_SEGMENTS => {
            format!("it is too short: a path takes {LEAST_SEGMENTS} data packets")
        }
        () => return None,
    })
}

/// Gathers what the parts of one connection show.
pub(crate) struct Inference<'a> {
    connection: &'a Connection,
    clock: Steady,
    vantage: Option<Vantage>,
    base_rtt: Option<Time>,
    stretches: Vec<Stretch>,
    busy: Time,
    overflows: Vec<u64>,
    longest_queue: u64,
    exposure: Exposure,
    congestion_losses: u64,
    pub lost: u64,
    delivered_bytes: i64,
    queue_delay: Histogram,
    packet: (Bytes, Bytes),
    restraint: Restraint,
    /// Send times had to be worked out from the arrivals' spacing.
    is_rough: bool,
    end: Time,
}

impl<'a> Inference<'a> {
    pub fn new(connection: &'a Connection) -> Self {
        Self {
            connection,
            clock: Steady::new(connection.first),
            vantage: None,
            base_rtt: None,
            stretches: Vec::new(),
            busy: Time::ZERO,
            overflows: Vec::new(),
            longest_queue: 0,
            exposure: Exposure::default(),
            congestion_losses: 0,
            lost: 0,
            delivered_bytes: 0,
            queue_delay: Histogram::default(),
            packet: Default::default(),
            restraint: Restraint::default(),
            is_rough: false,
            end: Time::ZERO,
        }
    }

    /// Takes the next part, with the whole of the same connection from the other end if that was captured.
    /// Returns its journeys, timed from the connection's first packet, and the causes of those that were lost.
    pub fn add(
        &mut self,
        records: &[Record],
        other_end: Option<(&Connection, &[Record])>,
    ) -> (Vec<Journey>, Vec<Option<Cause>>) {
        let mut transfer = Transfer::new(self.connection, records, &mut self.clock);
        let (outward, back) = round_trips(&transfer);
        let mut vantage = *self.vantage.get_or_insert(vantage(&transfer, outward, back));
        let mut doubt = Doubt::default();
        let journeys = match (other_end, vantage) {
            (Some((connection, records)), _) => {
                let mut other = Transfer::new(connection, records, &mut Steady::new(connection.first));
                if vantage == Vantage::Receiver {
                    std::mem::swap(&mut transfer, &mut other);
                }
                (vantage, self.vantage) = (Vantage::Sender, Some(Vantage::BothEnds));
                both_ends::tcp(&transfer, &other, at_sender::least_rtt(&transfer).unwrap_or_default())
            }
            (None, Vantage::Receiver) => at_receiver::journeys(&transfer).map_or(Vec::new(), |found| {
                doubt = found.1;
                found.0
            }),
            (None, _) => at_sender::journeys(&transfer, outward.unwrap_or_default()),
        };
        self.lost += journeys.iter().filter(|journey| journey.is_lost()).count() as u64;
        let (handshake, far_side) = match vantage {
            Vantage::Receiver => (transfer.to_sender, transfer.to_receiver),
            _ => (transfer.to_receiver, transfer.to_sender),
        };
        let fitted =
            (journeys.len() as u64 >= LEAST_SEGMENTS).then(|| Bottleneck::fit(&journeys, handshake, doubt)).flatten();
        let Some(link) = fitted else {
            let unknown = vec![None; journeys.len()];
            return (journeys, unknown);
        };
        self.is_rough |= doubt.packets > 0;
        self.restraint.add(&transfer, &journeys, vantage == Vantage::Receiver);
        self.note(&transfer, &journeys, &link, far_side.unwrap_or_default());
        (journeys, link.causes)
    }

    /// `far_side` is the round trip between the capture and the host that it is near.
    fn note(&mut self, transfer: &Transfer, journeys: &[Journey], link: &Bottleneck, far_side: Time) {
        // The link lies half a round trip before the arrivals' clock.
        let shift = link.base_rtt / 2;
        let base_rtt = link.base_rtt + far_side.min(link.base_rtt);
        self.base_rtt = Some(self.base_rtt.map_or(base_rtt, |known| known.min(base_rtt)));
        self.stretches.extend(link.stretches.iter().map(|stretch| Stretch {
            start: stretch.start - shift,
            end: stretch.end - shift,
            ..*stretch
        }));
        self.busy += link.busy;
        self.overflows.extend(link.buffer_packets);
        let mut aired = Vec::with_capacity(journeys.len());
        for (visit, cause) in link.visits.iter().zip(&link.causes) {
            if *cause == Some(Cause::Congestion) {
                self.congestion_losses += 1;
            } else {
                self.longest_queue = self.longest_queue.max(visit.found.into());
                self.queue_delay.add(visit.waited);
                aired.push((visit.done - shift, cause.is_some()));
            }
        }
        self.exposure.add(&aired);
        let header = transfer.segments[0].header;
        self.packet = (Bytes((transfer.full_payload + u32::from(header)).min(65_535).into()), Bytes(header.into()));
        let highest = transfer.segments.iter().map(transfer::Segment::end).max().unwrap_or(0);
        self.delivered_bytes += transfer.replies.iter().map(|reply| reply.next).max().unwrap_or(0).clamp(0, highest);
        self.end = self.end.max(journeys.iter().rev().find_map(Journey::arrival).unwrap_or_default());
    }

    /// The path, or why there is none.
    pub fn finish(self) -> Result<Inferred, String> {
        let (Some(base_rtt), Some(vantage), true) = (self.base_rtt, self.vantage, self.end > Time::ZERO) else {
            return Err(obstacle(self.connection).unwrap_or_else(|| match self.vantage {
                Some(Vantage::Receiver) => {
                    "too few of its packets waited behind another, or it has neither a handshake nor timestamps"
                        .to_owned()
                }
                _ => "too few of its packets waited behind another, so the link's rate does not show".to_owned(),
            }));
        };
        let capacity = capacity::fill(&self.stretches, Time::ZERO, self.end);
        let trace =
            Trace::new(capacity.iter().map(|stretch| Span::new(stretch.end - stretch.start, stretch.rate, 0.0)));
        let (mean_rate, overflow) = (trace.mean_rate(), median(self.overflows));
        // A buffer that never overflowed is taken to hold a pipe, and half as much again as it was seen to.
        let pipe = Size::Pipes(1.0).packets(Scale { packet: self.packet.0, rate: mean_rate, rtt: base_rtt });
        let assumed = overflow.unwrap_or(pipe.min(1e5).max(1.5 * self.longest_queue as f64).max(10.0) as u64);
        let (wireless_loss_rate, wireless_losses) =
            (self.exposure.loss_rate(), self.lost.saturating_sub(self.congestion_losses));
        let (loss, fades) = self.exposure.into_process(self.end);
        let busy_share = (self.busy / self.end).min(1.0);
        Ok(Inferred {
            path: Path {
                loss,
                base_rtt: Some(base_rtt),
                buffer_packets: Some(assumed),
                duration: Some(self.end),
                packet: Some(self.packet),
                ..Path::along(Arc::new(trace))
            },
            vantage,
            base_rtt,
            buffer_packets: overflow.unwrap_or(self.longest_queue),
            buffer_is_lower_bound: overflow.is_none(),
            mean_rate,
            measured_share: capacity.iter().map(|stretch| stretch.busy).sum::<Time>() / self.end,
            capacity,
            wireless_loss_rate,
            fades,
            congestion_losses: self.congestion_losses,
            wireless_losses,
            goodput: Rate::of(self.delivered_bytes as f64, self.end),
            queue_delay_p95: self.queue_delay.quantile(0.95).unwrap_or_default(),
            warning: self
                .restraint
                .warning(busy_share, self.lost, self.end / base_rtt)
                .or(self.is_rough.then(|| ROUGH.to_owned())),
        })
    }
}

/// The least round trips from the capture to the data's receiver, and to its sender.
fn round_trips(transfer: &Transfer) -> (Option<Time>, Option<Time>) {
    let echoes = at_receiver::echoed_times(transfer).zip(&transfer.segments).take(2000);
    let back = echoes.filter_map(|(echoed, segment)| Some(segment.time - echoed?)).min();
    (at_sender::least_rtt(transfer), back.into_iter().chain(transfer.to_sender).min())
}

/// A capture is at the host that answers sooner.
fn vantage(transfer: &Transfer, outward: Option<Time>, back: Option<Time>) -> Vantage {
    let count = |sighting| transfer.segments.iter().filter(|segment| segment.sighting == sighting).count();
    let at_receiver = match (outward, back) {
        (Some(outward), Some(back)) => outward < back,
        // A sender's capture has the originals of what it repeats.
        (outward, _) => {
            outward.is_some_and(|outward| outward < Time::from_micros(500))
                && 2 * count(Sighting::Unseen) >= count(Sighting::Repeated)
        }
    };
    if at_receiver { Vantage::Receiver } else { Vantage::Sender }
}
