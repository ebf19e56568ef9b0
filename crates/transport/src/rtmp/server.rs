//! The server's side of one connection: it answers a publisher's commands (7.2), and gives out its tags.

use super::aggregate::Aggregate;
use super::amf::Value;
use super::connection::{Connection, Role, WINDOW_BYTES};
use super::error::RtmpError;
use super::message::{CONTROL_STREAM, Command, Message, StreamAddress, event, kind};
use containers::flv::{self, Medium, Tag};

/// Until its stream is accepted, a peer may send so many bytes, and have so many in messages that are not yet whole.
const MOST_BYTES_OF_STRANGER: u64 = 64 << 10;
const MOST_HELD_OF_STRANGER: usize = 8 << 10;
/// It holds the longest message that RTMP can state.
const MOST_HELD_OF_PUBLISHER: usize = 16 << 20;
/// A connection has one stream.
const MEDIA_STREAM: u32 = 1;
/// Of a limit on the peer's bandwidth (5.4.5).
const DYNAMIC_LIMIT: u8 = 2;
/// Some encoders look for this product's name, and servers of every make state it with these capabilities.
const SERVER_VERSION: &str = "FMS/3,0,1,123";
const CAPABILITIES: f64 = 31.0;
/// Enhanced RTMP's `FourCcInfoMask`: it can decode a codec, and forward it.
const CAN_DECODE_AND_FORWARD: f64 = 5.0;

pub enum ServerEvent {
    /// Answer with `accept` or `refuse`, before asking for the next event.
    Publish(StreamAddress),
    /// The peer wants to watch, and has been refused.
    Play,
    Tag(Tag),
    /// The publisher has ended its stream.
    Unpublish,
}

enum State {
    New,
    Connected(StreamAddress),
    Asked,
    Publishing,
}

pub struct Server {
    connection: Connection,
    state: State,
    aggregate: Option<Aggregate>,
}

impl Default for Server {
    fn default() -> Self {
        Self { connection: Connection::new(Role::Server, MOST_HELD_OF_STRANGER), state: State::New, aggregate: None }
    }
}

fn status(level: &str, code: &str, description: &str) -> Value {
    Value::object([("level", level.into()), ("code", code.into()), ("description", description.into())])
}

fn tag(message: Message) -> Option<Tag> {
    let medium = match message.kind {
        kind::VIDEO => Medium::Video,
        kind::AUDIO => Medium::Audio,
        _ => return None,
    };
    Some(Tag { medium, milliseconds: message.milliseconds, body: message.body })
}

impl Server {
    /// Take all events before pushing more.
    pub fn push(&mut self, bytes: &[u8]) {
        self.connection.push(bytes);
    }

    /// The bytes to send.
    pub fn take_unsent(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.connection.unsent)
    }

    pub fn next_event(&mut self) -> Result<Option<ServerEvent>, RtmpError> {
        let is_publishing = matches!(self.state, State::Publishing);
        if !is_publishing && self.connection.received_bytes > MOST_BYTES_OF_STRANGER {
            return Err(RtmpError::Flood(MOST_BYTES_OF_STRANGER));
        }
        loop {
            if let Some(part) = self.aggregate.as_mut().and_then(|parts| parts.find_map(tag)) {
                return Ok(Some(ServerEvent::Tag(part)));
            }
            self.aggregate = None;
            let Some(message) = self.connection.next_message()? else { return Ok(None) };
            let event = match Command::read(&message)? {
                Some(command) => self.obey(&command)?,
                None if !is_publishing => None,
                None if message.kind == kind::AGGREGATE => {
                    self.aggregate = Some(Aggregate::new(message));
                    None
                }
                // Metadata is passed over: the tags themselves say all of it, and more truly.
                None => tag(message).map(ServerEvent::Tag),
            };
            if event.is_some() {
                return Ok(event);
            }
        }
    }

    pub fn accept(&mut self) {
        self.state = State::Publishing;
        self.connection.reader.most_held = MOST_HELD_OF_PUBLISHER;
        self.connection.send_event(event::STREAM_BEGIN, MEDIA_STREAM);
        self.send_status(status("status", "NetStream.Publish.Start", "publishing"));
    }

    /// Tells the publisher why its stream is not taken, or no longer. Close the connection after that.
    pub fn refuse(&mut self, why: &str) {
        // OBS shows the first code as a wrong stream key.
        let is_publishing = matches!(self.state, State::Publishing);
        let code = if is_publishing { "NetStream.Failed" } else { "NetStream.Publish.BadName" };
        self.send_status(status("error", code, why));
    }

    fn send_status(&mut self, status: Value) {
        self.connection.send_command(MEDIA_STREAM, Command::new("onStatus", 0.0, [Value::Null, status]));
    }

    fn answer(&mut self, command: &Command, results: [Value; 2]) {
        self.connection.send_command(CONTROL_STREAM, Command::new("_result", command.transaction, results));
    }

    fn obey(&mut self, command: &Command) -> Result<Option<ServerEvent>, RtmpError> {
        match (&*command.name, &self.state) {
            ("connect", State::New) => self.connect(command),
            ("connect", _) => return Err(RtmpError::Repeated("connect")),
            (_, State::New) => return Err(RtmpError::NotConnected),
            ("createStream", _) => self.answer(command, [Value::Null, f64::from(MEDIA_STREAM).into()]),
            ("publish", State::Connected(address)) => {
                let name = command.arguments.get(1).and_then(Value::text).unwrap_or_default().to_owned();
                let address = StreamAddress { name, ..address.clone() };
                self.state = State::Asked;
                return Ok(Some(ServerEvent::Publish(address)));
            }
            ("publish", _) => return Err(RtmpError::Repeated("publish")),
            ("play" | "play2", State::Connected(_)) => {
                let why = "this port only takes publishers; watch by HTTP, HLS, WebRTC, RTSP or SRT";
                self.send_status(status("error", "NetStream.Play.Failed", why));
                return Ok(Some(ServerEvent::Play));
            }
            ("FCUnpublish" | "deleteStream" | "closeStream", State::Publishing) => {
                return Ok(Some(ServerEvent::Unpublish));
            }
            // Encoders that take after Adobe's wait for these answers, though no standard has them.
            ("FCPublish", State::Connected(_)) => {
                self.answer_if_asked(command);
                let started = status("status", "NetStream.Publish.Start", "");
                self.connection.send_command(CONTROL_STREAM, Command::new("onFCPublish", 0.0, [Value::Null, started]));
            }
            ("releaseStream" | "_checkbw" | "checkBandwidth", _) => self.answer_if_asked(command),
            _ => {}
        }
        Ok(None)
    }

    fn answer_if_asked(&mut self, command: &Command) {
        if command.transaction != 0.0 {
            self.answer(command, [Value::Null, Value::Null]);
        }
    }

    fn connect(&mut self, command: &Command) {
        let text = |name| command.property(name).unwrap_or_default().to_owned();
        self.state = State::Connected(StreamAddress { tc_url: text("tcUrl"), app: text("app"), name: String::new() });
        let window = WINDOW_BYTES.to_be_bytes();
        self.connection.send_control(kind::WINDOW_SIZE, &window);
        self.connection.send_control(kind::PEER_BANDWIDTH, &[&window[..], &[DYNAMIC_LIMIT]].concat());
        self.connection.send_chunk_size();
        let abilities = |codecs: &[&str]| Value::object(codecs.iter().map(|&own| (own, CAN_DECODE_AND_FORWARD.into())));
        let mut properties = vec![
            ("fmsVer", SERVER_VERSION.into()),
            ("capabilities", CAPABILITIES.into()),
            ("videoFourCcInfoMap", abilities(&flv::VIDEO_FOUR_CCS)),
            ("audioFourCcInfoMap", abilities(&flv::AUDIO_FOUR_CCS)),
        ];
        // Not every encoder can read an array.
        if command.arguments.iter().any(|object| object.property("fourCcList").is_some()) {
            let codecs = flv::VIDEO_FOUR_CCS.iter().chain(&flv::AUDIO_FOUR_CCS).map(|&codec| codec.into());
            properties.push(("fourCcList", Value::StrictArray(codecs.collect())));
        }
        let information = Value::object([
            ("level", "status".into()),
            ("code", "NetConnection.Connect.Success".into()),
            ("description", "connected".into()),
            ("objectEncoding", 0.0.into()),
        ]);
        self.answer(command, [Value::object(properties), information]);
    }
}
