//! What `kubectl` applies changes what the sidecar lets through. Once `kubectl wait` returns, nothing here polls.

use partywall_engine::Timestamp;
use partywall_tests::http::{ask, bearer, digest};
use partywall_tests::stack::identity_provider;
use partywall_tests::{campus, compile, eventually, now, object};
use serde_json::json;

use crate::installation::{Installation, visit};

#[tokio::test]
#[ignore = "needs a real API server: run tests/run"]
async fn the_campus_example_is_enforced_and_access_follows_an_exception() {
    let campus_installed = Installation::start().await;
    let Installation { kubectl, sidecar, key, .. } = &campus_installed;
    for (tenant, role, request, expected) in [
        ("college-x", "student", "GET /tenants/college-x/courses/algebra/materials/notes", 200),
        ("college-y", "admin", "GET /tenants/college-x/courses/algebra/materials/notes", 403),
        ("college-y", "teacher", "GET /tenants/college-x/courses/joint-101/materials/syllabus", 200),
        ("college-x", "assistant", "GET /tenants/college-x/courses/algebra/grades/student-1", 200),
        ("college-y", "dean", "POST /tenants/college-y/export", 200),
        ("college-z", "dean", "POST /tenants/college-z/export", 403),
    ] {
        let token = key.token(json!({"tenant": tenant, "roles": [role], "courses": ["algebra"]}));
        assert_eq!(
            ask(sidecar.address, request, &[&bearer(&token)]).await.status,
            expected,
            "{role} of {tenant}: {request}"
        );
    }
    let offline = compile(&(campus() + &identity_provider("~/login", key, json!({})))).0.compiled().digest();
    assert_eq!(digest(sidecar.admin).await, Some(offline.to_string()), "files and a cluster give one tree");

    // Created, deleted, and created again under one name.
    for _ in 0..2 {
        assert_eq!(campus_installed.notes("college-z").await, 403);
        kubectl.enforce(&visit("")).await;
        assert_eq!(campus_installed.notes("college-z").await, 200);
        kubectl.run("delete iex visit -n college-x").await;
        eventually("the deletion is enforced", async || campus_installed.notes("college-z").await == 403).await;
    }

    let end = Timestamp::from_unix(now() as i64 + 8, 0).unwrap();
    kubectl.enforce(&visit(&format!("expiresAt: '{end}'"))).await;
    assert_eq!(campus_installed.notes("college-z").await, 200);
    eventually("the exception has expired", async || campus_installed.notes("college-z").await == 403).await;
    assert!(now() as i64 >= end.unix_seconds());

    // A finalizer does not keep a deleted exception in force.
    kubectl.enforce(&visit("").replace("\"name\"", "\"finalizers\":[\"example.com/keep\"],\"name\"")).await;
    assert_eq!(campus_installed.notes("college-z").await, 200);
    kubectl.run("delete iex visit -n college-x --wait=false").await;
    eventually("the deletion is enforced", async || campus_installed.notes("college-z").await == 403).await;

    kubectl.enforce(&object("Tenant/college-x", "{plan: pro, suspended: true}")).await;
    assert_eq!(campus_installed.notes("college-x").await, 403);
    kubectl.run("label namespace campus partywall.dev/protect-").await;
    assert!(kubectl.reason("psvc campus -n campus", "WrongNamespace").await.contains("is not labelled"));
    assert_eq!(campus_installed.notes("college-x").await, 503);
}

#[tokio::test]
#[ignore = "needs a real API server: run tests/run"]
async fn a_slip_that_is_applied_without_validation_widens_nothing() {
    let installed = Installation::start().await;
    let kubectl = &installed.kubectl;
    let deep = format!("{}1{}", "{a: ".repeat(200), "}".repeat(200));
    for (how, manifest, said) in [
        ("apply", visit("wehn: 'false'"), "spec.wehn: unknown field `wehn`; did you mean `when`?"),
        ("apply --server-side", visit("When: 'false'"), "did you mean `when`?"),
        ("apply", visit("").replace("---", "when: 'false'\n---"), "indent it under `spec`"),
        ("apply", visit("when: null"), "spec.when: there is no value here"),
        ("apply --server-side", visit("expiresAt: null"), "spec.expiresAt: there is no value here"),
        ("create", visit(&format!("junk: {deep}")), "its JSON cannot be read"),
    ] {
        kubectl.attempt(&format!("{how} --validate=false -f -"), &manifest).await.unwrap();
        let message = kubectl.reason("iex visit -n college-x", "Unreadable").await;
        assert!(message.contains(said), "{message}");
        assert_eq!((installed.notes("college-z").await, installed.notes("college-x").await), (403, 200));
        if how != "create" {
            kubectl.run("delete iex visit -n college-x").await;
        }
    }

    // The object that does not deserialize is still there, and the others load beside it from a list too.
    let mut installed = installed;
    installed.operator = None;
    installed.kubectl.apply(&visit("").replace("visit", "sound").replace("college-z", "college-y")).await;
    installed.start_operator().await;
    assert_eq!((installed.notes("college-z").await, installed.notes("college-y").await), (403, 200));
}
