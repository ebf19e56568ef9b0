//! A publisher's side of one connection: it asks to publish (7.2), and then listens for the server's word.

use super::amf::Value;
use super::connection::{Connection, Role};
use super::error::RtmpError;
use super::media_writer::MediaWriter;
use super::message::{CONTROL_STREAM, Command, StreamAddress};
use containers::flv::HEVC_FOUR_CC;

/// A server sends a publisher only commands, so its open messages may have no more bytes.
const MOST_HELD: usize = 64 << 10;
/// Servers know an encoder by the first word.
const FLASH_VERSION: &str = "FMLE/3.0 (compatible; avtd)";
/// In Enhanced RTMP's `FourCcInfoMask`.
const CAN_DECODE: u32 = 1;
const CAN_FORWARD: u32 = 4;
/// Of a status code that is repeated in an error, in bytes.
const LONGEST_CODE: usize = 60;

/// The transaction ids of our commands.
const CONNECT: f64 = 1.0;
const RELEASE_STREAM: f64 = 2.0;
const FC_PUBLISH: f64 = 3.0;
const CREATE_STREAM: f64 = 4.0;
const PUBLISH: f64 = 5.0;
const FC_UNPUBLISH: f64 = 6.0;
const DELETE_STREAM: f64 = 7.0;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    ShakingHands,
    Connecting,
    CreatingStream,
    Asking { stream: u32 },
    Publishing { stream: u32 },
}

pub struct Client {
    connection: Connection,
    address: StreamAddress,
    state: State,
    offers_hevc: bool,
    /// The server has said that it takes HEVC.
    pub takes_hevc: bool,
}

/// Whether an object of a server's answer to `connect` lists HEVC, in either of Enhanced RTMP's ways.
fn lists_hevc(object: &Value) -> bool {
    const ANY: &str = "*";
    let abilities = object.property("videoFourCcInfoMap");
    let mask = abilities.and_then(|all| all.property(ANY).or(all.property(HEVC_FOUR_CC))?.number());
    let is_listed = matches!(
        object.property("fourCcList"),
        Some(Value::StrictArray(codecs)) if codecs.iter().any(|codec| matches!(codec.text(), Some(ANY | HEVC_FOUR_CC)))
    );
    is_listed || mask.is_some_and(|mask| mask as u32 & (CAN_DECODE | CAN_FORWARD) != 0)
}

/// Only the code is kept. A description often has the stream's name, which is the key.
fn refusal(command: &Command) -> RtmpError {
    let is_code = |code: &&str| {
        let is_plain = code.len() <= LONGEST_CODE && code.chars().all(|c| c.is_ascii_alphabetic() || c == '.');
        is_plain && (code.starts_with("NetStream.") || code.starts_with("NetConnection."))
    };
    RtmpError::Refused(command.property("code").filter(is_code).unwrap_or("with no code").to_owned())
}

impl Client {
    /// Offer HEVC only if it may be sent: some servers close the connection at the array in which it is offered.
    pub fn new(address: StreamAddress, offers_hevc: bool) -> Self {
        let connection = Connection::new(Role::Client, MOST_HELD);
        Self { connection, address, state: State::ShakingHands, offers_hevc, takes_hevc: false }
    }

    /// Takes what the server has sent. Returns the stream's writer if the server has now accepted it.
    pub fn push(&mut self, bytes: &[u8]) -> Result<Option<MediaWriter>, RtmpError> {
        self.connection.push(bytes);
        if self.connection.shake_hands()? && self.state == State::ShakingHands {
            self.connect();
        }
        let mut writer = None;
        while let Some(message) = self.connection.next_message()? {
            if let Some(command) = Command::read(&message)? {
                writer = self.obey(&command)?.or(writer);
            }
        }
        Ok(writer)
    }

    /// The bytes to send.
    pub fn take_unsent(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.connection.unsent)
    }

    /// Says that the stream is over, so that the server frees its name at once.
    pub fn unpublish(&mut self) {
        if let State::Publishing { stream } = self.state {
            self.send_with_name("FCUnpublish", FC_UNPUBLISH);
            let delete = Command::new("deleteStream", DELETE_STREAM, [Value::Null, f64::from(stream).into()]);
            self.connection.send_command(CONTROL_STREAM, delete);
        }
    }

    fn connect(&mut self) {
        let mut properties = vec![
            ("app", self.address.app.as_str().into()),
            ("type", "nonprivate".into()),
            ("flashVer", FLASH_VERSION.into()),
            ("tcUrl", self.address.tc_url.as_str().into()),
        ];
        if self.offers_hevc {
            properties.push(("fourCcList", Value::StrictArray(vec![HEVC_FOUR_CC.into()])));
        }
        self.connection.send_chunk_size();
        self.connection.send_command(CONTROL_STREAM, Command::new("connect", CONNECT, [Value::object(properties)]));
        self.state = State::Connecting;
    }

    fn send_with_name(&mut self, command: &str, transaction: f64) {
        let arguments = [Value::Null, self.address.name.as_str().into()];
        self.connection.send_command(CONTROL_STREAM, Command::new(command, transaction, arguments));
    }

    fn obey(&mut self, command: &Command) -> Result<Option<MediaWriter>, RtmpError> {
        let transaction = command.transaction;
        match (&*command.name, self.state) {
            // Many servers do not know these two.
            ("_error", _) if transaction == RELEASE_STREAM || transaction == FC_PUBLISH => {}
            ("_error", _) => return Err(refusal(command)),
            ("onStatus", _) if command.property("level") == Some("error") => return Err(refusal(command)),
            ("close", _) => return Err(RtmpError::Ended),
            ("_result", State::Connecting) if transaction == CONNECT => {
                self.takes_hevc = command.arguments.iter().any(lists_hevc);
                self.send_with_name("releaseStream", RELEASE_STREAM);
                self.send_with_name("FCPublish", FC_PUBLISH);
                let create = Command::new("createStream", CREATE_STREAM, [Value::Null]);
                self.connection.send_command(CONTROL_STREAM, create);
                self.state = State::CreatingStream;
            }
            ("_result", State::CreatingStream) if transaction == CREATE_STREAM => {
                let stream = command.arguments.iter().find_map(Value::number).ok_or_else(|| refusal(command))? as u32;
                let arguments = [Value::Null, self.address.name.as_str().into(), "live".into()];
                self.connection.send_command(stream, Command::new("publish", PUBLISH, arguments));
                self.state = State::Asking { stream };
            }
            ("onStatus", state) => match (command.property("code"), state) {
                (Some("NetStream.Publish.Start"), State::Asking { stream }) => {
                    self.state = State::Publishing { stream };
                    return Ok(Some(MediaWriter::new(stream)));
                }
                (Some("NetStream.Publish.BadName" | "NetStream.Publish.Denied"), _) => return Err(refusal(command)),
                (Some("NetStream.Unpublish.Success" | "NetConnection.Connect.Closed"), State::Publishing { .. }) => {
                    return Err(RtmpError::Ended);
                }
                _ => {}
            },
            _ => {}
        }
        Ok(None)
    }
}
