//! Settles a path's conditions with the keys, and turns them into parts of the network.

use std::sync::Arc;

use super::condition_keys::{DelayKeys, MediumKeys, Override, PolicerKeys, ReorderKeys};
use super::part::{Part, Role};
use super::scheme::Scheme;
use crate::link::ack_loss::AckLoss;
use crate::link::codel::Codel;
use crate::link::delay_steps::SteppedDelay;
use crate::link::policer::Policer;
use crate::link::reorder::Reorderer;
use crate::link::turns::InTurns;
use crate::network::conditions::{Bucket, Conditions, DelayStep, Reordering};
use crate::network::path::Path;
use crate::support::error::{Result, fail};
use crate::support::settings::Settings;
use crate::units::{Bytes, Scale, Share, Size, Time};

/// The default bucket holds the pipe, but at least Linux's initial window.
const LEAST_DEFAULT_BURST: Size = Size::Packets(10.0);
/// About one retransmission of a cellular link layer.
const DEFAULT_REORDER_DELAY: Time = Time::from_millis(10);

/// Gives a path the conditions that the keys ask for, apart from cross traffic, and cuts its capacity into any turns.
pub(super) fn settle(path: &mut Path, settings: &Settings, scale: Scale) -> Result<()> {
    let conditions = &mut path.conditions;
    settle_medium(conditions, MediumKeys::read(settings)?, scale);
    conditions.policer = policer(conditions.policer, PolicerKeys::read(settings)?, scale)?;
    conditions.reordering = reordering(conditions.reordering, ReorderKeys::read(settings)?)?;
    conditions.delay_steps = delay_steps(&conditions.delay_steps, DelayKeys::read(settings)?)?;

    if let Some(period) = conditions.turn
        && let Some(channel) = path.capacity.take()
    {
        path.capacity = Some(Arc::new(InTurns { channel, period }));
    }
    Ok(())
}

/// After how long the steps of delay start again. An input's loop with it, and a key's are on the run's clock.
pub(super) fn delay_period(path: &Path, settings: &Settings) -> Result<Time> {
    let is_from_input = DelayKeys::read(settings)?.rtt_steps == Override::Keep;
    Ok(if is_from_input { period(path) } else { Time::NEVER })
}

/// After how long a path starts again.
pub(super) fn period(path: &Path) -> Time {
    path.duration.filter(|duration| *duration > Time::ZERO).unwrap_or(Time::NEVER)
}

fn settle_medium(conditions: &mut Conditions, keys: MediumKeys, scale: Scale) {
    let is_some_time = |time: &Time| *time > Time::ZERO;
    conditions.ack_slot = keys.ack_slot.over(conditions.ack_slot).filter(is_some_time);
    conditions.turn = keys.turn.over(conditions.turn).filter(is_some_time);
    conditions.aqm_target = keys.aqm.over(conditions.aqm_target);
    conditions.ack_loss = keys.ack_loss.over(Some(Share(conditions.ack_loss))).unwrap_or_default().0;

    let held_burst = conditions.shaper_burst.map(|burst| Size::Bytes(burst.float()));
    let burst = keys.burst.over(held_burst).map(|size| whole_bytes(size, scale));
    conditions.shaper_burst = burst.filter(|burst| *burst > Bytes(0));
}

fn whole_bytes(size: Size, scale: Scale) -> Bytes {
    Bytes(size.bytes(scale).round() as u64)
}

fn policer(held: Option<Bucket>, keys: PolicerKeys, scale: Scale) -> Result<Option<Bucket>> {
    let Some(rate) = keys.rate.over(held.map(|bucket| bucket.rate)) else {
        if keys.burst.is_some() && keys.rate == Override::Keep {
            fail!("policer.burst is set, but this path has no policer; set policer.rate too");
        }
        return Ok(None);
    };

    let scale = Scale { rate, ..scale };
    let burst = match (keys.burst, held) {
        (Some(size), _) => whole_bytes(size, scale),
        (None, Some(bucket)) => bucket.burst.max(scale.packet),
        (None, None) => whole_bytes(Size::Pipes(1.0), scale).max(whole_bytes(LEAST_DEFAULT_BURST, scale)),
    };
    if burst < scale.packet {
        fail!("policer.burst ({burst}) is less than a packet ({}), so none could pass; raise it", scale.packet);
    }
    Ok(Some(Bucket { rate, burst }))
}

fn reordering(held: Option<Reordering>, keys: ReorderKeys) -> Result<Option<Reordering>> {
    let Some(Share(share)) = keys.share.over(held.map(|held| Share(held.share))) else {
        if keys.delay.is_some() && keys.share == Override::Keep {
            fail!("reorder.delay is set, but this path reorders nothing; set reorder.share too");
        }
        return Ok(None);
    };
    let delay = keys.delay.or(held.map(|held| held.delay)).unwrap_or(DEFAULT_REORDER_DELAY);
    Ok((share > 0.0).then_some(Reordering { share, delay }))
}

fn delay_steps(held: &Arc<[DelayStep]>, keys: DelayKeys) -> Result<Arc<[DelayStep]>> {
    let steps = match keys.rtt_steps {
        Override::Keep => return Ok(held.clone()),
        Override::Remove => Vec::new(),
        Override::Set(steps) => steps,
    };
    if let Some([earlier, later]) = steps.windows(2).find(|pair| pair[0].start >= pair[1].start) {
        fail!("rtt_steps has a step at {} after one at {}; give them in the order of time", later.start, earlier.start);
    }
    Ok(steps.into())
}

/// Fails if a scheduled cell cannot bring the conditions about.
pub(super) fn check_scheduled_cell(conditions: &Conditions) -> Result<()> {
    if conditions.shaper_burst.is_some() {
        fail!("a scheduled cell cannot save up its slots, as a shaper does; leave out radio.burst, or set it to none");
    }
    Ok(())
}

/// Adds to a scheme the parts that bring the conditions about. No scheme can name them.
pub(super) fn add_parts(scheme: &mut Scheme, conditions: &Conditions) {
    if conditions.aqm_target.is_some() {
        scheme.default_aqm = Some(Codel::of_path);
    }

    let mut add = |name, role| scheme.add(&Part::new(name, "", &[], role));
    if conditions.policer.is_some() {
        add("the path's policer", Role::BeforeQueue(Policer::build));
    }
    // The steps keep the packets in order, so the reordering has to come after them.
    if !conditions.delay_steps.is_empty() {
        add("the path's steps of delay", Role::AfterRadio(SteppedDelay::build));
    }
    if conditions.reordering.is_some() {
        add("the path's reordering", Role::AfterRadio(Reorderer::build));
    }
    if conditions.ack_loss > 0.0 {
        add("the path's loss of ACKs", Role::WayBack(AckLoss::build));
    }
}
