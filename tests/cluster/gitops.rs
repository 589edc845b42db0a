//! `examples/gitops`

use std::process::Command;

use partywall_tests::api_server::{ApiServer, run};
use partywall_tests::checkout;
use partywall_tests::http::digest;

use crate::chart::apply_templates;
use crate::installation::{Operator, free_address};

/// Runs the pipeline's step in a copy of the example, after `change`.
async fn pipeline(change: &str) -> Result<String, String> {
    let copy = tempfile::tempdir().unwrap();
    std::os::unix::fs::symlink(env!("CARGO_BIN_EXE_partywall-under-test"), copy.path().join("partywall")).unwrap();
    let script =
        format!("cp -R \"$0\" . && PATH=$PWD:$PARTYWALL_TOOLS:$PATH && cd gitops && {change} && pipeline/check");
    let mut shell = Command::new("bash");
    shell.current_dir(&copy).args(["-c", &script]).arg(checkout("examples/gitops"));
    run(shell, "").await.map(|(printed, _)| printed)
}

#[tokio::test]
#[ignore = "needs kubectl: run tests/run"]
async fn the_pipeline_refuses_a_slip_and_a_tenant_that_writes_the_providers_kinds() {
    let edit = |script| format!("sed -i.old '{script}' base/tenants/globex/policies.yaml");
    assert!(pipeline(&edit("s/when:/wehn:/")).await.unwrap_err().contains("did you mean `when`?"));
    assert!(
        pipeline(&edit("s/TenantPolicy/ProviderPolicy/"))
            .await
            .unwrap_err()
            .contains("a kind that a tenant may not write")
    );
}

#[tokio::test]
#[ignore = "needs two real API servers: run tests/run"]
async fn two_clusters_given_the_base_in_any_order_report_one_digest_and_then_no_difference() {
    let checked = pipeline("true").await.unwrap();
    let (east, west) = tokio::join!(ApiServer::start(), ApiServer::start());
    for (seed, name, server) in [(1, "east", &east), (2, "west", &west)] {
        let kubectl = &server.kubectl;
        apply_templates(kubectl, &["roles"]).await;
        let operator = Operator::start(&kubectl.kubeconfig, free_address(), "").await;
        let folder = format!("examples/gitops/clusters/{name}");
        let rendered = kubectl.run(&format!("kustomize {folder}")).await;
        let mut documents: Vec<_> = rendered.split("---\n").collect();
        fastrand::Rng::with_seed(seed).shuffle(&mut documents);
        // As any tool does, this tries again what came before its namespace.
        let shuffled = documents.join("---\n");
        assert!(kubectl.attempt("apply --server-side -f -", &shuffled).await.unwrap_err().contains("not found"));
        kubectl.attempt("apply --server-side -f -", &shuffled).await.unwrap();
        kubectl.run("wait --for condition=Ready --timeout 90s partywall --all --all-namespaces").await;

        let reported = digest(operator.admin).await.unwrap();
        assert_eq!(checked.matches(&reported).count(), 2, "{checked}");
        assert_eq!(kubectl.run(&format!("diff --server-side --kustomize {folder}")).await, "");
    }
}
