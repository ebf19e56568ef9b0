//! Makes a clip's sound AAC of one configuration, as fast as ffmpeg can. Frames that are so already pass untouched.

use super::Derivation;
use super::error::ConversionError;
use super::permit::Permit;
use super::plan::{NEEDS_FFMPEG, NOT_CONVERTED, UNKNOWN_FORMAT};
use super::sound_encoder::{SoundEncoder, Target};
use crate::channel::Channel;
use crate::resources::{Client, Refusal};
use containers::Pid;
use containers::audio::{AudioFrame, aac};
use std::sync::Arc;
use std::time::Duration;
use tokio::time::timeout;
use tracing::warn;

/// ffmpeg is given no more while it holds so many frames, which is a second or two.
const MOST_HELD: usize = 64;
/// It has stopped if it puts out nothing for so long.
const PATIENCE: Duration = Duration::from_secs(20);

pub struct ClipSound {
    channel: Arc<Channel>,
    client: Option<Client>,
    /// That of the first frame, if it needed no converting.
    config: Option<aac::Config>,
    encoder: Option<SoundEncoder>,
    permit: Option<Permit>,
    has_failed: bool,
    /// Why some or all of the sound is left out.
    pub notice: Option<&'static str>,
}

impl ClipSound {
    pub fn new(channel: Arc<Channel>, client: Option<Client>) -> Self {
        Self { channel, client, config: None, encoder: None, permit: None, has_failed: false, notice: None }
    }

    /// For a track whose frames cannot be read.
    pub fn note_unreadable(&mut self) {
        self.notice = Some(UNKNOWN_FORMAT);
    }

    /// Returns the frames that are ready, in order.
    pub async fn push(&mut self, frames: Vec<AudioFrame>) -> Result<Vec<AudioFrame>, Refusal> {
        let mut ready = Vec::new();
        for frame in frames {
            let own = aac::Config::of_adts(&frame.bytes).map(|(config, _)| config);
            let config = *self.config.get_or_insert(own.unwrap_or(aac::Config::STEREO));
            let passes = own == Some(config);
            if passes || self.encoder.as_ref().is_some_and(|encoder| !encoder.takes(frame.header)) {
                ready.extend(self.finish().await);
            }
            if passes {
                ready.push(frame);
            } else if !self.has_failed {
                self.take_permit()?;
                if let Err(fault) = self.convert(frame, config, &mut ready).await {
                    self.fail(&fault);
                }
            }
        }
        Ok(ready)
    }

    fn take_permit(&mut self) -> Result<(), Refusal> {
        if self.permit.is_none() && self.channel.ffmpeg().is_some() {
            let permit = Permit::for_conversion(&self.channel, Derivation::Aac(Pid::NULL), self.client);
            self.permit = Some(permit.inspect_err(|refusal| self.channel.resources().count_refusal(refusal))?);
        }
        Ok(())
    }

    async fn convert(
        &mut self,
        frame: AudioFrame,
        config: aac::Config,
        ready: &mut Vec<AudioFrame>,
    ) -> Result<(), ConversionError> {
        let encoder = match &mut self.encoder {
            Some(encoder) => encoder,
            None if SoundEncoder::can_start_at(&frame) => {
                self.encoder.insert(SoundEncoder::start(&self.channel, frame.header, Target::Aac(config))?)
            }
            None => {
                self.note_unreadable();
                return Ok(());
            }
        };
        encoder.write(frame)?;
        while encoder.held() > MOST_HELD {
            ready.extend(timeout(PATIENCE, encoder.read_aac()).await.map_err(|_| ConversionError::NoAudioOutput)??);
        }
        Ok(())
    }

    fn fail(&mut self, fault: &ConversionError) {
        self.encoder = None;
        self.has_failed = true;
        if matches!(fault, ConversionError::FfmpegMissing) {
            self.notice = Some(NEEDS_FFMPEG);
        } else {
            warn!(channel = *self.channel.settings.name, %fault, "a clip's sound could not be converted");
            self.notice = Some(NOT_CONVERTED);
        }
    }

    /// The frames that ffmpeg still holds.
    pub async fn finish(&mut self) -> Vec<AudioFrame> {
        let mut rest = Vec::new();
        let Some(mut encoder) = self.encoder.take() else { return rest };
        encoder.close_input();
        loop {
            match timeout(PATIENCE, encoder.read_aac()).await.unwrap_or(Err(ConversionError::NoAudioOutput)) {
                Ok(frames) => rest.extend(frames),
                Err(fault) if rest.is_empty() => break self.fail(&fault),
                Err(_) => break,
            }
        }
        rest
    }
}
