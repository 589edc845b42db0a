//! `IdentityProvider`

use std::collections::BTreeMap;

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Claim, Label, List, Name, Status};

/// The issuer, its keys, and what its claims mean.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema, CustomResource)]
#[serde(rename_all = "camelCase")]
#[kube(
    group = "partywall.dev",
    version = "v1alpha1",
    kind = "IdentityProvider",
    namespaced,
    shortname = "idp",
    status = "Status"
)]
#[kube(doc = "An issuer of JWTs. One in a tenant's namespace can only ever vouch for that tenant's subjects.")]
#[kube(printcolumn(name = "Issuer", type_ = "string", json_path = ".spec.issuer"))]
pub struct IdentityProviderSpec {
    /// The `iss` of its tokens, exactly: a final slash counts. A tenant may name only what its Tenant's `issuers` list.
    pub issuer: Claim,
    /// A token must be for one of these.
    pub audiences: List<Claim, 16>,
    /// Where its keys are; by default, where the issuer's OpenID configuration says.
    pub jwks: Option<Jwks>,
    /// The authorities, in PEM, to trust in place of the system's when its keys are fetched.
    #[schemars(length(min = 1, max = 65536))]
    pub ca_bundle: Option<String>,
    /// Where in a token the built-in attributes are, each as a path of claim names.
    pub claims: Option<Claims>,
    /// The `subject.assurance` that each value of the assurance claim stands for. Any other value stands for 1.
    #[schemars(extend("maxProperties" = 64))]
    pub assurance_levels: Option<BTreeMap<String, AssuranceLevel>>,
    /// The one tenant that its subjects belong to, in place of the claim. For the provider's issuers only.
    pub tenant: Option<Label>,
    /// Goes before each subject's id. Two issuers that can vouch for one tenant need different prefixes. For the
    /// provider's issuers only: a tenant's always has `TENANT:NAME:`.
    pub prefix: Option<Name>,
    /// With Credentials it signs nobody in, and signs the credentials whose declarations name it. Each must name its
    /// holder's subject and tenant, by claims or by `prefix` and `tenant`. By default, SignIn.
    pub purpose: Option<Purpose>,
}

impl IdentityProviderSpec {
    pub fn signs_credentials(&self) -> bool {
        self.purpose == Some(Purpose::Credentials)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Purpose {
    SignIn,
    Credentials,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct AssuranceLevel(#[schemars(range(min = 1, max = 4))] pub i32);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(extend("minProperties" = 1, "maxProperties" = 1))]
pub struct Jwks {
    /// A JSON Web Key Set of public keys.
    #[schemars(length(min = 1, max = 65536))]
    pub inline: Option<String>,
    /// The URL of a JSON Web Key Set.
    pub url: Option<Claim>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Claims {
    /// By default, `[aud]`. Cognito's access tokens need `[client_id]`.
    pub audience: Option<List<Claim, 8>>,
    /// By default, `[sub]`.
    pub subject: Option<List<Claim, 8>>,
    /// By default, `[tenant]`.
    pub tenant: Option<List<Claim, 8>>,
    /// By default, `[roles]`. Keycloak has `[realm_access, roles]`.
    pub roles: Option<List<Claim, 8>>,
    /// By default, `[groups]`.
    pub groups: Option<List<Claim, 8>>,
    /// By default, `[acr]`.
    pub assurance: Option<List<Claim, 8>>,
}
