//! A certificate that can be replaced at any time, and the server's side of TLS.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{self, WebPkiSupportedAlgorithms, aws_lc_rs};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{DigitallySignedStruct, DistinguishedName, ServerConfig, SignatureScheme};
use tokio_rustls::TlsAcceptor;

type Error = Box<dyn std::error::Error + Send + Sync>;

/// Until it is set, handshakes fail.
#[derive(Debug, Default)]
pub struct Certificate(ArcSwapOption<CertifiedKey>);

impl Certificate {
    /// Both are PEM.
    pub fn set(&self, chain: &str, key: &str) -> Result<(), Error> {
        let chain = CertificateDer::pem_slice_iter(chain.as_bytes()).collect::<Result<_, _>>()?;
        let key = PrivateKeyDer::from_pem_slice(key.as_bytes())?;
        self.0.store(Some(Arc::new(CertifiedKey::from_der(chain, key, &aws_lc_rs::default_provider())?)));
        Ok(())
    }

    pub fn is_set(&self) -> bool {
        self.0.load().is_some()
    }

    /// Reads the files now, and again for as long as the certificate is in use.
    pub fn from_files(chain: PathBuf, key: PathBuf) -> Result<Arc<Self>, Error> {
        let load = move |certificate: &Self| {
            let read =
                |path: &PathBuf| std::fs::read_to_string(path).map_err(|cause| format!("{}: {cause}", path.display()));
            certificate.set(&read(&chain)?, &read(&key)?)
        };
        let certificate = Arc::new(Self::default());
        load(&certificate)?;
        let kept = Arc::downgrade(&certificate);
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(Duration::from_secs(5)).await;
                let Some(certificate) = kept.upgrade() else { return };
                if let Err(cause) = load(&certificate) {
                    tracing::warn!(%cause, "cannot read the certificate again; the last one stays in use");
                }
            }
        });
        Ok(certificate)
    }

    /// With `asks_clients`, a client may present a certificate of its own.
    pub fn acceptor(self: Arc<Self>, asks_clients: bool) -> Result<TlsAcceptor, rustls::Error> {
        let provider = aws_lc_rs::default_provider();
        let possession = Arc::new(Possession(provider.signature_verification_algorithms));
        let builder = ServerConfig::builder_with_provider(provider.into()).with_safe_default_protocol_versions()?;
        let builder =
            if asks_clients { builder.with_client_cert_verifier(possession) } else { builder.with_no_client_auth() };
        let mut config = builder.with_cert_resolver(self);
        config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        Ok(TlsAcceptor::from(Arc::new(config)))
    }
}

impl ResolvesServerCert for Certificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        self.0.load_full()
    }
}

/// Checks only that a client holds its certificate's key. Each ApiClient has authorities of its own, and may change
/// while a connection lasts, so the chain is checked for each call by [`Peer`](crate::peer::Peer).
#[derive(Debug)]
struct Possession(WebPkiSupportedAlgorithms);

impl ClientCertVerifier for Possession {
    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(message, certificate, signed, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls13_signature(message, certificate, signed, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
