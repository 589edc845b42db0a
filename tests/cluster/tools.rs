//! The author's tools on the current cluster, as `kubectl partywall`.

use partywall_tests::api_server::run;

use crate::installation::{Installation, visit};

#[tokio::test]
#[ignore = "needs a real API server: run tests/run"]
async fn they_read_the_clusters_objects_and_compare_them_with_files() {
    let (installation, plugins) = (Installation::applied().await, tempfile::tempdir().unwrap());
    std::os::unix::fs::symlink(env!("CARGO_BIN_EXE_partywall-under-test"), plugins.path().join("kubectl-partywall"))
        .unwrap();
    let plugin = async |arguments: &str| {
        let mut command = installation.kubectl.command("kubectl", &format!("partywall {arguments}"));
        command.env("PATH", plugins.path());
        run(command, "").await.map(|(printed, _)| printed)
    };
    installation.kubectl.run("delete identityproviders --all --all-namespaces").await;
    assert!(plugin("tree college-x").await.unwrap().contains("staff-grade-their-courses"));
    assert!(plugin("test examples/campus").await.unwrap().contains("6 passed"));
    assert!(plugin("diff cluster examples/campus").await.unwrap().starts_with("no change"));
    installation.kubectl.apply(&visit("when: resource.nothing")).await;
    assert!(plugin("check --cluster").await.unwrap_err().contains("IsolationException/college-x/visit: error"));
    installation.kubectl.apply(&visit("")).await;
    assert!(
        plugin("diff examples/campus cluster --fail-on-widening")
            .await
            .unwrap_err()
            .contains("from college-z to college-x")
    );
}
