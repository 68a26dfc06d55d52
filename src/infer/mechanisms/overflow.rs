//! A drop-tail buffer: the length of the queue at which the chance of a loss jumps.

use super::evidence::{ENOUGH, Trials};
use super::queue::Visit;
use crate::network::packet::{Cause, Journey};
use crate::support::statistics::median;

/// At a full buffer, a loss is at least so many times as likely as below it.
const LEAST_JUMP: f64 = 4.0;
/// So many drops that the spacing proves overrule a queue that is only a guess.
const TELLING_DROPS: f64 = 3.0;
/// A stall of the link can make a few packets look as if they were admitted above the ceiling: this many, and these
/// shares of the packets that met the ceiling and of the proven drops.
const STRAY_PACKETS: f64 = 2.0;
const STRAY_SHARE: f64 = 0.05;
const STRAY_SHARE_OF_DROPS: f64 = 0.5;

/// The verdict on a batch.
pub(crate) struct Judged {
    /// For each journey that was lost.
    pub causes: Vec<Option<Cause>>,
    /// The packets that may wait, if the buffer overflowed.
    pub buffer_packets: Option<u64>,
    /// How much likelier that makes the losses.
    pub evidence: f64,
}

/// Counts of the packets that found at least some number at the link.
#[derive(Debug, Clone, Copy, Default)]
struct Tally {
    packets: f64,
    /// Those that arrived at a known time. Only they prove that the buffer had room.
    admitted: f64,
    /// The losses, by what the spacing says of them.
    dropped: f64,
    aired: f64,
    unclear: f64,
}

impl Tally {
    /// Its losses are those that may be the buffer's.
    fn trials(self) -> Trials {
        Trials { packets: self.packets, losses: self.dropped + self.unclear }
    }

    fn add(&mut self, other: Self) {
        self.packets += other.packets;
        self.admitted += other.admitted;
        self.dropped += other.dropped;
        self.aired += other.aired;
        self.unclear += other.unclear;
    }
}

/// One tally for each number of packets found, from none up.
fn tallies(journeys: &[Journey], visits: &[Visit], by_spacing: &[Option<Cause>]) -> Vec<Tally> {
    let longest = visits.iter().map(|visit| visit.found as usize).max().unwrap_or(0);
    let mut levels = vec![Tally::default(); longest + 1];
    for ((journey, visit), cause) in journeys.iter().zip(visits).zip(by_spacing) {
        let level = &mut levels[visit.found as usize];
        level.packets += 1.0;
        match cause {
            Some(Cause::Congestion) => level.dropped += 1.0,
            Some(Cause::Wireless) => level.aired += 1.0,
            None if journey.is_lost() => level.unclear += 1.0,
            None if journey.exact_arrival().is_some() => level.admitted += 1.0,
            None => {}
        }
    }
    for level in (1..levels.len()).rev() {
        let above = levels[level];
        levels[level - 1].add(above);
    }
    levels
}

/// A level that the modelled queue does not reach by its error, if the buffer ends at `level`.
fn well_above(level: usize) -> usize {
    level + level / 4 + 4
}

/// The lowest level at which a drop can be, by the same error.
fn just_below(level: u32) -> u32 {
    level.saturating_sub(2 + level / 10)
}

/// The least number of packets found at which losses are the buffer's, if it ever overflowed.
fn ceiling(tallies: &[Tally], least_buffer: usize) -> Option<u32> {
    let all = tallies[0];
    let mut ceiling = None;
    let mut best_evidence = ENOUGH;
    for (level, above) in tallies.iter().enumerate().skip(1 + least_buffer).rev() {
        // A buffer that overflows here lets next to nothing in at a much higher level.
        let admitted_beyond = tallies.get(well_above(level)).map_or(0.0, |tally| tally.admitted);
        if admitted_beyond > STRAY_PACKETS + STRAY_SHARE * above.packets + STRAY_SHARE_OF_DROPS * all.dropped {
            break;
        }
        let below = all.trials().without(above.trials());
        let is_jump = above.trials().loss_rate() > LEAST_JUMP * below.loss_rate();
        // A fade makes the sender back off, so it too is often met at the longest queue.
        let is_fade = above.dropped == 0.0 && 2.0 * above.aired >= above.unclear;
        let evidence = all.trials().evidence_for(above.trials());
        if is_jump && !is_fade && evidence > best_evidence {
            ceiling = Some(level as u32);
            best_evidence = evidence;
        }
    }
    ceiling
}

/// The queue's error spreads the drops below the ceiling: by one packet, and as far as losses are still unusually likely.
fn lowest_drop(tallies: &[Tally], ceiling: u32) -> u32 {
    let between = |low: u32, high: u32| tallies[low as usize].trials().without(tallies[high as usize].trials());
    let usual = between(0, just_below(ceiling));
    let usual_rate = (usual.losses + 1.0) / usual.packets;
    let mut lowest = ceiling - 1;
    while lowest > just_below(ceiling) {
        let level = between(lowest - 1, lowest);
        if level.losses < TELLING_DROPS || level.loss_rate() < LEAST_JUMP * usual_rate {
            break;
        }
        lowest -= 1;
    }
    lowest
}

/// With a `least_buffer`, the send times are guesses, and a queue no longer than that may be their error.
pub(crate) fn judge(
    journeys: &[Journey],
    visits: &[Visit],
    by_spacing: &[Option<Cause>],
    least_buffer: usize,
) -> Judged {
    let tallies = tallies(journeys, visits, by_spacing);
    // The spacing of the arrivals does not rest on the send times, so it overrules a guessed queue.
    let trusts_spacing = least_buffer > 0 && tallies[0].dropped >= TELLING_DROPS;
    let mut ceiling = ceiling(&tallies, least_buffer);
    if ceiling.is_none() && trusts_spacing {
        let dropped = visits.iter().zip(by_spacing).filter(|(_, cause)| **cause == Some(Cause::Congestion));
        ceiling = median(dropped.map(|(visit, _)| visit.found).filter(|found| *found as usize > least_buffer));
    }

    let lowest_drop = ceiling.map_or(0, |ceiling| lowest_drop(&tallies, ceiling));
    let mut causes = vec![None; journeys.len()];
    for index in (0..journeys.len()).filter(|index| journeys[*index].is_lost()) {
        let found = visits[index].found;
        causes[index] = match ceiling {
            Some(ceiling) if found >= just_below(ceiling) => {
                by_spacing[index].or(Some(Cause::wireless_if(found < lowest_drop)))
            }
            _ if trusts_spacing => by_spacing[index].or(Some(Cause::Wireless)),
            _ => Some(Cause::Wireless),
        };
    }
    let buffer_packets = buffer_packets(journeys, visits, &causes, least_buffer);
    let evidence = ceiling.map_or(0.0, |level| tallies[0].trials().evidence_for(tallies[level as usize].trials()));
    Judged { causes, buffer_packets, evidence }
}

/// The median of what was waiting at the overflows.
fn buffer_packets(
    journeys: &[Journey],
    visits: &[Visit],
    causes: &[Option<Cause>],
    least_buffer: usize,
) -> Option<u64> {
    let is_overflow = |index: &usize| {
        causes[*index] == Some(Cause::Congestion) && (least_buffer == 0 || visits[*index].found as usize > least_buffer)
    };
    let overflows: Vec<usize> = (0..causes.len()).filter(is_overflow).collect();
    let waiting = |index: &usize| u64::from(visits[*index].found.saturating_sub(1));
    // The modelled queue drifts where no arrival corrects it.
    let is_anchored = |index: &&usize| {
        journeys[index.saturating_sub(2)..**index].iter().any(|journey| journey.exact_arrival().is_some())
    };
    median(overflows.iter().filter(is_anchored).map(waiting)).or_else(|| median(overflows.iter().map(waiting)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::packet::Fate;
    use crate::units::Time;

    const WIRELESS: Option<Cause> = Some(Cause::Wireless);
    const CONGESTION: Option<Cause> = Some(Cause::Congestion);

    /// Judges 100 arrivals at each queue length up to 29, more `arrivals`, and `losses` with what their spacing says.
    /// Returns the losses' causes and the buffer.
    fn judged(arrivals: &[u32], losses: &[(u32, Option<Cause>)], least: usize) -> (Vec<Option<Cause>>, Option<u64>) {
        let arrivals = (0..3000).map(|index| index % 30).chain(arrivals.iter().copied());
        let arrived = arrivals.map(|found| (found, Fate::Arrived(Time::ZERO), None));
        let all: Vec<_> = losses.iter().map(|&(found, cause)| (found, Fate::Lost, cause)).chain(arrived).collect();
        let journeys: Vec<_> =
            all.iter().map(|packet| Journey { sent: Time::ZERO, fate: packet.1, seq: 0, bytes: 1000 }).collect();
        let visits: Vec<_> =
            all.iter().map(|packet| Visit { found: packet.0, waited: Time::ZERO, done: Time::ZERO }).collect();
        let by_spacing: Vec<_> = all.iter().map(|packet| packet.2).collect();
        let judged = judge(&journeys, &visits, &by_spacing, least);
        (judged.causes[..losses.len()].to_vec(), judged.buffer_packets)
    }

    #[test]
    fn a_fade_at_the_longest_queue_is_no_overflow() {
        assert_eq!(judged(&[], &[(30, None); 6], 0), (vec![CONGESTION; 6], Some(29)));
        let fade = [[(30, WIRELESS); 4].as_slice(), &[(30, None); 6]].concat();
        assert_eq!(judged(&[], &fade, 0), (vec![WIRELESS; 10], None));
    }

    #[test]
    fn one_stall_of_the_link_does_not_outweigh_many_proven_overflows() {
        let stall: Vec<u32> = (30..55).collect();
        assert_eq!(judged(&stall, &[(30, CONGESTION); 40], 0).1, Some(29));
        assert_eq!(judged(&stall, &[(30, None); 40], 0).1, None);
    }

    #[test]
    fn spacing_overrules_a_queue_that_is_a_guess() {
        let losses = [(2, CONGESTION), (12, CONGESTION), (13, CONGESTION), (14, CONGESTION), (3, WIRELESS)];
        assert_eq!(judged(&[], &losses, 8), (losses.map(|loss| loss.1).to_vec(), Some(12)));
        assert_eq!(judged(&[], &losses, 0), (vec![WIRELESS; 5], None));
    }
}
