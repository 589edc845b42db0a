//! A token taken apart, before its signature is checked.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use partywall_engine::{Text, Timestamp};
use serde_json::Value as Json;

use super::keys::Algorithm;
use crate::{BadToken, Issuer};

/// How far an issuer's clock may be ahead. An expiry has no such allowance.
const CLOCK_SKEW_SECONDS: f64 = 60.0;

pub(super) struct Jwt<'a> {
    pub algorithm: Algorithm,
    pub key_id: Option<String>,
    pub claims: Json,
    pub signed: &'a str,
    pub signature: &'a str,
}

impl<'a> Jwt<'a> {
    pub fn parse(token: &'a [u8]) -> Result<Self, BadToken> {
        let parts = || {
            let (signed, signature) = std::str::from_utf8(token).ok()?.rsplit_once('.')?;
            let (header, claims) = signed.split_once('.')?;
            let object =
                |part| serde_json::from_slice(&URL_SAFE_NO_PAD.decode(part).ok()?).ok().filter(Json::is_object);
            Some((object(header)?, object(claims)?, signed, signature))
        };
        let (header, claims, signed, signature) = parts().ok_or(BadToken::Malformed)?;
        if header.get("crit").is_some() {
            return Err(BadToken::Critical);
        }
        let text = |name| header.get(name).and_then(Json::as_str);
        let algorithm = text("alg").and_then(Algorithm::named).ok_or(BadToken::Algorithm)?;
        Ok(Self { algorithm, key_id: text("kid").map(str::to_owned), claims, signed, signature })
    }

    pub fn issuer(&self) -> &str {
        self.claims.get("iss").and_then(Json::as_str).unwrap_or_default()
    }

    /// The claim at `path`, unless it is absent or null.
    pub fn claim(&self, path: &[Text]) -> Option<&Json> {
        let claim = path.iter().try_fold(&self.claims, |claims, name| claims.get(name.as_str()));
        claim.filter(|claim| !path.is_empty() && !claim.is_null())
    }

    pub fn is_for(&self, issuer: &Issuer) -> bool {
        let accepted = |audience: &Json| issuer.audiences.iter().any(|ours| audience == ours.as_str());
        match self.claim(&issuer.claims.audience) {
            Some(Json::Array(audiences)) => audiences.iter().any(accepted),
            other => other.is_some_and(accepted),
        }
    }

    /// When it expires, if it is valid at `now`.
    pub fn expiry(&self, now: Timestamp) -> Result<Timestamp, BadToken> {
        let seconds = |name| self.claims.get(name).map(|claim| claim.as_f64().ok_or(BadToken::Malformed)).transpose();
        if seconds("nbf")?.is_some_and(|start| start > now.unix_seconds() as f64 + CLOCK_SKEW_SECONDS) {
            return Err(BadToken::NotYetValid);
        }
        let expiry = seconds("exp")?.ok_or(BadToken::NoExpiry)?;
        let expiry = Timestamp::from_unix(expiry as i64, (expiry.fract() * 1e9) as i32).ok_or(BadToken::Malformed)?;
        if now < expiry { Ok(expiry) } else { Err(BadToken::Expired) }
    }
}
