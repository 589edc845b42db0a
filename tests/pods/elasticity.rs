//! The PDP and the PIP follow their load.

use std::time::Duration;

use partywall_tests::postgres::Postgres;
use partywall_tests::{eventually, object};
use serde_json::json;

use crate::cluster::{Cluster, NOTES, pod, teacher_of};

const PARTS: [&str; 2] = ["pdp", "pip"];

impl Cluster {
    async fn counts(&self) -> String {
        self.kubectl
            .run(
                "get deployments partywall-pdp partywall-pip -n partywall-system -o jsonpath={.items[*].spec.replicas}",
            )
            .await
    }

    /// The calls that each of a part's pods has had.
    async fn calls(&self, part: &str) -> Vec<f64> {
        let (mut calls, series) = (Vec::new(), format!("partywall_{part}_calls_total "));
        let pods = format!(
            "get pods -n partywall-system -l app.kubernetes.io/component={part} -o jsonpath={{.items[*].metadata.name}}"
        );
        for name in self.kubectl.run(&pods).await.split_whitespace() {
            let metrics = format!("get --raw /api/v1/namespaces/partywall-system/pods/{name}:15020/proxy/metrics");
            let (text, _) = self.kubectl.attempt(&metrics, "").await.unwrap_or_default();
            calls.push(text.lines().find_map(|line| line.strip_prefix(&series)?.parse().ok()).unwrap_or(0.0));
        }
        calls
    }

    async fn await_one_pod_each(&self) {
        eventually("one pod of each is left", async || self.counts().await == "1 1").await;
        eventually("the others are gone", async || self.calls("pdp").await.len() + self.calls("pip").await.len() == 2)
            .await;
    }

    /// Sends requests while `meanwhile` runs, and fails if one does.
    async fn under_load(&self, address: &str, pause: &str, meanwhile: impl Future<Output = ()>) {
        let load = ["load", address, NOTES, &teacher_of("college-x"), pause];
        let (printed, _) = tokio::join!(self.client(&load), async {
            meanwhile.await;
            self.client(&["stop"]).await
        });
        assert!(printed.parse::<u32>().is_ok_and(|total| total > 10), "{printed:.2000}");
    }
}

#[tokio::test]
#[ignore = "needs a real kubelet: run tests/run"]
async fn pod_replicas_rise_with_the_load_take_traffic_and_fall_and_no_request_fails() {
    let cluster = Cluster::take().await;
    let kubectl = &cluster.kubectl;
    // Each request now goes from its sidecar to the PDP, on to the PIP, and to the store.
    let ban = object(
        "AttributeSchema/~/ban",
        "{attributes: [{of: subject, name: banned, type: Bool, assignedBy: Provider}]}",
    ) + &object("ProviderPolicy/ban", "{rules: [{name: r, effect: Deny, when: has(subject.banned)}]}");
    kubectl.enforce(&ban).await;
    let metadata = json!({"labels": {"app": "campus"}, "annotations": {"partywall.dev/decisions": "remote"}});
    let address =
        format!("{}:8080", cluster.start(&pod("campus/remote", &["serve", "[::]"], metadata, json!({}))).await[0]);
    for address in [&address, "campus.campus:80"] {
        assert_eq!(cluster.notes(address, Some("college-x")).await, "200", "with the store in SQLite");
    }

    let postgres =
        Postgres::on((std::env::var("PARTYWALL_HOST").unwrap().parse::<std::net::IpAddr>().unwrap(), 25432).into())
            .await;
    let url = postgres.url().replace("sslmode=disable", "sslmode=verify-full");
    kubectl.run(&format!("create secret generic store -n partywall-system --from-literal url={url}")).await;
    kubectl
        .attempt("create configmap store-ca -n partywall-system --from-file ca.crt=/dev/stdin", &postgres.certificate)
        .await
        .unwrap();
    let values = ["min=1", "max=3", "requestsPerSecond=10", "queueing=60s", "tolerance=10s", "downAfter=4s"];
    let values: String = PARTS.iter().flat_map(|part| values.map(|value| format!(",{part}.scaling.{value}"))).collect();
    let patient = "pdp.extraArgs={--max-queueing=1m},pip.extraArgs={--max-queueing=1m}";
    cluster.helm(&format!("upgrade partywall charts/partywall --wait --timeout 120s --set pip.postgresql.secretName=store,pip.postgresql.caConfigMap=store-ca{values},{patient}")).await;
    cluster.await_one_pod_each().await;
    let steps =
        async || kubectl.run("get events -n partywall-system --field-selector reason=ScaledUp --no-headers").await;
    let before = steps().await.lines().count();

    cluster.under_load(&address, "10", tokio::time::sleep(Duration::from_secs(3))).await;
    cluster.under_load(&address, "500", tokio::time::sleep(Duration::from_secs(12))).await;
    assert_eq!(
        (cluster.counts().await.as_str(), steps().await.lines().count()),
        ("1 1", before),
        "a spike changes nothing"
    );

    let risen = async {
        eventually("both have risen", async || cluster.counts().await == "3 3").await;
        for part in PARTS {
            eventually("every replica takes traffic", async || {
                cluster.calls(part).await.iter().filter(|calls| **calls > 50.0).count() == 3
            })
            .await;
        }
    };
    cluster.under_load(&address, "10", risen).await;
    assert!(steps().await.contains("requests per second in all, against 10 for each replica"));
    cluster.under_load(&address, "500", cluster.await_one_pod_each()).await;

    kubectl.attempt("delete -f -", &ban).await.unwrap();
    kubectl.run("delete pod remote -n campus --wait=false").await;
    cluster.helm("upgrade partywall charts/partywall --reset-values --wait --timeout 120s").await;
    kubectl.run("delete secret/store configmap/store-ca -n partywall-system").await;
    cluster.await_webhooks().await;
}
