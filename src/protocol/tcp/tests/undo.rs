//! What Linux undoes, and what it does not. The expected steps are those of its `tcp_input.c` and `tcp_recovery.c`.

use super::{Config, Counter, Recovery, Script, Time, config};

fn linux() -> Script {
    Script::new(config(Recovery::Linux))
}

fn undone(script: &Script) -> u64 {
    script.counts[Counter::SpuriousFastRetransmits] + script.counts[Counter::SpuriousTimeouts]
}

/// Segment 0 is missing, and has been resent. Its recovery ends at 12, and 12 and 13 have been sent since.
fn in_recovery() -> Script {
    let mut script = linux();
    assert_eq!(script.arrive(&[1, 2]).concat(), [10, 11]);
    assert_eq!(script.at(201).arrive(&[3, 4, 5, 6, 7, 8, 9]).concat(), [0, 12, 13]);
    script.at(300).arrive(&[10, 11]);
    script
}

#[test]
fn a_loss_that_the_last_recovery_has_resent_begins_another_and_is_not_undone() {
    let mut script = in_recovery();

    // 13 overtakes the first retransmission of 0, so 0 and 12 are both resent within the first recovery.
    assert_eq!(script.at(301).arrive(&[13]).concat()[..2], [0, 12]);
    assert_eq!(script.counts[Counter::FastRetransmits], 1);

    // `tcp_time_to_recover`: lost_out still counts 12.
    script.at(401).arrive(&[0]);
    assert_eq!(script.counts[Counter::FastRetransmits], 2);

    // Its timestamp is older than the second recovery, but not than retrans_stamp.
    script.arrive(&[12]);
    assert_eq!(undone(&script), 0);
    assert!(script.window() <= 5.0);
}

#[test]
fn after_a_needless_timeout_only_the_first_segment_has_been_resent() {
    let mut script = linux();
    assert_eq!([(); 3].map(|()| script.expire().1), [[10], [0], [0]]);

    // `tcp_skb_spurious_retrans`: the ACK of the late 0 must not date RACK to its retransmission.
    script.at(2000);
    for seq in 0..10 {
        script.arrive_late(seq);
    }
    assert_eq!(script.counts[Counter::Retransmissions], 2);
    assert_eq!([script.counts[Counter::SpuriousTimeouts], script.counts[Counter::FastRetransmits]], [1, 0]);
    assert_eq!(script.window(), 20.0);
}

#[test]
fn f_rto_sends_two_new_segments_and_goes_back_only_when_they_overtake_the_flight() {
    let mut script = linux();
    assert_eq!([script.expire().1, script.expire().1], [[10], [0]]);
    assert_eq!(script.at(800).arrive(&[0]).concat(), [11, 12]);
    assert_eq!(script.at(900).arrive(&[11, 12]).concat(), [1, 2]);
    assert_eq!(undone(&script), 0);
}

#[test]
fn f_rto_restores_the_window_when_a_segment_arrives_that_was_never_resent() {
    let mut script = linux();
    script.expire();
    script.expire();

    // 0 is lost, and the rest only late. So the window is halved from 10 by a fast recovery, and does not start from 1.
    script.at(650).arrive_late(1);
    assert_eq!(script.window(), 10.0);
    assert_eq!(script.counts[Counter::SpuriousTimeouts], 0);
}

#[test]
fn dsacks_undo_a_recovery_once_they_have_answered_each_of_its_retransmissions() {
    let mut script = in_recovery();
    script.at(301).arrive(&[0]);
    assert_eq!(script.window(), 5.0);

    script.arrive_late(0);
    assert_eq!((undone(&script), script.window()), (1, 10.0));
}

#[test]
fn a_dsack_from_before_a_recovery_does_not_undo_it() {
    let mut script = linux();
    script.arrive(&[0, 2, 3, 4]);
    assert_eq!(script.counts[Counter::Retransmissions], 1);

    // `tcp_check_dsack`: 0 lies below undo_marker.
    script.arrive_late(0);
    assert_eq!(undone(&script), 0);
}

/// Whether three SACKs above a hole at `hole` bring its retransmission at once, as they do until reordering is seen.
fn resends_at_once(script: &mut Script, hole: u64) -> bool {
    script.arrive(&[hole + 1, hole + 2, hole + 3]).concat().contains(&hole)
}

#[test]
fn a_dsack_alone_is_no_sign_of_reordering() {
    let mut script = Script::new(Config { receive_window: 10, ..config(Recovery::Linux) });
    assert_eq!(script.expire().1, [9]);
    script.at(350);
    for seq in 0..10 {
        script.arrive_late(seq);
    }
    script.arrive(&[9]);
    assert!(resends_at_once(script.at(450), 10));
}

#[test]
fn two_new_sack_blocks_in_one_ack_are_no_sign_of_reordering() {
    // The ACK of 1 is lost. The next one lists 3 before 1, and Linux sorts them.
    let mut script = linux();
    script.receive(1, Time::from_millis(100));
    assert!(script.arrive(&[3, 4]).concat().contains(&0));
}

#[test]
fn a_late_segment_makes_rack_wait_a_quarter_of_an_rtt() {
    let mut script = linux();
    script.arrive(&[1, 0]);
    assert!(!resends_at_once(&mut script, 2));

    // It was sent at 100 ms: an RTT, a quarter of one, and TCP_TIMEOUT_MIN_US.
    assert_eq!(script.expire(), (227, vec![2]));
}
