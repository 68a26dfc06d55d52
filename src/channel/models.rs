//! The synthetic channels, and how one is written: `markov:good=1.5Mbps,bad=150kbps`.

use super::{chain, jakes, power_control, steps};
use crate::network::path::Path;
use crate::support::error::{Result, fail, unknown};
use crate::support::settings::{Key, Settings};

pub(crate) struct Model {
    pub name: &'static str,
    pub summary: &'static str,
    /// Each is `name.setting`, so that a pipeline can sweep it.
    pub keys: &'static [Key],
    pub build: fn(&Settings) -> Result<Path>,
    /// What it becomes when it is given as `--loss`, if that differs.
    pub build_loss: Option<fn(&Settings) -> Result<Path>>,
}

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
        let mut pairs: Vec<(&str, String)> = Vec::new();
        for item in written.split(',').filter(|item| !item.is_empty()) {
            match (item.split_once('='), pairs.last_mut()) {
                (Some((setting, value)), _) => pairs.push((setting.trim(), value.to_owned())),
                // A list goes on until the next setting.
                (None, Some((_, list))) => *list = format!("{list},{item}"),
                (None, None) => {
                    fail!("{text}: `{item}` has no name; write settings as name=value, as `lasthop list models` shows")
                }
            }
        }
        let short = |key: &'static Key| &key.name[name.len() + 1..];
        let mut settings = Settings::default();
        for (setting, value) in pairs {
            let key = model.keys.iter().find(|key| short(key) == setting);
            let key = key.ok_or_else(|| unknown("setting", setting, model.keys.iter().map(short)).at(name))?;
            settings.set(key, &value)?;
        }
        Ok(Some(Self { model, settings }))
    }

    /// For a place where nothing but a model can stand.
    pub fn named(text: &str) -> Result<Self> {
        Self::parse(text)?.ok_or_else(|| {
            unknown("model", text.split(':').next().unwrap_or(text), MODELS.iter().map(|model| model.name))
        })
    }

    pub fn name(&self) -> &'static str {
        self.model.name
    }

    /// What was written after the name beats a key.
    pub fn over(&self, settings: &Settings) -> Settings {
        settings.under(&self.settings)
    }

    pub fn path(&self, settings: &Settings) -> Result<Path> {
        (self.model.build)(&self.over(settings))
    }

    pub fn loss_path(&self, settings: &Settings) -> Result<Path> {
        self.model.build_loss.unwrap_or(self.model.build)(&self.over(settings))
    }
}

/// One value for each of `count` states; a single value serves all.
pub(super) fn for_each_state<T: Clone>(key: &str, values: &[T], count: usize) -> Result<Vec<T>> {
    if values.len() != 1 && values.len() != count {
        fail!("{key} has {} values for {count} states; give one for each, or one for all", values.len());
    }
    Ok(values.iter().cycle().take(count).cloned().collect())
}
