//! Calls a server that an object names. Errors are sentences for that object's author.

use std::time::Duration;

use http::header::CONTENT_TYPE;
use http::{Method, StatusCode};
use partywall_catalog::Remote;
use partywall_egress::Client;
use serde_json::Value as Json;

use crate::secrets::Secrets;

const DEADLINE: Duration = Duration::from_secs(10);
const ANSWER_LIMIT: usize = 4 << 20;

pub(crate) struct Connection {
    client: Client,
    url: String,
    token: Option<String>,
}

pub(crate) struct Reply {
    pub status: StatusCode,
    /// `null` if the body is no JSON.
    pub json: Json,
}

impl Reply {
    pub fn success(self) -> Result<Json, String> {
        if self.status.is_success() { Ok(self.json) } else { Err(format!("the answer has status {}", self.status)) }
    }
}

impl Connection {
    pub async fn open(remote: &Remote, secrets: &Secrets) -> Result<Self, String> {
        let token = match &remote.token {
            Some((namespace, name)) => {
                Some(secrets.get(namespace, name, "token").await.map_err(|cause| cause.message)?)
            }
            None => None,
        };
        let client =
            Client::new(remote.reach.as_ref(), remote.ca_bundle.as_deref()).map_err(|cause| cause.to_string())?;
        Ok(Self { client, url: remote.url.to_string(), token })
    }

    /// `path` goes after the server's URL. A body comes with its media type.
    pub async fn call(&self, method: Method, path: &str, body: Option<(&str, &Json)>) -> Result<Reply, String> {
        let url = if path.is_empty() { self.url.clone() } else { format!("{}{path}", self.url.trim_end_matches('/')) };
        let url = url.parse().map_err(|_| "the URL cannot be put together")?;
        let mut request = self.client.request(method, url).map_err(|cause| cause.to_string())?.timeout(DEADLINE);
        if let Some(token) = &self.token {
            request = request.bearer_auth(token);
        }
        if let Some((media_type, json)) = body {
            request = request.header(CONTENT_TYPE, media_type).body(json.to_string());
        }
        let answer = Client::send(request, ANSWER_LIMIT).await.map_err(|cause| cause.to_string())?;
        Ok(Reply { status: answer.status, json: serde_json::from_slice(&answer.body).unwrap_or_default() })
    }
}
