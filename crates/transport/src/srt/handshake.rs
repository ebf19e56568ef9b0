//! A handshake's contents on the wire (draft-sharabayko-srt, 3.2.1), and what two sides agree by them.

use super::crypto::Keys;
use super::packet::{Body, Packet, SocketId};
use super::rejection::{FIRST_CODE, Rejection};
use super::sequence::SequenceNumber;
use super::{LARGEST_DATAGRAM, LONGEST_LATENCY};
use bytes::{Buf, BufMut, Bytes};
use std::net::IpAddr;
use std::time::{Duration, Instant};

/// UDT's handshake, which SRT began with, and SRT's own.
pub const VERSION_4: u32 = 4;
pub const VERSION_5: u32 = 5;
/// The extension field of version 4 says that packets are messages. That of a listener's induction says that it is SRT's.
pub const DATAGRAM_SOCKET: u16 = 2;
pub const SRT_MAGIC: u16 = 0x4A17;
/// Packets that a receiver holds: ten seconds of 35 Mbit/s.
pub const RECEIVE_WINDOW: u32 = 32_768;

/// Kinds of extension.
pub const OPTIONS_REQUEST: u16 = 1;
pub const OPTIONS_RESPONSE: u16 = 2;
pub const KEY_REQUEST: u16 = 3;
pub const KEY_RESPONSE: u16 = 4;
const STREAM_ID: u16 = 5;
const CONGESTION: u16 = 6;
const FILTER: u16 = 7;
const GROUP: u16 = 8;

/// In a conclusion's extension field: which extensions follow.
const HAS_OPTIONS: u16 = 1;
const HAS_KEYS: u16 = 2;
const HAS_CONFIGURATION: u16 = 4;

/// 1.4.4. Servers built on gosrt turn away anything under 1.4.1.
const SRT_VERSION: u32 = 0x01_04_04;
/// Timed delivery both ways, encryption, dropping of late packets, periodic NAKs, and the mark on repeats.
const LIVE_FLAGS: u32 = 0x3F;
const STREAM_MODE_FLAG: u32 = 0x40;

/// Of a handshake before its extensions, and of the options' extension.
const FIXED_BYTES: usize = 48;
const OPTIONS_BYTES: usize = 12;
const INDUCTION: u32 = 1;
const CONCLUSION: u32 = u32::MAX;
const LONGEST_STREAM_ID: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stage {
    Induction,
    Conclusion,
    Rejected(Rejection),
}

/// How long each end holds what it receives, as the side that sends this sees it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Latencies {
    pub own: Duration,
    pub peers: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Handshake {
    pub version: u32,
    pub stage: Stage,
    /// Of the key in `key_material`. Zero if there is none.
    pub key_bytes: usize,
    /// A conclusion of version 5 has the one that its extensions need, whatever is here.
    pub extension_field: u16,
    pub first_number: SequenceNumber,
    pub mtu: u32,
    /// Packets that the side that sends this can hold.
    pub window: u32,
    pub socket: SocketId,
    pub cookie: u32,
    pub latencies: Option<Latencies>,
    pub key_material: Option<Bytes>,
    pub stream_id: String,
    /// It asks for something that is not spoken here.
    pub objection: Option<Rejection>,
}

/// What a connection starts from.
pub struct Agreement {
    /// Our timestamps count from here.
    pub(super) began: Instant,
    pub(super) own_socket: SocketId,
    pub(super) peer_socket: SocketId,
    pub(super) first_number: SequenceNumber,
    pub(super) mtu: u32,
    pub(super) peer_window: u32,
    pub(super) latencies: Latencies,
    pub(super) keys: Option<Keys>,
    /// A listener's conclusion, which it sends until the caller has it.
    pub(super) acceptance: Option<Bytes>,
}

impl Agreement {
    /// The one that the peer's packets go to.
    pub fn socket_id(&self) -> u32 {
        self.own_socket.0
    }
}

impl Latencies {
    /// The contents of the options' extension (3.2.1.1).
    pub fn write(self) -> Bytes {
        let mut out = Vec::new();
        out.put_u32(SRT_VERSION);
        out.put_u32(LIVE_FLAGS);
        out.put_u16(self.own.as_millis() as u16);
        out.put_u16(self.peers.as_millis() as u16);
        out.into()
    }

    pub fn read(contents: &[u8]) -> Result<Self, Rejection> {
        let mut contents = contents.get(..OPTIONS_BYTES).ok_or(Rejection::Malformed)?;
        let _version = contents.get_u32();
        let flags = contents.get_u32();
        let own = Duration::from_millis(contents.get_u16().into());
        let peers = Duration::from_millis(contents.get_u16().into());
        if flags & STREAM_MODE_FLAG == 0 { Ok(Self { own, peers }) } else { Err(Rejection::NotLive) }
    }

    /// Of the side that hears these, and itself wants `least`.
    pub fn settled(self, least: Duration) -> Self {
        Self { own: self.peers.min(LONGEST_LATENCY).max(least), peers: self.own.min(LONGEST_LATENCY).max(least) }
    }
}

impl Handshake {
    /// Of version 5, with no extensions.
    pub fn new(stage: Stage, socket: SocketId, first_number: SequenceNumber) -> Self {
        Self {
            version: VERSION_5,
            stage,
            key_bytes: 0,
            extension_field: 0,
            first_number,
            mtu: LARGEST_DATAGRAM as u32,
            window: RECEIVE_WINDOW,
            socket,
            cookie: 0,
            latencies: None,
            key_material: None,
            stream_id: String::new(),
            objection: None,
        }
    }

    /// None if the datagram is anything else, or one of rendezvous mode.
    pub fn of_datagram(datagram: &[u8]) -> Option<Self> {
        let Body::Handshake(contents) = Packet::read(datagram)?.body else { return None };
        let (mut fixed, mut extensions) = contents.split_at_checked(FIXED_BYTES)?;
        let version = fixed.get_u32();
        let key_bytes = 8 * usize::from(fixed.get_u16());
        let extension_field = fixed.get_u16();
        let first_number = SequenceNumber::new(fixed.get_u32());
        let mtu = fixed.get_u32();
        let window = fixed.get_u32();
        let stage = match fixed.get_u32() {
            INDUCTION => Stage::Induction,
            CONCLUSION => Stage::Conclusion,
            code @ FIRST_CODE..0x8000_0000 => Stage::Rejected(Rejection::of_code(code)),
            _ => return None,
        };
        let socket = SocketId(fixed.get_u32());
        let cookie = fixed.get_u32();
        let plain = Self::new(stage, socket, first_number);
        let mut own = Self { version, key_bytes, extension_field, mtu, window, cookie, ..plain };
        while version >= VERSION_5 && extensions.len() >= 4 {
            let kind = extensions.get_u16();
            let length = 4 * usize::from(extensions.get_u16());
            let contents = extensions.split_off(..length).ok_or(Rejection::Malformed);
            if let Err(objection) = contents.and_then(|contents| own.take_extension(kind, contents)) {
                own.objection = own.objection.or(Some(objection));
            }
        }
        Some(own)
    }

    fn take_extension(&mut self, kind: u16, contents: &[u8]) -> Result<(), Rejection> {
        match kind {
            OPTIONS_REQUEST | OPTIONS_RESPONSE => self.latencies = Some(Latencies::read(contents)?),
            KEY_REQUEST | KEY_RESPONSE => self.key_material = Some(Bytes::copy_from_slice(contents)),
            STREAM_ID if contents.len() > LONGEST_STREAM_ID => return Err(Rejection::BadStreamId),
            STREAM_ID => self.stream_id = read_text(contents),
            CONGESTION if read_text(contents) != "live" => return Err(Rejection::NotLive),
            FILTER => return Err(Rejection::PacketFilter),
            GROUP => return Err(Rejection::Bonding),
            _ => {}
        }
        Ok(())
    }

    /// A caller's.
    pub fn request(&self, to: IpAddr) -> Bytes {
        self.write(to, OPTIONS_REQUEST, KEY_REQUEST)
    }

    /// A listener's.
    pub fn response(&self, to: IpAddr) -> Bytes {
        self.write(to, OPTIONS_RESPONSE, KEY_RESPONSE)
    }

    fn write(&self, to: IpAddr, options_kind: u16, keys_kind: u16) -> Bytes {
        let mut extension_field = self.extension_field;
        let mut extensions = Vec::new();
        let stream_id = (!self.stream_id.is_empty()).then(|| swap_words(self.stream_id.as_bytes()).into());
        for (flag, kind, contents) in [
            (HAS_OPTIONS, options_kind, self.latencies.map(Latencies::write)),
            (HAS_KEYS, keys_kind, self.key_material.clone()),
            (HAS_CONFIGURATION, STREAM_ID, stream_id),
        ] {
            let Some(contents) = contents else { continue };
            extension_field |= flag;
            extensions.put_u16(kind);
            extensions.put_u16((contents.len() / 4) as u16);
            extensions.put_slice(&contents);
        }
        let mut address = match to.to_canonical() {
            IpAddr::V4(address) => swap_words(&address.octets()),
            IpAddr::V6(address) => swap_words(&address.octets()),
        };
        address.resize(16, 0);
        let stage = match self.stage {
            Stage::Induction => INDUCTION,
            Stage::Conclusion => CONCLUSION,
            Stage::Rejected(rejection) => rejection.code(),
        };
        let mut out = Vec::new();
        out.put_u32(self.version);
        out.put_u16((self.key_bytes / 8) as u16);
        out.put_u16(extension_field);
        for word in [self.first_number.word(), self.mtu, self.window, stage, self.socket.0, self.cookie] {
            out.put_u32(word);
        }
        [out, address, extensions].concat().into()
    }
}

/// Text and addresses are padded to whole words, and each word's bytes are reversed (3.2.1.3).
fn swap_words(bytes: &[u8]) -> Vec<u8> {
    let mut out = bytes.to_vec();
    out.resize(bytes.len().next_multiple_of(4), 0);
    out.chunks_mut(4).for_each(<[u8]>::reverse);
    out
}

fn read_text(contents: &[u8]) -> String {
    String::from_utf8_lossy(&swap_words(contents)).trim_end_matches('\0').into()
}
