//! AuthZEN's searches, and the filter, at the PDP.

use std::collections::BTreeSet;

use partywall_tests::authority::Authority;
use partywall_tests::http::Api;
use partywall_tests::{conformance, merged, object};
use serde_json::{Value as Json, json};

use crate::installation::{Installation, Store, request, rules, tenants};

on_both_stores!(pages_hold_every_result_once_and_an_outage_is_no_short_list);

fn assigned(attributes: &[(&str, &str)]) -> String {
    let declared: Vec<_> = attributes
        .iter()
        .map(|(of, name)| json!({"of": of, "name": name, "type": "String", "assignedBy": "Provider"}))
        .collect();
    tenants() + &object("AttributeSchema/~/s", json!({"attributes": declared}))
}

/// The results of all pages, and how many pages there were.
async fn search(pdp: &Api, sought: &str, mut request: Json) -> (Vec<Json>, usize) {
    let (mut results, mut pages) = (Vec::new(), 0);
    loop {
        let page = pdp.ok(&format!("POST /tenants/a/access/v1/search/{sought}"), request.clone()).await;
        (results, pages) = ([results, page["results"].as_array().unwrap().clone()].concat(), pages + 1);
        if page["page"]["next_token"] == "" {
            return (results, pages);
        }
        request["page"] = json!({"token": page["page"]["next_token"]});
    }
}

#[tokio::test]
#[ignore = "needs the public test data: see docs/testing.md"]
async fn conformance_every_search_vector_is_answered_as_published() {
    let data = |name: &str| {
        serde_json::from_slice::<Json>(&std::fs::read(conformance("authzen").join(name)).unwrap()).unwrap()
    };
    let objects = assigned(&[
        ("subject", "role"),
        ("subject", "department"),
        ("resource", "owner"),
        ("resource", "department"),
    ]) + &rules(&[
        "Permit view resource.owner == subject.id || resource.department == subject.department || subject.role == 'manager'",
        "Permit edit resource.owner == subject.id || (resource.department == subject.department && subject.role == 'manager')",
        "Permit delete resource.owner == subject.id",
    ]);
    let installation = Installation::start(Store::Sqlite, &objects).await;
    for (file, collection) in [("users", "subjects"), ("records", "resources/record")] {
        for entity in data(&format!("search/{file}.json")).as_array().unwrap() {
            let path = format!("PUT /tenants/a/{collection}/{}/attributes", entity["id"].to_string().trim_matches('"'));
            installation.pip().ok(&path, merged(entity.clone(), json!({"id": null, "title": null}))).await;
        }
    }
    let (pdp, mut count) = (installation.pdp("").await, 0);
    for (sought, file) in [
        ("subject", "search/subject-results"),
        ("resource", "search/resource-results"),
        ("action", "search/action-results"),
        ("resource", "idp/results"),
    ] {
        for vector in
            data(&format!("{file}.json")).as_object().unwrap().values().flat_map(|vectors| vectors.as_array().unwrap())
        {
            let set = |results: &[Json]| results.iter().map(Json::to_string).collect::<BTreeSet<_>>();
            assert_eq!(
                set(&search(&pdp.api, sought, vector["request"].clone()).await.0),
                set(vector["expected"]["results"].as_array().unwrap()),
                "{vector}"
            );
            count += 1;
        }
    }
    assert_eq!(count, 204);
}

async fn pages_hold_every_result_once_and_an_outage_is_no_short_list(store: Store) {
    let objects = assigned(&[("subject", "level")])
        + &rules(&["Permit read subject.id.endsWith('7') || subject.level == 'high'"])
        + &object("Directory/a/hr", "{file: {}}");
    let mut installation = Installation::start(store, &objects).await;
    std::fs::write(
        installation.folder.path().join("hr.csv"),
        (0..1100).fold("EMPL_ID\n".to_owned(), |file, n| file + &format!("{n}\n")),
    )
    .unwrap();
    installation.identity("import hr hr.csv").await.unwrap();
    installation.identity("revoke 17").await.unwrap();
    for subject in ["a/subjects/Z", "a/subjects/7", "b/subjects/other"] {
        installation.pip().ok(&format!("PUT /tenants/{subject}/attributes"), json!({"level": "high"})).await;
    }
    let (pdp, asked) = (installation.pdp("").await, request("a/ignored", "read", "a/1"));
    let expected: BTreeSet<_> =
        (0..110).filter(|tens| *tens != 1).map(|tens| (tens * 10 + 7).to_string()).chain(["Z".into()]).collect();
    let (results, pages) = search(&pdp.api, "subject", merged(asked.clone(), json!({"page": {"limit": 105}}))).await;
    assert_eq!(
        (results.iter().map(|found| found["id"].as_str().unwrap().to_owned()).collect::<Vec<_>>(), pages),
        (Vec::from_iter(expected), 2)
    );

    let line = "POST /access/v1/search/subject";
    let token =
        pdp.api.ok(line, merged(asked.clone(), json!({"page": {"limit": 1}}))).await["page"]["next_token"].take();
    assert_eq!(
        pdp.api.send(line, &merged(request("a/", "write", "a/1"), json!({"page": {"token": token}}))).await.status,
        400
    );
    assert_eq!(pdp.api.send(line, &merged(asked.clone(), json!({"resource": {"type": "thing"}}))).await.status, 400);
    installation.pips[0].kill().await;
    assert_eq!(pdp.api.send(line, &asked).await.status, 503);
}

#[tokio::test]
async fn a_filter_has_the_subjects_fetched_values_and_the_exceptions_in_it() {
    let authority = Authority::saying(json!({"ok": true})).await;
    let objects = assigned(&[("subject", "department"), ("resource", "department")])
        + &object("AttributeSchema/~/t", "{attributes: [{of: subject, name: invited, type: Bool, inquiry: guests}]}")
        + &object(
            "AttributeSource/~/guests",
            json!({"url": authority.url, "methods": [{"path": "/{resource.id}", "provides": {"subject.invited": ["ok"]}}]}),
        )
        + &rules(&["Permit read resource.department == subject.department", "Permit visit !has(subject.invited)"])
        + &object(
            "IsolationException/b/e",
            "{grantees: [a], actions: [read], when: resource.id.startsWith('public-')}",
        )
        + &object("IdentityRegister/a/register", "{}");
    let mut installation = Installation::start(Store::Sqlite, &objects).await;
    installation.pip().ok("PUT /tenants/a/subjects/u/attributes", json!({"department": "law"})).await;
    installation.identity("revoke gone").await.unwrap();
    let pdp = installation.pdp("").await;
    let filter = async |user: &str, action: &str| {
        let asked = json!({"subject": {"type": "user", "id": user}, "action": {"name": action}, "resource": {"type": "thing"}, "options": {"dialect": "sqlite"}});
        pdp.api.send("POST /tenants/a/access/v1/filter", &asked).await
    };
    let answer = filter("u", "read").await.json();
    let clause = "((`tenant` = ?1 AND `department` = ?2) OR (`tenant` = ?3 AND substr(`id`, 1, length(?4)) = ?4))";
    assert_eq!(answer["sql"], json!({"where": clause, "parameters": ["a", "law", "b", "public-"]}));
    assert_eq!(
        answer["condition"]["args"][0]["args"][1],
        json!({"op": "==", "args": [{"attribute": "resource.department"}, {"value": "law"}]})
    );
    assert_eq!(filter("gone", "read").await.json()["sql"]["where"], "FALSE");
    let per_resource = filter("u", "visit").await;
    assert!(per_resource.status == 422 && per_resource.body.contains("subject.invited"), "{per_resource:?}");
    installation.pips[0].kill().await;
    assert_eq!(filter("u", "read").await.status, 503);
}
