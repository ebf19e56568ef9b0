//! A programme and its streams, as a map table lists them.

use crate::packet::Pid;

/// What a `stream_type` means for us.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Codec {
    /// MPEG-1 or MPEG-2 video.
    Mpeg,
    H264,
    Hevc,
    OtherVideo,
    NotVideo,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stream {
    pub pid: Pid,
    pub stream_type: u8,
}

impl Stream {
    pub fn codec(self) -> Codec {
        match self.stream_type {
            0x01 | 0x02 => Codec::Mpeg,
            0x1B => Codec::H264,
            0x24 => Codec::Hevc,
            0x10 | 0x1F | 0x20 | 0x21 | 0x32 | 0x33 | 0x42 | 0xD1 | 0xD2 | 0xD4 | 0xEA => Codec::OtherVideo,
            _ => Codec::NotVideo,
        }
    }

    /// Audio in private PES packets, as DVB carries AC-3, is not known for that by its type.
    pub fn is_audio(self) -> bool {
        matches!(self.stream_type, 0x03 | 0x04 | 0x0F | 0x11 | 0x81 | 0x87)
    }

    /// Whether it is an SVC or an MVC sub-bitstream, which predicts from an H.264 stream on another PID.
    pub fn is_further_layer(self) -> bool {
        matches!(self.stream_type, 0x1F | 0x20)
    }

    pub fn name(self) -> &'static str {
        match (self.stream_type, self.codec()) {
            (0x01, _) => "MPEG-1 video",
            (0x02, _) => "MPEG-2 video",
            (0x1F, _) => "an SVC layer of H.264 video",
            (0x20, _) => "an MVC view of H.264 video",
            (_, Codec::H264) => "H.264 video",
            (_, Codec::Hevc) => "HEVC video",
            (_, Codec::OtherVideo) => "video of another codec",
            (0x03 | 0x04, _) => "MPEG audio",
            (0x0F | 0x11, _) => "AAC audio",
            (0x81 | 0x87, _) => "AC-3 audio",
            (0x05, _) => "private sections",
            (0x06, _) => "private PES",
            (0x86, _) => "SCTE-35, or DTS audio on a disc",
            _ => "other data",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Programme {
    pub map_pid: Pid,
    /// None until its map has come.
    pub pcr_pid: Option<Pid>,
    pub streams: Vec<Stream>,
    /// Where the keys of a scrambled programme come.
    pub access_pids: Vec<Pid>,
}

impl Programme {
    /// Its H.264 streams, if further layers or views on other PIDs predict from them.
    pub fn base_layers(&self) -> impl Iterator<Item = Pid> {
        let is_layered = self.streams.iter().any(|stream| stream.is_further_layer());
        self.streams.iter().filter(move |stream| is_layered && stream.codec() == Codec::H264).map(|stream| stream.pid)
    }
}
