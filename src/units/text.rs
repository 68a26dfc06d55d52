//! Reads `1.5Mbps` and prints `1.50 Mbit/s`.

use std::fmt::{self, Display};

use super::{Bytes, Rate, Share, Time};
use crate::support::error::{Result, fail, nearest};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Dimension {
    Time,
    Rate,
    Bytes,
    Packets,
    Pipes,
    Share,
    Frequency,
    Level,
}

impl Dimension {
    /// How a column of this dimension ends.
    pub fn suffix(self) -> &'static str {
        match self {
            Self::Time => "_s",
            Self::Rate => "_bps",
            Self::Bytes => "_bytes",
            Self::Packets => "_packets",
            Self::Pipes => "_bdp",
            Self::Share => "",
            Self::Frequency => "_hz",
            Self::Level => "_db",
        }
    }
}

/// Each unit with its factor and divisor, kept apart so that `7.8%` is the same number as 0.078.
/// The first of each dimension is the one that an error suggests.
const UNITS: &[(&str, Dimension, f64, f64)] = &[
    ("ms", Dimension::Time, 1.0, 1e3),
    ("s", Dimension::Time, 1.0, 1.0),
    ("us", Dimension::Time, 1.0, 1e6),
    ("µs", Dimension::Time, 1.0, 1e6),
    ("ns", Dimension::Time, 1.0, 1e9),
    ("min", Dimension::Time, 60.0, 1.0),
    ("h", Dimension::Time, 3600.0, 1.0),
    ("Mbps", Dimension::Rate, 1e6, 1.0),
    ("bps", Dimension::Rate, 1.0, 1.0),
    ("kbps", Dimension::Rate, 1e3, 1.0),
    ("Kbps", Dimension::Rate, 1e3, 1.0),
    ("Gbps", Dimension::Rate, 1e9, 1.0),
    ("bit/s", Dimension::Rate, 1.0, 1.0),
    ("kbit/s", Dimension::Rate, 1e3, 1.0),
    ("Mbit/s", Dimension::Rate, 1e6, 1.0),
    ("Gbit/s", Dimension::Rate, 1e9, 1.0),
    ("B/s", Dimension::Rate, 8.0, 1.0),
    ("kB/s", Dimension::Rate, 8e3, 1.0),
    ("MB/s", Dimension::Rate, 8e6, 1.0),
    ("B", Dimension::Bytes, 1.0, 1.0),
    ("kB", Dimension::Bytes, 1e3, 1.0),
    ("MB", Dimension::Bytes, 1e6, 1.0),
    ("GB", Dimension::Bytes, 1e9, 1.0),
    ("KiB", Dimension::Bytes, 1024.0, 1.0),
    ("MiB", Dimension::Bytes, 1_048_576.0, 1.0),
    ("GiB", Dimension::Bytes, 1_073_741_824.0, 1.0),
    ("p", Dimension::Packets, 1.0, 1.0),
    ("bdp", Dimension::Pipes, 1.0, 1.0),
    ("%", Dimension::Share, 1.0, 100.0),
    ("Hz", Dimension::Frequency, 1.0, 1.0),
    ("kHz", Dimension::Frequency, 1e3, 1.0),
    ("MHz", Dimension::Frequency, 1e6, 1.0),
    ("dB", Dimension::Level, 1.0, 1.0),
];

/// A number in the base unit of its dimension.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Quantity {
    pub value: f64,
    pub dimension: Dimension,
}

/// Splits off the longest start of `text` that is a finite number.
fn split(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let digits = text.find(|letter: char| !letter.is_ascii_digit() && !"+-.eE".contains(letter)).unwrap_or(text.len());
    let (number, end) = (1..=digits.min(40)).rev().find_map(|end| Some((text[..end].parse::<f64>().ok()?, end)))?;
    number.is_finite().then(|| (number, text[end..].trim_start()))
}

impl Quantity {
    /// A number with any known unit.
    pub fn any(text: &str) -> Option<Self> {
        let (number, unit) = split(text)?;
        let &(_, dimension, factor, divisor) = UNITS.iter().find(|known| known.0 == unit)?;
        // Through decimal text, because 7.8 / 100 is not the double nearest to 0.078.
        let value = format!("{:.14e}", number * factor / divisor).parse::<f64>().ok()?;
        value.is_finite().then_some(Self { value, dimension })
    }

    /// A number with a unit of one of the `allowed` dimensions. Only 0 may go without.
    pub fn parse(text: &str, allowed: &[Dimension]) -> Result<Self> {
        let units = || UNITS.iter().filter(|known| allowed.contains(&known.1)).map(|known| known.0);
        let example = UNITS.iter().find(|known| known.1 == allowed[0]).map_or("", |known| known.0);
        let listed = || units().collect::<Vec<_>>().join(", ");
        let Some((number, unit)) = split(text) else {
            fail!("`{text}` is not a number with a unit, such as `5{example}`")
        };
        match Self::any(text).filter(|quantity| allowed.contains(&quantity.dimension)) {
            Some(quantity) if quantity.value < 0.0 && quantity.dimension != Dimension::Level => {
                fail!("`{text}` is negative; give 0 or more")
            }
            Some(quantity) => Ok(quantity),
            None if unit.is_empty() && number == 0.0 => Ok(Self { value: 0.0, dimension: allowed[0] }),
            None if unit.is_empty() => fail!("`{text}` needs a unit, as in `{text}{example}` (units: {})", listed()),
            None if unit.starts_with(',') => fail!("`{text}` has a comma; write decimals with a point"),
            None => match nearest(unit, units()) {
                Some(spelling) if spelling == unit => fail!("`{text}` is too large"),
                Some(spelling) => fail!("`{text}` has the wrong unit; did you mean `{number}{spelling}`?"),
                None => fail!("`{text}` has the wrong unit; use one of {}", listed()),
            },
        }
    }
}

/// `value` to so many significant digits, without an exponent unless it is tiny.
pub(crate) fn significant(value: f64, digits: i32) -> String {
    if value == 0.0 || !value.is_finite() {
        return format!("{}", value.abs());
    }
    let magnitude = libm::log10(value.abs() * (1.0 + 0.5 * libm::exp10(f64::from(-digits)))).floor() as i32;
    if magnitude < -5 {
        return format!("{value:.*e}", digits.max(1) as usize - 1);
    }
    format!("{value:.*}", (digits - 1 - magnitude).max(0) as usize)
}

/// `1 run`, `2 runs`.
pub(crate) fn counted<Count: Display>(count: Count, noun: &str) -> String {
    let count = count.to_string();
    format!("{count} {noun}{}", if count == "1" { "" } else { "s" })
}

fn scaled(formatter: &mut fmt::Formatter<'_>, value: f64, units: &[(f64, &str)]) -> fmt::Result {
    let (size, unit) = units.iter().rfind(|(size, _)| value.abs() >= *size).unwrap_or(&units[0]);
    write!(formatter, "{} {unit}", significant(value / size, 3))
}

impl Display for Time {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        scaled(formatter, self.seconds(), &[(1e-3, "ms"), (1.0, "s")])
    }
}

impl Display for Rate {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        scaled(formatter, self.bps(), &[(1.0, "bit/s"), (1e3, "kbit/s"), (1e6, "Mbit/s"), (1e9, "Gbit/s")])
    }
}

impl Display for Bytes {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            ..10_000 => write!(formatter, "{} B", self.0),
            _ => scaled(formatter, self.float(), &[(1e3, "kB"), (1e6, "MB"), (1e9, "GB")]),
        }
    }
}

impl Display for Share {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}%", significant(100.0 * self.0, 2))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_have_their_si_and_iec_sizes() {
        let value = |text| Quantity::any(text).unwrap().value;
        assert_eq!([value("64kB"), value("64KiB"), value("1.5 Mbit/s")], [64_000.0, 65_536.0, 1.5e6]);
        assert_eq!([value("7.8%"), value("1e-2%"), value("2min")], [0.078, 1e-4, 120.0]);
    }

    #[test]
    fn a_missing_or_misspelt_unit_gets_a_remedy() {
        let message = |text, dimension| Quantity::parse(text, &[dimension]).unwrap_err().to_string();
        assert!(message("50", Dimension::Time).contains("`50ms`"));
        assert!(message("10mbps", Dimension::Rate).contains("`10Mbps`"));
        assert!(message("-1s", Dimension::Time).contains("negative"));
        assert!(message("NaNs", Dimension::Time).contains("not a number"));
    }

    #[test]
    fn rounding_up_to_the_next_power_of_ten_adds_no_digit() {
        assert_eq!(
            [significant(9.996, 3), significant(0.012_34, 2), significant(1234.5, 3)],
            ["10.0", "0.012", "1234"]
        );
    }
}
