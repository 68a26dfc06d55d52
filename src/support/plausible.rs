//! The values that a column can have, by the conventions of its name. Any other value is an error of ours.

use std::ops::RangeInclusive;

use super::error::{Result, fail};

/// A sum of shares may come out this far beyond its bound.
const ROUNDING: f64 = 1e-9;
const SHARE: RangeInclusive<f64> = -ROUNDING..=1.0 + ROUNDING;
const AMOUNT: RangeInclusive<f64> = 0.0..=f64::MAX;
const FINITE: RangeInclusive<f64> = f64::MIN..=f64::MAX;

/// How the names of parts of a whole end.
const SHARE_ENDINGS: [&str; 4] = ["_share", "loss_rate", "accuracy", "probability"];
/// How the names of lengths of time, rates and sizes end.
const AMOUNT_ENDINGS: [&str; 6] = ["_s", "_bps", "_hz", "_bytes", "_packets", "_losses"];
/// Counts whose names have no such ending.
const COUNTS: [&str; 8] =
    ["frames", "records", "records_left_out", "packets", "duplicates", "retransmissions", "reordered", "lost"];
/// Moments, which may lie before the first packet of a capture at the receiver.
const MOMENTS: [&str; 5] = ["time_s", "start_s", "end_s", "sent_s", "received_s"];

fn possible_values(column: &str) -> RangeInclusive<f64> {
    let ends_with = |endings: &[&str]| endings.iter().any(|ending| column.ends_with(ending));
    if ends_with(&SHARE_ENDINGS) {
        SHARE
    } else if COUNTS.contains(&column) || (ends_with(&AMOUNT_ENDINGS) && !MOMENTS.contains(&column)) {
        AMOUNT
    } else {
        FINITE
    }
}

pub(crate) fn check(column: &str, value: f64) -> Result<()> {
    if !possible_values(column).contains(&value) {
        fail!(
            "`{column}` came out as {value}, which cannot be, so nothing was written; this is an error in lasthop, so please report it with the input"
        );
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_share_over_one_a_negative_amount_and_infinity_cannot_be() {
        for (column, value) in [("loss_rate", 1.5), ("measured_share", 1.01), ("base_rtt_s", -0.1), ("lost", -1.0)] {
            assert!(check(column, value).unwrap_err().to_string().contains(column));
        }
        assert!(check("mean_rate_bps", f64::INFINITY).is_err());
        assert!(check("wireless_loss_rate", 1.0).is_ok());
        assert!(check("time_s", -0.1).is_ok());
    }
}
