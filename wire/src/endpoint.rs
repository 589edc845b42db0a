//! Where the operator is, and how a follower proves itself to it.

use std::path::PathBuf;
use std::time::Duration;

use http::Uri;
use tonic::metadata::{Ascii, MetadataValue};
use tonic::transport::{Certificate, Channel, ClientTlsConfig};

/// Files that are read again for each connection, as the kubelet replaces them.
#[derive(Clone, Debug)]
pub struct Credentials {
    /// The authority that signs the operator's certificate, in PEM.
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
        let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
        let loopback =
            host == "localhost" || host.parse::<std::net::IpAddr>().is_ok_and(|address| address.is_loopback());
        match (uri.scheme_str(), &credentials) {
            (Some("https"), Some(_)) => Ok(Self { uri, credentials }),
            (Some("https"), None) => Err(EndpointError::NoCredentials(uri)),
            (Some("http"), _) if loopback => Ok(Self { uri, credentials: None }),
            _ => Err(EndpointError::Unencrypted(uri)),
        }
    }

    /// A new connection, and the `authorization` to send on it.
    pub(crate) async fn connect(&self) -> Result<(Channel, Option<MetadataValue<Ascii>>), EndpointError> {
        let mut endpoint = Channel::builder(self.uri.clone())
            .connect_timeout(Duration::from_secs(3))
            .http2_keep_alive_interval(Duration::from_secs(5))
            .keep_alive_timeout(Duration::from_secs(10));
        let mut authorization = None;
        if let Some(Credentials { ca_file, token_file }) = &self.credentials {
            let read = |path: &PathBuf| {
                std::fs::read_to_string(path).map_err(|cause| EndpointError::File { path: path.clone(), cause })
            };
            let tls = ClientTlsConfig::new()
                .ca_certificate(Certificate::from_pem(read(ca_file)?))
                .timeout(Duration::from_secs(5));
            endpoint = endpoint.tls_config(tls)?;
            authorization = format!("Bearer {}", read(token_file)?.trim()).parse().ok();
        }
        Ok((endpoint.connect().await?, authorization))
    }
}
