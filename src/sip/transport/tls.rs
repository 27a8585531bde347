//! Certificates: ours, and those by which servers are known (RFC 3261 26.3.1, RFC 5922).

use std::io;
use std::path::Path;
use std::sync::Arc;

use rustls::client::verify_server_name;
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::danger::ClientCertVerifier;
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{CertificateError, ClientConfig, Error, RootCertStore, ServerConfig};
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};

#[allow(
    deprecated,
    reason = "it lacks post-quantum key exchange, but needs no build tools"
)]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

fn read(file: &Path) -> Result<Vec<u8>, String> {
    std::fs::read(file).map_err(|error| format!("cannot read {}: {error}", file.display()))
}

/// The certificates of a PEM file; at least one.
#[derive(Debug, Clone, PartialEq)]
pub struct Certificates(Vec<CertificateDer<'static>>);

impl Certificates {
    pub fn load(file: &Path) -> Result<Self, String> {
        let name = file.display();
        let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&read(file)?).collect();
        let sound = |der| {
            RootCertStore::empty()
                .add(CertificateDer::clone(der))
                .is_ok()
        };
        match all {
            Ok(all) if all.is_empty() => Err(format!(
                "{name} holds no certificate; give a PEM file, with a BEGIN CERTIFICATE line"
            )),
            Ok(all) if all.iter().all(sound) => Ok(Self(all)),
            _ => Err(format!(
                "a certificate in {name} is damaged; copy the file again"
            )),
        }
    }
}

/// Our certificate chain and its key.
#[derive(Debug, Clone)]
pub struct Identity(Arc<SingleCertAndKey>);

impl Identity {
    /// No error quotes the key file.
    pub fn load(chain: Certificates, key_file: &Path) -> Result<Self, String> {
        let name = key_file.display();
        let key = PrivateKeyDer::from_pem_slice(&read(key_file)?).map_err(|error| match error {
            pem::Error::NoItemsFound => {
                format!("{name} holds no private key; give a PEM file without a passphrase")
            }
            _ => format!("the key in {name} is damaged or has a passphrase"),
        })?;
        match CertifiedKey::from_der(chain.0, key, &provider()) {
            Ok(pair) => Ok(Self(Arc::new(pair.into()))),
            Err(Error::InconsistentKeys(_)) => Err(format!(
                "{name} is not the key of the first certificate in certificate_file"
            )),
            Err(Error::InvalidCertificate(fault)) => Err(format!(
                "the first certificate in certificate_file is not a usable X.509 v3 one: {fault}"
            )),
            Err(_) => Err(format!(
                "the key in {name} cannot be used; give RSA of 2048 to 4096 bits, ECDSA P-256 or \
                 P-384, or Ed25519"
            )),
        }
    }

    /// Asks every caller for a certificate. [`Trust::recognises`] then says whose it is.
    pub(super) fn acceptor<'a>(
        &self,
        trusted: impl Iterator<Item = &'a Trust>,
    ) -> Option<TlsAcceptor> {
        let roots = trusted.flat_map(|trust| trust.roots.roots.clone());
        let roots = Arc::new(roots.collect());
        let verifier = WebPkiClientVerifier::builder_with_provider(roots, provider());
        let config = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .ok()?
            .with_client_cert_verifier(verifier.allow_unauthenticated().build().ok()?)
            .with_cert_resolver(self.0.clone());
        Some(Arc::new(config).into())
    }
}

/// How one server is known: who signs its certificate, and the name in it.
#[derive(Debug, Clone)]
pub struct Trust {
    /// Whether it must show its certificate when it connects to us. If not, its address will do.
    pub mutual: bool,
    name: ServerName<'static>,
    roots: Arc<RootCertStore>,
    verifier: Arc<dyn ClientCertVerifier>,
    client: Arc<ClientConfig>,
}

impl Trust {
    pub fn new(
        authorities: Certificates,
        name: &str,
        own: Option<&Identity>,
        mutual: bool,
    ) -> Result<Self, String> {
        let name = ServerName::try_from(name.to_owned())
            .map_err(|_| format!("{name:?} is not a host name or IP address"))?;
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(authorities.0);
        let roots = Arc::new(roots);
        let verifier = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider());
        let client = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| error.to_string())?
            .with_root_certificates(roots.clone());
        Ok(Self {
            mutual,
            name,
            roots,
            verifier: verifier.build().map_err(|error| error.to_string())?,
            client: Arc::new(match own {
                Some(own) => client.with_client_cert_resolver(own.0.clone()),
                None => client.with_no_client_auth(),
            }),
        })
    }

    /// Whether a certificate that passes for one passes for the other.
    pub(super) fn is_like(&self, other: &Self) -> bool {
        self.name == other.name && self.roots.roots == other.roots.roots
    }

    /// Whether a caller's chain is this server's. The handshake has shown that it has the key.
    pub(super) fn recognises(&self, chain: &[CertificateDer]) -> bool {
        let check = |(own, issuers)| {
            self.verifier
                .verify_client_cert(own, issuers, UnixTime::now())?;
            verify_server_name(&ParsedCertificate::try_from(own)?, &self.name)
        };
        chain
            .split_first()
            .is_some_and(|chain| check(chain).is_ok())
    }

    pub(super) async fn connect(&self, stream: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        let connector = TlsConnector::from(self.client.clone());
        Ok(connector.connect(self.name.clone(), stream).await?.into())
    }
}

/// Puts the usual TLS failures in a technician's words.
pub(super) fn explain(error: &io::Error) -> String {
    match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(Error::InvalidCertificate(
            CertificateError::UnknownIssuer | CertificateError::BadSignature,
        )) => "its certificate is not signed by an authority in ca_file".to_owned(),
        Some(Error::AlertReceived(alert)) => {
            format!(
                "it refused the TLS connection ({alert:?}); check that it trusts our certificate"
            )
        }
        Some(Error::InvalidMessage(_)) => "it does not speak TLS".to_owned(),
        _ if error.kind() == io::ErrorKind::UnexpectedEof => "the connection was closed".to_owned(),
        _ => error.to_string(),
    }
}
