//! `AttributeSource`

use std::collections::BTreeMap;

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::{Claim, List, Name, ObjectName, Span, Status, formats};

/// The authority's address, and what it can be asked.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema, CustomResource)]
#[serde(rename_all = "camelCase")]
#[kube(
    group = "partywall.dev",
    version = "v1alpha1",
    kind = "AttributeSource",
    namespaced,
    shortname = "asrc",
    status = "Status"
)]
#[kube(
    doc = "An authority that answers in JSON over HTTP, for the inquiry formulas and the routes of its own namespace."
)]
#[kube(printcolumn(name = "URL", type_ = "string", json_path = ".spec.url"))]
pub struct AttributeSourceSpec {
    /// What each method's path is added to. A tenant's must be HTTPS and public, or in its Tenant's `privateEndpoints`.
    pub url: Claim,
    /// The authorities, in PEM, to trust in place of the system's.
    #[schemars(length(min = 1, max = 65536))]
    pub ca_bundle: Option<String>,
    /// A Secret in this namespace, whose key `token` is sent as a bearer token.
    pub token_secret: Option<ObjectName>,
    /// The header to send the token in, as it is, in place of `Authorization: Bearer`.
    pub token_header: Option<Name>,
    /// After this long without a whole answer it counts as down; by default 2s, and at most 10s.
    pub timeout: Option<Span>,
    /// So it does with a longer answer than this; by default, 65536.
    #[schemars(range(min = 1, max = 1_048_576))]
    pub max_response_bytes: Option<i32>,
    /// How long routes may use a value from it; by default, for one request. An inquiry has its attribute's `cacheFor`.
    pub cache_for: Option<Span>,
    /// An attribute is asked for by the first method that provides it.
    pub methods: List<SourceMethod, 64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SourceMethod {
    /// By default GET, or POST if there is a body. It must be safe to repeat. Status 404 says "there is none".
    pub method: Option<SourceVerb>,
    /// The path and query, with attributes in braces: `/citizens/{subject.id}`.
    pub path: Claim,
    /// JSON to send. Its strings may have attributes in braces; one that has nothing else takes the attribute's type.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "formats::anything")]
    pub body: Option<Json>,
    /// The types of resource that it is for; by default, all.
    pub resources: Option<List<Name>>,
    /// For each attribute, such as `subject.validId` or `resource.tenant`, its path in the answer.
    #[schemars(extend("maxProperties" = 64))]
    pub provides: BTreeMap<String, List<Claim, 8>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "UPPERCASE")]
pub enum SourceVerb {
    Get,
    Post,
}
