//! The sender's frame: handshake, timers and pacing, around one kind of loss recovery.

use std::ops::Range;

use super::config::{Config, Recovery};
use super::duplicate_acks::DuplicateAcks;
use super::flight::Flight;
use super::idle;
use super::laws::Law;
use super::pacer::Pacer;
use super::rack::{Adviser, News, Rack};
use super::sack::Sack;
use crate::network::counters::{Counter, Counts};
use crate::network::packet::{Ack, Cause, Data, Ecn, Kind};
use crate::protocol::lda::{LdaRule, Score};
use crate::support::error::Result;
use crate::support::settings::Settings;
use crate::units::{Seq, Time};

/// The state of one kind of loss recovery.
#[repr(u8)]
enum Repair {
    DuplicateAcks(DuplicateAcks),
    Sack(Box<Sack>),
    Rack(Box<Rack>),
}

/// A sender's windows, in segments.
pub(crate) struct Windows {
    pub congestion: f64,
    /// `None` before the handshake, or if the receiver sets no limit.
    pub advertised: Option<u32>,
}

/// What a sender does about an ACK or a timer that took the short way.
pub(crate) struct Predicted {
    /// The new segments to send.
    pub fresh: Range<Seq>,
    pub ecn: Ecn,
    pub deadline: Time,
}

pub(crate) struct Sender {
    flight: Flight,
    repair: Repair,
    /// A SYN or a window probe that is to go out.
    control: Option<Kind>,
    /// Whether the SYN has been answered.
    established: bool,
    /// The window in the last ACK.
    advertised: u32,
    pacer: Pacer,
    /// Whether ACKs may take the short way: it has nothing to repair or to find out.
    is_quiet: bool,
    /// What the window falls back to after a pause.
    initial_window: f64,
    /// When the last segment was sent, as of the last time that nothing was in flight.
    last_sent: Option<Time>,
    /// Of the segment that was polled last.
    last_ecn: Ecn,
}

impl Sender {
    /// A connection that will send the segments `first..available`.
    pub fn new(config: &Config, law: Law, first: Seq, available: Seq) -> Self {
        let repair = match config.recovery {
            Recovery::Sack => Repair::Sack(Box::new(Sack::new(first))),
            Recovery::Linux => Repair::Rack(Box::new(Rack::new(first, config.ecn, law.reads_delivery_rate()))),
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
            last_ecn: Ecn::INCAPABLE,
        }
    }

    pub fn unacknowledged(&self) -> Seq {
        self.flight.unacknowledged
    }

    pub fn unsent(&self) -> Seq {
        self.flight.unsent
    }

    pub fn windows(&self) -> Windows {
        let is_limited = self.established && self.advertised < Config::UNLIMITED_WINDOW;
        Windows { congestion: self.flight.congestion_window(), advertised: is_limited.then_some(self.advertised) }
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
        if !had_nothing {
            return;
        }
        let Some(last_sent) = self.last_sent else { return };

        let idle = now - last_sent;
        let timeout = flight.timer.timeout();
        match &self.repair {
            Repair::Rack(repair) if repair.law_controls() => {}
            Repair::Rack(_) => idle::restart_by_halves(&mut flight.window, idle, timeout, self.initial_window),
            _ => idle::restart_at_once(&mut flight.window, idle, timeout, self.initial_window),
        }
        flight.law.on_restart(now, idle, &mut flight.window);
    }

    /// Overrides the congestion window, for a controller that ACKs do not drive. At 0 the timer rests, as nothing can
    /// get through.
    pub fn impose_window(&mut self, now: Time, size: f64) {
        let was_shut = self.flight.imposed == Some(0.0);
        self.flight.imposed = Some(size.round());
        if self.established && size == 0.0 {
            self.flight.timer.stop();
        } else if was_shut && self.flight.outstanding() > 0 {
            self.flight.timer.restart(now);
        }
    }

    /// Returns the round trip that the ACK measured, if it acknowledges new data.
    #[inline(always)]
    pub fn on_ack(&mut self, now: Time, ack: &Ack, counts: &mut Counts) -> Option<Time> {
        // An ACK outside the flight is old or belongs to another transfer. Only the first one may answer the SYN.
        if ack.next < self.flight.unacknowledged || ack.next > self.flight.unsent || ack.is_syn == self.established {
            return None;
        }

        let rtt = now - ack.echo;
        let same_window = self.advertised == ack.window;
        self.advertised = ack.window;
        self.flight.window_end = ack.next + u64::from(ack.window);
        if ack.is_syn {
            self.establish(now, rtt);
            return None;
        }

        let acknowledged = ack.next - self.flight.unacknowledged;
        if acknowledged > 0 {
            self.advance(now, ack, counts);
        }
        let news = News { now, acknowledged, next_send: self.pacer.next_send() };
        self.repair_by(ack, news, same_window, counts);

        if self.flight.outstanding() == 0 {
            if acknowledged > 0 {
                self.last_sent = Some(ack.echo);
            }
            self.rest_or_persist(now, acknowledged > 0);
        }
        self.is_quiet = match &self.repair {
            Repair::DuplicateAcks(repair) => {
                repair.is_quiet() && self.flight.suspected.is_none() && self.flight.timer.is_standard()
            }
            Repair::Sack(_) => false,
            Repair::Rack(repair) => repair.is_quiet() && self.flight.timeouts == 0 && !self.flight.timer.is_ideal(),
        };
        (acknowledged > 0).then_some(rtt)
    }

    /// Moves SND.UNA up to an ACK of new data. Its timestamp may show a retransmission to have been needless (RFC 3522).
    #[inline(always)]
    fn advance(&mut self, now: Time, ack: &Ack, counts: &mut Counts) {
        let flight = &mut self.flight;
        flight.timer.on_acknowledged(now, ack.next - flight.unacknowledged);
        flight.unacknowledged = ack.next;
        flight.timeouts = 0;

        // RACK takes its samples from the scoreboard instead.
        if !matches!(self.repair, Repair::Rack(_)) {
            flight.timer.sample(now - ack.echo, ack.next, flight.unsent);
        }

        if let Some(suspicion) = flight.suspected.take_if(|suspicion| suspicion.seq < ack.next) {
            counts[suspicion.counter] += u64::from(ack.echo < suspicion.resent);
        }
    }

    /// Hands an ACK to the loss recovery.
    #[inline(always)]
    fn repair_by(&mut self, ack: &Ack, news: News, same_window: bool, counts: &mut Counts) {
        let flight = &mut self.flight;
        match &mut self.repair {
            Repair::DuplicateAcks(repair) => {
                if news.acknowledged > 0 {
                    repair.on_new_ack(flight, news.now, news.acknowledged);
                } else if same_window && flight.outstanding() > 0 {
                    // That is a duplicate as RFC 5681 defines it.
                    repair.on_duplicate(flight, news.now, counts);
                }
            }
            Repair::Sack(repair) => repair.on_ack(flight, news.now, *ack, news.acknowledged, counts),
            Repair::Rack(repair) => repair.on_ack(flight, news, *ack, counts),
        }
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
        flight.timeouts = 0;

        flight.law.on_start(now, rtt, &flight.window);
        if let Repair::Rack(repair) = &mut self.repair {
            repair.on_handshake(rtt);
        }
        self.established = true;
        self.control = None;
        self.rest_or_persist(now, true);
    }

    /// With nothing in flight, the timer runs only as the persist timer (RFC 9293, 3.8.6.1).
    fn rest_or_persist(&mut self, now: Time, anew: bool) {
        let timer = &mut self.flight.timer;
        if self.advertised > 0 {
            timer.stop();
        } else if anew || timer.deadline() == Time::NEVER {
            timer.restart(now);
        }
    }

    /// The earliest of its timers.
    #[inline(always)]
    pub fn deadline(&self) -> Time {
        let timeout = self.flight.timer.deadline();
        let Repair::Rack(repair) = &self.repair else { return timeout };
        timeout.min(repair.deadline()).min(self.pacer.deadline())
    }

    /// May also be called early. [`Self::poll`] has to follow.
    pub fn on_deadline(&mut self, now: Time, counts: &mut Counts) {
        let flight = &mut self.flight;
        if let Repair::Rack(repair) = &mut self.repair {
            repair.on_deadline(flight, now, counts);
            self.is_quiet = false;
        }
        if flight.timer.deadline() > now {
            return;
        }

        flight.timer.back_off(now);
        self.is_quiet = false;
        if !self.established {
            self.control = Some(Kind::Syn);
            flight.timeouts += 1;
        } else if flight.outstanding() == 0 || self.advertised == 0 {
            self.control = Some(Kind::WindowProbe);
        } else if flight.imposed != Some(0.0) {
            self.time_out(now, counts);
        }
    }

    /// The retransmission timer has expired with data in flight.
    fn time_out(&mut self, now: Time, counts: &mut Counts) {
        let flight = &mut self.flight;
        counts[Counter::Timeouts] += 1;
        match &mut self.repair {
            Repair::DuplicateAcks(repair) => repair.on_timeout(flight, now),
            Repair::Sack(repair) => repair.on_timeout(flight, now),
            Repair::Rack(repair) => repair.on_timeout(flight, now),
        }
        flight.timeouts += 1;
    }

    /// The next segment to send now.
    #[inline(always)]
    pub fn poll(&mut self, now: Time, counts: &mut Counts) -> Option<(Seq, Kind)> {
        let flight = &mut self.flight;
        if let Some(kind) = self.control {
            self.control = None;
            self.last_ecn = Ecn::INCAPABLE;
            flight.timer.start(now);
            return Some((flight.unacknowledged, kind));
        }

        // Until the handshake ends the advertised window is shut, so none of these has a segment.
        let seq = match &mut self.repair {
            Repair::DuplicateAcks(repair) => repair.next_segment(flight)?,
            Repair::Sack(repair) => repair.next_segment(flight)?,
            Repair::Rack(repair) => {
                let wanted = repair.wanted(flight);
                if self.pacer.admit(now, u64::from(wanted.is_some()), &flight.law) == 0 {
                    return None;
                }
                wanted?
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
            self.last_ecn = repair.on_send(flight, now, seq, resent);
        }
        Some((seq, Kind::Payload))
    }
}

/// Header prediction (Jacobson): the short ways of a sender that is quiet. A test holds them to the long ones.
impl Sender {
    /// Does what [`Self::on_ack`] and [`Self::poll`] would, if this ACK only moves an open window on.
    #[inline(always)]
    pub fn on_predicted(&mut self, now: Time, ack: &Ack) -> Option<Predicted> {
        let flight = &mut self.flight;
        if !self.is_quiet || ack.next <= flight.unacknowledged || ack.next >= flight.unsent {
            return None;
        }
        if let Repair::Rack(repair) = &self.repair {
            if ack.is_syn || !repair.predicts(ack) {
                return None;
            }
            return self.on_predicted_as_linux(now, ack.next, ack.window);
        }

        flight.grow(ack.next - flight.unacknowledged);
        self.advertised = ack.window;
        flight.unacknowledged = ack.next;
        flight.window_end = ack.next + u64::from(ack.window);
        flight.timer.sample_and_restart(now, now - ack.echo);

        let allowed = ack.next + u64::from(ack.window.min(flight.window.size as u32));
        let first = flight.unsent;
        flight.unsent = allowed.min(flight.available).max(first);
        Some(Predicted { fresh: first..flight.unsent, ecn: Ecn::INCAPABLE, deadline: flight.timer.deadline() })
    }

    #[inline(always)]
    fn on_predicted_as_linux(&mut self, now: Time, next: Seq, window: u32) -> Option<Predicted> {
        let Repair::Rack(repair) = &mut self.repair else { return None };
        let flight = &mut self.flight;
        let news = News { now, acknowledged: next - flight.unacknowledged, next_send: self.pacer.next_send() };
        self.advertised = window;
        flight.unacknowledged = next;
        flight.window_end = next + u64::from(window);
        repair.on_predicted(flight, news);

        let first = flight.unsent;
        let ecn = repair.send_fresh(flight, now, &mut self.pacer);
        let deadline = repair.schedule_probe(flight, now).min(self.pacer.deadline());
        Some(Predicted { fresh: first..flight.unsent, ecn, deadline })
    }

    /// Does what [`Self::on_deadline`] and [`Self::poll`] would, if no timer but the pacer's has expired.
    #[inline(always)]
    pub fn on_predicted_deadline(&mut self, now: Time) -> Option<Predicted> {
        let Repair::Rack(repair) = &mut self.repair else { return None };
        let flight = &mut self.flight;
        let mut deadline = repair.deadline().min(flight.timer.deadline());
        if !self.is_quiet || deadline <= now {
            return None;
        }

        let first = flight.unsent;
        let ecn = repair.send_fresh(flight, now, &mut self.pacer);
        if flight.unsent > first {
            deadline = repair.schedule_probe(flight, now);
        }
        Some(Predicted { fresh: first..flight.unsent, ecn, deadline: deadline.min(self.pacer.deadline()) })
    }
}

/// What only a Linux sender has: ECN, and an LDA.
impl Sender {
    /// The ECN bits of the segment that [`Self::poll`] has just returned.
    #[inline(always)]
    pub fn last_ecn(&self) -> Ecn {
        self.last_ecn
    }

    /// From now on, it does not back off for a loss that `rule` calls wireless.
    pub fn take_advice(&mut self, rule: &LdaRule, settings: &Settings) -> Result<()> {
        if let Repair::Rack(repair) = &mut self.repair {
            repair.set_adviser(Adviser::new(rule, settings)?);
        }
        Ok(())
    }

    fn adviser(&mut self) -> Option<&mut Adviser> {
        if let Repair::Rack(repair) = &mut self.repair { repair.adviser() } else { None }
    }

    /// The network has lost this packet. Only the LDA's score and the omniscient LDA learn of that.
    pub fn reveal(&mut self, packet: &Data, cause: Cause) {
        if let Some(adviser) = self.adviser() {
            adviser.reveal(packet.seq, packet.sent, cause);
        }
    }

    /// The LDA's score since the last call.
    pub fn take_score(&mut self) -> Score {
        self.adviser().map(Adviser::take_score).unwrap_or_default()
    }
}
