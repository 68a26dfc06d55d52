//! The lines that one end prints for one test, and the report that they make.

use super::line::{Figures, Mark};
use super::report::{Measurement, Report, Role};
use crate::channel::sheet::lines::Line;
use crate::support::account::{Account, Gravity, Records};

/// Times are printed with as little as one decimal, so two that differ by less are the same moment.
const SAME_MOMENT_SECONDS: f64 = 0.051;
/// iperf allows 128 parallel streams in each direction, and each direction has a sum.
const MOST_STREAMS: usize = 258;

/// The two ports of a test's first connection.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Ports {
    pub local: u16,
    pub remote: u16,
}

/// What the lines without figures say of a section.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Banner {
    pub is_server: bool,
    /// It follows `Server output:`, so it is the other end of the section before.
    pub is_server_output: bool,
    pub is_reverse: bool,
    pub sends_udp: bool,
    pub has_retransmissions: bool,
    pub ports: Option<Ports>,
}

/// The lines of one stream, or of a sum of streams.
struct Stream<'a> {
    /// Its first line of figures.
    first: Figures<'a>,
    intervals: Vec<Measurement>,
    /// Where its last interval ended.
    end: f64,
    /// The seconds between its intervals that have no line.
    missing_seconds: f64,
    sent_total: Option<Measurement>,
    received_total: Option<Measurement>,
    lines: Records,
}

#[derive(Default)]
pub(super) struct Section<'a> {
    pub banner: Banner,
    streams: Vec<Stream<'a>>,
}

impl<'a> Stream<'a> {
    fn new(first: Figures<'a>) -> Self {
        Self {
            first,
            intervals: Vec::new(),
            end: first.start,
            missing_seconds: 0.0,
            sent_total: None,
            received_total: None,
            lines: Records::default(),
        }
    }

    fn has(&self, figures: &Figures) -> bool {
        self.first.stream == figures.stream && self.first.direction == figures.direction
    }

    fn has_total(&self) -> bool {
        self.sent_total.or(self.received_total).is_some()
    }

    /// iperf 2 and early iperf3 end with a total that no word marks.
    fn is_total(&self, figures: &Figures) -> bool {
        let covers_all = figures.start < SAME_MOMENT_SECONDS && figures.end > self.end - SAME_MOMENT_SECONDS;
        // The server's report follows a UDP client's own total, and its clock may have stopped earlier.
        let is_server_report =
            self.has_total() && self.received_total.is_none() && figures.measurement.datagrams.is_some();
        figures.mark != Mark::None || (!self.intervals.is_empty() && covers_all) || is_server_report
    }

    fn add(&mut self, figures: &Figures) {
        if !self.is_total(figures) {
            if figures.start > self.end + SAME_MOMENT_SECONDS {
                self.missing_seconds += figures.start - self.end;
            }
            self.intervals.push(figures.measurement);
            self.end = figures.end;
        } else if figures.mark == Mark::Receiver
            || (figures.mark == Mark::None && figures.measurement.datagrams.is_some())
        {
            self.received_total = Some(figures.measurement);
        } else {
            self.sent_total = Some(figures.measurement);
        }
    }
}

impl<'a> Section<'a> {
    pub fn has_figures(&self) -> bool {
        !self.streams.is_empty()
    }

    /// Whether a line begins another test, in a log that has no banners between its tests.
    pub fn is_ended_by(&self, figures: &Figures) -> bool {
        match self.streams.iter().find(|stream| stream.has(figures)) {
            Some(stream) if stream.is_total(figures) => false,
            Some(stream) => stream.has_total() || figures.start < stream.end - SAME_MOMENT_SECONDS,
            None if self.streams.len() >= MOST_STREAMS => true,
            None if figures.mark != Mark::None || figures.is_sum() => false,
            None => {
                let is_under_way = |stream: &Stream| stream.intervals.len() > 1 || stream.has_total();
                figures.start < SAME_MOMENT_SECONDS && self.streams.iter().any(is_under_way)
            }
        }
    }

    pub fn add(&mut self, figures: Figures<'a>, line: Line) {
        let stream = match self.streams.iter().position(|stream| stream.has(&figures)) {
            Some(place) => &mut self.streams[place],
            None => self.streams.push_mut(Stream::new(figures)),
        };
        stream.add(&figures);
        stream.lines.add(line.record());
    }

    /// The report of the first direction: of its sum, or else of its first stream.
    pub fn report(&self, account: &mut Account) -> Option<Report> {
        let first = self.streams.first()?;
        let direction = first.first.direction;
        let (streams, opposite): (Vec<&Stream>, Vec<&Stream>) =
            self.streams.iter().partition(|stream| stream.first.direction == direction);
        for stream in opposite {
            let reason = format!("they are of the other direction than [{direction}]");
            account.leave_out(stream.lines, Gravity::SetAside, &reason);
        }

        let sum = streams.iter().copied().find(|stream| stream.first.is_sum());
        let chosen = sum.unwrap_or(first);
        if sum.is_none() {
            for stream in &streams[1..] {
                let reason =
                    "they are of a second stream that no [SUM] includes: another client, or the other direction";
                account.leave_out(stream.lines, Gravity::NotUnderstood, reason);
            }
        }
        let place = format!("line {}", first.lines.first);
        if chosen.missing_seconds > 0.0 {
            account
                .warn(format!("{place}: {:.1} s of this test have no line, and were cut out", chosen.missing_seconds));
        }

        let received_total = chosen.received_total.or_else(|| sum.and(sum_of_received_totals(&streams)));
        let role = self.role(first, received_total);
        Some(Report {
            place,
            role,
            is_reverse: self.banner.is_reverse
                || (self.banner.is_server && matches!(role, Role::TcpSender | Role::UdpSender)),
            intervals: chosen.intervals.clone(),
            sent_total: chosen.sent_total,
            received_total,
        })
    }

    fn role(&self, first: &Stream, received_total: Option<Measurement>) -> Role {
        let figures = &first.first;
        let is_udp = received_total.is_some_and(|total| total.datagrams.is_some());
        if first.intervals.first().is_some_and(|interval| interval.datagrams.is_some()) {
            Role::Receiver
        } else if figures.has_window {
            Role::TcpSender
        } else if is_udp || self.banner.sends_udp {
            Role::UdpSender
        } else if figures.has_lone_count && (self.banner.has_retransmissions || figures.is_sum()) {
            Role::TcpSender
        } else if figures.has_lone_count {
            Role::UdpSender
        } else if self.banner.is_server != self.banner.is_reverse || figures.direction.starts_with("RX") {
            Role::Receiver
        } else {
            Role::Unknown
        }
    }
}

/// iperf 2's server reports each of a client's parallel streams, and no sum of them.
fn sum_of_received_totals(streams: &[&Stream]) -> Option<Measurement> {
    let mut totals = streams.iter().filter(|stream| !stream.first.is_sum()).map(|stream| stream.received_total);
    let mut sum = totals.next()??;
    for total in totals {
        let total = total?;
        sum.bps += total.bps;
        sum.datagrams.as_mut()?.add(total.datagrams?);
    }
    Some(sum)
}
