//! What a claim's checks come to.

use crate::dataset::manifest::{Check, Claim};
use crate::units::significant;

pub(super) const CHECK_COLUMNS: [&str; 6] = ["claim", "check", "paper", "measured", "passes when", "verdict"];
/// The place of `measured` among those.
pub(super) const MEASURED_COLUMN: usize = 3;
/// The significant digits of a measured value.
const DIGITS: i32 = 3;

/// What a check, or a whole claim, comes to. A claim has the greatest outcome of its checks.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Outcome {
    Reproduced,
    /// It rests on something that its source does not give, so no measurement counts for it or against it.
    Untestable,
    Refuted,
}

impl Outcome {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Reproduced => "reproduced",
            Self::Untestable => "untestable",
            Self::Refuted => "refuted",
        }
    }

    pub(super) fn of_claim(claim: &Claim, verdicts: &[Verdict]) -> Self {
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

    pub(super) fn outcome(&self) -> Outcome {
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

    pub(super) fn word(&self) -> &'static str {
        match (self.outcome(), self.is_as_marked()) {
            (Outcome::Reproduced, true) => "holds",
            (Outcome::Reproduced, false) => "holds, though marked as not reproduced",
            (Outcome::Untestable, true) => "untestable",
            (Outcome::Refuted, true) => "not reproduced",
            (Outcome::Untestable | Outcome::Refuted, false) => "FAILS",
        }
    }

    /// The cells under [`CHECK_COLUMNS`].
    pub(super) fn row(&self) -> Vec<String> {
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

    pub(super) fn json(&self, of_claim: Outcome) -> serde_json::Value {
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
