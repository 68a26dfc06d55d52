//! Quantities, each in a type of its own, and how people write them.

mod display;
mod parse;
mod quantities;

pub(crate) use display::{counted, significant};
pub(crate) use parse::{Dimension, Quantity};
pub(crate) use quantities::{Bytes, Decibels, Hertz, Scale, Seq, Share, Size};
pub use quantities::{Rate, Time};
