//! Reads text as people save it: UTF-8 or UTF-16, with or without a byte order mark.

use std::io::Read;
use std::path::Path;

/// Of a configuration, playlist or schedule.
const LARGEST_FILE: u64 = 16 << 20;

pub fn decode(bytes: &[u8]) -> Result<String, String> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| match bytes.as_chunks() {
        (units, []) => String::from_utf16(&units.iter().copied().map(unit).collect::<Vec<_>>()).ok(),
        _ => None,
    };
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => None,
        [0xFF, 0xFE, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, _, ..] => utf16(bytes, u16::from_be_bytes),
        _ => match std::str::from_utf8(bytes) {
            Ok(text) => Some(text.to_owned()),
            Err(fault) => {
                let line = 1 + bytes[..fault.valid_up_to()].iter().filter(|&&byte| byte == b'\n').count();
                return Err(format!("line {line} is not UTF-8; save it as UTF-8 or UTF-16"));
            }
        },
    };
    Ok(text.ok_or("it is not UTF-8 or UTF-16 text")?.trim_start_matches('\u{FEFF}').to_owned())
}

/// The error names the file.
pub fn read(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    let text = match std::fs::File::open(path).and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes)) {
        Err(error) => Err(error.to_string()),
        Ok(length) if length as u64 > LARGEST_FILE => Err(format!("it is larger than {} MiB", LARGEST_FILE >> 20)),
        Ok(_) => decode(&bytes),
    };
    text.map_err(|fault| format!("cannot read {}: {fault}", path.display()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_encoding_reads_alike() {
        for text in ["a = \"é\"", "\u{FEFF}a = \"é\""] {
            let wide = |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<_>>();
            for bytes in [text.as_bytes().to_vec(), wide(u16::to_le_bytes), wide(u16::to_be_bytes)] {
                assert_eq!(decode(&bytes).as_deref(), Ok("a = \"é\""));
            }
        }
        assert!(decode(b"a\n\xE9").unwrap_err().starts_with("line 2"));
    }
}
