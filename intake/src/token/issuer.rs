//! A compiled IdentityProvider.

use std::collections::BTreeMap;

use partywall_egress::Reach;
use partywall_engine::Text;
use url::Url;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Issuer {
    /// `NAMESPACE/NAME`. Keys belong to it, and never to the issuer's URL.
    pub id: Text,
    /// A token's `iss`, exactly.
    pub url: Text,
    pub audiences: Vec<Text>,
    pub keys: KeySource,
    pub ca_bundle: Option<String>,
    /// Where its keys may be fetched from. `None` for the provider's own issuers.
    pub reach: Option<Reach>,
    pub claims: ClaimPaths,
    /// The level of assurance that each value of the assurance claim stands for.
    pub assurance: BTreeMap<Text, u8>,
    /// The one tenant that it vouches for, in place of the claim.
    pub tenant: Option<Text>,
    /// Goes before each subject's id.
    pub prefix: Text,
    /// It signs credentials, and signs nobody in.
    pub signs_credentials: bool,
}

impl Issuer {
    pub fn vouches_for(&self, tenant: &str) -> bool {
        !self.signs_credentials && self.tenant.as_ref().is_none_or(|only| only == tenant)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum KeySource {
    /// A JSON Web Key Set.
    Inline(String),
    Url(Url),
    /// The `jwks_uri` of the issuer's OpenID configuration.
    Discovery,
}

/// Where in a token's claims the built-in attributes are.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ClaimPaths {
    pub audience: Vec<Text>,
    pub subject: Vec<Text>,
    pub tenant: Vec<Text>,
    pub roles: Vec<Text>,
    pub groups: Vec<Text>,
    pub assurance: Vec<Text>,
}

impl Default for ClaimPaths {
    fn default() -> Self {
        let [audience, subject, tenant, roles, groups, assurance] =
            ["aud", "sub", "tenant", "roles", "groups", "acr"].map(|claim| vec![claim.into()]);
        Self { audience, subject, tenant, roles, groups, assurance }
    }
}
