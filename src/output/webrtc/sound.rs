//! A WebRTC viewer's sound: a camera's G.711 as it came, or the Opus that a channel's viewers share.

use crate::channel::OpusPacket;
use containers::Pts;
use containers::audio::G711Packet;
use std::sync::Arc;
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;

pub enum SoundSource {
    G711(Receiver<G711Packet>),
    Opus(Receiver<OpusPacket>),
}

pub struct SoundPacket {
    pub pts: Pts,
    pub samples: u32,
    pub bytes: Arc<[u8]>,
}

/// What a listener has missed is gone.
async fn next_of<T: Clone>(packets: &mut Receiver<T>) -> Option<T> {
    loop {
        match packets.recv().await {
            Ok(packet) => return Some(packet),
            Err(RecvError::Lagged(_)) => {}
            Err(RecvError::Closed) => return None,
        }
    }
}

impl SoundSource {
    pub fn sample_rate(&self) -> u32 {
        match self {
            Self::G711(_) => G711Packet::SAMPLE_RATE,
            Self::Opus(_) => OpusPacket::SAMPLE_RATE,
        }
    }

    /// None once the source no longer has such sound. It may be cancelled.
    pub async fn next(&mut self) -> Option<SoundPacket> {
        Some(match self {
            Self::G711(packets) => {
                let G711Packet { pts, bytes, .. } = next_of(packets).await?;
                SoundPacket { pts, samples: bytes.len() as u32, bytes }
            }
            Self::Opus(packets) => {
                let OpusPacket { pts, bytes } = next_of(packets).await?;
                SoundPacket { pts, samples: OpusPacket::SAMPLES, bytes }
            }
        })
    }
}
