//! What a part of a scheme declares: its place in the network, how it is built, what it needs and what it excludes.

use std::sync::Arc;

use crate::link::middlebox::Middlebox;
use crate::link::shaper::Delays;
use crate::link::{Departure, LinkLayer, Radio};
use crate::network::packet::{Data, Reply};
use crate::protocol::lda::LdaRule;
use crate::protocol::places::{
    Agent, CachePolicy, Context, Discipline, Proxy, RadioNetwork, RateSender, Scheduler, WindowControl,
};
use crate::protocol::tcp::{Law, Recovery};
use crate::support::error::Result;
use crate::support::settings::Key;
use crate::units::{Seq, Time};

pub(crate) type Make<Built> = fn(&mut Context) -> Result<Box<Built>>;
pub(crate) type MakeLaw = Arc<dyn Fn(&mut Context) -> Result<Law> + Send + Sync>;
/// Also takes the present, and the first packet's number.
pub(crate) type MakeRateSender = fn(&mut Context, Time, Seq) -> Result<Box<dyn RateSender>>;
pub(crate) type MakeProxy = fn(&mut Context, RadioNetwork) -> Result<Box<dyn Proxy>>;
pub(crate) type MakeAgent = fn(&mut Context, Option<Box<dyn CachePolicy>>) -> Result<Box<dyn Agent>>;
pub(crate) type MakeLinkLayer = fn(&mut Context, Radio) -> Result<Box<dyn LinkLayer>>;
/// Also takes the repair delays that the rehearsal measured. There are none without [`Need::Rehearsal`].
pub(crate) type MakeAfterRadio = fn(&mut Context, &Delays) -> Result<Box<dyn Middlebox<Departure>>>;

/// A sender, with the receiver that answers it.
#[derive(Clone)]
pub(crate) enum Transport {
    Tcp(Recovery, MakeLaw),
    Paced {
        build: MakeRateSender,
        /// Whether the receiver sends loss reports. If not, it sends nothing.
        reports: bool,
    },
}

/// Where a part stands, and how it is built. The places are in the order in which a packet and its reply pass them.
#[derive(Clone)]
pub(crate) enum Role {
    Sender(Transport),
    Proxy(MakeProxy),
    BeforeQueue(Make<dyn Middlebox<Data>>),
    Agent(MakeAgent),
    CachePolicy(Make<dyn CachePolicy>),
    Discipline(Make<dyn Discipline>),
    Scheduler(Make<dyn Scheduler>),
    LinkLayer(MakeLinkLayer),
    AfterRadio(MakeAfterRadio),
    WindowControl(Make<dyn WindowControl>),
    Lda(LdaRule),
    WayBack(Make<dyn Middlebox<Reply>>),
}

impl Role {
    /// The place as `lasthop list` words it.
    pub fn place(&self) -> &'static str {
        match self {
            Self::Sender(Transport::Tcp(Recovery::Linux, _)) => "Linux sender",
            Self::Sender(Transport::Tcp(..)) => "textbook sender",
            Self::Sender(Transport::Paced { .. }) => "rate-based sender",
            Self::Proxy(_) => "split connection",
            Self::BeforeQueue(_) => "before the queue",
            Self::Agent(_) | Self::CachePolicy(_) | Self::Discipline(_) | Self::Scheduler(_) => "base station",
            Self::LinkLayer(_) | Self::AfterRadio(_) => "link layer",
            Self::WindowControl(_) => "receiver and access point",
            Self::Lda(_) => "loss differentiation",
            Self::WayBack(_) => "way back",
        }
    }
}

/// A place that holds one part at most, so that others can need or exclude that part.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Place {
    Sender,
    Proxy,
    Agent,
    CachePolicy,
    Scheduler,
    LinkLayer,
    WindowControl,
    Lda,
}

impl Place {
    /// `None` for a role that any number of parts can have together.
    pub fn taken_by(role: &Role) -> Option<Self> {
        match role {
            Role::Sender(_) => Some(Self::Sender),
            Role::Proxy(_) => Some(Self::Proxy),
            Role::Agent(_) => Some(Self::Agent),
            Role::CachePolicy(_) => Some(Self::CachePolicy),
            Role::Scheduler(_) => Some(Self::Scheduler),
            Role::LinkLayer(_) => Some(Self::LinkLayer),
            Role::WindowControl(_) => Some(Self::WindowControl),
            Role::Lda(_) => Some(Self::Lda),
            Role::BeforeQueue(_) | Role::Discipline(_) | Role::AfterRadio(_) | Role::WayBack(_) => None,
        }
    }

    /// What several parts at this place are called.
    pub fn plural(self) -> &'static str {
        match self {
            Self::Sender => "senders",
            Self::Proxy => "proxies",
            Self::Agent => "agents at the base station",
            Self::CachePolicy => "policies for the cache",
            Self::Scheduler => "schedulers of the queue",
            Self::LinkLayer => "link layers",
            Self::WindowControl => "controls of the receiver's window",
            Self::Lda => "LDAs",
        }
    }
}

/// A condition for a part to make sense. A text is the error that is given if the condition fails.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Need {
    /// A TCP sender.
    Tcp,
    /// A sender that backs off for each loss, and can be told which ones to pass over: TFRC, or one of Linux's.
    Backoff,
    /// Another part at this place.
    Taken(Place, &'static str),
    /// No part at this place.
    Free(Place, &'static str),
    /// A path whose radio loses something.
    RadioLoss(&'static str),
    /// A radio that is not a scheduled cell.
    PlainRadio(&'static str),
    /// The repair delays of the same run, measured beforehand. They are those of all radios together, so one instance
    /// of the part serves them all.
    Rehearsal,
}

#[derive(Clone)]
pub(crate) struct Part {
    pub name: String,
    pub summary: &'static str,
    pub keys: &'static [Key],
    pub role: Role,
    /// What it puts at other places too.
    pub helpers: Vec<Role>,
    pub needs: Vec<Need>,
    /// It comes from outside the crate, so nothing tells whether its code has changed.
    pub is_foreign: bool,
    /// It drops packets to keep the queue short, and so takes the place of the path's own AQM.
    pub is_aqm: bool,
    /// It is a sender whose rate does not follow its losses, so that an LDA has nothing to spare it.
    pub ignores_loss: bool,
}

impl Part {
    pub fn new(name: &str, summary: &'static str, keys: &'static [Key], role: Role) -> Self {
        Self {
            name: name.to_owned(),
            summary,
            keys,
            role,
            helpers: Vec::new(),
            needs: Vec::new(),
            is_foreign: false,
            is_aqm: false,
            ignores_loss: false,
        }
    }

    pub fn with_helper(mut self, role: Role) -> Self {
        self.helpers.push(role);
        self
    }

    pub fn aqm(self) -> Self {
        Self { is_aqm: true, ..self }
    }

    pub fn ignoring_loss(self) -> Self {
        Self { ignores_loss: true, ..self }
    }

    pub fn needs(mut self, need: Need) -> Self {
        self.needs.push(need);
        self
    }

    /// Refuses, with this error, a scheme that has a part at `place`.
    pub fn excludes(self, place: Place, error: &'static str) -> Self {
        self.needs(Need::Free(place, error))
    }

    pub fn roles(&self) -> impl Iterator<Item = &Role> {
        std::iter::once(&self.role).chain(&self.helpers)
    }

    /// The places that it has to itself.
    pub fn places(&self) -> impl Iterator<Item = Place> {
        self.roles().filter_map(Place::taken_by)
    }
}
