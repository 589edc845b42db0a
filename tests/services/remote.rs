//! A sidecar that holds no policies.

use partywall_tests::eventually;
use partywall_tests::stack::service;
use serde_json::json;

use crate::installation::{Installation, Store, rules, tenants};

fn manifests() -> String {
    tenants()
        + &service("", "cors: {allowOrigins: ['https://page.test']}")
        + &rules(&["Permit use request.ip == '127.0.0.1'"])
}

#[tokio::test]
async fn it_answers_as_one_that_decides_itself_does() {
    let installation = Installation::bare(Store::Sqlite, &manifests()).await;
    let pdp = installation.pdp("").await;
    let (local, remote) = (installation.sidecar().await, installation.remote_sidecar(&[&pdp]).await);
    assert_eq!(
        [remote.metric("partywall_tree_tenants").await, remote.metric("partywall_tree_rules").await],
        [0.0, 0.0]
    );
    assert_eq!(remote.digest().await, local.digest().await);

    let token = format!("Authorization: Bearer {}", installation.key.token(json!({"sub": "张 1"})));
    let mut statuses = Vec::new();
    for (request, header) in [
        ("GET /t/a/1", token.as_str()),
        ("GET /t/b/1", &token),
        ("GET /nowhere", &token),
        ("GET /t/a/../b/1", &token),
        ("GET /t/a/1", "Authorization: Bearer x"),
        ("GET /public", "Partywall-Subject: posing"),
        ("OPTIONS /t/a/1", "Access-Control-Request-Method: GET"),
    ] {
        let mut seen = Vec::new();
        for sidecar in [&local, &remote] {
            let mut answer =
                partywall_tests::http::ask(sidecar.address, request, &[header, "Origin: https://page.test"]).await;
            let mut body: serde_json::Value = serde_json::from_str(&answer.body).unwrap_or(json!({}));
            body["decisionId"].take();
            body["headers"]["partywall-decision-id"].take();
            answer.headers.remove("date");
            answer.headers.remove("partywall-decision-id");
            seen.push((answer.status, answer.headers, body));
        }
        assert_eq!(seen[0], seen[1], "{request}");
        statuses.push(seen[0].0);
    }
    assert_eq!(statuses, [200, 403, 403, 400, 401, 200, 204]);
    let refused = installation.user(&remote, "b/u").ask("GET /t/a/1").await;
    assert_eq!(pdp.log(5).await[4]["id"], refused.json()["decisionId"]);
}

#[tokio::test]
async fn it_spreads_its_calls_survives_a_kill_and_with_no_pdp_serves_only_what_is_public() {
    let installation = Installation::bare(Store::Sqlite, &manifests()).await;
    let (mut first, mut second) = (installation.pdp("").await, installation.pdp("").await);
    let sidecar = installation.remote_sidecar(&[&first, &second]).await;
    let user = installation.user(&sidecar, "a/u");
    let twenty = async || {
        for _ in 0..20 {
            assert_eq!(user.ask("GET /t/a/1").await.status, 200);
        }
    };
    twenty().await;
    assert_eq!(
        [first.metric("partywall_pdp_calls_total").await, second.metric("partywall_pdp_calls_total").await],
        [10.0, 10.0]
    );
    tokio::join!(twenty(), first.kill());
    first.resume().await;
    eventually("the replica is used again", async || {
        twenty().await;
        first.metric("partywall_pdp_calls_total").await > 0.0
    })
    .await;

    first.kill().await;
    second.process.terminate();
    assert!(second.process.exit().await.success());
    user.ask("GET /t/a/1").await.assert_refused(503, "the decision service cannot be reached");
    assert_eq!(user.ask("GET /public").await.status, 200);
}
