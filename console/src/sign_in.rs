//! OpenID Connect's authorization code flow, with PKCE.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use axum::extract::{Query, State};
use axum::response::{AppendHeaders, IntoResponse, Redirect, Response};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use http::header::SET_COOKIE;
use http::{HeaderMap, Method, StatusCode};
use maud::html;
use partywall_egress::Client;
use partywall_engine::Timestamp;
use partywall_intake::IdTokens;
use partywall_wire::Digest;
use serde_json::{Map, Value as Json};
use url::Url;

use crate::Console;
use crate::layout::{self, Problem};
use crate::sessions::{LIFETIME, cookie, secret};
use crate::visit::Visit;

const DEADLINE: Duration = Duration::from_secs(10);
const DOCUMENT_LIMIT: usize = 256 << 10;

pub struct Oidc {
    /// Where people reach the console. The issuer must know its `/callback`.
    pub public_url: Url,
    pub issuer: String,
    pub client_id: String,
    pub client_secret: Option<String>,
    pub ca_bundle: Option<String>,
    pub scopes: String,
    pub username_claim: String,
    pub groups_claim: String,
    /// Goes before the user's name and each group, as in the API server's own settings.
    pub prefix: String,
}

pub struct SignIn {
    oidc: Oidc,
    client: Client,
    tokens: IdTokens,
}

fn refused(detail: impl ToString) -> Problem {
    Problem::new(StatusCode::UNAUTHORIZED, detail)
}

/// The state, the nonce and the verifier all follow from one secret that only the browser keeps.
fn derived(secret: &str, purpose: &str) -> String {
    Digest::of([purpose, secret]).to_string()
}

/// An ID token's claims, and those of UserInfo that it lacks. An address from there counts only if it is said to be
/// verified.
fn completed(claims: Json, info: Option<Map<String, Json>>) -> Json {
    match (claims, info) {
        (Json::Object(claims), Some(mut info)) if claims.get("sub").is_some_and(|sub| info.get("sub") == Some(sub)) => {
            let is_verified = info.remove("email_verified").unwrap_or(false.into());
            let is_its_address = !claims.contains_key("email");
            info.extend(claims);
            info.extend(is_its_address.then(|| ("email_verified".into(), is_verified)));
            info.into()
        }
        (claims, _) => claims,
    }
}

impl SignIn {
    pub fn new(oidc: Oidc) -> Result<Self, partywall_egress::Error> {
        Ok(Self {
            client: Client::new(None, oidc.ca_bundle.as_deref())?,
            tokens: IdTokens::new(&oidc.issuer, &oidc.client_id, oidc.ca_bundle.clone()),
            oidc,
        })
    }

    pub(crate) fn origin(&self) -> String {
        self.oidc.public_url.origin().ascii_serialization()
    }

    /// With `__Host-`, no neighbouring host can set it.
    pub(crate) fn cookie_name(&self, purpose: &str) -> String {
        format!("{}partywall-{purpose}", if self.oidc.public_url.scheme() == "https" { "__Host-" } else { "" })
    }

    fn set_cookie(&self, purpose: &str, value: &str, seconds: u64) -> (http::HeaderName, String) {
        let secure = if self.oidc.public_url.scheme() == "https" { "; Secure" } else { "" };
        (
            SET_COOKIE,
            format!("{}={value}; Path=/; Max-Age={seconds}; HttpOnly; SameSite=Lax{secure}", self.cookie_name(purpose)),
        )
    }

    async fn endpoint(&self, name: &str) -> Result<Url, Problem> {
        let discovery: Url = format!("{}/.well-known/openid-configuration", self.oidc.issuer.trim_end_matches('/'))
            .parse()
            .map_err(Problem::down)?;
        let found = self
            .client
            .get_json(discovery.clone(), DOCUMENT_LIMIT, DEADLINE)
            .await
            .map_err(|cause| Problem::down(format!("{discovery}: {cause}")))?;
        let url = found.get(name).and_then(Json::as_str).and_then(|url| url.parse().ok());
        url.filter(|url: &Url| [discovery.scheme(), "https"].contains(&url.scheme()))
            .ok_or_else(|| Problem::down(format!("{discovery} has no {name} that can be used")))
    }

    async fn redeem(&self, code: &str, secret: &str) -> Result<Json, Problem> {
        let Oidc { client_id, client_secret, .. } = &self.oidc;
        let (callback, verifier) = (format!("{}/callback", self.origin()), derived(secret, "verifier"));
        let form = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &callback),
            ("code_verifier", &verifier),
            ("client_id", client_id),
        ];
        let request = self
            .client
            .request(Method::POST, self.endpoint("token_endpoint").await?)
            .map_err(Problem::down)?
            .timeout(DEADLINE)
            .form(&form);
        let encoded = |text: &String| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
        let request = client_secret
            .iter()
            .fold(request, |request, password| request.basic_auth(encoded(client_id), Some(encoded(password))));
        let answer = Client::send(request, DOCUMENT_LIMIT)
            .await
            .map_err(|cause| Problem::down(format!("the issuer: {cause}")))?;
        let json: Json = serde_json::from_slice(&answer.body).unwrap_or_default();
        let token = json.get("id_token").and_then(Json::as_str).ok_or_else(|| {
            refused(format!("the issuer gave no ID token: {}", json.get("error").unwrap_or(&Json::Null)))
        })?;
        let claims = self
            .tokens
            .claims(
                token,
                Timestamp::from_system(SystemTime::now()).ok_or_else(|| Problem::down("the clock is out of range"))?,
            )
            .await
            .map_err(refused)?;
        let is_ours = claims.get("nonce") == Some(&derived(secret, "nonce").into())
            && claims.get("azp").is_none_or(|party| party == client_id);
        if !is_ours {
            return Err(refused("the ID token is not of this sign-in"));
        }
        let is_thin =
            [&self.oidc.username_claim, &self.oidc.groups_claim].iter().any(|name| claims.get(name).is_none());
        Ok(match json.get("access_token").and_then(Json::as_str) {
            Some(token) if is_thin => completed(claims, self.user_info(token).await),
            _ => claims,
        })
    }

    /// Without it a person has no name or fewer groups, and so never more rights.
    async fn user_info(&self, access_token: &str) -> Option<Map<String, Json>> {
        let request = self.client.request(Method::GET, self.endpoint("userinfo_endpoint").await.ok()?).ok()?;
        let answer = Client::send(request.timeout(DEADLINE).bearer_auth(access_token), DOCUMENT_LIMIT).await;
        let info = answer
            .ok()
            .filter(|answer| answer.status.is_success())
            .and_then(|answer| serde_json::from_slice(&answer.body).ok());
        if info.is_none() {
            tracing::warn!("the issuer's UserInfo cannot be read, so the ID token alone counts");
        }
        info
    }

    /// No issuer can make anyone one of Kubernetes' own users, or a member of its own groups.
    fn person(&self, claims: &Json) -> Result<(String, Vec<String>), Problem> {
        let Oidc { username_claim, groups_claim, prefix, .. } = &self.oidc;
        let named = |json: &Json| {
            Some(format!("{prefix}{}", json.as_str().filter(|name| !name.is_empty())?))
                .filter(|name| !name.starts_with("system:"))
        };
        let is_unverified = username_claim == "email"
            && claims.get("email_verified").is_some_and(|verified| *verified != true && *verified != "true");
        let name = claims.get(username_claim).and_then(named).filter(|_| !is_unverified);
        let groups = claims
            .get(groups_claim)
            .into_iter()
            .flat_map(|groups| groups.as_array().map_or(std::slice::from_ref(groups), Vec::as_slice));
        Ok((
            name.ok_or_else(|| refused(format!("the issuer gives no `{username_claim}` that can be used")))?,
            groups.filter_map(named).collect(),
        ))
    }
}

fn configured(console: &Console) -> Result<&SignIn, Problem> {
    console.settings.sign_in.as_ref().ok_or_else(Problem::not_found)
}

pub(crate) async fn begin(State(console): State<Arc<Console>>) -> Result<Response, Problem> {
    let (sign_in, secret) = (configured(&console)?, secret().ok_or_else(|| Problem::down("there is no randomness"))?);
    let challenge = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, derived(&secret, "verifier").as_bytes());
    let mut url = sign_in.endpoint("authorization_endpoint").await?;
    url.query_pairs_mut().extend_pairs([
        ("response_type", "code"),
        ("client_id", &sign_in.oidc.client_id),
        ("redirect_uri", &format!("{}/callback", sign_in.origin())),
        ("scope", &sign_in.oidc.scopes),
        ("state", &derived(&secret, "state")),
        ("nonce", &derived(&secret, "nonce")),
        ("code_challenge", &URL_SAFE_NO_PAD.encode(challenge)),
        ("code_challenge_method", "S256"),
    ]);
    Ok(([sign_in.set_cookie("sign-in", &secret, 600)], Redirect::to(url.as_str())).into_response())
}

pub(crate) async fn finish(
    State(console): State<Arc<Console>>,
    Query(query): Query<HashMap<String, String>>,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let sign_in = configured(&console)?;
    let secret = cookie(&headers, &sign_in.cookie_name("sign-in"))
        .filter(|secret| query.get("state") == Some(&derived(secret, "state")));
    let secret = secret.ok_or_else(|| refused("this sign-in was not begun in this browser, or has taken too long"))?;
    let code = query
        .get("code")
        .ok_or_else(|| refused(format!("the issuer says: {}", query.get("error").map_or("nothing", String::as_str))))?;
    let (name, groups) = sign_in.person(&sign_in.redeem(code, secret).await?)?;
    tracing::info!(user = name, "signed in");
    let session = console.sessions.begin(name, groups).ok_or_else(|| Problem::down("there is no randomness"))?;
    Ok((
        AppendHeaders([
            sign_in.set_cookie("sign-in", "", 0),
            sign_in.set_cookie("session", &session, LIFETIME.as_secs()),
        ]),
        Redirect::to("/"),
    )
        .into_response())
}

pub(crate) async fn end(visit: Visit) -> Result<Response, Problem> {
    visit.console.sessions.end(&visit.person);
    let page = layout::bare("Signed out", html! { p { a.button.primary href="/sign-in" { "Sign in again" } } });
    Ok(([configured(&visit.console)?.set_cookie("session", "", 0)], page).into_response())
}
