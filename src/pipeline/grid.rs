//! The points of an experiment's grid, and the columns that tell them apart.

use std::collections::BTreeSet;

use super::Experiment;
use crate::dataset::{Cell, Column, Kind, Table};
use crate::support::settings::Settings;
use crate::units::Quantity;

const CASE: &str = "case_name";

/// One combination of a case and swept values.
pub(super) struct Point {
    pub settings: Settings,
    pub case: Option<String>,
}

impl Experiment {
    pub(super) fn point_count(&self) -> f64 {
        self.sweep.iter().map(|(_, values)| values.len() as f64).product::<f64>() * self.cases.len().max(1) as f64
    }

    /// The last swept key changes fastest.
    pub(super) fn point(&self, mut index: usize) -> Point {
        let mut swept = Settings::default();
        for (key, values) in self.sweep.iter().rev() {
            (swept, index) = (swept.with(key.name, &values[index % values.len()]), index / values.len());
        }
        let case = self.cases.get(index).cloned().unwrap_or_default();
        Point { settings: self.settings.under(&case.settings).under(&swept), case: case.name }
    }

    /// Every value that a key takes, in the experiment or in its groups.
    pub(super) fn values_of<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        let swept = self
            .sweep
            .iter()
            .filter(move |(key, _)| key.name == name)
            .flat_map(|(_, values)| values.iter().map(String::as_str));
        let fixed = self.cases.iter().chain(&self.groups).map(|named| &named.settings).chain([&self.settings]);
        swept.chain(fixed.filter_map(move |settings| settings.get(name)))
    }
}

/// A value's type, the end of its column's name, and its cell.
fn typed(text: &str) -> (Kind, &'static str, Cell<'static>) {
    if let Some(quantity) = Quantity::any(text) {
        return (Kind::Number, quantity.dimension.suffix(), quantity.value.into());
    }
    match (text.parse::<bool>(), text.parse::<i64>(), text.parse::<f64>()) {
        (Ok(flag), ..) => (Kind::Flag, "", flag.into()),
        (_, Ok(count), _) => (Kind::Count, "", count.into()),
        (.., Ok(number)) => (Kind::Number, "", number.into()),
        _ => (Kind::Text, "", text.to_owned().into()),
    }
}

/// A column for each key that a study varies.
pub(super) struct Swept {
    pub columns: Vec<Column>,
    /// Each one's key, and the end of its name.
    keys: Vec<(&'static str, &'static str)>,
}

impl Swept {
    /// A key whose values share a unit gets a numeric column in that unit; any other stays text.
    pub fn of(experiments: &[Experiment]) -> Self {
        let (mut swept, mut seen) = (Self { columns: Vec::new(), keys: Vec::new() }, BTreeSet::new());
        let taken = [Table::Runs.columns(&[]), Table::Theory.columns(&[])].concat();
        if experiments.iter().flat_map(|experiment| &experiment.cases).any(|case| case.name.is_some()) {
            swept.columns.push(Column {
                name: CASE.into(),
                kind: Kind::Text,
                meaning: "The name of the sweep's case.".into(),
            });
            swept.keys.push((CASE, ""));
        }
        let varied = |experiment: &Experiment| -> Vec<(&'static str, String)> {
            let in_cases = experiment
                .cases
                .iter()
                .flat_map(|case| case.settings.iter())
                .map(|(name, text)| (name, text.to_owned()));
            in_cases
                .chain(
                    experiment
                        .sweep
                        .iter()
                        .flat_map(|(key, values)| values.iter().map(|text| (key.name, text.clone()))),
                )
                .collect()
        };
        let values: Vec<_> = experiments.iter().flat_map(varied).collect();
        for &(key, _) in values.iter().filter(|(key, _)| seen.insert(*key)) {
            // A bare 0 fits any unit, and `auto` is null.
            let telling =
                values.iter().filter(|value| value.0 == key && !["0", "auto", "none"].contains(&value.1.as_str()));
            let types = telling.map(|value| typed(&value.1)).map(|(kind, suffix, _)| (kind, suffix));
            let common = |a, b| match (a, b) {
                _ if a == b => a,
                ((Kind::Count | Kind::Number, ""), (Kind::Count | Kind::Number, "")) => (Kind::Number, ""),
                _ => (Kind::Text, ""),
            };
            let (kind, suffix) = types.reduce(common).unwrap_or((Kind::Number, ""));
            let name = key.replace(['.', '-'], "_") + suffix;
            let name = if taken.iter().any(|column| column.name == name) { format!("set_{name}") } else { name };
            swept.columns.push(Column {
                name: name.into(),
                kind,
                meaning: format!("The key `{key}`; null where it is left to its default.").into(),
            });
            swept.keys.push((key, suffix));
        }
        swept
    }

    pub fn cells(&self, point: &Point) -> Vec<Cell<'static>> {
        let cell = |(column, &(key, suffix)): (&Column, &(&str, &str))| {
            let text = if key == CASE { point.case.as_deref() } else { point.settings.get(key) }?;
            let (kind, own_suffix, cell) = typed(text);
            if column.kind == Kind::Text {
                Some(text.to_owned().into())
            } else {
                (kind != Kind::Text && (own_suffix == suffix || text == "0")).then_some(cell)
            }
        };
        self.columns.iter().zip(&self.keys).map(|pair| cell(pair).unwrap_or_default()).collect()
    }

    /// Changes whenever a run's row would look different.
    pub fn layout(&self) -> String {
        blake3::hash(format!("{:?}", self.columns).as_bytes()).to_hex()[..8].to_owned()
    }
}
