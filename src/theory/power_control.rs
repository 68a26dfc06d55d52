//! The stationary distribution of the power control's outer loop (the thesis, 4.2).

use super::frames::FramedLink;
use super::question::{Finding, LEAST_REPORTED, Question, found};
use crate::channel::power_control::frame_damage;
use crate::support::error::{Result, fail};
use crate::support::statistics::bisect;

/// The operating point is sought within so many dB of 0, by halving so many times.
const WIDEST_SIR_DB: f64 = 60.0;
const HALVINGS: u32 = 50;

pub(super) fn answer(question: &mut Question) -> Result<Vec<Finding>> {
    let Some(control) = &question.power_control else {
        fail!("this subject is about the power-control model; give that as the input")
    };
    let sir = |state: usize| control.lowest.0 + state as f64 * control.keys.step.0;
    let meets_target = |sir| frame_damage(&control.keys, sir) < control.keys.target.0;
    let states = control.stationary.iter().enumerate();

    let mut findings = vec![
        found("frame_loss", FramedLink::new(question)?.frame_loss()),
        found("operating_point_db", bisect(-WIDEST_SIR_DB, WIDEST_SIR_DB, HALVINGS, meets_target)),
        found("mean_sir_db", states.clone().map(|(state, share)| sir(state) * share).sum()),
    ];
    for (state, share) in states {
        let sir_db = Some(sir(state));
        if *share >= LEAST_REPORTED {
            findings.push(Finding { sir_db, ..found("stationary_share", *share) });
        }
        findings.push(Finding { sir_db, ..found("damage_probability", control.damage[state]) });
    }
    Ok(findings)
}
