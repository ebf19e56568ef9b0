//! TLS towards a broker: whom the node trusts, and the certificate by which it proves who it is.

use crate::net::tls::{self, TlsError};
use crate::text::ReadError;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, InconsistentKeys};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// A message begins with the setting that names the file.
#[derive(Debug, thiserror::Error)]
pub enum TlsFileError {
    #[error(transparent)]
    Certificates(#[from] TlsError),
    #[error("bus_key: {0}")]
    Key(#[from] KeyError),
}

#[derive(Debug, thiserror::Error)]
pub enum KeyError {
    #[error(transparent)]
    Unreadable(#[from] ReadError),
    #[error("{0} has no private key in PEM form that needs no passphrase")]
    Missing(PathBuf),
    #[error("{path} cannot be used: {cause}")]
    Unusable { path: PathBuf, cause: rustls::Error },
    #[error("{0} is not the key of the first certificate in bus_certificate")]
    Mismatched(PathBuf),
}

/// PEM files.
#[derive(Clone, PartialEq, Eq)]
pub struct TlsFiles {
    /// With none, the system's authorities are trusted.
    pub authority: Option<PathBuf>,
    pub certificate: Option<PathBuf>,
    /// With none, it is in the certificate's file.
    pub key: Option<PathBuf>,
}

fn certificate_chain(path: &Path) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    let setting = "bus_certificate";
    let text = crate::text::read(path).map_err(|cause| TlsError::Unreadable { setting, cause })?;
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(text.as_bytes()).collect();
    chain.ok().filter(|chain| !chain.is_empty()).ok_or_else(|| TlsError::NoCertificate { setting, path: path.into() })
}

fn identity(chain: Vec<CertificateDer<'static>>, key: &Path) -> Result<CertifiedKey, KeyError> {
    let text = crate::text::read(key)?;
    let secret = PrivateKeyDer::from_pem_slice(text.as_bytes()).map_err(|_| KeyError::Missing(key.into()))?;
    let signer = tls::provider().key_provider.load_private_key(secret);
    let signer = signer.map_err(|cause| KeyError::Unusable { path: key.into(), cause })?;
    let identity = CertifiedKey::new(chain, signer);
    match identity.keys_match() {
        Err(rustls::Error::InconsistentKeys(InconsistentKeys::KeyMismatch)) => Err(KeyError::Mismatched(key.into())),
        // rustls cannot read X.509 version 1, which `openssl x509 -req` long made. The broker is its judge.
        _ => Ok(identity),
    }
}

impl TlsFiles {
    pub fn load(&self) -> Result<Arc<ClientConfig>, TlsFileError> {
        let mut configuration = tls::trust(self.authority.as_deref())?;
        if let Some(certificate) = &self.certificate {
            let identity = identity(certificate_chain(certificate)?, self.key.as_ref().unwrap_or(certificate))?;
            Arc::make_mut(&mut configuration).client_auth_cert_resolver = Arc::new(SingleCertAndKey::from(identity));
        }
        Ok(configuration)
    }
}
