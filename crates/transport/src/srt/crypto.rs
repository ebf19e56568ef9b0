//! A connection's keys: how they travel under the passphrase, and how they encrypt a payload (draft-sharabayko-srt, 3.2.2
//! and 6). Payloads are hidden, but nothing shows whether they were changed on their way.

use super::packet::KeySlot;
use super::rejection::Rejection;
use super::sequence::SequenceNumber;
use aes::cipher::{KeyInit, KeyIvInit, StreamCipher};
use aes::{Aes128, Aes192, Aes256};
use aes_kw::AesKw;
use bytes::Bytes;
use ctr::Ctr128BE;
use std::num::NonZeroU32;

const PBKDF2_ROUNDS: NonZeroU32 = NonZeroU32::new(2048).unwrap();
const SALT_BYTES: usize = 16;
/// What AES key wrap adds (RFC 3394).
const WRAP_BYTES: usize = 8;
/// Version 1, the type of a key message, and Haivision's sign.
const PREAMBLE: [u8; 3] = [0x12, 0x20, 0x29];
const AES_CTR: u8 = 2;
const CARRIED_BY_SRT: u8 = 2;
const SLOTS: [KeySlot; 2] = [KeySlot::Even, KeySlot::Odd];

/// Runs the expression with `$aes` as the cipher for keys of that many bytes.
macro_rules! with_aes {
    ($key_bytes:expr, $aes:ident => $work:expr) => {
        match $key_bytes {
            16 => {
                type $aes = Aes128;
                $work
            }
            24 => {
                type $aes = Aes192;
                $work
            }
            _ => {
                type $aes = Aes256;
                $work
            }
        }
    };
}

pub struct Keys {
    passphrase: String,
    salt: [u8; SALT_BYTES],
    /// It wraps the others, and is as long as they are.
    wrapping_key: Vec<u8>,
    even: Option<Vec<u8>>,
    odd: Option<Vec<u8>>,
}

/// A key message, taken apart.
struct Material<'a> {
    slots: Vec<KeySlot>,
    salt: [u8; SALT_BYTES],
    key_bytes: usize,
    wrapped: &'a [u8],
}

impl<'a> Material<'a> {
    fn read(message: &'a [u8]) -> Result<Self, Rejection> {
        let (header, rest) = message.split_first_chunk::<16>().ok_or(Rejection::Malformed)?;
        let (&salt, wrapped) = rest.split_first_chunk().ok_or(Rejection::Malformed)?;
        let &[_, _, _, flags, _, _, _, _, cipher, .., salt_words, key_words] = header;
        let slots: Vec<_> = SLOTS.into_iter().filter(|&slot| flags & slot as u8 != 0).collect();
        let key_bytes = 4 * usize::from(key_words);
        let is_sound = header.starts_with(&PREAMBLE)
            && 4 * usize::from(salt_words) == SALT_BYTES
            && matches!(key_bytes, 16 | 24 | 32)
            && !slots.is_empty()
            && wrapped.len() == WRAP_BYTES + slots.len() * key_bytes;
        match cipher {
            _ if !is_sound => Err(Rejection::Malformed),
            AES_CTR => Ok(Self { slots, salt, key_bytes, wrapped }),
            _ => Err(Rejection::Cipher),
        }
    }
}

/// It takes a millisecond or two.
fn wrapping_key(passphrase: &str, salt: &[u8; SALT_BYTES], key_bytes: usize) -> Vec<u8> {
    let mut key = vec![0; key_bytes];
    ring::pbkdf2::derive(ring::pbkdf2::PBKDF2_HMAC_SHA1, PBKDF2_ROUNDS, &salt[8..], passphrase.as_bytes(), &mut key);
    key
}

impl Keys {
    fn without_keys(passphrase: &str, salt: [u8; SALT_BYTES], key_bytes: usize) -> Self {
        let wrapping_key = wrapping_key(passphrase, &salt, key_bytes);
        Self { passphrase: passphrase.into(), salt, wrapping_key, even: None, odd: None }
    }

    /// A caller's, with an even key of 16, 24 or 32 bytes.
    pub fn fresh(passphrase: &str, key_bytes: usize) -> Self {
        let mut keys = Self::without_keys(passphrase, super::random(), key_bytes);
        keys.renew(KeySlot::Even);
        keys
    }

    /// A listener's, from the caller's key message.
    pub fn unwrap(passphrase: &str, message: &[u8]) -> Result<Self, Rejection> {
        let material = Material::read(message)?;
        let mut keys = Self::without_keys(passphrase, material.salt, material.key_bytes);
        keys.take(&material)?;
        Ok(keys)
    }

    /// Takes the keys that a sender announces.
    pub fn update(&mut self, message: &[u8]) -> Result<(), Rejection> {
        let material = Material::read(message)?;
        if material.salt == self.salt && material.key_bytes == self.key_bytes() {
            return self.take(&material);
        }
        *self = Self::unwrap(&self.passphrase, message)?;
        Ok(())
    }

    fn take(&mut self, material: &Material) -> Result<(), Rejection> {
        let mut plain = vec![0; material.wrapped.len() - WRAP_BYTES];
        let is_intact = with_aes!(self.key_bytes(), Aes => {
            AesKw::<Aes>::new_from_slice(&self.wrapping_key).is_ok_and(|wrap| wrap.unwrap_key(material.wrapped, &mut plain).is_ok())
        });
        if !is_intact {
            return Err(Rejection::WrongPassphrase);
        }
        for (&slot, key) in material.slots.iter().zip(plain.chunks(material.key_bytes)) {
            *self.slot(slot) = Some(key.to_vec());
        }
        Ok(())
    }

    pub fn key_bytes(&self) -> usize {
        self.wrapping_key.len()
    }

    fn slot(&mut self, slot: KeySlot) -> &mut Option<Vec<u8>> {
        match slot {
            KeySlot::Even => &mut self.even,
            KeySlot::Odd => &mut self.odd,
        }
    }

    fn key(&self, slot: KeySlot) -> Option<&[u8]> {
        match slot {
            KeySlot::Even => self.even.as_deref(),
            KeySlot::Odd => self.odd.as_deref(),
        }
    }

    /// One that has a key.
    pub fn first_slot(&self) -> KeySlot {
        if self.even.is_some() { KeySlot::Even } else { KeySlot::Odd }
    }

    pub fn renew(&mut self, slot: KeySlot) {
        *self.slot(slot) = Some(super::random::<32>()[..self.key_bytes()].to_vec());
    }

    /// The key message that announces all of them.
    pub fn message(&self) -> Bytes {
        let flags = SLOTS.into_iter().filter(|&slot| self.key(slot).is_some()).map(|slot| slot as u8).sum();
        let plain: Vec<u8> = SLOTS.into_iter().filter_map(|slot| self.key(slot)).flatten().copied().collect();
        let mut wrapped = vec![0; plain.len() + WRAP_BYTES];
        with_aes!(self.key_bytes(), Aes => {
            let wrap = AesKw::<Aes>::new_from_slice(&self.wrapping_key).expect("the cipher was chosen by the key's length");
            wrap.wrap_key(&plain, &mut wrapped).expect("keys are whole blocks, and there is room for them");
        });
        let salt_words = (SALT_BYTES / 4) as u8;
        let key_words = (self.key_bytes() / 4) as u8;
        let header = [flags, 0, 0, 0, 0, AES_CTR, 0, CARRIED_BY_SRT, 0, 0, 0, salt_words, key_words];
        [&PREAMBLE[..], &header, &self.salt, &wrapped].concat().into()
    }

    /// Encrypts or decrypts. None if the slot has no key.
    pub fn apply(&self, slot: KeySlot, number: SequenceNumber, payload: &[u8]) -> Option<Bytes> {
        let key = self.key(slot)?;
        // The last two bytes count the payload's blocks, and the four before them are mixed with the packet's number.
        let counter = (u128::from_be_bytes(self.salt) >> 16 ^ u128::from(number.word())) << 16;
        let mut bytes = payload.to_vec();
        with_aes!(key.len(), Aes => {
            Ctr128BE::<Aes>::new_from_slices(key, &counter.to_be_bytes()).ok()?.apply_keystream(&mut bytes);
        });
        Some(bytes.into())
    }
}
