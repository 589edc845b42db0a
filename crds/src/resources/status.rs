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
