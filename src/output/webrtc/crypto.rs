//! The ciphers that str0m is given. Its own providers would add a second library in C beside `ring`.

use aes::cipher::{BlockCipherEncrypt, KeyInit, KeyIvInit, StreamCipher};
use aes::{Aes128, Aes256};
use dimpl::Dtls;
use ring::aead::{self, Aad, LessSafeKey, Nonce, UnboundKey};
use ring::{digest, hmac};
use std::sync::Arc;
use std::time::Instant;
use str0m::RtcConfig;
use str0m::crypto::dtls::{
    DtlsCert, DtlsImplError, DtlsInstance, DtlsOutput, DtlsProvider, DtlsVersion, ProtocolVersion,
};
use str0m::crypto::{
    AeadAes128GcmCipher, AeadAes256GcmCipher, Aes128CmSha1_80Cipher, CryptoError, CryptoProvider, Sha1HmacProvider,
    Sha1Provider, Sha256Provider, SrtpProvider, SupportedAeadAes128Gcm, SupportedAeadAes256Gcm,
    SupportedAes128CmSha1_80,
};

const BLOCK_BYTES: usize = 16;

/// The node's certificate. Viewers know it by the fingerprint in their answer, so it is made anew at each start.
pub struct Identity(DtlsCert);

impl Identity {
    pub fn generate() -> Result<Self, rcgen::Error> {
        let made = rcgen::generate_simple_self_signed(["avtd".to_owned()])?;
        Ok(Self(DtlsCert { certificate: made.cert.der().to_vec(), private_key: made.signing_key.serialize_der() }))
    }

    pub fn rtc_config(&self) -> RtcConfig {
        let provider = CryptoProvider {
            srtp_provider: &Ciphers,
            sha1_hmac_provider: &Ciphers,
            sha1_provider: &Ciphers,
            sha256_provider: &Ciphers,
            dtls_provider: &Ciphers,
        };
        RtcConfig::new().set_crypto_provider(Arc::new(provider)).set_dtls_cert(self.0.clone())
    }
}

#[derive(Debug)]
struct Ciphers;

fn to_array<const BYTES: usize>(hash: impl AsRef<[u8]>) -> [u8; BYTES] {
    std::array::from_fn(|index| hash.as_ref()[index])
}

impl Sha1Provider for Ciphers {
    fn sha1(&self, data: &[u8]) -> [u8; 20] {
        to_array(digest::digest(&digest::SHA1_FOR_LEGACY_USE_ONLY, data))
    }
}

impl Sha256Provider for Ciphers {
    fn sha256(&self, data: &[u8]) -> [u8; 32] {
        to_array(digest::digest(&digest::SHA256, data))
    }
}

impl Sha1HmacProvider for Ciphers {
    fn sha1_hmac(&self, key: &[u8], payloads: &[&[u8]]) -> [u8; 20] {
        let mut context = hmac::Context::with_key(&hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, key));
        payloads.iter().for_each(|payload| context.update(payload));
        to_array(context.sign())
    }
}

/// For the derivation of keys (RFC 3711, 4.3.3).
fn encrypt_block<C: KeyInit + BlockCipherEncrypt>(key: &[u8], input: &[u8], output: &mut [u8]) {
    let cipher = C::new_from_slice(key).expect("str0m gives each cipher a key of its size");
    let block = &mut output[..BLOCK_BYTES];
    block.copy_from_slice(&input[..BLOCK_BYTES]);
    cipher.encrypt_block(block.try_into().expect("AES has blocks of 16 bytes"));
}

impl SrtpProvider for Ciphers {
    fn aes_128_cm_sha1_80(&self) -> &'static dyn SupportedAes128CmSha1_80 {
        &Ciphers
    }

    fn aead_aes_128_gcm(&self) -> &'static dyn SupportedAeadAes128Gcm {
        &Ciphers
    }

    fn aead_aes_256_gcm(&self) -> &'static dyn SupportedAeadAes256Gcm {
        &Ciphers
    }

    fn srtp_aes_128_ecb_round(&self, key: &[u8], input: &[u8], output: &mut [u8]) {
        encrypt_block::<Aes128>(key, input, output);
    }

    fn srtp_aes_256_ecb_round(&self, key: &[u8], input: &[u8], output: &mut [u8]) {
        encrypt_block::<Aes256>(key, input, output);
    }
}

/// AES in counter mode (RFC 3711, 4.1.1).
struct CounterMode {
    key: [u8; 16],
}

impl std::fmt::Debug for CounterMode {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("CounterMode").finish_non_exhaustive()
    }
}

impl SupportedAes128CmSha1_80 for Ciphers {
    fn create_cipher(&self, key: [u8; 16], _: bool) -> Box<dyn Aes128CmSha1_80Cipher> {
        Box::new(CounterMode { key })
    }
}

fn refused(what: &str) -> CryptoError {
    CryptoError::Other(what.into())
}

/// The start of `output`, which str0m may make longer than it need be, with a copy of `input`.
fn copied<'a>(input: &[u8], output: &'a mut [u8]) -> Result<&'a mut [u8], CryptoError> {
    let start = output.get_mut(..input.len()).ok_or_else(|| refused("there is no room for the packet"))?;
    start.copy_from_slice(input);
    Ok(start)
}

impl Aes128CmSha1_80Cipher for CounterMode {
    fn encrypt(&mut self, iv: &[u8; 16], input: &[u8], output: &mut [u8]) -> Result<(), CryptoError> {
        ctr::Ctr128BE::<Aes128>::new(&self.key.into(), iv.into()).apply_keystream(copied(input, output)?);
        Ok(())
    }

    fn decrypt(&mut self, iv: &[u8; 16], input: &[u8], output: &mut [u8]) -> Result<(), CryptoError> {
        self.encrypt(iv, input, output)
    }
}

/// AES-GCM (RFC 7714).
#[derive(Debug)]
struct Gcm(LessSafeKey);

impl Gcm {
    fn new(algorithm: &'static aead::Algorithm, key: &[u8]) -> Self {
        Self(LessSafeKey::new(UnboundKey::new(algorithm, key).expect("the key's type has the cipher's size")))
    }

    fn seal(&self, iv: &[u8; 12], aad: &[u8], input: &[u8], output: &mut [u8]) -> Result<(), CryptoError> {
        let nonce = Nonce::assume_unique_for_key(*iv);
        let tag = self.0.seal_in_place_separate_tag(nonce, Aad::from(aad), copied(input, output)?);
        copied(tag.map_err(|_| refused("the packet is too long"))?.as_ref(), &mut output[input.len()..])?;
        Ok(())
    }

    fn open(&self, iv: &[u8; 12], aads: &[&[u8]], input: &[u8], output: &mut [u8]) -> Result<usize, CryptoError> {
        let mut packet = input.to_vec();
        let plain = self.0.open_in_place(Nonce::assume_unique_for_key(*iv), Aad::from(aads.concat()), &mut packet);
        Ok(copied(plain.map_err(|_| refused("the packet is not authentic"))?, output)?.len())
    }
}

macro_rules! offer_gcm {
    ($factory:ident, $cipher:ident, $algorithm:ident, $key_bytes:literal) => {
        impl $factory for Ciphers {
            fn create_cipher(&self, key: [u8; $key_bytes], _: bool) -> Box<dyn $cipher> {
                Box::new(Gcm::new(&aead::$algorithm, &key))
            }
        }

        impl $cipher for Gcm {
            fn encrypt(&mut self, iv: &[u8; 12], aad: &[u8], input: &[u8], out: &mut [u8]) -> Result<(), CryptoError> {
                self.seal(iv, aad, input, out)
            }

            fn decrypt(
                &mut self,
                iv: &[u8; 12],
                aads: &[&[u8]],
                input: &[u8],
                out: &mut [u8],
            ) -> Result<usize, CryptoError> {
                self.open(iv, aads, input, out)
            }
        }
    };
}

offer_gcm!(SupportedAeadAes128Gcm, AeadAes128GcmCipher, AES_128_GCM, 16);
offer_gcm!(SupportedAeadAes256Gcm, AeadAes256GcmCipher, AES_256_GCM, 32);

impl DtlsProvider for Ciphers {
    fn generate_certificate(&self) -> Option<DtlsCert> {
        Identity::generate().ok().map(|identity| identity.0)
    }

    fn new_dtls(
        &self,
        certificate: &DtlsCert,
        now: Instant,
        _: DtlsVersion,
        mtu: Option<usize>,
    ) -> Result<Box<dyn DtlsInstance>, CryptoError> {
        // A cookie would cost a round trip, and ICE has checked the path already.
        let mut config = dimpl::Config::builder().use_server_cookie(false);
        if let Some(mtu) = mtu {
            config = config.mtu(mtu);
        }
        Ok(Box::new(Handshake(Dtls::new_12(Arc::new(config.build()?), certificate.clone(), now))))
    }
}

#[derive(Debug)]
struct Handshake(Dtls);

impl DtlsInstance for Handshake {
    fn set_active(&mut self, is_active: bool) {
        self.0.set_active(is_active);
    }

    fn handle_packet(&mut self, packet: &[u8]) -> Result<(), DtlsImplError> {
        self.0.handle_packet(packet)
    }

    fn poll_output<'a>(&mut self, buffer: &'a mut [u8]) -> DtlsOutput<'a> {
        self.0.poll_output(buffer)
    }

    fn handle_timeout(&mut self, now: Instant) -> Result<(), DtlsImplError> {
        self.0.handle_timeout(now)
    }

    fn send_application_data(&mut self, data: &[u8]) -> Result<usize, DtlsImplError> {
        self.0.send_application_data(data)
    }

    fn is_active(&self) -> bool {
        self.0.is_active()
    }

    fn protocol_version(&self) -> Option<ProtocolVersion> {
        self.0.protocol_version()
    }

    fn is_closing(&self) -> bool {
        self.0.is_closing()
    }

    fn is_closed(&self) -> bool {
        self.0.is_closed()
    }

    fn close(&mut self) -> Result<(), DtlsImplError> {
        self.0.close()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Browsers choose GCM, so only this shows that counter mode is right.
    #[test]
    fn counter_mode_gives_the_key_stream_of_rfc_3711_b2() {
        let mut cipher = CounterMode { key: 0x2B7E151628AED2A6ABF7158809CF4F3C_u128.to_be_bytes() };
        let mut output = [0; 40];
        cipher.encrypt(&0xF0F1F2F3F4F5F6F7F8F9FAFBFCFD0000_u128.to_be_bytes(), &[0; 32], &mut output).unwrap();
        let blocks = [0xE03EAD0935C95E80E166B16DD92B4EB4_u128, 0xD23513162B02D0F72A43A2FE4A5F97AB];
        assert_eq!(output[..32], blocks.map(u128::to_be_bytes).concat());
    }

    #[test]
    fn gcm_refuses_a_packet_whose_header_was_changed() {
        let cipher = Gcm::new(&aead::AES_128_GCM, &[7; 16]);
        let mut sealed = [0; 5 + 16];
        cipher.seal(&[1; 12], b"header", b"video", &mut sealed).unwrap();
        let mut opened = [0; 5];
        assert_eq!(cipher.open(&[1; 12], &[b"hea", b"der"], &sealed, &mut opened).unwrap(), 5);
        assert_eq!(&opened, b"video");
        assert!(cipher.open(&[1; 12], &[b"Header"], &sealed, &mut opened).is_err());
    }
}
