//! Builds the sender and the receiver of one transfer, as its scheme says.

use std::ops::Range;

use super::scheme::{Scheme, Transport};
use crate::protocol::places::{Context, Proxy, RateSender};
use crate::protocol::tcp::{self, Config, EcnMode, Recovery};
use crate::protocol::tfrc::{self, Judge};
use crate::support::error::Result;
use crate::units::{Bytes, Seq, Time};

#[expect(clippy::large_enum_variant, reason = "TCP is the hot one, and stays inline")]
#[repr(u8)]
pub(super) enum Source {
    Closed,
    Tcp(tcp::Sender),
    Paced(Box<dyn RateSender>),
}

#[expect(clippy::large_enum_variant, reason = "TCP is the hot one, and stays inline")]
#[repr(u8)]
pub(super) enum Sink {
    /// Takes packets and says nothing.
    Silent,
    Tcp(tcp::Receiver),
    /// Sends loss reports to a rate-based sender.
    Reporting(Box<tfrc::Receiver>),
}

/// The two ends of one connection.
pub(super) struct Ends {
    pub source: Source,
    pub sink: Sink,
}

/// The connections that carry one transfer.
pub(super) struct Opened {
    pub to_mobile: Ends,
    /// From the server, if a proxy splits the transfer.
    pub to_proxy: Option<Ends>,
}

/// A transfer that is about to begin.
pub(super) struct Opening<'a> {
    pub now: Time,
    pub scheme: &'a Scheme,
    pub context: Context<'a>,
    pub segments: Range<Seq>,
    /// The receive window of a captured connection, if that was its limit.
    pub captured_window: Option<Bytes>,
}

impl Opening<'_> {
    pub fn open(mut self, proxy: Option<&mut Box<dyn Proxy>>) -> Result<Opened> {
        match &self.scheme.transport {
            Transport::Tcp(recovery, law) => {
                let law = law(&mut self.context)?;
                let mut config = self.tcp_config(*recovery)?;
                if law.is_scalable() {
                    config.ecn = EcnMode::Accurate;
                } else if law.declines_ecn() {
                    config.ecn = EcnMode::Off;
                }
                let mut sender = tcp::Sender::new(&config, law, self.segments.start, self.segments.end);
                if let Some(lda) = &self.scheme.lda {
                    sender.take_advice(&lda.build, self.context.settings)?;
                }
                match proxy {
                    Some(proxy) => self.split(sender, config, proxy.as_mut()),
                    None => Ok(Opened { to_mobile: self.tcp_to_mobile(sender, &config)?, to_proxy: None }),
                }
            }
            Transport::Paced { build, reports } => {
                let sink = if *reports { self.reporting_sink()? } else { Sink::Silent };
                let source = Source::Paced(build(&mut self.context, self.now, self.segments.start)?);
                Ok(Opened { to_mobile: Ends { source, sink }, to_proxy: None })
            }
        }
    }

    /// A captured receive window holds unless a key gives another.
    fn tcp_config(&self, recovery: Recovery) -> Result<Config> {
        let mut config = Config::new(recovery, &self.context)?;
        if let Some(window) = self.captured_window
            && self.context.settings.get("tcp.receive_window").is_none()
        {
            config.receive_window = (window.0 / self.context.payload().0).max(1) as u32;
        }
        Ok(config)
    }

    /// Gives `sender` the mobile's receiver.
    fn tcp_to_mobile(&mut self, sender: tcp::Sender, config: &Config) -> Result<Ends> {
        let control = self.scheme.window_control.map(|build| build(&mut self.context)).transpose()?;
        let receiver = tcp::Receiver::new(config, self.segments.start, control);
        Ok(Ends { source: Source::Tcp(sender), sink: Sink::Tcp(receiver) })
    }

    /// Ends the server's connection in the proxy's buffer. A second one, with Linux's loss recovery and the window that
    /// the proxy imposes, leads on to the mobile.
    fn split(&mut self, server: tcp::Sender, config: Config, proxy: &mut dyn Proxy) -> Result<Opened> {
        let first = self.segments.start;
        let mut buffer = tcp::Receiver::new(&Config { receive_window: proxy.buffer_packets(), ..config }, first, None);
        buffer.read_up_to(first);
        let to_proxy = Ends { source: Source::Tcp(server), sink: Sink::Tcp(buffer) };

        // An imposed window does not answer marks, so its packets must not ask for them.
        let config = Config {
            receive_window: config.receive_window,
            ecn: EcnMode::Off,
            ..Config::new(Recovery::Linux, &self.context)?
        };
        let mut sender = tcp::Sender::new(&config, tcp::Law::other(tcp::reno::Reno), first, first);
        sender.impose_window(self.now, proxy.restart(self.now));
        Ok(Opened { to_mobile: self.tcp_to_mobile(sender, &config)?, to_proxy: Some(to_proxy) })
    }

    fn reporting_sink(&self) -> Result<Sink> {
        let rule = self.scheme.lda.as_ref().map(|lda| &lda.build);
        let judge = Judge::new(rule, self.context.settings)?;
        Ok(Sink::Reporting(Box::new(tfrc::Receiver::new(judge, self.segments.start))))
    }
}
