//! `manifest.json`: what was asked, of which inputs, by which program. A report needs nothing but it and the tables.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::support::error::{Place, Result, fail};

pub(super) const FILE: &str = "manifest.json";
const PROGRAM: &str = "lasthop";

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Manifest {
    pub program: String,
    pub version: String,
    /// A hash of the program's source.
    pub build: String,
    pub format_version: u64,
    /// False while shards are missing.
    pub complete: bool,
    pub runs: u64,
    pub inputs: Vec<InputEntry>,
    /// The inputs that could not be used, each with the reason.
    pub skipped: Vec<String>,
    pub experiments: Vec<ExperimentEntry>,
    /// The columns of `runs` that hold swept keys.
    pub swept: Vec<String>,
    /// Every key's value where an experiment does not set it.
    pub defaults: BTreeMap<String, String>,
    pub presentation: Presentation,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct InputEntry {
    pub input: String,
    /// As in the `inputs` table.
    pub hash: Option<String>,
    /// The connection that is replayed.
    pub connection: Option<usize>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct ExperimentEntry {
    pub name: Option<String>,
    pub task: String,
    pub inputs: Vec<String>,
    pub schemes: Vec<String>,
    pub seed: u64,
    pub seeds: u64,
    pub settings: BTreeMap<String, String>,
    pub groups: Vec<BTreeMap<String, String>>,
    pub cases: Vec<BTreeMap<String, String>>,
    pub sweep: BTreeMap<String, Vec<String>>,
    /// What the defaults came to in its first run, in words.
    pub resolved: Vec<String>,
}

/// What a pipeline wants in its report.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Presentation {
    pub title: Option<String>,
    pub about: Option<String>,
    pub assumptions: Vec<String>,
    pub baseline: Option<String>,
    pub plots: Vec<Plot>,
    pub tables: Vec<QueryTable>,
    pub claims: Vec<Claim>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum PlotKind {
    #[default]
    Line,
    Scatter,
    Bars,
    Cdf,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Plot {
    pub title: String,
    pub note: Option<String>,
    #[serde(default)]
    pub kind: PlotKind,
    pub table: Option<String>,
    pub experiment: Option<String>,
    pub sql: Option<String>,
    pub x: String,
    pub y: Option<String>,
    pub series: Option<String>,
    pub panels: Option<String>,
    pub along: Option<String>,
    pub x_label: Option<String>,
    pub y_label: Option<String>,
    #[serde(default)]
    pub log_x: bool,
    #[serde(default)]
    pub log_y: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct QueryTable {
    pub title: String,
    pub note: Option<String>,
    pub sql: String,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Claim {
    pub id: String,
    pub text: String,
    pub check: Vec<Check>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Check {
    pub name: String,
    pub sql: String,
    pub min: Option<f64>,
    pub max: Option<f64>,
    pub paper: Option<String>,
    pub not_reproduced: Option<String>,
}

impl Check {
    pub fn holds(&self, measured: Option<f64>) -> bool {
        measured.is_some_and(|value| self.min.is_none_or(|min| value >= min) && self.max.is_none_or(|max| value <= max))
    }

    pub fn bounds(&self) -> String {
        match (self.min, self.max) {
            (Some(min), Some(max)) => format!("{min} to {max}"),
            (Some(min), None) => format!("at least {min}"),
            (None, max) => format!("at most {}", max.unwrap_or(f64::INFINITY)),
        }
    }
}

pub(super) fn check_version(version: u64) -> Result<()> {
    if version > super::FORMAT_VERSION {
        fail!(
            "it has format version {version}, and this lasthop reads up to {}; install a newer lasthop",
            super::FORMAT_VERSION
        );
    }
    Ok(())
}

impl Manifest {
    pub fn new() -> Self {
        let (version, build) = (env!("CARGO_PKG_VERSION").to_owned(), env!("LASTHOP_BUILD").to_owned());
        Self { program: PROGRAM.to_owned(), version, build, format_version: super::FORMAT_VERSION, ..Self::default() }
    }

    /// `None` if the folder has no manifest of ours.
    pub fn find(folder: &Path) -> Result<Option<Self>> {
        let json = std::fs::read(folder.join(FILE))
            .ok()
            .and_then(|bytes| serde_json::from_slice::<serde_json::Value>(&bytes).ok());
        let Some(json) = json.filter(|json| json["program"] == PROGRAM) else { return Ok(None) };
        check_version(json["format_version"].as_u64().unwrap_or(u64::MAX)).at(folder.display())?;
        serde_json::from_value(json).map(Some).at(folder.join(FILE).display())
    }

    pub fn read(folder: &Path) -> Result<Self> {
        match Self::find(folder)? {
            Some(manifest) => Ok(manifest),
            None if folder.join(super::store::PRIVATE).is_dir() => {
                fail!("{}: its study has not finished; run it again to resume", folder.display())
            }
            None => fail!(
                "{}: not a lasthop dataset, as it has no {FILE} of ours; give the folder that -o named",
                folder.display()
            ),
        }
    }

    pub fn write(&self, folder: &Path) -> Result<()> {
        let text = serde_json::to_string_pretty(self).at(FILE)? + "\n";
        super::write_whole(&folder.join(FILE), |file| std::io::Write::write_all(file, text.as_bytes()).at("writing"))
    }
}
