//! Makes MPEG-TS of a session's RTP packets, which carry either a transport stream or a camera's elementary streams.
//!
//! `track` is an index into the media that were selected, and `now` is in seconds since the session began.

use super::camera::Camera;
use super::rtp_stream::Delivery;
use super::sdp::Media;
use super::track::Ports;
use crate::net::Failure;
use crate::source::Chunk;
use containers::SYNC;
use rtp_types::RtpPacket;
use transport::rtp::{Port, Protocol, Receiver};

pub enum Sink {
    TransportStream(Box<Receiver>),
    Camera(Box<Camera>),
}

/// The media to set up, and what takes their packets.
pub struct Selection {
    /// Their places among those that were offered.
    pub places: Vec<usize>,
    pub sink: Sink,
}

pub fn select(offered: &[Media]) -> Result<Selection, Failure> {
    if let Some(place) = offered.iter().position(Media::is_transport_stream) {
        let receiver = Receiver::new(Protocol::Rtp, 1, None, fastrand::u32(..));
        return Ok(Selection { places: vec![place], sink: Sink::TransportStream(Box::new(receiver)) });
    }
    let (camera, places) = Camera::new(offered).map_err(Failure::refused)?;
    Ok(Selection { places, sink: Sink::Camera(Box::new(camera)) })
}

impl Sink {
    /// Whether it holds packets back for one that is missing.
    pub fn is_waiting(&self) -> bool {
        match self {
            Self::TransportStream(receiver) => receiver.is_waiting(),
            Self::Camera(camera) => camera.is_waiting(),
        }
    }

    /// Takes a packet that came over TCP, and so is in order.
    pub fn push_interleaved(
        &mut self,
        track: usize,
        port: Port,
        now: f64,
        packet: &[u8],
        chunk: &mut Chunk,
    ) -> Result<(), Failure> {
        match (self, port) {
            (Self::Camera(camera), Port::Media) => {
                camera.push(track, now, packet, Delivery::InOrder);
                camera.settle(now, chunk)?;
            }
            (Self::Camera(camera), _) => camera.push_report(track, packet),
            (Self::TransportStream(_), Port::Media) => chunk.bytes.extend(transport_payload(packet)),
            (Self::TransportStream(_), _) => {}
        }
        Ok(())
    }

    /// Takes a packet that came over UDP. It may be held until `drain`.
    pub fn push_datagram(&mut self, track: usize, port: Port, now: f64, datagram: &[u8], chunk: &mut Chunk) {
        match (self, port) {
            (Self::Camera(camera), Port::Media) => camera.push(track, now, datagram, Delivery::Datagrams),
            (Self::Camera(camera), _) => camera.push_report(track, datagram),
            (Self::TransportStream(receiver), Port::Media) => {
                let is_taken = receiver.media(now, datagram);
                if !is_taken {
                    chunk.bytes.extend(transport_payload(datagram));
                }
            }
            (Self::TransportStream(receiver), _) => _ = receiver.control(now, 0, datagram),
        }
    }

    /// Puts out the datagrams that need wait no longer, and sends the RTCP that is due.
    pub fn drain(&mut self, ports: &Ports, now: f64, chunk: &mut Chunk) -> Result<(), Failure> {
        match self {
            Self::Camera(camera) => camera.settle(now, chunk)?,
            Self::TransportStream(receiver) => {
                chunk.losses.lost += receiver.drain(now, &mut chunk.bytes);
                chunk.losses.repaired += std::mem::take(&mut receiver.repaired);
                receiver.report(now, |_, report| ports.send(Port::Rtcp, report));
            }
        }
        Ok(())
    }
}

/// Some head-ends leave the RTP header out.
fn transport_payload(packet: &[u8]) -> Vec<u8> {
    match packet.first() {
        Some(&SYNC) => packet.to_vec(),
        _ => RtpPacket::parse(packet).map(|packet| packet.payload().to_vec()).unwrap_or_default(),
    }
}
