//! An input that has been read, and the path that it offers a replay.

use std::sync::Arc;

use crate::channel::models::ModelCall;
use crate::dataset::tables::of_inputs::InputFacts;
use crate::infer::Inferred;
use crate::network::path::Path;
use crate::support::error::{Error, Result};
use crate::support::settings::Settings;

/// What an input gives a replay.
#[derive(Clone)]
#[expect(clippy::large_enum_variant, reason = "there is one for each input, which holds far more")]
pub(crate) enum Offer {
    Path(Path),
    Model(ModelCall),
    /// The number of the connection that stands for a bottleneck, and what was inferred of it.
    Capture(usize, Arc<Inferred>),
    /// Why it gives no path.
    Nothing(String),
}

#[derive(Clone)]
pub(crate) struct Input {
    pub facts: InputFacts,
    pub offer: Offer,
    /// It has packets with times, which LDAs can judge.
    pub has_recordings: bool,
}

impl Input {
    pub fn path(&self, settings: &Settings) -> Result<Path> {
        match &self.offer {
            Offer::Path(path) => Ok(path.clone()),
            Offer::Model(model) => model.path(settings),
            Offer::Capture(_, inferred) => Ok(inferred.path.clone()),
            Offer::Nothing(reason) => Err(Error::new(reason)),
        }
    }

    /// The number of the captured connection whose path it offers.
    pub fn connection(&self) -> Option<usize> {
        if let Offer::Capture(number, _) = self.offer { Some(number) } else { None }
    }

    /// It holds losses and no rate.
    pub fn is_loss_pattern(&self) -> bool {
        let has_losses_alone = |path: Path| path.loss.is_some() && path.capacity.is_none();
        !self.has_recordings && self.path(&Settings::default()).is_ok_and(has_losses_alone)
    }
}
