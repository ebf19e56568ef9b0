//! Either side of SRT's handshake, with the checks of passphrase and stream id. No I/O.

use super::Address;
use crate::net::Failure;
use srt_protocol::connection::Connection;
use srt_protocol::options::{KeySize, SocketOptions};
use srt_protocol::packet::{
    ControlPacket, ControlTypes, CoreRejectReason, HandshakeVsInfo, HsV5Info, Packet, RejectReason, SeqNumber,
    ServerRejectReason, SrtControlPacket,
};
use srt_protocol::protocol::pending_connection::connect::Connect;
use srt_protocol::protocol::pending_connection::listen::Listen;
use srt_protocol::protocol::pending_connection::{AccessControlResponse, ConnectionReject, ConnectionResult};
use srt_protocol::settings::{ConnInitSettings, KeySettings};
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Instant;
use subtle::ConstantTimeEq;

const MOST_CALLERS: usize = 16;
/// The bytes that AES key wrap adds to the keys (RFC 3394).
const KEY_WRAP_OVERHEAD: usize = 8;

enum Side {
    Caller(Box<Connect>),
    /// With the callers that it is talking to, the oldest first.
    Listener(Vec<PendingCaller>),
}

struct PendingCaller {
    address: SocketAddr,
    listen: Listen,
}

pub struct Handshake {
    side: Side,
    settings: ConnInitSettings,
    stream_id: Option<String>,
}

pub struct Step {
    pub answer: Option<(Packet, SocketAddr)>,
    pub outcome: Outcome,
}

pub enum Outcome {
    Pending,
    Connected(Box<Connection>),
    /// A listener has turned a caller away, and goes on listening.
    Refusing(String),
    Refused(Failure),
}

fn extensions(packet: &mut Packet) -> Option<&mut HsV5Info> {
    let Packet::Control(ControlPacket { control_type: ControlTypes::Handshake(shake), .. }) = packet else {
        return None;
    };
    if let HandshakeVsInfo::V5(extensions) = &mut shake.info { Some(extensions) } else { None }
}

/// The size of the key that a caller brings. The field for it may be left empty.
fn key_size(extensions: &HsV5Info) -> Option<KeySize> {
    let Some(SrtControlPacket::KeyRefreshRequest(material)) = &extensions.ext_km else { return None };
    let bytes = material
        .wrapped_keys
        .len()
        .checked_sub(KEY_WRAP_OVERHEAD)?
        .checked_div(material.key_flags.bits().count_ones() as usize)?;
    KeySize::try_from(bytes as u16).ok()
}

/// Why either side has turned a connection down.
#[derive(Debug, thiserror::Error)]
enum HandshakeError {
    #[error("the passphrase is wrong")]
    WrongPassphrase,
    #[error("only one side has a passphrase")]
    OneSidedPassphrase,
    #[error("the streamid is not known")]
    UnknownStreamId,
    #[error("reason {code}; check the streamid and the passphrase")]
    Other { code: i32 },
}

impl From<RejectReason> for HandshakeError {
    fn from(reason: RejectReason) -> Self {
        match reason {
            RejectReason::Core(CoreRejectReason::BadSecret) => Self::WrongPassphrase,
            RejectReason::Core(CoreRejectReason::Unsecure) => Self::OneSidedPassphrase,
            RejectReason::Server(ServerRejectReason::Notfound) => Self::UnknownStreamId,
            other => Self::Other { code: other.into() },
        }
    }
}

impl Handshake {
    /// It calls `remote`, or else listens.
    pub fn new(address: &Address, remote: Option<SocketAddr>) -> Self {
        let mut settings = ConnInitSettings::from(SocketOptions::default());
        settings.recv_latency = address.latency;
        let passphrase = address.passphrase.clone().and_then(|passphrase| passphrase.try_into().ok());
        settings.key_settings = passphrase.map(|passphrase| KeySettings { key_size: KeySize::AES128, passphrase });
        let side = remote.map_or(Side::Listener(Vec::new()), |remote| {
            let first = SeqNumber::new_truncate(fastrand::u32(..));
            let own = Ipv4Addr::UNSPECIFIED.into();
            Side::Caller(Box::new(Connect::new(remote, own, settings.clone(), address.stream_id.clone(), first)))
        });
        Self { side, settings, stream_id: address.stream_id.clone() }
    }

    pub fn tick(&mut self, now: Instant) -> Step {
        Self::step(match &mut self.side {
            Side::Caller(connect) => connect.handle_tick(now),
            Side::Listener(_) => ConnectionResult::NoAction,
        })
    }

    pub fn hear(&mut self, mut packet: Packet, from: SocketAddr, now: Instant) -> Step {
        let callers = match &mut self.side {
            Side::Caller(connect) => return Self::step(connect.handle_packet(Ok((packet, from)), now)),
            Side::Listener(_) if !packet.is_handshake() => return Self::step(ConnectionResult::NoAction),
            Side::Listener(callers) => callers,
        };
        let known = callers.iter().position(|caller| caller.address == from);
        let mut listen = known.map_or_else(|| Listen::new(self.settings.clone(), true), |at| callers.remove(at).listen);
        let verdict =
            extensions(&mut packet).map(|extensions| vet(extensions, &self.settings, self.stream_id.as_deref()));
        let result = match (listen.handle_packet(now, Ok((packet, from))), verdict) {
            (ConnectionResult::RequestAccess(_), Some(verdict)) => listen.handle_access_control_response(now, verdict),
            (result, _) => result,
        };
        if !matches!(result, ConnectionResult::Reject(..)) {
            callers.push(PendingCaller { address: from, listen });
            callers.drain(..callers.len().saturating_sub(MOST_CALLERS));
        }
        Self::step(result)
    }

    fn step(result: ConnectionResult) -> Step {
        let (answer, outcome) = match result {
            ConnectionResult::SendPacket(answer) => (Some(answer), Outcome::Pending),
            ConnectionResult::Connected(answer, connection) => (answer, Outcome::Connected(Box::new(connection))),
            ConnectionResult::Reject(answer, ConnectionReject::Rejected(reason)) => {
                let error = HandshakeError::from(reason);
                (answer, Outcome::Refused(Failure::refused(format!("the SRT listener refused: {error}"))))
            }
            ConnectionResult::Reject(answer, ConnectionReject::Rejecting(reason)) => {
                let error = HandshakeError::from(reason);
                (answer, Outcome::Refusing(format!("an SRT caller was refused: {error}")))
            }
            _ => (None, Outcome::Pending),
        };
        Step { answer, outcome }
    }
}

/// Whether a listener takes this caller. It takes the caller's size of key.
fn vet(extensions: &mut HsV5Info, settings: &ConnInitSettings, stream_id: Option<&str>) -> AccessControlResponse {
    let offered = extensions.sid.as_deref().unwrap_or_default();
    if stream_id.is_some_and(|own| !bool::from(own.as_bytes().ct_eq(offered.as_bytes()))) {
        return AccessControlResponse::Rejected(ServerRejectReason::Notfound.into());
    }
    match (&settings.key_settings, key_size(extensions)) {
        (None, None) if extensions.ext_km.is_none() => AccessControlResponse::Accepted(None),
        (Some(own), Some(key_size)) => {
            extensions.key_size = key_size;
            AccessControlResponse::Accepted(Some(KeySettings { key_size, ..own.clone() }))
        }
        _ => AccessControlResponse::Rejected(CoreRejectReason::Unsecure.into()),
    }
}
