//! Every part of a scheme, by name. A new sender or add-on is one file and one entry here.

use std::sync::Arc;

pub(crate) use super::part::Part;
use super::part::{Make, MakeLaw, MakeRateSender, Need, Place, Role, Transport};
use crate::link::arq::{Arq, ArqKeys};
use crate::link::codel::{Codel, CodelKeys};
use crate::link::dualpi2::{DualPi2, DualPi2Keys};
use crate::link::fq_codel::{FqCodel, FqCodelKeys};
use crate::link::pie::{Pie, PieKeys};
use crate::link::red::{Red, RedKeys};
use crate::link::shaper::{DelayShaper, ShaperKeys};
use crate::protocol::clamp::{Clamp, ClampKeys, Price};
use crate::protocol::constant::{Constant, ConstantKeys};
use crate::protocol::fda::{Fda, FdaKeys};
use crate::protocol::lda::{LDAS, LdaRule, MakeLda};
use crate::protocol::places::Context;
use crate::protocol::rnf::{Rnf, RnfKeys};
use crate::protocol::snoop::{NewSnoopKeys, Snoop, SnoopKeys};
use crate::protocol::tcp::law::WindowLaw;
use crate::protocol::tcp::prague::{Prague, PragueKeys};
use crate::protocol::tcp::reno::{LinuxReno, Reno};
use crate::protocol::tcp::westwood::{Westwood, WestwoodKeys};
use crate::protocol::tcp::{Law, Recovery, bbr::Bbr, bbr3::Bbr3, cubic::Cubic, vegas::Vegas, veno::Veno};
use crate::protocol::tfrc::{self, TfrcKeys};
use crate::support::settings::Key;

#[derive(Clone)]
pub(crate) struct Registry(pub Vec<Part>);

#[rustfmt::skip]
fn senders() -> Vec<Part> {
    vec![
        tcp("tahoe", "slow start after every loss", Recovery::Tahoe, |_| Reno),
        tcp("reno", "fast recovery, by RFC 5681", Recovery::Reno, |_| Reno),
        tcp("newreno", "recovers from several losses in a window, by RFC 6582", Recovery::NewReno, |_| Reno),
        tcp("sack", "selective acknowledgements, by RFC 6675", Recovery::Sack, |_| Reno),
        tcp("linux-reno", "Reno's window over Linux's recovery", Recovery::Linux, |_| LinuxReno::default()),
        inlined_tcp("cubic", "CUBIC with HyStart, Linux's default", |_| Law::Cubic(Cubic::default())),
        keyed_tcp("westwood", "Westwood+: after a loss, the window that the measured rate fills", WestwoodKeys::KEYS, Westwood::build),
        tcp("veno", "Veno: gives up a fifth for a loss without a queue, else half", Recovery::Linux, |_| Veno::default()),
        tcp("vegas", "Vegas: keeps two to four packets in the queue", Recovery::Linux, |_| Vegas::default()),
        keyed_tcp("prague", "TCP Prague, for L4S: paced, and backs off by the share of its packets that are marked", PragueKeys::KEYS, Prague::build),
        inlined_tcp("bbr", "BBR version 1, paced", |context| Law::Bbr(Bbr::new(context.payload(), context.random.fork()).into()))
            .ignoring_loss(),
        tcp("bbr3", "BBR version 3, by the IETF's draft", Recovery::Linux, |context| Bbr3::new(context.payload(), context.random.fork())),
        Part::new("tfrc", "equation-based rate control, by RFC 5348", TfrcKeys::KEYS, with_reports(tfrc::Sender::build)),
        Part::new("cbr", "a constant rate that reacts to nothing", ConstantKeys::KEYS, unanswered(Constant::build)),
    ]
}

#[rustfmt::skip]
fn add_ons() -> Vec<Part> {
    vec![
        Part::new("clamp", "the receiver's window follows a price of the access point's queue", ClampKeys::KEYS, Role::WindowControl(Clamp::build))
            .with_helper(Role::Discipline(Price::build))
            .needs(Need::Tcp),
        Part::new("snoop", "resends the radio's losses from a cache, and hides them", SnoopKeys::KEYS, Role::Agent(Snoop::build))
            .needs(Need::Tcp),
        Part::new("newsnoop", "Snoop that withholds ACKs while its buffer is high", NewSnoopKeys::KEYS, Role::Agent(Snoop::build_withholding))
            .needs(Need::Tcp),
        Part::new("fda", "forges duplicate ACKs when Snoop's buffer fills", FdaKeys::KEYS, Role::CachePolicy(Fda::build))
            .needs(Need::Tcp)
            .needs(Need::Taken(Place::Agent, "`fda` acts on Snoop's cache; add `snoop` or `newsnoop`")),
        Part::new("red", "drops at random as the mean queue grows", RedKeys::KEYS, Role::Discipline(Red::build))
            .aqm(),
        Part::new("codel", "drops while the queue's delay stays high, by RFC 8289", CodelKeys::KEYS, Role::Discipline(Codel::build))
            .aqm(),
        Part::new("pie", "drops at random to steer the queue's delay to a target, by RFC 8033", PieKeys::KEYS, Role::Discipline(Pie::build))
            .aqm(),
        Part::new("fq-codel", "a queue with CoDel for each flow, served in turns, by RFC 8290", FqCodelKeys::KEYS, Role::Scheduler(FqCodel::build))
            .aqm(),
        Part::new("dualpi2", "a short queue for L4S, coupled to one for other flows, by RFC 9332", DualPi2Keys::KEYS, Role::Scheduler(DualPi2::build))
            .aqm(),
        Part::new("rnf", "a proxy whose window follows the radio network's messages", RnfKeys::KEYS, Role::Proxy(Rnf::build))
            .needs(Need::Tcp)
            .excludes(Place::WindowControl, "the proxy and the receiver would both set the radio's window; choose one"),
        Part::new("arq", "resends damaged radio frames", ArqKeys::KEYS, Role::LinkLayer(Arq::build))
            .needs(Need::PlainRadio("a scheduled cell has link-layer retransmission of its own (cell.attempts); leave out `arq`")),
        Part::new("delay-shaper", "delays some of arq's packets, against spurious timeouts", ShaperKeys::KEYS, Role::AfterRadio(DelayShaper::build))
            .needs(Need::Taken(Place::LinkLayer, "`delay-shaper` has no delay variation to shape without link-layer retransmission; add `arq`"))
            .needs(Need::RadioLoss("`delay-shaper` has no delay variation to shape, as this path damages no frames; add --loss"))
            .needs(Need::Rehearsal),
    ]
}

fn ldas() -> Vec<Part> {
    let mut parts = Vec::new();
    for entry in LDAS {
        parts.push(lda(entry.name, entry.summary, entry.keys, LdaRule::Lda(Arc::new(entry.build))));
    }
    parts.push(lda("omniscient", "knows each loss's true cause", &[], LdaRule::Omniscient));
    parts
}

fn tcp<Built: WindowLaw + 'static>(
    name: &str,
    summary: &'static str,
    recovery: Recovery,
    law: fn(&mut Context) -> Built,
) -> Part {
    let law: MakeLaw = Arc::new(move |context| Ok(Law::other(law(context))));
    Part::new(name, summary, &[], Role::Sender(Transport::Tcp(recovery, law)))
}

/// A Linux sender that [`Law`] has a variant for.
fn inlined_tcp(name: &str, summary: &'static str, law: fn(&mut Context) -> Law) -> Part {
    let law: MakeLaw = Arc::new(move |context| Ok(law(context)));
    Part::new(name, summary, &[], Role::Sender(Transport::Tcp(Recovery::Linux, law)))
}

/// A Linux sender that has keys of its own.
fn keyed_tcp(name: &str, summary: &'static str, keys: &'static [Key], law: Make<dyn WindowLaw>) -> Part {
    let law: MakeLaw = Arc::new(move |context| law(context).map(Law::Other));
    Part::new(name, summary, keys, Role::Sender(Transport::Tcp(Recovery::Linux, law)))
}

fn with_reports(build: MakeRateSender) -> Role {
    Role::Sender(Transport::Paced { build, reports: true })
}

fn unanswered(build: MakeRateSender) -> Role {
    Role::Sender(Transport::Paced { build, reports: false })
}

fn lda(name: &str, summary: &'static str, keys: &'static [Key], rule: LdaRule) -> Part {
    Part::new(name, summary, keys, Role::Lda(rule)).needs(Need::Backoff).excludes(
        Place::Proxy,
        "the proxy hides the radio's losses from the sender, so an LDA has none to tell apart; choose one",
    )
}

impl Default for Registry {
    fn default() -> Self {
        Self([senders(), add_ons(), ldas()].concat())
    }
}

impl Registry {
    /// The newest part of a name wins, so one from outside can stand in for one of ours.
    pub fn find(&self, name: &str) -> Option<&Part> {
        self.0.iter().rfind(|part| part.name == name)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|part| part.name.as_str())
    }

    /// Each LDA with its name.
    pub fn ldas(&self) -> impl Iterator<Item = (&str, &LdaRule)> {
        self.0.iter().filter_map(|part| match &part.role {
            Role::Lda(rule) => Some((part.name.as_str(), rule)),
            _ => None,
        })
    }

    /// Adds a window law from outside the crate, over Linux's loss recovery.
    pub fn add_law(&mut self, name: &str, law: MakeLaw) {
        let part = Part::new(name, "", &[], Role::Sender(Transport::Tcp(Recovery::Linux, law)));
        self.0.push(Part { is_foreign: true, ..part });
    }

    /// Adds an LDA from outside the crate.
    pub fn add_lda(&mut self, name: &str, make: MakeLda) {
        self.0.push(Part { is_foreign: true, ..lda(name, "", &[], LdaRule::Lda(make)) });
    }
}
