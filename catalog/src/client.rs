//! A compiled ApiClient.

use std::collections::BTreeSet;

use partywall_engine::{Names, Text};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Client {
    pub credential: Credential,
    /// `None`: every tenant, and the client speaks for the provider.
    pub tenants: Names,
    pub operations: BTreeSet<Operation>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub enum Credential {
    /// As Kubernetes names it: `system:serviceaccount:NAMESPACE:NAME`.
    ServiceAccount(Text),
    /// One of its DNS or URI names, and the authorities that may vouch for it, in PEM.
    Certificate { name: Text, ca_bundle: String },
}

impl Credential {
    pub fn name(&self) -> &str {
        let (Self::ServiceAccount(name) | Self::Certificate { name, .. }) = self;
        name
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, strum::Display)]
pub enum Operation {
    Evaluate,
    CheckRequests,
    ReadAttributes,
    WriteAttributes,
    ResolveTenants,
    ReadUsage,
    ReportUsage,
    ReadAudit,
    ReadIdentities,
    WriteIdentities,
    ApproveIdentities,
    Purge,
}

impl Operation {
    /// Whether only a client of every tenant may be allowed it.
    pub fn is_the_providers(self) -> bool {
        matches!(self, Self::CheckRequests | Self::Purge)
    }
}

impl Client {
    /// `tenant` is `None` to ask about all of them at once.
    pub fn may(&self, operation: Operation, tenant: Option<&str>) -> bool {
        let listed =
            |names: &BTreeSet<Text>| !operation.is_the_providers() && tenant.is_some_and(|name| names.contains(name));
        self.operations.contains(&operation) && self.tenants.as_ref().is_none_or(listed)
    }
}
