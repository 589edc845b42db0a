//! `AttributeSchema`

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Claim, Identifier, List, Name, ObjectName, Span, Status};

/// The attributes and the inheritance.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema, CustomResource)]
#[kube(
    group = "partywall.dev",
    version = "v1alpha1",
    kind = "AttributeSchema",
    namespaced,
    shortname = "attrs",
    status = "Status"
)]
#[kube(
    doc = "Declares typed attributes and role inheritance: the provider's for every rule, or a tenant's for its own."
)]
pub struct AttributeSchemaSpec {
    /// The provider's are read as `resource.NAME`, and a tenant's as `resource.custom.NAME`.
    pub attributes: Option<List<AttributeDeclaration, 1024>>,
    /// Roles need no declaring, but may inherit others. A tenant's inheritance holds only in its own TenantPolicies.
    pub roles: Option<List<RoleDeclaration, 1024>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "!has(self.claim) || self.of in ['subject', 'credential']",
    "message": "only an attribute of the subject or a credential can come from a claim",
}]))]
pub struct AttributeDeclaration {
    /// What it describes. A tenant declares attributes of `subject` and `resource`, and credentials, only.
    pub of: Of,
    /// The name that conditions read it by.
    pub name: Identifier,
    /// A supplied value of another type is an error when it is read or tested.
    #[serde(rename = "type")]
    pub kind: AttributeType,
    /// The path to its value in a token's claims, such as `[realm_access, courses]`.
    pub claim: Option<List<Claim, 8>>,
    /// Its values are kept by the PIP and never taken from a caller. `Tenant` lets each tenant assign them to its own
    /// subjects and resources; the provider always may.
    pub assigned_by: Option<AssignedBy>,
    /// The AttributeSources of this namespace that give its value, such as `registry || (police && traffic)`. It is
    /// then never taken from a caller.
    pub inquiry: Option<Claim>,
    /// How long a value that is assigned or inquired may be used, at most 24h; by default, for one request.
    pub cache_for: Option<Span>,
    /// For a credential: the IdentityProviders of this namespace that may sign it. With `inquiry` it may also be
    /// claimed, and the sources must then confirm the value.
    pub issuers: Option<List<ObjectName, 16>>,
    /// For a credential: others of this namespace that must be verified before a caller is told of this one.
    pub after: Option<List<Identifier, 8>>,
    /// For a credential: what a caller is told that it is.
    pub description: Option<Claim>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum AssignedBy {
    Provider,
    Tenant,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Of {
    Subject,
    Resource,
    Action,
    Context,
    Tenant,
    Credential,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum AttributeType {
    String,
    Int,
    Double,
    Bool,
    Timestamp,
    Duration,
    StringList,
    IntList,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RoleDeclaration {
    /// The role.
    pub name: Name,
    /// The roles that its holders hold too, and through them whatever those inherit.
    pub inherits: Option<List<Name>>,
}
