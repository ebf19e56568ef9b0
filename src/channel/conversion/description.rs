//! Says in words what a conversion makes of its source.

use super::Derivation;
use crate::channel::Channel;
use containers::{Bitrate, Codec};
use transrate::convert::Scale;

fn describe(derivation: Derivation) -> String {
    let size = |scale| if scale == Scale::Half { " at half size" } else { "" };
    match derivation {
        Derivation::Pictures { codec: Some(Codec::H264), scale } => format!("video coded anew as H.264{}", size(scale)),
        Derivation::Pictures { scale, .. } => format!("video coded anew{}", size(scale)),
        Derivation::Foreign(scale) => format!("video coded anew as H.264{}, by ffmpeg", size(scale)),
        Derivation::Aac(_) => "sound converted to AAC".into(),
        Derivation::CappedMultiplex { bits_per_second } => {
            format!("the multiplex made anew within {}", Bitrate(bits_per_second as f64))
        }
        Derivation::Programme(number) => format!("programme {number} taken out of the multiplex"),
    }
}

impl Channel {
    /// What has been done to its source's stream, first things first. Empty unless it is a conversion.
    pub fn conversion_steps(&self) -> Vec<String> {
        let Some(parent) = self.parent() else { return Vec::new() };
        let mut steps = parent.conversion_steps();
        let conversions = parent.conversions.all.lock();
        let own = conversions.iter().find(|conversion| std::ptr::eq(conversion.channel.as_ptr(), self));
        steps.extend(own.map(|conversion| describe(conversion.derivation)));
        steps
    }
}
