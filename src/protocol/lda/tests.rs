//! Each rule at its boundaries, with numbers worked out from the paper.

use super::{LDAS, Observer};
use crate::network::packet::Cause::{self, Congestion, Wireless};
use crate::support::settings::Settings;
use crate::units::Time;

/// One line of a script: the packets missing before an arrival, then its spacing and its ROTT in ms.
type Line = (u64, f64, f64);

/// What an LDA says after a script.
struct Ending {
    verdict: Option<Cause>,
    in_use: Option<&'static str>,
}

fn observe(name: &str, script: &[Line]) -> Ending {
    observe_with(name, &Settings::default(), script)
}

fn observe_with(name: &str, settings: &Settings, script: &[Line]) -> Ending {
    let entry = LDAS.iter().find(|entry| entry.name == name).unwrap();
    let mut observer = Observer::new((entry.build)(settings).unwrap());

    let mut number = 0;
    let mut now = Time::ZERO;
    let mut verdict = None;
    for (missing, spacing, rott) in script {
        number += missing + 1;
        now += Time::from_seconds(spacing / 1e3);
        verdict = observer.observe(number, now - Time::from_seconds(rott / 1e3), now);
    }
    Ending { verdict, in_use: observer.in_use() }
}

/// The verdict on the gap before `last`.
fn after(name: &str, history: &[Line], last: Line) -> Cause {
    observe(name, &[history, &[last]].concat()).verdict.unwrap()
}

#[test]
fn biaz_and_mbiaz_have_their_windows() {
    let gap = |name, spacing| after(name, &[(0, 10.0, 0.0); 3], (2, spacing, 0.0));
    assert_eq!(
        [29.99, 30.0, 39.99, 40.0].map(|spacing| gap("biaz", spacing)),
        [Congestion, Wireless, Wireless, Congestion]
    );
    assert_eq!(
        [29.99, 30.0, 32.49, 32.5].map(|spacing| gap("mbiaz", spacing)),
        [Congestion, Wireless, Wireless, Congestion]
    );
}

#[test]
fn a_spike_starts_above_a_half_and_ends_below_a_third() {
    let calm = [(0, 10.0, 60.0), (0, 10.0, 0.0)];
    let spiking = [(0, 10.0, 0.0), (0, 10.0, 60.0)];
    assert_eq!([30.0, 30.01].map(|rott| after("spike", &calm, (1, 10.0, rott))), [Wireless, Congestion]);
    assert_eq!([19.99, 20.01].map(|rott| after("spike", &spiking, (1, 10.0, rott))), [Wireless, Congestion]);
}

#[test]
fn zigzag_judges_the_packet_on_either_side_of_the_gap() {
    // The delay falls by 32 ms across the gap.
    let script = [(0, 10.0, 32.0), (0, 10.0, 32.0), (1, 10.0, 0.0)];
    let verdict = |side| observe_with("zigzag", &Settings::default().with("zigzag.packet", side), &script).verdict;
    assert_eq!(["after", "before"].map(verdict), [Some(Wireless), Some(Congestion)]);
}

#[test]
fn zigzags_threshold_rises_with_the_gap() {
    // After 0 and 32 ms the mean is 1 and the deviation 31/16.
    let history = [(0, 10.0, 0.0), (0, 10.0, 32.0)];
    for (missing, threshold) in [(1, -0.9375), (2, 0.03125), (3, 1.0), (4, 1.96875), (9, 1.96875)] {
        assert_eq!(
            [-0.001, 0.001].map(|offset| after("zigzag", &history, (missing, 10.0, threshold + offset))),
            [Wireless, Congestion]
        );
    }
}

#[test]
fn zbs_chooses_by_the_spacing_once_its_lock_is_over() {
    let in_use = |spacing: f64, rott: f64, packets: usize| {
        let arrivals = [vec![(0, 10.0, 0.0); 2], vec![(0, spacing, rott); packets - 2]].concat();
        observe("zbs", &arrivals).in_use.unwrap()
    };
    assert_eq!([in_use(10.0, 5.0, 49), in_use(10.0, 5.0, 50)], ["zigzag", "mbiaz"]);
    assert_eq!(
        [14.9, 15.2, 19.9, 20.2].map(|spacing| in_use(spacing, 5.0, 50)),
        ["mbiaz", "zigzag", "zigzag", "spike"]
    );
    assert_eq!([in_use(10.0, 0.49, 50), in_use(10.0, 0.51, 50)], ["spike", "mbiaz"]);
    assert_eq!([in_use(1000.0, 5.0, 4), in_use(1000.0, 5.0, 5)], ["zigzag", "spike"]);
}

#[test]
fn one_extreme_delay_blinds_spike_and_not_density() {
    let lossy = |rott: f64, every: usize| (1..=1000).map(move |index| (u64::from(index % every == 0), 10.0, rott));
    let history: Vec<_> =
        lossy(0.0, 100).chain([(0, 10.0, 900.0)]).chain(lossy(50.0, 100)).chain(lossy(100.0, 10)).collect();
    assert_eq!(["spike", "density"].map(|name| after(name, &history, (1, 10.0, 100.0))), [Wireless, Congestion]);
    assert_eq!(after("density", &[&history[..], &[(0, 10.0, 50.0)]].concat(), (1, 10.0, 50.0)), Wireless);
}

/// A thousand packets at one delay, and so many lost for each hundred.
fn spell(rott: f64, losses: usize) -> impl Iterator<Item = Line> {
    (0..1000).map(move |index| (u64::from(index % 100 < losses), 10.0, rott))
}

/// Density's verdict after spells at these delays with these losses, on a loss at the last delay.
fn after_spells(spells: &[(f64, usize)]) -> Cause {
    let history: Vec<_> = spells.iter().flat_map(|&(rott, losses)| spell(rott, losses)).collect();
    after("density", &history, (1, 10.0, spells[spells.len() - 1].0))
}

#[test]
fn density_blames_the_queue_above_its_top_which_is_lower_on_a_lossy_radio() {
    let verdict = |losses, rott| after_spells(&[(0.0, losses), (100.0, losses), (rott, losses)]);
    assert_eq!([78.0, 82.0].map(|rott| verdict(2, rott)), [Wireless, Congestion]);
    assert_eq!([43.0, 47.0].map(|rott| verdict(4, rott)), [Wireless, Congestion]);
}

#[test]
fn density_blames_the_queue_where_losses_are_denser_than_below_and_not_sparse_for_the_flow() {
    let verdict = |losses, above| after_spells(&[(0.0, 1), (100.0, above), (50.0, losses)]);
    // 1% and the excess of 3.5% together lie between 4 in 104 and 6 in 106.
    assert_eq!([4, 6].map(|losses| verdict(losses, 1)), [Wireless, Congestion]);
    // 0.8 times 17 in 317 is 4.3%, and of 27 in 327 it is 6.6%.
    assert_eq!([10, 20].map(|above| verdict(6, above)), [Congestion, Wireless]);
}

#[test]
fn density_does_not_take_a_full_queue_for_an_empty_one_after_a_single_dip() {
    let history: Vec<_> = spell(100.0, 5).chain([(0, 10.0, 40.0)]).chain(spell(100.0, 5)).collect();
    assert_eq!(after("density", &history, (1, 10.0, 100.0)), Congestion);
}

#[test]
fn density_sees_an_overflow_of_a_buffer_of_any_length() {
    for full in [0.1, 1.0, 10.0, 100.0, 1000.0] {
        assert_eq!(after_spells(&[(0.0, 1), (full, 10)]), Congestion, "{full} ms");
        assert_eq!(after_spells(&[(full, 10), (0.0, 1)]), Wireless, "{full} ms");
    }
}

#[test]
fn density_tells_jitter_from_a_short_queue_that_stays_full() {
    let verdict = |delays: &[f64]| {
        let history = spell(0.0, 2).zip(delays.iter().cycle()).map(|((missing, gap, _), rott)| (missing, gap, *rott));
        after("density", &history.collect::<Vec<_>>(), (1, 10.0, 6.0))
    };
    assert_eq!(verdict(&[0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0]), Wireless);
    assert_eq!(verdict(&[0.0, 6.0, 6.0, 5.0, 6.0, 6.0, 5.0]), Congestion);
}
