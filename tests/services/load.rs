//! Shedding, and how calls find replicas.

use futures::future::join_all;
use partywall_tests::authority::Authority;
use partywall_tests::http::{Raw, head};
use partywall_tests::{eventually, object};
use serde_json::json;

use crate::inquiry::source;
use crate::installation::{EVALUATE, Installation, Store, outcome, request, rules, tenants};

#[tokio::test]
async fn a_tenant_that_floods_is_shed_while_its_calls_still_wait_and_another_is_served() {
    let slow = Authority::saying("{}").await;
    let schema = object("AttributeSchema/~/s", "{attributes: [{of: subject, name: ok, type: Bool, inquiry: slow}]}");
    let source = source("~/slow", &slow, "/{subject.id}", json!({"subject.ok": ["ok"]}), json!({}));
    let installation = Installation::start(
        Store::Sqlite,
        &(tenants() + &schema + &source + &rules(&["Permit wait subject.ok", "Permit read"])),
    )
    .await;
    let (pdp, waiting) = (installation.pdp("--max-in-flight 20").await, request("a/u", "wait", "a/1"));
    slow.fall_silent();
    let flood = join_all((0..100).map(|_| pdp.api.send(EVALUATE, &waiting)));
    let meanwhile = async {
        eventually("the flood is shed", async || pdp.metric("partywall_pdp_shed_total").await == 90.0).await;
        assert_eq!(outcome(&pdp.api, request("b/u", "read", "b/1")).await, "allowed");
        let load = partywall_tests::http::Api::at(pdp.admin);
        eventually("the load is reported", async || load.ok("GET /load", json!(null)).await["inFlight"] == 10.0).await;
        slow.say(200, json!({"ok": true}));
    };
    let (answers, ()) = tokio::join!(flood, meanwhile);
    let (shed, served): (Vec<_>, Vec<_>) = answers.iter().partition(|answer| answer.status == 503);
    assert!(shed.len() == 90 && shed.iter().all(|answer| answer.header("retry-after") == "1"));
    assert!(served.iter().all(|answer| answer.json()["decision"] == true));
    assert_eq!(outcome(&pdp.api, waiting.clone()).await, "allowed");
}

#[tokio::test]
async fn a_busy_connection_is_asked_to_leave_and_no_call_fails_for_it() {
    let mut installation = Installation::bare(Store::Sqlite, &crate::assignments::manifests()).await;
    installation.add_pip("--max-connection-age 20ms").await;
    let pdp = installation.pdp("--max-connection-age 100ms").await;
    let (mut connection, body) = (Raw::connect(pdp.address).await, request("a/u", "enter", "a/1").to_string());
    eventually("an answer closes the connection", async || {
        connection
            .write(
                head(EVALUATE, &["Content-Type: application/json", &format!("Content-Length: {}", body.len())]) + &body,
            )
            .await;
        let answer = connection.answer().await;
        assert_eq!(answer.json()["decision"], true);
        answer.header("connection") == "close"
    })
    .await;
    let many = async || {
        for _ in 0..100 {
            assert_eq!(outcome(&pdp.api, request("a/u", "enter", "a/1")).await, "allowed");
        }
    };
    tokio::join!(many(), many(), many(), many());
}
