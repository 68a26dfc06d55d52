//! A pipeline's claims, checked against its results.

use super::database::Database;
use super::document::{Block, Grid};
use super::verdict::{CHECK_COLUMNS, MEASURED_COLUMN, Outcome, Verdict};
use super::writer::Writer;
use crate::dataset::Kind;
use crate::dataset::manifest::{Check, Claim};
use crate::support::error::{Result, fail};
use crate::units::counted;

/// The one number that a check's query gives; `None` if it gives no row, or a null.
pub(super) fn measure(database: &Database, check: &Check) -> Result<Option<f64>> {
    if check.not_reproduced.is_some() && check.untestable.is_some() {
        fail!("it is marked both `not_reproduced` and `untestable`; keep one");
    }

    let answer = database.query(&check.sql)?;
    match answer.columns.as_slice() {
        [(_, kind, cells)] if cells.len() <= 1 && *kind != Kind::Text => {
            Ok(cells.first().and_then(|cell| cell.number()))
        }
        _ => fail!(
            "the query gives {} of {}; it has to give one number",
            counted(answer.height(), "row"),
            counted(answer.columns.len(), "column")
        ),
    }
}

impl Writer<'_> {
    pub(super) fn claims(&mut self) {
        let claims = &self.manifest.presentation.claims;
        if claims.is_empty() {
            return;
        }
        for claim in claims {
            self.judge(claim);
        }

        let verdicts = &self.report.verdicts;
        let json = verdicts.iter().map(|verdict| verdict.json(Outcome::of_claim(&verdict.claim, verdicts))).collect();
        let statement = |claim: &Claim| {
            let outcome = Outcome::of_claim(claim, verdicts);
            (format!("{}, {}:", claim.id, outcome.name()), claim.text.clone())
        };
        let statements = claims.iter().map(statement).collect();
        let mut checks = Grid::of_text(&CHECK_COLUMNS, verdicts.iter().map(Verdict::row));
        checks.numeric[MEASURED_COLUMN] = true;

        self.report.json.insert("claims".to_owned(), json);
        self.detail(Block::Heading("Claims".to_owned()));
        self.detail(Block::Facts(statements));
        self.brief(Block::Table(checks));
        self.reasons("What is not reproduced, and why", |check| check.not_reproduced.as_deref());
        self.reasons("What is untestable, and why", |check| check.untestable.as_deref());
    }

    /// Runs each check's query. One that fails is a fault of the report, and leaves its check without an answer.
    fn judge(&mut self, claim: &Claim) {
        for check in &claim.check {
            let measured = match measure(self.database, check) {
                Ok(measured) => measured,
                Err(error) => {
                    self.report.faults.push(error.at(format!("claim {}", claim.id)));
                    None
                }
            };
            self.report.verdicts.push(Verdict { claim: claim.clone(), check: check.clone(), measured });
        }
    }

    /// Lists the reasons that the pipeline gives with one kind of mark, each once for a claim.
    fn reasons(&mut self, heading: &str, reason_of: fn(&Check) -> Option<&str>) {
        let mut items = Vec::new();
        for verdict in &self.report.verdicts {
            let Some(reason) = reason_of(&verdict.check) else { continue };
            let item = format!("{}: {reason}", verdict.claim.id);
            if !items.contains(&item) {
                items.push(item);
            }
        }
        self.list(heading, items);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const UNTESTABLE: &str = "untestable = 'The paper gives no delays.'";
    const NOT_REPRODUCED: &str = "not_reproduced = 'The buffer is too small.'";

    /// Of a check that passes from 1 on.
    fn verdict(mark: &str, measured: Option<f64>) -> Verdict {
        let text = format!("id = 'A'\ntext = 'a'\n[[check]]\nname = 'n'\nsql = 'SELECT 1'\nmin = 1\n{mark}");
        let claim: Claim = toml::from_str(&text).unwrap();
        Verdict { check: claim.check[0].clone(), claim, measured }
    }

    #[test]
    fn an_untestable_check_needs_an_answer_and_takes_any() {
        assert_eq!(verdict(UNTESTABLE, Some(0.0)).word(), "untestable");
        assert_eq!(verdict(UNTESTABLE, Some(2.0)).word(), "untestable");
        assert!(!verdict(UNTESTABLE, None).is_as_marked());
    }

    #[test]
    fn one_failed_check_refutes_a_claim_and_one_untestable_check_keeps_it_from_being_reproduced() {
        let verdicts = [verdict("", Some(2.0)), verdict(UNTESTABLE, Some(2.0)), verdict(NOT_REPRODUCED, Some(0.0))];
        let outcome_of_first = |count: usize| Outcome::of_claim(&verdicts[0].claim, &verdicts[..count]);
        assert_eq!([1, 2, 3].map(outcome_of_first), [Outcome::Reproduced, Outcome::Untestable, Outcome::Refuted]);
    }

    #[test]
    fn a_check_cannot_have_both_marks() {
        let both = verdict(&format!("{UNTESTABLE}\n{NOT_REPRODUCED}"), None);
        let error = measure(&Database::empty(&[]), &both.check).unwrap_err();
        assert!(error.to_string().contains("keep one"));
    }
}
