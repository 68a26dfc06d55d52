//! The length at which the queue overflows, and so the cause of each loss.

use super::buffer::Visit;
use crate::network::packet::{Cause, Fate, Journey};
use crate::support::statistics::{bernoulli_log_likelihood, median};

/// The log-likelihood ratio from which a jump in the chance of loss is taken for an overflow.
const EVIDENCE: f64 = 6.0;

fn is_timed(journey: &Journey) -> bool {
    matches!(journey.fate, Fate::Arrived(_))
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
    fn suspects(self) -> f64 {
        self.dropped + self.unclear
    }
}

/// One tally for each number of packets found, from none up.
fn tallies(journeys: &[Journey], visits: &[Visit], by_spacing: &[Option<Cause>]) -> Vec<Tally> {
    let mut levels = vec![Tally::default(); visits.iter().map(|visit| visit.found as usize + 1).max().unwrap_or(0)];
    for ((journey, visit), cause) in journeys.iter().zip(visits).zip(by_spacing) {
        let level = &mut levels[visit.found as usize];
        level.packets += 1.0;
        match cause {
            Some(Cause::Congestion) => level.dropped += 1.0,
            Some(Cause::Wireless) => level.aired += 1.0,
            None if journey.is_lost() => level.unclear += 1.0,
            None => level.admitted += f64::from(is_timed(journey)),
        }
    }
    for level in (1..levels.len()).rev() {
        let (above, tally) = (levels[level], &mut levels[level - 1]);
        tally.packets += above.packets;
        tally.admitted += above.admitted;
        tally.dropped += above.dropped;
        tally.aired += above.aired;
        tally.unclear += above.unclear;
    }
    levels
}

/// The least number of packets found at which losses are the buffer's, if it ever overflowed.
fn overflow_level(tallies: &[Tally], least_buffer: usize) -> Option<u32> {
    let all = *tallies.first()?;
    let fit = |packets: f64, losses: f64| bernoulli_log_likelihood(packets, losses, losses / packets);
    let mut best = None::<(f64, usize)>;
    for (level, above) in tallies.iter().enumerate().skip(1 + least_buffer).rev() {
        // A buffer that overflows here lets next to nothing in at a much higher level. Proven drops outweigh a stall.
        let beyond = tallies.get(level + level / 4 + 4).map_or(0.0, |tally| tally.admitted);
        if beyond > 2.0 + 0.05 * above.packets + 0.5 * all.dropped {
            break;
        }
        let (packets_below, losses_below) = (all.packets - above.packets, all.suspects() - above.suspects());
        let evidence =
            fit(above.packets, above.suspects()) + fit(packets_below, losses_below) - fit(all.packets, all.suspects());
        let is_jump = above.suspects() / above.packets > 4.0 * losses_below / packets_below;
        // A fade makes the sender back off, so it too is often met at the longest queue.
        let is_fade = above.dropped == 0.0 && 2.0 * above.aired >= above.unclear;
        if is_jump && !is_fade && evidence > best.map_or(EVIDENCE, |best| best.0) {
            best = Some((evidence, level));
        }
    }
    best.map(|best| best.1 as u32)
}

/// Each loss's cause, and the packets that may wait if the buffer overflowed. With a `least_buffer`, the send times
/// are guesses, and a queue no longer than that may be their error.
pub(super) fn judge(
    journeys: &[Journey],
    visits: &[Visit],
    by_spacing: &[Option<Cause>],
    least_buffer: usize,
) -> (Vec<Option<Cause>>, Option<u64>) {
    let tallies = tallies(journeys, visits, by_spacing);
    // The spacing of the arrivals does not rest on the send times, so it overrules a guessed queue.
    let trusts_spacing = least_buffer > 0 && tallies.first().is_some_and(|all| all.dropped >= 3.0);
    let is_long = |found: &u32| *found as usize > least_buffer;
    let dropped =
        visits.iter().zip(by_spacing).filter(|(_, cause)| trusts_spacing && **cause == Some(Cause::Congestion));
    let level = overflow_level(&tallies, least_buffer)
        .or_else(|| median(dropped.map(|(visit, _)| visit.found).filter(is_long)));
    let cause = |((journey, visit), by_spacing): ((&Journey, &Visit), &Option<Cause>)| {
        journey.is_lost().then(|| match level {
            Some(level) if visit.found + 2 + level / 10 >= level => {
                by_spacing.unwrap_or(Cause::wireless_if(visit.found + 1 < level))
            }
            _ => by_spacing.filter(|_| trusts_spacing).unwrap_or(Cause::Wireless),
        })
    };
    let causes: Vec<Option<Cause>> = journeys.iter().zip(visits).zip(by_spacing).map(cause).collect();
    let is_overflow = |index: &usize| {
        causes[*index] == Some(Cause::Congestion) && (least_buffer == 0 || is_long(&visits[*index].found))
    };
    let overflows = || (0..causes.len()).filter(is_overflow);
    let waiting = |index: usize| u64::from(visits[index].found.saturating_sub(1));
    // The modelled queue drifts where no arrival corrects it.
    let is_anchored = |index: &usize| journeys[index.saturating_sub(2)..*index].iter().any(is_timed);
    let buffer = median(overflows().filter(is_anchored).map(waiting)).or_else(|| median(overflows().map(waiting)));
    (causes, buffer)
}

#[cfg(test)]
mod tests {
    use super::*;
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
        let (causes, buffer) = judge(&journeys, &visits, &by_spacing, least);
        (causes[..losses.len()].to_vec(), buffer)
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
