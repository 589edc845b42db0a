//! Keys that are fetched: rotation, outages and where they may come from.

use std::time::Duration;

use futures::future::join_all;
use partywall_intake::KeyTiming;
use partywall_tests::issuer::{Key, KeyServer};
use partywall_tests::stack::{Options, Stack, identity_provider, service, tenants};
use partywall_tests::{eventually, object};
use serde_json::json;

const NEVER: Duration = Duration::from_secs(3600);

/// The stack's usual issuer, and one that is found by discovery.
async fn stack(server: &KeyServer, timing: KeyTiming) -> Stack {
    let mut stack = Stack::empty(Options { timing, ..Options::default() }).await;
    let remote =
        identity_provider("~/remote", &stack.key, json!({"issuer": server.url, "jwks": null, "prefix": "remote:"}));
    stack.apply_with_issuer(&(tenants() + &service("", "") + &remote)).await;
    stack
}

#[tokio::test]
async fn a_rotation_costs_one_shared_fetch_and_unknown_keys_no_more_until_the_cool_down_ends() {
    let [old, new] = ["old", "new"].map(|id| Key::new("ES256", id));
    let server = KeyServer::start(Some(vec![old.jwk()])).await;
    let mut stack = stack(&server, KeyTiming { cool_down: NEVER, ..KeyTiming::default() }).await;
    let claims = || json!({"iss": server.url});
    let old_token = old.token(claims());
    assert_eq!((stack.present(&old_token, "a").await.status, server.fetches()), (200, 1));

    server.publish(Some(vec![new.jwk()]));
    let unknown = |round| {
        (0..100)
            .map(move |n| json!({"kid": format!("{round}-{n}")}))
            .map(|header| new.token_with_header(header, claims()))
    };
    let tokens: Vec<_> = unknown(1).chain([new.token(claims())]).collect();
    let answers = join_all(tokens.iter().map(|token| stack.present(token, "a"))).await;
    assert_eq!(Vec::from_iter(answers.iter().map(|answer| answer.status)), [vec![401; 100], vec![200]].concat());
    for token in unknown(2).chain([old_token]) {
        assert_eq!(stack.present(&token, "a").await.status, 401);
    }
    // Nor does a change to the policy lose the keys.
    let remote =
        identity_provider("~/remote", &stack.key, json!({"issuer": server.url, "jwks": null, "prefix": "remote:"}));
    stack.apply(&(tenants() + &service("", "") + &remote)).await;
    assert_eq!((stack.present(&new.token(claims()), "a").await.status, server.fetches()), (200, 2));
}

#[tokio::test]
async fn an_issuer_that_is_down_at_the_start_is_503_for_itself_alone_until_it_is_up() {
    let key = Key::new("RS256", "k");
    let server = KeyServer::start(None).await;
    let stack = stack(&server, KeyTiming { cool_down: NEVER, ..KeyTiming::default() }).await;
    let token = key.token(json!({"iss": server.url}));
    for _ in 0..5 {
        stack.present(&token, "a").await.assert_refused(503, "cannot be fetched");
    }
    assert_eq!(stack.ask("GET /t/a/1", &[]).await.status, 200);
    server.publish(Some(vec![key.jwk()]));
    eventually("the issuer's tokens pass", async || stack.present(&token, "a").await.status == 200).await;
}

#[tokio::test]
async fn the_last_good_keys_serve_through_an_outage() {
    let key = Key::new("ES256", "k");
    let server = KeyServer::start(Some(vec![key.jwk()])).await;
    let stack = stack(&server, KeyTiming { refresh: Duration::from_millis(50), ..KeyTiming::default() }).await;
    let token = || key.token(json!({"iss": server.url}));
    assert_eq!(stack.present(&token(), "a").await.status, 200);
    server.publish(None);
    let before = server.fetches();
    eventually("fetches have failed", async || server.fetches() > before + 2).await;
    assert_eq!(stack.present(&token(), "a").await.status, 200);
}

#[tokio::test]
async fn but_only_for_their_lifetime_even_for_cached_tokens() {
    let key = Key::new("ES256", "k");
    let server = KeyServer::start(Some(vec![key.jwk()])).await;
    let stack = stack(
        &server,
        KeyTiming { refresh: Duration::from_millis(100), lifetime: Duration::from_secs(2), ..KeyTiming::default() },
    )
    .await;
    let token = key.token(json!({"iss": server.url}));
    assert_eq!(stack.present(&token, "a").await.status, 200);
    server.publish(None);
    eventually("the keys are too old", async || stack.present(&token, "a").await.status == 503).await;
    server.publish(Some(vec![key.jwk()]));
    eventually("the keys are back", async || stack.present(&token, "a").await.status == 200).await;
}

#[tokio::test]
async fn a_withdrawn_key_ends_its_cached_tokens_at_the_next_refresh() {
    let [kept, withdrawn] = ["kept", "withdrawn"].map(|id| Key::new("EdDSA", id));
    let server = KeyServer::start(Some(vec![kept.jwk(), withdrawn.jwk()])).await;
    let stack = stack(&server, KeyTiming { refresh: Duration::from_millis(50), ..KeyTiming::default() }).await;
    let [kept_token, withdrawn_token] = [&kept, &withdrawn].map(|key| key.token(json!({"iss": server.url})));
    assert_eq!(stack.present(&withdrawn_token, "a").await.status, 200);
    server.publish(Some(vec![kept.jwk()]));
    eventually("the key's token is refused", async || stack.present(&withdrawn_token, "a").await.status == 401).await;
    assert_eq!(stack.present(&kept_token, "a").await.status, 200);
}

#[tokio::test]
async fn a_tenants_key_url_reaches_a_private_address_only_once_the_provider_lists_it() {
    let key = Key::new("ES256", "k");
    let server = KeyServer::start(Some(vec![key.jwk()])).await;
    let mut stack = Stack::empty(Default::default()).await;
    let issuer = identity_provider(
        "c/own",
        &key,
        json!({"issuer": "https://c.test", "jwks": {"url": format!("{}/keys", server.url)}}),
    );
    let token = key.token(json!({"iss": "https://c.test"}));
    for (listed, expected) in [(None, (503, 0)), (server.url.strip_prefix("http://").map(|server| [server]), (200, 1))]
    {
        let spec = partywall_tests::merged(
            json!({"issuers": [{"url": "https://c.test", "audience": "app"}]}),
            json!({"privateEndpoints": listed}),
        );
        stack.apply(&(tenants() + &service("", "") + &issuer + &object("Tenant/c", spec))).await;
        assert_eq!((stack.present(&token, "c").await.status, server.fetches()), expected);
    }
}
