//! An OpenID Connect issuer that signs in whoever the test names, and checks the client's secret and PKCE.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use axum::extract::{Form, Query};
use axum::response::Redirect;
use axum::routing::{get, post};
use http::{HeaderMap, StatusCode};
use serde_json::{Value as Json, json};

use crate::issuer::{Key, base64};
use crate::merged;

type Parameters = HashMap<String, String>;

/// Its one client is `console`, with the secret `secret`.
pub struct Login {
    pub url: String,
    claims: Arc<Mutex<Json>>,
}

impl Login {
    pub async fn start() -> Self {
        let ((listener, address), key, asked) =
            (crate::listener().await, Arc::new(Key::new("ES256", "login")), Arc::<Mutex<Parameters>>::default());
        let login = Self { url: format!("http://{address}"), claims: Arc::default() };
        let (url, claims, remembered) = (login.url.clone(), login.claims.clone(), asked.clone());
        let endpoints = json!({"issuer": url, "jwks_uri": format!("{url}/keys"), "authorization_endpoint": format!("{url}/authorize"), "token_endpoint": format!("{url}/token"), "userinfo_endpoint": format!("{url}/user")});
        let routes = axum::Router::new()
            .route("/.well-known/openid-configuration", get(axum::Json(endpoints)))
            .route("/keys", get(axum::Json(json!({"keys": [key.jwk()]}))));
        let authorize = async move |Query(query): Query<Parameters>| {
            remembered.lock().unwrap().clone_from(&query);
            Redirect::to(&format!("{}?code=code&state={}", query["redirect_uri"], query["state"]))
        };
        let told = claims.clone();
        let user = async move |headers: HeaderMap| {
            let info =
                told.lock().unwrap().get("userinfo").cloned().filter(|_| headers["authorization"] == "Bearer access");
            info.map(axum::Json).ok_or(StatusCode::UNAUTHORIZED)
        };
        let token = async move |headers: HeaderMap, Form(form): Form<Parameters>| {
            let (asked, challenge) = (
                asked.lock().unwrap(),
                base64(aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, form["code_verifier"].as_bytes())),
            );
            if headers["authorization"] != "Basic Y29uc29sZTpzZWNyZXQ="
                || challenge != asked["code_challenge"]
                || form["redirect_uri"] != asked["redirect_uri"]
            {
                return Err(StatusCode::BAD_REQUEST);
            }
            let usual = json!({"iss": url, "aud": "console", "nonce": asked["nonce"]});
            Ok(axum::Json(
                json!({"access_token": "access", "id_token": key.token(merged(usual, claims.lock().unwrap().clone()))}),
            ))
        };
        tokio::spawn(
            axum::serve(
                listener,
                routes.route("/authorize", get(authorize)).route("/token", post(token)).route("/user", get(user)),
            )
            .into_future(),
        );
        login
    }

    /// The claims of whoever signs in next. Those under `userinfo` are what that endpoint says.
    pub fn expect(&self, claims: Json) {
        *self.claims.lock().unwrap() = claims;
    }
}
