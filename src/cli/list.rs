//! `lasthop list`: the registries as tables.

use serde_json::Value;

use super::flags::Topic;
use super::terminal::say;
use crate::channel::models::MODELS;
use crate::classify::HINDSIGHT;
use crate::dataset::{Kind, Table};
use crate::pipeline::keys::{KEYS, format_names};
use crate::replay::registry::Registry;
use crate::replay::scheme::Role;
use crate::report::Grid;
use crate::support::settings::Key;
use crate::theory::SUBJECTS;

/// What is listed if no topic is named.
const USUAL_TOPICS: [Topic; 3] = [Topic::Schemes, Topic::Ldas, Topic::Models];

/// On the terminal, long cells are wrapped to keep a table within so many columns.
const TERMINAL_WIDTH: u16 = 120;

struct Listing {
    /// Its key in the JSON.
    name: &'static str,
    /// Shown above it, if there are several.
    title: String,
    grid: Grid,
}

impl Listing {
    fn new(name: &'static str, header: &[&str]) -> Self {
        Self { name, title: name.to_owned(), grid: Grid::of_text(header, []) }
    }

    fn add(&mut self, cells: &[&str]) {
        self.grid.rows.push(cells.iter().map(|cell| (*cell).to_owned()).collect());
    }

    /// An object for each row.
    fn json(&self) -> Value {
        let object =
            |row: &Vec<String>| -> Value { self.grid.header.iter().cloned().zip(row.iter().cloned()).collect() };
        self.grid.rows.iter().map(object).collect()
    }

    fn markdown(&self, has_title: bool) -> String {
        // These texts are our own, and their backticks mean code.
        let table = self.grid.markdown().replace("\\`", "`");
        if has_title { format!("### {}\n\n{table}", self.title) } else { table }
    }

    fn terminal(&self, has_title: bool) -> String {
        let table = self.grid.terminal(Some(TERMINAL_WIDTH));
        if has_title { format!("{}\n{table}\n", self.title) } else { table }
    }
}

pub(super) fn show(topic: Option<Topic>, as_json: bool, as_markdown: bool) {
    let listings: Vec<Listing> = match topic {
        Some(topic) => listings(topic),
        None => USUAL_TOPICS.into_iter().flat_map(listings).collect(),
    };
    if as_json {
        say(listings.iter().map(|listing| (listing.name, listing.json())).collect::<Value>());
        return;
    }

    let has_titles = listings.len() > 1;
    let text = if as_markdown { Listing::markdown } else { Listing::terminal };
    let texts: Vec<String> = listings.iter().map(|listing| text(listing, has_titles)).collect();
    say(texts.join("\n").trim_end());
}

fn listings(topic: Topic) -> Vec<Listing> {
    match topic {
        Topic::Schemes => vec![schemes()],
        Topic::Ldas => vec![ldas()],
        Topic::Models => vec![models()],
        Topic::Keys => vec![keys()],
        Topic::Formats => vec![formats()],
        Topic::Subjects => vec![subjects()],
        Topic::Tables => Table::ALL.map(columns).into(),
    }
}

fn schemes() -> Listing {
    let mut listing = Listing::new("schemes", &["name", "place", "summary"]);
    for part in Registry::default().0 {
        listing.add(&[&part.name, part.role.place(), part.summary]);
    }
    listing
}

fn ldas() -> Listing {
    let mut listing = Listing::new("ldas", &["name", "summary", "defaults"]);
    for part in Registry::default().0 {
        if matches!(part.role, Role::Lda(_)) {
            listing.add(&[&part.name, part.summary, &defaults(part.keys, "")]);
        }
    }
    listing.add(&[HINDSIGHT, "sees the whole recording; path inference uses it", ""]);
    listing
}

fn models() -> Listing {
    let mut listing = Listing::new("models", &["name", "summary", "defaults"]);
    for model in MODELS.iter() {
        listing.add(&[model.name, model.summary, &defaults(model.keys, &format!("{}.", model.name))]);
    }
    listing
}

/// Each key as `name=default`, without the `prefix` of its name.
fn defaults(keys: &[Key], prefix: &str) -> String {
    let assignment = |key: &Key| format!("{}={}", key.name.trim_start_matches(prefix), key.default);
    keys.iter().map(assignment).collect::<Vec<_>>().join(" ")
}

fn keys() -> Listing {
    let mut listing = Listing::new("keys", &["name", "type", "default", "meaning"]);
    for key in KEYS.iter() {
        listing.add(&[key.name, &(key.kind)(), key.default, key.meaning]);
    }
    listing
}

fn formats() -> Listing {
    let mut listing = Listing::new("formats", &["name", "summary"]);
    for (name, summary) in format_names() {
        listing.add(&[name, summary]);
    }
    listing
}

fn subjects() -> Listing {
    let mut listing = Listing::new("subjects", &["name", "summary"]);
    for subject in SUBJECTS.iter() {
        listing.add(&[subject.name, subject.summary]);
    }
    listing
}

fn columns(table: Table) -> Listing {
    let mut listing = Listing::new(table.name(), &["column", "type", "meaning"]);
    listing.title = format!("{}: a row is {}", table.name(), table.row_meaning());
    for column in table.columns(&[]) {
        let type_name = match column.kind {
            Kind::Flag => "boolean",
            Kind::Count => "integer",
            Kind::Number => "float",
            Kind::Text => "text",
        };
        listing.add(&[&column.name, type_name, &column.meaning]);
    }
    listing
}
