//! The log that Mahimahi's `mm-link` writes with `--uplink-log` or `--downlink-log`, as the trace that it ran on.
//!
//! After a header of comments, each line is a millisecond and an event: `# BYTES` for an opportunity, `+ BYTES` for
//! an arrival, `- BYTES DELAY` for a departure, and `d PACKETS BYTES` for a drop.

use super::format::{Format, Reading, Text};
use super::mahimahi::{OPPORTUNITY_BYTES, ScheduleBuilder};
use super::traces::least_rtt;
use crate::channel::sheet::dates::split_digits;
use crate::network::path::Path;
use crate::support::account::{Account, Gravity};
use crate::support::error::{Result, fail};
use crate::units::counted;

/// mm-link counts the 4 bytes of the tun device's header, so its opportunities have 1504 bytes.
const TUN_HEADER_BYTES: f64 = 4.0;

pub(super) const MM_LINK: Format = Format {
    name: "mm-link",
    summary: "the log of Mahimahi's mm-link, as the trace that it ran on",
    recognises: |text| text.has_line(|line| Entry::of(line).is_some_and(|entry| entry.event.marks_the_format())),
    read,
};

#[derive(Clone, Copy, PartialEq)]
enum Event {
    Opportunity,
    Arrival,
    Departure,
    Drop,
}

impl Event {
    /// Other tables may have a `-` for a missing value, but not a `+` or a `#` between two numbers.
    fn marks_the_format(self) -> bool {
        matches!(self, Self::Opportunity | Self::Arrival)
    }
}

struct Entry {
    millis: f64,
    event: Event,
    /// Bytes, or for a drop packets.
    amount: f64,
}

impl Entry {
    fn of(line: &str) -> Option<Self> {
        let number = |word: &str| word.parse().ok().filter(|number: &f64| number.is_finite() && *number >= 0.0);
        let mut words = line.split_whitespace();
        let millis = number(words.next()?)?;
        let event = match words.next()? {
            "#" => Event::Opportunity,
            "+" => Event::Arrival,
            "-" => Event::Departure,
            "d" => Event::Drop,
            _ => return None,
        };
        Some(Self { millis, event, amount: number(words.next()?)? })
    }
}

/// The rest of the header's line that begins with `# name:`.
fn header_value<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    let mut comments = text.lines().map_while(|line| line.trim_start().strip_prefix('#'));
    comments.find_map(|comment| comment.trim_start().strip_prefix(name)?.strip_prefix(':')).map(str::trim)
}

fn read(text: &Text, account: &mut Account) -> Result<Reading> {
    // When the link began, on the clock of the entries.
    let mut origin: Option<f64> = header_value(text.raw, "base timestamp").and_then(|value| value.parse().ok());
    let mut schedule = ScheduleBuilder::default();
    let mut has_opportunities = false;
    let mut drops = 0.0;
    for line in text.lines() {
        let Some(entry) = Entry::of(line.text) else {
            account.leave_out(line.record(), Gravity::NotUnderstood, "they are no events of mm-link");
            continue;
        };
        match entry.event {
            Event::Opportunity if !(0.0..=TUN_HEADER_BYTES).contains(&(entry.amount - OPPORTUNITY_BYTES)) => {
                account.leave_out(line.record(), Gravity::NotUnderstood, "their opportunity is not of 1504 bytes");
            }
            Event::Opportunity => {
                let start =
                    origin.filter(|origin| has_opportunities || *origin <= entry.millis).unwrap_or(entry.millis);
                origin = Some(start);
                has_opportunities = true;
                schedule.push((entry.millis - start).round()).map_err(|error| line.error(error))?;
            }
            Event::Drop => drops += entry.amount,
            Event::Arrival | Event::Departure => {}
        }
    }
    if !has_opportunities {
        fail!("it logs packets, but no opportunities (`TIME # 1504`); give the whole log, or the trace that it ran on");
    }

    let mut path = schedule.path()?;
    account.note("its opportunities were read as a trace; the packets that used them are not replayed");
    if drops > 0.0 {
        account.note(format!("its queue dropped {}, which is no loss of the link", counted(drops, "packet")));
    }
    apply_header(text.raw, &mut path, account);
    Ok(Reading { path, ..Reading::default() })
}

/// Takes the buffer from `# queue: droptail [packets=100]`, and the RTT from `# mahimahi config: [delay 20 ms]`.
fn apply_header(text: &str, path: &mut Path, account: &mut Account) {
    let queue = header_value(text, "queue").unwrap_or_default();
    if queue.starts_with("droptail")
        && let Some((_, limit)) = queue.split_once("packets=")
    {
        path.buffer_packets = split_digits(limit).0.parse().ok().filter(|packets| *packets > 0);
    }

    // Each mm-delay around the link delays both directions.
    let shells = header_value(text, "mahimahi config").unwrap_or_default();
    let one_way_millis: f64 =
        shells.split("[delay ").skip(1).filter_map(|delay| split_digits(delay).0.parse::<f64>().ok()).sum();
    path.base_rtt = least_rtt([2.0 * one_way_millis]);
    if path.base_rtt.is_some() {
        account.note("twice the delay of the mm-delay around it was taken for the base RTT (--rtt)");
    }
}
