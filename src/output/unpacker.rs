//! Takes the frames of the H.264 video and of one audio track out of a transport stream.

use codecs::{Opening, nal};
use containers::audio::AudioFrame;
use containers::{AudioTrack, Codec, Packet, Pid, Tables, audio};
use transrate::stages::{Cutter, SourceFrame};

pub const SPS: u8 = 7;
pub const PPS: u8 = 8;

pub enum Piece {
    Video(Box<SourceFrame>),
    Audio(AudioFrame),
}

pub fn is_idr(frame: &SourceFrame) -> bool {
    frame.outline().is_some_and(|outline| outline.opening == Some(Opening::Closed))
}

/// The parameter sets of one kind that are in force at a frame.
pub fn sets(frame: &SourceFrame, kind: u8) -> Vec<Vec<u8>> {
    let all = frame.outline().map(|outline| outline.parameters.in_force.bytes()).unwrap_or_default();
    nal::units(&all).filter(|unit| unit.header & 31 == kind).map(|unit| all[unit.body].to_vec()).collect()
}

fn pictures(frames: Vec<SourceFrame>) -> impl Iterator<Item = Piece> {
    frames.into_iter().filter(|frame| frame.coded().is_some()).map(Box::new).map(Piece::Video)
}

pub struct Unpacker {
    tables: Tables,
    at: u64,
    video: Option<(Pid, Cutter)>,
    wanted_audio: Option<Pid>,
    audio: Option<(AudioTrack, audio::Reader)>,
}

impl Unpacker {
    pub fn new(audio: Option<Pid>) -> Self {
        Self { tables: Tables::default(), at: 0, video: None, wanted_audio: audio, audio: None }
    }

    pub fn has_audio(&self) -> bool {
        self.audio.is_some()
    }

    pub fn push(&mut self, packets: &[u8]) -> Vec<Piece> {
        let mut pieces = Vec::new();
        for packet in Packet::all(packets) {
            if self.tables.push(packet) {
                self.choose_streams();
            }
            if let Some((_, cutter)) = self.video.as_mut().filter(|(pid, _)| *pid == packet.pid()) {
                let mut frames = Vec::new();
                cutter.push_packet(self.at, packet, &mut frames);
                pieces.extend(pictures(frames));
            } else if let Some((_, reader)) = self.audio.as_mut().filter(|(track, _)| track.pid == packet.pid()) {
                let mut frames = Vec::new();
                reader.push(packet, &mut frames);
                pieces.extend(frames.into_iter().map(Piece::Audio));
            }
            self.at += 1;
        }
        pieces
    }

    /// Ends the picture in hand.
    pub fn flush(&mut self) -> Vec<Piece> {
        let mut frames = Vec::new();
        if let Some((_, cutter)) = &mut self.video {
            cutter.flush(self.at, &mut frames);
        }
        pictures(frames).collect()
    }

    fn choose_streams(&mut self) {
        let Some(video) = self.tables.streams().find(|stream| stream.codec() == Codec::H264) else { return };
        if self.video.as_ref().is_none_or(|(pid, _)| *pid != video.pid) {
            self.video = Some((video.pid, Cutter::outlining(Codec::H264)));
        }
        let track = self.tables.audio_tracks(video.pid).into_iter().find(|track| Some(track.pid) == self.wanted_audio);
        if track.as_ref() != self.audio.as_ref().map(|(own, _)| own) {
            self.audio = track.and_then(|track| Some((track.clone(), audio::Reader::new(track.coding?))));
        }
    }
}
