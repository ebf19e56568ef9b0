//! Looks at the frames of an AAC track, since the tables do not say whether a browser can take it.

use crate::channel::Channel;
use containers::audio::aac::{Config, LayoutIn};
use containers::audio::{AudioFrame, Reader};
use containers::{AudioTrack, Coding, Packet};
use std::time::Duration;

/// So many seconds of a channel show what its track is like. LATM may state its configuration only once a second.
const TELLING_SECONDS: f64 = 1.5;
/// No more units are looked at.
const MOST_UNITS: usize = 400;
const GLANCE: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AacForm {
    /// As MP4 has it: each frame has one block, and states its channels in its header.
    Plain,
    NeedsConverting,
    /// No decoder can start on it.
    Unusable,
}

/// None if there are no frames.
fn form_of(frames: &[AudioFrame]) -> Option<AacForm> {
    let can_start = |frame: &AudioFrame| LayoutIn::of(&frame.bytes).is_some_and(|own| own != LayoutIn::EarlierFrame);
    Some(match Config::of_adts(&frames.last()?.bytes) {
        Some(_) => AacForm::Plain,
        None if frames.iter().any(can_start) => AacForm::NeedsConverting,
        None => AacForm::Unusable,
    })
}

/// None until it can be told.
fn survey(channel: &Channel, track: &AudioTrack) -> Option<AacForm> {
    let mut units: Vec<_> = channel.timeline.newest_first().take(MOST_UNITS).collect();
    units.reverse();
    let mut reader = Reader::new(track.coding?);
    let mut frames = Vec::new();
    let mut has_packets = false;
    for packet in units.iter().flat_map(|unit| Packet::all(&unit.packets)).filter(|own| own.pid() == track.pid) {
        has_packets |= packet.has_payload();
        reader.push(packet, &mut frames);
    }
    let is_telling = units.iter().map(|unit| unit.seconds).sum::<f64>() >= TELLING_SECONDS;
    let without_frames = if has_packets { AacForm::Unusable } else { AacForm::Plain };
    form_of(&frames).or(is_telling.then_some(without_frames))
}

/// Any other coding counts as plain. It may wait for a source that has just opened.
pub async fn aac_form(channel: &Channel, track: &AudioTrack) -> AacForm {
    if !matches!(track.coding, Some(Coding::ADTS | Coding::LATM)) {
        return AacForm::Plain;
    }
    // A playback may have no sound for a long time, and is most likely as its source is now.
    if channel.is_playback() {
        return survey(channel, track).or_else(|| survey(channel.root(), track)).unwrap_or(AacForm::Plain);
    }
    let telling = async {
        loop {
            match survey(channel, track) {
                Some(form) => return form,
                None => tokio::time::sleep(GLANCE).await,
            }
        }
    };
    tokio::time::timeout(Duration::from_secs_f64(2.0 * TELLING_SECONDS), telling).await.unwrap_or(AacForm::Plain)
}
