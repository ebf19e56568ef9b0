//! Reads text as people save it: UTF-8, or UTF-16 with a byte order mark.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

/// Of a configuration, playlist or schedule.
const LARGEST_FILE: u64 = 16 << 20;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    #[error("it is not text in UTF-8, or in UTF-16 with a byte order mark; save it as UTF-8")]
    NotText,
    #[error("line {line} is not {encoding}; save it as UTF-8")]
    Malformed { line: usize, encoding: &'static str },
}

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("cannot read {path}: {cause}")]
    Io { path: PathBuf, cause: io::Error },
    #[error("cannot read {path}: it is larger than {mebibytes} MiB", mebibytes = LARGEST_FILE >> 20)]
    TooLarge { path: PathBuf },
    #[error("cannot read {path}: {cause}")]
    Decode { path: PathBuf, cause: DecodeError },
}

pub struct GuessedText {
    pub text: String,
    /// Names the encoding that was guessed, if any was.
    pub warning: Option<String>,
}

pub fn decode(bytes: &[u8]) -> Result<String, DecodeError> {
    let (text, encoding, is_malformed) = encoding_rs::UTF_8.decode(bytes);
    if text.contains('\0') {
        Err(DecodeError::NotText)
    } else if is_malformed {
        let line = 1 + text.split('\n').take_while(|line| !line.contains(char::REPLACEMENT_CHARACTER)).count();
        Err(DecodeError::Malformed { line, encoding: encoding.name() })
    } else {
        Ok(text.into_owned())
    }
}

/// The same, but lines that are not UTF-8 are read in the legacy encoding that they seem to be in. Lists of channels
/// come from many hands, and a wrong guess costs only a title.
pub fn decode_guessing(bytes: &[u8]) -> Result<GuessedText, DecodeError> {
    let lines =
        || bytes.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(bytes).split_inclusive(|byte| b"\r\n".contains(byte));
    let is_legacy = |line: &&[u8]| str::from_utf8(line).is_err();
    let fault = match decode(bytes) {
        Ok(text) => return Ok(GuessedText { text, warning: None }),
        Err(fault) if bytes.contains(&0) => return Err(fault),
        Err(fault) => fault,
    };
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    lines().filter(is_legacy).for_each(|line| _ = detector.feed(line, false));
    let encoding = detector.guess(None, Utf8Detection::Deny);
    let text = lines().map(|line| {
        if is_legacy(&line) { encoding.decode_without_bom_handling(line).0 } else { String::from_utf8_lossy(line) }
    });
    let warning = format!("{fault}. Until then, such lines are read as {}", encoding.name());
    Ok(GuessedText { text: text.collect(), warning: Some(warning) })
}

fn read_with<T>(path: &Path, decode: fn(&[u8]) -> Result<T, DecodeError>) -> Result<T, ReadError> {
    let mut bytes = Vec::new();
    let read = std::fs::File::open(path).and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes));
    let path = path.to_owned();
    match read {
        Err(cause) => Err(ReadError::Io { path, cause }),
        Ok(length) if length as u64 > LARGEST_FILE => Err(ReadError::TooLarge { path }),
        Ok(_) => decode(&bytes).map_err(|cause| ReadError::Decode { path, cause }),
    }
}

pub fn read(path: &Path) -> Result<String, ReadError> {
    read_with(path, decode)
}

pub fn read_guessing(path: &Path) -> Result<GuessedText, ReadError> {
    read_with(path, decode_guessing)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_encoding_reads_alike_and_any_other_is_named() {
        let wide = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<_>>();
        let bare = "a = \"é\"";
        let marked = "\u{FEFF}a = \"é\"";
        for bytes in [bare.into(), marked.into(), wide(marked, u16::to_le_bytes), wide(marked, u16::to_be_bytes)] {
            assert_eq!(decode(&bytes).as_deref(), Ok(bare));
        }
        assert!(decode(&wide(bare, u16::to_le_bytes)).unwrap_err().to_string().contains("byte order mark"));
        assert!(decode(b"a\n\xE9").unwrap_err().to_string().starts_with("line 2"));
    }

    #[test]
    fn lines_in_a_legacy_encoding_are_read_beside_those_in_utf_8() {
        use encoding_rs::{GBK, WINDOWS_1251, WINDOWS_1252};
        for (title, encoding) in
            [("Télé Deux", WINDOWS_1252), ("Первый канал", WINDOWS_1251), ("中央电视台综合频道", GBK)]
        {
            let lines = ["#EXTINF:-1,Één\r\n", &format!("#EXTINF:-1,{title}\r\n")];
            let GuessedText { text, warning } =
                decode_guessing(&[lines[0].as_bytes(), &encoding.encode(lines[1]).0].concat()).unwrap();
            assert_eq!(text, lines.concat());
            assert!(warning.is_some_and(|warning| warning.starts_with("line 2") && warning.ends_with(encoding.name())));
        }
    }
}
