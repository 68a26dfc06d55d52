//! What a synthetic channel is: a name, its keys, and how a path is built from them.

use crate::network::path::Path;
use crate::support::error::{Result, fail};
use crate::support::settings::{Key, Settings};

type Build = fn(&Settings) -> Result<Path>;

pub(crate) struct Model {
    pub name: &'static str,
    pub summary: &'static str,
    /// Each is named `model.setting`, so that a pipeline can sweep it.
    pub keys: &'static [Key],
    pub build: Build,
    /// What it becomes when it is given as `--loss`, if that differs.
    pub build_loss: Option<Build>,
}

/// The values of a `key` for each of `count` states. A single value serves them all.
pub(super) fn for_each_state<T: Clone>(key: &str, values: &[T], count: usize) -> Result<Vec<T>> {
    if values.len() != 1 && values.len() != count {
        fail!("{key} has {} values for {count} states; give one for each, or one for all", values.len());
    }
    Ok(values.iter().cycle().take(count).cloned().collect())
}
