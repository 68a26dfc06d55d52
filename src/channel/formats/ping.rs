//! The output of `ping` on Linux, BSD, macOS, BusyBox and Windows, as a loss pattern.

use super::{Format, Reading, Text, pattern_reading};
use crate::support::error::{Result, fail};
use crate::units::Time;

const MOST_PACKETS: usize = 50_000_000;

pub(super) const PING: Format = Format {
    name: "ping",
    summary: "the output of ping, as a loss pattern",
    recognises: |text| {
        text.sheet
            .text()
            .lines()
            .take(2000)
            .any(|line| line.contains("icmp_seq") || (rtt_ms(line).is_some() && line.contains("from")))
    },
    read,
};

/// The number that follows `mark`.
fn after(line: &str, mark: &str) -> Option<f64> {
    let rest = line.split_once(mark)?.1.trim_start_matches(['=', '<', ' ']);
    rest[..rest.find(|letter: char| !letter.is_ascii_digit() && !".,".contains(letter)).unwrap_or(rest.len())]
        .replace(',', ".")
        .parse()
        .ok()
}

fn rtt_ms(line: &str) -> Option<f64> {
    after(line, "time=").or_else(|| after(line, "time<"))
}

fn read(text: &Text) -> Result<Reading> {
    let (mut lost, mut stamps, mut least_rtt) = (Vec::<bool>::new(), None::<(f64, f64)>, f64::INFINITY);
    // Where the present run of ping began, its first number, and its latest packet.
    let (mut run_start, mut first_seq, mut latest) = (0, None, 0i64);
    for (number, line) in (1..).zip(text.sheet.text().lines()) {
        let (rtt, seq) = (rtt_ms(line), after(line, "icmp_seq").or_else(|| after(line, " seq=")));
        let sent = line.contains("packets transmitted").then(|| after(&format!("^{}", line.trim()), "^")).flatten();
        let mut length = lost.len();
        let mut arrived = None;
        if line.starts_with("PING") {
            (run_start, first_seq, latest) = (lost.len(), None, 0);
        } else if let Some(sent) = sent {
            length = length.max(run_start.saturating_add(sent as usize));
        } else if let Some(seq) = seq {
            // Linux counts from 1 and the others from 0. A log that starts later than that is an excerpt.
            let first = *first_seq.get_or_insert(if seq < 100.0 { seq.min(1.0) } else { seq } as i64);
            latest += i64::from((seq as i64).wrapping_sub(first).wrapping_sub(latest) as i16);
            let Ok(place) = usize::try_from(latest) else { continue };
            (length, arrived) = (length.max(run_start + place + 1), rtt.map(|_| run_start + place));
        } else if rtt.is_some() || line.contains("timed out") || line.contains("unreachable") {
            (arrived, length) = (rtt.map(|_| length), length + 1);
        }
        if length > MOST_PACKETS {
            fail!("line {number}: the log is over the limit of {MOST_PACKETS} packets");
        }
        lost.resize(length, true);
        if let Some((place, rtt)) = arrived.zip(rtt) {
            (lost[place], least_rtt) = (false, least_rtt.min(rtt));
            stamps = after(line, "[")
                .filter(|_| line.trim_start().starts_with('['))
                .map(|now| (stamps.map_or(now, |stamps| stamps.0), now))
                .or(stamps);
        }
    }
    let timed =
        stamps.map(|(first, last)| (last - first) / (lost.len().max(2) - 1) as f64).filter(|spacing| *spacing > 0.0);
    let usual = text.settings.get("trace.spacing").map_or(Time::from_millis(1000), |_| text.keys.spacing);
    let mut reading = pattern_reading(&lost, timed.map_or(usual, Time::from_seconds))?;
    reading.path.base_rtt =
        Some(least_rtt).filter(|rtt| (1e-3..3.6e6).contains(rtt)).map(|rtt| Time::from_seconds(rtt / 1e3));
    reading.notes.push("its losses, which may be of either direction, were all taken for the data's".to_owned());
    reading
        .notes
        .extend(timed.is_none().then(|| format!("the packets were taken to be {usual} apart (--set trace.spacing)")));
    Ok(reading)
}
