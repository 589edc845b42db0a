//! OpenID Connect's ID tokens, for a part that signs people in itself.

use std::sync::Arc;

use partywall_engine::Timestamp;
use serde_json::Value as Json;

use super::jwt::Jwt;
use super::ring::KeyRing;
use crate::{BadToken, Issuer, KeySource, Refusal};

pub struct IdTokens(Arc<KeyRing>);

impl IdTokens {
    /// Its keys are where its OpenID configuration says.
    pub fn new(issuer: &str, client_id: &str, ca_bundle: Option<String>) -> Self {
        let issuer = Issuer {
            id: "sign-in".into(),
            url: issuer.into(),
            audiences: vec![client_id.into()],
            keys: KeySource::Discovery,
            ca_bundle,
            reach: None,
            claims: Default::default(),
            assurance: Default::default(),
            tenant: None,
            prefix: Default::default(),
            signs_credentials: false,
        };
        Self(Arc::new(KeyRing::new(issuer, Default::default())))
    }

    /// The claims of a token that the issuer has signed for this client, and that is valid now.
    pub async fn claims(&self, token: &str, now: Timestamp) -> Result<Json, Refusal> {
        let token = Jwt::parse(token.as_bytes())?;
        token.expiry(now)?;
        if self.0.issuer.url != token.issuer() || !token.is_for(&self.0.issuer) {
            return Err(BadToken::Untrusted.into());
        }
        self.0.signer_of(&token).await?;
        Ok(token.claims)
    }
}
