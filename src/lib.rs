//! Why was each packet lost, and what would another scheme have done on this path?

mod capture;
mod channel;
mod classify;
mod cli;
mod clock;
mod counters;
mod dataset;
mod error;
mod infer;
mod input;
mod link;
mod packet;
mod path;
mod pipeline;
mod protocol;
mod random;
mod replay;
mod report;
mod settings;
mod statistics;
mod theory;
mod units;

#[doc(hidden)]
pub use cli::main;
