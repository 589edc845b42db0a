//! The SCIM server, under a third party's checker and under the habits of Entra ID and Okta.

use std::path::PathBuf;
use std::process::Command;

use partywall_tests::api_server::{run, tool};
use partywall_tests::http::Api;
use partywall_tests::object;
use serde_json::{Value as Json, json};

use crate::installation::{Installation, Store, actions, anything_at_home, reads};

on_both_stores!(
    entra_ids_two_dialects_are_understood,
    oktas_habits_are_understood,
    filters_and_pages_find_what_they_should
);

const ENTERPRISE: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";

async fn start(store: Store) -> (Installation, Api) {
    let directory = |tenant| object(&format!("Directory/{tenant}/staff"), "{scim: {tokenSecret: scim}}");
    let installation =
        Installation::start(store, &(anything_at_home() + &actions(&[("x", "")]) + &directory("a") + &directory("b")))
            .await;
    let scim = Api { base: format!("{}/tenants/a/scim/v2", installation.pip().base), ..installation.pip().clone() };
    (installation, scim)
}

/// Returns its path.
async fn create(scim: &Api, collection: &str, resource: Json) -> (String, Json) {
    let created = scim.send(&format!("POST /{collection}"), &resource).await;
    assert_eq!((created.status, created.header("content-type")), (201, "application/scim+json"), "{created:?}");
    (format!("/{collection}/{}", created.json()["id"].as_str().unwrap()), created.json()["id"].take())
}

async fn patch(scim: &Api, path: &str, operations: Json) -> Json {
    scim.ok(
        &format!("PATCH {path}"),
        json!({"schemas": ["urn:ietf:params:scim:api:messages:2.0:PatchOp"], "Operations": operations}),
    )
    .await
}

async fn count(scim: &Api, collection: &str, filter: &str) -> Json {
    scim.ok(&format!("GET /{collection}?filter={filter}"), Json::Null).await["totalResults"].take()
}

#[tokio::test]
#[ignore = "needs scim2-tester: run tests/run"]
async fn scim2_tester_finds_no_error() {
    let ((_installation, scim), packages) = (start(Store::Sqlite).await, PathBuf::from(tool("scim2").get_program()));
    let mut tester = Command::new("python3");
    tester
        .arg(packages.join("bin/scim"))
        .arg("test")
        .env("PYTHONPATH", &packages)
        .env("SCIM_CLI_URL", &scim.base)
        .env("NO_PROXY", "*");
    let printed = run(tester, "").await.map_or_else(|printed| printed, |(printed, _)| printed);
    let faults: Vec<_> = printed
        .split_inclusive('\n')
        .collect::<Vec<_>>()
        .windows(2)
        .filter(|lines| lines[0].starts_with("ERROR") || lines[0].starts_with("CRITICAL"))
        .map(<[_]>::concat)
        .collect();
    assert!(faults.is_empty() && printed.matches("SUCCESS").count() > 100, "{}{printed:.600}", faults.concat());
}

async fn entra_ids_two_dialects_are_understood(store: Store) {
    let (installation, scim) = start(store).await;
    let sidecar = installation.sidecar().await;
    assert_eq!(
        [
            count(&scim, "Users", r#"userName eq "random""#).await,
            count(&scim, "Groups", r#"displayName eq "random""#).await
        ],
        [0, 0]
    );
    let (path, id) = create(
        &scim,
        "Users",
        json!({"userName": "u", "externalId": "e", "active": true, "roles": [], "meta": {"resourceType": "User"}}),
    )
    .await;
    let (_, other) = create(&scim, "Users", json!({"userName": "boss"})).await;
    let changes = json!([
        {"op": "Add", "path": "emails[type eq \"work\"].value", "value": "u@a.example"},
        {"op": "Add", "path": format!("{ENTERPRISE}:manager"), "value": other},
        {"op": "Add", "path": "roles", "value": [{"value": r#"{"id":"1","value":"teacher"}"#, "primary": "True"}]},
        {"op": "replace", "value": {"name.givenName": "Given", format!("{ENTERPRISE}:department"): "maths"}},
    ]);
    let user = patch(&scim, &path, changes).await;
    assert_eq!(
        (&user["emails"], &user[ENTERPRISE]["manager"]["value"]),
        (&json!([{"type": "work", "value": "u@a.example"}]), &other)
    );
    assert_eq!(
        count(&scim, "Users", r#"emails[type eq "work"].value eq "u@a.example" and externalId eq "e""#).await,
        1
    );
    assert_eq!(count(&scim, "Users", r#"roles[primary eq "True"]"#).await, 1);

    let schemas = [
        "urn:ietf:params:scim:schemas:core:2.0:Group",
        "http://schemas.microsoft.com/2006/11/ResourceManagement/ADSCIM/2.0/Group",
    ];
    let (group, _) = create(&scim, "Groups", json!({"schemas": schemas, "displayName": "staff", "members": []})).await;
    assert_eq!(scim.send("POST /Groups", &json!({"displayName": "STAFF"})).await.status, 409);
    assert_eq!(
        patch(
            &scim,
            &group,
            json!([{"op": "Add", "path": "members", "value": [{"$ref": null, "value": id}, {"value": other}]}])
        )
        .await,
        Json::Null
    );
    patch(&scim, &group, json!([{"op": "Remove", "path": "members", "value": [{"$ref": null, "value": other}]}])).await;
    assert_eq!(scim.ok(&format!("GET {group}?excludedAttributes=members"), Json::Null).await.get("members"), None);
    let fields = installation.person("u").await["fields"].take();
    assert_eq!(
        json!(["roles", "groups", "givenName", "department"].map(|name| &fields[name])),
        json!([["teacher"], ["staff"], "Given", "maths"])
    );
    assert_eq!(installation.person("boss").await["fields"]["groups"], json!([]));

    let user = installation.user(&sidecar, "a/u");
    for (active, status) in [(json!("False"), 403), (json!("True"), 200), (json!(false), 403)] {
        patch(&scim, &path, json!([{"op": "Replace", "path": "active", "value": active}])).await;
        reads(&user, status).await;
    }
    assert_eq!(count(&scim, "Users", r#"userName eq "U""#).await, 1, "an inactive user is still returned");
    assert_eq!(installation.pip().ask(&format!("GET /tenants/b/scim/v2{path}")).await.status, 404);
    scim.ok(&format!("DELETE {path}"), Json::Null).await;
    assert_eq!(
        (scim.ask(&format!("GET {path}")).await.status, &installation.person("u").await["state"]),
        (404, &json!("Deprovisioned"))
    );
}

async fn oktas_habits_are_understood(store: Store) {
    let (installation, scim) = start(store).await;
    let sent = json!({"userName": "u", "active": true, "groups": [], "password": "placeholder"});
    let ((path, id), (_, other)) =
        (create(&scim, "Users", sent.clone()).await, create(&scim, "Users", json!({"userName": "v"})).await);
    let duplicate = scim.send("POST /Users", &sent).await;
    assert_eq!((duplicate.status, &duplicate.json()["scimType"]), (409, &json!("uniqueness")));

    let (group, group_id) =
        create(&scim, "Groups", json!({"displayName": "old", "members": [{"value": other, "display": "v"}]})).await;
    let groups = async |who: &str| installation.person(who).await["fields"]["groups"].take();
    patch(&scim, &group, json!([{"op": "replace", "value": {"id": group_id, "displayName": "new"}}])).await;
    assert_eq!(groups("v").await, json!(["new"]));
    let swap = json!([{"op": "remove", "path": format!("members[value eq {other}]")}, {"op": "add", "path": "members", "value": [{"value": id, "display": "u"}]}]);
    patch(&scim, &group, swap).await;
    assert_eq!([groups("u").await, groups("v").await], [json!(["new"]), json!([])]);

    let mut echoed = scim.ok(&format!("GET {path}"), Json::Null).await;
    assert_eq!((echoed.get("password"), &echoed["groups"][0]["value"]), (None, &group_id));
    (echoed["title"], echoed["groups"], echoed["id"]) = ("Dr".into(), json!([]), "other".into());
    assert_eq!(scim.ok(&format!("PUT {path}"), echoed).await["id"], id);
    assert_eq!(groups("u").await, json!(["new"]));
    patch(&scim, &path, json!([{"op": "replace", "value": {"active": false}}])).await;
    let person = installation.person("u").await;
    assert_eq!([&person["state"], &person["fields"]["title"]], ["Suspended", "Dr"]);
    assert!(!json!(installation.audit("").await).to_string().contains("placeholder"));
}

async fn filters_and_pages_find_what_they_should(store: Store) {
    let (_installation, scim) = start(store).await;
    for n in 0..25 {
        create(
            &scim,
            "Users",
            json!({"userName": format!("user{n:02}"), "active": n % 5 != 0, "title": (n < 3).then_some("Dr")}),
        )
        .await;
    }
    for (filter, expected) in [
        (r#"USERNAME sw "User1""#, 10),
        (r#"userName ew "4" or userName co "r2" and not (active eq true)"#, 4),
        (r#"title pr and userName gt "user00""#, 2),
        (r#"meta.created lt "2001-01-01T00:00:00Z""#, 0),
    ] {
        assert_eq!(count(&scim, "Users", filter).await, expected, "{filter}");
    }
    for filter in ["userName eq", r#"userName is "x""#, &"(".repeat(2000)] {
        assert_eq!(scim.ask(&format!("GET /Users?filter={filter}")).await.json()["scimType"], "invalidFilter");
    }
    let mut names = std::collections::BTreeSet::new();
    for start in [1, 11, 21] {
        let page = scim.ok(&format!("GET /Users?startIndex={start}&count=10&attributes=userName"), Json::Null).await;
        assert_eq!([&page["totalResults"], &page["startIndex"]], [25, start]);
        assert!(
            page["Resources"]
                .as_array()
                .unwrap()
                .iter()
                .all(|user| user.get("active").is_none() && names.insert(user["userName"].to_string()))
        );
    }
    assert_eq!(names.len(), 25);
}
