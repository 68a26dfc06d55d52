//! TCP-friendly rate control, by RFC 5348. Rates are in packets a second.

mod equation;
mod history;
mod keys;
mod receiver;
mod sender;
mod timeout;

pub(crate) use keys::TfrcKeys;
pub(crate) use receiver::{Judge, Receiver};
pub(crate) use sender::Sender;
