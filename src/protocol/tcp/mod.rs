//! One TCP. A sender is a loss recovery and a window law; windows count segments.

pub(crate) mod bbr;
pub(crate) mod bbr3;
mod config;
pub(crate) mod cubic;
mod delivery;
mod dsack;
mod duplicate_acks;
mod ecn;
mod flight;
mod hystart;
mod idle;
pub(crate) mod law;
mod laws;
mod pacer;
pub(crate) mod prague;
mod queueing;
mod rack;
mod receiver;
pub(crate) mod reno;
mod sack;
mod scoreboard;
mod sender;
#[cfg(test)]
mod tests;
mod timer;
pub(crate) mod vegas;
pub(crate) mod veno;
pub(crate) mod westwood;

pub(crate) use config::{Config, Recovery, TcpKeys};
pub(crate) use ecn::EcnMode;
pub(crate) use laws::Law;
pub(crate) use receiver::Receiver;
pub(crate) use sender::{Predicted, Sender};
