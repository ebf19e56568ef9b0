//! Content codings (RFC 9110 8.4.1): gzip and deflate, decoded as they come and a bounded step at a time. No I/O.

use flate2::bufread::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
use std::collections::VecDeque;
use std::io::{self, BufRead, ErrorKind, Read};

/// The most bytes that one step gives.
const STEP: usize = 64 << 10;
/// RFC 1952 2.3.1.
const GZIP_MAGIC: [u8; 2] = [0x1F, 0x8B];

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum CodingError {
    #[error("the server compressed it with {0}; avtd takes gzip and deflate")]
    Unsupported(&'static str),
    /// One pass expands a body about 1,000 times at most. Each further pass would multiply that.
    #[error("the server compressed it more than once")]
    Stacked,
    #[error("its compressed data is damaged or cut short")]
    Damaged,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Progress {
    Decoded,
    NeedsInput,
    Ended,
}

#[derive(Clone, Copy)]
enum Coding {
    Gzip,
    Deflate,
}

/// What has come and is not decoded yet. Reading past it would block, and flate2 resumes after that.
#[derive(Default)]
struct Input {
    bytes: VecDeque<u8>,
    has_ended: bool,
}

impl BufRead for Input {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.bytes.is_empty() && !self.has_ended { Err(ErrorKind::WouldBlock.into()) } else { self.bytes.fill_buf() }
    }

    fn consume(&mut self, count: usize) {
        self.bytes.consume(count);
    }
}

impl Read for Input {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.fill_buf()?;
        self.bytes.read(out)
    }
}

enum Format {
    /// The first two bytes will tell.
    Announced(Coding, Input),
    /// It was announced as gzip, and is not.
    Plain(Input),
    Gzip(Box<MultiGzDecoder<Input>>),
    Zlib(ZlibDecoder<Input>),
    /// Some servers send deflate without its zlib wrapper.
    Raw(DeflateDecoder<Input>),
}

impl Format {
    fn of(coding: Coding, input: Input) -> Self {
        let opening = [0, 1].map(|at| input.bytes.get(at).copied().unwrap_or(0));
        // RFC 1950 2.2: method 8, and a check that makes the two bytes a multiple of 31.
        let is_zlib = opening[0] & 15 == 8 && u16::from_be_bytes(opening).is_multiple_of(31);
        match coding {
            _ if opening == GZIP_MAGIC => Self::Gzip(Box::new(MultiGzDecoder::new(input))),
            Coding::Gzip => Self::Plain(input),
            Coding::Deflate if is_zlib => Self::Zlib(ZlibDecoder::new(input)),
            Coding::Deflate => Self::Raw(DeflateDecoder::new(input)),
        }
    }
}

pub struct Decoder {
    format: Format,
    has_decoded: bool,
}

impl Decoder {
    /// From the values of `Content-Encoding`. None if they name no compression: servers also put character sets there.
    pub fn for_header<'a>(values: impl Iterator<Item = &'a str>) -> Result<Option<Self>, CodingError> {
        let mut found = None;
        for name in values.flat_map(|value| value.split(',')) {
            let coding = match &*name.trim().to_ascii_lowercase() {
                "gzip" | "x-gzip" => Coding::Gzip,
                "deflate" => Coding::Deflate,
                "br" => return Err(CodingError::Unsupported("Brotli")),
                "zstd" => return Err(CodingError::Unsupported("Zstandard")),
                "compress" | "x-compress" => return Err(CodingError::Unsupported("LZW")),
                _ => continue,
            };
            if found.is_some() {
                return Err(CodingError::Stacked);
            }
            found = Some(coding);
        }
        Ok(found.map(|coding| Self { format: Format::Announced(coding, Input::default()), has_decoded: false }))
    }

    /// Takes the body's next bytes, or none at its end.
    pub fn push(&mut self, bytes: Option<&[u8]>) {
        let input = match &mut self.format {
            Format::Announced(_, input) | Format::Plain(input) => input,
            Format::Gzip(decoder) => decoder.get_mut(),
            Format::Zlib(decoder) => decoder.get_mut(),
            Format::Raw(decoder) => decoder.get_mut(),
        };
        input.bytes.extend(bytes.unwrap_or_default());
        input.has_ended = bytes.is_none();
        if let Format::Announced(coding, input) = &mut self.format
            && (input.bytes.len() >= GZIP_MAGIC.len() || input.has_ended)
        {
            self.format = Format::of(*coding, std::mem::take(input));
        }
    }

    /// Appends one step's bytes.
    pub fn decode(&mut self, out: &mut Vec<u8>) -> Result<Progress, CodingError> {
        let reader: &mut dyn Read = match &mut self.format {
            Format::Announced(..) => return Ok(Progress::NeedsInput),
            Format::Plain(input) => input,
            Format::Gzip(decoder) => decoder,
            Format::Zlib(decoder) => decoder,
            Format::Raw(decoder) => decoder,
        };
        let mut step = vec![0; STEP];
        match reader.read(&mut step) {
            Ok(0) => Ok(Progress::Ended),
            Ok(count) => {
                out.extend_from_slice(&step[..count]);
                self.has_decoded = true;
                Ok(Progress::Decoded)
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(Progress::NeedsInput),
            // Scripts leave a line break after the last member.
            Err(_) if self.is_past_a_member() => Ok(Progress::Ended),
            Err(_) => Err(CodingError::Damaged),
        }
    }

    fn is_past_a_member(&self) -> bool {
        self.has_decoded && matches!(&self.format, Format::Gzip(decoder) if decoder.header().is_none())
    }
}

/// A whole body, which comes so many bytes at a time.
#[cfg(any(test, fuzzing))]
pub fn decode_in_parts(header: &str, body: &[u8], part_length: usize) -> Result<Vec<u8>, CodingError> {
    let Some(mut decoder) = Decoder::for_header([header].into_iter())? else { return Ok(body.into()) };
    let mut parts = body.chunks(part_length);
    let mut out = Vec::new();
    loop {
        match decoder.decode(&mut out)? {
            Progress::Decoded => {}
            Progress::NeedsInput => decoder.push(parts.next()),
            Progress::Ended => return Ok(out),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use flate2::Compression;
    use flate2::write::{GzEncoder, ZlibEncoder};
    use std::io::Write;
    use test_support::media;

    fn text() -> Vec<u8> {
        (0..9000).flat_map(|number| format!("#EXTINF:2,\n{number}.ts\n").into_bytes()).collect()
    }

    fn gzip(bytes: &[u8]) -> Vec<u8> {
        media::filter("gzip", "", bytes).0
    }

    #[test]
    fn every_form_of_a_body_decodes_however_its_bytes_are_cut() {
        let text = text();
        let mut zlib = ZlibEncoder::new(Vec::new(), Compression::fast());
        zlib.write_all(&text).unwrap();
        let zlib = zlib.finish().unwrap();
        for (header, body) in [
            ("gzip", gzip(&text)),
            ("X-GZIP, aws-chunked", [gzip(&text[..999]), gzip(&text[999..])].concat()),
            ("gzip", [gzip(&text), b"\r\n".into()].concat()),
            ("deflate", zlib.clone()),
            ("deflate", zlib[2..zlib.len() - 4].into()),
            ("gzip", text.clone()),
            ("UTF-8", text.clone()),
        ] {
            for part_length in [7, 1000, usize::MAX] {
                assert!(decode_in_parts(header, &body, part_length).as_ref() == Ok(&text), "{header} {part_length}");
            }
        }
        assert_eq!(decode_in_parts("gzip", &gzip(b"key"), 1).unwrap(), b"key");
    }

    #[test]
    fn a_damaged_body_and_other_codings_are_refused() {
        let mut body = gzip(&text());
        assert_eq!(decode_in_parts("gzip", &body[..body.len() / 2], 500), Err(CodingError::Damaged));
        let checksum_at = body.len() - 8;
        body[checksum_at] ^= 1;
        assert_eq!(decode_in_parts("gzip", &body, 500), Err(CodingError::Damaged));
        assert_eq!(decode_in_parts("gzip, gzip", &body, 500), Err(CodingError::Stacked));
        assert_eq!(decode_in_parts("br", &body, 500), Err(CodingError::Unsupported("Brotli")));
    }

    #[test]
    fn what_a_live_stream_has_flushed_comes_out_at_once_in_bounded_steps() {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(&[0; 10 * STEP + 5]).unwrap();
        encoder.flush().unwrap();
        let mut decoder = Decoder::for_header(["gzip"].into_iter()).unwrap().unwrap();
        decoder.push(Some(encoder.get_ref()));
        let mut out = Vec::new();
        assert_eq!((decoder.decode(&mut out), out.len()), (Ok(Progress::Decoded), STEP));
        while decoder.decode(&mut out) == Ok(Progress::Decoded) {}
        assert_eq!((decoder.decode(&mut out), out.len()), (Ok(Progress::NeedsInput), 10 * STEP + 5));
    }
}
