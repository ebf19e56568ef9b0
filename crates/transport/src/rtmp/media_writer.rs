//! Makes the chunks of a published stream: its metadata, and its tags.

use super::amf::{self, Value};
use super::chunk_writer::{ChunkStreamId, ChunkWriter};
use super::message::{Message, kind};
use codecs::Size;
use containers::Codec;
use containers::audio::aac;
use containers::flv::{self, Medium, Tag};

/// What `onMetaData` says of a stream (FLV 10.1 E.5).
#[derive(Default)]
pub struct Metadata {
    pub video: Option<VideoMetadata>,
    pub audio: Option<aac::Config>,
}

pub struct VideoMetadata {
    pub codec: Codec,
    pub size: Size,
    pub frames_per_second: f64,
}

/// Its chunk streams are its own, so its messages may go between any two of the client's.
pub struct MediaWriter {
    stream: u32,
    video: ChunkWriter,
    audio: ChunkWriter,
}

impl MediaWriter {
    pub(super) fn new(stream: u32) -> Self {
        Self { stream, video: ChunkWriter::new(ChunkStreamId::Video), audio: ChunkWriter::new(ChunkStreamId::Audio) }
    }

    pub fn write_metadata(&self, metadata: &Metadata, out: &mut Vec<u8>) {
        let mut properties = vec![("duration", 0.0.into()), ("encoder", "avtd".into())];
        if let Some(video) = &metadata.video {
            properties.extend([
                ("videocodecid", f64::from(flv::video_codec_id(video.codec)).into()),
                ("width", (video.size.width as f64).into()),
                ("height", (video.size.height as f64).into()),
                ("framerate", video.frames_per_second.into()),
            ]);
        }
        if let Some(audio) = metadata.audio {
            // The last configuration stands for 7.1.
            let channels = if audio.channels == 7 { 8 } else { audio.channels };
            properties.extend([
                ("audiocodecid", f64::from(flv::AAC_FORMAT).into()),
                ("audiosamplerate", f64::from(audio.sample_rate()).into()),
                ("audiosamplesize", 16.0.into()),
                ("audiochannels", f64::from(channels).into()),
                ("stereo", Value::Boolean(channels == 2)),
            ]);
        }
        let values = ["@setDataFrame".into(), "onMetaData".into(), Value::EcmaArray(amf::properties(properties))];
        let message = Message { kind: kind::DATA, stream: self.stream, milliseconds: 0, body: amf::write_all(&values) };
        ChunkWriter::new(ChunkStreamId::Metadata).write(&message, out);
    }

    /// Its body has no more than `flv::LONGEST_BODY` bytes.
    pub fn write_tag(&mut self, tag: Tag, out: &mut Vec<u8>) {
        let (kind, writer) = match tag.medium {
            Medium::Video => (kind::VIDEO, &mut self.video),
            Medium::Audio => (kind::AUDIO, &mut self.audio),
        };
        writer.write(&Message { kind, stream: self.stream, milliseconds: tag.milliseconds, body: tag.body }, out);
    }
}
