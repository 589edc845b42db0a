//! A sidecar whose route takes a resource's tenant and attributes from the application.

use partywall_tests::authority::Authority;
use partywall_tests::object;
use partywall_tests::stack::service;
use serde_json::json;

use crate::inquiry::source;
use crate::installation::{Installation, Store, rules, tenants};

fn manifests(application: &Authority, more: serde_json::Value) -> String {
    let route = "{path: '/documents/{id}', action: read, resource: {type: document, id: {path: id}, tenant: {source: app}, attributes: {author: {source: app}}}}, \
        {path: '/t/{tenant}/drafts/{id}', action: edit, resource: {type: document, id: {path: id}, tenant: {path: tenant}, attributes: {author: {source: app}}}}";
    [
        tenants(),
        service(route, ""),
        source(
            "app/app",
            application,
            "/owners/{resource.id}",
            json!({"resource.tenant": ["tenant"], "resource.author": ["by"]}),
            more,
        ),
        object("AttributeSchema/~/s", "{attributes: [{of: resource, name: author, type: String}]}"),
        rules(&[
            "Permit use",
            "Permit read resource.author == subject.id",
            "Permit edit subject.id == 'boss' || resource.author == subject.id",
        ]),
    ]
    .concat()
}

#[tokio::test]
async fn the_owner_is_whom_the_application_names_and_one_answer_serves_the_whole_route() {
    let owners = Authority::saying(json!({"tenant": "a", "by": 42})).await;
    let installation = Installation::start(Store::Sqlite, &manifests(&owners, json!({}))).await;
    let sidecar = installation.sidecar().await;
    let read = async |subject| installation.user(&sidecar, subject).ask("GET /documents/7").await;

    assert_eq!(read("a/42").await.json()["headers"]["partywall-resource-tenant"], "a");
    assert_eq!(owners.lines(), ["GET /owners/7"]);
    read("a/43").await.assert_refused(403, "access is denied");
    read("b/42").await.assert_refused(403, "access is denied");
    owners.say(404, "");
    read("b/42").await.assert_refused(403, "access is denied");
    owners.say(500, "");
    let down = read("a/42").await;
    down.assert_refused(503, "a source that the decision needs is down");
    assert_eq!(down.header("retry-after"), "1");
    assert_eq!(sidecar.log(5).await[4]["reason"], "the resource's tenant is unavailable");
    assert_eq!(installation.application.requests(), 1);

    read("nobody/42").await.assert_refused(403, "access is denied");
    assert_eq!(owners.asked().len(), 5, "nothing is asked for a subject of no tenant");
}

#[tokio::test]
async fn an_attribute_is_asked_for_only_when_a_rule_needs_it_and_with_the_pip_down_only_those_requests_fail() {
    let owners = Authority::saying(json!({"tenant": "a", "by": "u"})).await;
    let mut installation = Installation::start(Store::Sqlite, &manifests(&owners, json!({"cacheFor": "10m"}))).await;
    let sidecar = installation.sidecar().await;
    let (boss, user) = (installation.user(&sidecar, "a/boss"), installation.user(&sidecar, "a/u"));
    assert_eq!((boss.ask("GET /t/a/drafts/1").await.status, owners.asked().len()), (200, 0));
    assert_eq!((user.ask("GET /t/a/drafts/1").await.status, owners.asked().len()), (200, 1));

    installation.pips[0].kill().await;
    assert_eq!([user.ask("GET /t/a/drafts/1").await.status, user.ask("GET /t/a/other").await.status], [200, 200]);
    user.ask("GET /t/a/drafts/2").await.assert_refused(503, "source");
    installation.pips[0].resume().await;
    assert_eq!(user.ask("GET /t/a/drafts/2").await.status, 200);
}
