//! The base station's answers, ACK by ACK.

use super::Snoop;
use crate::network::packet::{Ack, Block, Data};
use crate::protocol::fda::Fda;
use crate::protocol::places::{Action, Agent, Context};
use crate::support::settings::Settings;
use crate::units::{Seq, Time};

fn shared_buffer() -> Settings {
    Settings::default().with("snoop.cache", "shared")
}

fn plain() -> Snoop {
    Snoop::new(&Context::example(&shared_buffer()), None).unwrap()
}

/// Snoop with an FDA that acts from 2 packets on, by the present occupancy.
fn with_eager_fda(notify: &str) -> Snoop {
    let settings = Settings::default().with("fda.min_size", "1p").with("fda.threshold", "2p").with("fda.weight", "1");
    let policy = Fda::build(&mut Context::example(&settings.with("fda.notify", notify))).unwrap();
    Snoop { policy: Some(policy), ..plain() }
}

/// Lets a station see a handshake and then send these segments, a millisecond apart.
fn send(snoop: &mut dyn Agent, segments: impl IntoIterator<Item = u64>) {
    snoop.on_ack(Time::ZERO, 0, Ack { is_syn: true, ..Ack::default() }, 0, &mut Vec::new());
    for (millis, seq) in (0..).zip(segments) {
        let packet = Data { seq: Seq(seq), ..Data::default() };
        snoop.on_queued(&packet);
        snoop.on_left(Time::from_millis(millis), &packet, true);
    }
}

fn words(actions: &[Action]) -> String {
    let word = |action: &Action| match action {
        Action::Forward { ack, .. } => Some(format!("ack {}", ack.next.0)),
        Action::Resend(packet) => Some(format!("resend {}", packet.seq.0)),
        Action::Count { .. } => None,
    };
    actions.iter().filter_map(word).collect::<Vec<_>>().join(", ")
}

/// What the station does about an ACK that asks for `next`.
fn answer(snoop: &mut dyn Agent, millis: i64, next: u64) -> String {
    let mut actions = Vec::new();
    snoop.on_ack(Time::from_millis(millis), 0, Ack { next: Seq(next), ..Ack::default() }, 0, &mut actions);
    words(&actions)
}

#[test]
fn a_wireless_loss_is_repaired_without_the_sender_noticing() {
    let mut snoop = plain();
    send(&mut snoop, 0..5);
    assert_eq!(
        [(10, 1), (12, 1), (13, 1), (14, 1), (23, 5)].map(|(millis, next)| answer(&mut snoop, millis, next)),
        ["ack 1", "resend 1", "", "", "ack 5"]
    );
    assert_eq!(snoop.held(), 0);
}

#[test]
fn a_wired_loss_still_reaches_the_sender() {
    let mut snoop = plain();
    send(&mut snoop, [0, 2, 3, 4]);
    assert_eq!([10, 11, 12, 13].map(|millis| answer(&mut snoop, millis, 1)), ["ack 1"; 4]);
}

#[test]
fn a_lost_tail_is_resent_by_the_local_timer() {
    let mut snoop = plain();
    send(&mut snoop, 0..1);
    // Two round trips of 10 ms, and the 200 ms for which a receiver may delay its ACK.
    assert_eq!(snoop.deadline(), Time::from_millis(220));

    let mut actions = Vec::new();
    snoop.on_deadline(snoop.deadline(), 0, &mut actions);
    assert_eq!(words(&actions), "resend 0");
}

#[test]
fn the_local_timer_stays_backed_off_until_a_segment_is_acknowledged_without_a_resend() {
    // Karn's rule (RFC 6298, section 5).
    let mut snoop = plain();
    send(&mut snoop, 0..1);
    snoop.on_deadline(Time::from_millis(220), 0, &mut Vec::new());
    answer(&mut snoop, 230, 1);

    let mut timeout_of = |seq, millis| {
        let packet = Data { seq: Seq(seq), ..Data::default() };
        let now = Time::from_millis(millis);
        snoop.on_queued(&packet);
        snoop.on_left(now, &packet, true);
        snoop.on_deadline(now, 0, &mut Vec::new());
        let timeout = snoop.deadline() - now;
        answer(&mut snoop, millis + 10, seq + 1);
        timeout
    };
    assert_eq!([timeout_of(1, 1000), timeout_of(2, 2000)], [440, 220].map(Time::from_millis));
}

#[test]
fn the_local_timer_does_not_back_off_for_a_loss_that_an_ack_has_shown() {
    // 0 and 1 are lost. The ACK of the resent 0 asks for 1, and no duplicate follows it.
    let mut snoop = plain();
    send(&mut snoop, 0..3);
    assert_eq!([answer(&mut snoop, 12, 0), answer(&mut snoop, 22, 1)], ["resend 0", "ack 1"]);

    let now = Time::from_millis(221);
    snoop.on_deadline(now, 0, &mut Vec::new());
    snoop.on_left(now, &Data { seq: Seq(1), ..Data::default() }, true);
    assert_eq!(snoop.deadline() - now, Time::from_millis(220));
}

#[test]
fn new_snoop_withholds_acks_until_the_buffer_is_half_empty() {
    let mut snoop = Snoop::build_withholding(&mut Context::example(&shared_buffer()), None).unwrap();
    send(snoop.as_mut(), 0..8);
    assert_eq!([1, 2, 3, 4].map(|next| answer(snoop.as_mut(), 20, next)), ["", "", "ack 1", "ack 2, ack 3"]);
}

#[test]
fn fda_follows_a_new_ack_with_three_copies_only_above_its_threshold() {
    let mut snoop = with_eager_fda("100%");
    send(&mut snoop, 0..4);
    assert_eq!([3, 4].map(|next| answer(&mut snoop, 20, next)), ["ack 3, ack 3, ack 3, ack 3", "ack 4"]);
}

#[test]
fn duplicates_release_cached_segments_at_the_papers_rate_and_never_a_resent_one() {
    // P_a = 0.1% / 1%, so one release for every 1 / (2 P_a) + 1/2 = 5.5 duplicates.
    let mut snoop = with_eager_fda("1.6%");
    send(&mut snoop, 0..2000);
    assert_eq!(answer(&mut snoop, 3000, 0), "resend 0");
    snoop.on_left(Time::from_millis(3000), &Data::default(), true);

    for _ in 0..5500 {
        assert_eq!(answer(&mut snoop, 3000, 0), "");
    }
    assert!(snoop.held().abs_diff(1000) < 50, "{}", snoop.held());

    for _ in 0..20_000 {
        assert_eq!(answer(&mut snoop, 3000, 0), "");
    }
    assert_eq!(snoop.held(), 1);
    assert!(snoop.caches[0].contains(Seq(0)));
}

#[test]
fn sack_blocks_reach_the_sender_only_for_a_hole_that_the_cache_cannot_fill() {
    let blocks_passed = |cached: &[u64]| {
        let mut snoop = plain();
        send(&mut snoop, cached.iter().copied());

        let mut actions = Vec::new();
        let mut ack = Ack { next: Seq(1), ..Ack::default() };
        ack.blocks[0] = Block { start: 1, end: 2 };
        snoop.on_ack(Time::from_millis(10), 0, ack, 0, &mut actions);
        actions.iter().any(|action| matches!(action, Action::Forward { ack, .. } if ack.has_blocks()))
    };
    assert_eq!([blocks_passed(&[0, 1, 2]), blocks_passed(&[0, 2])], [false, true]);
}
