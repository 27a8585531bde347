//! Certificates that are made for one test.

use std::fs;
use std::path::PathBuf;

use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, Issuer, KeyPair};
use tempfile::TempDir;

/// A certificate authority. Its files, and those that it issues, go when it is dropped.
pub struct Authority {
    folder: TempDir,
    issuer: Issuer<'static, KeyPair>,
}

/// The files of a certificate and its key.
pub struct Issued {
    pub certificate: PathBuf,
    pub key: PathBuf,
}

fn subject(name: &str) -> (CertificateParams, KeyPair) {
    let mut params = CertificateParams::new([name.to_owned()]).expect("a host name");
    params.distinguished_name.push(DnType::CommonName, name);
    (params, KeyPair::generate().expect("a key"))
}

impl Authority {
    pub fn new() -> Self {
        let (mut params, key) = subject("authority.example.org");
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let pem = params.self_signed(&key).expect("a certificate").pem();
        let authority = Self {
            folder: TempDir::new().expect("a temporary folder"),
            issuer: Issuer::new(params, key),
        };
        fs::write(authority.file(), pem).expect("a writable folder");
        authority
    }

    /// Its own certificate.
    pub fn file(&self) -> PathBuf {
        self.folder.path().join("authority.pem")
    }

    pub fn issue(&self, name: &str) -> Issued {
        let (params, key) = subject(name);
        let certificate = params.signed_by(&key, &self.issuer).expect("a certificate");
        let write = |extension, pem| {
            let file = self.folder.path().join(format!("{name}.{extension}"));
            fs::write(&file, pem).expect("a writable folder");
            file
        };
        Issued {
            certificate: write("pem", certificate.pem()),
            key: write("key", key.serialize_pem()),
        }
    }
}

impl Issued {
    /// The `sip.tls` key of a gateway that has this certificate.
    pub fn toml(&self) -> String {
        let Self { certificate, key } = self;
        format!("sip.tls = {{ certificate_file = {certificate:?}, key_file = {key:?} }}")
    }
}
