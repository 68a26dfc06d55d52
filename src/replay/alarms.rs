//! The timers of a run.

use super::agenda::Agenda;
use crate::units::Time;

/// Those that ring at the same moment do so in this order.
#[derive(Debug, Clone, Copy)]
pub(super) enum Alarm {
    Sample,
    WarmupEnd,
    End,
    Sender(usize),
    Receiver(usize),
    Flow(usize),
    Proxy(usize),
    Agent(usize),
}

pub(super) struct Alarms {
    agenda: Agenda,
    /// There are no more flows or agents than connections, so each kind of alarm gets that many numbers.
    connections: usize,
}

impl Alarms {
    pub fn new(connections: usize) -> Self {
        Self { agenda: Agenda::new(3 + 5 * connections), connections }
    }

    #[inline(always)]
    fn number(&self, alarm: Alarm) -> usize {
        let of_kind = |kind: usize, index: usize| 3 + kind * self.connections + index;
        match alarm {
            Alarm::Sample => 0,
            Alarm::WarmupEnd => 1,
            Alarm::End => 2,
            Alarm::Sender(index) => of_kind(0, index),
            Alarm::Receiver(index) => of_kind(1, index),
            Alarm::Flow(index) => of_kind(2, index),
            Alarm::Proxy(index) => of_kind(3, index),
            Alarm::Agent(index) => of_kind(4, index),
        }
    }

    #[inline(always)]
    pub fn next_due(&self) -> Time {
        self.agenda.time
    }

    #[inline(always)]
    pub fn set(&mut self, alarm: Alarm, time: Time) {
        self.agenda.set(self.number(alarm), time);
    }

    #[inline(always)]
    pub fn no_later_than(&mut self, alarm: Alarm, time: Time) {
        self.agenda.no_later_than(self.number(alarm), time);
    }

    /// The one that is due next. It stays so until it is set.
    #[inline(always)]
    pub fn next(&self) -> (Time, Alarm) {
        let (time, number) = (self.agenda.time, self.agenda.source);
        let Some(place) = number.checked_sub(3) else {
            return (time, [Alarm::Sample, Alarm::WarmupEnd, Alarm::End][number]);
        };
        let index = place % self.connections;
        let alarm = match place / self.connections {
            0 => Alarm::Sender(index),
            1 => Alarm::Receiver(index),
            2 => Alarm::Flow(index),
            3 => Alarm::Proxy(index),
            _ => Alarm::Agent(index),
        };
        (time, alarm)
    }
}
