//! The listener's side of the handshake (draft-sharabayko-srt, 4.3.1). It keeps nothing of a caller until that has shown, by
//! its cookie, that it gets what is sent to its address.

use super::crypto::Keys;
use super::handshake::{Agreement, DATAGRAM_SOCKET, Handshake, Latencies, SRT_MAGIC, Stage, VERSION_4, VERSION_5};
use super::packet::{Body, Packet, SocketId};
use super::rejection::Rejection;
use super::{LARGEST_DATAGRAM, Options};
use ring::hmac;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

/// A cookie holds through the period in which it was made, and the next.
const COOKIE_PERIOD: Duration = Duration::from_secs(60);

pub struct Listener {
    secret: hmac::Key,
    began: Instant,
}

pub enum Heard {
    /// To be sent back. It is no longer than what it answers.
    Answer(Vec<u8>),
    Call(Call),
}

/// A caller who waits to be let in. It asks again some times a second.
pub struct Call {
    request: Handshake,
    from: SocketAddr,
}

/// A call whose passphrase and mode are right.
pub struct Verified {
    keys: Option<Keys>,
    latencies: Latencies,
}

impl Listener {
    pub fn new(now: Instant) -> Self {
        Self { secret: hmac::Key::new(hmac::HMAC_SHA256, &super::random::<32>()), began: now }
    }

    fn cookie(&self, from: SocketAddr, period: u64) -> u32 {
        let tag = hmac::sign(&self.secret, format!("{from} {period}").as_bytes());
        // libsrt takes a cookie of 0 for none.
        tag.as_ref().first_chunk().map_or(0, |&word| u32::from_be_bytes(word)).max(1)
    }

    /// None for anything but a caller's handshake.
    pub fn hear(&self, now: Instant, datagram: &[u8], from: SocketAddr) -> Option<Heard> {
        let request = Handshake::of_datagram(datagram)?;
        let period = (now - self.began).as_secs() / COOKIE_PERIOD.as_secs();
        let has_cookie =
            || [period, period.saturating_sub(1)].iter().any(|&own| self.cookie(from, own) == request.cookie);
        match request.stage {
            // Two listeners must not be made to answer each other for ever.
            Stage::Induction if request.extension_field != SRT_MAGIC => {
                let plain = Handshake::new(Stage::Induction, request.socket, request.first_number);
                let response = Handshake { extension_field: SRT_MAGIC, cookie: self.cookie(from, period), ..plain };
                Some(Heard::Answer(Call { request, from }.answer(&response)))
            }
            Stage::Conclusion if has_cookie() => Some(Heard::Call(Call { request, from })),
            _ => None,
        }
    }
}

impl Call {
    /// Empty if it has none.
    pub fn stream_id(&self) -> &str {
        &self.request.stream_id
    }

    /// With its address, this tells a caller who asks again from a new one.
    pub fn socket_id(&self) -> u32 {
        self.request.socket.0
    }

    fn answer(&self, response: &Handshake) -> Vec<u8> {
        let body = Body::Handshake(response.response(self.from.ip()));
        Packet { timestamp: 0, destination: self.request.socket, body }.write()
    }

    /// The datagram that turns it away.
    pub fn refusal(&self, rejection: Rejection) -> Vec<u8> {
        let plain = Handshake::new(Stage::Rejected(rejection), self.request.socket, self.request.first_number);
        self.answer(&Handshake { version: self.request.version, cookie: self.request.cookie, ..plain })
    }

    /// With a passphrase, it takes a millisecond or two.
    pub fn verify(&self, options: &Options) -> Result<Verified, Rejection> {
        let request = &self.request;
        request.objection.map_or(Ok(()), Err)?;
        let latencies = match request.version {
            // It would bring its key only once it was let in, and had the place of a caller who knows the passphrase.
            VERSION_4 if options.passphrase.is_some() => return Err(Rejection::OldVersion),
            VERSION_4 if request.extension_field != DATAGRAM_SOCKET => return Err(Rejection::NotLive),
            VERSION_4 => Latencies { own: options.latency, peers: options.latency },
            VERSION_5 => request.latencies.ok_or(Rejection::Malformed)?.settled(options.latency),
            _ => return Err(Rejection::Malformed),
        };
        let keys = match (&options.passphrase, &request.key_material) {
            (Some(passphrase), Some(message)) => Some(Keys::unwrap(passphrase, message)?),
            (None, None) => None,
            _ => return Err(Rejection::OneSidedPassphrase),
        };
        Ok(Verified { keys, latencies })
    }

    /// The connection that is opened with it sends the answer.
    pub fn accept(&self, verified: Verified, now: Instant) -> Agreement {
        let Verified { keys, latencies } = verified;
        let request = &self.request;
        let own_socket = SocketId::fresh();
        let mtu = request.mtu.min(LARGEST_DATAGRAM as u32);
        let plain = Handshake::new(Stage::Conclusion, own_socket, request.first_number);
        let plain = Handshake { mtu, cookie: request.cookie, ..plain };
        let response = match request.version {
            VERSION_4 => Handshake { version: VERSION_4, extension_field: DATAGRAM_SOCKET, ..plain },
            _ => Handshake {
                key_bytes: keys.as_ref().map_or(0, Keys::key_bytes),
                latencies: Some(latencies),
                key_material: request.key_material.clone(),
                ..plain
            },
        };
        Agreement {
            began: now,
            own_socket,
            peer_socket: request.socket,
            first_number: request.first_number,
            mtu,
            peer_window: request.window,
            latencies,
            keys,
            acceptance: Some(response.response(self.from.ip())),
        }
    }
}
