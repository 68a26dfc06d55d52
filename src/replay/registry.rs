//! Every part of a scheme, by name. A new sender or add-on is one file and one line here.

use std::sync::Arc;

use super::scheme::{LdaRule, MakeLaw, Role};
use crate::link::arq::ArqKeys;
use crate::link::codel::{Codel, CodelKeys};
use crate::link::red::{Red, RedKeys};
use crate::link::shaper::ShaperKeys;
use crate::protocol::clamp::{Clamp, ClampKeys, Price};
use crate::protocol::constant::{Constant, ConstantKeys};
use crate::protocol::fda::FdaKeys;
use crate::protocol::lda::{LDAS, MakeLda};
use crate::protocol::places::Context;
use crate::protocol::rnf::RnfKeys;
use crate::protocol::snoop::{NewSnoopKeys, SnoopKeys};
use crate::protocol::tcp::law::WindowLaw;
use crate::protocol::tcp::reno::{LinuxReno, Reno};
use crate::protocol::tcp::{Recovery, bbr::Bbr, cubic::Cubic};
use crate::protocol::tfrc::{self, TfrcKeys};
use crate::support::settings::Key;

#[derive(Clone)]
pub(crate) struct Part {
    pub name: String,
    pub summary: &'static str,
    pub keys: &'static [Key],
    pub role: Role,
    /// It comes from outside the crate, so nothing tells whether its code has changed.
    pub is_foreign: bool,
}

#[derive(Clone)]
pub(crate) struct Registry(pub Vec<Part>);

fn part(name: &str, summary: &'static str, keys: &'static [Key], role: Role) -> Part {
    Part { name: name.to_owned(), summary, keys, role, is_foreign: false }
}

fn tcp<Law: WindowLaw + 'static>(recovery: Recovery, law: fn(&mut Context) -> Law) -> Role {
    Role::Tcp(recovery, Arc::new(move |context| Box::new(law(context))))
}

impl Default for Registry {
    #[rustfmt::skip]
    fn default() -> Self {
        let mut parts = vec![
            part("tahoe", "slow start after every loss", &[], tcp(Recovery::Tahoe, |_| Reno)),
            part("reno", "fast recovery, by RFC 5681", &[], tcp(Recovery::Reno, |_| Reno)),
            part("newreno", "recovers from several losses in a window, by RFC 6582", &[], tcp(Recovery::NewReno, |_| Reno)),
            part("sack", "selective acknowledgements, by RFC 6675", &[], tcp(Recovery::Sack, |_| Reno)),
            part("linux-reno", "Reno's window over Linux's recovery", &[], tcp(Recovery::Linux, |_| LinuxReno::default())),
            part("cubic", "CUBIC with HyStart, Linux's default", &[], tcp(Recovery::Linux, |_| Cubic::default())),
            part("bbr", "BBR version 1, paced", &[], tcp(Recovery::Linux, |context| Bbr::new(context.payload(), context.random.fork()))),
            part("tfrc", "equation-based rate control, by RFC 5348", TfrcKeys::KEYS, Role::Paced { build: tfrc::Sender::build, reports: true }),
            part("cbr", "a constant rate that reacts to nothing", ConstantKeys::KEYS, Role::Paced { build: Constant::build, reports: false }),
            part("clamp", "the receiver's window follows a price of the access point's queue", ClampKeys::KEYS, Role::Receiver(Clamp::build, Some(Price::build))),
            part("snoop", "resends the radio's losses from a cache, and hides them", SnoopKeys::KEYS, Role::Snoop { withholds: false }),
            part("newsnoop", "Snoop that withholds ACKs while its buffer is high", NewSnoopKeys::KEYS, Role::Snoop { withholds: true }),
            part("fda", "forges duplicate ACKs when Snoop's buffer fills", FdaKeys::KEYS, Role::Fda),
            part("red", "drops at random as the mean queue grows", RedKeys::KEYS, Role::Discipline(Red::build)),
            part("codel", "drops while the queue's delay stays high, by RFC 8289", CodelKeys::KEYS, Role::Discipline(Codel::build)),
            part("rnf", "a proxy whose window follows the radio network's messages", RnfKeys::KEYS, Role::Proxy),
            part("arq", "resends damaged radio frames", ArqKeys::KEYS, Role::Arq),
            part("delay-shaper", "delays some of arq's packets, against spurious timeouts", ShaperKeys::KEYS, Role::Shaper),
        ];
        parts.extend(LDAS.iter().map(|lda| part(lda.name, lda.summary, lda.keys, Role::Lda(LdaRule::Lda(Arc::new(lda.build))))));
        parts.push(part("omniscient", "knows each loss's true cause", &[], Role::Lda(LdaRule::Omniscient)));
        Self(parts)
    }
}

impl Registry {
    pub fn find(&self, name: &str) -> Option<&Part> {
        // The newest wins, so a part from outside can stand in for one of ours.
        self.0.iter().rfind(|part| part.name == name)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|part| part.name.as_str())
    }

    pub fn ldas(&self) -> impl Iterator<Item = (&str, &LdaRule)> {
        self.0.iter().filter_map(|part| {
            if let Role::Lda(judging) = &part.role { Some((part.name.as_str(), judging)) } else { None }
        })
    }

    pub fn add_law(&mut self, name: &str, law: MakeLaw) {
        self.0.push(Part { is_foreign: true, ..part(name, "", &[], Role::Tcp(Recovery::Linux, law)) });
    }

    pub fn add_lda(&mut self, name: &str, lda: MakeLda) {
        self.0.push(Part { is_foreign: true, ..part(name, "", &[], Role::Lda(LdaRule::Lda(lda))) });
    }
}
