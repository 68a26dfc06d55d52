//! Runs the token buckets that a policer might have over the send times. Each packet's fate corrects their levels.

use super::evidence::Trials;
use crate::network::packet::Journey;
use crate::units::Time;

/// The way to the policer varies by so much, which moves the level.
const JITTER: Time = Time::from_micros(200);
/// A loss is the policer's within so many packets of an empty bucket, and this share of what has passed since the
/// level was last known.
const REACH_PACKETS: f64 = 1.0;
const DRIFT: f64 = 0.01;
/// Each step of a bucket waits for the one before, so several side by side take little longer than one.
const SIDE_BY_SIDE: usize = 6;

/// A bucket under trial, in bytes and bytes a second.
#[derive(Debug, Clone, Copy)]
pub(super) struct Guess {
    pub rate: f64,
    pub size: f64,
}

/// What the journeys met at one bucket.
#[derive(Default)]
pub(super) struct Outcome {
    /// The packets for which it had no tokens.
    pub empty: Trials,
    /// The places of the losses that it explains.
    pub drops: Vec<usize>,
}

/// A journey as a bucket sees it.
#[derive(Clone, Copy)]
struct Sending {
    /// Since the tokens were last counted.
    seconds: f64,
    bytes: f32,
    is_lost: bool,
}

pub(super) struct Sendings {
    all: Vec<Sending>,
    /// How far a send time may be off at the policer.
    error: Time,
}

impl Sendings {
    /// The send times may be off by `doubt`.
    pub fn of(journeys: &[Journey], doubt: Time) -> Self {
        let mut counted = journeys[0].sent;
        let sending = |journey: &Journey| {
            let before = counted;
            // Where send times are in doubt, a lost packet has none of its own, and may have followed the last at once.
            if !journey.is_lost() || doubt == Time::ZERO {
                counted = counted.max(journey.sent);
            }
            Sending { seconds: (counted - before).seconds(), bytes: journey.bytes as f32, is_lost: journey.is_lost() }
        };
        Self { all: journeys.iter().map(sending).collect(), error: doubt / 2 + JITTER }
    }

    /// One outcome for each guess.
    pub fn run(&self, guesses: &[Guess]) -> Vec<Outcome> {
        guesses.chunks(SIDE_BY_SIDE).flat_map(|some| self.run_together(some).into_iter().take(some.len())).collect()
    }

    fn run_together(&self, guesses: &[Guess]) -> [Outcome; SIDE_BY_SIDE] {
        let mut buckets = Buckets::full(guesses, self.error);
        let mut outcomes: [Outcome; SIDE_BY_SIDE] = Default::default();
        let mut place = 0;
        for run in self.all.split_inclusive(|sending| sending.is_lost) {
            let loss = run.last().filter(|last| last.is_lost);
            buckets.pass_all(&run[..run.len() - usize::from(loss.is_some())]);
            place += run.len();
            if let Some(loss) = loss {
                buckets.lose(*loss, place - 1, &mut outcomes);
            }
        }
        for (outcome, packets) in outcomes.iter_mut().zip(buckets.met_empty) {
            outcome.empty.packets = packets;
        }
        outcomes
    }
}

/// One value for each bucket. Arrays of these let the compiler use vector instructions.
type Each = [f64; SIDE_BY_SIDE];

/// In bytes, and bytes a second.
#[derive(Clone, Copy)]
struct Buckets {
    rate: Each,
    size: Each,
    /// What the level may be off by.
    error: Each,
    /// Below a full bucket.
    spent: Each,
    /// What has passed since the level was last known.
    since_known: Each,
    /// The packets that found no tokens.
    met_empty: Each,
}

impl Buckets {
    /// The last guess also fills the places that are left over.
    fn full(guesses: &[Guess], error: Time) -> Self {
        let guesses: [Guess; SIDE_BY_SIDE] = std::array::from_fn(|place| guesses[place.min(guesses.len() - 1)]);
        Self {
            rate: guesses.map(|guess| guess.rate),
            size: guesses.map(|guess| guess.size),
            error: guesses.map(|guess| guess.rate * error.seconds()),
            spent: Each::default(),
            since_known: Each::default(),
            met_empty: Each::default(),
        }
    }

    #[inline(never)]
    fn pass_all(&mut self, sendings: &[Sending]) {
        for sending in sendings {
            for bucket in 0..SIDE_BY_SIDE {
                self.meet(bucket, *sending);
                self.pay(bucket, sending.bytes.into());
            }
        }
    }

    /// Takes the lost packet at this place among the journeys.
    fn lose(&mut self, sending: Sending, place: usize, outcomes: &mut [Outcome; SIDE_BY_SIDE]) {
        let bytes = f64::from(sending.bytes);
        for (bucket, outcome) in outcomes.iter_mut().enumerate() {
            let met_before = self.met_empty[bucket];
            let room = self.meet(bucket, sending);
            outcome.empty.losses += self.met_empty[bucket] - met_before;
            if room < self.error[bucket] + REACH_PACKETS * bytes + DRIFT * self.since_known[bucket] {
                self.spent[bucket] = self.spent[bucket].max(self.size[bucket] - bytes);
                self.since_known[bucket] = 0.0;
                outcome.drops.push(place);
            } else {
                self.pay(bucket, bytes);
            }
        }
    }

    /// Refills a bucket until a packet comes, and returns the tokens that this would leave.
    #[inline(always)]
    fn meet(&mut self, bucket: usize, sending: Sending) -> f64 {
        let spent = self.spent[bucket] - self.rate[bucket] * sending.seconds;
        self.spent[bucket] = if spent > 0.0 { spent } else { 0.0 };
        self.since_known[bucket] = if spent > 0.0 { self.since_known[bucket] } else { 0.0 };

        let bytes = f64::from(sending.bytes);
        let room = self.size[bucket] - self.spent[bucket] - bytes;
        self.met_empty[bucket] += if room < self.error[bucket] + bytes / 2.0 { 1.0 } else { 0.0 };
        room
    }

    #[inline(always)]
    fn pay(&mut self, bucket: usize, bytes: f64) {
        let spent = self.spent[bucket] + bytes;
        self.spent[bucket] = if spent < self.size[bucket] { spent } else { self.size[bucket] };
        self.since_known[bucket] += bytes;
    }
}
