//! From an input, a scheme and settings to a scenario, with the files and models that the settings name.

use std::collections::BTreeMap;

use super::keys::{is_for_reading, loss_share};
use super::{Experiment, Named, Study};
use crate::input::{self, Input, Offer, Output, Request, Source};
use crate::network::path::{Loss, Path};
use crate::replay::scenario::{Group, Scenario, Sharing};
use crate::replay::scheme::Scheme;
use crate::support::error::{Result, fail};
use crate::support::settings::Settings;
use crate::units::{Share, counted};

pub(super) struct Resolver<'a> {
    study: &'a Study,
    groups: &'a [Named],
    /// What the `loss` key and the groups' `input` name.
    named: BTreeMap<String, Input>,
}

impl<'a> Resolver<'a> {
    pub fn new(study: &'a Study, experiment: &'a Experiment) -> Result<Self> {
        // `format` and `connection` are about the experiment's own inputs.
        let settings = experiment.settings.only(|name| !is_for_reading(name) || name.starts_with("trace."));
        let (request, mut named) =
            (Request { settings: &settings, base: &study.base, judges: None, is_for_replay: false }, BTreeMap::new());
        let losses =
            experiment.values_of("loss").filter(|text| loss_share(text).is_none() && !["auto", "none"].contains(text));
        for text in losses.chain(experiment.values_of("input")) {
            if !named.contains_key(text) {
                named.insert(
                    text.to_owned(),
                    input::read(&Source::single(text, &study.base)?, &request, &mut Output::default())?,
                );
            }
        }
        Ok(Self { study, groups: &experiment.groups, named })
    }

    pub fn inputs(&self) -> impl Iterator<Item = &Input> {
        self.named.values()
    }

    /// The hashes of the files that a run with these settings reads beside its input.
    pub fn hashes<'s>(&'s self, settings: &'s Settings) -> impl Iterator<Item = &'s str> {
        let all = self.groups.iter().map(|group| &group.settings).chain([settings]);
        all.flat_map(|settings| [settings.get("loss"), settings.get("input")])
            .filter_map(|text| self.named.get(text?)?.facts.hash.as_deref())
    }

    fn path(&self, input: &Input, settings: &Settings) -> Result<Path> {
        let mut path = settings.get("input").and_then(|text| self.named.get(text)).unwrap_or(input).path(settings)?;
        let Some(text) = settings.get("loss").filter(|text| *text != "auto") else { return Ok(path) };
        path.loss = match (loss_share(text), self.named.get(text)) {
            (Some(share), _) => Some(share?.0).filter(|share| *share > 0.0).map(Loss::random),
            (None, None) => None,
            (None, Some(named)) => {
                let lossy = if let Offer::Model(model) = &named.offer {
                    model.loss_path(settings)
                } else {
                    named.path(settings)
                };
                let Some(loss) = lossy?.loss else {
                    fail!("`{text}` holds no losses, so it cannot be the `loss`; give it as the input")
                };
                Some(Loss { follows_capacity: false, ..loss })
            }
        };
        Ok(path)
    }

    pub fn scenario(&self, input: &Input, scheme: &str, settings: &Settings) -> Result<Scenario> {
        let group = |named: &Named| {
            let settings = settings.under(&named.settings);
            let (scheme, path) = (
                Scheme::parse(settings.get("scheme").unwrap_or(scheme), &self.study.registry)?,
                self.path(input, &settings)?,
            );
            Group::new(named.name.clone(), scheme, settings, path)
        };
        let groups = if self.groups.is_empty() {
            vec![group(&Named::default())?]
        } else {
            self.groups.iter().map(group).collect::<Result<_>>()?
        };
        let scenario = Scenario::new(settings, groups)?;
        let of_radio = |named: &Named| {
            ["input", "rate", "loss", "buffer"].into_iter().find(|key| named.settings.get(key).is_some())
        };
        if let Some(key) = self.groups.iter().skip(1).find_map(of_radio).filter(|_| scenario.sharing == Sharing::Shared)
        {
            fail!("a group sets `{key}`, but all flows share one radio; set radio.sharing to separate or scheduled");
        }
        Ok(scenario)
    }
}

/// What a run's network came to, and which parts of that no input or setting gave.
pub(super) fn describe(input: &Input, settings: &Settings, scenario: &Scenario) -> Vec<String> {
    let (group, held) = (&scenario.groups[0], input.path(settings).unwrap_or_default());
    let mark = |key: &str, is_held: bool| {
        if is_held || group.settings.get(key).is_some() { String::new() } else { format!(" (default; --{key})") }
    };
    let mut rtts = group.rtts.iter().take(8).map(ToString::to_string).collect::<Vec<_>>().join(" / ");
    if let (Some(_), Some(least), Some(most)) = (&group.captured, group.rtts.iter().min(), group.rtts.iter().max()) {
        rtts = if least.to_string() == most.to_string() { least.to_string() } else { format!("{least} to {most}") };
    }
    let loss = group.path.loss.as_ref().map_or("none".to_owned(), |loss| Share(loss.channel.mean_loss()).to_string());
    let mut lines = vec![format!(
        "rate {}{}, base RTT {}{}, buffer {} packets{}, wireless loss {loss}",
        group.scale.rate,
        mark("rate", held.capacity.is_some()),
        rtts,
        mark("rtt", held.base_rtt.is_some()),
        group.buffer_packets,
        mark("buffer", held.buffer_packets.is_some()),
    )];
    let captured_length = group.captured.as_ref().map(|traffic| traffic.duration);
    let is_longer = |length: &_| *length < scenario.duration && Some(scenario.duration) != captured_length;
    let loops = held.duration.filter(|length| is_longer(length) && input.facts.hash.is_some());
    lines.push(format!(
        "{} for {}{}{}",
        counted(scenario.flows.len(), if group.captured.is_some() { "captured connection" } else { "flow" }),
        scenario.duration,
        mark("duration", held.duration.is_some()),
        loops.map_or(String::new(), |length| format!(", in which the input loops every {length}")),
    ));
    let at_station = |group: &Group| group.scheme.splits_round_trip();
    if scenario.groups.iter().any(at_station) && settings.get("radio.rtt").is_none() {
        lines.push(format!("{} of the RTT lies beyond the base station (default; --set radio.rtt)", group.radio_rtt));
    }
    lines
}
