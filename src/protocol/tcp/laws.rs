//! Holds a sender's window law. The two that most senders run are compiled into the code that takes an ACK.

use std::hint::cold_path;
use std::ops::{Deref, DerefMut};

use super::bbr::Bbr;
use super::cubic::Cubic;
use super::law::{AckEvent, Pacing, Window, WindowLaw};

/// A call that has no method here goes through [`Deref`] to the trait.
#[repr(u8)]
pub(crate) enum Law {
    Cubic(Cubic),
    Bbr(Box<Bbr>),
    Other(Box<dyn WindowLaw>),
}

impl Law {
    pub fn other(law: impl WindowLaw + 'static) -> Self {
        Self::Other(Box::new(law))
    }

    /// See [`WindowLaw::control`].
    #[inline(always)]
    pub(super) fn control(&mut self, window: &mut Window, ack: &AckEvent) -> bool {
        match self {
            Self::Cubic(law) => law.control(window, ack),
            Self::Bbr(law) => law.control(window, ack),
            // It gets a copy, so that the others need not keep the event in memory.
            Self::Other(law) => {
                cold_path();
                law.control(window, &AckEvent { ..*ack })
            }
        }
    }

    /// See [`WindowLaw::grow`].
    #[inline(always)]
    pub(super) fn grow(&mut self, window: &mut Window, ack: &AckEvent) {
        match self {
            Self::Cubic(law) => law.grow(window, ack),
            Self::Bbr(law) => law.grow(window, ack),
            Self::Other(law) => {
                cold_path();
                law.grow(window, &AckEvent { ..*ack });
            }
        }
    }

    /// See [`WindowLaw::pacing`].
    #[inline(always)]
    pub(super) fn pacing(&self) -> Option<Pacing> {
        match self {
            Self::Cubic(law) => law.pacing(),
            Self::Bbr(law) => law.pacing(),
            Self::Other(law) => {
                cold_path();
                law.pacing()
            }
        }
    }
}

impl Deref for Law {
    type Target = dyn WindowLaw;

    fn deref(&self) -> &Self::Target {
        match self {
            Self::Cubic(law) => law,
            Self::Bbr(law) => law.as_ref(),
            Self::Other(law) => law.as_ref(),
        }
    }
}

impl DerefMut for Law {
    fn deref_mut(&mut self) -> &mut Self::Target {
        match self {
            Self::Cubic(law) => law,
            Self::Bbr(law) => law.as_mut(),
            Self::Other(law) => law.as_mut(),
        }
    }
}
