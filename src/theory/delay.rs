//! The delay of a packet under link-layer retransmission, and what it costs TCP (the thesis, 4.4 and 4.5).

use super::frames::FramedLink;
use super::question::{Finding, Question, distribution, found};
use super::throughput::LimitedTcp;
use crate::support::error::Result;

pub(super) fn answer(question: &mut Question) -> Result<Vec<Finding>> {
    let link = FramedLink::new(question)?;
    let delays = link.delays()?;
    let reordering = link.spurious_fast_retransmits()?;
    let tcp = LimitedTcp::new(question)?;

    let mut findings = vec![
        found("frames_per_packet", link.frames_per_packet().into()),
        found("mean_delay_s", delays.mean()),
        found("delay_deviation_s", delays.deviation()),
        found("timeout_s", delays.timeout()),
        found("spurious_timeout_probability", delays.spurious_timeouts()),
        found("spurious_fast_retransmit_probability", reordering),
        found("timeout_degradation", tcp.degradation(delays.spurious_timeouts(), 1.0)),
        found("fast_retransmit_degradation", tcp.degradation(reordering, tcp.threshold())),
        found("available_rate_bps", question.context.scale.rate.bps() * (1.0 - link.frame_loss())),
    ];
    findings.extend(distribution("probability", &delays));
    Ok(findings)
}
