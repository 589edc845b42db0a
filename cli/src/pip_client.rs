//! Calls the PIP's API.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use http::Method;
use reqwest::{RequestBuilder, Response, Url};
use serde_json::Value as Json;

use crate::Usage;

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Reaching the PIP")]
pub struct PipOptions {
    /// The PIP, such as that of `partywall dev --pip-listen`
    #[arg(long, value_name = "URL", env = "PARTYWALL_PIP", global = true)]
    pip: Option<Url>,
    /// A service account's token for the audience partywall.dev
    #[arg(long, env = "PARTYWALL_TOKEN", hide_env_values = true, global = true)]
    token: Option<String>,
    /// The authority of the PIP's certificate, in PEM
    #[arg(long, value_name = "FILE", env = "PARTYWALL_CA_FILE", global = true)]
    ca_file: Option<PathBuf>,
    /// In place of a token: a client certificate and its key, in PEM
    #[arg(long, value_name = "FILE", env = "PARTYWALL_IDENTITY_FILE", global = true)]
    identity_file: Option<PathBuf>,
}

pub struct PipClient {
    client: reqwest::Client,
    base: Url,
    token: Option<String>,
}

pub fn read_file(path: &std::path::Path) -> Result<Vec<u8>, Usage> {
    std::fs::read(path).map_err(|cause| Usage(format!("cannot read {}: {cause}", path.display())))
}

/// A client for `url` that trusts `ca_file`, or else the system's authorities. A token goes nowhere in the clear.
pub fn http_client(url: &Url, ca_file: Option<&PathBuf>, has_token: bool) -> anyhow::Result<reqwest::ClientBuilder> {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let is_local = host == "localhost" || host.parse::<std::net::IpAddr>().is_ok_and(|address| address.is_loopback());
    let builder =
        reqwest::Client::builder().connect_timeout(Duration::from_secs(10)).redirect(reqwest::redirect::Policy::none());
    let builder = if is_local { builder.no_proxy() } else { builder };
    Ok(match (url.scheme(), ca_file) {
        ("https", Some(path)) => builder.tls_certs_only(reqwest::Certificate::from_pem_bundle(&read_file(path)?)?),
        ("https", None) => builder,
        ("http", _) if is_local || !has_token => builder.tls_certs_only([]),
        _ => return Err(Usage(format!("{url} must be HTTPS, or HTTP on loopback")).into()),
    })
}

impl PipOptions {
    pub fn connect(&self) -> anyhow::Result<PipClient> {
        let base = self.pip.clone().ok_or_else(|| Usage("give --pip, or set PARTYWALL_PIP".into()))?;
        let mut builder = http_client(&base, self.ca_file.as_ref(), true)?;
        if let Some(path) = &self.identity_file {
            builder = builder.identity(reqwest::Identity::from_pem(&read_file(path)?)?);
        }
        Ok(PipClient { client: builder.build()?, base, token: self.token.clone() })
    }
}

impl PipClient {
    /// Each segment is escaped, and a parameter without a value is left out.
    pub fn request(&self, method: Method, segments: &[&str], query: &[(&str, Option<&str>)]) -> RequestBuilder {
        let mut url = self.base.clone();
        if let Ok(mut path) = url.path_segments_mut() {
            path.pop_if_empty().extend(segments);
        }
        for (name, value) in query.iter().filter_map(|(name, value)| Some((name, (*value)?))) {
            url.query_pairs_mut().append_pair(name, value);
        }
        self.token.iter().fold(self.client.request(method, url), |request, token| request.bearer_auth(token.trim()))
    }

    /// An answer that is no success becomes an error, in the PIP's words.
    pub async fn send(&self, request: RequestBuilder) -> anyhow::Result<Response> {
        let response = request
            .send()
            .await
            .map_err(reqwest::Error::without_url)
            .with_context(|| format!("cannot reach the PIP at {}", self.base))?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let problem: Json = response.json().await.unwrap_or_default();
        anyhow::bail!("{}", problem.get("detail").and_then(Json::as_str).map_or(status.to_string(), str::to_owned))
    }

    pub async fn json(&self, request: RequestBuilder) -> anyhow::Result<Json> {
        Ok(self.send(request).await?.json().await?)
    }
}
