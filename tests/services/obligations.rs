//! What a rule obliges is done, or the request is refused.

use partywall_tests::authority::Authority;
use partywall_tests::http::Api;
use partywall_tests::streams::Protocol;
use partywall_tests::{in_time, object};
use serde_json::{Value as Json, json};

use crate::installation::{EVALUATE, Installation, Store, actions, anything_at_home, request};

/// A policy with one rule for each `EFFECT ACTION FIELDS`.
fn policy(id: &str, rules: &[&str]) -> String {
    let rule = |(position, rule): (usize, &&str)| {
        let words: Vec<_> = rule.splitn(3, ' ').collect();
        format!("{{name: r{position}, effect: {}, actions: [{}], {}}}", words[0], words[1], words[2])
    };
    object(id, format!("{{rules: [{}]}}", rules.iter().enumerate().map(rule).collect::<Vec<_>>().join(", ")))
}

fn base() -> String {
    anything_at_home() + &actions(&[("read", ""), ("write", "")])
}

#[tokio::test]
async fn headers_come_from_every_rule_that_permits_and_never_from_the_caller() {
    let objects = base()
        + &policy(
            "ProviderPolicy/p",
            &["Permit read obligations: {setHeaders: {X-Tier: gold, Partywall-Custom-Both: provider}}"],
        )
        + &policy(
            "TenantPolicy/a/p",
            &[
                "Permit read obligations: {setHeaders: {Partywall-Custom-Both: tenant, Partywall-Custom-Own: x}, audit: true, recheck: 30s}",
                "Permit write when: 1 / 0 == 1, obligations: {setHeaders: {Partywall-Custom-Own: erred}}",
            ],
        );
    let installation = Installation::start(Store::Sqlite, &objects).await;
    let pdp = installation.pdp("").await;
    for sidecar in [installation.sidecar().await, installation.remote_sidecar(&[&pdp]).await] {
        let seen = async |line| {
            let request = installation.user(&sidecar, "a/u").request(line).header("Partywall-Custom-Own", "forged");
            let headers = Api::finish(request).await.json()["headers"].take();
            json!([headers["x-tier"], headers["partywall-custom-both"], headers["partywall-custom-own"]])
        };
        assert_eq!(
            (seen("GET /read/a/1").await, seen("GET /write/a/1").await),
            (json!(["gold", "provider", "x"]), json!([null, null, null]))
        );
    }
    let headers = json!({"partywall-custom-both": "provider", "x-tier": "gold", "partywall-custom-own": "x"});
    let answer = pdp.api.ok(EVALUATE, request("a/u", "read", "a/1")).await;
    assert_eq!(answer["context"]["obligations"], json!({"setHeaders": headers, "audit": true, "recheck": "30s"}));
}

#[tokio::test]
async fn a_tenant_keeps_to_its_own_headers_and_the_providers_bounds() {
    let mut installation = Installation::start(Store::Sqlite, "").await;
    for (id, obligations, said) in [
        ("TenantPolicy/a/p", "setHeaders: {X-Admin: 'true'}", "a tenant's rule may not set `X-Admin`"),
        ("TenantPolicy/a/p", "setHeaders: {Partywall-Custom-A: \"a\\r\\nb: c\"}", "this cannot stand in a header"),
        ("TenantPolicy/a/p", "recheck: 1ms", "it is raised to 5s"),
        ("ProviderPolicy/p", "setHeaders: {Partywall-Subject: root}", "`Partywall-Subject` cannot be set"),
    ] {
        let problems = installation
            .apply_unsound(&(base() + &policy(id, &[&format!("Permit read obligations: {{{obligations}}}")])))
            .await;
        assert!(problems.len() == 1 && problems[0].contains(said), "{problems:?}");
    }
}

#[tokio::test]
async fn a_request_is_audited_before_it_passes_within_the_tenants_volume_or_it_is_refused() {
    let bounded = base().replacen(r#"{"plan""#, r#"{"obligations": {"auditsPerMinute": 2}, "plan""#, 1)
        + &policy("TenantPolicy/a/p", &["Permit read obligations: {audit: true}"])
        + &policy("ProviderPolicy/p", &["Deny write obligations: {audit: true}"])
        + &object("IsolationException/b/e", "{grantees: [a], actions: [use], obligations: {audit: true}}");
    let mut installation = Installation::start(Store::Sqlite, &bounded).await;
    let sidecar = installation.sidecar().await;
    let user = installation.user(&sidecar, "a/u");
    let id = user.ask("GET /read/a/7").await.json()["headers"]["partywall-decision-id"].take();
    assert_eq!((user.ask("GET /write/a/7").await.status, user.ask("GET /t/b/7").await.status), (403, 200));

    let log = async |tenant: &str| {
        installation.pip().ok(&format!("GET /tenants/{tenant}/audit"), Json::Null).await["items"].take()
    };
    let (own, hosts) = (log("a").await, log("b").await);
    let brief =
        |item: &Json| json!(["subject", "visitor", "decision", "rule", "resourceId"].map(|name| &item["record"][name]));
    assert_eq!(
        (brief(&own[0]), &own[0]["record"]["decisionId"]),
        (json!(["u", null, "allowed", "TenantPolicy/a/p#r0", "7"]), &id)
    );
    assert_eq!(brief(&own[1]), json!(["u", null, "denied", "provider", "7"]));
    assert_eq!(brief(&hosts[0]), json!([null, "a/u", "allowed", "IsolationException/b/e", "7"]));

    // A new minute may begin meanwhile.
    for _ in 0..4 {
        user.ask("GET /read/a/7").await;
    }
    assert!(
        sidecar
            .log(7)
            .await
            .iter()
            .any(|line| line["status"] == 429 && line["reason"] == "the rate of audited requests is over its limit")
    );
    installation.pips[0].kill().await;
    user.ask("GET /t/b/7").await.assert_refused(503, "the audit log cannot be written");
    assert_eq!(user.ask("GET /t/a/7").await.status, 200);
}

#[tokio::test]
async fn a_recheck_asks_the_authority_again_and_an_obligation_that_cannot_be_known_refuses() {
    let authority = Authority::saying(json!({"ok": true})).await;
    let objects = base()
        + &object("AttributeSchema/~/s", "{attributes: [{of: subject, name: ok, type: Bool, inquiry: a}]}")
        + &object(
            "AttributeSource/~/a",
            json!({"url": authority.url, "methods": [{"path": "/", "provides": {"subject.ok": ["ok"]}}]}),
        )
        + &policy(
            "ProviderPolicy/p",
            &[
                "Permit read obligations: {recheck: 100ms}",
                "Deny read when: '!subject.ok'",
                "Permit write when: subject.ok, obligations: {setHeaders: {X-Mask: 'true'}}",
            ],
        );
    let installation = Installation::start(Store::Sqlite, &objects).await;
    let sidecar = installation.sidecar().await;
    let user = installation.user(&sidecar, "a/u");
    assert_eq!(user.ask("GET /write/a/1").await.json()["headers"]["x-mask"], "true");

    let stream = Protocol::WebSocket.open(sidecar.address, "/read/a/1", user.token.as_ref().unwrap()).await.unwrap();
    partywall_tests::eventually("it is asked again and again", async || authority.asked().len() > 12).await;
    authority.say(500, "");
    assert_eq!(in_time(stream).await, "close 1013");
    user.ask("GET /write/a/1").await.assert_refused(503, "a source that the decision needs is down");
}
