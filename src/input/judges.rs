//! The algorithms that are asked why each packet was lost.

use crate::classify::HINDSIGHT;
use crate::replay::registry::Registry;
use crate::replay::scheme::LdaRule;
use crate::support::error::{Result, unknown};

/// The file that holds a recording's true causes, in its folder.
pub(crate) const LABELS_BESIDE: &str = "drops.csv";

#[derive(Clone)]
pub(super) struct Judge {
    pub name: String,
    /// Hindsight has no rule of its own.
    pub rule: Option<LdaRule>,
}

impl Judge {
    fn hindsight() -> Self {
        Self { name: HINDSIGHT.to_owned(), rule: None }
    }
}

#[derive(Clone)]
pub(crate) struct Judges {
    pub(super) all: Vec<Judge>,
}

impl Judges {
    /// No names mean every LDA that needs no labels, and hindsight.
    pub fn named(names: &[String], registry: &Registry) -> Result<Self> {
        let ldas = registry.ldas().map(|(name, rule)| Judge { name: name.to_owned(), rule: Some(rule.clone()) });
        let mut known: Vec<Judge> = ldas.chain([Judge::hindsight()]).collect();
        if names.is_empty() {
            known.retain(|judge| !matches!(judge.rule, Some(LdaRule::Omniscient)));
            return Ok(Self { all: known });
        }

        let mut all = Vec::new();
        for name in names {
            // The newest of a name wins, as in the registry.
            let Some(judge) = known.iter().rfind(|judge| judge.name == *name) else {
                return Err(unknown("lda", name, known.iter().map(|judge| judge.name.as_str())));
            };
            all.push(judge.clone());
        }
        Ok(Self { all })
    }

    pub fn hindsight() -> Self {
        Self { all: vec![Judge::hindsight()] }
    }

    /// Those that can advise TFRC.
    pub fn online(&self) -> impl Iterator<Item = &str> {
        self.all.iter().filter(|judge| judge.rule.is_some()).map(|judge| judge.name.as_str())
    }
}
