//! A pipeline's claims, checked against its results.

use super::Writer;
use super::database::Database;
use super::document::{Block, Grid};
use crate::dataset::Kind;
use crate::dataset::manifest::{Check, Claim};
use crate::support::error::{Result, fail};
use crate::units::{counted, significant};

pub(crate) struct Verdict {
    pub claim: Claim,
    pub check: Check,
    pub measured: Option<f64>,
}

impl Verdict {
    pub fn holds(&self) -> bool {
        self.check.holds(self.measured)
    }

    /// Whether it is what the pipeline says. A check without an answer never is.
    pub fn is_as_marked(&self) -> bool {
        self.measured.is_some() && self.holds() == self.check.not_reproduced.is_none()
    }

    fn word(&self) -> &'static str {
        match (self.holds(), self.is_as_marked()) {
            (true, true) => "holds",
            (true, false) => "holds, though marked as not reproduced",
            (false, true) => "not reproduced",
            (false, false) => "FAILS",
        }
    }
}

pub(super) fn measure(database: &Database, check: &Check) -> Result<Option<f64>> {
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
        for claim in claims {
            for check in &claim.check {
                let measured = measure(self.database, check)
                    .map_err(|error| self.report.faults.push(error.at(format!("claim {}", claim.id))));
                self.report.verdicts.push(Verdict {
                    claim: claim.clone(),
                    check: check.clone(),
                    measured: measured.unwrap_or(None),
                });
            }
        }
        if claims.is_empty() {
            return;
        }
        let verdicts = &self.report.verdicts;
        let row = |verdict: &Verdict| {
            let Verdict { claim, check, measured } = verdict;
            let measured = measured.map_or("no answer".to_owned(), |value| {
                if value.fract() == 0.0 { value.to_string() } else { significant(value, 3) }
            });
            vec![
                claim.id.clone(),
                check.name.clone(),
                check.paper.clone().unwrap_or_default(),
                measured,
                check.bounds(),
                verdict.word().to_owned(),
            ]
        };
        let mut grid =
            Grid::of_text(&["claim", "check", "paper", "measured", "passes when", "verdict"], verdicts.iter().map(row));
        grid.numeric[3] = true;
        let json = |verdict: &Verdict| {
            let Verdict { claim, check, measured } = verdict;
            serde_json::json!({"claim": claim.id, "text": claim.text, "check": check.name, "paper": check.paper, "measured": measured,
                "expected": check.bounds(), "holds": verdict.holds(), "not_reproduced": check.not_reproduced})
        };
        let mut causes: Vec<String> = verdicts
            .iter()
            .filter_map(|verdict| Some(format!("{}: {}", verdict.claim.id, verdict.check.not_reproduced.as_ref()?)))
            .collect();
        causes.dedup();
        self.report.json.insert("claims".to_owned(), verdicts.iter().map(json).collect());
        self.detail(Block::Heading("Claims".to_owned()));
        self.detail(Block::Facts(claims.iter().map(|claim| (claim.id.clone(), claim.text.clone())).collect()));
        self.brief(Block::Table(grid));
        if !causes.is_empty() {
            self.detail(Block::Heading("What is not reproduced, and why".to_owned()));
            self.detail(Block::List(causes));
        }
    }
}
