//! Timed scripts: give the sender this ACK, expect these segments. The numbers follow from the RFCs.

mod advice;
mod ecn;
mod laws;
mod undo;

use std::collections::VecDeque;

use super::bbr::Bbr;
use super::config::{AckPolicy, Config, Halved, Recovery, TimerRule};
use super::cubic::Cubic;
use super::reno::{LinuxReno, Reno};
use super::timer::Timer;
use super::{EcnMode, Law, Predicted, Receiver, Sender};
use crate::network::counters::{Counter, Counts};
use crate::network::packet::{Ack, Data, Ecn, Kind};
use crate::protocol::lda::LdaRule;
use crate::support::random::{Random, Stream};
use crate::support::settings::Settings;
use crate::units::{Bytes, Seq, Time};

fn config(recovery: Recovery) -> Config {
    let linux = recovery == Recovery::Linux;
    Config {
        recovery,
        timer: if linux { TimerRule::Linux } else { TimerRule::Rfc6298 },
        min_rto: Time::from_millis(200),
        initial_window: 10.0,
        initial_threshold: f64::INFINITY,
        receive_window: 1000,
        limited_transmit: false,
        acks: AckPolicy::Immediate,
        halve: Halved::Flight,
        ecn: EcnMode::Off,
    }
}

/// A sender and a real receiver, 100 ms apart.
struct Script {
    sender: Sender,
    receiver: Receiver,
    counts: Counts,
    now: Time,
    sent_at: Vec<Time>,
    /// The ECN bits of each segment's latest transmission.
    ecn: Vec<Ecn>,
}

impl Script {
    /// After the handshake, with the first window sent.
    fn new(config: Config) -> Self {
        Self::with_lda(config, None)
    }

    fn with_lda(config: Config, lda: Option<LdaRule>) -> Self {
        let law = if config.recovery == Recovery::Linux { Law::other(LinuxReno::default()) } else { Law::other(Reno) };
        let mut sender = Sender::new(&config, law, Seq(0), Seq::ENDLESS);
        if let Some(rule) = lda {
            sender.take_advice(&rule, &Settings::default()).unwrap();
        }
        let receiver = Receiver::new(&config, Seq(0), None);
        let mut script = Self {
            sender,
            receiver,
            counts: Counts::default(),
            now: Time::ZERO,
            sent_at: vec![Time::ZERO; 100],
            ecn: vec![Ecn::INCAPABLE; 100],
        };

        assert_eq!(script.sender.poll(script.now, &mut script.counts), Some((Seq(0), Kind::Syn)));
        script.now = Time::from_millis(100);
        let syn_ack = script
            .receiver
            .on_data(script.now, &Data { kind: Kind::Syn, ..Data::default() }, &mut script.counts)
            .unwrap();
        assert_eq!(script.give(syn_ack).len(), 10.min(config.receive_window as usize));
        script.now = Time::from_millis(200);
        script
    }

    fn drain(&mut self) -> Vec<u64> {
        let mut sent = Vec::new();
        while let Some((Seq(seq), _)) = self.sender.poll(self.now, &mut self.counts) {
            self.sent_at[seq as usize] = self.now;
            self.ecn[seq as usize] = self.sender.last_ecn();
            sent.push(seq);
        }
        sent
    }

    fn give(&mut self, ack: Ack) -> Vec<u64> {
        self.sender.on_ack(self.now, &ack, &mut self.counts);
        self.drain()
    }

    /// What the sender sends for each of these arrivals.
    fn arrive(&mut self, segments: &[u64]) -> Vec<Vec<u64>> {
        segments.iter().map(|seq| self.arrive_as_sent_at(*seq, self.sent_at[*seq as usize])).collect()
    }

    /// The first transmission of a segment of the first window arrives.
    fn arrive_late(&mut self, seq: u64) -> Vec<u64> {
        self.arrive_as_sent_at(seq, Time::from_millis(100))
    }

    fn arrive_as_sent_at(&mut self, seq: u64, sent: Time) -> Vec<u64> {
        let ack = self.receive(seq, sent);
        self.give(ack)
    }

    /// A segment arrives, and its ACK is not passed on.
    fn receive(&mut self, seq: u64, sent: Time) -> Ack {
        let packet = Data { seq: Seq(seq), sent, ecn: self.ecn[seq as usize], ..Data::default() };
        self.receiver.on_data(self.now, &packet, &mut self.counts).unwrap()
    }

    /// Moves the clock to so many milliseconds.
    fn at(&mut self, millis: i64) -> &mut Self {
        self.now = Time::from_millis(millis);
        self
    }

    fn window(&self) -> f64 {
        self.sender.windows().congestion
    }

    /// The next timer's time in ms, and what it sends.
    fn expire(&mut self) -> (i64, Vec<u64>) {
        self.now = self.sender.deadline();
        self.sender.on_deadline(self.now, &mut self.counts);
        (self.now.nanos() / 1_000_000, self.drain())
    }
}

macro_rules! sends {
    ($([$($seq:expr),*]),*) => { vec![$(Vec::<u64>::from([$($seq),*])),*] };
}

#[test]
fn slow_start_sends_two_for_each_ack() {
    assert_eq!(Script::new(config(Recovery::Reno)).arrive(&[0, 1]), sends![[10, 11], [12, 13]]);
}

#[test]
fn congestion_avoidance_adds_one_segment_a_window() {
    let mut script = Script::new(Config { initial_threshold: 10.0, ..config(Recovery::Reno) });
    assert_eq!(script.arrive(&(0..11).collect::<Vec<_>>()).concat().len(), 12);
}

#[test]
fn tahoe_goes_back_to_one_segment_and_slow_starts() {
    let mut script = Script::new(config(Recovery::Tahoe));
    assert_eq!(script.arrive(&[1, 2, 3, 4, 5, 6, 7, 8, 9]), sends![[], [], [0], [], [], [], [], [], []]);
    assert_eq!(script.arrive(&[0, 10]), sends![[10, 11], [12, 13]]);
}

#[test]
fn a_repeated_timeout_leaves_the_threshold_at_half_the_flight() {
    let mut script = Script::new(config(Recovery::Reno));
    assert_eq!([script.expire().1, script.expire().1], [[0], [0]]);
    assert_eq!(script.arrive(&[0, 1, 2]), sends![[1, 2], [3, 4], [5, 6]]);
}

#[test]
fn reno_inflates_its_window_and_comes_out_at_half() {
    // ssthresh is 5 and cwnd 8, so the sixth duplicate is the first to pass the 10 in flight.
    let mut script = Script::new(config(Recovery::Reno));
    assert_eq!(script.arrive(&[1, 2, 3, 4, 5, 6, 7, 8, 9]), sends![[], [], [0], [], [], [10], [11], [12], [13]]);
    assert_eq!(script.arrive(&[0]), sends![[14]]);
}

#[test]
fn a_partial_ack_stalls_reno_and_makes_newreno_resend() {
    for (recovery, expected) in [(Recovery::Reno, sends![[]]), (Recovery::NewReno, sends![[4, 13]])] {
        let mut script = Script::new(config(recovery));
        assert_eq!(script.arrive(&[1, 2, 3, 5, 6, 7, 8, 9]).concat(), [0, 10, 11, 12]);
        assert_eq!(script.arrive(&[0]), expected);
    }
}

#[test]
fn sack_repairs_two_losses_in_one_round_trip() {
    // The pipe is 7 after the retransmission and cwnd is 5. Segment 4 counts as lost once 7 is SACKed.
    let mut script = Script::new(config(Recovery::Sack));
    assert_eq!(script.arrive(&[1, 2, 3, 5, 6, 7, 8, 9]), sends![[], [], [0], [], [], [4, 10], [11], [12]]);
    assert_eq!(script.counts[Counter::FastRetransmits], 1);
}

#[test]
fn a_sack_sender_ignores_bare_duplicates() {
    let mut script = Script::new(config(Recovery::Sack));
    let bare = Ack { window: 1000, ..Ack::default() };
    assert!((0..5).all(|_| script.give(bare).is_empty()));
}

#[test]
fn three_forged_duplicates_halve_renos_window_once() {
    let mut script = Script::new(config(Recovery::Reno));
    let forged = Ack { window: 1000, ..Ack::default() };
    assert_eq!([(); 3].map(|()| script.give(forged)).concat(), [0]);
    script.arrive(&[0]);
    assert_eq!(script.sender.windows().congestion, 5.0);
    assert_eq!(script.counts[Counter::FastRetransmits], 1);
}

#[test]
fn limited_transmit_sends_on_the_first_two_duplicates() {
    for recovery in [Recovery::NewReno, Recovery::Sack] {
        assert_eq!(
            Script::new(Config { limited_transmit: true, ..config(recovery) }).arrive(&[1, 2, 3]),
            sends![[10], [11], [0]]
        );
    }
}

#[test]
fn the_timeout_is_three_rtts_at_first_and_then_doubles() {
    let mut script = Script::new(config(Recovery::NewReno));
    assert_eq!([(); 3].map(|()| script.expire()), [(400, vec![0]), (1000, vec![0]), (2200, vec![0])]);
    assert_eq!(script.counts[Counter::Timeouts], 3);
}

#[test]
fn the_ideal_timer_takes_a_resent_segments_rtt_from_its_first_sending() {
    // 29 samples of 100 ms and one of 400 ms have a mean of 110 ms and a deviation of 54.8 ms (the thesis's 5.2).
    let mut timer = Timer::new(TimerRule::Ideal, Time::ZERO);
    let millis = Time::from_millis;
    for start in (0..29).map(|round| millis(100 * round)) {
        timer.on_send(start, 0);
        timer.on_acknowledged(start + millis(100), 1);
    }
    timer.on_send(millis(3000), 0);
    timer.on_send(millis(3350), 0);
    assert_eq!(timer.deadline(), millis(3350) + timer.timeout());

    timer.on_acknowledged(millis(3400), 1);
    timer.sample(millis(400), Seq(30), Seq(30));
    assert!((timer.timeout() - millis(329)).abs() < millis(1), "{:?}", timer.timeout());
}

#[test]
fn newreno_ignores_duplicates_that_its_own_timeout_caused() {
    let mut script = Script::new(config(Recovery::NewReno));
    script.expire();
    script.arrive(&[1, 2, 3]);
    assert_eq!(script.counts[Counter::FastRetransmits], 0);
}

#[test]
fn a_shut_window_is_probed_with_back_off_until_it_opens() {
    let mut script = Script::new(Config { receive_window: 2, ..config(Recovery::NewReno) });
    let shut = Ack { next: Seq(2), echo: Time::from_millis(100), ..Ack::default() };
    assert!(script.give(shut).is_empty());
    // RTTVAR has fallen to 37.5 ms, so the timeout is 250 ms.
    assert_eq!([script.expire().0, script.expire().0], [450, 950]);
    assert_eq!(script.give(Ack { window: 3, ..shut }), [2, 3, 4]);
    assert_eq!(script.counts[Counter::Timeouts], 0);
}

#[test]
fn a_window_that_shrinks_is_honoured() {
    let mut script = Script::new(config(Recovery::Sack));
    assert!(script.give(Ack { next: Seq(5), window: 2, echo: Time::from_millis(100), ..Ack::default() }).is_empty());
}

#[test]
fn linux_spreads_its_reduction_over_the_round_trip() {
    // Each SACK frees a segment. Then ssthresh is 5: one send for every two delivered, until the pipe is down to it.
    let mut script = Script::new(config(Recovery::Linux));
    assert_eq!(script.arrive(&[1, 2, 3, 4, 5, 6, 7, 8, 9]), sends![[10], [11], [0], [], [12], [], [13], [], []]);
}

#[test]
fn linux_probes_a_silent_tail_after_two_rtts() {
    let mut script = Script::new(config(Recovery::Linux));
    assert_eq!(script.expire(), (302, vec![10]));
    assert_eq!(script.counts[Counter::Timeouts], 0);
}

#[test]
fn linux_undoes_a_recovery_that_reordering_caused() {
    let mut script = Script::new(config(Recovery::Linux));
    script.arrive(&[1, 2, 3]);
    script.arrive_late(0);
    assert!(script.sender.windows().congestion >= 10.0);
    assert_eq!(script.counts[Counter::SpuriousFastRetransmits], 1);
}

#[test]
fn a_receiver_delays_lone_segments_and_answers_holes_at_once() {
    let mut receiver = Receiver::new(
        &Config { acks: AckPolicy::Delayed(Time::from_millis(200)), ..config(Recovery::Sack) },
        Seq(0),
        None,
    );
    let mut arrive = |seq, kind| {
        receiver.on_data(Time::ZERO, &Data { seq: Seq(seq), kind, ..Data::default() }, &mut Counts::default())
    };
    arrive(0, Kind::Syn);
    let answers = [0, 1, 3, 5, 2].map(|seq| {
        arrive(seq, Kind::Payload).map(|ack| (ack.next.0, ack.sacked().map(|block| block.start.0).collect()))
    });
    assert_eq!(answers, [None, Some((2, vec![])), Some((2, vec![3])), Some((2, vec![5, 3])), Some((4, vec![5]))]);
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Passing {
    Data { seq: Seq, kind: Kind, sent: Time },
    Ack(Ack),
}

/// A transfer of 2000 segments over a path that loses 1% in each direction, and keeps the order.
struct Transfer {
    sender: Sender,
    receiver: Receiver,
    /// Whether packets may take the short way.
    predicts: bool,
    now: Time,
    /// Each packet with its time of arrival.
    under_way: VecDeque<(Time, Passing)>,
    random: Random,
    counts: Counts,
    /// Each packet, with the sender's deadline when it was sent.
    log: Vec<(Time, Passing)>,
    predicted_segments: usize,
    predicted_acks: usize,
}

impl Transfer {
    fn run(config: &Config, law: Law, seed: u64, predicts: bool) -> Self {
        let mut transfer = Self {
            sender: Sender::new(config, law, Seq(0), Seq(2000)),
            receiver: Receiver::new(config, Seq(0), None),
            predicts,
            now: Time::ZERO,
            under_way: VecDeque::new(),
            random: Random::new(seed, Stream::Scheme, 0),
            counts: Counts::default(),
            log: Vec::new(),
            predicted_segments: 0,
            predicted_acks: 0,
        };

        let mut fresh = transfer.poll();
        while transfer.now < Time::NEVER {
            for passing in fresh {
                transfer.send(passing);
            }
            fresh = transfer.next_event();
        }
        assert_eq!(transfer.receiver.in_order(), Seq(2000));
        transfer
    }

    fn poll(&mut self) -> Vec<Passing> {
        let mut fresh = Vec::new();
        while let Some((seq, kind)) = self.sender.poll(self.now, &mut self.counts) {
            fresh.push(Passing::Data { seq, kind, sent: self.now });
        }
        fresh
    }

    fn segments_of(&self, predicted: &Predicted) -> Vec<Passing> {
        assert_eq!(predicted.deadline, self.sender.deadline());
        let segment = |seq| Passing::Data { seq: Seq(seq), kind: Kind::Payload, sent: self.now };
        (predicted.fresh.start.0..predicted.fresh.end.0).map(segment).collect()
    }

    fn send(&mut self, passing: Passing) {
        self.log.push((self.sender.deadline(), passing));
        if !self.random.chance(0.01) {
            let last = self.under_way.back().map_or(self.now, |(due, _)| *due);
            let due = last.max(self.now + Time::from_millis(20)) + self.random.up_to(Time::from_millis(3));
            self.under_way.push_back((due, passing));
        }
    }

    /// Moves on to the next arrival or timer, and returns what that sends.
    fn next_event(&mut self) -> Vec<Passing> {
        let arrival = self.under_way.front().map_or(Time::NEVER, |(due, _)| *due);
        let now = arrival.min(self.sender.deadline()).min(self.receiver.deadline());
        self.now = now;
        match self.under_way.pop_front_if(|(due, _)| *due == now) {
            Some((_, Passing::Data { seq, kind, sent })) => self.on_data(&Data { seq, kind, sent, ..Data::default() }),
            Some((_, Passing::Ack(ack))) => self.on_ack(&ack),
            None if now == Time::NEVER => Vec::new(),
            None if now == self.receiver.deadline() => vec![Passing::Ack(self.receiver.on_deadline())],
            None => self.on_sender_deadline(),
        }
    }

    fn on_sender_deadline(&mut self) -> Vec<Passing> {
        if self.predicts
            && let Some(predicted) = self.sender.on_predicted_deadline(self.now)
        {
            return self.segments_of(&predicted);
        }
        self.sender.on_deadline(self.now, &mut self.counts);
        self.poll()
    }

    fn on_data(&mut self, packet: &Data) -> Vec<Passing> {
        let ack = if self.predicts && self.receiver.predicts(packet) {
            self.predicted_segments += 1;
            self.receiver.on_predicted(self.now, packet)
        } else {
            self.receiver.on_data(self.now, packet, &mut self.counts)
        };
        ack.into_iter().map(Passing::Ack).collect()
    }

    fn on_ack(&mut self, ack: &Ack) -> Vec<Passing> {
        if self.predicts
            && let Some(predicted) = self.sender.on_predicted(self.now, ack)
        {
            self.predicted_acks += 1;
            return self.segments_of(&predicted);
        }
        self.sender.on_ack(self.now, ack, &mut self.counts);
        self.poll()
    }
}

#[test]
fn header_prediction_changes_no_packet_and_no_timer() {
    let policies = [AckPolicy::Immediate, AckPolicy::Delayed(Time::from_millis(200)), AckPolicy::Linux];
    let recoveries =
        [Recovery::Tahoe, Recovery::Reno, Recovery::NewReno, Recovery::Linux, Recovery::Linux, Recovery::Linux];
    let law = |sender: usize| match sender {
        0..3 => Law::other(Reno),
        3 => Law::other(LinuxReno::default()),
        4 => Law::Cubic(Cubic::default()),
        _ => Law::Bbr(Box::new(Bbr::new(Bytes(1448), Random::new(1, Stream::Scheme, 1)))),
    };
    for seed in 0..108 {
        let sender = seed / 6 % 6;
        let config = Config {
            acks: policies[seed % 3],
            limited_transmit: seed % 2 == 0,
            receive_window: [8, 30, 1000][seed / 36],
            ..config(recoveries[sender])
        };
        let short = Transfer::run(&config, law(sender), seed as u64, true);
        let general = Transfer::run(&config, law(sender), seed as u64, false);

        assert!(short.predicted_segments > 100, "{seed}");
        assert!(short.predicted_acks > 100, "{seed}");
        assert_eq!(short.log.iter().zip(&general.log).find(|(short, general)| short != general), None, "{seed}");
        assert_eq!(short.log.len(), general.log.len());
    }
}
