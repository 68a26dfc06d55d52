//! `lasthop list`: the registries as tables.

use super::flags::Topic;
use crate::channel::models::MODELS;
use crate::classify::HINDSIGHT;
use crate::dataset::{Kind, Table};
use crate::pipeline::keys::{KEYS, format_names};
use crate::replay::registry::{Part, Registry};
use crate::replay::scheme::Role;
use crate::report::Grid;
use crate::support::settings::Key;
use crate::theory::SUBJECTS;

fn defaults(keys: &[Key], prefix: &str) -> String {
    keys.iter()
        .map(|key| format!("{}={}", key.name.trim_start_matches(prefix), key.default))
        .collect::<Vec<_>>()
        .join(" ")
}

/// Each table with its name.
pub(super) fn tables(topic: Topic) -> Vec<(String, Grid)> {
    let (parts, row) =
        (Registry::default().0, |cells: &[&str]| cells.iter().map(|cell| (*cell).to_owned()).collect::<Vec<_>>());
    let is_lda = |part: &&Part| matches!(part.role, Role::Lda(_));
    let (name, grid) = match topic {
        Topic::Schemes => (
            "schemes",
            Grid::of_text(
                &["name", "place", "summary"],
                parts.iter().map(|part| row(&[&part.name, part.role.place(), part.summary])),
            ),
        ),
        Topic::Ldas => {
            let online =
                parts.iter().filter(is_lda).map(|part| row(&[&part.name, part.summary, &defaults(part.keys, "")]));
            (
                "ldas",
                Grid::of_text(
                    &["name", "summary", "defaults"],
                    online.chain([row(&[HINDSIGHT, "sees the whole recording; path inference uses it", ""])]),
                ),
            )
        }
        Topic::Models => {
            let rows = MODELS
                .iter()
                .map(|model| row(&[model.name, model.summary, &defaults(model.keys, &format!("{}.", model.name))]));
            ("models", Grid::of_text(&["name", "summary", "defaults"], rows))
        }
        Topic::Keys => (
            "keys",
            Grid::of_text(
                &["name", "type", "default", "meaning"],
                KEYS.iter().map(|key| row(&[key.name, &(key.kind)(), key.default, key.meaning])),
            ),
        ),
        Topic::Formats => (
            "formats",
            Grid::of_text(&["name", "summary"], format_names().map(|(name, summary)| row(&[name, summary]))),
        ),
        Topic::Subjects => (
            "subjects",
            Grid::of_text(&["name", "summary"], SUBJECTS.iter().map(|subject| row(&[subject.name, subject.summary]))),
        ),
        Topic::Tables => return Table::ALL.map(columns).into(),
    };
    vec![(name.to_owned(), grid)]
}

fn columns(table: Table) -> (String, Grid) {
    let kind = |kind| match kind {
        Kind::Flag => "boolean",
        Kind::Count => "integer",
        Kind::Number => "float",
        Kind::Text => "text",
    };
    let rows = table
        .columns(&[])
        .into_iter()
        .map(|column| vec![column.name.into_owned(), kind(column.kind).to_owned(), column.meaning.into_owned()]);
    let (name, row) = table.describe();
    (format!("{name}: a row is {row}"), Grid::of_text(&["column", "type", "meaning"], rows))
}
