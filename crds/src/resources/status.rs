//! The status that the operator writes, the same for every kind.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// What the operator has made of this object.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Status {
    /// The generation that this status is about.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
    /// `Enforced`: every connected sidecar holds this generation, sound or not. `Ready`: it is also sound.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
    /// The first few things that are wrong with it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub problems: Vec<StatusProblem>,
    /// The running pods that it selects and that have no sidecar. Restart them, unless they have opted out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unprotected_pods: Option<UnprotectedPods>,
    /// The use of each meter in its present period. Its numbers may be a minute old.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub usage: Vec<UsageStatus>,
    /// How all tenants together stand against the capacity. Its numbers may be a minute old.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub capacity: Option<CapacityStatus>,
    /// How far it has come. Its numbers may be a minute old.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sync: Option<SyncStatus>,
}

impl Status {
    /// The same, with the fields that come from the PIP taken from `figures`.
    pub fn with_figures(self, figures: &Self) -> Self {
        Self { usage: figures.usage.clone(), capacity: figures.capacity.clone(), sync: figures.sync.clone(), ..self }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct UsageStatus {
    /// The Meter.
    pub meter: String,
    /// The sum over the tenant's users.
    pub used: i64,
    /// The contract's.
    pub limit: i64,
    /// `Normal`, `Borrowing`, `NearlyUsedUp` or `UsedUp`.
    pub state: String,
    /// The users who are past their shares, and may be.
    pub borrowers: i64,
    /// The users who are past their shares, and are refused.
    pub in_exception: i64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct CapacityStatus {
    /// The sum of the tenants' limits.
    pub promised: i64,
    /// The sum of their use.
    pub used: i64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct UnprotectedPods {
    /// How many there are.
    pub count: i64,
    /// The first ten.
    pub names: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct StatusProblem {
    /// `Error`, `Pending` (it may heal when other objects change) or `Warning`.
    pub severity: String,
    /// The field, and for a condition the line and column in it.
    pub field: String,
    /// The cause.
    pub message: String,
    /// What to do about it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remedy: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SyncStatus {
    /// When all of it was last imported, or compared with the register.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reconciled: Option<String>,
    /// The changes that are still to be delivered to it.
    pub waiting: i64,
}
