//! Tools that know nothing of networks.

pub(crate) mod account;
pub(crate) mod error;
pub(crate) mod fifo;
pub(crate) mod histogram;
pub(crate) mod host;
pub(crate) mod plausible;
pub(crate) mod random;
pub(crate) mod settings;
pub(crate) mod statistics;
mod value;
