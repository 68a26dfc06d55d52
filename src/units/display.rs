//! Prints quantities for people, such as `1.50 Mbit/s`.

use std::fmt::{self, Display};

use super::quantities::{Bytes, Rate, Share, Time};

/// A number below 10 to this power is printed with an exponent, not with a row of zeros.
const LEAST_PLAIN_POWER: i32 = -5;
/// Below this, bytes are printed exactly, so that a packet's size keeps all its digits.
const MOST_EXACT_BYTES: u64 = 9999;

/// `value` to so many significant digits, without an exponent unless it is tiny.
pub(crate) fn significant(value: f64, digits: i32) -> String {
    if value == 0.0 || !value.is_finite() {
        return format!("{}", value.abs());
    }
    // The power of ten is taken after rounding, so that 9.996 becomes 10.0 and not 10.00.
    let rounded_up = value.abs() * (1.0 + 0.5 * libm::exp10(f64::from(-digits)));
    let power = libm::log10(rounded_up).floor() as i32;
    if power < LEAST_PLAIN_POWER {
        let decimals = digits.max(1) as usize - 1;
        return format!("{value:.decimals$e}");
    }
    let decimals = (digits - 1 - power).max(0) as usize;
    format!("{value:.decimals$}")
}

/// `1 run`, `2 runs`.
pub(crate) fn counted<Count: Display>(count: Count, noun: &str) -> String {
    let count = count.to_string();
    let ending = if count == "1" { "" } else { "s" };
    format!("{count} {noun}{ending}")
}

/// Writes three digits of `value` in the largest of the `units` that it reaches. Each unit is its size and its symbol.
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
            ..=MOST_EXACT_BYTES => write!(formatter, "{} B", self.0),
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
    fn rounding_up_to_the_next_power_of_ten_adds_no_digit() {
        assert_eq!(significant(9.996, 3), "10.0");
        assert_eq!(significant(0.012_34, 2), "0.012");
        assert_eq!(significant(1234.5, 3), "1234");
    }
}
