//! Two operators.

use partywall_tests::http::{digest, metric};
use partywall_tests::relay::Relay;
use partywall_tests::{eventually, object};

use crate::installation::{Installation, Operator, Sidecar, free_address, visit};

#[tokio::test]
#[ignore = "needs a real API server: run tests/run"]
async fn both_serve_one_digest_the_leader_alone_writes_and_ready_speaks_for_the_others_sidecars_too() {
    let mut installed = Installation::start().await;
    let (kubectl, stream) = (installed.kubectl.clone(), free_address());
    let second = Operator::start(&kubectl.kubeconfig, stream, "--name second").await;
    let relay = Relay::to(stream).await;
    let far = Sidecar::start(relay.address).await;
    eventually("its sidecar has the same tree", async || {
        digest(far.admin).await == digest(installed.operator().admin).await
    })
    .await;
    eventually("it reports", async || {
        kubectl.run("get leases -n partywall-system").await.contains("partywall-replica-second")
    })
    .await;
    kubectl.enforce(&object("Tenant/first", "{}")).await;
    assert_eq!(digest(far.admin).await, digest(installed.sidecar.admin).await);

    relay.silence();
    kubectl.apply(&visit("")).await;
    let reason = async || kubectl.get("iex visit -n college-x").await["status"]["conditions"][0]["reason"].clone();
    eventually("the status says that a sidecar lags", async || reason().await == "Propagating").await;
    drop(far);
    kubectl.reason("iex visit -n college-x", "InForce").await;
    for (series, expected) in [("leader", 0.0), ("status_writes_total", 0.0)] {
        assert_eq!(metric(second.admin, &format!("partywall_operator_{series}")).await, Some(expected));
    }

    let mut first = installed.operator.take().unwrap();
    first.process.terminate();
    assert!(first.process.exit().await.success());
    kubectl.enforce(&object("Tenant/second", "{}")).await;
    assert_eq!(kubectl.get("lease partywall-operator -n partywall-system").await["spec"]["holderIdentity"], "second");

    // A leader that is killed gives nothing back, and is replaced once its term is up.
    let third = Operator::start(&kubectl.kubeconfig, free_address(), "--name third").await;
    drop(second);
    eventually("the third leads", async || metric(third.admin, "partywall_operator_leader").await == Some(1.0)).await;
}
