//! Has ffmpeg make stereo AAC of one audio track. The other tracks pass, and the pictures are the parent channel's own.

use super::Restarts;
use super::error::ConversionError;
use super::sound_encoder::{SoundEncoder, Target};
use crate::channel::Channel;
use containers::audio::{self, AudioFrame, aac};
use containers::{Coding, Packet, Pid, Sample, Substitute, Times};
use futures_util::future::OptionFuture;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};
use transrate::live::{Mirror, Unit};

/// A playback that pauses for so long may have ended. Its last unit waits until then for the last of the sound.
const CLIP_END: Duration = Duration::from_millis(400);

/// Puts converted sound in the place of one track, in the parent's units.
struct TrackReplacer {
    pid: Pid,
    substitute: Substitute,
    reader: Option<audio::Reader>,
    mirror: Mirror,
    /// What came before was not an entry's, so the track may have changed.
    follows_break: bool,
    /// For the next unit.
    converted: Vec<u8>,
}

impl TrackReplacer {
    fn new(pid: Pid) -> Self {
        let substitute = Substitute::new(pid, Coding::ADTS);
        Self { pid, substitute, reader: None, mirror: Mirror::default(), follows_break: true, converted: Vec::new() }
    }

    /// The unit's packets without the track's, whose frames go to `frames`.
    fn split(&mut self, unit: &Unit, frames: &mut Vec<AudioFrame>) -> Vec<u8> {
        self.follows_break |= unit.is_break();
        // The track may be newer than the oldest entry.
        if (self.follows_break || self.reader.is_none()) && unit.entry.is_some() {
            self.follows_break = false;
            self.follow_tables(unit);
        }
        let mut packets = Vec::with_capacity(unit.packets.len());
        for packet in Packet::all(&unit.packets) {
            self.substitute.pass(packet, &mut packets);
            if let Some(reader) = self.reader.as_mut().filter(|_| packet.pid() == self.pid) {
                reader.push(packet, frames);
            }
        }
        packets
    }

    fn follow_tables(&mut self, entry: &Unit) {
        let tables = entry.tables();
        let tracks = tables.audio_tracks(self.pid);
        self.reader =
            tracks.iter().find(|track| track.pid == self.pid).and_then(|track| track.coding).map(audio::Reader::new);
        self.substitute = Substitute::new(self.pid, Coding::ADTS);
        let mut packets = Vec::new();
        Packet::all(&tables.packets()).for_each(|packet| self.substitute.pass(packet, &mut packets));
        self.mirror.announce(&packets);
    }

    fn add_converted(&mut self, frames: Vec<AudioFrame>) {
        for AudioFrame { pts, bytes, .. } in frames {
            let sample = Sample { coding: Coding::ADTS, times: Some(Times::at(pts)), is_key: false, bytes };
            self.substitute.write(&sample, &mut self.converted);
        }
    }

    /// With the sound that has been converted so far.
    fn join(&mut self, Held { original, mut packets }: Held) -> Unit {
        packets.append(&mut self.converted);
        self.mirror.reflect(&original, packets)
    }
}

/// A unit of the parent's, and what stays of its packets.
struct Held {
    original: Arc<Unit>,
    packets: Vec<u8>,
}

/// Such a frame may be the only one that a decoder can start at.
pub fn states_layout(frame: &AudioFrame) -> bool {
    aac::LayoutIn::of(&frame.bytes) == Some(aac::LayoutIn::Element)
}

/// The parent's units from that number on, as soon as there are any. They begin at its oldest entry if there is no such unit.
async fn units_from(parent: &Channel, number: Option<u64>) -> Vec<Arc<Unit>> {
    let mut news = parent.news.subscribe();
    loop {
        let timeline = &parent.timeline;
        let newest = timeline.newest().map(|unit| unit.number);
        let is_gone = |number: u64| newest.is_some_and(|newest| newest >= number) && timeline.get(number).is_none();
        let first = number.filter(|&number| !is_gone(number)).or_else(|| Some(timeline.first_entry(0)?.number));
        let units: Vec<_> =
            first.into_iter().flat_map(|first| first..).map_while(|number| timeline.get(number)).collect();
        if !units.is_empty() {
            return units;
        }
        _ = news.changed().await;
    }
}

/// Never returns. The picture goes on while a child that has failed waits to be started again.
pub async fn run(parent: &Channel, channel: &Channel, pid: Pid) -> Result<Infallible, ConversionError> {
    let mut replacer = TrackReplacer::new(pid);
    let mut child: Option<SoundEncoder> = None;
    let mut restarts = Restarts::new();
    let mut next_number = None;
    let mut held: Option<Held> = None;
    loop {
        let mut whole = Vec::new();
        let outcome = tokio::select! {
            units = units_from(parent, next_number) => {
                // A live channel's older units are only there to decode from, so nobody will hear them.
                let mut heard_from = 0;
                if next_number != Some(units[0].number) {
                    channel.timeline.clear();
                    replacer = TrackReplacer::new(pid);
                    held = None;
                    heard_from = parent.timeline.last_entry().filter(|_| !parent.is_playback()).map_or(0, |entry| entry.number);
                }
                let mut frames = Vec::new();
                for original in units {
                    next_number = Some(original.number + 1);
                    parent.note_read(&original);
                    if original.number == heard_from {
                        frames = frames.into_iter().rfind(states_layout).into_iter().collect();
                    }
                    whole.extend(held.take().map(|held| replacer.join(held)));
                    held = Some(Held { packets: replacer.split(&original, &mut frames), original });
                }
                whole.extend(held.take_if(|_| !parent.is_playback()).map(|held| replacer.join(held)));
                let may_run = Instant::now() >= restarts.due;
                frames.into_iter().filter(|_| may_run).try_for_each(|frame| SoundEncoder::feed(&mut child, channel, Target::Aac(aac::Config::STEREO), frame))
            }
            Some(frames) = OptionFuture::from(child.as_mut().map(SoundEncoder::read_aac)) => frames.map(|frames| {
                channel.conversions.health.note_output();
                replacer.add_converted(frames);
            }),
            () = tokio::time::sleep(CLIP_END), if held.is_some() => {
                whole.extend(held.take().map(|held| replacer.join(held)));
                Ok(())
            }
        };
        if let Err(fault) = outcome {
            child = None;
            restarts.fail(channel, &fault);
        }
        if !whole.is_empty() {
            channel.publish(whole.into_iter());
        }
    }
}
