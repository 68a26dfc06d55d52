//! iperf3's reports, as JSON and as text.

use super::json::{field, required};
use super::{Format, Reading, Spans, Text};
use crate::support::error::{Result, fail};
use crate::support::statistics::ratio;

pub(super) const JSON: Format = Format {
    name: "iperf3-json",
    summary: "the output of iperf3 --json",
    recognises: |text| text.json.as_ref().is_some_and(|json| json.get("intervals").is_some()),
    read: json,
};

pub(super) const TEXT: Format = Format {
    name: "iperf3-text",
    summary: "the output of iperf3",
    recognises: |text| text.sheet.text().lines().take(2000).any(|line| Line::of(line).is_some()),
    read: plain,
};

#[derive(Default)]
struct Intervals {
    spans: Spans,
    /// UDP's lost and total packets.
    packets: (f64, f64),
}

impl Intervals {
    fn push(&mut self, seconds: f64, bps: f64, packets: Option<(f64, f64)>) -> Result<()> {
        let (lost, total) = packets.unwrap_or_default();
        self.packets = (self.packets.0 + lost, self.packets.1 + total);
        // A late packet makes the next interval's count of losses negative.
        self.spans.push(seconds, bps, ratio(lost, total).unwrap_or(0.0).clamp(0.0, 1.0)).map(drop)
    }

    fn reading(self) -> Result<Reading> {
        let note = "its rates are what iperf3 achieved, which may be less than the link offered".to_owned();
        Ok(Reading { loss_rate: ratio(self.packets.0, self.packets.1), notes: vec![note], ..self.spans.reading()? })
    }
}

fn json(text: &Text) -> Result<Reading> {
    let Some(entries) = text.json.as_ref().and_then(|json| json["intervals"].as_array()) else {
        fail!("it has no list of `intervals`")
    };
    let mut intervals = Intervals::default();
    for (number, sum) in (1..).zip(entries.iter().map(|entry| &entry["sum"])).filter(|(_, sum)| sum["omitted"] != true)
    {
        let mut add = || {
            let (seconds, bytes) = (required(sum, "seconds")?, required(sum, "bytes")?);
            intervals.push(
                seconds,
                ratio(8.0 * bytes, seconds).unwrap_or(0.0),
                field(sum, "lost_packets")?.zip(field(sum, "packets")?),
            )
        };
        add().map_err(|error| error.at(format!("interval {number}")))?;
    }
    intervals.reading()
}

/// `[  5]   0.00-1.00   sec  11.2 MBytes  94.1 Mbits/sec  0.1 ms  3/850 (0.35%)`
struct Line<'a> {
    stream: &'a str,
    start: f64,
    end: f64,
    bps: f64,
    packets: Option<(f64, f64)>,
}

impl<'a> Line<'a> {
    fn of(line: &'a str) -> Option<Self> {
        let (before, after) = line.split_once(" sec ")?;
        let (stream, interval) = before[before.find('[')?..].rsplit_once(']')?;
        let number = |text: &str| text.trim().replace(',', ".").parse::<f64>().ok().filter(|number| number.is_finite());
        let pair =
            |text: &str, mark| text.split_once(mark).and_then(|(first, second)| number(first).zip(number(second)));
        let words: Vec<&str> = after.split_whitespace().collect();
        let unit = words.get(3)?.strip_suffix("/sec")?;
        let power = "KMGT".find(unit.chars().next()?).map_or(0, |place| place as i32 + 1);
        // iperf3 counts bits in thousands and bytes in 1024s.
        let scale = if unit.ends_with("Bytes") { 8.0 * 1024f64.powi(power) } else { 1e3f64.powi(power) };
        let (start, end) = pair(interval, '-')?;
        Some(Self {
            stream,
            start,
            end,
            bps: number(words[2])? * scale,
            packets: words[4..].iter().find_map(|word| pair(word, '/')),
        })
    }
}

fn plain(text: &Text) -> Result<Reading> {
    let is_interval = |line: &str| !["sender", "receiver", "(omitted)"].iter().any(|word| line.contains(word));
    let lines = || {
        (1..)
            .zip(text.sheet.text().lines())
            .filter(|(_, line)| is_interval(line))
            .filter_map(|(number, line)| Some((number, Line::of(line)?)))
    };
    // Parallel streams have a line for their sum.
    let stream = lines().find(|(_, line)| line.stream.contains("SUM")).or(lines().next()).map(|(_, line)| line.stream);
    let (mut intervals, mut last) = (Intervals::default(), None::<Line>);
    for (number, line) in lines().filter(|(_, line)| Some(line.stream) == stream) {
        // Older versions end with a total that no word marks.
        let is_total = last.as_ref().is_some_and(|last| line.start == 0.0 && last.start > 0.0 && line.end >= last.end);
        if !is_total {
            intervals
                .push(line.end - line.start, line.bps, line.packets)
                .map_err(|error| error.at(format!("line {number}")))?;
            last = Some(line);
        }
    }
    intervals.reading()
}
