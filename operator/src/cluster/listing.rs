//! Reads a cluster's objects once, as the operator would, for the command line and the console.

use kube::api::ListParams;
use kube::core::{ListMeta, Request};
use partywall_crds::{API_VERSION, Kind, Object};
use serde::Deserialize;
use serde_json::Value as Json;
use serde_json::value::RawValue;

use super::Stored;

const PAGE: u32 = 500;

#[derive(Clone)]
pub struct Listed {
    pub object: Object,
    /// All of it, or `null` if it is nested too deep to parse.
    pub json: Json,
}

#[derive(Deserialize)]
struct Page {
    metadata: ListMeta,
    items: Vec<Box<RawValue>>,
}

/// The objects of a kind that are in force: in one namespace or in all, and of one name or of any.
pub async fn list(
    client: &kube::Client,
    kind: Kind,
    namespace: Option<&str>,
    name: Option<&str>,
) -> kube::Result<Vec<Listed>> {
    let scope = namespace.map(|name| format!("namespaces/{name}/")).unwrap_or_default();
    let (request, mut parameters, mut listed) = (
        Request::new(format!("/apis/{API_VERSION}/{scope}{}", kind.plural())),
        ListParams::default().limit(PAGE),
        Vec::new(),
    );
    parameters.field_selector = name.map(|name| format!("metadata.name={name}"));
    loop {
        let page: Page = client.request(request.list(&parameters).map_err(kube::Error::BuildRequest)?).await?;
        for item in page.items {
            let stored: Stored = serde_json::from_str(item.get()).map_err(kube::Error::SerdeError)?;
            listed.extend((!stored.has_ended(kind)).then(|| Listed {
                object: stored.read(kind),
                json: serde_json::from_str(item.get()).unwrap_or_default(),
            }));
        }
        parameters.continue_token = page.metadata.continue_.filter(|token| !token.is_empty());
        if parameters.continue_token.is_none() {
            return Ok(listed);
        }
    }
}

pub async fn list_all(client: &kube::Client) -> kube::Result<Vec<Listed>> {
    Ok(futures::future::try_join_all(Kind::ALL.iter().map(|kind| list(client, *kind, None, None))).await?.concat())
}
