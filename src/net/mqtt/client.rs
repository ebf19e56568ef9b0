//! A session with a broker that has let us in.

use super::error::MqttError;
use super::frames::{Frame, Frames, LARGEST_PACKET};
use super::publication::Publication;
use super::subscriptions::{Access, Subscriptions};
use bytes::BytesMut;
use rumqttc::{Packet, Publish, QoS, Subscribe, SubscribeReasonCode, Unsubscribe};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt, ReadHalf, WriteHalf};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout};
use tokio_util::either::Either;

const PING_INTERVAL: Duration = Duration::from_secs(4);
const LONGEST_SILENCE: Duration = Duration::from_secs(12);
/// A subscription that was refused is asked for again this often, since an access list may be put right at any time.
const RESUBSCRIBE_INTERVAL: Duration = Duration::from_secs(10);
const CLOSING: Duration = Duration::from_millis(500);
/// With more than this waiting to be written, it is congested.
const BACKLOG: usize = 256 << 10;
const MOST_UNSENT: usize = 32 << 20;
const READ_SIZE: usize = 16 << 10;

pub type Stream = Either<TcpStream, Box<tokio_rustls::client::TlsStream<TcpStream>>>;

pub enum Incoming {
    Publication(Publication),
    Oversized,
    Access(Access),
}

pub struct Client {
    reader: ReadHalf<Stream>,
    writer: WriteHalf<Stream>,
    frames: Frames,
    unsent: BytesMut,
    /// TLS may hold bytes that it has taken.
    is_flushed: bool,
    last_packet_id: u16,
    subscriptions: Subscriptions,
    resubscribed: Instant,
    heard: Instant,
    pinged: Instant,
}

impl Client {
    pub(super) fn new(stream: Stream) -> Self {
        let (reader, writer) = tokio::io::split(stream);
        Self {
            reader,
            writer,
            frames: Frames::default(),
            unsent: BytesMut::new(),
            is_flushed: true,
            last_packet_id: 0,
            subscriptions: Subscriptions::default(),
            resubscribed: Instant::now(),
            heard: Instant::now(),
            pinged: Instant::now(),
        }
    }

    pub(super) fn queue(&mut self, packet: &Packet) {
        if let Err(fault) = packet.write(&mut self.unsent, LARGEST_PACKET) {
            tracing::warn!(%fault, "a message cannot be sent to the broker");
        }
    }

    fn next_packet_id(&mut self) -> u16 {
        self.last_packet_id = self.last_packet_id.wrapping_add(1).max(1);
        self.last_packet_id
    }

    /// Like all that is sent, it goes while `next` is awaited.
    pub fn publish(&mut self, publication: Publication) {
        let publish = Publish::from_bytes(publication.topic, QoS::AtMostOnce, publication.payload);
        self.queue(&Packet::Publish(Publish { retain: publication.is_retained, ..publish }));
    }

    pub fn subscribe(&mut self, filter: String) {
        let pkid = self.next_packet_id();
        self.subscriptions.note_asked(pkid, filter.clone());
        self.queue(&Packet::Subscribe(Subscribe { pkid, ..Subscribe::new(filter, QoS::AtMostOnce) }));
    }

    pub fn unsubscribe(&mut self, filter: String) {
        let pkid = self.next_packet_id();
        self.subscriptions.forget(&filter);
        self.queue(&Packet::Unsubscribe(Unsubscribe { pkid, ..Unsubscribe::new(filter) }));
    }

    fn resubscribe(&mut self) {
        self.resubscribed = Instant::now();
        let refused: Vec<_> = self.subscriptions.refused().cloned().collect();
        refused.into_iter().for_each(|filter| self.subscribe(filter));
    }

    pub fn refused_subscriptions(&self) -> usize {
        self.subscriptions.refused().len()
    }

    /// What can wait, or be lost, should not be published now.
    pub fn is_congested(&self) -> bool {
        self.unsent.len() > BACKLOG
    }

    /// An error ends the connection. Nothing is lost if this is cancelled.
    pub async fn next(&mut self) -> Result<Incoming, MqttError> {
        loop {
            match self.next_frame().await.map_err(|error| error.awaiting(self.subscriptions.first_unanswered()))? {
                Frame::Oversized => return Ok(Incoming::Oversized),
                Frame::Packet(Packet::Publish(publish)) => {
                    let topic = String::from_utf8_lossy(&publish.topic).into();
                    let publication = Publication { topic, payload: publish.payload, is_retained: publish.retain };
                    return Ok(Incoming::Publication(publication));
                }
                Frame::Packet(Packet::SubAck(answer)) => {
                    let is_granted = !answer.return_codes.contains(&SubscribeReasonCode::Failure);
                    if let Some(access) = self.subscriptions.hear_answer(answer.pkid, is_granted) {
                        return Ok(Incoming::Access(access));
                    }
                }
                Frame::Packet(_) => {}
            }
        }
    }

    pub(super) async fn next_frame(&mut self) -> Result<Frame, MqttError> {
        loop {
            if let Some(frame) = self.frames.take()? {
                return Ok(frame);
            } else if self.unsent.len() > MOST_UNSENT {
                return Err(MqttError::SendQueueFull);
            }
            self.exchange().await?;
        }
    }

    /// Reads some, writes some, or pings.
    async fn exchange(&mut self) -> Result<(), MqttError> {
        let is_writing = !self.unsent.is_empty() || !self.is_flushed;
        self.frames.buffer.reserve(READ_SIZE);
        let writing = async {
            if self.unsent.is_empty() {
                self.writer.flush().await?;
                self.is_flushed = true;
            } else {
                self.writer.write_buf(&mut self.unsent).await?;
                self.is_flushed = false;
            }
            Ok(())
        };
        tokio::select! {
            biased;
            written = writing, if is_writing => written,
            () = sleep_until(self.pinged + PING_INTERVAL) => {
                self.pinged = Instant::now();
                self.queue(&Packet::PingReq);
                Ok(())
            }
            () = sleep_until(self.resubscribed + RESUBSCRIBE_INTERVAL) => {
                self.resubscribe();
                Ok(())
            }
            count = self.reader.read_buf(&mut self.frames.buffer) => {
                self.heard = Instant::now();
                if count? == 0 { Err(MqttError::Closed) } else { Ok(()) }
            }
            () = sleep_until(self.heard + LONGEST_SILENCE) => Err(MqttError::Silent),
        }
    }

    /// Sends what waits, and withdraws the will.
    pub async fn close(mut self) {
        self.queue(&Packet::Disconnect);
        let closing = async {
            self.writer.write_all(&self.unsent).await?;
            self.writer.flush().await?;
            // Closing on unread messages would reset the connection, and might lose ours.
            tokio::io::copy(&mut self.reader, &mut tokio::io::sink()).await
        };
        _ = timeout(CLOSING, closing).await;
    }
}
