//! A scheme: a sender and its add-ons, joined by `+`, and which of them go together.

use std::sync::Arc;

use super::registry::{Part, Registry};
use crate::protocol::lda::MakeLda;
use crate::protocol::places::{Context, Discipline, RateSender, WindowControl};
use crate::protocol::tcp::Recovery;
use crate::protocol::tcp::law::WindowLaw;
use crate::support::error::{Result, fail, unknown};
use crate::units::{Seq, Time};

pub(crate) type MakeLaw = Arc<dyn Fn(&mut Context) -> Box<dyn WindowLaw> + Send + Sync>;
type MakeDiscipline = fn(&mut Context) -> Result<Box<dyn Discipline>>;
type MakeControl = fn(&mut Context) -> Result<Box<dyn WindowControl>>;
/// Takes the present and the first packet's number.
type MakeRateSender = fn(&mut Context, Time, Seq) -> Result<Box<dyn RateSender>>;

#[derive(Clone)]
pub(crate) enum LdaRule {
    Omniscient,
    Lda(MakeLda),
}

/// What a part is, and how it is built.
#[derive(Clone)]
pub(crate) enum Role {
    Tcp(Recovery, MakeLaw),
    /// `reports` if a TFRC receiver answers it.
    Paced {
        build: MakeRateSender,
        reports: bool,
    },
    Lda(LdaRule),
    /// With its helper at the base station's queue.
    Receiver(MakeControl, Option<MakeDiscipline>),
    Discipline(MakeDiscipline),
    Snoop {
        withholds: bool,
    },
    Fda,
    Proxy,
    Arq,
    Shaper,
}

impl Role {
    pub fn place(&self) -> &'static str {
        match self {
            Self::Tcp(Recovery::Linux, _) => "Linux sender",
            Self::Tcp(..) => "textbook sender",
            Self::Paced { .. } => "rate-based sender",
            Self::Lda(_) => "loss differentiation",
            Self::Receiver(..) => "receiver and access point",
            Self::Discipline(_) | Self::Snoop { .. } | Self::Fda => "base station",
            Self::Proxy => "split connection",
            Self::Arq | Self::Shaper => "link layer",
        }
    }
}

#[derive(Clone)]
pub(crate) enum Transport {
    Tcp(Recovery, MakeLaw),
    Paced { build: MakeRateSender, reports: bool },
}

#[derive(Clone)]
pub(crate) struct Scheme {
    pub text: String,
    pub transport: Transport,
    pub lda: Option<(String, LdaRule)>,
    pub control: Option<MakeControl>,
    pub disciplines: Vec<(String, MakeDiscipline)>,
    /// Whether it is New Snoop.
    pub snoop: Option<bool>,
    pub has_fda: bool,
    pub has_proxy: bool,
    pub has_arq: bool,
    pub shapes: bool,
    pub is_foreign: bool,
}

impl Scheme {
    pub fn parse(text: &str, registry: &Registry) -> Result<Self> {
        let find =
            |name: &str| registry.find(name.trim()).ok_or_else(|| unknown("scheme", name.trim(), registry.names()));
        let parts = text.split('+').map(find).collect::<Result<Vec<&Part>>>()?;
        Self::assemble(text, &parts).map_err(|error| error.at(format!("scheme `{text}`")))
    }

    fn assemble(text: &str, parts: &[&Part]) -> Result<Self> {
        let transport = match &parts[0].role {
            Role::Tcp(recovery, law) => Transport::Tcp(*recovery, law.clone()),
            &Role::Paced { build, reports } => Transport::Paced { build, reports },
            Role::Lda(_) => fail!("a scheme starts with its sender, as in `tfrc+{}`", parts[0].name),
            _ => fail!("a scheme starts with its sender, as in `newreno+{}`", parts[0].name),
        };
        let mut scheme = Self {
            text: text.to_owned(),
            transport,
            lda: None,
            control: None,
            disciplines: Vec::new(),
            snoop: None,
            has_fda: false,
            has_proxy: false,
            has_arq: false,
            shapes: false,
            is_foreign: parts.iter().any(|part| part.is_foreign),
        };
        for (index, part) in parts.iter().enumerate().skip(1) {
            if parts[..index].iter().any(|earlier| earlier.name == part.name) {
                fail!("`{}` is named twice", part.name);
            }
            scheme.add(part, &parts[0].name)?;
        }
        if scheme.has_fda && scheme.snoop.is_none() {
            fail!("`fda` acts on Snoop's cache; add `snoop` or `newsnoop`");
        }
        if scheme.shapes && !scheme.has_arq {
            fail!("`delay-shaper` has no delay variation to shape without link-layer retransmission; add `arq`");
        }
        if scheme.has_proxy && scheme.control.is_some() {
            fail!("the proxy and the receiver would both set the radio's window; choose one");
        }
        Ok(scheme)
    }

    fn add(&mut self, part: &Part, sender: &str) -> Result<()> {
        let name = &part.name;
        let needs_tcp = matches!(part.role, Role::Receiver(..) | Role::Snoop { .. } | Role::Fda | Role::Proxy);
        if needs_tcp && !matches!(self.transport, Transport::Tcp(..)) {
            fail!("`{name}` works through TCP's ACKs and window, and `{sender}` has neither; use a TCP sender");
        }
        match &part.role {
            Role::Tcp(..) | Role::Paced { .. } => {
                fail!("`{sender}` and `{name}` are both senders; separate schemes with a comma")
            }
            Role::Lda(_) if !matches!(self.transport, Transport::Paced { reports: true, .. }) => {
                fail!("`{name}` advises TFRC's receiver, which `{sender}` does not have; use `tfrc+{name}`")
            }
            Role::Lda(_) if self.lda.is_some() => fail!("a receiver has one LDA; separate schemes with a comma"),
            Role::Lda(judging) => self.lda = Some((name.clone(), judging.clone())),
            Role::Receiver(..) if self.control.is_some() => fail!("only one part can set the receiver's window"),
            Role::Receiver(control, helper) => {
                self.control = Some(*control);
                self.disciplines.extend(helper.map(|helper| (name.clone(), helper)));
            }
            Role::Discipline(build) => self.disciplines.push((name.clone(), *build)),
            Role::Snoop { .. } if self.snoop.is_some() => fail!("`newsnoop` already holds `snoop`; choose one"),
            Role::Snoop { withholds } => self.snoop = Some(*withholds),
            Role::Fda => self.has_fda = true,
            Role::Proxy => self.has_proxy = true,
            Role::Arq => self.has_arq = true,
            Role::Shaper => self.shapes = true,
        }
        Ok(())
    }
}
