//! JSON Web Key Sets, and checking a signature with one of their keys.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use aws_lc_rs::signature::{ECDSA_P521_SHA512_FIXED, UnparsedPublicKey};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::{Algorithm as Jws, AlgorithmFamily, DecodingKey};
use serde_json::Value as Json;

use super::jwt::Jwt;

/// The keys of one set that are read. A token without `kid` is tried against each.
const KEY_LIMIT: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Algorithm {
    Common(Jws),
    /// `jsonwebtoken` lacks it.
    Es512,
}

impl Algorithm {
    /// Shared-secret algorithms and `none` have no name here.
    pub fn named(name: &str) -> Option<Self> {
        match name {
            "ES512" => Some(Self::Es512),
            "Ed25519" => Some(Self::Common(Jws::EdDSA)),
            _ => name.parse::<Jws>().ok().filter(|common| common.family() != AlgorithmFamily::Hmac).map(Self::Common),
        }
    }
}

#[derive(Debug)]
pub(super) struct Key {
    /// As published, to recognise it in the next fetch.
    jwk: Json,
    /// `None` for an RSA key that names no algorithm.
    algorithm: Option<Algorithm>,
    material: DecodingKey,
    /// In milliseconds since 1970. Cached tokens hold their key, so lowering this ends them all at once.
    trusted_until: AtomicI64,
}

impl Key {
    fn read(jwk: &Json) -> Option<Self> {
        let text = |name| jwk.get(name).and_then(Json::as_str);
        // Some issuers pad these, or use the other base64 alphabet.
        let number = |name| text(name).map(|text| text.trim_end_matches('=').replace('+', "-").replace('/', "_"));
        let operations = jwk.get("key_ops").and_then(Json::as_array);
        if text("use").is_some_and(|usage| usage != "sig")
            || operations.is_some_and(|list| !list.contains(&"verify".into()))
        {
            return None;
        }
        let named = match text("alg") {
            Some(name) => Some(Algorithm::named(name)?),
            None => None,
        };
        let point = || DecodingKey::from_ec_components(&number("x")?, &number("y")?).ok();
        let (algorithm, material) = match (text("kty")?, text("crv")) {
            ("RSA", _) => {
                let modulus = URL_SAFE_NO_PAD.decode(number("n")?).ok()?;
                let modulus = modulus.strip_prefix(&[0]).unwrap_or(&modulus);
                let exponent = URL_SAFE_NO_PAD.decode(number("e")?).ok().filter(|_| modulus.len() >= 256)?;
                (named, DecodingKey::from_rsa_raw_components(modulus, &exponent))
            }
            ("EC", Some("P-256")) => (Some(Algorithm::Common(Jws::ES256)), point()?),
            ("EC", Some("P-384")) => (Some(Algorithm::Common(Jws::ES384)), point()?),
            ("EC", Some("P-521")) => (Some(Algorithm::Es512), point()?),
            ("OKP", Some("Ed25519")) => {
                (Some(Algorithm::Common(Jws::EdDSA)), DecodingKey::from_ed_components(&number("x")?).ok()?)
            }
            _ => return None,
        };
        (named.is_none() || named == algorithm).then(|| Self {
            jwk: jwk.clone(),
            algorithm,
            material,
            trusted_until: i64::MAX.into(),
        })
    }

    fn id(&self) -> Option<&str> {
        self.jwk.get("kid").and_then(Json::as_str)
    }

    fn signed(&self, token: &Jwt<'_>) -> bool {
        let message = token.signed.as_bytes();
        match token.algorithm {
            algorithm if self.algorithm.is_some_and(|only| only != algorithm) => false,
            Algorithm::Common(algorithm) => {
                algorithm.family() == self.material.family()
                    && jsonwebtoken::crypto::verify(token.signature, message, &self.material, algorithm)
                        .unwrap_or(false)
            }
            Algorithm::Es512 => match (self.material.try_get_as_bytes(), URL_SAFE_NO_PAD.decode(token.signature)) {
                (Ok(point), Ok(signature)) => {
                    UnparsedPublicKey::new(&ECDSA_P521_SHA512_FIXED, point).verify(message, &signature).is_ok()
                }
                _ => false,
            },
        }
    }

    pub fn is_trusted_at(&self, millis: i64) -> bool {
        millis < self.trusted_until.load(Ordering::Relaxed)
    }
}

/// The signing keys of one issuer.
#[derive(Clone, Debug, Default)]
pub struct KeySet(Vec<Arc<Key>>);

impl KeySet {
    /// Keys for encryption, of unknown types, or of RSA below 2048 bits are passed over. `None` if this is no key set.
    pub fn read(document: &Json) -> Option<Self> {
        let keys = document.get("keys")?.as_array()?;
        Some(Self(keys.iter().filter_map(Key::read).take(KEY_LIMIT).map(Arc::new).collect()))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn signer_of(&self, token: &Jwt<'_>) -> Option<Arc<Key>> {
        let may_be = |key: &Key| key.id().zip(token.key_id.as_deref()).is_none_or(|(ours, theirs)| ours == theirs);
        self.0.iter().find(|key| may_be(key) && key.signed(token)).cloned()
    }

    /// Takes over from `old`: keys that stay keep their cached tokens, and the others lose them.
    pub(super) fn succeed(&mut self, old: &Self, trusted_until: i64) {
        for key in &old.0 {
            match self.0.iter_mut().find(|new| new.jwk == key.jwk) {
                Some(new) => *new = key.clone(),
                None => key.trusted_until.store(i64::MIN, Ordering::Relaxed),
            }
        }
        self.0.iter().for_each(|key| key.trusted_until.store(trusted_until, Ordering::Relaxed));
    }
}
