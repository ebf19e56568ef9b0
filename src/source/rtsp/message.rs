//! Cuts what a server or a publisher sends into answers, requests and interleaved packets, and finds its way back after junk. No I/O.

const LARGEST_HEAD: usize = 16 << 10;
/// An SDP is the only body that matters.
const LARGEST_BODY: usize = 64 << 10;
const LONGEST_FIRST_LINE: usize = 2048;
/// Between two messages.
const MOST_JUNK: usize = 256 << 10;
/// A dollar sign, a channel, and two bytes of length (RFC 2326 10.12).
const INTERLEAVED_HEADER: usize = 4;
const RTP_VERSION: u8 = 2;
/// A track takes two channels, and a session has only a few tracks.
const HIGHEST_LIKELY_CHANNEL: u8 = 15;

/// Why no more messages can be read from a connection.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum MessageError {
    #[error("the server speaks HTTP on this port, not RTSP")]
    Http,
    #[error("its headers are past the limit of {} KiB", LARGEST_HEAD >> 10)]
    HeadTooLarge,
    #[error("its SDP is past the limit of {} KiB", LARGEST_BODY >> 10)]
    BodyTooLarge,
    #[error("what it sends is not RTSP")]
    TooMuchJunk,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Head {
    headers: Vec<Header>,
}

#[derive(Debug, PartialEq, Eq)]
struct Header {
    /// In lower case.
    name: String,
    value: String,
}

impl Head {
    pub fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        self.headers.iter().filter(move |header| header.name == name).map(|header| header.value.as_str())
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.all(name).next()
    }
}

#[derive(Debug, PartialEq, Eq)]
pub struct Response {
    pub status: u16,
    pub head: Head,
    pub body: Vec<u8>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Request {
    pub method: String,
    pub target: String,
    pub head: Head,
    pub body: Vec<u8>,
}

impl Request {
    /// Its `CSeq`.
    pub fn number(&self) -> u32 {
        self.head.get("cseq").and_then(|number| number.parse().ok()).unwrap_or(0)
    }
}

#[derive(Debug, PartialEq, Eq)]
pub struct Interleaved {
    pub channel: u8,
    pub packet: Vec<u8>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Message {
    Response(Response),
    /// Servers ask things too, to see that the client is there.
    Request(Request),
    Interleaved(Interleaved),
}

enum Found {
    /// With its length.
    Message(Message, usize),
    Incomplete,
    Junk,
}

#[derive(Default)]
pub struct Messages {
    buffer: Vec<u8>,
    taken: usize,
    /// The bytes passed over since the last message, but for blank ones.
    junk: usize,
}

fn interleaved(bytes: &[u8], is_lost: bool) -> Found {
    let Some(&[_, channel, high, low, first]) = bytes.first_chunk() else { return Found::Incomplete };
    let length = INTERLEAVED_HEADER + usize::from(u16::from_be_bytes([high, low]));
    // Amid junk, a dollar sign may be chance.
    if is_lost && (first >> 6 != RTP_VERSION || channel > HIGHEST_LIKELY_CHANNEL) {
        return Found::Junk;
    }
    let message = |packet: &[u8]| Message::Interleaved(Interleaved { channel, packet: packet.to_vec() });
    bytes.get(INTERLEAVED_HEADER..length).map_or(Found::Incomplete, |packet| Found::Message(message(packet), length))
}

fn textual(bytes: &[u8]) -> Result<Found, MessageError> {
    let opening = &bytes[..bytes.len().min(LONGEST_FIRST_LINE)];
    let Some(end) = opening.iter().position(|byte| byte.is_ascii_control()) else {
        return Ok(if opening.len() < LONGEST_FIRST_LINE { Found::Incomplete } else { Found::Junk });
    };
    let first_line = String::from_utf8_lossy(&opening[..end]);
    let status = first_line.strip_prefix("RTSP/").and_then(|rest| rest.split_whitespace().nth(1)?.parse().ok());
    if first_line.starts_with("HTTP/1.") {
        return Err(MessageError::Http);
    } else if status.is_none() && !first_line.trim_end().ends_with(" RTSP/1.0") {
        return Ok(Found::Junk);
    }
    let mut head = Head::default();
    let mut length = 0;
    let window = &bytes[..bytes.len().min(LARGEST_HEAD)];
    for line in window.split_inclusive(|&byte| byte == b'\n').take_while(|line| line.ends_with(b"\n")) {
        length += line.len();
        let line = String::from_utf8_lossy(line);
        if let Some((name, value)) = line.split_once(':') {
            head.headers.push(Header { name: name.trim().to_ascii_lowercase(), value: value.trim().into() });
        } else if line.trim().is_empty() {
            let body_length = head.get("content-length").and_then(|stated| stated.parse().ok()).unwrap_or(0u64);
            if body_length > LARGEST_BODY as u64 {
                return Err(MessageError::BodyTooLarge);
            }
            let Some(body) = bytes[length..].get(..body_length as usize) else { return Ok(Found::Incomplete) };
            let message = match status {
                Some(status) => Message::Response(Response { status, head, body: body.to_vec() }),
                None => {
                    let mut words = first_line.split_whitespace().map(String::from);
                    let method = words.next().unwrap_or_default();
                    let target = words.next().unwrap_or_default();
                    Message::Request(Request { method, target, head, body: body.to_vec() })
                }
            };
            return Ok(Found::Message(message, length + body.len()));
        }
    }
    if window.len() < LARGEST_HEAD {
        return Ok(Found::Incomplete);
    }
    Err(MessageError::HeadTooLarge)
}

impl Messages {
    /// Where to append what has come.
    pub fn buffer(&mut self) -> &mut Vec<u8> {
        self.buffer.drain(..self.taken);
        self.taken = 0;
        &mut self.buffer
    }

    /// The next message that is whole.
    pub fn take(&mut self) -> Result<Option<Message>, MessageError> {
        loop {
            let rest = &self.buffer[self.taken..];
            let found = match rest.first() {
                None => Found::Incomplete,
                Some(b'$') => interleaved(rest, self.junk > 0),
                Some(b'A'..=b'Z') => textual(rest)?,
                Some(_) => Found::Junk,
            };
            match found {
                Found::Message(message, length) => {
                    self.taken += length;
                    self.junk = 0;
                    return Ok(Some(message));
                }
                Found::Incomplete => return Ok(None),
                Found::Junk if self.junk > MOST_JUNK => return Err(MessageError::TooMuchJunk),
                Found::Junk if rest[0].is_ascii_whitespace() => self.taken += 1,
                Found::Junk => {
                    let may_begin = |&at: &usize| {
                        let opening = &rest[at..rest.len().min(at + 5)];
                        rest[at] == b'$' || rest[at - 1] == b'\n' || b"RTSP/".starts_with(opening)
                    };
                    let length = (1..rest.len()).find(may_begin).unwrap_or(rest.len());
                    self.junk += length;
                    self.taken += length;
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_are_found_among_junk_however_the_bytes_arrive() {
        let bytes = b"RTSP/1.0 200 OK\nCseq:1\nContent-length: 3\n\nv=0\r\n$\x01\0\x02ab\x07JUNK$$\x09x\0\
                      $\0\0\x02\x80cOPTIONS * RTSP/1.0\r\nCSeq: 9\r\n\r\nXRTSP/1.0 454\r\n\r\n";
        for size in [1, 7, bytes.len()] {
            let mut messages = Messages::default();
            let mut found = Vec::new();
            for chunk in bytes.chunks(size) {
                messages.buffer().extend(chunk);
                found.extend(std::iter::from_fn(|| messages.take().unwrap()).map(|message| match message {
                    Message::Response(response) => format!("{} {}", response.status, response.body.len()),
                    Message::Request(request) => format!("{} {}", request.method, request.number()),
                    Message::Interleaved(data) => format!("${} {}", data.channel, data.packet.len()),
                }));
            }
            assert_eq!(found, ["200 3", "$1 2", "$0 2", "OPTIONS 9", "454 0"]);
        }
    }

    #[test]
    fn what_is_past_a_limit_is_refused_before_it_has_come() {
        let long_head = format!("RTSP/1.0 200 OK\r\n{}", "A: b\r\n".repeat(3000));
        for (text, said) in [
            ("RTSP/1.0 200 OK\r\nContent-Length: 99999999999\r\n\r\n", "64 KiB"),
            (&long_head, "16 KiB"),
            (&"R".repeat(600_000), "not RTSP"),
        ] {
            let mut messages = Messages::default();
            let refusal = text.as_bytes().chunks(60_000).find_map(|chunk| {
                messages.buffer().extend(chunk);
                messages.take().err()
            });
            assert!(refusal.unwrap().to_string().contains(said));
        }
    }
}
