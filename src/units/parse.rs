//! Reads a number with its unit, such as `1.5Mbps`.

use crate::support::error::{Error, Result, fail, nearest};

/// No double needs more letters than this, and trying every length of a longer text would be slow.
const LONGEST_NUMBER: usize = 40;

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

struct Unit {
    symbol: &'static str,
    dimension: Dimension,
    /// A number in this unit, times the factor and over the divisor, is in its dimension's base unit. The two are kept
    /// apart because a double holds 1000 exactly, but not 0.001.
    factor: f64,
    divisor: f64,
}

const fn unit(symbol: &'static str, dimension: Dimension, factor: f64, divisor: f64) -> Unit {
    Unit { symbol, dimension, factor, divisor }
}

/// The first of each dimension is the one that an error suggests.
const UNITS: &[Unit] = &[
    unit("ms", Dimension::Time, 1.0, 1e3),
    unit("s", Dimension::Time, 1.0, 1.0),
    unit("us", Dimension::Time, 1.0, 1e6),
    unit("µs", Dimension::Time, 1.0, 1e6),
    unit("ns", Dimension::Time, 1.0, 1e9),
    unit("min", Dimension::Time, 60.0, 1.0),
    unit("h", Dimension::Time, 3600.0, 1.0),
    unit("Mbps", Dimension::Rate, 1e6, 1.0),
    unit("bps", Dimension::Rate, 1.0, 1.0),
    unit("kbps", Dimension::Rate, 1e3, 1.0),
    unit("Kbps", Dimension::Rate, 1e3, 1.0),
    unit("Gbps", Dimension::Rate, 1e9, 1.0),
    unit("bit/s", Dimension::Rate, 1.0, 1.0),
    unit("kbit/s", Dimension::Rate, 1e3, 1.0),
    unit("Mbit/s", Dimension::Rate, 1e6, 1.0),
    unit("Gbit/s", Dimension::Rate, 1e9, 1.0),
    unit("B/s", Dimension::Rate, 8.0, 1.0),
    unit("kB/s", Dimension::Rate, 8e3, 1.0),
    unit("MB/s", Dimension::Rate, 8e6, 1.0),
    unit("B", Dimension::Bytes, 1.0, 1.0),
    unit("kB", Dimension::Bytes, 1e3, 1.0),
    unit("MB", Dimension::Bytes, 1e6, 1.0),
    unit("GB", Dimension::Bytes, 1e9, 1.0),
    unit("KiB", Dimension::Bytes, 1024.0, 1.0),
    unit("MiB", Dimension::Bytes, 1_048_576.0, 1.0),
    unit("GiB", Dimension::Bytes, 1_073_741_824.0, 1.0),
    unit("p", Dimension::Packets, 1.0, 1.0),
    unit("bdp", Dimension::Pipes, 1.0, 1.0),
    unit("%", Dimension::Share, 1.0, 100.0),
    unit("Hz", Dimension::Frequency, 1.0, 1.0),
    unit("kHz", Dimension::Frequency, 1e3, 1.0),
    unit("MHz", Dimension::Frequency, 1e6, 1.0),
    unit("dB", Dimension::Level, 1.0, 1.0),
];

/// A number in the base unit of its dimension.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Quantity {
    pub value: f64,
    pub dimension: Dimension,
}

/// The longest start of `text` that is a finite number, and the unit after it.
fn split(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let is_in_number = |letter: char| letter.is_ascii_digit() || "+-.eE".contains(letter);
    let longest = text.find(|letter| !is_in_number(letter)).unwrap_or(text.len()).min(LONGEST_NUMBER);
    for end in (1..=longest).rev() {
        if let Ok(number) = text[..end].parse::<f64>() {
            return number.is_finite().then_some((number, text[end..].trim_start()));
        }
    }
    None
}

impl Quantity {
    /// A number with any known unit.
    pub fn any(text: &str) -> Option<Self> {
        let (number, symbol) = split(text)?;
        let unit = UNITS.iter().find(|unit| unit.symbol == symbol)?;
        let scaled = number * unit.factor;
        let mut value = scaled / unit.divisor;
        // Rounded to 15 digits through text, because 7.8 / 100 is not the double nearest to 0.078. That is slow, and a
        // whole number over a power of ten does not need it.
        if scaled.fract() != 0.0 || scaled.abs() >= 1e15 {
            value = format!("{value:.14e}").parse().ok()?;
        }
        value.is_finite().then_some(Self { value, dimension: unit.dimension })
    }

    /// A number with a unit of one of the `allowed` dimensions. Only 0 may go without.
    pub fn parse(text: &str, allowed: &[Dimension]) -> Result<Self> {
        if split(text) == Some((0.0, "")) {
            return Ok(Self { value: 0.0, dimension: allowed[0] });
        }
        let Some(quantity) = Self::any(text).filter(|quantity| allowed.contains(&quantity.dimension)) else {
            return Err(Error::new(fault(text, allowed)));
        };
        if quantity.value < 0.0 && quantity.dimension != Dimension::Level {
            fail!("`{text}` is negative; give 0 or more");
        }
        Ok(quantity)
    }
}

/// Why a text is no quantity of the `allowed` dimensions, and what to write.
fn fault(text: &str, allowed: &[Dimension]) -> String {
    let symbols: Vec<&str> =
        UNITS.iter().filter(|unit| allowed.contains(&unit.dimension)).map(|unit| unit.symbol).collect();
    let example = UNITS.iter().find(|unit| unit.dimension == allowed[0]).map_or("", |unit| unit.symbol);
    let Some((number, symbol)) = split(text) else {
        return format!("`{text}` is not a number with a unit, such as `5{example}`");
    };
    if symbol.is_empty() {
        return format!("`{text}` needs a unit, as in `{text}{example}` (units: {})", symbols.join(", "));
    }
    if symbol.starts_with(',') {
        return format!("`{text}` has a comma; write decimals with a point");
    }
    match nearest(symbol, symbols.iter().copied()) {
        Some(spelling) if spelling == symbol => format!("`{text}` is too large"),
        Some(spelling) => format!("`{text}` has the wrong unit; did you mean `{number}{spelling}`?"),
        None => format!("`{text}` has the wrong unit; use one of {}", symbols.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_have_their_si_and_iec_sizes() {
        let value = |text| Quantity::any(text).unwrap().value;
        assert_eq!(value("64kB"), 64_000.0);
        assert_eq!(value("64KiB"), 65_536.0);
        assert_eq!(value("1.5 Mbit/s"), 1.5e6);
        assert_eq!(value("7.8%"), 0.078);
        assert_eq!(value("1e-2%"), 1e-4);
        assert_eq!(value("2min"), 120.0);
    }

    #[test]
    fn a_missing_or_misspelt_unit_gets_a_remedy() {
        let message = |text, dimension| Quantity::parse(text, &[dimension]).unwrap_err().to_string();
        assert!(message("50", Dimension::Time).contains("`50ms`"));
        assert!(message("10mbps", Dimension::Rate).contains("`10Mbps`"));
        assert!(message("-1s", Dimension::Time).contains("negative"));
        assert!(message("NaNs", Dimension::Time).contains("not a number"));
    }
}
