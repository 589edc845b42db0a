//! `ApiClient`

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Grantee, Label, List, Name, ObjectName, Status};

/// Who it is, and what it may do.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema, CustomResource)]
#[serde(rename_all = "camelCase")]
#[kube(group = "partywall.dev", version = "v1alpha1", kind = "ApiClient", shortname = "pwc", status = "Status")]
#[kube(doc = "A caller of the PDP or the PIP. Whoever no ApiClient names is refused.")]
#[kube(printcolumn(name = "Tenants", type_ = "string", json_path = ".spec.tenants"))]
#[kube(printcolumn(name = "Allow", type_ = "string", json_path = ".spec.allow"))]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "has(self.serviceAccount) != has(self.certificate)",
    "message": "a client has either a serviceAccount or a certificate",
}]))]
pub struct ApiClientSpec {
    /// It sends a token of this service account, for the audience `partywall.dev`.
    pub service_account: Option<ServiceAccount>,
    /// It presents this certificate.
    pub certificate: Option<ClientCertificate>,
    /// The tenants whose subjects and resources it reaches, and for whom it speaks. With "*" it speaks for the provider.
    pub tenants: List<Grantee, 1024>,
    /// What it may do. CheckRequests and Purge need the tenants "*".
    pub allow: List<Operation, 32>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ServiceAccount {
    /// Its namespace.
    pub namespace: Label,
    /// Its name.
    pub name: ObjectName,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ClientCertificate {
    /// One of its DNS or URI names, exactly.
    pub name: Name,
    /// The authorities, in PEM, that may have signed it.
    #[schemars(length(min = 1, max = 65536))]
    pub ca_bundle: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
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
