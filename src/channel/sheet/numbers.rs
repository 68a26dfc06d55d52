//! Numbers with decimal commas and thousands separators.

use std::cell::Cell;

use super::lines::looks_numeric;
use crate::support::error::{Result, fail};
use crate::support::settings::choice;

/// The digits after a thousands separator, and the most before the first.
const GROUP_DIGITS: usize = 3;
/// What may stand between groups of digits, beside a point or a comma: three kinds of space, and the Swiss apostrophe.
const GROUP_MARKS: [char; 4] = [' ', '\u{a0}', '\u{202f}', '\''];

choice! {
    pub(crate) enum Decimal { Point = "point", Comma = "comma" }
}

/// How one table writes its numbers.
pub(super) struct Notation {
    /// The decimal mark, if the user gave it.
    given: Option<Decimal>,
    /// Some number in the table has a comma that cannot be a thousands separator.
    has_decimal_commas: bool,
    /// A comma was read as the decimal mark, without the user saying so.
    guessed_a_comma: Cell<bool>,
}

/// Whether `1.500` or `1,500`, split at its mark, could be fifteen hundred.
fn could_be_thousands(whole: &str, rest: &str) -> bool {
    whole.len() <= GROUP_DIGITS && whole != "0" && rest.len() == GROUP_DIGITS
}

/// Whether a cell is a number whose comma can only be its decimal mark.
pub(super) fn has_decimal_comma(cell: &str) -> bool {
    let Some((whole, rest)) = cell.split_once(',') else { return false };
    looks_numeric(cell) && !rest.contains([',', '.']) && !could_be_thousands(whole, rest)
}

impl Notation {
    pub fn new(given: Option<Decimal>, has_decimal_commas: bool) -> Self {
        Self { given, has_decimal_commas, guessed_a_comma: Cell::new(false) }
    }

    pub fn guessed_a_comma(&self) -> bool {
        self.guessed_a_comma.get()
    }

    /// `None` if the text is no number, and an error if it could be two different ones.
    pub fn read(&self, text: &str) -> Result<Option<f64>> {
        if self.has_decimal_commas
            && self.given.is_none()
            && let Some((whole, rest)) = text.split_once('.')
            && !whole.is_empty()
            && could_be_thousands(whole, rest)
        {
            fail!(
                "the point in `{text}` may mark thousands, as other numbers have decimal commas; say which with --set trace.decimal=comma or point"
            );
        }
        if self.given != Some(Decimal::Comma)
            && let Ok(number) = text.parse()
        {
            return Ok(Some(number));
        }

        let bare = text.replace(GROUP_MARKS, "").replace('−', "-");
        let with_point = match self.decimal_mark(&bare, text)? {
            Decimal::Comma => bare.replace('.', "").replace(',', "."),
            Decimal::Point => bare.replace(',', ""),
        };
        Ok(with_point.parse().ok())
    }

    fn decimal_mark(&self, bare: &str, written: &str) -> Result<Decimal> {
        if let Some(given) = self.given {
            return Ok(given);
        }
        let is_comma = match (bare.rfind(','), bare.rfind('.')) {
            (None, _) => false,
            (Some(comma), Some(point)) => comma > point,
            (Some(_), None) if bare.matches(',').count() > 1 => false,
            (Some(_), None) if looks_numeric(bare) && !self.has_decimal_commas => fail!(
                "the comma in `{written}` may mark decimals or thousands; say which with --set trace.decimal=comma or point"
            ),
            (Some(_), None) => true,
        };
        if !is_comma {
            return Ok(Decimal::Point);
        }
        self.guessed_a_comma.set(true);
        Ok(Decimal::Comma)
    }
}
