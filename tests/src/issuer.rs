//! Signing keys of every kind, and a server that publishes them.

use std::sync::{Arc, LazyLock, Mutex};

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{self as sign, EcdsaKeyPair, Ed25519KeyPair, KeyPair, RsaKeyPair};
use axum::routing::get;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use http::StatusCode;
use serde_json::{Value as Json, json};

use crate::{merged, now};

pub fn base64(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

enum Pair {
    Rsa(&'static RsaKeyPair, &'static dyn sign::RsaEncoding),
    Ec(EcdsaKeyPair, &'static str),
    Ed(Ed25519KeyPair),
}

/// Signs without `jsonwebtoken`, which the product verifies with.
pub struct Key {
    pub algorithm: &'static str,
    pub id: String,
    pair: Pair,
}

impl Key {
    /// All RSA keys are one, since making one is slow.
    pub fn new(algorithm: &'static str, id: &str) -> Self {
        static RSA: LazyLock<RsaKeyPair> =
            LazyLock::new(|| RsaKeyPair::generate(aws_lc_rs::rsa::KeySize::Rsa2048).unwrap());
        let ec = |algorithm, curve| Pair::Ec(EcdsaKeyPair::generate(algorithm).unwrap(), curve);
        let pair = match algorithm {
            "RS256" => Pair::Rsa(&RSA, &sign::RSA_PKCS1_SHA256),
            "RS384" => Pair::Rsa(&RSA, &sign::RSA_PKCS1_SHA384),
            "RS512" => Pair::Rsa(&RSA, &sign::RSA_PKCS1_SHA512),
            "PS256" => Pair::Rsa(&RSA, &sign::RSA_PSS_SHA256),
            "PS384" => Pair::Rsa(&RSA, &sign::RSA_PSS_SHA384),
            "PS512" => Pair::Rsa(&RSA, &sign::RSA_PSS_SHA512),
            "ES256" => ec(&sign::ECDSA_P256_SHA256_FIXED_SIGNING, "P-256"),
            "ES384" => ec(&sign::ECDSA_P384_SHA384_FIXED_SIGNING, "P-384"),
            "ES512" => ec(&sign::ECDSA_P521_SHA512_FIXED_SIGNING, "P-521"),
            _ => Pair::Ed(Ed25519KeyPair::generate().unwrap()),
        };
        Self { algorithm, id: id.to_owned(), pair }
    }

    pub fn jwk(&self) -> Json {
        let material = match &self.pair {
            Pair::Rsa(pair, _) => {
                let public = sign::RsaPublicKeyComponents::<Vec<u8>>::from(pair.public_key());
                json!({"kty": "RSA", "n": base64(public.n), "e": base64(public.e)})
            }
            Pair::Ec(pair, curve) => {
                let point = &pair.public_key().as_ref()[1..];
                let (x, y) = point.split_at(point.len() / 2);
                json!({"kty": "EC", "crv": curve, "x": base64(x), "y": base64(y)})
            }
            Pair::Ed(pair) => json!({"kty": "OKP", "crv": "Ed25519", "x": base64(pair.public_key())}),
        };
        merged(material, json!({"kid": self.id, "alg": self.algorithm}))
    }

    /// The `jwks` of an IdentityProvider with this key.
    pub fn inline(&self) -> Json {
        json!({"inline": json!({"keys": [self.jwk()]}).to_string()})
    }

    /// A token of `https://login.test` for `app`, for the user `u1` of the tenant `a`, but for what `claims` change.
    pub fn token(&self, claims: Json) -> String {
        self.token_with_header(json!({}), claims)
    }

    pub fn token_with_header(&self, header: Json, claims: Json) -> String {
        let header = merged(json!({"alg": self.algorithm, "kid": self.id}), header);
        let claims = merged(
            json!({"iss": "https://login.test", "aud": "app", "sub": "u1", "tenant": "a", "exp": now() + 3600}),
            claims,
        );
        let message = format!("{}.{}", base64(header.to_string()), base64(claims.to_string()));
        let signature = match &self.pair {
            Pair::Rsa(pair, padding) => {
                let mut signature = vec![0; pair.public_modulus_len()];
                pair.sign(*padding, &SystemRandom::new(), message.as_bytes(), &mut signature).unwrap();
                base64(signature)
            }
            Pair::Ec(pair, _) => base64(pair.sign(&SystemRandom::new(), message.as_bytes()).unwrap()),
            Pair::Ed(pair) => base64(pair.sign(message.as_bytes())),
        };
        format!("{message}.{signature}")
    }
}

/// Serves OpenID discovery and `/keys`.
pub struct KeyServer {
    pub url: String,
    /// The keys, or `None` while it is down; and how often they were asked for.
    state: Arc<Mutex<(Option<Vec<Json>>, usize)>>,
}

impl KeyServer {
    pub async fn start(keys: Option<Vec<Json>>) -> Self {
        let (listener, address) = crate::listener().await;
        let server = Self { url: format!("http://{address}"), state: Arc::new(Mutex::new((keys, 0))) };
        let configuration = axum::Json(json!({"issuer": server.url, "jwks_uri": format!("{}/keys", server.url)}));
        let state = server.state.clone();
        let keys = async move || {
            let (keys, fetches) = &mut *state.lock().unwrap();
            *fetches += 1;
            keys.as_ref().map(|keys| axum::Json(json!({"keys": keys}))).ok_or(StatusCode::SERVICE_UNAVAILABLE)
        };
        let routes = axum::Router::new()
            .route("/.well-known/openid-configuration", get(configuration))
            .route("/keys", get(keys));
        tokio::spawn(axum::serve(listener, routes).into_future());
        server
    }

    pub fn publish(&self, keys: Option<Vec<Json>>) {
        self.state.lock().unwrap().0 = keys;
    }

    pub fn fetches(&self) -> usize {
        self.state.lock().unwrap().1
    }
}
