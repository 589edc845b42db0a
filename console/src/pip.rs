//! Calls the PIP for the person at the console.

use std::time::Duration;

use http::{Method, StatusCode};
use partywall_wire::Credentials;
use partywall_wire::pod::{ACTING_FOR_HEADER, ACTOR_HEADER};
use serde_json::Value as Json;
use url::Url;

use crate::layout::Problem;
use crate::visit::Visit;

const DEADLINE: Duration = Duration::from_secs(30);

pub struct Pip {
    pub url: Url,
    /// `None` on loopback.
    pub credentials: Option<Credentials>,
}

/// A client that trusts `ca` alone.
pub(crate) fn client(ca: &[u8]) -> Result<reqwest::Client, Problem> {
    let authorities = reqwest::Certificate::from_pem_bundle(ca).map_err(Problem::down)?;
    reqwest::Client::builder()
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .timeout(DEADLINE)
        .tls_certs_only(authorities)
        .build()
        .map_err(Problem::down)
}

/// What a page asks of the PIP about its tenant, and the right in that tenant's namespace which that needs.
pub(crate) struct Call<'a> {
    pub right: (&'a str, &'a str),
    pub method: Method,
    /// Below `/tenants/TENANT`.
    pub path: &'a [&'a str],
    /// Those without a value are left out.
    pub query: &'a [(&'a str, &'a str)],
    pub body: Json,
}

impl<'a> Call<'a> {
    pub fn get(resource: &'a str, path: &'a [&'a str], query: &'a [(&'a str, &'a str)]) -> Self {
        Self { right: ("list", resource), method: Method::GET, path, query, body: Json::Null }
    }
}

impl Visit {
    pub async fn ask(
        &self,
        Call { right: (verb, resource), method, path, query, body }: Call<'_>,
    ) -> Result<Json, Problem> {
        let tenant = &self.tenant.as_ref().ok_or_else(Problem::not_found)?.key.name;
        self.require(verb, resource, Some(&self.namespace), None).await?;
        let Pip { url, credentials } =
            self.console.settings.pip.as_ref().ok_or_else(|| Problem::down("no PIP is installed"))?;
        if path.iter().any(|segment| ["", ".", ".."].contains(segment)) {
            return Err(Problem::bad("a name is missing, or is only dots"));
        }
        let mut url = url.clone();
        url.path_segments_mut()
            .map_err(|()| Problem::down("the PIP's URL has no path"))?
            .pop_if_empty()
            .extend(["tenants", tenant])
            .extend(path);
        url.query_pairs_mut().extend_pairs(query.iter().filter(|(_, value)| !value.is_empty()));
        let read = |file| std::fs::read_to_string(file).map_err(Problem::down);
        let (ca, token) = credentials
            .as_ref()
            .map(|files| Ok::<_, Problem>((read(&files.ca_file)?, read(&files.token_file)?)))
            .transpose()?
            .unzip();
        let mut request = client(ca.unwrap_or_default().as_bytes())?
            .request(method, url)
            .header(ACTOR_HEADER, partywall_intake::header_value(&self.person.name));
        request = token.iter().fold(request, |request, token| request.bearer_auth(token.trim()));
        // Whoever has the right in every namespace speaks for the provider.
        if !self.may(verb, resource, None).await? {
            request = request.header(ACTING_FOR_HEADER, tenant.as_str());
        }
        let response = if body.is_null() { request } else { request.json(&body) }
            .send()
            .await
            .map_err(|_| Problem::down("the PIP does not answer"))?;
        let (status, json) = (
            response.status(),
            response.json::<Json>().await.map_err(|_| Problem::down("the PIP's answer broke off"))?,
        );
        match json.get("detail").and_then(Json::as_str) {
            _ if status.is_success() => Ok(json),
            detail => Err(Problem::new(
                if status == StatusCode::UNAUTHORIZED { StatusCode::BAD_GATEWAY } else { status },
                detail.unwrap_or("the PIP refuses it"),
            )),
        }
    }
}
