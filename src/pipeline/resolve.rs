//! From an input, a scheme and settings to a scenario, with the files and models that the settings name.

use std::collections::BTreeMap;

use super::keys::{is_for_reading, loss_share};
use super::study::{Experiment, Named, Study};
use crate::input::{self, Input, Offer, Output, Request, Source};
use crate::network::path::{Loss, Path};
use crate::replay::rivals::RivalKeys;
use crate::replay::scenario::{Group, Scenario, Sharing};
use crate::replay::scheme::Scheme;
use crate::support::error::{Result, fail};
use crate::support::settings::Settings;

/// The keys that describe a radio. Groups can differ in them only if each has its own.
const RADIO_KEYS: [&str; 8] =
    ["input", "rate", "loss", "buffer", "uplink", "uplink_buffer", "uplink_loss", "uplink_request"];

/// The keys whose value may be a file or a model.
const NAMING_KEYS: [&str; 4] = ["loss", "input", "uplink", "uplink_loss"];

/// The scheme of a scenario that is built only for its path.
const ANY_SCHEME: &str = "newreno";

pub(super) struct Resolver<'a> {
    study: &'a Study,
    groups: &'a [Named],
    /// What the [`NAMING_KEYS`] name, by that name.
    named: BTreeMap<String, Input>,
}

/// Whether a value of the `loss` key is a file or a model.
fn names_an_input(loss: &str) -> bool {
    loss_share(loss).is_none() && !["auto", "none"].contains(&loss)
}

impl<'a> Resolver<'a> {
    /// Reads what the experiment's keys name.
    pub fn new(study: &'a Study, experiment: &'a Experiment) -> Result<Self> {
        // Keys such as `format` and `connection` apply to the experiment's own inputs, and not to these.
        let settings = experiment.settings.only(|name| !is_for_reading(name) || name.starts_with("trace."));
        let request = Request {
            settings: &settings,
            base: &study.base,
            judges: None,
            is_for_replay: false,
            explains: false,
            usually_charts: false,
        };

        for key in ["loss", "uplink_loss", "uplink", "input"] {
            if experiment.values_of(key).contains(&"") {
                fail!("{key}: it is empty; give it a value, or leave it out");
            }
        }

        let mut texts = experiment.values_of("loss");
        texts.extend(experiment.values_of("uplink_loss"));
        texts.retain(|text| names_an_input(text));
        texts.extend(experiment.values_of("uplink").into_iter().filter(|text| !["auto", "none"].contains(text)));
        texts.extend(experiment.values_of("input"));

        let mut named = BTreeMap::new();
        for text in texts {
            if !named.contains_key(text) {
                let source = Source::single(text, &study.base)?;
                named.insert(text.to_owned(), input::read(&source, &request, &mut Output::default())?);
            }
        }
        Ok(Self { study, groups: &experiment.groups, named })
    }

    pub fn inputs(&self) -> impl Iterator<Item = &Input> {
        self.named.values()
    }

    fn named_by(&self, key: &str, settings: &Settings) -> Option<&Input> {
        self.named.get(settings.get(key)?)
    }

    /// The hashes of the files that a run with these settings reads beside its input.
    pub fn hashes(&self, settings: &Settings) -> Vec<&str> {
        let mut hashes = Vec::new();
        for settings in self.groups.iter().map(|group| &group.settings).chain([settings]) {
            for key in NAMING_KEYS {
                hashes.extend(self.named_by(key, settings).and_then(|input| input.facts.hash.as_deref()));
            }
        }
        hashes
    }

    pub fn scenario(&self, input: &Input, scheme: &str, settings: &Settings) -> Result<Scenario> {
        let mut groups = Vec::new();
        for named in self.groups {
            groups.push(self.group(named, input, scheme, settings)?);
        }
        if groups.is_empty() {
            groups.push(self.group(&Named::default(), input, scheme, settings)?);
        }

        if self.groups.iter().any(|group| group.settings.get("beside").is_some()) {
            fail!("a group sets `beside`, but rivals are the whole run's; set it outside the groups");
        }
        groups.extend(RivalKeys::read(settings)?.groups(&groups[0], &self.study.registry)?);

        let scenario = Scenario::new(settings, groups)?;
        if scenario.sharing == Sharing::Shared {
            self.check_one_radio()?;
        }
        Ok(scenario)
    }

    /// For those who need the path and the flows, and run no scheme.
    pub fn scenario_of_any_scheme(&self, input: &Input, settings: &Settings) -> Result<Scenario> {
        self.scenario(input, ANY_SCHEME, &settings.only(|name| name != "beside"))
    }

    /// The first group describes a shared radio, so no other may.
    fn check_one_radio(&self) -> Result<()> {
        for group in self.groups.iter().skip(1) {
            if let Some(key) = RADIO_KEYS.iter().find(|key| group.settings.get(key).is_some()) {
                fail!(
                    "a group sets `{key}`, but all flows share one radio; set radio.sharing to separate or scheduled"
                );
            }
        }
        Ok(())
    }

    /// A group's own keys beat the run's input, scheme and settings.
    fn group(&self, named: &Named, input: &Input, scheme: &str, settings: &Settings) -> Result<Group> {
        let settings = settings.under(&named.settings);
        let scheme = Scheme::parse(settings.get("scheme").unwrap_or(scheme), &self.study.registry)?;

        let mut path: Path = self.named_by("input", &settings).unwrap_or(input).path(&settings)?;
        if let Some(text) = settings.get("loss")
            && text != "auto"
        {
            path.loss = self.loss(text, &settings)?;
        }
        let uplink = self.uplink(&settings)?;
        Group::new(named.name.clone(), scheme, settings, path)?.with_uplink(uplink)
    }

    /// The path that the `uplink` key names, with the loss of `uplink_loss`.
    fn uplink(&self, settings: &Settings) -> Result<Option<Path>> {
        let Some(input) = self.named_by("uplink", settings) else { return Ok(None) };
        let mut path = input.path(settings).map_err(|error| error.at("uplink"))?;
        if let Some(text) = settings.get("uplink_loss")
            && text != "auto"
        {
            path.loss = self.loss(text, settings).map_err(|error| error.at("uplink_loss"))?;
        }
        Ok(Some(path))
    }

    /// The wireless loss that a value of the `loss` key stands for: a probability, `none`, a model or a file.
    fn loss(&self, text: &str, settings: &Settings) -> Result<Option<Loss>> {
        if let Some(share) = loss_share(text) {
            let probability = share?.0;
            return Ok((probability > 0.0).then(|| Loss::random(probability)));
        }

        let Some(named) = self.named.get(text) else { return Ok(None) };
        let path = match &named.offer {
            Offer::Model(model) => model.loss_path(settings)?,
            _ => named.path(settings)?,
        };
        let Some(loss) = path.loss else {
            fail!("`{text}` holds no losses, so it cannot be the `loss`; give it as the input")
        };
        Ok(Some(Loss { follows_capacity: false, ..loss }))
    }
}
