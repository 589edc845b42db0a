//! What a caller, the log and the metrics learn of a decision.

use std::io::Write;
use std::sync::mpsc;

use partywall_tests::http::{Raw, ask, bearer, metric};
use partywall_tests::stack::{Options, Stack, service, tenants};
use partywall_tests::{campus, eventually, object};
use serde_json::json;

#[tokio::test]
async fn a_caller_cannot_tell_whether_another_tenant_exists_or_what_its_rules_are() {
    let mut stack = Stack::empty(Default::default()).await;
    let text = object("Tenant/suspended", "{suspended: true}")
        + &object("Tenant/erring", "{}")
        + &object("IsolationException/erring/e", "{grantees: [a], when: '1 / 0 == 1'}")
        + &object("ProviderPolicy/p", "{rules: [{name: r, effect: Deny, message: Not today.}]}");
    stack.apply_with_issuer(&(tenants() + &service("", "") + &text)).await;
    stack.ask("GET /t/a/1", &[]).await.assert_refused(403, "Not today.");
    for tenant in ["b", "suspended", "erring", "nowhere"] {
        let answer = stack.ask(&format!("GET /t/{tenant}/1"), &[]).await;
        let id = answer.header("partywall-decision-id");
        assert_eq!(
            answer.json(),
            json!({"type": "about:blank", "title": "Forbidden", "status": 403, "detail": "access is denied", "decisionId": id})
        );
    }
}

#[tokio::test]
async fn each_decision_is_one_line_that_names_its_rule_and_holds_no_token() {
    let mut stack = Stack::empty(Default::default()).await;
    let trial = object("TenantPolicy/a/trial", "{mode: DryRun, rules: [{name: none, effect: Deny}]}");
    stack.apply_with_issuer(&(tenants() + &service("", "") + &trial)).await;
    let token = stack.key.token(json!({}));
    for target in ["/t/a/1?access_token=TOKEN", "/t/b/reset/TOKEN", "/TOKEN"] {
        ask(stack.address, &format!("GET {}", target.replace("TOKEN", &token)), &[&bearer(&token)]).await;
    }
    let lines = stack.log.lines(3).await;
    let expected = json!({
        "decision": true, "time": lines[0]["time"], "id": lines[0]["id"], "service": "app/app",
        "tree": format!("{:.12}", stack.operator.compiled().digest()), "method": "GET", "path": "/t/a/1", "route": "/t/{tenant}/{*rest}",
        "subject": "u1", "tenant": "a", "action": "use", "resourceType": "thing", "resourceId": "1", "owner": "a",
        "effect": "Permit", "rule": "ProviderPolicy/all#all",
        "values": {"subject.assurance": 1, "subject.type": "user", "request.host": "test", "request.ip": "127.0.0.1"},
        "dryRun": {"decision": false, "effect": "Deny", "rule": "TenantPolicy/a/trial#none"},
    });
    assert_eq!(lines[0], expected);
    assert_eq!(
        [&lines[1]["rule"], &lines[1]["path"], &lines[2]["reason"]],
        ["isolation", "/t/b/reset/…", "no route matches"]
    );
    assert!(token.split('.').all(|part| !format!("{lines:?}").contains(part)));
    for series in [
        "requests_total{outcome=\"allowed\"}",
        "requests_total{outcome=\"denied\"}",
        "dry_runs_total{change=\"would_deny\"}",
    ] {
        assert_eq!(metric(stack.admin, &format!("partywall_{series}")).await, Some(1.0), "{series}");
    }
}

#[tokio::test]
async fn no_request_adds_a_series_to_the_metrics() {
    let stack = Stack::usual(Default::default()).await;
    let series = async || ask(stack.admin, "GET /metrics", &[]).await.body.lines().count();
    let before = series().await;
    for n in 0..50 {
        stack.present(&stack.key.token(json!({"tenant": format!("t{n}"), "sub": n})), &format!("o{n}")).await;
    }
    assert_eq!(series().await, before);
}

/// A reader that reads nothing until its sender is dropped.
struct Stuck(mpsc::Receiver<()>);

impl Write for Stuck {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        let _ = self.0.recv();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[tokio::test]
async fn a_stuck_log_reader_holds_up_no_request_and_drops_are_counted() {
    let (_release, stuck) = mpsc::channel();
    let stack = Stack::usual(Options { log: Some(Box::new(Stuck(stuck))), ..Options::default() }).await;
    let (mut caller, authorization) = (Raw::connect(stack.address).await, stack.authorization());
    for _ in 0..3000 {
        assert_eq!(caller.ask(&format!("GET /t/b/{}", "x".repeat(500)), &[&authorization]).await.status, 403);
    }
    assert!(metric(stack.admin, "partywall_log_dropped_total").await.unwrap() > 500.0);
    assert_eq!(caller.ask("GET /t/a/1", &[&authorization]).await.status, 200);
}

#[tokio::test]
async fn an_exception_expires_with_no_operator_running() {
    let mut stack = Stack::empty(Default::default()).await;
    let end = partywall_engine::Timestamp::from_unix(partywall_tests::now() as i64 + 5, 0).unwrap();
    stack
        .apply_with_issuer(
            &(tenants()
                + &service("", "")
                + &object("IsolationException/b/e", format!("{{grantees: [a], expiresAt: '{end}'}}"))),
        )
        .await;
    let (authorization, Stack { address, operator, .. }) = (stack.authorization(), stack);
    drop(operator);
    assert_eq!(ask(address, "GET /t/b/1", &[&authorization]).await.json()["headers"]["partywall-resource-tenant"], "b");
    eventually("the exception has expired", async || ask(address, "GET /t/b/1", &[&authorization]).await.status == 403)
        .await;
    assert!(partywall_tests::now() as i64 >= end.unix_seconds());
}

#[tokio::test]
async fn the_campus_application_does_not_find_a_material_under_the_wrong_course() {
    let upstream = Some(partywall_tests::serve(campus::application()).await);
    let mut stack = Stack::empty(Options { upstream, ..Options::default() }).await;
    stack
        .apply_with_issuer(&campus().replace("name: campus\n  namespace: campus", "name: app\n  namespace: app"))
        .await;
    let visitor = bearer(&stack.key.token(json!({"tenant": "college-y", "roles": ["teacher"]})));
    for (material, expected) in
        [("joint-101/materials/syllabus", 200), ("algebra/materials/notes", 403), ("joint-101/materials/notes", 404)]
    {
        assert_eq!(
            ask(stack.address, &format!("GET /tenants/college-x/courses/{material}"), &[&visitor]).await.status,
            expected
        );
    }
}
