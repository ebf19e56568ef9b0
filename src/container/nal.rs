//! As much of H.264 and HEVC as it takes to tell which pictures others depend on.

use super::tables::Codec;

/// What a picture means to those after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Decoding can start here.
    Key,
    Reference,
    /// Nothing predicts from it.
    Disposable,
}

/// Whether some H.264 bytes hold the start of a slice whose `first_mb_in_slice` is zero.
pub(super) fn has_first_slice(bytes: &[u8]) -> bool {
    memchr::memmem::find_iter(bytes, &[0, 0, 1])
        .any(|at| matches!(bytes[at + 3..], [header, 0x80..=0xFF, ..] if matches!(header & 31, 1 | 5)))
}

#[derive(Default)]
pub struct Classifier {
    /// HEVC: the highest `nuh_temporal_id_plus1` so far. Higher layers may predict from any picture of a lower one.
    top_layer: u8,
}

impl Classifier {
    /// The role of the first picture in some Annex B bytes, or none if they hold no slice.
    pub fn role(&mut self, codec: Codec, bytes: &[u8]) -> Option<Role> {
        let (mut has_parameters, mut recovers) = (false, false);
        for at in memchr::memmem::find_iter(bytes, &[0, 0, 1]) {
            let &[first, second] = bytes[at + 3..].first_chunk()?;
            match (codec, if codec == Codec::H264 { first & 31 } else { first >> 1 & 63 }) {
                (Codec::H264, 7) => has_parameters = true,
                (Codec::H264, 5) | (Codec::Hevc, 16..=21) => return Some(Role::Key),
                // Broadcasts seldom have IDR pictures. After the parameter sets, a recovery point message or a first
                // slice of type 2 or 7 marks a place to start (H.264 7.3.3 and D.2.8).
                (Codec::H264, 6) => recovers |= second == 6,
                (Codec::H264, 1) if has_parameters && (recovers || second >> 4 == 0b1011 || second == 0x88) => {
                    return Some(Role::Key);
                }
                (Codec::H264, 1..=4) => {
                    return Some(if first & 0x60 == 0 { Role::Disposable } else { Role::Reference });
                }
                (Codec::Hevc, kind @ 0..=15) => {
                    self.top_layer = self.top_layer.max(second & 7);
                    return Some(if kind % 2 == 0 && second & 7 == self.top_layer {
                        Role::Disposable
                    } else {
                        Role::Reference
                    });
                }
                _ => {}
            }
        }
        None
    }
}
