//! Cuts what a client sends into requests.

use rtsp_types::{Message, ParseError, Request};

/// Of a request, or a client's interleaved report.
const LARGEST_MESSAGE: usize = 16 << 10;

/// What cannot be read, with its `CSeq` if that shows.
pub struct Malformed(pub Option<u32>);

#[derive(Default)]
pub struct Requests(Vec<u8>);

impl Requests {
    pub fn push(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    /// Whether the next request is a publisher's, which is left for its own server.
    pub fn is_at_announce(&self) -> bool {
        self.0.trim_ascii_start().starts_with(b"ANNOUNCE ")
    }

    pub fn take_unread(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.0).trim_ascii_start().to_vec()
    }

    /// The next request that is whole. Other messages are passed over.
    pub fn take(&mut self) -> Result<Option<Request<Vec<u8>>>, Malformed> {
        loop {
            self.mend_line_ends();
            match Message::<Vec<u8>>::parse(&self.0) {
                Ok((message, length)) => {
                    self.0.drain(..length);
                    if let Message::Request(request) = message {
                        return Ok(Some(request));
                    }
                }
                Err(ParseError::Incomplete(_)) if self.0.len() <= LARGEST_MESSAGE => return Ok(None),
                Err(_) => {
                    let text = String::from_utf8_lossy(&self.0).to_ascii_lowercase();
                    return Err(Malformed(
                        text.lines().find_map(|line| line.strip_prefix("cseq:")?.trim().parse().ok()),
                    ));
                }
            }
        }
    }

    /// A line may end in LF alone (RFC 2326, 4), which the parser does not take. Bodies and reports stay as they are.
    fn mend_line_ends(&mut self) {
        self.0.drain(..self.0.iter().take_while(|byte| b"\r\n".contains(byte)).count());
        let mut head = Vec::new();
        let mut length = 0;
        for line in self.0.split_inclusive(|&byte| byte == b'\n').take_while(|_| self.0[0] != b'$') {
            let Some(text) = line.strip_suffix(b"\r\n").or(line.strip_suffix(b"\n")) else { break };
            head.extend([text, b"\r\n"].into_iter().flatten());
            length += line.len();
            if text.is_empty() {
                break;
            }
        }
        self.0.splice(..length, head);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_may_end_in_lf_alone_and_bodies_and_reports_keep_theirs() {
        let bytes = b"\n$\x01\0\x02\n\nSET_PARAMETER * RTSP/1.0\nContent-Length: 2\r\n\na\nOPTIONS * RTSP/1.0\n\n";
        for size in [1, bytes.len()] {
            let (mut requests, mut bodies) = (Requests::default(), Vec::new());
            for chunk in bytes.chunks(size) {
                requests.push(chunk);
                bodies.extend(std::iter::from_fn(|| requests.take().ok().unwrap()).map(Request::into_body));
            }
            assert_eq!(bodies, [&b"a\n"[..], b""]);
        }
    }
}
