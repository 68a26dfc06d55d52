//! The timers of a run. Those of the senders and of the receivers ring most, and each kind has an agenda of its own.

use super::agenda::Agenda;
use crate::units::Time;

/// Alarms that ring at the same moment do so in this order, and those of one kind by their numbers.
#[derive(Debug, Clone, Copy)]
pub(super) enum Alarm {
    Sample,
    WarmupEnd,
    End,
    /// Only lets the engine report its progress, and see whether it is to stop.
    Pulse,
    /// Of a connection.
    Sender(usize),
    /// Of a connection.
    Receiver(usize),
    Flow(usize),
    /// Of a flow.
    Proxy(usize),
    /// Of a queue.
    Agent(usize),
}

/// The alarms of which a run has one each.
const SINGLE: [Alarm; 4] = [Alarm::Sample, Alarm::WarmupEnd, Alarm::End, Alarm::Pulse];
/// The kinds that have a number, and share an agenda with those.
const NUMBERED: [fn(usize) -> Alarm; 3] = [Alarm::Flow, Alarm::Proxy, Alarm::Agent];

pub(super) struct Alarms {
    /// The earliest time of the three agendas.
    next_due: Time,
    senders: Agenda,
    receivers: Agenda,
    others: Agenda,
    /// There are no more flows or queues than connections, so each numbered kind gets that many sources.
    connections: usize,
}

impl Alarms {
    pub fn new(connections: usize) -> Self {
        Self {
            next_due: Time::NEVER,
            senders: Agenda::new(connections),
            receivers: Agenda::new(connections),
            others: Agenda::new(SINGLE.len() + NUMBERED.len() * connections),
            connections,
        }
    }

    /// The alarm's agenda, and its source there.
    #[inline(always)]
    fn place(&mut self, alarm: Alarm) -> (&mut Agenda, usize) {
        let of_kind = |kind: usize, number: usize| SINGLE.len() + kind * self.connections + number;
        let source = match alarm {
            Alarm::Sender(number) => return (&mut self.senders, number),
            Alarm::Receiver(number) => return (&mut self.receivers, number),
            Alarm::Sample => 0,
            Alarm::WarmupEnd => 1,
            Alarm::End => 2,
            Alarm::Pulse => 3,
            Alarm::Flow(number) => of_kind(0, number),
            Alarm::Proxy(number) => of_kind(1, number),
            Alarm::Agent(number) => of_kind(2, number),
        };
        (&mut self.others, source)
    }

    /// The alarm that is due next. It stays so until it is set.
    #[inline(always)]
    pub fn next(&self) -> Alarm {
        let other = self.others.next_source();
        if self.others.next_due() == self.next_due && other < SINGLE.len() {
            SINGLE[other]
        } else if self.senders.next_due() == self.next_due {
            Alarm::Sender(self.senders.next_source())
        } else if self.receivers.next_due() == self.next_due {
            Alarm::Receiver(self.receivers.next_source())
        } else {
            let place = other - SINGLE.len();
            NUMBERED[place / self.connections](place % self.connections)
        }
    }

    #[inline(always)]
    pub fn next_due(&self) -> Time {
        self.next_due
    }

    /// The senders' alarms alone.
    #[inline(always)]
    pub fn senders(&self) -> &Agenda {
        &self.senders
    }

    /// The next alarm that is neither a sender's nor a receiver's. Such a one may read or change any sender.
    #[inline(always)]
    pub fn next_barrier(&self) -> Time {
        self.others.next_due()
    }

    #[inline(always)]
    pub fn set(&mut self, alarm: Alarm, time: Time) {
        let (agenda, source) = self.place(alarm);
        agenda.set(source, time);
        self.next_due = self.senders.next_due().min(self.receivers.next_due()).min(self.others.next_due());
    }

    /// See [`Agenda::no_later_than`].
    #[inline(always)]
    pub fn no_later_than(&mut self, alarm: Alarm, time: Time) {
        let (agenda, source) = self.place(alarm);
        agenda.no_later_than(source, time);
        self.next_due = self.next_due.min(time);
    }
}
