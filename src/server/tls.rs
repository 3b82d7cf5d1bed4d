//! The server's side of TLS.

use std::path::Path;
use std::sync::Arc;

use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::pki_types::pem::{self, PemObject};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::server::danger::ClientCertVerifier;
use tokio_rustls::rustls::{RootCertStore, ServerConfig};
use x509_cert::der::Decode;
use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::ext::pkix::name::GeneralName;

use crate::model::error::{Error, Result};

/// With `client_ca`, every client needs a certificate from one of the authorities in that file.
pub fn config(certificate: &Path, key: &Path, client_ca: Option<&Path>) -> Result<ServerConfig> {
    let chain = read_certificates(certificate)?;
    let key = PrivateKeyDer::from_pem_file(key).map_err(|error| match error {
        pem::Error::NoItemsFound => Error::input(format!(
            "cannot read {}: it holds no private key",
            key.display()
        )),
        error => unreadable(key, &error),
    })?;
    let clients = match client_ca {
        Some(path) => client_verifier(path)?,
        None => WebPkiClientVerifier::no_client_auth(),
    };
    let unusable = |error| {
        let certificate = certificate.display();
        Error::input(format!("cannot use {certificate} with its key: {error}"))
    };
    ServerConfig::builder_with_provider(aws_lc_rs::default_provider().into())
        .with_safe_default_protocol_versions()
        .and_then(|builder| {
            builder
                .with_client_cert_verifier(clients)
                .with_single_cert(chain, key)
        })
        .map_err(unusable)
}

/// Such as `CN=web-1,O=Example`, or the first DNS name if the subject is empty.
pub fn subject_of(certificate: &CertificateDer<'_>) -> Result<String> {
    let unreadable = |error| Error::input(format!("its certificate cannot be read: {error}"));
    let certificate = x509_cert::Certificate::from_der(certificate).map_err(unreadable)?;
    let contents = certificate.tbs_certificate();
    if !contents.subject().is_empty() {
        return Ok(contents.subject().to_string());
    }
    let names = contents
        .get_extension::<SubjectAltName>()
        .map_err(unreadable)?;
    let mut names = names.into_iter().flat_map(|(_, names)| names.0);
    let name = names.find_map(|name| match name {
        GeneralName::DnsName(name) | GeneralName::UniformResourceIdentifier(name) => {
            Some(name.to_string())
        }
        _ => None,
    });
    Ok(name.unwrap_or_default())
}

fn client_verifier(path: &Path) -> Result<Arc<dyn ClientCertVerifier>> {
    let unusable = |error: &dyn std::error::Error| {
        Error::input(format!(
            "cannot use {} as a client CA: {error}",
            path.display()
        ))
    };
    let mut roots = RootCertStore::empty();
    for certificate in read_certificates(path)? {
        roots.add(certificate).map_err(|error| unusable(&error))?;
    }
    WebPkiClientVerifier::builder_with_provider(roots.into(), aws_lc_rs::default_provider().into())
        .build()
        .map_err(|error| unusable(&error))
}

fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect)
        .map_err(|error| unreadable(path, &error))
}

fn unreadable(path: &Path, error: &pem::Error) -> Error {
    Error::input(format!("cannot read {}: {error}", path.display()))
}
