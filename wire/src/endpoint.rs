//! Where one of Partywall's services is, and how a caller proves itself to it.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use http::Uri;
use tonic::metadata::{Ascii, MetadataValue};
use tonic::transport::{self, Certificate, Channel, ClientTlsConfig};

/// Files that are read again for each connection, as the kubelet replaces them.
#[derive(Clone, Debug)]
pub struct Credentials {
    /// The authority that signs the service's certificate, in PEM.
    pub ca_file: PathBuf,
    /// A service account token for Partywall's audience.
    pub token_file: PathBuf,
}

#[derive(Clone, Debug)]
pub struct Endpoint {
    uri: Uri,
    credentials: Option<Credentials>,
}

#[derive(Debug, thiserror::Error)]
pub enum EndpointError {
    #[error("{0} needs a CA file and a token file")]
    NoCredentials(Uri),
    #[error("{0} is neither HTTPS nor on loopback, and policy must not cross a network in the clear")]
    Unencrypted(Uri),
    #[error("cannot read {}: {cause}", path.display())]
    File { path: PathBuf, cause: std::io::Error },
    #[error("cannot connect: {0}")]
    Transport(String),
}

impl From<tonic::transport::Error> for EndpointError {
    fn from(error: tonic::transport::Error) -> Self {
        let causes = std::iter::successors(Some(&error as &dyn std::error::Error), |cause| cause.source());
        Self::Transport(causes.last().map(ToString::to_string).unwrap_or_default())
    }
}

impl Endpoint {
    pub fn new(uri: Uri, credentials: Option<Credentials>) -> Result<Self, EndpointError> {
        let host = host_of(&uri);
        let loopback =
            host == "localhost" || host.parse::<std::net::IpAddr>().is_ok_and(|address| address.is_loopback());
        match (uri.scheme_str(), &credentials) {
            (Some("https"), Some(_)) => Ok(Self { uri, credentials }),
            (Some("https"), None) => Err(EndpointError::NoCredentials(uri)),
            (Some("http"), _) if loopback => Ok(Self { uri, credentials: None }),
            _ => Err(EndpointError::Unencrypted(uri)),
        }
    }

    pub(crate) fn host_and_port(&self) -> (&str, u16) {
        (host_of(&self.uri), self.uri.port_u16().unwrap_or(if self.credentials.is_some() { 443 } else { 80 }))
    }

    /// What its files hold now.
    pub(crate) fn proof(&self) -> Result<Proof, EndpointError> {
        let Some(Credentials { ca_file, token_file }) = &self.credentials else { return Ok(Proof::default()) };
        let read = |path: &PathBuf| {
            std::fs::read_to_string(path).map_err(|cause| EndpointError::File { path: path.clone(), cause })
        };
        Ok(Proof {
            ca: Some(read(ca_file)?),
            authorization: format!("Bearer {}", read(token_file)?.trim()).parse().ok(),
        })
    }

    /// How to connect to it: by its name, or at one of the addresses that its name has.
    pub(crate) fn transport(
        &self,
        address: Option<SocketAddr>,
        proof: &Proof,
    ) -> Result<transport::Endpoint, EndpointError> {
        let endpoint = match address {
            None => Channel::builder(self.uri.clone()),
            Some(address) => {
                let scheme = self.uri.scheme_str().unwrap_or_default();
                transport::Endpoint::from_shared(format!("{scheme}://{address}"))?.origin(self.uri.clone())
            }
        };
        let endpoint = endpoint
            .connect_timeout(Duration::from_secs(2))
            .http2_keep_alive_interval(Duration::from_secs(3))
            .keep_alive_timeout(Duration::from_secs(7));
        let Some(ca) = &proof.ca else { return Ok(endpoint) };
        let tls = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(ca)).domain_name(host_of(&self.uri));
        Ok(endpoint.tls_config(tls.timeout(Duration::from_secs(5)))?)
    }

    /// A new connection, and the `authorization` to send on it.
    pub(crate) async fn connect(&self) -> Result<(Channel, Option<MetadataValue<Ascii>>), EndpointError> {
        let proof = self.proof()?;
        Ok((self.transport(None, &proof)?.connect().await?, proof.authorization))
    }
}

#[derive(Clone, Default)]
pub(crate) struct Proof {
    pub ca: Option<String>,
    pub authorization: Option<MetadataValue<Ascii>>,
}

fn host_of(uri: &Uri) -> &str {
    uri.host().unwrap_or_default().trim_matches(['[', ']'])
}
