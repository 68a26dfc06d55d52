//! The timers of a run.

use super::agenda::Agenda;
use crate::units::Time;

/// Alarms that ring at the same moment do so in this order, and those of one kind by their numbers.
#[derive(Debug, Clone, Copy)]
pub(super) enum Alarm {
    Sample,
    WarmupEnd,
    End,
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
const SINGLE: [Alarm; 3] = [Alarm::Sample, Alarm::WarmupEnd, Alarm::End];
/// How many kinds of alarm have a number.
const NUMBERED_KINDS: usize = 5;

pub(super) struct Alarms {
    agenda: Agenda,
    /// There are no more flows or queues than connections, so each numbered kind gets that many sources.
    connections: usize,
}

impl Alarms {
    pub fn new(connections: usize) -> Self {
        Self { agenda: Agenda::new(SINGLE.len() + NUMBERED_KINDS * connections), connections }
    }

    /// The alarm's source in the agenda.
    #[inline(always)]
    fn source(&self, alarm: Alarm) -> usize {
        let of_kind = |kind: usize, number: usize| SINGLE.len() + kind * self.connections + number;
        match alarm {
            Alarm::Sample => 0,
            Alarm::WarmupEnd => 1,
            Alarm::End => 2,
            Alarm::Sender(number) => of_kind(0, number),
            Alarm::Receiver(number) => of_kind(1, number),
            Alarm::Flow(number) => of_kind(2, number),
            Alarm::Proxy(number) => of_kind(3, number),
            Alarm::Agent(number) => of_kind(4, number),
        }
    }

    /// The alarm that is due next. It stays so until it is set.
    #[inline(always)]
    pub fn next(&self) -> Alarm {
        let source = self.agenda.next_source();
        let Some(place) = source.checked_sub(SINGLE.len()) else { return SINGLE[source] };
        let number = place % self.connections;
        match place / self.connections {
            0 => Alarm::Sender(number),
            1 => Alarm::Receiver(number),
            2 => Alarm::Flow(number),
            3 => Alarm::Proxy(number),
            _ => Alarm::Agent(number),
        }
    }

    #[inline(always)]
    pub fn next_due(&self) -> Time {
        self.agenda.next_due()
    }

    #[inline(always)]
    pub fn set(&mut self, alarm: Alarm, time: Time) {
        self.agenda.set(self.source(alarm), time);
    }

    /// See [`Agenda::no_later_than`].
    #[inline(always)]
    pub fn no_later_than(&mut self, alarm: Alarm, time: Time) {
        self.agenda.no_later_than(self.source(alarm), time);
    }
}
