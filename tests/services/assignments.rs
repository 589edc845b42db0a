//! What the PIP stores: one suite, for both stores.

use futures::future::join_all;
use partywall_tests::object;
use serde_json::{Value as Json, json};

use crate::installation::{Installation, Store, outcome, request, rules, tenants};

on_both_stores!(
    values_are_replaced_merged_and_removed_and_decide_at_once,
    a_bad_write_names_its_cause_and_changes_nothing,
    lists_are_paged_in_the_order_of_bytes,
    concurrent_writes_are_each_whole,
    a_deleted_tenants_data_stays_until_it_is_purged,
    what_was_stored_survives_a_kill,
);

pub fn schemas() -> String {
    let attributes = "[{of: subject, name: level, type: Int, assignedBy: Provider}, {of: subject, name: teams, type: StringList, assignedBy: Tenant}, \
        {of: subject, name: banned, type: Bool, assignedBy: Provider}, {of: subject, name: mail, type: String, claim: [mail]}, \
        {of: resource, name: level, type: Int, assignedBy: Tenant}]";
    object("AttributeSchema/~/s", format!("{{attributes: {attributes}}}"))
        + &rules(&["Permit read subject.level >= resource.level", "Permit enter", "Deny enter has(subject.banned)"])
}

pub fn manifests() -> String {
    tenants()
        + &schemas()
        + &object(
            "AttributeSchema/a/s",
            "{attributes: [{of: subject, name: since, type: Timestamp, assignedBy: Tenant}]}",
        )
}

const USER: &str = "/tenants/a/subjects/u/attributes";

async fn values_are_replaced_merged_and_removed_and_decide_at_once(store: Store) {
    let installation = Installation::start(store, &manifests()).await;
    let (pip, pdp) = (installation.pip(), installation.pdp("").await);
    let reads = async |subject, resource| outcome(&pdp.api, request(subject, "read", resource)).await;
    assert_eq!(reads("a/u", "a/x/y").await, "subject.level is absent");

    let values = json!({"level": 2, "teams": ["é\u{0}"], "custom": {"since": "2030-01-01T00:00:00Z"}});
    assert_eq!(pip.ok(&format!("PUT {USER}"), values.clone()).await, values);
    assert_eq!(pip.ok(&format!("GET {USER}"), Json::Null).await, values);
    pip.ok("PUT /tenants/a/resources/thing/x%2Fy/attributes", json!({"level": 3})).await;
    pip.ok("PUT /tenants/a/resources/other/z/attributes", json!({"level": 0})).await;
    assert_eq!(reads("a/u", "a/x/y").await, "denied");
    let merged = pip.ok(&format!("PATCH {USER}"), json!({"level": 3, "custom": {"since": null}})).await;
    assert_eq!(merged, json!({"level": 3, "teams": ["é\u{0}"]}));
    assert_eq!(reads("a/u", "a/x/y").await, "allowed");
    assert_eq!(
        [reads("a/u", "a/z").await, reads("b/u", "b/x/y").await],
        ["resource.level is absent", "subject.level is absent"]
    );
    assert_eq!(reads("a/u\u{0}", "a/x/y").await, "subject.level is absent");

    assert_eq!(pip.ok(&format!("PUT {USER}"), json!({"level": 1})).await, json!({"level": 1}));
    assert_eq!(pip.ok(&format!("DELETE {USER}"), Json::Null).await, json!({}));
    assert_eq!(reads("a/u", "a/x/y").await, "subject.level is absent");
}

async fn a_bad_write_names_its_cause_and_changes_nothing(store: Store) {
    let installation = Installation::start(store, &manifests()).await;
    let pip = installation.pip();
    pip.ok(&format!("PUT {USER}"), json!({"level": 1})).await;
    for (body, said) in [
        (json!({"level": 5, "teems": []}), "`teems` is not declared; did you mean `teams`?"),
        (json!({"level": "5"}), "`level` is declared as Int, which this is not"),
        (json!({"mail": "u@a.test"}), "`mail` is not declared with `assignedBy`"),
        (json!({"custom": {"since": "today"}}), "`custom.since` is declared as Timestamp"),
        (json!({"custom": 1}), "`custom` must be an object"),
        (json!({"teams": ["x".repeat(20_000)]}), "longer than 16 KiB"),
        (json!([]), "JSON"),
    ] {
        pip.send(&format!("PUT {USER}"), &body).await.assert_refused(400, said);
    }
    pip.send("PUT /tenants/b/subjects/u/attributes", &json!({"custom": {"since": "2030-01-01T00:00:00Z"}}))
        .await
        .assert_refused(400, "not declared");
    pip.send("PUT /tenants/c/subjects/u/attributes", &json!({})).await.assert_refused(404, "no Tenant `c`");
    for id in ["a%00b".to_owned(), "x".repeat(2000)] {
        pip.send(&format!("PUT /tenants/a/subjects/{id}/attributes"), &json!({"level": 1}))
            .await
            .assert_refused(400, "an id has at most");
    }
    assert_eq!(pip.ok(&format!("GET {USER}"), Json::Null).await, json!({"level": 1}));
}

async fn lists_are_paged_in_the_order_of_bytes(store: Store) {
    let installation = Installation::start(store, &manifests()).await;
    let (pip, ids) = (installation.pip(), ["007", "B", "_", "a", "b", "é"]);
    for id in ids.iter().rev() {
        pip.ok(&format!("PUT /tenants/a/subjects/{id}/attributes"), json!({"level": 1, "teams": []})).await;
    }
    pip.ok("PUT /tenants/b/subjects/c/attributes", json!({"level": 1})).await;
    let (mut listed, mut after) = (Vec::new(), json!(""));
    while let Some(last) = after.as_str() {
        let page = pip.ok(&format!("GET /tenants/a/subjects?limit=2&after={last}"), Json::Null).await;
        assert_eq!(page["items"][1]["attributes"], json!({"level": 1, "teams": []}));
        listed.extend(page["items"].as_array().unwrap().iter().map(|item| item["id"].clone()));
        after = page["next"].clone();
    }
    assert_eq!(listed, ids);
    assert_eq!(pip.ok("GET /tenants/a/resources/thing", Json::Null).await, json!({"items": [], "next": null}));
    pip.ask("GET /tenants/a/subjects?limt=2").await.assert_refused(400, "limt");
}

async fn concurrent_writes_are_each_whole(store: Store) {
    let installation = Installation::start(store, &manifests()).await;
    let (pip, line) = (installation.pip(), format!("PUT {USER}"));
    let body = |n: usize| if n.is_multiple_of(2) { json!({"level": n}) } else { json!({"teams": [n.to_string()]}) };
    let answers = join_all((0..40).map(|n| pip.ok(&line, body(n)))).await;
    assert_eq!(answers, (0..40).map(body).collect::<Vec<_>>());
    assert!(answers.contains(&pip.ok(&format!("GET {USER}"), Json::Null).await));
}

async fn a_deleted_tenants_data_stays_until_it_is_purged(store: Store) {
    let mut installation = Installation::start(store, &manifests()).await;
    let pip = installation.pip().clone();
    for tenant in ["a", "b"] {
        pip.ok(&format!("PUT /tenants/{tenant}/subjects/u/attributes"), json!({"level": 4})).await;
    }
    pip.ask("DELETE /tenants/a/data").await.assert_refused(409, "force=true");
    installation.apply(&(object("Tenant/b", "{}") + &schemas())).await;
    assert_eq!(pip.ok("GET /leftovers", Json::Null).await, json!({"tenants": ["a"]}));
    assert_eq!(pip.ok(&format!("GET {USER}"), Json::Null).await, json!({"level": 4}));

    pip.ok("DELETE /tenants/a/data", Json::Null).await;
    assert_eq!(pip.ok("GET /leftovers", Json::Null).await, json!({"tenants": []}));
    assert_eq!(pip.ok(&format!("GET {USER}"), Json::Null).await, json!({}));
    assert_eq!(pip.ok("GET /tenants/b/subjects/u/attributes", Json::Null).await, json!({"level": 4}));
}

async fn what_was_stored_survives_a_kill(store: Store) {
    let mut installation = Installation::start(store, &manifests()).await;
    installation.pip().ok(&format!("PUT {USER}"), json!({"level": 4})).await;
    installation.pips[0].kill().await;
    installation.pips[0].resume().await;
    assert_eq!(installation.pip().ok(&format!("GET {USER}"), Json::Null).await, json!({"level": 4}));
}

#[tokio::test]
async fn a_tenant_is_resolved_by_its_name_or_its_host() {
    let installation = Installation::start(Store::Sqlite, &tenants()).await;
    let a = json!({"name": "a", "plan": "pro", "suspended": false, "hosts": ["a.example.com"]});
    for path in ["/tenants/a", "/hosts/A.Example.COM:443"] {
        assert_eq!(installation.pip().ok(&format!("GET {path}"), Json::Null).await, a);
    }
    installation.pip().ask("GET /hosts/c.example.com").await.assert_refused(404, "no Tenant");
}
