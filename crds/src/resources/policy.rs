//! `ProviderPolicy` and `TenantPolicy`

use std::collections::BTreeMap;

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Label, List, Name, Span, Status};

/// The rules, and whom they are for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema, CustomResource)]
#[kube(group = "partywall.dev", version = "v1alpha1", kind = "ProviderPolicy", shortname = "ppol", status = "Status")]
#[kube(doc = "The provider's rules over all tenants, or some. No tenant can overrule its Deny.")]
#[kube(printcolumn(name = "Combining", type_ = "string", json_path = ".spec.combining"))]
pub struct ProviderPolicySpec {
    /// How its rules combine.
    #[schemars(extend("default" = "DenyOverrides"))]
    pub combining: Option<Combining>,
    /// The requests that it applies to; by default, all. Every list that is given must match.
    pub target: Option<ProviderTarget>,
    /// In order, which matters under FirstApplicable.
    pub rules: List<PolicyRule, 10_000>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ProviderTarget {
    /// The subject's tenant is one of these.
    pub tenants: Option<List<Label, 1024>>,
    /// The plan of the subject's tenant is one of these.
    pub plans: Option<List<Name>>,
    /// The resource's type is one of these.
    pub resources: Option<List<Name>>,
    /// The action is one of these.
    pub actions: Option<List<Name>>,
}

/// The rules, and what they are for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema, CustomResource)]
#[kube(
    group = "partywall.dev",
    version = "v1alpha1",
    kind = "TenantPolicy",
    namespaced,
    shortname = "tpol",
    status = "Status"
)]
#[kube(
    doc = "A tenant's rules over its own users, at home and as visitors. It belongs to the Tenant that owns its namespace."
)]
#[kube(printcolumn(name = "Mode", type_ = "string", json_path = ".spec.mode"))]
#[kube(printcolumn(name = "Priority", type_ = "integer", json_path = ".spec.priority"))]
pub struct TenantPolicySpec {
    /// Policies combine from the lowest priority up, then by name; this matters if the Tenant combines by
    /// FirstApplicable. By default, 0.
    // The schema has no default for it, which would hide the place of a policy whose `priority` is misspelt.
    #[schemars(range(min = -1_000_000, max = 1_000_000))]
    pub priority: Option<i32>,
    /// A DryRun policy changes no decision. What it would have changed is logged and counted.
    #[schemars(extend("default" = "Enforce"))]
    pub mode: Option<Mode>,
    /// How its rules combine.
    #[schemars(extend("default" = "DenyOverrides"))]
    pub combining: Option<Combining>,
    /// The requests that it applies to; by default, all. Every list that is given must match.
    pub target: Option<TenantTarget>,
    /// In order, which matters under FirstApplicable.
    pub rules: List<PolicyRule, 10_000>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct TenantTarget {
    /// The resource's type is one of these.
    pub resources: Option<List<Name>>,
    /// The action is one of these.
    pub actions: Option<List<Name>>,
}

/// A rule applies if every list that is given matches and its condition holds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PolicyRule {
    /// Unique in its policy. Decisions are logged under it.
    pub name: Name,
    /// What it yields where it applies.
    pub effect: Effect,
    /// The resource's type is one of these.
    pub resources: Option<List<Name>>,
    /// The action is one of these.
    pub actions: Option<List<Name>>,
    /// The subject has one of these roles, itself or by inheritance.
    pub roles: Option<List<Name>>,
    /// A condition in CEL, such as `resource.course in subject.courses`. If it errs, the rule is Indeterminate and
    /// permits nothing.
    #[schemars(length(min = 1, max = 4096))]
    pub when: Option<String>,
    /// Shown to a caller whom this Deny refuses.
    #[schemars(length(max = 512))]
    pub message: Option<String>,
    /// What must be done when it has its way. If that cannot be done, the request is refused.
    pub obligations: Option<ObligationsSpec>,
    /// The credentials in its condition, such as `credential.nationalId`, that a refused caller may be told of.
    pub disclose: Option<List<Name, 8>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ObligationsSpec {
    /// Headers for the application. A tenant's begin with `Partywall-Custom-`.
    #[schemars(extend("maxProperties" = 8))]
    pub set_headers: Option<BTreeMap<String, String>>,
    /// If true, the decision is written to the audit log before it takes effect.
    pub audit: Option<bool>,
    /// How often a stream is decided again, such as `5s`.
    pub recheck: Option<Span>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Effect {
    Permit,
    Deny,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Combining {
    DenyOverrides,
    PermitOverrides,
    DenyUnlessPermit,
    FirstApplicable,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Mode {
    Enforce,
    DryRun,
}
