//! Provisioning to a downstream system, which a second installation's SCIM server plays.

use partywall_tests::authority::Authority;
use partywall_tests::{eventually, object};
use serde_json::{Value as Json, json};

use crate::installation::{Installation, Store, tenants};

on_both_stores!(letters_outlast_an_outage_and_a_kill_and_arrive_once_and_in_order);

const USERS: &str = "/tenants/a/scim/v2/Users";

async fn start(store: Store, webhook: &Authority) -> [Installation; 2] {
    let far =
        Installation::start(Store::Sqlite, &(tenants() + &object("Directory/a/in", "{scim: {tokenSecret: scim}}")))
            .await;
    let objects = tenants()
        + &object("IdentityRegister/a/register", json!({"webhook": {"url": webhook.url}}))
        + &object(
            "Directory/a/wiki",
            json!({"downstream": {"url": format!("{}/tenants/a/scim/v2", far.pip().base), "attributes": ["title"]}}),
        );
    let near = Installation::start(store, &objects).await;
    near.identity("reconcile wiki").await.unwrap();
    [near, far]
}

async fn delivered(near: &Installation, who: &str, state: &str) {
    eventually(&format!("{who} is {state}"), async || near.person(who).await["deliveries"][0]["state"] == state).await;
}

async fn letters_outlast_an_outage_and_a_kill_and_arrive_once_and_in_order(store: Store) {
    let webhook = Authority::saying("").await;
    let [mut near, mut far] = start(store, &webhook).await;
    far.pips[0].kill().await;
    near.identity("provision u --set title=1 --set email=private@a.example").await.unwrap();
    for change in ["update u --set title=2", "update u --set title=3", "suspend u"] {
        near.identity(change).await.unwrap();
    }
    delivered(&near, "u", "Failing").await;
    eventually("the webhook is told", async || {
        webhook.asked().iter().any(|asked| asked.body.contains("DeliveryFailing"))
    })
    .await;
    for n in 0..60 {
        near.pip().ok("POST /tenants/a/identities", json!({"subject": format!("p{n}")})).await;
    }
    far.pips[0].resume().await;
    let count =
        async || far.pip().ok(&format!("GET {USERS}?count=0"), Json::Null).await["totalResults"].as_u64().unwrap();
    eventually("deliveries are under way", async || count().await > 2).await;
    near.pips[0].kill().await;
    near.pips[0].resume().await;
    for who in (0..60).map(|n| format!("p{n}")).chain(["u".into()]) {
        delivered(&near, &who, "InStep").await;
    }
    assert_eq!(count().await, 61);
    let seen: Vec<_> = far
        .audit("subject=u")
        .await
        .iter()
        .map(|record| json!([record["after"]["fields"]["title"], record["after"]["state"]]))
        .collect();
    assert_eq!(json!(seen), json!([["1", "Active"], ["2", "Active"], ["3", "Active"], ["3", "Suspended"]]));
    assert_eq!(far.person("u").await["fields"].get("email"), None);
}

#[tokio::test]
async fn a_reconciliation_reports_drift_and_mends_it() {
    let [near, far] = start(Store::Sqlite, &Authority::saying("").await).await;
    for who in ["changed", "deleted"] {
        near.identity(&format!("provision {who} --set title=Dr")).await.unwrap();
        delivered(&near, who, "InStep").await;
    }
    let path = async |name: &str| {
        let found = far.pip().ok(&format!("GET {USERS}?filter=userName eq \"{name}\""), Json::Null).await;
        format!("{USERS}/{}", found["Resources"][0]["id"].as_str().unwrap())
    };
    far.pip()
        .ok(&format!("PATCH {}", path("changed").await), json!({"Operations": [{"op": "remove", "path": "title"}]}))
        .await;
    far.pip().ok(&format!("DELETE {}", path("deleted").await), Json::Null).await;
    far.pip().ok(&format!("POST {USERS}"), json!({"userName": "local"})).await;
    for flags in ["--dry-run", ""] {
        assert_eq!(
            near.identity(&format!("reconcile wiki {flags}")).await.unwrap()["actions"],
            json!({"Correct": 1, "Create": 1, "Unknown": 1})
        );
    }
    let is_mended =
        async || near.identity("reconcile wiki --dry-run").await.unwrap()["actions"] == json!({"Unknown": 1});
    eventually("only the stranger is left", is_mended).await;
}
