//! AES-128, as HLS uses it for whole segments and for samples.

use aes::Aes128;
use aes::cipher::block_padding::NoPadding;
use aes::cipher::{BlockModeDecrypt, KeyIvInit, StreamCipher};
use containers::mp4::{self, SampleCipher};
use containers::{PACKET, SYNC};

pub const BLOCK: usize = 16;

#[derive(Debug, thiserror::Error)]
#[error("its key does not decrypt it")]
pub struct WrongKey;

#[derive(Clone, Copy)]
pub struct Cipher {
    pub key: [u8; BLOCK],
    /// The playlist's. Samples in MP4 have their own.
    pub vector: [u8; BLOCK],
}

impl SampleCipher for Cipher {
    fn decrypt_cbc(&self, vector: [u8; BLOCK], bytes: &mut [u8]) {
        // It fails only for a part of a block.
        _ = cbc::Decryptor::<Aes128>::new(&self.key.into(), &vector.into()).decrypt_padded::<NoPadding>(bytes);
    }

    fn decrypt_ctr(&self, vector: [u8; BLOCK], bytes: &mut [u8]) {
        ctr::Ctr64BE::<Aes128>::new(&self.key.into(), &vector.into()).apply_keystream(bytes);
    }
}

/// The length of PKCS #7 padding at the end.
fn padding(bytes: &[u8]) -> Option<usize> {
    let last = *bytes.last()?;
    let padding = bytes.get(bytes.len().checked_sub(last.into())?..)?;
    ((1..=BLOCK).contains(&padding.len()) && padding.iter().all(|&byte| byte == last)).then_some(padding.len())
}

fn looks_like_media(bytes: &[u8]) -> bool {
    let is_transport_stream = (0..4).all(|packet| bytes.get(packet * PACKET) == Some(&SYNC));
    is_transport_stream || mp4::is_segment(bytes) || bytes.starts_with(b"ID3")
}

impl Cipher {
    /// Some packagers pad with zeros or not at all, so bad padding alone does not prove the key wrong.
    pub fn decrypt_segment(&self, mut bytes: Vec<u8>) -> Result<Vec<u8>, WrongKey> {
        bytes.truncate(bytes.len() - bytes.len() % BLOCK);
        self.decrypt_cbc(self.vector, &mut bytes);
        match padding(&bytes) {
            Some(length) => bytes.truncate(bytes.len() - length),
            None if looks_like_media(&bytes) => {}
            None => return Err(WrongKey),
        }
        Ok(bytes)
    }
}
