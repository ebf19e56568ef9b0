//! An image's address as viewers get it: encrypted, so that it tells them nothing, and they can name no other.
//!
//! A guide may have a hundred thousand images, and this way the node need not keep a table of them.

use super::fetch::Resource;
use crate::settings::Secret;
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use ring::{hkdf, hmac};

/// Addresses are padded to a multiple of this many bytes, so that their lengths say little.
const PADDING: usize = 32;

pub struct Cipher {
    key: LessSafeKey,
    /// The nonce is a keyed hash of the address. So an image keeps its reference, and players can cache it.
    nonce_key: hmac::Key,
}

impl Cipher {
    pub fn new(secret: &Secret) -> Self {
        let root = hkdf::Salt::new(hkdf::HKDF_SHA256, b"avtd images").extract(secret.reveal().as_bytes());
        let too_long = "HKDF gives up to 255 hashes' length";
        Self {
            key: LessSafeKey::new(UnboundKey::from(root.expand(&[b"key"], &CHACHA20_POLY1305).expect(too_long))),
            nonce_key: root.expand(&[b"nonce"], hmac::HMAC_SHA256).expect(too_long).into(),
        }
    }

    pub fn seal(&self, image: &Resource) -> String {
        let mut text = [&[u8::from(image.is_trusted)], image.url.as_str().as_bytes()].concat();
        // A URL's parser ignores spaces at its end.
        text.resize(text.len().next_multiple_of(PADDING), b' ');
        let mut nonce = [0; NONCE_LEN];
        nonce.copy_from_slice(&hmac::sign(&self.nonce_key, &text).as_ref()[..NONCE_LEN]);
        let sealing = self.key.seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::empty(), &mut text);
        sealing.map(|()| BASE64_URL_SAFE_NO_PAD.encode([&nonce[..], &text].concat())).unwrap_or_default()
    }

    pub fn open(&self, reference: &str) -> Option<Resource> {
        let mut bytes = BASE64_URL_SAFE_NO_PAD.decode(reference).ok()?;
        let (nonce, sealed) = bytes.split_first_chunk_mut()?;
        let text = self.key.open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::empty(), sealed).ok()?;
        let (&trust, url) = text.split_first()?;
        Some(Resource { url: str::from_utf8(url).ok()?.parse().ok()?, is_trusted: trust == 1 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reference_stays_the_same_shows_nothing_and_opens_only_unchanged_and_with_its_key() {
        let [own, other] = [1, 2].map(|bits| Cipher::new(&Secret::of_bits(bits)));
        let image = Resource { url: "http://me:hush@tv/a.png?key=hush".parse().unwrap(), is_trusted: false };
        let reference = own.seal(&image);
        assert!(own.open(&reference) == Some(image.clone()) && own.seal(&image) == reference);
        assert!(other.open(&reference).is_none());
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(&reference).unwrap();
        assert!(!String::from_utf8_lossy(&bytes).contains("hush"));
        for at in 0..bytes.len() {
            let mut changed = bytes.clone();
            changed[at] ^= 1;
            assert!(own.open(&BASE64_URL_SAFE_NO_PAD.encode(changed)).is_none());
        }
    }
}
