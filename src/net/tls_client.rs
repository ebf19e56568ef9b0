//! TLS to a camera or a streaming server, whose certificate is vouched for by an authority or by its fingerprint.

use super::tls::provider;
use parking_lot::Mutex;
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
use std::str::FromStr;
use std::sync::{Arc, LazyLock};
use std::{fmt, io};
use tokio::net::TcpStream;
use tokio_rustls::client::TlsStream;

/// None on a system that has no authorities.
static AUTHORITIES: LazyLock<Option<Arc<WebPkiServerVerifier>>> = LazyLock::new(|| {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    WebPkiServerVerifier::builder_with_provider(Arc::new(roots), Arc::new(provider())).build().ok()
});

/// The SHA-256 of a certificate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint([u8; 32]);

#[derive(Debug, thiserror::Error)]
#[error("a fingerprint is the 64 hexadecimal digits of a certificate's SHA-256, with or without colons")]
pub struct FingerprintError;

impl Fingerprint {
    fn of(certificate: &CertificateDer) -> Self {
        let mut digest = [0; 32];
        digest.copy_from_slice(ring::digest::digest(&ring::digest::SHA256, certificate).as_ref());
        Self(digest)
    }
}

impl FromStr for Fingerprint {
    type Err = FingerprintError;

    fn from_str(text: &str) -> Result<Self, FingerprintError> {
        let digits = text.chars().filter(|&c| c != ':' && !c.is_whitespace()).map(|c| c.to_digit(16));
        let digits: Vec<u32> = digits.collect::<Option<_>>().ok_or(FingerprintError)?;
        let digits: [u32; 64] = digits.try_into().map_err(|_| FingerprintError)?;
        Ok(Self(std::array::from_fn(|at| (digits[2 * at] << 4 | digits[2 * at + 1]) as u8)))
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(out, "{byte:02x}"))
    }
}

#[derive(Debug, thiserror::Error)]
pub enum ConnectError {
    #[error(
        "the server's certificate is not trusted ({cause}); if you know it to be the right one, set fingerprint = \"{seen}\""
    )]
    Untrusted { cause: io::Error, seen: Fingerprint },
    #[error("the server's certificate has the fingerprint {0}, which is not the one in the settings")]
    OtherFingerprint(Fingerprint),
    #[error("TLS failed: {0}")]
    Failed(#[from] io::Error),
}

#[derive(Debug)]
struct Verifier {
    expected: Option<Fingerprint>,
    provider: Arc<CryptoProvider>,
    /// Of a certificate that was turned down.
    rejected: Mutex<Option<Fingerprint>>,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let seen = Fingerprint::of(own);
        let verdict = match (self.expected, &*AUTHORITIES) {
            (Some(expected), _) if expected == seen => Ok(ServerCertVerified::assertion()),
            (None, Some(authorities)) => authorities.verify_server_cert(own, intermediates, name, ocsp, now),
            _ => Err(CertificateError::UnknownIssuer.into()),
        };
        *self.rejected.lock() = verdict.is_err().then_some(seen);
        verdict
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signed, &self.provider.signature_verification_algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signed, &self.provider.signature_verification_algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider.signature_verification_algorithms.supported_schemes()
    }
}

/// With a fingerprint, only that certificate is trusted, whatever its names and dates. Else the system's authorities decide.
pub async fn connect(
    socket: TcpStream,
    host: &str,
    fingerprint: Option<Fingerprint>,
) -> Result<TlsStream<TcpStream>, ConnectError> {
    let name = ServerName::try_from(host.trim_matches(['[', ']']).to_owned()).map_err(io::Error::other)?;
    let provider = Arc::new(provider());
    let verifier = Arc::new(Verifier { expected: fingerprint, provider: provider.clone(), rejected: Mutex::default() });
    let builder = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let builder = builder.map_err(io::Error::other)?.dangerous().with_custom_certificate_verifier(verifier.clone());
    let connector = tokio_rustls::TlsConnector::from(Arc::new(builder.with_no_client_auth()));
    connector.connect(name, socket).await.map_err(|cause| match *verifier.rejected.lock() {
        Some(seen) if fingerprint.is_some() => ConnectError::OtherFingerprint(seen),
        Some(seen) => ConnectError::Untrusted { cause, seen },
        None => ConnectError::Failed(cause),
    })
}
