//! A series' optional column of base RTTs, each of which holds until the next.

use super::traces::PLAUSIBLE_RTT_MILLIS;
use crate::channel::sheet::names::{has_word, time_unit_of};
use crate::channel::sheet::{Row, Sheet};
use crate::network::conditions::DelayStep;
use crate::network::path::Path;
use crate::support::account::Account;
use crate::support::error::Result;
use crate::units::Time;

const MILLISECOND: Time = Time::from_millis(1);

struct Change {
    start: Time,
    rtt: Time,
}

pub(super) struct BaseRtts {
    column: usize,
    /// What 1 means in it.
    unit: Time,
    changes: Vec<Change>,
}

impl BaseRtts {
    /// `None` without a column that is called a base RTT. A measured RTT would count the queue twice.
    pub fn of(sheet: &Sheet, account: &mut Account) -> Option<Self> {
        let mut rtts = (0..sheet.header.len()).filter(|column| has_word(sheet.name(*column), &["rtt"]));
        let Some(column) = rtts.clone().find(|column| has_word(sheet.name(*column), &["base"])) else {
            let name = sheet.written_name(rtts.next()?);
            account
                .note(format!("`{name}` may include queueing, and was not read; name it as in base_rtt_ms to use it"));
            return None;
        };

        let stated = time_unit_of(sheet.name(column));
        if stated.is_none() {
            account.note(format!("`{}` was read as ms", sheet.written_name(column)));
        }
        Some(Self { column, unit: stated.unwrap_or(MILLISECOND), changes: Vec::new() })
    }

    /// Reads the row that holds from `start` on. An empty cell changes nothing.
    pub fn add(&mut self, row: &Row, start: Time) -> Result<()> {
        if row.is_blank(self.column) {
            return Ok(());
        }
        let rtt = self.unit.scaled(row.amount(self.column)?);
        if !PLAUSIBLE_RTT_MILLIS.contains(&(rtt / MILLISECOND)) {
            return Err(row.error("its base RTT is not between 1us and 1h; mend it, or leave the cell empty"));
        }

        match self.changes.last() {
            // The first one also holds before its row.
            None => self.changes.push(Change { start: Time::ZERO, rtt }),
            Some(last) if last.rtt != rtt => self.changes.push(Change { start, rtt }),
            Some(_) => {}
        }
        Ok(())
    }

    /// The least of them becomes the path's base RTT, and the others steps above it.
    pub fn give_to(self, path: &mut Path) {
        let Some(least) = self.changes.iter().map(|change| change.rtt).min() else { return };
        path.base_rtt = Some(least);
        if self.changes.len() > 1 {
            let step = |change: &Change| DelayStep { start: change.start, extra: change.rtt - least };
            path.conditions.delay_steps = self.changes.iter().map(step).collect();
        }
    }
}
