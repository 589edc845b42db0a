//! Pods and the operator come and go, and no request fails.

use partywall_tests::{checkout, eventually, object};
use serde_json::json;

use crate::cluster::{Cluster, NOTES, pod, teacher_of};

#[tokio::test]
#[ignore = "needs a real kubelet: run tests/run"]
async fn pod_of_a_job_completes() {
    let cluster = Cluster::take().await;
    let mut spec = pod("campus/job", &["ask", "campus.campus:80", "GET /healthz"], json!({}), json!({}))["spec"].take();
    spec["restartPolicy"] = "Never".into();
    let job = json!({"apiVersion": "batch/v1", "kind": "Job", "metadata": {"name": "job", "namespace": "campus"}, "spec": {"template": {"spec": spec}}});
    cluster.kubectl.apply(&job.to_string()).await;
    cluster.kubectl.run("wait job/job -n campus --for condition=Complete --timeout 60s").await;
    assert_eq!(
        cluster.kubectl.run("logs job/job -n campus -c app").await,
        "200\n",
        "its own calls and their answers pass"
    );
    let status = cluster.kubectl.get("pods -n campus -l job-name=job").await["items"][0]["status"].take();
    assert_eq!(status["initContainerStatuses"][1]["state"]["terminated"]["exitCode"], 0);
}

#[tokio::test]
#[ignore = "needs a real kubelet: run tests/run"]
async fn pod_restarts_of_the_application_and_the_operator_under_load_fail_no_request() {
    let cluster = Cluster::take().await;
    let (kubectl, authorization) = (&cluster.kubectl, teacher_of("college-x"));
    let restarts = async {
        for (deployment, namespace) in [("campus", "campus"), ("partywall-operator", "partywall-system")] {
            kubectl.run(&format!("rollout restart deployment/{deployment} -n {namespace}")).await;
        }
        for (deployment, namespace) in [("campus", "campus"), ("partywall-operator", "partywall-system")] {
            kubectl.run(&format!("rollout status deployment/{deployment} -n {namespace} --timeout 120s")).await;
            eventually("the old pods are gone", async || {
                !kubectl.run(&format!("get pods -n {namespace}")).await.contains("Terminating")
            })
            .await;
        }
        cluster.client(&["stop"]).await;
    };
    let load = ["load", "campus.campus:80", NOTES, &authorization, "10"];
    let (printed, ()) = tokio::join!(cluster.client(&load), restarts);
    assert!(printed.parse::<u32>().is_ok_and(|total| total > 200), "{printed:.2000}");
    kubectl.enforce(&object("Tenant/after-the-restart", "{}")).await;
}

#[tokio::test]
#[ignore = "needs a real kubelet: run tests/run"]
async fn pod_creation_waits_for_an_operator_only_where_it_was_opted_in() {
    let cluster = Cluster::take().await;
    let kubectl = &cluster.kubectl;
    // Admitted now, and started once the operator is gone.
    let mut waiting = pod("campus/waiting", &["idle"], json!({}), json!({}));
    waiting["spec"]["schedulingGates"] = json!([{"name": "example.com/gate"}]);
    kubectl.apply(&waiting.to_string()).await;
    kubectl.run("scale deployment/partywall-operator -n partywall-system --replicas 0").await;
    kubectl
        .run("wait pods -l app.kubernetes.io/component=operator -n partywall-system --for delete --timeout 60s")
        .await;

    let admitted = async |manifest: String| {
        kubectl
            .attempt("create --dry-run=server -f -", &manifest)
            .await
            .map_err(|refusal| refusal.contains("failed calling webhook"))
            .map(drop)
    };
    let plain = |id, labels| pod(id, &["idle"], json!({"labels": labels}), json!({})).to_string();
    assert_eq!(admitted(plain("campus/new", json!({}))).await, Err(true));
    assert_eq!(admitted(object("Tenant/new", "{}")).await, Err(true));
    assert_eq!(admitted(plain("campus/new", json!({"partywall.dev/inject": "disabled"}))).await, Ok(()));
    assert_eq!(admitted(plain("default/new", json!({}))).await, Ok(()));
    assert_eq!(cluster.notes("campus.campus:80", Some("college-x")).await, "200");

    kubectl.run(r#"patch pod waiting -n campus --type json -p [{"op":"remove","path":"/spec/schedulingGates"}]"#).await;
    let log = async || {
        kubectl.attempt("logs waiting -n campus -c partywall-sidecar", "").await.map(|(log, _)| log).unwrap_or_default()
    };
    eventually("the sidecar runs without policy", async || log().await.contains("not following the operator")).await;
    assert!(
        kubectl.get("pod waiting -n campus").await["status"]["containerStatuses"][0]["state"]["waiting"].is_object()
    );

    // Even if its own namespace is labelled by mistake, the operator starts again.
    kubectl.run("label namespace partywall-system partywall.dev/protect=enabled").await;
    kubectl.run("scale deployment/partywall-operator -n partywall-system --replicas 2").await;
    kubectl.run("rollout status deployment/partywall-operator -n partywall-system --timeout 90s").await;
    kubectl.run("label namespace partywall-system partywall.dev/protect-").await;
    kubectl.run("wait pod/waiting -n campus --for condition=Ready --timeout 90s").await;
    kubectl.run("delete pod waiting -n campus").await;
    cluster.await_webhooks().await;
}

#[tokio::test]
#[ignore = "needs a real kubelet: run tests/run"]
async fn pod_chart_shows_no_drift_upgrades_its_definitions_and_keeps_them_when_uninstalled() {
    let cluster = Cluster::take().await;
    let kubectl = &cluster.kubectl;
    let rendered = cluster.helm("get manifest partywall").await;
    assert!(
        kubectl.get("mutatingwebhookconfiguration partywall").await["webhooks"][0]["clientConfig"]["caBundle"]
            .is_string()
    );
    assert_eq!(
        kubectl
            .attempt("diff --server-side --field-manager sync -f -", &rendered)
            .await
            .map(|(difference, _)| difference),
        Ok(String::new())
    );

    let next = tempfile::tempdir().unwrap();
    assert!(
        std::process::Command::new("cp")
            .arg("-R")
            .arg(checkout("charts/partywall"))
            .arg(next.path())
            .status()
            .unwrap()
            .success()
    );
    let (chart, indent) = (next.path().join("partywall"), " ".repeat(14));
    let definition = std::fs::read_to_string(chart.join("definitions/tenants.yaml")).unwrap();
    let added = format!("\n{indent}added: {{type: string}}\n{indent}plan:");
    std::fs::write(chart.join("definitions/tenants.yaml"), definition.replace(&format!("\n{indent}plan:"), &added))
        .unwrap();
    cluster
        .helm(&format!(
            "upgrade partywall {} --wait --timeout 90s --set admission.validate=false --set operator.replicas=1",
            chart.display()
        ))
        .await;
    let apply = async |value| kubectl.attempt("apply -f -", &object("Tenant/upgraded", json!({"added": value}))).await;
    eventually("the new field has its type", async || {
        apply(json!(5)).await.is_err_and(|refusal| refusal.contains("must be of type string"))
    })
    .await;
    apply(json!("new")).await.unwrap();
    assert_eq!(kubectl.get("tenant upgraded").await["spec"]["added"], "new");
    kubectl.run("delete tenant upgraded").await;
    cluster.helm("rollback partywall --wait --timeout 90s").await;

    cluster.helm("uninstall partywall --wait --timeout 90s").await;
    eventually("nothing is left but the store", async || {
        kubectl.get("deployments,secrets -n partywall-system").await["items"] == json!([])
    })
    .await;
    kubectl.run("get pvc partywall-pip -n partywall-system").await;
    assert_eq!(kubectl.get("tpol grading -n college-x").await["spec"]["rules"][0]["name"], "staff-grade-their-courses");
    assert_eq!(cluster.notes("campus.campus:80", Some("college-z")).await, "403");

    // The running sidecars learn the new authority from their ConfigMap, which the kubelet rereads when a pod changes.
    cluster.helm("install partywall charts/partywall --wait --timeout 90s").await;
    cluster.await_webhooks().await;
    kubectl.run("annotate pods -n campus -l app=campus example.com/reread=now").await;
    kubectl.apply(&object("IsolationException/college-x/again", "{grantees: [support]}")).await;
    for running in kubectl.get("pods -n campus -l app=campus").await["items"].as_array().unwrap() {
        let address = format!("{}:8080", crate::cluster::addresses(running)[0]);
        eventually("an old sidecar follows the new operator", async || {
            cluster.notes(&address, Some("support")).await == "200"
        })
        .await;
    }
}
