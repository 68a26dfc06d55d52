//! The synthetic channels, and how one is written: `markov:good=1.5Mbps,bad=150kbps`.

use super::model::Model;
use super::{chain, jakes, power_control, steps};
use crate::network::path::Path;
use crate::support::error::{Result, fail, unknown};
use crate::support::settings::{Key, Settings};

pub(crate) const MODELS: &[Model] =
    &[jakes::JAKES, chain::MARKOV, chain::GILBERT, steps::BERNOULLI, steps::STEPS, power_control::POWER_CONTROL];

/// A model with the settings that were written after its name.
#[derive(Clone)]
pub(crate) struct ModelCall {
    model: &'static Model,
    settings: Settings,
}

impl ModelCall {
    /// `None` if `text` does not start with a model's name.
    pub fn parse(text: &str) -> Result<Option<Self>> {
        let (name, written) = text.split_once(':').unwrap_or((text, ""));
        let Some(model) = MODELS.iter().find(|model| model.name == name) else { return Ok(None) };
        let short_name = |key: &'static Key| &key.name[name.len() + ".".len()..];

        let mut settings = Settings::default();
        for assignment in assignments(written).map_err(|error| error.at(text))? {
            let Some(key) = model.keys.iter().find(|key| short_name(key) == assignment.name) else {
                return Err(unknown("setting", assignment.name, model.keys.iter().map(short_name)).at(name));
            };
            settings.set(key, &assignment.value)?;
        }
        Ok(Some(Self { model, settings }))
    }

    /// Like [`Self::parse`], for a place where nothing but a model can stand.
    pub fn named(text: &str) -> Result<Self> {
        let name = text.split(':').next().unwrap_or(text);
        Self::parse(text)?.ok_or_else(|| unknown("model", name, MODELS.iter().map(|model| model.name)))
    }

    pub fn name(&self) -> &'static str {
        self.model.name
    }

    /// The study's settings, overridden by those that were written after the model's name.
    pub fn over(&self, settings: &Settings) -> Settings {
        settings.under(&self.settings)
    }

    pub fn path(&self, settings: &Settings) -> Result<Path> {
        (self.model.build)(&self.over(settings))
    }

    pub fn loss_path(&self, settings: &Settings) -> Result<Path> {
        let build = self.model.build_loss.unwrap_or(self.model.build);
        build(&self.over(settings))
    }
}

/// A `name=value` after a model's name.
struct Assignment<'a> {
    name: &'a str,
    value: String,
}

/// Commas separate both the assignments and the items of a list, so a list goes on until the next `name=`.
fn assignments(written: &str) -> Result<Vec<Assignment<'_>>> {
    let mut assignments: Vec<Assignment> = Vec::new();
    for item in written.split(',').filter(|item| !item.is_empty()) {
        if let Some((name, value)) = item.split_once('=') {
            assignments.push(Assignment { name: name.trim(), value: value.to_owned() });
        } else if let Some(list) = assignments.last_mut() {
            list.value.push(',');
            list.value.push_str(item);
        } else {
            fail!("`{item}` has no name; write settings as name=value, as `lasthop list models` shows");
        }
    }
    Ok(assignments)
}
