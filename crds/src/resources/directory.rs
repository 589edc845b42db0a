//! `Directory` and `IdentityRegister`

use std::collections::BTreeMap;

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{AssuranceLevel, Claim, Label, List, Name, ObjectName, Span, Status, Webhook};

/// Exactly one of `scim`, `ldap`, `file` and `downstream`, and how its records read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema, CustomResource)]
#[serde(rename_all = "camelCase")]
#[kube(
    group = "partywall.dev",
    version = "v1alpha1",
    kind = "Directory",
    namespaced,
    shortname = "pwdir",
    status = "Status"
)]
#[kube(
    doc = "A way by which people enter a tenant's register, or go on from it. A tenant that has one has a register."
)]
#[kube(printcolumn(name = "Synced", type_ = "date", json_path = ".status.sync.reconciled"))]
pub struct DirectorySpec {
    /// The PIP serves SCIM 2.0 at `/tenants/TENANT/scim/v2`.
    pub scim: Option<ScimSpec>,
    /// The PIP reads an LDAP server or Active Directory.
    pub ldap: Option<LdapSpec>,
    /// HR files are given to `partywall identity import`.
    pub file: Option<FileSpec>,
    /// The PIP provisions people to a SCIM server.
    pub downstream: Option<DownstreamSpec>,
    /// The field that equals a token's subject claim; by default, `userName`.
    pub subject: Option<Name>,
    /// The `prefix` of the provider's IdentityProvider that its people sign in with, if that has one.
    pub prefix: Option<Name>,
    /// For each field of a person, the SCIM path, LDAP attribute or column that holds it. The usual ones need no entry.
    #[schemars(extend("maxProperties" = 64))]
    pub fields: Option<BTreeMap<String, Claim>>,
    /// How well its people were identified, where a record does not say; by default, 1.
    pub assurance: Option<AssuranceLevel>,
    /// How often all of it is compared with the register; by default 1h for LDAP, and 24h downstream.
    pub reconcile_every: Option<Span>,
    /// Whose people these are. Required in the provider's namespace, and refused in a tenant's.
    pub tenant: Option<Label>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ScimSpec {
    /// A Secret in this namespace, whose key `token` the client sends as a bearer token.
    pub token_secret: ObjectName,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct LdapSpec {
    /// `ldaps://HOST`, or `ldap://HOST` for StartTLS. A tenant's must be public, or in its Tenant's `privateEndpoints`.
    pub url: Claim,
    /// The authorities, in PEM, to trust in place of the system's.
    #[schemars(length(min = 1, max = 65536))]
    pub ca_bundle: Option<String>,
    /// Whom to bind as.
    pub bind_dn: Claim,
    /// A Secret in this namespace, with the key `password`.
    pub password_secret: ObjectName,
    /// The entry below which people are looked for.
    pub base: Claim,
    /// Which entries are people; by default, all of the server's usual class for them.
    pub filter: Option<Claim>,
    /// Which attributes name an entry and tell of its changes; by default, OpenLDAP's.
    pub server: Option<LdapServer>,
    /// How often changes are fetched; by default, 1m.
    pub interval: Option<Span>,
    /// Fields that are written to an entry when the register has another value.
    pub write_back: Option<List<Name, 64>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum LdapServer {
    #[serde(rename = "OpenLDAP")]
    OpenLdap,
    ActiveDirectory,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct FileSpec {
    /// The field that tells its rows apart for good; by default, `employeeNumber`.
    pub key: Option<Name>,
    /// The encoding of a file that is neither UTF-8 nor UTF-16; by default, `windows-1252`.
    pub encoding: Option<Name>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct DownstreamSpec {
    #[serde(flatten)]
    pub server: Webhook,
    /// The fields that it is sent, beside the user's name and whether they are active.
    pub attributes: Option<List<Name, 64>>,
}

/// What is required, how records are joined, and which documents count.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema, CustomResource)]
#[serde(rename_all = "camelCase")]
#[kube(
    group = "partywall.dev",
    version = "v1alpha1",
    kind = "IdentityRegister",
    namespaced,
    shortname = "idreg",
    status = "Status"
)]
#[kube(doc = "Gives a tenant a register of identities, which outranks its users' tokens, and says how that is kept.")]
#[kube(printcolumn(name = "Required", type_ = "boolean", json_path = ".spec.requireRegistration"))]
pub struct IdentityRegisterSpec {
    /// If true, a subject who is not in the register is refused.
    pub require_registration: Option<bool>,
    /// If true, each provisioning and deprovisioning waits for an administrator. Suspending and revoking never wait.
    pub require_approval: Option<bool>,
    /// The field by which records of several directories are one person's, beside the subject.
    pub join_on: Option<JoinKey>,
    /// For a field, the Directories whose values go first. The one that goes first for `active` alone says who belongs.
    #[schemars(extend("maxProperties" = 64))]
    pub precedence: Option<BTreeMap<String, List<Name, 16>>>,
    /// A sync or import stops if over this percentage of the active people, and over one, would lose access; by
    /// default, 10.
    #[schemars(range(min = 0, max = 100))]
    pub deprovision_limit: Option<i32>,
    /// The documents that confirm an identity.
    pub documents: Option<DocumentsSpec>,
    /// Told when a delivery keeps failing, or a sync has stopped.
    pub webhook: Option<Webhook>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[serde(rename_all = "camelCase")]
#[strum(serialize_all = "camelCase")]
pub enum JoinKey {
    Subject,
    Email,
    EmployeeNumber,
    ExternalId,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct DocumentsSpec {
    /// The titles of documents, by the name of their list.
    #[schemars(extend("maxProperties" = 16))]
    pub lists: BTreeMap<String, List<Name>>,
    /// Any one of these will do.
    pub accept: List<Combination, 16>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Combination {
    /// One document from each of these.
    pub lists: List<Name, 4>,
    /// The level that the person is raised to.
    pub assurance: AssuranceLevel,
}
