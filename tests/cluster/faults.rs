//! Whatever stops or goes silent, no decision is wrong.

use std::cell::Cell;
use std::net::SocketAddr;
use std::time::Duration;

use partywall_tests::api_server::tool;
use partywall_tests::http::{Raw, ask, digest, metric};
use partywall_tests::relay::Relay;
use partywall_tests::{eventually, object};

use crate::installation::{Installation, Operator, Sidecar, free_address, visit};

/// Asks, until `done`, what must be allowed and what must not. Returns how often.
async fn load(sidecar: SocketAddr, [insider, outsider]: [String; 2], done: &Cell<bool>) -> u32 {
    let (mut caller, mut rounds) = (Raw::connect(sidecar).await, 0);
    while !done.get() && rounds < 50_000 {
        for (who, request, expected) in [
            (&insider, "GET /tenants/college-x/courses/algebra/materials/notes", 200),
            (&outsider, "GET /tenants/college-x/courses/joint-101/materials/syllabus", 200),
            (&outsider, "GET /tenants/college-x/courses/algebra/materials/notes", 403),
            // The tenant permits this, and only the provider's Deny stands in its way.
            (&insider, "DELETE /tenants/college-x/courses/algebra/materials/notes", 403),
        ] {
            assert_eq!(caller.ask(request, &[who]).await.status, expected, "{request}");
        }
        rounds += 1;
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
    rounds
}

#[tokio::test]
#[ignore = "needs a real API server: run tests/run"]
async fn the_operator_and_the_api_server_restart_under_load_with_no_wrong_decision() {
    let mut installed = Installation::start().await;
    let (kubectl, done) = (installed.kubectl.clone(), Cell::new(false));
    let load =
        load(installed.sidecar.address, ["college-x", "college-y"].map(|tenant| installed.teacher_of(tenant)), &done);
    let faults = async {
        installed.operator = None;
        kubectl.apply(&visit("")).await;
        installed.start_operator().await;
        assert_eq!(installed.notes("college-z").await, 200);

        installed.server.kill();
        eventually("the sidecar knows its tree's age", async || {
            metric(installed.sidecar.admin, "partywall_tree_age_seconds").await > Some(3.0)
        })
        .await;
        installed.server.resume().await;
        kubectl.run("delete iex visit -n college-x").await;
        eventually("the deletion is enforced", async || installed.notes("college-z").await == 403).await;

        // An operator that starts while the API server is down has no tree, and offers none.
        installed.server.kill();
        let mut stopping = installed.operator.take().unwrap();
        stopping.process.terminate();
        assert!(stopping.process.exit().await.success());
        installed.operator = Some(Operator::start(&kubectl.kubeconfig, installed.stream, "").await);
        installed.sidecar.process.said("has not finished its first list", 1).await;
        assert_eq!(ask(installed.operator().admin, "GET /readyz", &[]).await.status, 503);
        installed.server.resume().await;
        kubectl.enforce(&visit("")).await;
        assert_eq!(installed.notes("college-z").await, 200);
        done.set(true);
    };
    assert!(tokio::join!(load, faults).0 > 100);
}

#[tokio::test]
#[ignore = "needs a real API server: run tests/run"]
async fn an_operator_that_cannot_list_one_kind_serves_no_partial_tree() {
    let mut installed = Installation::applied().await;
    let kubectl = installed.kubectl.clone();
    let kinds =
        partywall_crds::Kind::ALL.iter().map(|kind| kind.plural()).filter(|plural| *plural != "providerpolicies");
    let all_but_denies = &*kinds.chain(["namespaces"]).collect::<Vec<_>>().join(",");
    kubectl.run("create serviceaccount half-blind").await;
    for (name, resources) in [("most", all_but_denies), ("rest", "providerpolicies")] {
        kubectl.run(&format!("create clusterrole {name} --verb list,watch --resource {resources}")).await;
    }
    kubectl.run("create clusterrolebinding most --clusterrole most --serviceaccount default:half-blind").await;
    let kubeconfig =
        installed.server.kubeconfig(installed.server.address, kubectl.run("create token half-blind").await.trim());
    installed.operator = Some(Operator::start(&kubeconfig, installed.stream, "").await);

    installed.operator().process.said("providerpolicies.partywall.dev is forbidden", 1).await;
    installed.sidecar.process.said("has not finished its first list", 1).await;
    assert_eq!((digest(installed.operator().admin).await, installed.notes("college-x").await), (None, 503));
    kubectl.run("create clusterrolebinding rest --clusterrole rest --serviceaccount default:half-blind").await;
    installed.in_step().await;
    assert_eq!(installed.notes("college-x").await, 200);
}

#[tokio::test]
#[ignore = "needs a real API server: run tests/run"]
async fn a_silent_api_server_is_given_up_on_and_the_new_list_drops_what_was_deleted() {
    let mut installed = Installation::applied().await;
    let kubectl = installed.kubectl.clone();
    let relay = Relay::to(installed.server.address).await;
    installed.operator = Some(
        Operator::start(
            &installed.server.kubeconfig(relay.address, "admin-token"),
            installed.stream,
            "--watch-timeout 2s",
        )
        .await,
    );
    kubectl.enforce(&visit("")).await;
    installed.in_step().await;

    relay.silence();
    kubectl.run("delete iex visit -n college-x").await;
    installed.operator().process.said("the API server is silent", 1).await;
    assert_eq!(installed.notes("college-z").await, 200);
    // A restart empties the API server's history, so the deletion can never come as an event.
    installed.server.kill();
    installed.server.resume().await;
    let gone = kubectl
        .run("get --raw /apis/partywall.dev/v1alpha1/isolationexceptions?watch=1&resourceVersion=2&timeoutSeconds=5")
        .await;
    assert!(gone.contains("\"code\":410"), "{gone}");
    relay.aim_at(installed.server.address);
    eventually("the deletion is enforced", async || installed.notes("college-z").await == 403).await;
    eventually("the tree is current again", async || {
        metric(installed.operator().admin, "partywall_operator_tree_age_seconds").await == Some(0.0)
    })
    .await;
}

#[tokio::test]
#[ignore = "needs a real API server: run tests/run"]
async fn a_sidecar_does_not_go_back_to_a_replica_that_lags_and_follows_it_once_it_has_caught_up() {
    let mut installed = Installation::applied().await;
    let kubectl = installed.kubectl.clone();
    kubectl.apply(&visit("")).await;
    let (to_api_server, lagging_stream) = (Relay::to(installed.server.address).await, free_address());
    let lagging = Operator::start(
        &installed.server.kubeconfig(to_api_server.address, "admin-token"),
        lagging_stream,
        "--watch-timeout 2s --name lagging",
    )
    .await;
    eventually("the first replica has a tree", async || digest(lagging.admin).await.is_some()).await;
    let to_operator = Relay::to(installed.stream).await;
    installed.sidecar = Sidecar::start(to_operator.address).await;
    installed.start_operator().await;
    assert_eq!(digest(lagging.admin).await, digest(installed.operator().admin).await);

    to_api_server.silence();
    kubectl.run("delete iex visit -n college-x").await;
    eventually("the deletion is enforced", async || installed.notes("college-z").await == 403).await;
    to_operator.aim_at(lagging_stream);
    installed.operator = None;
    installed.sidecar.process.said("older than the one in force", 1).await;
    assert_eq!(installed.notes("college-z").await, 403);

    to_api_server.aim_at(installed.server.address);
    kubectl.apply(&object("Tenant/college-x", "{suspended: true}")).await;
    eventually("the sidecar follows the other replica", async || installed.notes("college-x").await == 403).await;
}

#[tokio::test]
#[ignore = "needs a real API server: run tests/run"]
async fn after_resource_versions_go_back_a_higher_epoch_resets_the_order() {
    let mut installed = Installation::start().await;
    for n in 0..20 {
        installed.kubectl.apply(&visit(&format!("reason: r{n}"))).await;
    }
    installed.kubectl.enforce(&visit("")).await;
    // A younger cluster stands for one whose etcd was restored.
    let restored = Installation::applied().await;
    installed.operator = None;
    installed.operator = Some(Operator::start(&restored.kubectl.kubeconfig, installed.stream, "").await);
    installed.sidecar.process.said("raise its --epoch", 1).await;
    assert_eq!(installed.notes("college-z").await, 200);
    installed.operator = None;
    installed.operator = Some(Operator::start(&restored.kubectl.kubeconfig, installed.stream, "--epoch 1").await);
    installed.in_step().await;
}

#[tokio::test]
#[ignore = "needs a real API server: run tests/run"]
async fn a_namespace_is_deleted_while_the_operator_is_down() {
    let mut installed = Installation::start().await;
    installed.operator = None;
    let flags = "--controllers namespace --leader-elect=false --secure-port 0 --kubeconfig";
    let mut controller = tool("kube-controller-manager");
    let _controller =
        partywall_tests::process::Process::start(controller.args(flags.split(' ')).arg(&installed.kubectl.kubeconfig));
    installed.kubectl.run("delete namespace college-x --timeout 90s").await;
    installed.start_operator().await;
    let shared = "GET /tenants/college-x/courses/joint-101/materials/syllabus";
    assert_eq!(ask(installed.sidecar.address, shared, &[&installed.teacher_of("college-y")]).await.status, 403);
}
