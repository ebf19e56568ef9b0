//! Opens a connection to a broker, and logs in.

use super::broker::Broker;
use super::client::{Client, Stream};
use super::error::MqttError;
use super::frames::Frame;
use super::publication::Publication;
use rumqttc::{Connect, ConnectReturnCode, LastWill, Packet, QoS};
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_util::either::Either;

/// The broker gives a client up after one and a half times this, and publishes its will.
const KEEP_ALIVE_SECONDS: u16 = 10;
const OPENING: Duration = Duration::from_secs(5);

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
