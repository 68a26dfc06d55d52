//! What a column's name says: its words and its unit.

use crate::units::{Rate, Time};

/// The prefixes of a rate's unit. Longer ones come first, since `kilo` and `ki` both begin with `k`.
const PREFIXES: [(&str, f64); 13] = [
    ("kilo", 1e3),
    ("mega", 1e6),
    ("giga", 1e9),
    ("kibi", 1024.0),
    ("mebi", 1_048_576.0),
    ("gibi", 1_073_741_824.0),
    ("ki", 1024.0),
    ("mi", 1_048_576.0),
    ("gi", 1_073_741_824.0),
    ("k", 1e3),
    ("m", 1e6),
    ("g", 1e9),
    ("", 1.0),
];

/// A name in lower case, with `_` between its words: `Rate (Mbit/s)` becomes `rate_mbit_s`.
pub(crate) fn plain(name: &str) -> String {
    words(name).collect::<Vec<_>>().join("_").to_lowercase()
}

fn words(name: &str) -> impl Iterator<Item = &str> {
    name.split(|letter: char| !letter.is_alphanumeric() && letter != '%').filter(|word| !word.is_empty())
}

/// Whether a plain name has one of these words.
pub(crate) fn has_word(name: &str, wanted: &[&str]) -> bool {
    name.split('_').any(|word| wanted.contains(&word))
}

/// Whether a plain name has a word that begins with one of these stems.
pub(crate) fn has_stem(name: &str, stems: &[&str]) -> bool {
    name.split('_').any(|word| stems.iter().any(|stem| word.starts_with(stem)))
}

/// The unit of time that a plain name states.
pub(crate) fn time_unit_of(name: &str) -> Option<Time> {
    // Beside a delay, `min` is its minimum.
    let min_is_minutes = !has_stem(name, &["rtt", "delay", "latency"]);
    name.rsplit('_').find_map(|word| time_unit(word).filter(|_| word != "min" || min_is_minutes))
}

fn time_unit(word: &str) -> Option<Time> {
    let nanos = match word {
        "d" | "day" | "days" => 86_400_000_000_000,
        "h" | "hr" | "hrs" | "hour" | "hours" => 3_600_000_000_000,
        "min" | "mins" | "minute" | "minutes" => 60_000_000_000,
        "s" | "sec" | "secs" | "second" | "seconds" => 1_000_000_000,
        "ms" | "msec" | "msecs" | "millis" | "millisecond" | "milliseconds" => 1_000_000,
        "us" | "µs" | "μs" | "usec" | "usecs" | "micros" | "microsecond" | "microseconds" => 1_000,
        "ns" | "nsec" | "nanos" | "nanosecond" | "nanoseconds" => 1,
        _ => return None,
    };
    Some(Time::from_nanos(nanos))
}

/// An amount of data that a name states, such as `Mbit` or `KiB`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct DataUnit {
    pub bits: f64,
    /// The time that follows it, as in `Mbit/s`, `kbps` or `MB per minute`.
    pub per: Option<Time>,
}

impl DataUnit {
    /// Takes the name as it was written, since `MB/s` and `Mb/s` differ in case alone.
    pub fn of(written: &str) -> Option<Self> {
        let is_shouted = written == written.to_uppercase();
        let words: Vec<&str> = words(written).collect();
        (0..words.len()).rev().find_map(|index| {
            let mut unit = Self::of_word(words[index], is_shouted)?;
            let mut following = words[index + 1..].iter().map(|word| word.to_lowercase());
            let divisor = following.find(|word| word != "per" && word != "1");
            unit.per = unit.per.or(divisor.and_then(|word| time_unit(&word)));
            // On its own, `b` is more likely the second of two links than a bit.
            (words[index].len() > 1 || unit.per.is_some()).then_some(unit)
        })
    }

    fn of_word(word: &str, is_shouted: bool) -> Option<Self> {
        // `rateMbps` has no separator before its unit.
        let last_hump = word.char_indices().rev().find(|(at, letter)| {
            letter.is_ascii_uppercase() && *at > 2 && word[..*at].ends_with(|before: char| before.is_lowercase())
        });
        Self::of_symbol(word, is_shouted).or_else(|| Self::of_symbol(&word[last_hump?.0..], is_shouted))
    }

    fn of_symbol(symbol: &str, is_shouted: bool) -> Option<Self> {
        let lower = symbol.to_ascii_lowercase();
        PREFIXES.iter().find_map(|(prefix, factor)| {
            let rest = lower.strip_prefix(prefix)?;
            let has_capital_b = symbol[prefix.len()..].starts_with('B');
            let is_bytes = match rest {
                "bit" | "bits" | "bitps" | "bitsps" => false,
                "byte" | "bytes" | "byteps" | "bytesps" => true,
                // A name in capitals, such as `RATE_MBPS`, says nothing by its `B`.
                "bps" => has_capital_b && !is_shouted,
                // Only bytes are counted in powers of 1024, so `mib` is `MiB` in lower case.
                "b" => has_capital_b || prefix.ends_with('i'),
                _ => return None,
            };
            let per = rest.ends_with("ps").then_some(Time::SECOND);
            Some(Self { bits: factor * if is_bytes { 8.0 } else { 1.0 }, per })
        })
    }

    /// As a rate. Without a time it is taken per second, as `Mbit` in `rate_mbit`.
    pub fn rate(self) -> Rate {
        Rate::from_bps(self.bits / self.per.map_or(1.0, Time::seconds))
    }
}

/// Whether a cell holds a unit and nothing else, as in a row of units under a header.
pub(super) fn is_unit(cell: &str) -> bool {
    let name = plain(cell);
    let is_bracketed = cell.starts_with(['(', '[']) && cell.ends_with([')', ']']);
    let is_rate = name.split('_').count() <= 2 && starts_with_data_unit(cell);
    is_bracketed || is_rate || time_unit(&name).is_some() || ["", "%", "db", "dbm"].contains(&name.as_str())
}

fn starts_with_data_unit(cell: &str) -> bool {
    words(cell).next().is_some_and(|word| DataUnit::of_symbol(word, false).is_some())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rates_unit_is_read_from_its_name() {
        let cases = [
            ("Throughput (MiB/s)", 8.0 * 1024.0 * 1024.0),
            ("rate [Mb/s]", 1e6),
            ("rate [MB/s]", 8e6),
            ("RATE_MBPS", 1e6),
            ("rateKbps", 1e3),
            ("bitrate_kbit_s", 1e3),
            ("bits_per_second", 1.0),
            ("kilobytes per minute", 8e3 / 60.0),
        ];
        for (name, bps) in cases {
            assert_eq!(DataUnit::of(name).map(|unit| unit.rate().bps()), Some(bps), "{name}");
        }
        assert!(DataUnit::of("bitrate").is_none());
        assert!(DataUnit::of("rate_b").is_none());
    }

    #[test]
    fn min_is_a_minute_except_beside_a_delay() {
        assert_eq!(time_unit_of("time_min"), Some(Time::from_millis(60_000)));
        assert_eq!(time_unit_of("rtt_min"), None);
    }
}
