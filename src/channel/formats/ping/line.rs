//! What one line of ping's output says, in any language.
//!
//! Translations change the words, but keep the shape: a reply is a row of `name=number` fields around `ttl=`, and
//! a summary is a row of counts.

use std::net::IpAddr;

use crate::channel::sheet::dates::{ClockTime, split_digits, split_fraction};

/// What Windows prints in English for a request that got no echo, in lower case.
const WINDOWS_FAILURES: [&str; 12] = [
    "timed out",
    "unreachable",
    "general failure",
    "expired",
    "transmit failed",
    "hardware error",
    "no resources",
    "needs to be fragmented",
    "source quench",
    "negotiating ip security",
    "bad option",
    "error code",
];
/// How a sentence ends: in most scripts, in Chinese and Japanese, and the latter's GBK, Shift JIS and Big5 bytes as
/// they read in Windows-1252.
const FULL_STOPS: [&str; 5] = [".", "。", "¡£", "\u{81}B", "¡C"];
/// In 2001. A smaller number in front of a line is its byte count, and no Unix time.
const EARLIEST_UNIX_TIME: f64 = 1e9;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Event {
    /// ping begins anew. Its first request has this number, if the line shows it.
    Start {
        first_seq: Option<u16>,
    },
    Reply(Reply),
    /// A request that has no reply, or none yet. Windows does not number them.
    Failure {
        seq: Option<u16>,
    },
    /// A sentence that may be one of Windows' failures in another language.
    Sentence,
    Summary(Summary),
    /// A line of ping's that says nothing about a packet.
    Remark,
    Unknown,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Reply {
    pub seq: Option<u16>,
    /// Packets too small to hold a timestamp have none.
    pub rtt_millis: Option<f64>,
    /// It ends with a remark in brackets, such as `(DUP!)`.
    pub is_marked: bool,
    pub is_english: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Summary {
    pub sent: u64,
    pub received: u64,
    /// From the first request to the last, as iputils states it.
    pub seconds: Option<f64>,
}

/// A `name=number` or `name<number`, and what follows it.
struct Field<'a> {
    /// The last word before the sign.
    name: &'a str,
    value: f64,
    /// Up to the next sign.
    after: &'a str,
}

impl Field<'_> {
    fn is_named(&self, names: &[&str]) -> bool {
        names.iter().any(|name| self.name.eq_ignore_ascii_case(name))
    }
}

fn fields(line: &str) -> Vec<Field<'_>> {
    let mut fields = Vec::new();
    let mut parts = line.split(['=', '<']);
    let mut before = parts.next().unwrap_or_default();
    for part in parts {
        if let Some((value, after)) = split_number(part.trim_start()) {
            let name = before.split_whitespace().last().unwrap_or_default();
            fields.push(Field { name, value, after });
        }
        before = part;
    }
    fields
}

/// The number that `text` begins with, with a decimal point or comma, and what follows it.
fn split_number(text: &str) -> Option<(f64, &str)> {
    let (_, after_whole) = split_digits(text);
    let (_, rest) = split_fraction(after_whole);
    let number = text[..text.len() - rest.len()].replace(',', ".").parse().ok()?;
    Some((number, rest))
}

fn first_number(text: &str) -> Option<f64> {
    Some(split_number(text.trim_start_matches(|letter: char| !letter.is_ascii_digit()))?.0)
}

fn last_number(text: &str) -> Option<f64> {
    text.rsplit(|letter: char| !letter.is_ascii_digit()).find_map(|digits| digits.parse().ok())
}

fn has_address(line: &str) -> bool {
    line.split_whitespace().any(|word| {
        let without_zone = word.split('%').next().unwrap_or_default();
        [without_zone, without_zone.strip_suffix(':').unwrap_or_default()]
            .iter()
            .any(|address| address.parse::<IpAddr>().is_ok())
    })
}

/// The seconds of the Unix time or the time of day in a line, as `ping -D` or a script writes it.
pub(super) fn timestamp(line: &str) -> Option<f64> {
    let unix_time = split_number(line.trim_start_matches(['[', '"', ' '])).map(|(seconds, _)| seconds);
    let in_brackets = line.trim_start().starts_with('[');
    let clock_time = ClockTime::find(line).map(|time| time.seconds);
    clock_time.or(unix_time.filter(|seconds| in_brackets || *seconds >= EARLIEST_UNIX_TIME).map(in_seconds))
}

/// A Unix time that may be in milliseconds, microseconds or nanoseconds.
fn in_seconds(mut time: f64) -> f64 {
    while time.is_finite() && time >= 1e3 * EARLIEST_UNIX_TIME {
        time /= 1e3;
    }
    time
}

impl Event {
    pub fn of(line: &str) -> Self {
        // A spreadsheet adds quotes and empty cells.
        let line = line.trim().trim_end_matches([',', ';', '\t']).trim_matches('"');
        let fields = fields(line);
        if let Some(reply) = Reply::of(line, &fields) {
            return Self::Reply(reply);
        }
        if let Some(seq) = sequence_number(line) {
            return Self::Failure { seq: Some(seq) };
        }

        let message = ClockTime::find(line).map(|time| time.rest).filter(|rest| rest.contains(' ')).unwrap_or(line);
        if let Some(summary) = Summary::of(message, &fields) {
            return Self::Summary(summary);
        }
        if let Some(start) = start(message) {
            return start;
        }
        let lower = message.to_lowercase();
        if WINDOWS_FAILURES.iter().any(|failure| lower.contains(failure)) {
            return Self::Failure { seq: None };
        }
        if is_remark(&lower, &fields) {
            return Self::Remark;
        }
        if FULL_STOPS.iter().any(|stop| line.ends_with(stop)) { Self::Sentence } else { Self::Unknown }
    }

    /// Whether no other tool prints such a line.
    pub fn marks_the_format(self, line: &str) -> bool {
        match self {
            Self::Reply(_) | Self::Failure { seq: Some(_) } => true,
            Self::Failure { seq: None } => line.contains("Request timed out") || line.contains("Reply from"),
            Self::Summary(_) => line.contains("packets transmitted") || (line.contains(':') && line.contains(" = ")),
            _ => false,
        }
    }
}

/// The number after `icmp_seq`, older iputils' `icmp_req` or BusyBox's `seq`. macOS leaves out the `=` in timeouts.
fn sequence_number(line: &str) -> Option<u16> {
    let (_, rest) = ["icmp_seq", "icmp_req", ": seq="].iter().find_map(|mark| line.split_once(mark))?;
    let number: u64 = split_digits(rest.trim_start_matches(['=', ' '])).0.parse().ok()?;
    // macOS counts its timeouts on past the wrap.
    Some(number as u16)
}

/// The line with which ping begins.
fn start(message: &str) -> Option<Event> {
    let is_unix = message.split_whitespace().any(|word| word == "PING" || word.starts_with("PING6("));
    if is_unix {
        // The BSDs, macOS and BusyBox count from 0, and write `PING host (address): 56 data bytes`.
        let counts_from_zero = message.contains("): ") || message.contains("PING6(");
        return Some(Event::Start { first_seq: Some(u16::from(!counts_from_zero)) });
    }
    // Windows names the address and the size, and ends with a colon. The heading of its summary has no size.
    let has_size = message.split_whitespace().any(|word| word.parse::<u16>().is_ok());
    let names_target = has_address(message) || message.contains('[');
    (has_size && names_target && message.ends_with(':')).then_some(Event::Start { first_seq: None })
}

/// The headings and the round-trip statistics of a summary, warnings, and the user's Ctrl-C.
fn is_remark(lower: &str, fields: &[Field]) -> bool {
    let is_statistics = lower.contains("min/") || fields.len() >= 3 || lower.contains("% ");
    let is_heading = lower.ends_with(':') || lower.contains("--- ");
    let is_known = ["ping:", "^c", "control-", "pipe "].iter().any(|mark| lower.contains(mark));
    is_statistics || is_heading || is_known
}

impl Reply {
    fn of<'a>(line: &str, fields: &'a [Field<'a>]) -> Option<Self> {
        let mut seq = sequence_number(line);
        let ttl = fields.iter().position(|field| field.is_named(&["ttl", "hlim"]));
        let last_time = |fields: &'a [Field<'a>]| fields.last().filter(|field| has_unit(field));
        let rtt = match ttl {
            // Unix: the sequence number, the TTL, then the time.
            Some(ttl) if seq.is_some() => fields.get(ttl + 1),
            // The same, where the sequence number's name is translated too.
            Some(1) if fields.len() > 2 => {
                seq = Some(fields[0].value as u16);
                fields.get(2)
            }
            // Windows: the bytes, the time, then the TTL.
            Some(ttl) if line.contains(':') && (ttl == 2 || has_address(line)) => last_time(&fields[..ttl]),
            // Solaris has no TTL. An error has words after its number, and `no answer yet` has no colon before it.
            None if line.contains(": icmp_") && fields.last().is_some_and(|last| last.after.is_empty()) => None,
            None if seq.is_some() => Some(last_time(fields)?),
            // Windows has no TTL over IPv6.
            None if fields.len() <= 2 && (has_address(line) || line.contains("from")) => Some(last_time(fields)?),
            _ => return None,
        };
        Some(Self {
            seq,
            rtt_millis: rtt.map(|field| field.value / if field.after.contains("usec") { 1e3 } else { 1.0 }),
            is_marked: line.ends_with(')'),
            is_english: line.contains("from "),
        })
    }
}

/// Whether `ms`, in any script, follows a field's number. Spanish Windows cuts it to `m`.
fn has_unit(field: &Field) -> bool {
    field.after.starts_with(|letter: char| !letter.is_ascii())
        || ["m", " ms", " usec"].iter().any(|unit| field.after.starts_with(unit))
}

impl Summary {
    fn of(message: &str, fields: &[Field]) -> Option<Self> {
        // Windows: `Packets: Sent = 4, Received = 3, Lost = 1 (25% loss),`.
        if let [sent, received, lost] = fields
            && sent.value == received.value + lost.value
            && !has_unit(sent)
        {
            return Some(Self { sent: sent.value as u64, received: received.value as u64, seconds: None });
        }

        // Unix: `4 packets transmitted, 3 received, 25% packet loss, time 3004ms`.
        let parts: Vec<&str> = message.split([',', '，', '、']).collect();
        let [sent, received, rest @ ..] = parts.as_slice() else { return None };
        let loss_place = rest.iter().position(|part| part.contains('%'));
        // A translation shows itself by its percentage, and differs from an interim `3/4 packets, 25% loss`.
        let is_translated = loss_place.is_some() && fields.is_empty() && !sent.contains('/');
        if !is_translated && !sent.contains("transmitted") {
            return None;
        }
        let millis = match loss_place.map(|place| &rest[place + 1..]) {
            Some([time]) => first_number(time),
            _ => None,
        };
        Some(Self {
            sent: last_number(sent)? as u64,
            received: first_number(received)? as u64,
            seconds: millis.map(|millis| millis / 1e3),
        })
    }
}
