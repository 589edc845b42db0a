//! The PDP's AuthZEN API.

use partywall_tests::http::Api;
use partywall_tests::{checkout, conformance, merged, object};
use serde_json::{Value as Json, json};

use crate::installation::{EVALUATE, Installation, Part, Store, request, rules, tenants};

const BATCH: &str = "POST /access/v1/evaluations";

async fn start() -> (Installation, Part) {
    let lapsed = object("IsolationException/a/lapsed", "{grantees: [b], expiresAt: '2020-01-01T00:00:00Z'}");
    let installation = Installation::bare(Store::Sqlite, &(tenants() + &rules(&["Permit read"]) + &lapsed)).await;
    let pdp = installation.pdp("").await;
    (installation, pdp)
}

fn decisions(answer: &Json) -> Vec<bool> {
    answer["evaluations"].as_array().unwrap().iter().map(|item| item["decision"].as_bool().unwrap()).collect()
}

#[tokio::test]
#[ignore = "needs the public test data: see docs/testing.md"]
async fn conformance_every_todo_and_gateway_vector_is_decided_as_published() {
    let data = |name: &str| {
        serde_json::from_slice::<Json>(&std::fs::read(conformance("authzen").join(name)).unwrap()).unwrap()
    };
    let installation =
        Installation::start(Store::Sqlite, &std::fs::read_to_string(checkout("examples/todo/policies.yaml")).unwrap())
            .await;
    for (id, user) in data("todo/users.json").as_object().unwrap() {
        let values = json!({"email": user["email"], "jobs": user["roles"]});
        installation.pip().ok(&format!("PUT /tenants/citadel/subjects/{id}/attributes"), values).await;
    }
    let (pdp, todo, gateway) = (
        installation.pdp("").await,
        data("todo/decisions-authorization-api-1_0-02.json"),
        data("api-gateway/decisions.json"),
    );
    let singles: Vec<_> =
        [&todo, &gateway].into_iter().flat_map(|file| file["evaluation"].as_array().unwrap()).collect();
    let batches = todo["evaluations"].as_array().unwrap();
    assert_eq!((singles.len(), batches.len()), (65, 3));
    for vector in singles {
        let answer = pdp.api.ok("POST /tenants/citadel/access/v1/evaluation", vector["request"].clone()).await;
        assert_eq!(answer["decision"], vector["expected"], "{vector}");
    }
    for vector in batches {
        let answer = pdp.api.ok("POST /tenants/citadel/access/v1/evaluations", vector["request"].clone()).await;
        assert_eq!(decisions(&answer), decisions(&json!({"evaluations": vector["expected"]})), "{vector}");
    }
}

#[tokio::test]
async fn a_denial_is_no_error_and_each_decision_is_logged() {
    let (_installation, pdp) = start().await;
    let unknown_members =
        merged(request("a/u", "read", "a/1"), json!({"future": [1], "context": {"time": "2025-06-27T18:03-07:00"}}));
    assert_eq!(
        pdp.api.ok(EVALUATE, unknown_members).await,
        json!({"decision": true, "context": {"effect": "Permit", "rule": "ProviderPolicy/rules#r0"}})
    );
    assert_eq!(
        pdp.api.ok(EVALUATE, request("b/u", "read", "a/1")).await,
        json!({"decision": false, "context": {"effect": "Deny", "rule": "isolation"}})
    );
    let line = &pdp.log(2).await[1];
    assert_eq!([&line["tenant"], &line["owner"], &line["rule"], &line["client"]], ["b", "a", "isolation", "local"]);
}

#[tokio::test]
async fn a_caller_cannot_turn_back_the_clock() {
    let (_installation, pdp) = start().await;
    let earlier = merged(request("b/u", "read", "a/1"), json!({"context": {"time": "2019-01-01T00:00:00Z"}}));
    assert_eq!(pdp.api.ok(EVALUATE, earlier).await["context"]["rule"], "isolation");
}

#[tokio::test]
async fn a_bad_request_gets_400_with_its_cause_and_its_request_id() {
    let (_installation, pdp) = start().await;
    let changed = |change| merged(request("a/u", "read", "a/1"), change).to_string();
    for (content_type, body, said) in [
        ("text/plain", changed(json!({})), "Content-Type"),
        ("application/json", String::new(), "JSON"),
        ("application/json", "{".into(), "JSON"),
        ("application/json", "[".repeat(5000), "JSON"),
        ("application/json", "[]".into(), "must be a JSON object"),
        ("application/json", changed(json!({"subject": null})), "`subject` is required"),
        ("application/json", changed(json!({"action": {}})), "`action.name` is required"),
        ("application/json", changed(json!({"resource": {"type": "t"}})), "`resource.id` is required"),
        ("application/json", changed(json!({"subject": "u"})), "`subject` must be an object"),
        ("application/json", changed(json!({"action": {"name": 7}})), "`action.name` must be a string"),
        ("application/json", changed(json!({"context": []})), "`context` must be an object"),
    ] {
        for line in [EVALUATE, BATCH] {
            let answer = Api::finish(
                pdp.api
                    .request(line)
                    .header("content-type", content_type)
                    .header("x-request-id", "r 1")
                    .body(body.clone()),
            )
            .await;
            assert!(
                (answer.status, answer.header("x-request-id")) == (400, "r 1") && answer.body.contains(said),
                "{body:.80}: {answer:?}"
            );
        }
    }
    let request = pdp
        .api
        .request(EVALUATE)
        .header("content-type", "Application/JSON; charset=utf-8")
        .header("x-request-id", "r2");
    let answer = Api::finish(request.body(changed(json!({})))).await;
    assert_eq!(
        (answer.status, answer.header("x-request-id"), answer.header("content-type")),
        (200, "r2", "application/json")
    );
}

#[tokio::test]
async fn a_batch_keeps_its_order_and_stops_as_its_semantic_says() {
    let (_installation, pdp) = start().await;
    let batch = |actions: &[&str], semantic: Json| {
        let items: Vec<_> = actions
            .iter()
            .map(|name| json!({"action": if name.is_empty() { json!({}) } else { json!({"name": name}) }}))
            .collect();
        merged(
            request("a/u", "other", "a/1"),
            json!({"evaluations": items, "options": {"evaluations_semantic": semantic}}),
        )
    };
    for (actions, semantic, expected) in [
        (["read", "write", "read"], json!(null), &[true, false, true][..]),
        (["", "write", "read"], json!("execute_all"), &[false, false, true]),
        (["read", "write", "read"], json!("deny_on_first_deny"), &[true, false]),
        (["read", "", "read"], json!("deny_on_first_deny"), &[true, false]),
        (["", "read", "write"], json!("permit_on_first_permit"), &[false, true]),
    ] {
        let answer = pdp.api.ok(BATCH, batch(&actions, semantic)).await;
        assert!(decisions(&answer) == expected && answer.get("decision").is_none(), "{answer}");
    }
    let failed = pdp.api.ok(BATCH, batch(&[""], json!(null))).await;
    assert_eq!(
        failed["evaluations"][0]["context"]["error"],
        json!({"status": 400, "message": "`action.name` is required"})
    );
    assert_eq!(pdp.api.ok(BATCH, batch(&[], json!(null))).await["context"]["effect"], "NotApplicable");
    for wrong in [
        batch(&["read"], json!("first")),
        batch(&["read"; 1001], json!(null)),
        merged(batch(&[], json!(null)), json!({"evaluations": {}})),
    ] {
        assert_eq!(pdp.api.send(BATCH, &wrong).await.status, 400);
    }
}

#[tokio::test]
async fn an_item_replaces_a_default_whole_and_the_path_gives_only_a_default_tenant() {
    let (_installation, pdp) = start().await;
    let bare = json!({"resource": {"type": "thing", "id": "2"}});
    let items = json!({"evaluations": [{}, bare, {"resource": request("a/u", "read", "b/1")["resource"]}]});
    let batch = merged(request("a/u", "read", "a/1"), items);
    assert_eq!(decisions(&pdp.api.ok(BATCH, batch.clone()).await), [true, false, false]);
    assert_eq!(decisions(&pdp.api.ok("POST /tenants/a/access/v1/evaluations", batch).await), [true, true, false]);
}

#[tokio::test]
async fn discovery_names_the_endpoints_under_the_identifier_that_it_was_asked_by() {
    let (_installation, pdp) = start().await;
    for path in ["", "/tenants/a", "/tenants/none"] {
        let base = format!("{}{path}", pdp.api.base);
        let metadata = pdp.api.ok(&format!("GET /.well-known/authzen-configuration{path}"), json!(null)).await;
        assert_eq!(metadata["policy_decision_point"], base);
        assert_eq!(metadata["access_evaluation_endpoint"], format!("{base}/access/v1/evaluation"));
        assert_eq!(metadata["access_evaluations_endpoint"], format!("{base}/access/v1/evaluations"));
    }
}
