//! A size in bytes, read as people write it.

use bytesize::ByteSize;
use std::fmt;
use std::str::FromStr;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ByteCount(pub u64);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum ByteCountError {
    #[error("{0:?} is not a size; write it like 500MB, 50G or 2TiB")]
    NotASize(String),
    #[error("the size {0:?} is outside 1MB to a million TB; write it like 50G")]
    OutOfRange(String),
}

impl FromStr for ByteCount {
    type Err = ByteCountError;

    /// Reads `50G`, `500 MB` or `2TiB`. A bare number counts bytes.
    fn from_str(text: &str) -> Result<Self, ByteCountError> {
        match text.parse() {
            Ok(ByteSize(bytes @ 1_000_000..=1_000_000_000_000_000_000)) => Ok(Self(bytes)),
            Ok(_) => Err(ByteCountError::OutOfRange(text.into())),
            Err(_) => Err(ByteCountError::NotASize(text.into())),
        }
    }
}

impl fmt::Display for ByteCount {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let scales = [(1_000_000_000, "GB"), (1_000_000, "MB")];
        let (scale, unit) = scales.into_iter().find(|(scale, _)| self.0.is_multiple_of(*scale)).unwrap_or((1, "B"));
        write!(f, "{}{unit}", self.0 / scale)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_read_as_people_write_them_and_show_as_they_read() {
        for (text, bytes) in
            [("50G", 50_000_000_000), (" 1.5 gb ", 1_500_000_000), ("2MiB", 2 << 20), ("3000001", 3_000_001)]
        {
            assert_eq!(text.parse(), Ok(ByteCount(bytes)));
            assert_eq!(ByteCount(bytes).to_string().parse(), Ok(ByteCount(bytes)));
        }
        assert!(["", "50", "-1G", "5 acres", "1e30T"].iter().all(|text| text.parse::<ByteCount>().is_err()));
    }
}
