//! The issuer of local tokens, for `dev` and `demo`.

use std::io::Write;
use std::path::Path;
use std::time::{Duration, SystemTime};

use anyhow::Context;
use aws_lc_rs::signature::Ed25519KeyPair;
use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use partywall_intake::{ClaimPaths, Issuer, KeySource};
use serde_json::{Value as Json, json};

const ISSUER: &str = "urn:partywall:local";
const AUDIENCE: &str = "partywall-local";

pub struct Signer {
    key: EncodingKey,
    /// The public key, as a JSON Web Key Set.
    jwks: String,
}

impl Signer {
    fn new_key() -> anyhow::Result<Vec<u8>> {
        let document = Ed25519KeyPair::generate().and_then(|pair| pair.to_pkcs8v1());
        Ok(document.ok().context("cannot generate a key")?.as_ref().to_vec())
    }

    fn with_key(der: &[u8]) -> anyhow::Result<Self> {
        let key = EncodingKey::from_ed_der(der);
        Ok(Self { jwks: json!({"keys": [Jwk::from_encoding_key(&key, Algorithm::EdDSA)?]}).to_string(), key })
    }

    /// With a key that is kept nowhere.
    pub fn ephemeral() -> anyhow::Result<Self> {
        Self::with_key(&Self::new_key()?)
    }

    /// With the key in `folder`, which is made at first use and is readable by this user alone.
    pub fn kept_in(folder: &Path) -> anyhow::Result<Self> {
        let path = folder.join("local-signing-key.der");
        let load = || {
            if !path.exists() {
                std::fs::create_dir_all(folder)?;
                let mut file = tempfile::NamedTempFile::new_in(folder)?;
                file.write_all(&Self::new_key()?)?;
                // Another process may have made one meanwhile, and then that one holds.
                let _ = file.persist_noclobber(&path);
            }
            Self::with_key(&std::fs::read(&path)?)
        };
        load().with_context(|| format!("cannot use the key {}; delete it, or give another --data-dir", path.display()))
    }

    fn levels() -> impl Iterator<Item = (String, u8)> {
        (1..=4).map(|level| (level.to_string(), level))
    }

    pub fn issuer(&self) -> Issuer {
        Issuer {
            id: "local".into(),
            url: ISSUER.into(),
            audiences: vec![AUDIENCE.into()],
            keys: KeySource::Inline(self.jwks.clone()),
            ca_bundle: None,
            reach: None,
            claims: ClaimPaths::default(),
            assurance: Self::levels().map(|(value, level)| (value.into(), level)).collect(),
            tenant: None,
            prefix: Default::default(),
            signs_credentials: false,
        }
    }

    /// The manifest that makes a cluster accept these tokens.
    pub fn identity_provider(&self, namespace: &str) -> Json {
        let levels: serde_json::Map<_, _> = Self::levels().map(|(value, level)| (value, level.into())).collect();
        json!({
            "apiVersion": partywall_crds::API_VERSION,
            "kind": "IdentityProvider",
            "metadata": {"name": "local", "namespace": namespace},
            "spec": {"issuer": ISSUER, "audiences": [AUDIENCE], "jwks": {"inline": self.jwks}, "assuranceLevels": levels},
        })
    }

    pub fn sign(&self, claims: &Json, lifetime: Duration) -> anyhow::Result<String> {
        let now = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH)?;
        let standard = [
            ("iss", ISSUER.into()),
            ("aud", AUDIENCE.into()),
            ("iat", now.as_secs().into()),
            ("exp", (now + lifetime).as_secs().into()),
        ];
        let mut all: serde_json::Map<String, Json> =
            standard.into_iter().map(|(name, value)| (name.to_owned(), value)).collect();
        all.extend(claims.as_object().cloned().unwrap_or_default());
        Ok(jsonwebtoken::encode(&Header::new(Algorithm::EdDSA), &all, &self.key)?)
    }
}
