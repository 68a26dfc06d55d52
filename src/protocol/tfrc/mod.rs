//! TCP-friendly rate control, by RFC 5348. Rates are in packets a second.

mod equation;
mod history;
mod receiver;
mod sender;

pub(crate) use receiver::{Judge, Receiver};
pub(crate) use sender::{Sender, TfrcKeys};
