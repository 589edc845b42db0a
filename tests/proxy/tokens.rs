//! Which tokens are accepted, and whom they stand for.

use http_body_util::BodyExt;
use partywall_tests::http::{ask, ask_http2, bearer};
use partywall_tests::issuer::{Key, base64};
use partywall_tests::stack::{Stack, identity_provider, service, tenants};
use partywall_tests::{eventually, now, object};
use serde_json::{Value as Json, json};

async fn with_issuers(issuers: impl FnOnce(&Key) -> String) -> Stack {
    let mut stack = Stack::empty(Default::default()).await;
    stack.apply(&(tenants() + &service("", "") + &issuers(&stack.key))).await;
    stack
}

async fn status(stack: &Stack, claims: Json) -> u16 {
    stack.present(&stack.key.token(claims), "a").await.status
}

#[tokio::test]
async fn every_signature_algorithm_is_verified() {
    let keys = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"]
        .map(|name| Key::new(name, name));
    let jwks = json!({"inline": json!({"keys": keys.each_ref().map(Key::jwk)}).to_string()});
    let stack = with_issuers(|key| identity_provider("~/login", key, json!({"jwks": jwks}))).await;
    for key in &keys {
        let token = key.token(json!({}));
        assert_eq!(stack.present(&token, "a").await.status, 200, "{}", key.algorithm);
        let other = key.token(json!({"tenant": "b"}));
        let spliced = format!("{}.{}", other.rsplit_once('.').unwrap().0, token.rsplit_once('.').unwrap().1);
        stack.present(&spliced, "b").await.assert_refused(401, "no trusted key");
    }
}

#[tokio::test]
async fn a_token_that_is_unsigned_or_out_of_its_time_is_refused_with_the_reason() {
    let stack = Stack::usual(Default::default()).await;
    let key = &stack.key;
    let claims = key.token(json!({})).split('.').nth(1).unwrap().to_owned();
    for (token, reason) in [
        (format!("{}.{claims}.", base64(r#"{"alg":"none"}"#)), "algorithm is not accepted"),
        (key.token_with_header(json!({"alg": "HS256"}), json!({})), "algorithm is not accepted"),
        (key.token_with_header(json!({"crit": ["b64"]}), json!({})), "critical header"),
        (key.token(json!({"exp": now() - 1})), "has expired"),
        (key.token(json!({"exp": null})), "no expiry"),
        (key.token(json!({"nbf": now() + 600})), "not valid yet"),
        (key.token(json!({"sub": ""})), "no subject"),
        ("opaque".into(), "not a signed JWT"),
    ] {
        let answer = stack.present(&token, "a").await;
        answer.assert_refused(401, reason);
        assert!(answer.header("www-authenticate").starts_with("Bearer error=\"invalid_token\""));
    }
    assert_eq!(stack.application.requests(), 0);
}

#[tokio::test]
async fn the_audience_must_be_ours_as_a_string_or_in_a_list() {
    let stack = Stack::usual(Default::default()).await;
    for (audience, expected) in [(json!("app"), 200), (json!(["x", "app"]), 200), (json!([]), 401), (json!(["x"]), 401)]
    {
        assert_eq!(status(&stack, json!({"aud": audience})).await, expected, "{audience}");
    }
}

#[tokio::test]
async fn client_id_serves_as_the_audience_only_where_the_issuer_says_so() {
    let cognito = json!({"aud": null, "client_id": "app"});
    let stack = Stack::usual(Default::default()).await;
    stack.present(&stack.key.token(cognito.clone()), "a").await.assert_refused(401, "no `aud` claim");
    let stack =
        with_issuers(|key| identity_provider("~/login", key, json!({"claims": {"audience": ["client_id"]}}))).await;
    assert_eq!(status(&stack, cognito).await, 200);
}

#[tokio::test]
async fn issuers_match_exactly_and_each_has_its_own_keys() {
    let issuers = ["https://login.test", "https://login.test/", "https://login.test/v2.0"]
        .map(|url| (url, Key::new("ES256", "same")));
    let provider = |(n, (url, key)): (usize, &(&str, Key))| {
        identity_provider(&format!("~/i{n}"), key, json!({"issuer": url, "prefix": format!("{n}:")}))
    };
    let stack = with_issuers(|_| issuers.iter().enumerate().map(provider).collect()).await;
    for (signer, (_, key)) in issuers.iter().enumerate() {
        for (named, (url, _)) in issuers.iter().enumerate() {
            assert_eq!(
                stack.present(&key.token(json!({"iss": url})), "a").await.status,
                if signer == named { 200 } else { 401 }
            );
        }
    }
}

#[tokio::test]
async fn a_good_key_works_beside_unusable_ones_and_without_alg_or_kid() {
    let (good, for_encryption) = (Key::new("RS256", "good"), Key::new("ES256", "enc"));
    let bare = partywall_tests::merged(good.jwk(), json!({"alg": null, "kid": null}));
    let keys = json!({"keys": [partywall_tests::merged(for_encryption.jwk(), json!({"use": "enc"})), {"kty": "AKP", "pub": "AA"}, 7, bare]});
    let stack =
        with_issuers(|key| identity_provider("~/login", key, json!({"jwks": {"inline": keys.to_string()}}))).await;
    assert_eq!(stack.present(&good.token(json!({})), "a").await.status, 200);
    assert_eq!(
        stack.present(&Key::new("PS384", "").token_with_header(json!({"kid": null}), json!({})), "a").await.status,
        200
    );
    assert_eq!(stack.present(&for_encryption.token(json!({})), "a").await.status, 401);
}

#[tokio::test]
async fn the_scheme_has_any_letter_case_but_comes_once() {
    let stack = Stack::usual(Default::default()).await;
    for scheme in ["bearer", "BEARER"] {
        assert_eq!(
            ask(stack.address, "GET /t/a/1", &[&stack.authorization().replace("Bearer", scheme)]).await.status,
            200
        );
    }
    ask(stack.address, "GET /t/a/1", &["Authorization: Basic dTpw"]).await.assert_refused(401, "no bearer token");
    stack.ask("GET /t/a/1", &["Authorization: Bearer other"]).await.assert_refused(400, "more than once");
}

#[tokio::test]
async fn claims_resolve_by_url_by_nesting_as_numbers_and_as_bare_strings() {
    let mut stack = Stack::empty(Default::default()).await;
    let claims = json!({"tenant": ["https://example.com/tenant"], "roles": ["realm_access", "roles"]});
    let when = "subject.id == '7' && 'c1' in subject.courses && subject.custom.badge == 5 && subject.assurance == 3";
    let text = object("Tenant/42", "{}")
        + &service("", "")
        + &identity_provider("~/login", &stack.key, json!({"claims": claims, "assuranceLevels": {"mfa": 3}}))
        + &object(
            "AttributeSchema/~/s",
            "{attributes: [{of: subject, name: courses, type: StringList, claim: [edu, courses]}]}",
        )
        + &object("AttributeSchema/42/s", "{attributes: [{of: subject, name: badge, type: Int, claim: [badge]}]}")
        + &object(
            "TenantPolicy/42/p",
            json!({"rules": [{"name": "r", "effect": "Permit", "roles": ["teacher"], "when": when}]}),
        );
    stack.apply(&text).await;
    for (roles, expected) in
        [(json!("teacher"), 200), (json!(["x", "teacher"]), 200), (json!("student"), 403), (json!({"teacher": 1}), 403)]
    {
        let claims = json!({"https://example.com/tenant": 42, "sub": 7, "realm_access": {"roles": roles}, "edu": {"courses": "c1"}, "badge": 5, "acr": "mfa"});
        assert_eq!(stack.present(&stack.key.token(claims), "42").await.status, expected, "{roles}");
    }
}

#[tokio::test]
async fn a_subject_reaches_the_application_percent_encoded() {
    let stack = Stack::usual(Default::default()).await;
    for (subject, encoded) in [
        ("张伟", "%E5%BC%A0%E4%BC%9F"),
        ("a\r\nX: 1", "a%0D%0AX:%201"),
        ("100%", "100%25"),
        ("auth0|a+b@c", "auth0|a+b@c"),
    ] {
        assert_eq!(
            stack.present(&stack.key.token(json!({"sub": subject})), "a").await.json()["headers"]["partywall-subject"],
            encoded
        );
    }
}

#[tokio::test]
async fn a_token_of_40_kib_passes_and_one_of_80_gets_431_on_both_protocols() {
    let stack = Stack::usual(Default::default()).await;
    for (kib, expected) in [(40, 200), (80, 431)] {
        let token = stack.key.token(json!({"padding": "x".repeat(kib * 768)}));
        assert_eq!(stack.present(&token, "a").await.status, expected);
        let request = http::Request::get("http://test/t/a/1").header("authorization", format!("Bearer {token}"));
        assert_eq!(
            ask_http2(stack.address, request.body(http_body_util::Empty::new().boxed()).unwrap()).await.status,
            expected
        );
    }
}

#[tokio::test]
async fn a_cached_token_is_refused_from_its_expiry_on() {
    let stack = Stack::usual(Default::default()).await;
    let expiry = now() + 4;
    let token = stack.key.token(json!({"exp": expiry}));
    assert_eq!(stack.present(&token, "a").await.status, 200);
    eventually("the token has expired", async || now() >= expiry).await;
    stack.present(&token, "a").await.assert_refused(401, "has expired");
}

#[tokio::test]
async fn a_cached_token_ends_with_its_key_or_its_issuer() {
    let mut stack = Stack::usual(Default::default()).await;
    let (token, rest) = (stack.key.token(json!({})), tenants() + &service("", ""));
    for without in [identity_provider("~/login", &Key::new("ES256", "usual"), json!({})), String::new()] {
        stack.apply_with_issuer(&rest).await;
        assert_eq!(stack.present(&token, "a").await.status, 200);
        stack.apply(&(without + &rest)).await;
        stack.present(&token, "a").await.assert_refused(401, "no trusted key");
    }
}

#[tokio::test]
async fn a_cached_subject_follows_its_schemas() {
    let mut stack = Stack::empty(Default::default()).await;
    let token = stack.key.token(json!({"banned": true, "active": false}));
    let rest = tenants()
        + &service("", "")
        + &object(
            "TenantPolicy/a/p",
            "{rules: [{name: r, effect: Deny, when: subject.banned && subject.custom.banned}]}",
        );
    let attribute = |name| format!("{{of: subject, name: {name}, type: Bool, claim: [{name}]}}");
    let (one, two) = (attribute("banned"), attribute("active") + ", " + &attribute("banned"));
    for (providers, tenants) in [(&one, &one), (&two, &one), (&two, &two)] {
        let schema = |namespace, attributes| {
            object(&format!("AttributeSchema/{namespace}/s"), format!("{{attributes: [{attributes}]}}"))
        };
        stack.apply_with_issuer(&(schema("~", providers) + &schema("a", tenants) + &rest)).await;
        assert_eq!(stack.present(&token, "a").await.status, 403);
    }
    assert!(stack.log.lines(3).await.iter().all(|line| line["effect"] == "Deny"));
}

#[tokio::test]
async fn a_tenants_issuer_vouches_for_that_tenant_alone_under_its_own_prefix() {
    let mut stack = Stack::usual(Default::default()).await;
    let own = Key::new("EdDSA", "usual");
    let tenant = object("Tenant/c", "{issuers: [{url: 'https://login.test', audience: c-app, maxAssurance: 2}]}");
    let issuer = identity_provider("c/own", &own, json!({"audiences": ["c-app"], "assuranceLevels": {"high": 4}}));
    let capped = object("ProviderPolicy/cap", "{rules: [{name: r, effect: Deny, when: subject.assurance > 2}]}");
    let rest = tenants() + &service("", "") + &tenant + &capped;
    stack.apply_with_issuer(&(issuer + &rest)).await;

    let token = own.token(json!({"aud": "c-app", "tenant": "a", "acr": "high"}));
    assert_eq!(stack.present(&token, "a").await.status, 403);
    let headers = stack.present(&token, "c").await.json()["headers"].take();
    assert_eq!([&headers["partywall-subject"], &headers["partywall-subject-tenant"]], ["c:own:u1", "c"]);
    // It shares its URL and its key's id with the provider's issuer, and still lends it no key.
    for audience in [json!("app"), json!(["c-app", "app"])] {
        assert_eq!(stack.present(&own.token(json!({"aud": audience})), "a").await.status, 401);
    }
    stack
        .present(&stack.key.token(json!({"tenant": "c", "sub": "c:own:u1"})), "c")
        .await
        .assert_refused(401, "another issuer");
    stack.apply_with_issuer(&rest).await;
    assert_eq!(ask(stack.address, "GET /t/c/1", &[&bearer(&token)]).await.status, 401);
}
