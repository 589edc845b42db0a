//! `IsolationException`

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Grantee, List, Name, ObligationsSpec, Status, Time};

/// Who may come in, for what, and when.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema, CustomResource)]
#[serde(rename_all = "camelCase")]
#[kube(
    group = "partywall.dev",
    version = "v1alpha1",
    kind = "IsolationException",
    namespaced,
    shortname = "iex",
    status = "Status"
)]
#[kube(
    doc = "Lets users of other tenants reach the owner's resources. It is itself a Permit, which the provider or the visitor's own tenant can still overrule."
)]
#[kube(printcolumn(name = "Grantees", type_ = "string", json_path = ".spec.grantees"))]
#[kube(printcolumn(name = "Expires", type_ = "string", json_path = ".spec.expiresAt"))]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "!has(self.notBefore) || !has(self.expiresAt) || timestamp(self.notBefore) < timestamp(self.expiresAt)",
    "message": "expiresAt must be after notBefore",
}]))]
pub struct IsolationExceptionSpec {
    /// The tenants whose users may come in; "*" for every tenant.
    pub grantees: List<Grantee, 1024>,
    /// The tenants whose resources they may reach; "*" for every tenant. Required in the provider's namespace, and
    /// refused in a tenant's, where the owner is that tenant.
    pub owners: Option<List<Grantee, 1024>>,
    /// The resource's type is one of these; by default, any.
    pub resources: Option<List<Name>>,
    /// The action is one of these; by default, any.
    pub actions: Option<List<Name>>,
    /// A condition in CEL, such as `resource.shared`. If it errs, nobody is let in.
    #[schemars(length(min = 1, max = 4096))]
    pub when: Option<String>,
    /// The first instant at which it is in force, in RFC 3339.
    pub not_before: Option<Time>,
    /// The first instant at which it is no longer in force, in RFC 3339. Sidecars keep to it with no operator running.
    pub expires_at: Option<Time>,
    /// Why it was granted, for those who review it.
    #[schemars(length(max = 2048))]
    pub reason: Option<String>,
    /// What must be done when it lets someone in. If that cannot be done, the request is refused.
    pub obligations: Option<ObligationsSpec>,
    /// The credentials in its condition, such as `credential.nationalId`, that a refused caller may be told of.
    pub disclose: Option<List<Name, 8>>,
}
