//! TLS: the server's certificate, connections that may or may not have it, and whom a client trusts.

use crate::text::ReadError;
use bytes::Bytes;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use tokio::net::TcpStream;
use tokio_util::either::Either;

/// Room for the headers and tags of the records that one write usually makes, in bytes.
const RECORD_OVERHEAD: usize = 256;

pub type Connection = Either<TcpStream, Box<tokio_rustls::server::TlsStream<TcpStream>>>;

/// A message about a file begins with the setting that names it.
#[derive(Debug, thiserror::Error)]
pub enum TlsError {
    #[error("{setting}: {cause}")]
    Unreadable { setting: &'static str, cause: ReadError },
    #[error("{setting}: {path} has no certificate in PEM form")]
    NoCertificate { setting: &'static str, path: PathBuf },
    #[error("tls_key: {path} has no private key in PEM form that needs no passphrase")]
    NoKey { path: PathBuf },
    #[error("tls_key: {path} cannot be used with the certificate: {cause}")]
    UnusableKey { path: PathBuf, cause: rustls::Error },
    #[error(transparent)]
    Provider(rustls::Error),
}

/// It has no post-quantum key exchange.
#[expect(deprecated, reason = "the other provider needs a long C build, for key exchanges that tuners and TVs lack")]
pub fn provider() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

fn read(setting: &'static str, path: &Path) -> Result<String, TlsError> {
    crate::text::read(path).map_err(|cause| TlsError::Unreadable { setting, cause })
}

fn certificates(setting: &'static str, path: &Path) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(read(setting, path)?.as_bytes()).collect();
    let all = all.ok().filter(|all| !all.is_empty());
    all.ok_or_else(|| TlsError::NoCertificate { setting, path: path.into() })
}

/// For a client that trusts the authorities in the file that `bus_ca` names, or else the system's.
pub fn trust(authority: Option<&Path>) -> Result<Arc<ClientConfig>, TlsError> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match authority {
        Some(path) => certificates("bus_ca", path)?,
        None => rustls_native_certs::load_native_certs().certs,
    });
    let builder = ClientConfig::builder_with_provider(Arc::new(provider())).with_safe_default_protocol_versions();
    Ok(Arc::new(builder.map_err(TlsError::Provider)?.with_root_certificates(roots).with_no_client_auth()))
}

/// From two PEM files, which may be one.
pub fn configuration(certificate: &Path, key: &Path) -> Result<Arc<ServerConfig>, TlsError> {
    let chain = certificates("tls_certificate", certificate)?;
    let secret = PrivateKeyDer::from_pem_slice(read("tls_key", key)?.as_bytes())
        .map_err(|_| TlsError::NoKey { path: key.into() })?;
    let builder = ServerConfig::builder_with_provider(Arc::new(provider()));
    let mut configuration = builder
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, secret))
        .map_err(|cause| TlsError::UnusableKey { path: key.into(), cause })?;
    configuration.alpn_protocols = vec![b"http/1.1".to_vec(), b"http/1.0".to_vec()];
    Ok(Arc::new(configuration))
}

pub fn socket(connection: &Connection) -> &TcpStream {
    match connection {
        Either::Left(plain) => plain,
        Either::Right(secure) => secure.get_ref().0,
    }
}

/// Encrypts for one who writes to the socket itself, and so knows how many bytes are on their way.
/// The default is for a plain connection.
#[derive(Default)]
pub struct Sealer(Option<rustls::Connection>);

impl Sealer {
    pub fn take_from(connection: Connection) -> (TcpStream, Self) {
        match connection {
            Either::Left(plain) => (plain, Self(None)),
            Either::Right(secure) => {
                let (socket, session) = secure.into_inner();
                (socket, Self::new(session.into()))
            }
        }
    }

    pub fn take_from_client(connection: tokio_rustls::client::TlsStream<TcpStream>) -> (TcpStream, Self) {
        let (socket, session) = connection.into_inner();
        (socket, Self::new(session.into()))
    }

    fn new(mut session: rustls::Connection) -> Self {
        session.set_buffer_limit(None);
        Self(Some(session))
    }

    /// Decrypts what has been read from the socket, as far as its records are whole.
    pub fn open(&mut self, mut bytes: &[u8]) -> io::Result<Vec<u8>> {
        let Some(session) = &mut self.0 else { return Ok(bytes.into()) };
        let mut plain = Vec::new();
        while !bytes.is_empty() && session.read_tls(&mut bytes)? > 0 {
            let state = session.process_new_packets().map_err(io::Error::other)?;
            session.reader().take(state.plaintext_bytes_to_read() as u64).read_to_end(&mut plain)?;
        }
        Ok(plain)
    }

    pub fn seal(&mut self, bytes: Bytes) -> Bytes {
        let Some(session) = &mut self.0 else { return bytes };
        let mut records = Vec::with_capacity(bytes.len() + RECORD_OVERHEAD);
        // Both write to memory, without limit.
        _ = session.writer().write_all(&bytes);
        while session.wants_write() && session.write_tls(&mut records).is_ok() {}
        records.into()
    }
}
