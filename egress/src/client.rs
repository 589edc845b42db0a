//! An HTTP client that keeps to a [`Reach`], a deadline and a size limit.

use std::net::SocketAddr;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use reqwest::dns::{Name, Resolve, Resolving};
use reqwest::header::{ACCEPT, LOCATION};
use reqwest::{Method, RequestBuilder, StatusCode, redirect};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use url::Url;

use crate::Reach;

const REDIRECT_LIMIT: usize = 3;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0} is not a public address, and the Tenant's `privateEndpoints` do not list it")]
    Private(String),
    #[error("{0} is not HTTPS, and the Tenant's `privateEndpoints` do not list it")]
    Unencrypted(String),
    #[error("the redirect cannot be followed: {0}")]
    Redirect(&'static str),
    #[error("the answer has status {0}")]
    Status(StatusCode),
    #[error("the answer is longer than {0} bytes")]
    TooLong(usize),
    #[error("the answer is not JSON: {0}")]
    NotJson(#[from] serde_json::Error),
    #[error("there was no whole answer within {0:?}")]
    Timeout(Duration),
    #[error("the CA bundle cannot be used: {0}")]
    Authority(String),
    #[error("{0}")]
    Transport(String),
}

impl From<reqwest::Error> for Error {
    fn from(error: reqwest::Error) -> Self {
        // The outer layers only say that a request failed.
        let error = error.without_url();
        let causes = std::iter::successors(Some(&error as &dyn std::error::Error), |cause| cause.source());
        match causes.last().map(|cause| (cause.downcast_ref(), cause)) {
            Some((Some(Self::Private(host)), _)) => Self::Private(host.clone()),
            cause => Self::Transport(cause.map(|(_, cause)| cause.to_string()).unwrap_or_default()),
        }
    }
}

/// A whole response.
#[derive(Debug)]
pub struct Answer {
    pub status: StatusCode,
    pub body: Vec<u8>,
    location: Option<String>,
}

#[derive(Clone)]
pub struct Client {
    /// For the provider's URLs, and for listed servers.
    open: reqwest::Client,
    /// Connects only to addresses that its resolver has just checked, so a name cannot be rebound in between.
    guarded: Option<(Arc<Reach>, reqwest::Client)>,
}

impl Client {
    /// `reach` is `None` for the provider's own URLs. A PEM `ca_bundle` takes the place of the system's authorities.
    pub fn new(reach: Option<&Reach>, ca_bundle: Option<&str>) -> Result<Self, Error> {
        let mut tls = tls(ca_bundle)?;
        tls.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        let builder = || {
            reqwest::Client::builder()
                .tls_backend_preconfigured(tls.clone())
                .redirect(redirect::Policy::none())
                .user_agent(concat!("partywall/", env!("CARGO_PKG_VERSION")))
                .pool_idle_timeout(Duration::from_secs(30))
        };
        let Some(reach) = reach.cloned().map(Arc::new) else {
            return Ok(Self { open: builder().build()?, guarded: None });
        };
        // A proxy would resolve names itself, past the guard.
        let guarded = builder().no_proxy().dns_resolver(Guard(reach.clone())).build()?;
        Ok(Self { open: builder().no_proxy().build()?, guarded: Some((reach, guarded)) })
    }

    /// Begins a request, unless the URL is out of reach.
    pub fn request(&self, method: Method, url: Url) -> Result<RequestBuilder, Error> {
        let Some((reach, guarded)) = self.guarded.as_ref().filter(|(reach, _)| !reach.lists(&url)) else {
            return Ok(self.open.request(method, url));
        };
        reach.check(&url)?;
        Ok(guarded.request(method, url))
    }

    /// Sends a request, and reads at most `limit` bytes of its answer. Redirects are not followed.
    pub async fn send(request: RequestBuilder, limit: usize) -> Result<Answer, Error> {
        let mut response = request.send().await?;
        let location = response.headers().get(LOCATION).and_then(|value| value.to_str().ok()).map(str::to_owned);
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await? {
            if body.len() + chunk.len() > limit {
                return Err(Error::TooLong(limit));
            }
            body.extend_from_slice(&chunk);
        }
        Ok(Answer { status: response.status(), body, location })
    }

    /// Fetches a public JSON document. Each redirect is checked as the first URL is.
    pub async fn get_json(&self, mut url: Url, limit: usize, deadline: Duration) -> Result<serde_json::Value, Error> {
        let fetch = async {
            for _ in 0..=REDIRECT_LIMIT {
                let request = self.request(Method::GET, url.clone())?.header(ACCEPT, "application/json, */*");
                let answer = Self::send(request, limit).await?;
                if answer.status.is_success() {
                    return Ok(serde_json::from_slice(&answer.body)?);
                }
                let location = answer.location.filter(|_| answer.status.is_redirection());
                let next = url.join(&location.ok_or(Error::Status(answer.status))?);
                let next = next.map_err(|_| Error::Redirect("its location is no URL"))?;
                if url.scheme() == "https" && next.scheme() != "https" {
                    return Err(Error::Redirect("it leaves HTTPS"));
                }
                url = next;
            }
            Err(Error::Redirect("there are too many"))
        };
        tokio::time::timeout(deadline, fetch).await.map_err(|_| Error::Timeout(deadline))?
    }
}

struct Guard(Arc<Reach>);

impl Resolve for Guard {
    fn resolve(&self, name: Name) -> Resolving {
        let reach = self.0.clone();
        Box::pin(async move {
            let found = tokio::net::lookup_host((name.as_str(), 0)).await?;
            let allowed: Vec<SocketAddr> = found.filter(|address| reach.allows(address.ip())).collect();
            if allowed.is_empty() {
                return Err(Error::Private(name.as_str().to_owned()).into());
            }
            Ok(Box::new(allowed.into_iter()) as _)
        })
    }
}

/// The authorities in a PEM bundle, of which there must be one at least.
pub fn certificates(pem: &str) -> Result<RootCertStore, Error> {
    let mut roots = RootCertStore::empty();
    for certificate in CertificateDer::pem_slice_iter(pem.as_bytes()) {
        let certificate = certificate.map_err(|error| Error::Authority(error.to_string()))?;
        roots.add(certificate).map_err(|error| Error::Authority(error.to_string()))?;
    }
    if roots.is_empty() { Err(Error::Authority("it holds no PEM certificate".into())) } else { Ok(roots) }
}

/// Connects to the host and port of a URL that is not HTTP, unless that is out of reach.
pub async fn connect(url: &Url, reach: Option<&Reach>) -> Result<tokio::net::TcpStream, Error> {
    let (host, failed) = (url.host_str().unwrap_or_default().trim_matches(['[', ']']), |cause: std::io::Error| {
        Error::Transport(cause.to_string())
    });
    let found =
        tokio::net::lookup_host((host, url.port_or_known_default().unwrap_or_default())).await.map_err(failed)?;
    let allowed: Vec<_> =
        found.filter(|address| reach.is_none_or(|reach| reach.lists(url) || reach.allows(address.ip()))).collect();
    if allowed.is_empty() {
        return Err(Error::Private(host.into()));
    }
    tokio::net::TcpStream::connect(allowed.as_slice()).await.map_err(failed)
}

/// Trusts the authorities in a PEM bundle, or else the system's.
pub fn tls(ca_bundle: Option<&str>) -> Result<ClientConfig, Error> {
    static SYSTEM: LazyLock<Arc<RootCertStore>> = LazyLock::new(|| {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        Arc::new(roots)
    });
    let roots = match ca_bundle {
        Some(pem) => Arc::new(certificates(pem)?),
        None => SYSTEM.clone(),
    };
    let config = ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into())
        .with_safe_default_protocol_versions()
        .map_err(|error| Error::Transport(error.to_string()))?
        .with_root_certificates(roots)
        .with_no_client_auth();
    Ok(config)
}
