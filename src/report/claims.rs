//! A pipeline's claims, checked against its results.

use super::Writer;
use super::database::Database;
use super::document::{Block, Grid};
use crate::dataset::Kind;
use crate::dataset::manifest::{Check, Claim};
use crate::support::error::{Result, fail};
use crate::units::{counted, significant};

const CHECK_COLUMNS: [&str; 6] = ["claim", "check", "paper", "measured", "passes when", "verdict"];
/// The place of `measured` among those.
const MEASURED_COLUMN: usize = 3;
/// The significant digits of a measured value.
const DIGITS: i32 = 3;

/// What a check, or a whole claim, comes to. A claim has the greatest outcome of its checks.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Outcome {
    Reproduced,
    /// It rests on something that its source does not give, so no measurement counts for it or against it.
    Untestable,
    Refuted,
}

impl Outcome {
    fn name(self) -> &'static str {
        match self {
            Self::Reproduced => "reproduced",
            Self::Untestable => "untestable",
            Self::Refuted => "refuted",
        }
    }

    fn of_claim(claim: &Claim, verdicts: &[Verdict]) -> Self {
        let own = verdicts.iter().filter(|verdict| verdict.claim.id == claim.id);
        own.map(Verdict::outcome).max().unwrap_or(Self::Untestable)
    }
}

/// One check, with its query's answer.
pub(crate) struct Verdict {
    pub claim: Claim,
    pub check: Check,
    pub measured: Option<f64>,
}

impl Verdict {
    /// Whether the answer is within the check's bounds.
    pub fn holds(&self) -> bool {
        self.check.holds(self.measured)
    }

    fn outcome(&self) -> Outcome {
        if self.check.untestable.is_some() {
            Outcome::Untestable
        } else if self.holds() {
            Outcome::Reproduced
        } else {
            Outcome::Refuted
        }
    }

    /// Whether it is what the pipeline says. A check without an answer never is.
    pub fn is_as_marked(&self) -> bool {
        let is_marked_as_failing = self.check.not_reproduced.is_some();
        self.measured.is_some() && is_marked_as_failing == (self.outcome() == Outcome::Refuted)
    }

    fn word(&self) -> &'static str {
        match (self.outcome(), self.is_as_marked()) {
            (Outcome::Reproduced, true) => "holds",
            (Outcome::Reproduced, false) => "holds, though marked as not reproduced",
            (Outcome::Untestable, true) => "untestable",
            (Outcome::Refuted, true) => "not reproduced",
            (Outcome::Untestable | Outcome::Refuted, false) => "FAILS",
        }
    }

    /// The cells under [`CHECK_COLUMNS`].
    fn row(&self) -> Vec<String> {
        let measured = match self.measured {
            None => "no answer".to_owned(),
            Some(value) if value.fract() == 0.0 => value.to_string(),
            Some(value) => significant(value, DIGITS),
        };
        vec![
            self.claim.id.clone(),
            self.check.name.clone(),
            self.check.paper.clone().unwrap_or_default(),
            measured,
            self.check.bounds(),
            self.word().to_owned(),
        ]
    }

    fn json(&self, of_claim: Outcome) -> serde_json::Value {
        serde_json::json!({
            "claim": self.claim.id,
            "text": self.claim.text,
            "check": self.check.name,
            "paper": self.check.paper,
            "measured": self.measured,
            "expected": self.check.bounds(),
            "holds": self.holds(),
            "not_reproduced": self.check.not_reproduced,
            "untestable": self.check.untestable,
            "claim_verdict": of_claim.name(),
        })
    }
}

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
