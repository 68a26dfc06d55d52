//! The sender's frame: handshake, timers and pacing, around one kind of loss recovery.

use std::ops::Range;

use super::config::{Config, Recovery};
use super::duplicate_acks::DuplicateAcks;
use super::flight::Flight;
use super::idle;
use super::law::WindowLaw;
use super::rack::{News, Rack};
use super::sack::Sack;
use crate::network::counters::{Counter, Counts};
use crate::network::packet::{Ack, Kind};
use crate::units::{Seq, Time};

#[repr(u8)]
enum Repair {
    DuplicateAcks(DuplicateAcks),
    Sack(Box<Sack>),
    Rack(Box<Rack>),
}

/// Lets bursts go at a law's pace. As in Linux, the first ten segments go at once.
#[derive(Debug, Default)]
struct Pacer {
    next_send: Time,
    burst_left: u32,
    burst_start: Time,
    sent: u64,
    waiting: bool,
}

impl Pacer {
    fn admits(&mut self, now: Time, law: &dyn WindowLaw) -> bool {
        let Some(pacing) = law.pacing() else { return true };
        if self.burst_left == 0 || now > self.burst_start {
            if now < self.next_send {
                self.waiting = true;
                return false;
            }
            // A late burst makes up for up to half of its own length.
            self.next_send = self.next_send.max(now - pacing.interval * i64::from(pacing.burst) / 2);
            (self.burst_left, self.burst_start) = (pacing.burst, now);
        }
        (self.burst_left, self.sent) = (self.burst_left - 1, self.sent + 1);
        self.next_send = if self.sent < 10 { now } else { self.next_send + pacing.interval };
        true
    }
}

pub(crate) struct Sender {
    flight: Flight,
    repair: Repair,
    /// A SYN or a window probe that is to go out.
    control: Option<Kind>,
    established: bool,
    advertised: u32,
    pacer: Pacer,
    /// A textbook sender with nothing to repair or to find out.
    is_quiet: bool,
    initial_window: f64,
    /// When the last segment was sent, as of the last time that nothing was in flight.
    last_sent: Option<Time>,
}

impl Sender {
    /// A connection that will send the segments `first..available`.
    pub fn new(config: &Config, law: Box<dyn WindowLaw>, first: Seq, available: Seq) -> Self {
        let repair = match config.recovery {
            Recovery::Sack => Repair::Sack(Box::new(Sack::new(first))),
            Recovery::Linux => Repair::Rack(Box::new(Rack::new(first))),
            variant => Repair::DuplicateAcks(DuplicateAcks::new(variant)),
        };
        let flight = Flight::new(config, law, first, available);
        Self {
            flight,
            repair,
            control: Some(Kind::Syn),
            established: false,
            advertised: 0,
            pacer: Pacer::default(),
            is_quiet: false,
            initial_window: config.initial_window,
            last_sent: None,
        }
    }

    pub fn unacknowledged(&self) -> Seq {
        self.flight.unacknowledged
    }

    pub fn unsent(&self) -> Seq {
        self.flight.unsent
    }

    /// The congestion window and the advertised one, in segments.
    pub fn windows(&self) -> (f64, Option<u32>) {
        (
            self.flight.imposed.unwrap_or(self.flight.window.size),
            Some(self.advertised).filter(|window| self.established && *window < Config::UNLIMITED_WINDOW),
        )
    }

    /// Moves the end of the data, but not back over what was sent. Returns the new end.
    pub fn set_available(&mut self, end: Seq) -> Seq {
        self.flight.available = end.max(self.flight.unsent);
        self.flight.available
    }

    /// The application has written everything below `end`, perhaps after a pause.
    pub fn write(&mut self, now: Time, end: Seq) {
        let flight = &mut self.flight;
        let had_nothing = flight.unacknowledged == flight.available;
        flight.available = end.max(flight.unsent);
        let Some(last_sent) = self.last_sent.filter(|_| had_nothing) else { return };

        let idle = now - last_sent;
        let timeout = flight.timer.timeout;
        match &self.repair {
            Repair::Rack(repair) if repair.law_controls() => {}
            Repair::Rack(_) => idle::restart_by_halves(&mut flight.window, idle, timeout, self.initial_window),
            _ => idle::restart_at_once(&mut flight.window, idle, timeout, self.initial_window),
        }
        flight.law.on_restart(now, idle, &mut flight.window);
    }

    /// For a controller that is not driven by ACKs. At 0 the timer rests, as nothing can get through.
    pub fn impose_window(&mut self, now: Time, size: f64) {
        let was_shut = self.flight.imposed.replace(size.round()) == Some(0.0);
        if self.established && size == 0.0 {
            self.flight.timer.deadline = Time::NEVER;
        } else if was_shut && self.flight.outstanding() > 0 {
            self.flight.timer.restart(now);
        }
    }

    /// Does what [`Self::on_ack`] and [`Self::poll`] would, if this ACK only moves an open window on.
    /// Returns the segments to send, and the deadline.
    #[inline(always)]
    pub fn on_predicted(&mut self, now: Time, ack: &Ack) -> Option<(Range<Seq>, Time)> {
        let flight = &mut self.flight;
        if !self.is_quiet || ack.next <= flight.unacknowledged || ack.next >= flight.unsent {
            return None;
        }
        flight.grow(ack.next - flight.unacknowledged);
        (self.advertised, flight.unacknowledged) = (ack.window, ack.next);
        flight.window_end = ack.next + u64::from(ack.window);
        flight.timer.sample_and_restart(now, now - ack.echo);
        let allowed = ack.next + u64::from(ack.window.min(flight.window.size as u32));
        let first = flight.unsent;
        flight.unsent = allowed.min(flight.available).max(first);
        Some((first..flight.unsent, flight.timer.deadline))
    }

    /// Returns the round trip that the ACK measured, if it acknowledges new data.
    #[inline(always)]
    pub fn on_ack(&mut self, now: Time, ack: &Ack, counts: &mut Counts) -> Option<Time> {
        let (flight, rtt) = (&mut self.flight, now - ack.echo);
        if ack.next < flight.unacknowledged || ack.next > flight.unsent || ack.is_syn == self.established {
            return None;
        }
        let same_window = std::mem::replace(&mut self.advertised, ack.window) == ack.window;
        flight.window_end = ack.next + u64::from(ack.window);
        if ack.is_syn {
            self.establish(now, rtt);
            return None;
        }
        let acknowledged = ack.next - flight.unacknowledged;
        let mut needless = false;
        if acknowledged > 0 {
            (flight.unacknowledged, flight.timeouts) = (ack.next, 0);
            flight.timer.on_acknowledged(now, acknowledged);
            if let Some((resent, counter)) = flight.suspected {
                (flight.suspected, needless) = (None, ack.echo < resent);
                counts[counter] += u64::from(needless);
            }
            if !matches!(self.repair, Repair::Rack(_)) {
                flight.timer.sample(rtt, ack.next, flight.unsent);
            }
        }
        match &mut self.repair {
            Repair::DuplicateAcks(repair) if acknowledged > 0 => repair.on_new_ack(flight, now, acknowledged),
            // RFC 5681's definition of a duplicate.
            Repair::DuplicateAcks(repair) if same_window && flight.outstanding() > 0 => {
                repair.on_duplicate(flight, now, counts)
            }
            Repair::DuplicateAcks(_) => {}
            Repair::Sack(repair) => repair.on_ack(flight, now, *ack, acknowledged, counts),
            Repair::Rack(repair) => {
                repair.on_ack(
                    flight,
                    News { now, acknowledged, needless, next_send: self.pacer.next_send },
                    *ack,
                    counts,
                );
            }
        }
        if flight.outstanding() == 0 {
            if acknowledged > 0 {
                self.last_sent = Some(ack.echo);
            }
            self.rest_or_persist(now, acknowledged > 0);
        }
        if let (Repair::DuplicateAcks(repair), flight) = (&self.repair, &self.flight) {
            self.is_quiet = repair.is_quiet() && flight.suspected.is_none() && flight.timer.is_standard();
        }
        (acknowledged > 0).then_some(rtt)
    }

    #[cold]
    fn establish(&mut self, now: Time, rtt: Time) {
        let flight = &mut self.flight;
        flight.timer.sample(rtt, flight.unacknowledged, flight.unsent);
        // RFC 5681, 3.1: a lost SYN costs the initial window. Linux's `tcp_init_transfer` forgives the first.
        let forgiven = u32::from(matches!(self.repair, Repair::Rack(_)));
        if flight.timeouts > forgiven {
            flight.window.size = flight.window.size.min(1.0);
        }
        flight.law.on_start(now, rtt, &flight.window);
        if let Repair::Rack(repair) = &mut self.repair {
            repair.on_handshake(rtt);
        }
        (self.established, self.control, flight.timeouts) = (true, None, 0);
        self.rest_or_persist(now, true);
    }

    /// With nothing in flight, the timer runs only as the persist timer (RFC 9293, 3.8.6.1).
    fn rest_or_persist(&mut self, now: Time, anew: bool) {
        let timer = &mut self.flight.timer;
        if self.advertised > 0 {
            timer.deadline = Time::NEVER;
        } else if anew || timer.deadline == Time::NEVER {
            timer.restart(now);
        }
    }

    #[inline(always)]
    pub fn deadline(&self) -> Time {
        let Repair::Rack(repair) = &self.repair else { return self.flight.timer.deadline };
        let paced = if self.pacer.waiting { self.pacer.next_send } else { Time::NEVER };
        self.flight.timer.deadline.min(repair.deadline()).min(paced)
    }

    pub fn on_deadline(&mut self, now: Time, counts: &mut Counts) {
        let flight = &mut self.flight;
        if let Repair::Rack(repair) = &mut self.repair {
            repair.on_deadline(flight, now, counts);
        }
        if flight.timer.deadline > now {
            return;
        }
        flight.timer.back_off(now);
        self.is_quiet = false;
        if !self.established {
            (self.control, flight.timeouts) = (Some(Kind::Syn), flight.timeouts + 1);
        } else if flight.outstanding() == 0 || self.advertised == 0 {
            self.control = Some(Kind::WindowProbe);
        } else if flight.imposed != Some(0.0) {
            counts[Counter::Timeouts] += 1;
            match &mut self.repair {
                Repair::DuplicateAcks(repair) => repair.on_timeout(flight),
                Repair::Sack(repair) => repair.on_timeout(flight),
                Repair::Rack(repair) => repair.on_timeout(flight, now),
            }
            // Linux and RFC 3522 both judge by the first retransmission.
            let first = flight.suspected.map_or(now, |(time, _)| time);
            (flight.suspected, flight.timeouts) = (Some((first, Counter::SpuriousTimeouts)), flight.timeouts + 1);
        }
    }

    /// The next segment to send now.
    #[inline(always)]
    pub fn poll(&mut self, now: Time, counts: &mut Counts) -> Option<(Seq, Kind)> {
        let flight = &mut self.flight;
        // Until the handshake ends, the advertised window is shut.
        if let Some(kind) = self.control {
            (self.control, flight.timer.deadline) = (None, now + flight.timer.timeout);
            return Some((flight.unacknowledged, kind));
        }
        let seq = match &mut self.repair {
            Repair::DuplicateAcks(repair) => repair.next_segment(flight)?,
            Repair::Sack(repair) => repair.next_segment(flight)?,
            Repair::Rack(repair) => {
                self.pacer.waiting = false;
                repair.wanted(flight).filter(|_| self.pacer.admits(now, flight.law.as_ref()))?
            }
        };
        let resent = seq < flight.unsent;
        if resent {
            counts[Counter::Retransmissions] += 1;
        } else {
            flight.unsent = seq + 1;
        }
        flight.timer.on_send(now, seq - flight.unacknowledged);
        if let Repair::Rack(repair) = &mut self.repair {
            repair.on_send(flight, now, seq, resent);
        }
        Some((seq, Kind::Payload))
    }
}
