//! `ProtectedService`

use std::collections::BTreeMap;

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::{Claim, List, Method, Name, ObjectName, Quantity, Status, formats};

/// The pods, their ports, and the routes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema, CustomResource)]
#[serde(rename_all = "camelCase")]
#[kube(
    group = "partywall.dev",
    version = "v1alpha1",
    kind = "ProtectedService",
    namespaced,
    shortname = "psvc",
    status = "Status"
)]
#[kube(doc = "Which pods are protected, and how their requests map to an action, a resource and its tenant.")]
#[kube(printcolumn(name = "Ports", type_ = "string", json_path = ".spec.ports"))]
#[kube(printcolumn(name = "Unprotected", type_ = "integer", json_path = ".status.unprotectedPods.count"))]
pub struct ProtectedServiceSpec {
    /// The pods in this namespace; `{}` selects them all.
    pub selector: Selector,
    /// The application's HTTP ports.
    pub ports: List<Port, 16>,
    /// TCP ports that anyone may reach with no decision, such as one for metrics. All other ports are closed.
    pub exempt_ports: Option<List<Port, 64>>,
    /// What the application speaks on them, without TLS. By default, Auto: HTTP/2 for gRPC, and HTTP/1.1 for all else.
    pub protocol: Option<ProtocolSpec>,
    /// The most specific route that matches wins, in whatever order they stand. A request with no route is denied.
    pub routes: List<RouteSpec, 1024>,
    /// Lets pages of other origins call the service. Preflight requests then need no token.
    pub cors: Option<CorsSpec>,
    /// The CIDRs of proxies, such as an ingress, whose `X-Forwarded-For` gives `request.ip`.
    pub trusted_proxies: Option<List<Claim, 64>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Port(#[schemars(with = "i32", range(min = 1, max = 65535))] pub u16);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum ProtocolSpec {
    Auto,
    #[serde(rename = "HTTP1")]
    Http1,
    #[serde(rename = "HTTP2")]
    Http2,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Selector {
    /// Labels that a pod must have.
    #[schemars(extend("maxProperties" = 64))]
    pub match_labels: Option<BTreeMap<String, String>>,
    /// Further tests of its labels, all of which must hold.
    pub match_expressions: Option<List<LabelTest, 64>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct LabelTest {
    /// The label.
    pub key: Claim,
    /// `In` and `NotIn` take values; `Exists` and `DoesNotExist` take none.
    pub operator: LabelOperator,
    /// The values to compare with.
    pub values: Option<List<String>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum LabelOperator {
    In,
    NotIn,
    Exists,
    DoesNotExist,
}

impl Selector {
    pub fn selects(&self, labels: &BTreeMap<String, String>) -> bool {
        let holds = |test: &LabelTest| {
            let value = labels.get(&*test.key);
            let listed = value.zip(test.values.as_ref()).is_some_and(|(value, values)| values.contains(value));
            match test.operator {
                LabelOperator::In => listed,
                LabelOperator::NotIn => !listed,
                LabelOperator::Exists => value.is_some(),
                LabelOperator::DoesNotExist => value.is_none(),
            }
        };
        self.match_labels.iter().flatten().all(|(key, value)| labels.get(key) == Some(value))
            && self.match_expressions.iter().flat_map(|tests| tests.iter()).all(holds)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "has(self.public) && self.public ? !has(self.action) && !has(self.resource) : has(self.action) && has(self.resource)",
    "message": "a route is either public, or has both an action and a resource",
}]))]
pub struct RouteSpec {
    /// Segments of plain text, `{name}`, and at the end `{*name}` for all that remains.
    pub path: Claim,
    /// By default, all. HEAD is decided as GET is, unless a route lists it.
    pub methods: Option<List<Method, 16>>,
    /// If true, requests need no token and are not decided.
    pub public: Option<bool>,
    /// The `action.name` of its requests.
    pub action: Option<Name>,
    /// What its requests are about. The application must look the resource up by every value taken from the request.
    pub resource: Option<RouteResource>,
    /// Values of the provider's `context` attributes.
    #[schemars(extend("maxProperties" = 64))]
    pub context: Option<BTreeMap<String, ValueFrom>>,
    /// If true, `%2F` may stand in a variable. Only for applications that do not read it as a separator.
    pub allow_encoded_slash: Option<bool>,
    /// For each Meter, what a request costs; for one of bytes, what each byte does. A reported Level must have that
    /// much room, and is not changed.
    #[schemars(extend("maxProperties" = 8))]
    pub spends: Option<BTreeMap<String, Quantity>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RouteResource {
    /// The `resource.type`.
    #[serde(rename = "type")]
    pub kind: Name,
    /// Where `resource.id` comes from; without it, the id is absent.
    pub id: Option<ValueFrom>,
    /// Where the name of the tenant that owns it comes from.
    pub tenant: TenantFrom,
    /// Values of the provider's `resource` attributes.
    #[schemars(extend("maxProperties" = 64))]
    pub attributes: Option<BTreeMap<String, ValueFrom>>,
}

/// Exactly one of these.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(extend("minProperties" = 1, "maxProperties" = 1))]
pub struct ValueFrom {
    /// A variable of the route's path.
    pub path: Option<Name>,
    /// A query parameter.
    pub query: Option<Name>,
    /// A request header.
    pub header: Option<Name>,
    /// An AttributeSource in this namespace; for the resource's tenant and attributes only.
    pub source: Option<ObjectName>,
    /// This string, number or Boolean.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "formats::anything")]
    pub value: Option<Json>,
}

/// Exactly one of these.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(extend("minProperties" = 1, "maxProperties" = 1))]
pub struct TenantFrom {
    #[serde(flatten)]
    pub from: ValueFrom,
    /// If true, the Tenant whose `hosts` list the request's host.
    pub host: Option<bool>,
    /// If true, the subject's own tenant.
    pub subject: Option<bool>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct CorsSpec {
    /// Such as `https://app.example`, `https://*.campus.example`, or "*".
    pub allow_origins: List<Claim>,
    /// By default, whatever the browser asks for. Each request is still decided.
    pub allow_methods: Option<List<Method, 16>>,
    /// By default, whatever the browser asks for. `Authorization` is always allowed.
    pub allow_headers: Option<List<Name, 64>>,
    /// Response headers that pages may read, beside those that explain a refusal.
    pub expose_headers: Option<List<Name, 64>>,
    /// If true, pages may send cookies. Not together with the origin "*".
    pub allow_credentials: Option<bool>,
    /// The seconds for which a browser may keep the answer to a preflight; by default, 600.
    #[schemars(range(min = 0, max = 86400))]
    pub max_age: Option<i32>,
}
