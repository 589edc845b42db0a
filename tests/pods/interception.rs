//! What reaches a pod, and what does not.

use partywall_tests::{eventually, object};
use serde_json::{Value as Json, json};

use crate::cluster::{Cluster, addresses, pod};

#[tokio::test]
#[ignore = "needs a real kubelet: run tests/run"]
async fn pod_requests_to_its_own_address_are_decided_and_follow_an_exception() {
    let cluster = Cluster::take().await;
    let pods = cluster.kubectl.get("pods -n campus -l app=campus").await;
    let running = pods["items"].as_array().unwrap().iter().filter(|pod| pod["metadata"]["deletionTimestamp"].is_null());
    let targets: Vec<_> = running
        .flat_map(addresses)
        .map(|address| format!("{address}:8080"))
        .chain(["campus.campus:80".into()])
        .collect();
    assert!(targets.iter().any(|target| target.starts_with('[')), "the cluster must be dual-stack: {targets:?}");
    for target in &targets {
        for (tenant, expected) in [(None, "401"), (Some("college-x"), "200"), (Some("college-z"), "403")] {
            assert_eq!(cluster.notes(target, tenant).await, expected, "{tenant:?} at {target}");
        }
    }
    // The two pods may follow different replicas, and `Ready` speaks for both.
    cluster.kubectl.enforce(&object("IsolationException/college-x/visit", "{grantees: [college-z]}")).await;
    for target in &targets {
        assert_eq!(cluster.notes(target, Some("college-z")).await, "200", "{target}");
    }
    cluster.kubectl.run("delete iex visit -n college-x").await;
    eventually("the deletion is enforced", async || cluster.notes(&targets[0], Some("college-z")).await == "403").await;
    assert!(
        cluster
            .kubectl
            .run("logs -n campus -l app=campus -c partywall-sidecar --tail 100")
            .await
            .contains("IsolationException/college-x/visit")
    );
}

fn service(namespace: &str, ports: &str) -> String {
    let route = "{path: '/tenants/{tenant}/courses/{course}/materials/{id}', action: read, resource: {type: material, id: {path: id}, tenant: {path: tenant}}}";
    object(
        &format!("ProtectedService/{namespace}/many"),
        format!("{{selector: {{matchLabels: {{app: many}}}}, routes: [{route}], {ports}}}"),
    )
}

/// A probe of each kind: with a named port, a `Host` header and a path without its slash; and a hook.
fn probed() -> Json {
    let http = json!({"path": "alive", "port": "web", "httpHeaders": [{"name": "Host", "value": "probe.test"}]});
    json!({
        "ports": [{"name": "web", "containerPort": 8080}, {"containerPort": 9100}],
        "startupProbe": {"grpc": {"port": 9000}, "periodSeconds": 1, "failureThreshold": 30, "timeoutSeconds": 5},
        "readinessProbe": {"httpGet": http, "periodSeconds": 1, "timeoutSeconds": 5},
        "livenessProbe": {"tcpSocket": {"port": 9200}, "periodSeconds": 1, "timeoutSeconds": 5},
        "lifecycle": {"preStop": {"httpGet": {"path": "/hook", "port": 8080}}},
    })
}

#[tokio::test]
#[ignore = "needs a real kubelet: run tests/run"]
async fn pod_ports_are_closed_unless_listed_and_probes_open_nothing() {
    let cluster = Cluster::take().await;
    let metadata = json!({"labels": {"app": "many"}, "annotations": {"partywall.dev/exempt-udp-ports": "9400"}});
    // The pod comes before its service, as it may under GitOps.
    let hosts = cluster.start(&pod("campus/many", &["serve", "[::]"], metadata, probed())).await;
    let ask =
        async |host: &str, port: u16, request: &str| cluster.client(&["ask", &format!("{host}:{port}"), request]).await;
    assert_eq!(ask(&hosts[0], 8080, "GET /healthz").await, "closed");

    cluster.kubectl.enforce(&service("campus", "ports: [8080, 9300], exemptPorts: [9100]")).await;
    for host in &hosts {
        for (port, expected) in [(8080, "401"), (9100, "200"), (9200, "closed"), (9000, "closed"), (15006, "closed")] {
            assert_eq!(ask(host, port, "GET /").await, expected, "{host}:{port}");
        }
        assert_eq!(
            cluster.notes(&format!("{host}:9300"), Some("college-x")).await,
            "502",
            "a port on loopback stays out of reach"
        );
        for (port, expected) in [(9400, "open"), (9500, "closed")] {
            assert_eq!(cluster.client(&["udp", &format!("{host}:{port}")]).await, expected, "UDP {host}:{port}");
        }
    }
    assert_eq!(
        cluster
            .client(&[
                "ask",
                &format!("{}:8080", hosts[0]),
                "GET /alive",
                "Host: probe.test",
                "User-Agent: kube-probe/1.37"
            ])
            .await,
        "401"
    );
    for guess in ["GET /alive", "GET /key/probes/app.preStop", "GET /leaving"] {
        assert_eq!(ask(&hosts[0], 15021, guess).await, "404");
    }
    cluster.kubectl.enforce(&service("campus", "ports: [8080]")).await;
    assert_eq!(ask(&hosts[0], 9100, "GET /").await, "closed");

    // The rules can be installed again, as they are when a pod's sandbox is made anew.
    let again = "debug many -n campus --image partywall:0.1.0 --container again --custom tests/pods/as-root.json --profile netadmin -- partywall firewall --pod-ips again";
    cluster.kubectl.run(again).await;
    cluster.kubectl.run("wait pod/many -n campus --timeout 60s --for jsonpath={.status.ephemeralContainerStatuses[0].state.terminated.exitCode}=0").await;
    assert_eq!(ask(&hosts[0], 8080, "GET /").await, "401");
    assert_eq!(cluster.kubectl.get("pod many -n campus").await["status"]["containerStatuses"][0]["restartCount"], 0);

    let logs = partywall_tests::process::Process::start(
        &mut cluster.kubectl.command("kubectl", "logs many -n campus -c app --follow"),
    );
    eventually("the log is followed", async || logs.stdout().contains("serving")).await;
    cluster.kubectl.run("delete -n campus pod/many psvc/many").await;
    assert!(logs.stdout().contains("the hook was called"));
}

#[tokio::test]
#[ignore = "needs a real kubelet: run tests/run"]
async fn pod_probes_fail_when_the_application_fails_them() {
    let cluster = Cluster::take().await;
    let failing = [
        ("http", json!({"httpGet": {"path": "/alive", "port": 8080}}), "status 404"),
        ("tcp", json!({"tcpSocket": {"port": 9999}}), "refused"),
        ("grpc", json!({"grpc": {"port": 9000, "service": "unknown"}}), "not found"),
    ];
    for (name, probe, _) in &failing {
        cluster
            .kubectl
            .apply(
                &pod(&format!("campus/{name}"), &["serve", "[::]"], json!({}), json!({"readinessProbe": probe}))
                    .to_string(),
            )
            .await;
    }
    for (name, _, cause) in failing {
        cluster
            .kubectl
            .run(&format!("wait pod/{name} -n campus --timeout 60s --for jsonpath={{.status.phase}}=Running"))
            .await;
        let stored = cluster.kubectl.get(&format!("pod {name} -n campus")).await;
        let path = stored["spec"]["containers"][0]["readinessProbe"]["httpGet"]["path"].as_str().unwrap();
        let probe = format!("get --raw /api/v1/namespaces/campus/pods/{name}:15021/proxy{path} -v 8");
        eventually(&format!("the {name} probe fails with {cause:?}"), async || {
            cluster.kubectl.attempt(&probe, "").await.unwrap_err().contains(cause)
        })
        .await;
        assert_eq!(stored["status"]["containerStatuses"][0]["ready"], false);
    }
    cluster.kubectl.run("delete pod http tcp grpc -n campus").await;
}

#[tokio::test]
#[ignore = "needs a real kubelet: run tests/run"]
async fn pod_on_loopback_passes_the_restricted_level_and_cannot_be_exposed_by_mistake() {
    let cluster = Cluster::take().await;
    cluster.kubectl.run("create namespace strict").await;
    cluster
        .kubectl
        .run("label namespace strict partywall.dev/protect=enabled pod-security.kubernetes.io/enforce=restricted")
        .await;
    cluster.kubectl.enforce(&service("strict", "ports: [8080], exemptPorts: [9100]")).await;
    let restricted = |name: &str, host, interception| {
        let security = json!({"runAsNonRoot": true, "allowPrivilegeEscalation": false, "capabilities": {"drop": ["ALL"]}, "seccompProfile": {"type": "RuntimeDefault"}});
        let metadata = json!({"labels": {"app": "many"}, "annotations": {"partywall.dev/interception": interception}});
        pod(
            &format!("strict/{name}"),
            &["serve", host],
            metadata,
            partywall_tests::merged(probed(), json!({"securityContext": security})),
        )
    };
    for host in cluster.start(&restricted("good", "127.0.0.1", "loopback")).await {
        for (port, tenant, expected) in [
            (8080, None, "401"),
            (8080, Some("college-x"), "200"),
            (8080, Some("college-z"), "403"),
            (9100, None, "200"),
            (9200, None, "closed"),
        ] {
            assert_eq!(cluster.notes(&format!("{host}:{port}"), tenant).await, expected, "{tenant:?} at {host}:{port}");
        }
    }
    let refusal = cluster
        .kubectl
        .attempt("apply -f -", &restricted("privileged", "[::]", "redirect").to_string())
        .await
        .unwrap_err();
    assert!(refusal.contains("violates PodSecurity"), "{refusal}");

    cluster.kubectl.apply(&restricted("careless", "[::]", "loopback").to_string()).await;
    let failed = async || {
        cluster
            .kubectl
            .attempt("logs careless -n strict -c app", "")
            .await
            .is_ok_and(|(log, _)| log.contains("AddrInUse"))
    };
    eventually("an application that binds every address fails", failed).await;
    cluster.kubectl.run("delete namespace strict --wait=false").await;
}
