//! A connection to an MQTT 3.1.1 broker: a clean session, in which every message is sent at most once.

mod broker;
mod error;
mod frames;

pub use broker::Broker;
pub use error::MqttError;
#[cfg(any(test, fuzzing))]
pub use frames::Frames;

use bytes::{Bytes, BytesMut};
use frames::{Frame, LARGEST_PACKET};
use rumqttc::{
    Connect, ConnectReturnCode, LastWill, Packet, Publish, QoS, Subscribe, SubscribeReasonCode, Unsubscribe,
};
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt, ReadHalf, WriteHalf};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout};
use tokio_util::either::Either;

/// The broker gives a client up after one and a half times this, and publishes its will.
const KEEP_ALIVE_SECONDS: u16 = 10;
const PING_INTERVAL: Duration = Duration::from_secs(4);
const LONGEST_SILENCE: Duration = Duration::from_secs(12);
const OPENING: Duration = Duration::from_secs(5);
const CLOSING: Duration = Duration::from_millis(500);
/// With more than this waiting to be written, it is congested.
const BACKLOG: usize = 256 << 10;
const MOST_UNSENT: usize = 32 << 20;
const READ_SIZE: usize = 16 << 10;

type Stream = Either<TcpStream, Box<tokio_rustls::client::TlsStream<TcpStream>>>;

#[derive(Clone, Debug, PartialEq)]
pub struct Publication {
    pub topic: String,
    pub payload: Bytes,
    /// The broker is to keep it for later subscribers. Of one that came: it was so kept, and is of any age.
    pub is_retained: bool,
}

impl Publication {
    pub fn retained(topic: String, payload: impl Into<Bytes>) -> Self {
        Self { topic, payload: payload.into(), is_retained: true }
    }

    /// Makes the broker forget what it retains.
    pub fn erasing(topic: String) -> Self {
        Self::retained(topic, Bytes::new())
    }
}

pub enum Incoming {
    Publication(Publication),
    Oversized,
}

pub struct Client {
    reader: ReadHalf<Stream>,
    writer: WriteHalf<Stream>,
    frames: frames::Frames,
    unsent: BytesMut,
    /// TLS may hold bytes that it has taken.
    is_flushed: bool,
    last_packet_id: u16,
    heard: Instant,
    pinged: Instant,
}

/// A connection on which nothing has been said yet.
pub struct BrokerConnection {
    stream: Stream,
    /// This machine's end.
    pub local: IpAddr,
}

impl BrokerConnection {
    /// `trust` is for TLS.
    pub async fn open(broker: &Broker, trust: Option<Arc<ClientConfig>>) -> Result<Self, MqttError> {
        let host = broker.host.trim_matches(['[', ']']);
        let opening = async {
            let socket = TcpStream::connect((host, broker.port)).await?;
            socket.set_nodelay(true)?;
            let local = socket.local_addr()?.ip();
            let Some(trust) = trust else { return Ok(Self { stream: Either::Left(socket), local }) };
            let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
            let secure = tokio_rustls::TlsConnector::from(trust).connect(name, socket).await?;
            io::Result::Ok(Self { stream: Either::Right(Box::new(secure)), local })
        };
        let opened = timeout(OPENING, opening).await.map_err(|_| MqttError::NoAnswer)?;
        Ok(opened?)
    }

    /// The broker publishes the will if the connection ends in any way but by `Client::close`.
    pub async fn log_in(self, broker: &Broker, will: Option<Publication>) -> Result<Client, MqttError> {
        // Every broker must take 23 letters and digits. A fixed id would let two nodes of one name push each other out.
        let mut connect = Connect::new(format!("avtd{:016x}", fastrand::u64(..)));
        connect.keep_alive = KEEP_ALIVE_SECONDS;
        connect.last_will = will.map(|will| LastWill::new(will.topic, will.payload, QoS::AtMostOnce, will.is_retained));
        match &broker.password {
            Some(password) => _ = connect.set_credentials(&broker.user, password.clone()),
            None if !broker.user.is_empty() => _ = connect.set_username(&broker.user),
            None => {}
        }
        let mut client = Client::new(self.stream);
        client.queue(&Packet::Connect(connect));
        let answer = timeout(OPENING, client.next_frame()).await.map_err(|_| MqttError::NoAnswer)??;
        let Frame::Packet(Packet::ConnAck(answer)) = answer else { return Err(MqttError::NoConnAck) };
        match answer.code {
            ConnectReturnCode::Success => Ok(client),
            ConnectReturnCode::BadUserNamePassword | ConnectReturnCode::NotAuthorized => Err(MqttError::LoginRefused),
            other => Err(MqttError::ConnectionRefused(other)),
        }
    }
}

impl Client {
    fn new(stream: Stream) -> Self {
        let (reader, writer) = tokio::io::split(stream);
        Self {
            reader,
            writer,
            frames: frames::Frames::default(),
            unsent: BytesMut::new(),
            is_flushed: true,
            last_packet_id: 0,
            heard: Instant::now(),
            pinged: Instant::now(),
        }
    }

    fn queue(&mut self, packet: &Packet) {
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
        self.queue(&Packet::Subscribe(Subscribe { pkid, ..Subscribe::new(filter, QoS::AtMostOnce) }));
    }

    pub fn unsubscribe(&mut self, filter: String) {
        let pkid = self.next_packet_id();
        self.queue(&Packet::Unsubscribe(Unsubscribe { pkid, ..Unsubscribe::new(filter) }));
    }

    /// What can wait, or be lost, should not be published now.
    pub fn is_congested(&self) -> bool {
        self.unsent.len() > BACKLOG
    }

    /// An error ends the connection. Nothing is lost if this is cancelled.
    pub async fn next(&mut self) -> Result<Incoming, MqttError> {
        loop {
            match self.next_frame().await? {
                Frame::Oversized => return Ok(Incoming::Oversized),
                Frame::Packet(Packet::Publish(publish)) => {
                    let topic = String::from_utf8_lossy(&publish.topic).into();
                    let publication = Publication { topic, payload: publish.payload, is_retained: publish.retain };
                    return Ok(Incoming::Publication(publication));
                }
                Frame::Packet(Packet::SubAck(answer))
                    if answer.return_codes.contains(&SubscribeReasonCode::Failure) =>
                {
                    return Err(MqttError::SubscriptionRefused);
                }
                Frame::Packet(_) => {}
            }
        }
    }

    async fn next_frame(&mut self) -> Result<Frame, MqttError> {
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
