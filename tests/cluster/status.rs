//! What authors learn from `status` and Events.

use partywall_tests::http::metric;
use partywall_tests::relay::Relay;
use partywall_tests::{eventually, object};
use serde_json::Value as Json;

use crate::installation::{Installation, Sidecar, visit};

#[tokio::test]
#[ignore = "needs a real API server: run tests/run"]
async fn a_policy_says_what_it_waits_for_and_heals_and_breaks_with_its_tenant_and_schema() {
    let installed = Installation::start().await;
    let kubectl = &installed.kubectl;
    kubectl.run("create namespace late").await;
    kubectl
        .apply(&object(
            "TenantPolicy/late/p",
            "{rules: [{name: r, effect: Permit, when: 'true && subject.custom.badge'}]}",
        ))
        .await;
    assert!(kubectl.reason("tpol p -n late", "WrongNamespace").await.contains("belongs to no Tenant"));
    kubectl.apply(&object("Tenant/late", "{}")).await;
    let pending = "spec.rules[0].when:1:9: `subject.custom.badge` is not declared; declare it in an AttributeSchema in this namespace";
    assert_eq!(kubectl.reason("tpol p -n late", "Pending").await, pending);
    kubectl.apply(&object("AttributeSchema/late/s", "{attributes: [{of: subject, name: badge, type: Bool}]}")).await;
    kubectl.reason("tpol p -n late", "InForce").await;
    assert_eq!(kubectl.get("tpol p -n late").await["status"]["problems"], Json::Null);
    kubectl.apply(&object("AttributeSchema/late/s", "{attributes: [{of: subject, name: badge, type: Int}]}")).await;
    assert!(kubectl.reason("tpol p -n late", "Invalid").await.contains("a Bool is needed here"));
    kubectl.run("delete attrs s -n late").await;
    assert_eq!(kubectl.reason("tpol p -n late", "Pending").await, pending);

    let events = async || kubectl.run("events -n late --for tenantpolicy/p").await;
    let all_there = |events: String| {
        ["WrongNamespace", "is not declared", "Healed", "a Bool is needed"].iter().all(|said| events.contains(said))
    };
    eventually("each turn has its Event", async || all_there(events().await)).await;
    let objects = kubectl.get("partywall --all-namespaces").await;
    assert!(objects["items"].as_array().unwrap().iter().all(|object| object["metadata"]["finalizers"].is_null()));
}

#[tokio::test]
#[ignore = "needs a real API server: run tests/run"]
async fn ready_waits_for_the_slowest_connected_sidecar() {
    let installed = Installation::start().await;
    let relay = Relay::to(installed.stream).await;
    let slow = Sidecar::start(relay.address).await;
    eventually("both sidecars follow", async || metric(slow.admin, "partywall_operator_connected").await == Some(1.0))
        .await;
    relay.silence();
    installed.kubectl.apply(&visit("")).await;
    let conditions = async || installed.kubectl.get("iex visit -n college-x").await["status"]["conditions"].take();
    eventually("the status says that a sidecar lags", async || conditions().await[0]["reason"] == "Propagating").await;
    let conditions = conditions().await;
    assert_eq!([&conditions[0]["status"], &conditions[1]["status"]], ["False", "False"]);
    assert_eq!(installed.notes("college-z").await, 200, "the other sidecar is not held up");
    drop(slow);
    installed.kubectl.reason("iex visit -n college-x", "InForce").await;
}

#[tokio::test]
#[ignore = "needs a real API server: run tests/run"]
async fn with_nothing_changed_nothing_is_written_even_after_a_restart() {
    let mut installed = Installation::start().await;
    let kubectl = installed.kubectl.clone();
    kubectl.apply(&visit("when: nosuch(1)")).await;
    kubectl.reason("iex visit -n college-x", "Invalid").await;
    installed.operator = None;
    installed.start_operator().await;
    for round in 0..10 {
        kubectl.run(&format!("annotate partywall --all -n college-x --overwrite round={round}")).await;
    }
    // Whatever was due would be written by the time this is, and this itself is written once or, if slow, twice.
    kubectl.enforce(&object("Tenant/marker", "{}")).await;
    assert!(metric(installed.operator().admin, "partywall_operator_status_writes_total").await <= Some(2.0));
    assert_eq!(metric(installed.operator().admin, "partywall_operator_trees").await, Some(2.0));
}

#[tokio::test]
#[ignore = "needs a real API server: run tests/run"]
async fn a_status_stays_under_8_kib_with_5000_pods_that_lack_a_sidecar() {
    let mut installed = Installation::applied().await;
    installed.kubectl.run("create serviceaccount default -n campus").await;
    let client = reqwest::Client::builder().no_proxy().tls_danger_accept_invalid_certs(true).build().unwrap();
    let url = format!("https://{}/api/v1/namespaces/campus/pods", installed.server.address);
    let create = async |number| {
        let metadata =
            serde_json::json!({"name": format!("{}-{number}", "p".repeat(240)), "labels": {"app": "campus"}});
        let pod = serde_json::json!({"metadata": metadata, "spec": {"containers": [{"name": "app", "image": "none"}]}});
        client.post(&url).bearer_auth("admin-token").json(&pod).send().await.unwrap().error_for_status().unwrap();
    };
    futures::StreamExt::for_each_concurrent(futures::stream::iter(0..5000), 16, create).await;
    installed.start_operator().await;
    let status = async || installed.kubectl.get("psvc campus -n campus").await["status"].take();
    eventually("the pods are counted", async || status().await["unprotectedPods"]["count"] == 5000).await;
    assert!(status().await.to_string().len() < 8 << 10);
}
