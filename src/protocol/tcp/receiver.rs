//! The receiver: reassembly, SACK blocks, delayed ACKs and the advertised window.

use std::ops::Range;

use super::config::{AckPolicy, Config};
use crate::network::counters::{Counter, Counts};
use crate::network::packet::{Ack, Data, Kind};
use crate::protocol::places::WindowControl;
use crate::protocol::ranges::Ranges;
use crate::units::{Seq, Time};

const LINUX_ACK_DELAY: Time = Time::from_millis(40);
const LINUX_QUICK_ACKS: u32 = 16;
/// The receiver's own retransmission timeout is its RTT and this.
const LINUX_PAUSE: Time = Time::from_millis(200);

pub(crate) struct Receiver {
    /// RCV.NXT.
    next: Seq,
    held: Ranges,
    /// The blocks that were reported last, the newest first (RFC 2018, section 4). Some may have joined since.
    recent: [Range<Seq>; 3],
    uses_sack: bool,
    /// TS.Recent.
    echo: Time,
    /// Last.ACK.sent, and the window that went with it.
    last_ack: (Seq, u32),
    duplicate_acks: u32,
    policy: AckPolicy,
    deadline: Time,
    quick_acks: u32,
    last_arrival: Time,
    /// How long a silence restarts the quick ACKs; known after the handshake.
    pause: Option<Time>,
    capacity: u32,
    /// For a reader that can fall behind: what it has taken. Others take everything at once.
    read: Option<Seq>,
    control: Option<(Box<dyn WindowControl>, u32)>,
    /// It has no hole, and nothing moves its window.
    is_quiet: bool,
}

impl Receiver {
    pub fn new(config: &Config, first: Seq, control: Option<Box<dyn WindowControl>>) -> Self {
        Self {
            next: first,
            held: Ranges::default(),
            recent: [first..first, first..first, first..first],
            uses_sack: config.uses_sack(),
            echo: Time::ZERO,
            last_ack: (first, 0),
            duplicate_acks: 0,
            policy: config.acks,
            deadline: Time::NEVER,
            quick_acks: 0,
            last_arrival: Time::ZERO,
            pause: None,
            capacity: config.receive_window,
            read: None,
            is_quiet: false,
            control: control.map(|control| {
                let window = control.initial_window();
                (control, window)
            }),
        }
    }

    /// One past the segments that have arrived in order.
    pub fn in_order(&self) -> Seq {
        self.next
    }

    /// The reader has taken everything below `seq`. Returns a window update if one is worth sending.
    pub fn read_up_to(&mut self, seq: Seq) -> Option<Ack> {
        let first_call = self.read.replace(seq).is_none();
        let promised = (self.last_ack.0 + u64::from(self.last_ack.1)).0.saturating_sub(self.next.0);
        (!first_call && self.held.is_empty() && u64::from(self.offered()) > 2 * promised).then(|| self.ack(true))
    }

    fn offered(&self) -> u32 {
        self.capacity.saturating_sub(self.read.map_or(0, |read| (self.next - read) as u32))
    }

    #[inline(always)]
    pub fn on_data(&mut self, now: Time, packet: &Data, counts: &mut Counts) -> Option<Ack> {
        if packet.kind != Kind::Payload {
            if packet.kind == Kind::Syn && self.pause.is_none() {
                (self.echo, self.last_arrival) = (packet.sent, now);
            }
            return Some(Ack { is_syn: packet.kind == Kind::Syn, echo: packet.sent, ..self.ack(true) });
        }
        let seq = packet.seq;
        if seq <= self.last_ack.0 {
            self.echo = self.echo.max(packet.sent);
        }
        let expected = seq == self.next && self.held.is_empty() && self.offered() > 0;
        let is_new = if expected {
            self.next = seq + 1;
            true
        } else {
            self.reassemble(seq)
        };
        counts[Counter::SpuriousRetransmissions] += u64::from(!is_new);
        self.duplicate_acks = if self.next == self.last_ack.0 { self.duplicate_acks + 1 } else { 0 };
        self.is_quiet = self.held.is_empty() && self.read.is_none() && self.control.is_none();
        let offered = self.offered();
        if let Some((control, window)) = &mut self.control {
            *window = control.on_data(now, packet, self.duplicate_acks, offered);
        }
        (!self.delays(now, expected, is_new))
            .then(|| Ack { reports_duplicate: !is_new && self.uses_sack, ..self.ack(false) })
    }

    /// Whether this is the next segment, with no hole behind it and nothing that moves the window.
    #[inline(always)]
    pub fn predicts(&self, packet: &Data) -> bool {
        self.is_quiet && packet.seq == self.next && packet.kind == Kind::Payload
    }

    /// Does what [`Self::on_data`] would for such a segment.
    #[inline(always)]
    pub fn on_predicted(&mut self, now: Time, packet: &Data) -> Option<Ack> {
        if packet.seq == self.last_ack.0 {
            self.echo = self.echo.max(packet.sent);
        }
        self.next = packet.seq + 1;
        if self.policy == AckPolicy::Immediate {
            self.last_ack.0 = self.next;
            return Some(Ack { next: self.next, echo: self.echo, window: self.capacity, ..Ack::default() });
        }
        (!self.delays(now, true, true)).then(|| self.bare_ack(self.capacity))
    }

    /// Whether the ACK of the segment that has just come waits. If so, the timer is set.
    #[inline(always)]
    fn delays(&mut self, now: Time, expected: bool, is_new: bool) -> bool {
        let wait = match self.policy {
            AckPolicy::Immediate => return false,
            AckPolicy::Delayed(wait) => wait,
            AckPolicy::Linux => self.linux_wait(now, is_new),
        };
        // With a window of one, no second segment can come.
        let delays = expected && wait > Time::ZERO && self.next - self.last_ack.0 < u64::from(self.last_ack.1.min(2));
        if delays {
            self.deadline = now + wait;
        }
        delays
    }

    /// Returns false for a segment that had arrived before.
    fn reassemble(&mut self, seq: Seq) -> bool {
        if seq < self.next {
            return false;
        }
        if seq - self.next >= u64::from(self.offered()) {
            return true;
        }
        let mut is_new = false;
        let block = self.held.insert(seq..seq + 1, |_| is_new = true);
        if block.start == self.next {
            self.next = block.end;
            self.held.remove_below(block.end);
        } else if self.uses_sack {
            let joined = self.recent.each_ref().map(|earlier| block.contains(&earlier.start));
            let [newest, second, third] = self.recent.clone();
            let kept = |earlier, joined| if joined { block.clone() } else { earlier };
            self.recent = match joined {
                [true, ..] => [block.clone(), kept(second, joined[1]), kept(third, joined[2])],
                [false, true, _] => [block.clone(), newest, kept(third, joined[2])],
                [false, false, _] => [block, newest, second],
            };
        }
        is_new
    }

    #[inline(always)]
    fn linux_wait(&mut self, now: Time, is_new: bool) -> Time {
        let silence = now - std::mem::replace(&mut self.last_arrival, now);
        // The first data comes one round trip after the SYN.
        if !is_new || self.pause.is_none_or(|pause| silence > pause) {
            self.pause.get_or_insert(silence + (silence * 2).max(LINUX_PAUSE));
            self.quick_acks = LINUX_QUICK_ACKS;
        }
        if self.quick_acks > 0 { Time::ZERO } else { LINUX_ACK_DELAY }
    }

    /// A duplicate keeps the last window unless it is meant to `update` it: a sender would not count it otherwise.
    #[inline(always)]
    fn ack(&mut self, update: bool) -> Ack {
        let mut window = self.offered().min(self.control.as_ref().map_or(u32::MAX, |control| control.1));
        if self.next == self.last_ack.0 && !update {
            window = self.last_ack.1;
        }
        let mut ack = self.bare_ack(window);
        if self.uses_sack && !self.held.is_empty() {
            let mut count = 0;
            for block in self.recent.iter().filter(|block| block.start > self.next) {
                let offsets = ((block.start - self.next) as u32, (block.end - self.next) as u32);
                if !ack.blocks.contains(&offsets) {
                    (ack.blocks[count], count) = (offsets, count + 1);
                }
            }
        }
        ack
    }

    #[inline(always)]
    fn bare_ack(&mut self, window: u32) -> Ack {
        (self.last_ack, self.deadline, self.quick_acks) =
            ((self.next, window), Time::NEVER, self.quick_acks.saturating_sub(1));
        Ack { next: self.next, echo: self.echo, window, ..Ack::default() }
    }

    pub fn deadline(&self) -> Time {
        self.deadline
    }

    pub fn on_deadline(&mut self) -> Ack {
        self.ack(false)
    }
}
