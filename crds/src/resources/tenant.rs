//! `Tenant`

use std::collections::BTreeMap;

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Claim, Combining, ContractSpec, Hostname, Label, List, Name, Span, Status, formats};

/// What the provider says of the customer.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema, CustomResource)]
#[serde(rename_all = "camelCase")]
#[kube(group = "partywall.dev", version = "v1alpha1", kind = "Tenant", shortname = "tn", status = "Status")]
#[kube(
    doc = "A customer of the provider. Its users reach only its own resources, unless an IsolationException lets them further."
)]
#[kube(printcolumn(name = "Plan", type_ = "string", json_path = ".spec.plan"))]
#[kube(printcolumn(name = "Suspended", type_ = "boolean", json_path = ".spec.suspended"))]
#[kube(validation = Rule::new("size(self.metadata.name) <= 63 && !self.metadata.name.contains('.')")
    .message("a Tenant's name has at most 63 characters, and no dot"))]
pub struct TenantSpec {
    /// The namespace whose objects speak for this tenant; by default, its name. Two Tenants that name one namespace
    /// are both denied.
    pub namespace: Option<Label>,
    /// What it pays for. ProviderPolicies can target a plan, and conditions read it as `tenant.plan` and `owner.plan`.
    pub plan: Option<Name>,
    /// How its TenantPolicies combine. With DenyUnlessPermit, its users may do only what its own rules permit too.
    #[schemars(extend("default" = "DenyOverrides"))]
    pub combining: Option<Combining>,
    /// If true, its users are denied everything, and so is all access to its resources.
    #[schemars(extend("default" = false))]
    pub suspended: Option<bool>,
    /// The host names under which its resources are served, for routes with `tenant: {host: true}`. Unique across
    /// tenants.
    pub hosts: Option<List<Hostname>>,
    /// The only issuers and audiences that its own IdentityProviders may name. Each pair is unique across tenants.
    pub issuers: Option<List<TenantIssuer, 16>>,
    /// Private destinations that its own URLs may lead to, each as HOST:PORT or as a CIDR. All others must be public.
    pub private_endpoints: Option<List<Claim, 64>>,
    /// Its values of the attributes that the provider declares with `of: tenant`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "formats::any_map")]
    pub attributes: Option<serde_json::Map<String, serde_json::Value>>,
    /// For each Meter, what it has agreed. What is left out is its plan's.
    #[schemars(extend("maxProperties" = 256))]
    pub contracts: Option<BTreeMap<String, ContractSpec>>,
    /// Bounds on what its own rules may oblige.
    pub obligations: Option<ObligationBounds>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ObligationBounds {
    /// A shorter `recheck` is raised to this; by default, 5s.
    pub min_recheck: Option<Span>,
    /// Past this many audit records in a minute, requests that need one are refused; by default, 600.
    #[schemars(range(min = 0, max = 1_000_000))]
    pub audits_per_minute: Option<i32>,
}

/// An issuer that the tenant may bring.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct TenantIssuer {
    /// The `iss` of its tokens, exactly.
    pub url: Claim,
    /// The audience that its tokens are for.
    pub audience: Claim,
    /// The highest `subject.assurance` that it may assert; by default, 4.
    #[schemars(range(min = 1, max = 4))]
    pub max_assurance: Option<i32>,
}
