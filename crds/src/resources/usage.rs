//! `Meter` and `UsageQuota`

use std::collections::BTreeMap;

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Claim, Name, ObjectName, Quantity, Span, Status};

/// What is counted, and what each plan gets of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema, CustomResource)]
#[serde(rename_all = "camelCase")]
#[kube(group = "partywall.dev", version = "v1alpha1", kind = "Meter", shortname = "mtr", status = "Status")]
#[kube(doc = "Something that tenants use up. Routes spend it, and conditions read it as `usage.NAME`.")]
#[kube(printcolumn(name = "Type", type_ = "string", json_path = ".spec.type"))]
#[kube(printcolumn(name = "Period", type_ = "string", json_path = ".spec.period"))]
#[kube(printcolumn(name = "Used", type_ = "integer", json_path = ".status.capacity.used"))]
#[kube(printcolumn(name = "Promised", type_ = "integer", json_path = ".status.capacity.promised"))]
pub struct MeterSpec {
    /// A Counter adds up over a period. A Level goes up and down.
    #[serde(rename = "type")]
    pub kind: MeterType,
    /// The calendar period after which a Counter starts again. A week begins on Monday.
    pub period: Option<PeriodUnit>,
    /// The IANA zone of that calendar; by default, UTC.
    pub time_zone: Option<Name>,
    /// For a Counter: Cost, the default, which is what routes spend; or the Bytes, RequestBytes or ResponseBytes of
    /// bodies. For a Level: Reported, the default; or Streams, which are the requests under way.
    pub measure: Option<MeasureSpec>,
    /// The contract of each plan. A tenant with no contract is allowed nothing.
    #[schemars(extend("maxProperties" = 256))]
    pub plans: Option<BTreeMap<String, ContractSpec>>,
    /// A user who is still over their share this long after borrowing has ended is in exception; by default, 5m.
    pub evaluation_period: Option<Span>,
    /// What the provider has of it for all tenants together. The status then shows how much is promised and used.
    pub capacity: Option<Quantity>,
    /// Whether requests pass once the leases are spent while the PIP is down; by default, Closed.
    pub failure_mode: Option<FailureMode>,
    /// Told when a tenant's contract is nearly or wholly used up.
    pub webhook: Option<Webhook>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum MeterType {
    Counter,
    Level,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum PeriodUnit {
    Minute,
    Hour,
    Day,
    Week,
    Month,
    Year,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum MeasureSpec {
    Cost,
    Bytes,
    RequestBytes,
    ResponseBytes,
    Reported,
    Streams,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum FailureMode {
    Closed,
    Open,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ContractSpec {
    /// The most that all of a tenant's users may use together, such as `600` or `200Gi`.
    pub limit: Option<Quantity>,
    /// The part of the limit that is never lent to users past their shares.
    pub reserve: Option<Quantity>,
}

/// A server that is sent JSON by POST, again and again until it answers with success.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Webhook {
    /// A tenant's must be HTTPS and public, or in its Tenant's `privateEndpoints`.
    pub url: Claim,
    /// The authorities, in PEM, to trust in place of the system's.
    #[schemars(length(min = 1, max = 65536))]
    pub ca_bundle: Option<String>,
    /// A Secret in this namespace, or for a Meter the provider's, whose key `token` is sent as a bearer token.
    pub token_secret: Option<ObjectName>,
}

/// The shares.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema, CustomResource)]
#[serde(rename_all = "camelCase")]
#[kube(
    group = "partywall.dev",
    version = "v1alpha1",
    kind = "UsageQuota",
    namespaced,
    shortname = "uq",
    status = "Status"
)]
#[kube(
    doc = "Shares a tenant's contract among its users; in the provider's namespace, every tenant's. Of several, the strictest holds."
)]
#[kube(printcolumn(name = "Meter", type_ = "string", json_path = ".spec.meter"))]
#[kube(printcolumn(name = "State", type_ = "string", json_path = ".status.usage[0].state"))]
pub struct UsageQuotaSpec {
    /// The Meter's name.
    pub meter: ObjectName,
    /// The share of a user whom neither `users` nor `roles` name; by default, the whole limit.
    pub default: Option<Quantity>,
    /// The share of each holder of a role. Of several roles the largest counts.
    #[schemars(extend("maxProperties" = 256))]
    pub roles: Option<BTreeMap<String, Quantity>>,
    /// By subject id. It goes before any role's.
    #[schemars(extend("maxProperties" = 10000))]
    pub users: Option<BTreeMap<String, Quantity>>,
    /// In place of the contract's reserve.
    pub reserve: Option<Quantity>,
    /// Whether users may run past their shares while the tenant's sum is below `limit - reserve`; by default, true.
    pub borrowing: Option<bool>,
}
