//! Dates and clock times, as logs write them.

use chrono::NaiveDate;

pub(crate) const SECONDS_A_DAY: f64 = 86_400.0;

/// The seconds since 1970 of a date that starts with its year and ends with its second, however it is punctuated:
/// `2019.12.16_12.27.05` or `2019-12-16T12:27:05.25+01:00`. Without a zone, it is taken as UTC.
pub(crate) fn seconds_of_date(stamp: &str) -> Option<f64> {
    let mut rest = stamp;
    let mut fields = [0; 6];
    for field in &mut fields {
        rest = rest.trim_start_matches(|letter: char| !letter.is_ascii_digit());
        let (digits, after) = split_digits(rest);
        *field = digits.parse().ok()?;
        rest = after;
    }
    let [year @ 1970..=9999, month, day, hour, minute, second] = fields else { return None };
    let date = NaiveDate::from_ymd_opt(year as i32, month, day)?;
    let whole = date.and_hms_opt(hour, minute, second)?.and_utc().timestamp();

    let (fraction, zone) = split_fraction(rest);
    Some(whole as f64 + fraction - zone_offset(zone.trim()))
}

/// The seconds that `+01:00` or `-0530` is ahead of UTC. Anything else gives 0.
fn zone_offset(zone: &str) -> f64 {
    let hours_and_minutes = zone.replace(':', "");
    match hours_and_minutes.parse::<i32>() {
        Ok(number) if zone.starts_with(['+', '-']) && hours_and_minutes.len() == "+hhmm".len() => {
            f64::from(number / 100 * 3600 + number % 100 * 60)
        }
        _ => 0.0,
    }
}

/// A time of day within a line.
pub(crate) struct ClockTime<'a> {
    /// Since midnight, or since noon on a clock of 12 hours.
    pub seconds: f64,
    /// The text after it.
    pub rest: &'a str,
}

impl<'a> ClockTime<'a> {
    /// The first `h:mm:ss` or `hh:mm:ss.fff` in a line that is not a part of an IPv6 or MAC address.
    pub fn find(line: &'a str) -> Option<Self> {
        let is_in_address = |letter: char| letter.is_ascii_hexdigit() || letter == ':';
        let starts = line.char_indices().filter(|(_, letter)| letter.is_ascii_digit());
        starts.filter(|(at, _)| !line[..*at].ends_with(is_in_address)).find_map(|(at, _)| {
            let time = Self::at_start(&line[at..])?;
            let address_goes_on = time.rest.strip_prefix(':').unwrap_or(time.rest).starts_with(is_in_address);
            (!address_goes_on).then_some(time)
        })
    }

    pub fn at_start(text: &'a str) -> Option<Self> {
        let (hours, rest) = split_digits(text);
        let (minutes, rest) = split_digits(rest.strip_prefix(':')?);
        let (seconds, rest) = split_digits(rest.strip_prefix(':')?);
        if hours.len() > 2 || minutes.len() != 2 || seconds.len() != 2 {
            return None;
        }
        let number = |digits: &str| digits.parse::<f64>().ok();
        let (fraction, rest) = split_fraction(rest);
        Some(Self { seconds: 3600.0 * number(hours)? + 60.0 * number(minutes)? + number(seconds)? + fraction, rest })
    }
}

/// The digits that `text` begins with, and what follows them.
pub(crate) fn split_digits(text: &str) -> (&str, &str) {
    text.split_at(text.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(text.len()))
}

/// The fraction that `text` begins with, as in `.25` or `,25`, and what follows it.
pub(crate) fn split_fraction(text: &str) -> (f64, &str) {
    let (digits, rest) = split_digits(text.strip_prefix(['.', ',']).unwrap_or_default());
    match format!("0.{digits}").parse() {
        Ok(fraction) if !digits.is_empty() => (fraction, rest),
        _ => (0.0, text),
    }
}
