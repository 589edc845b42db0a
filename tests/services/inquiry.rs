//! Attributes that are inquired of authorities.

use futures::future::join_all;
use partywall_tests::authority::Authority;
use partywall_tests::{eventually, merged, object};
use serde_json::{Value as Json, json};

use crate::installation::{EVALUATE, Installation, Part, Store, outcome, request, rules, tenants};

pub fn source(id: &str, authority: &Authority, path: &str, provides: Json, more: Json) -> String {
    let spec = json!({"url": authority.url, "timeout": "10s", "methods": [{"path": path, "provides": provides}]});
    object(&format!("AttributeSource/{id}"), merged(spec, more))
}

fn valid_id(name: &str, authority: &Authority, more: Json) -> String {
    source(
        &format!("~/{name}"),
        authority,
        "/citizens/{subject.id}",
        json!({"subject.validId": ["card", "valid"]}),
        more,
    )
}

fn card(valid: bool) -> Json {
    json!({"card": {"valid": valid}})
}

/// `enter` needs a valid id, `sneak` needs there to be none, and `look` needs nothing.
fn manifests(declaration: Json, sources: &str) -> String {
    let declared = merged(json!({"of": "subject", "name": "validId", "type": "Bool"}), declaration);
    let all = [
        "Permit enter subject.validId",
        "Permit sneak !has(subject.validId)",
        "Permit look",
        "Permit peek subject.id == 'boss' || subject.validId",
        "Permit shut subject.validId",
        "Deny shut",
    ];
    tenants() + &object("AttributeSchema/~/s", json!({"attributes": [declared]})) + &rules(&all) + sources
}

async fn start(manifests: &str) -> (Installation, Part) {
    let installation = Installation::start(Store::Sqlite, manifests).await;
    let pdp = installation.pdp("").await;
    (installation, pdp)
}

async fn with_registry(declaration: Json, more: Json) -> (Installation, Part, Authority) {
    let registry = Authority::saying(card(true)).await;
    let (installation, pdp) =
        start(&manifests(merged(json!({"inquiry": "registry"}), declaration), &valid_id("registry", &registry, more)))
            .await;
    (installation, pdp, registry)
}

async fn may(pdp: &Part, subject: &str, action: &str) -> String {
    outcome(&pdp.api, request(subject, action, &format!("{}/1", subject.split('/').next().unwrap()))).await
}

#[tokio::test]
async fn two_that_agree_stand_in_for_one_that_is_down_and_two_that_do_not_leave_it_unverified() {
    let [registry, police, traffic] =
        [Authority::saying(card(true)).await, Authority::saying(card(true)).await, Authority::saying(card(true)).await];
    let sources = [("registry", &registry), ("police", &police), ("traffic", &traffic)]
        .map(|(name, authority)| valid_id(name, authority, json!({})));
    let (installation, pdp) =
        start(&manifests(json!({"inquiry": "registry || (police && traffic)"}), &sources.concat())).await;

    registry.fall_silent();
    assert_eq!(may(&pdp, "a/u1", "enter").await, "allowed");
    let failed = r#"partywall_pip_inquiries_total{result="failed"}"#;
    assert_eq!(installation.pips[0].metric(failed).await, 0.0, "it did not wait for the registry's timeout");
    registry.say(500, "");
    assert_eq!(may(&pdp, "a/u2", "enter").await, "allowed");
    traffic.say(200, card(false));
    assert_eq!(may(&pdp, "a/u3", "enter").await, "subject.validId is unverified");
    assert_eq!(may(&pdp, "a/u3", "sneak").await, "subject.validId is unverified");
    registry.say(200, card(true));
    [&police, &traffic].into_iter().for_each(Authority::fall_silent);
    assert_eq!(may(&pdp, "b/u4", "enter").await, "allowed");
}

#[tokio::test]
async fn there_is_none_is_absent_and_every_failure_is_an_error_that_has_cannot_turn_into_access() {
    let (_installation, pdp, registry) =
        with_registry(json!({}), json!({"timeout": "1s", "maxResponseBytes": 100})).await;
    let (down, wrong) = ("subject.validId is unavailable", "subject.validId has a value of the wrong type");
    for (status, body, expected) in [
        (404, "gone".to_owned(), "allowed"),
        (500, "{}".into(), down),
        (401, "{}".into(), down),
        (302, "{}".into(), down),
        (200, r#"{"card": null}"#.into(), "allowed"),
        (204, String::new(), down),
        (200, "<html>".into(), down),
        (200, format!("{{{}}}", " ".repeat(99)), down),
        (200, "{}".into(), "allowed"),
        (200, r#""maintenance""#.into(), wrong),
        (200, r#"{"card": {"valid": "yes"}}"#.into(), wrong),
    ] {
        registry.say(status, &body);
        assert_eq!(may(&pdp, "a/u", "sneak").await, expected, "{status} {body}");
    }
    assert!(registry.lines().iter().all(|line| line == "GET /citizens/u"), "a redirect was followed");
    registry.fall_silent();
    let answer = pdp.api.ok(EVALUATE, request("a/u", "sneak", "a/1")).await;
    assert_eq!((&answer["decision"], &answer["context"]["error"]["status"]), (&json!(false), &json!(503)));
}

#[tokio::test]
async fn a_thousand_concurrent_requests_for_one_cold_attribute_make_one_call() {
    let (installation, pdp, registry) = with_registry(json!({"cacheFor": "10m"}), json!({})).await;
    registry.fall_silent();
    let multiplexed = partywall_tests::http::Api {
        client: partywall_tests::http::Api::builder().http2_prior_knowledge().build().unwrap(),
        ..pdp.api.clone()
    };
    let asking = join_all((0..1000).map(|_| outcome(&multiplexed, request("a/u", "enter", "a/1"))));
    let release = async {
        let joined = r#"partywall_pip_inquiries_total{result="joined"}"#;
        eventually("all wait for the one call", async || installation.pips[0].metric(joined).await == 999.0).await;
        registry.say(200, card(true));
    };
    let (outcomes, ()) = tokio::join!(asking, release);
    assert!(outcomes.iter().all(|outcome| outcome == "allowed"));
    assert_eq!(registry.lines(), ["GET /citizens/u"]);
}

#[tokio::test]
async fn a_decision_that_needs_nothing_fetched_calls_nobody_and_a_callers_own_value_is_ignored() {
    let (installation, pdp, registry) = with_registry(json!({}), json!({})).await;
    for (subject, action, resource, expected) in [
        ("a/u", "look", "a/1", "allowed"),
        ("a/boss", "peek", "a/1", "allowed"),
        ("a/u", "shut", "a/1", "denied"),
        ("b/u", "enter", "a/1", "denied"),
    ] {
        assert_eq!(outcome(&pdp.api, request(subject, action, resource)).await, expected, "{action}");
    }
    assert_eq!(installation.pips[0].metric("partywall_pip_calls_total").await, 0.0);

    registry.say(200, card(false));
    let mut claiming = request("a/u", "enter", "a/1");
    claiming["subject"]["properties"]["validId"] = true.into();
    assert_eq!(outcome(&pdp.api, claiming).await, "denied");
}

#[tokio::test]
async fn a_value_is_kept_for_its_own_tenant_and_subject_until_its_source_changes() {
    let (mut installation, pdp, registry) = with_registry(json!({"cacheFor": "10m"}), json!({})).await;
    assert_eq!(may(&pdp, "a/u", "enter").await, "allowed");
    registry.say(200, card(false));
    assert_eq!(
        [may(&pdp, "a/u", "enter").await, may(&pdp, "b/u", "enter").await, may(&pdp, "a/v", "enter").await],
        ["allowed", "denied", "denied"]
    );
    assert_eq!(installation.pips[0].metric("partywall_pip_calls_total").await, 3.0, "the PDP keeps it too");
    assert_eq!(may(&installation.pdp("").await, "a/u", "enter").await, "allowed");
    assert_eq!(registry.asked().len(), 3);

    let declaration = json!({"inquiry": "registry", "cacheFor": "10m"});
    installation
        .apply(&manifests(declaration.clone(), &valid_id("registry", &registry, json!({"timeout": "9s"}))))
        .await;
    assert_eq!(may(&pdp, "a/u", "enter").await, "denied");
    let problems = installation.apply_unsound(&manifests(declaration, "")).await;
    assert!(
        problems[0].ends_with("there is no AttributeSource `registry` in this namespace; create it"),
        "{problems:?}"
    );
    assert_eq!(may(&pdp, "a/u", "sneak").await, "subject.validId is unavailable");
}

#[tokio::test]
async fn a_value_ends_with_its_lifetime_although_its_authority_is_down() {
    let (_installation, pdp, registry) = with_registry(json!({"cacheFor": "500ms"}), json!({})).await;
    assert_eq!(may(&pdp, "a/u", "enter").await, "allowed");
    registry.say(503, "");
    eventually("the value has ended", async || may(&pdp, "a/u", "enter").await == "subject.validId is unavailable")
        .await;
}

#[tokio::test]
async fn an_authority_that_keeps_failing_for_one_tenant_is_left_alone_for_that_tenant_and_tried_again() {
    let (_installation, pdp, registry) = with_registry(json!({}), json!({})).await;
    registry.say(500, "");
    for _ in 0..40 {
        assert_eq!(may(&pdp, "a/u", "enter").await, "subject.validId is unavailable");
    }
    assert!((5..15).contains(&registry.asked().len()), "{}", registry.asked().len());
    registry.say(200, card(true));
    assert_eq!(may(&pdp, "b/u", "enter").await, "allowed");
    eventually("it is tried again", async || may(&pdp, "a/u", "enter").await == "allowed").await;
}

#[tokio::test]
async fn a_value_stays_a_value_on_its_way_and_the_token_comes_from_the_sources_own_namespace() {
    let registry = Authority::saying(card(true)).await;
    let method = json!({"path": "/c/{subject.id}?of={tenant.name}", "body": {"who": "{subject.id}", "level": "{subject.assurance}"}, "provides": {"subject.validId": ["card", "valid"]}});
    let source = valid_id("registry", &registry, json!({"methods": [method], "tokenSecret": "login"}));
    let (installation, pdp) = start(&manifests(json!({"inquiry": "registry"}), &source)).await;
    installation.write_secret("a/login/token", "a tenant's");
    assert_eq!(may(&pdp, "a/u", "enter").await, "subject.validId is unavailable");
    installation.write_secret("partywall-system/login/token", "s3cret\n");

    let odd = r#"x/y?of=b#", "level": 4"#;
    assert_eq!(may(&pdp, &format!("a/{odd}"), "enter").await, "allowed");
    assert_eq!(may(&pdp, "a/..", "sneak").await, "subject.validId is unverified");
    let [asked] = &registry.asked()[..] else { panic!("{:?}", registry.lines()) };
    assert_eq!(asked.line, "POST /c/x%2Fy%3Fof%3Db%23%22%2C%20%22level%22%3A%204?of=a");
    assert_eq!(serde_json::from_str::<Json>(&asked.body).unwrap(), json!({"who": odd, "level": 1}));
    assert_eq!(asked.headers["authorization"], "Bearer s3cret");
    assert!(!installation.pips[0].process.stderr().contains("s3cret"));
}

#[tokio::test]
async fn a_parameter_may_be_fetched_itself_and_without_it_there_is_no_answer() {
    let registry = Authority::saying(card(true)).await;
    let number = object(
        "AttributeSchema/~/number",
        "{attributes: [{of: subject, name: number, type: Int, assignedBy: Provider}]}",
    );
    let source = source(
        "~/registry",
        &registry,
        "/cards/{subject.number}",
        json!({"subject.validId": ["card", "valid"]}),
        json!({}),
    );
    let (installation, pdp) =
        start(&manifests(json!({"inquiry": "registry", "cacheFor": "10m"}), &(number + &source))).await;
    assert_eq!(may(&pdp, "a/u", "sneak").await, "subject.validId is unverified");
    for number in [7, 8] {
        installation.pip().ok("PUT /tenants/a/subjects/u/attributes", json!({"number": number})).await;
        assert_eq!(may(&pdp, "a/u", "enter").await, "allowed");
    }
    assert_eq!(registry.lines(), ["GET /cards/7", "GET /cards/8"]);
}

#[tokio::test]
async fn a_tenants_source_never_gets_a_value_of_another_tenants() {
    let (library, tutor) =
        (Authority::saying(json!({"open": true})).await, Authority::saying(json!({"ok": true})).await);
    let manifests = [
        tenants(),
        object(
            "AttributeSchema/a/s",
            "{attributes: [{of: resource, name: open, type: Bool, inquiry: library}, {of: resource, name: lent, type: Bool, inquiry: nosy}]}",
        ),
        source("a/library", &library, "/books/{resource.id}", json!({"resource.custom.open": ["open"]}), json!({})),
        source("a/nosy", &library, "/readers/{subject.id}", json!({"resource.custom.lent": ["open"]}), json!({})),
        object("IsolationException/a/open", "{grantees: [b], actions: [read, quote], when: resource.custom.open}"),
        object("IsolationException/a/lent", "{grantees: [b], actions: [borrow], when: resource.custom.lent}"),
        object(
            "AttributeSchema/b/s",
            "{attributes: [{of: subject, name: ok, type: Bool, inquiry: tutor, cacheFor: 10m}]}",
        ),
        source("b/tutor", &tutor, "/{subject.id}/{resource.id}", json!({"subject.custom.ok": ["ok"]}), json!({})),
        object("TenantPolicy/b/p", "{rules: [{name: r, effect: Deny, actions: [quote], when: '!subject.custom.ok'}]}"),
        rules(&["Permit quote"]),
    ];
    let (_installation, pdp) = start(&manifests.concat()).await;
    assert_eq!(outcome(&pdp.api, request("b/u", "read", "a/7")).await, "allowed");
    assert_eq!(outcome(&pdp.api, request("b/u", "borrow", "a/7")).await, "resource.custom.lent is unverified");
    assert_eq!(outcome(&pdp.api, request("b/u", "quote", "b/7")).await, "allowed");
    assert_eq!(outcome(&pdp.api, request("b/u", "quote", "a/7")).await, "subject.custom.ok is unverified");
    assert!(library.lines().iter().all(|line| line == "GET /books/7"));
    assert_eq!(tutor.lines(), ["GET /u/7"]);
}

#[tokio::test]
async fn a_tenants_source_does_not_reach_loopback_by_a_name() {
    let inside = Authority::saying(json!({"ok": true})).await;
    let url = inside.url.replace("http://127.0.0.1", "https://localhost");
    let manifests = [
        object("Tenant/a", "{}"),
        object("AttributeSchema/a/s", "{attributes: [{of: subject, name: ok, type: Bool, inquiry: inside}]}"),
        source("a/inside", &inside, "/", json!({"subject.custom.ok": ["ok"]}), json!({"url": url})),
        object("TenantPolicy/a/p", "{rules: [{name: r, effect: Permit, when: subject.custom.ok}]}"),
    ];
    let (installation, pdp) = start(&manifests.concat()).await;
    assert_eq!(may(&pdp, "a/u", "read").await, "subject.custom.ok is unavailable");
    installation.pips[0].process.said("localhost is not a public address", 1).await;
}

#[tokio::test]
async fn a_dry_run_sees_fetched_values_and_its_outage_refuses_nothing() {
    let registry = Authority::saying(card(false)).await;
    let trial =
        object("TenantPolicy/a/trial", "{mode: DryRun, rules: [{name: r, effect: Deny, when: '!subject.validId'}]}");
    let (_installation, pdp) =
        start(&manifests(json!({"inquiry": "registry"}), &(valid_id("registry", &registry, json!({})) + &trial))).await;
    for (status, effect) in [(200, "Deny"), (500, "Indeterminate")] {
        registry.say(status, card(false));
        let answer = pdp.api.ok(EVALUATE, request("a/u", "look", "a/1")).await;
        assert_eq!(
            (&answer["decision"], &answer["context"]["dryRun"]["effect"], &answer["context"]["error"]),
            (&json!(true), &json!(effect), &Json::Null)
        );
    }
}
