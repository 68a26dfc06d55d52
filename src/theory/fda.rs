//! FDA's design rules (Hu and Yeung).

use super::question::{Finding, Question, found};
use crate::protocol::fda::Design;
use crate::protocol::spacing::UniformSpacing;
use crate::support::error::Result;

/// The add-on's own draws are tried on so many ACKs, which gives their mean interval to about 0.2%.
const ACKS: u32 = 2_000_000;

pub(super) fn answer(question: &mut Question) -> Result<Vec<Finding>> {
    let design = Design::new(&question.context)?;

    // The mean interval between notifications at the threshold: by equation 7, and as drawn.
    let expected_interval = 0.5 / design.notify + 0.5;
    let mut spacing = UniformSpacing::default();
    let picked = (0..ACKS).filter(|_| spacing.picks(design.notify, &mut question.context.random)).count();

    Ok(vec![
        found("min_size_packets", design.min_size),
        found("threshold_packets", design.threshold),
        found("weight", design.weight),
        found("least_buffer_packets", design.least_buffer),
        found("release_probability", design.release),
        found("expected_interval_acks", expected_interval),
        found("drawn_interval_acks", f64::from(ACKS) / picked as f64),
    ])
}
