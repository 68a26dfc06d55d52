//! One line of figures in the text that iperf 2 and iperf3 print:
//!
//! `[  5][RX-S]   0.00-1.00   sec  11.2 MBytes  94.1 Mbits/sec  0.1 ms  3/850 (0.35%)  receiver`

use super::report::{Datagrams, Measurement};

/// The word at the end of a line.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Mark {
    None,
    /// The sender's total.
    Sender,
    /// The receiver's total.
    Receiver,
    /// An interval before the test proper, with `--omit`.
    Omitted,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Figures<'a> {
    /// The stream's number, or `SUM` for parallel streams together.
    pub stream: &'a str,
    /// With `--bidir`: `TX-C`, `RX-C`, `TX-S` or `RX-S`, for sending or receiving at the client or the server.
    pub direction: &'a str,
    pub start: f64,
    pub end: f64,
    pub measurement: Measurement,
    pub mark: Mark,
    /// It has a congestion window, which only a TCP sender prints.
    pub has_window: bool,
    /// One count follows the rate: a UDP sender's datagrams, or in a sum a TCP sender's retransmissions.
    pub has_lone_count: bool,
}

impl<'a> Figures<'a> {
    pub fn of(line: &'a str) -> Option<Self> {
        let (before, after) = line.split_once(" sec ")?;
        let (labels, interval) = before.rsplit_once(']')?;
        let (start, end) = number_pair(interval, '-')?;
        // A title or a timestamp may stand in front, in brackets too.
        let mut labels = labels.rsplit('[').map(|label| label.trim_matches([' ', ']']));
        let last_label = labels.next()?;
        let is_direction = last_label.starts_with("TX") || last_label.starts_with("RX");
        let direction = if is_direction { last_label } else { "" };
        let stream = if is_direction { labels.next()? } else { last_label };

        let words: Vec<&str> = after.split_whitespace().collect();
        let [_amount, _amount_unit, rate, rate_unit, rest @ ..] = words.as_slice() else { return None };
        let bps = number(rate)? * bps_of_unit(rate_unit)?;
        Some(Self {
            stream,
            direction,
            start,
            end,
            measurement: Measurement { seconds: end - start, bps, datagrams: datagrams(rest) },
            mark: mark(rest),
            has_window: rest.get(2).is_some_and(|word| word.ends_with("Bytes")),
            has_lone_count: matches!(rest, [count] if count.parse::<u64>().is_ok()),
        })
    }

    pub fn is_sum(&self) -> bool {
        self.stream.starts_with("SUM")
    }
}

fn number(text: &str) -> Option<f64> {
    text.trim().replace(',', ".").parse().ok().filter(|number: &f64| number.is_finite())
}

fn number_pair(text: &str, separator: char) -> Option<(f64, f64)> {
    let (first, second) = text.split_once(separator)?;
    number(first).zip(number(second))
}

/// iperf counts bits in thousands, and bytes in 1024s.
fn bps_of_unit(unit: &str) -> Option<f64> {
    let unit = unit.trim_end_matches([',', ';', '"']).strip_suffix("/sec")?;
    let power = "KMGT".find(unit.chars().next()?).map_or(0, |place| place as i32 + 1);
    Some(if unit.ends_with("Bytes") { 8.0 * 1024f64.powi(power) } else { 1e3f64.powi(power) })
}

/// The `lost/total` after the jitter, which iperf 2 pads with spaces. Other pairs, such as `Write/Err`, have no jitter.
fn datagrams(words: &[&str]) -> Option<Datagrams> {
    let [_jitter, "ms", rest @ ..] = words else { return None };
    let counts: String = rest.iter().copied().take_while(|word| !word.starts_with('(')).collect();
    let (lost, total) = number_pair(counts.split('(').next()?, '/')?;
    Some(Datagrams { lost, total })
}

fn mark(words: &[&str]) -> Mark {
    match words.last().map(|word| word.trim_end_matches([',', ';', '"'])) {
        Some("sender") => Mark::Sender,
        Some("receiver") => Mark::Receiver,
        Some("(omitted)") => Mark::Omitted,
        _ => Mark::None,
    }
}
