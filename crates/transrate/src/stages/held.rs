//! What a viewer's decoder holds in place of each of the source's reference frames.

use codecs::{Frame, MotionField};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

#[derive(Clone)]
pub enum Held {
    /// The same as the source's.
    Source,
    Own(Arc<Own>),
    /// The same as another viewer's, whose pixels are there for as long as that one needs them.
    Lent {
        own: Weak<Own>,
        serial: u64,
    },
    /// Not the source's, and unknown: it was coded with an open loop, or nothing predicts from it.
    Drifted,
}

pub struct Own {
    pub frame: Arc<Frame>,
    /// Of each macroblock. Empty if the source's bytes were sent.
    pub(super) steps: Vec<f32>,
    pub(crate) motion: Option<MotionField>,
    serial: u64,
}

/// Tells one version of a frame from another.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Version {
    Source,
    Own { serial: u64 },
    Drifted,
}

impl Held {
    pub(super) fn own(frame: Frame, steps: Vec<f32>, motion: Option<MotionField>) -> Self {
        static SERIALS: AtomicU64 = AtomicU64::new(0);
        let serial = SERIALS.fetch_add(1, Ordering::Relaxed);
        Self::Own(Arc::new(Own { frame: Arc::new(frame), steps, motion, serial }))
    }

    /// The same version, which keeps no pixels alive.
    pub fn lent(&self) -> Self {
        match self {
            Self::Own(own) => Self::Lent { own: Arc::downgrade(own), serial: own.serial },
            other => other.clone(),
        }
    }

    /// The same version, with its pixels if they are still there.
    pub fn reclaimed(&self) -> Self {
        match self {
            Self::Lent { own, .. } => own.upgrade().map_or_else(|| self.clone(), Self::Own),
            other => other.clone(),
        }
    }

    pub(super) fn version(&self) -> Version {
        match self {
            Self::Source => Version::Source,
            Self::Own(own) => Version::Own { serial: own.serial },
            &Self::Lent { serial, .. } => Version::Own { serial },
            Self::Drifted => Version::Drifted,
        }
    }
}
