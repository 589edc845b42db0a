//! What a request costs the sidecar and the PDP, and what it costs their peers.

use partywall_tests::http::{Api, Raw, ask, bearer};
use serde_json::Value as Json;

use crate::cluster::{CORES, Cluster, Server};
use crate::load::{Subject, costs, latencies};
use crate::peers::Peers;
use crate::report;
use crate::workload::{Case, cases};

const UNSEEN: usize = 3000;

/// Microseconds for each request, one at a time: with tokens that it has never seen, and with the same ones again.
async fn first_sight(subject: &Subject<'_>, tokens: &[String]) -> [f64; 2] {
    let (mut connection, mut costs) = (Raw::connect(subject.servers[0].address).await, [0.0; 2]);
    for cost in &mut costs {
        let before = subject.cpu();
        for token in tokens {
            assert_eq!(connection.ask(&format!("GET {}", subject.path), &[&bearer(token)]).await.status, 200);
        }
        *cost = (subject.cpu() - before).as_secs_f64() * 1e6 / tokens.len() as f64;
    }
    costs
}

pub async fn sidecars(cluster: &Cluster) {
    let (peers, cases, store) = (Peers::new(), cases(), tempfile::tempdir().unwrap());
    let (application, opa) = (peers.nginx(None).await, peers.opa(cluster.tenants).await);
    let pip = cluster.part(CORES[0], &format!("pip --data-dir {}", store.path().display())).await;
    let sidecar = cluster
        .part(CORES[0], &format!("sidecar --upstream {} --pip http://{}", application.address, pip.address))
        .await;
    let nginx = peers.nginx(Some(application.address)).await;
    let (with_rbac, with_opa) = (
        peers.envoy(&cluster.key, application.address, None).await,
        peers.envoy(&cluster.key, application.address, Some(opa.address)).await,
    );
    for case in &cases {
        for server in [&sidecar, &with_rbac, &with_opa] {
            let answer = ask(
                server.address,
                &format!("{} {}", case.rule.method, case.path()),
                &[&bearer(&case.token(&cluster.key, "u1"))],
            )
            .await;
            // The sidecar refuses a weak sign-in with a challenge.
            let expected = if case.is_allowed { [200; 2] } else { [401, 403] };
            assert!(expected.contains(&answer.status), "they must decide alike: {answer:?}");
        }
    }
    let token = cases[0].token(&cluster.key, "u1");
    let subject = |servers| Subject { servers, path: cases[0].path(), token: Some(&token), body: None };
    let (ours, bare, rbac, asking, direct) = (
        subject(vec![&sidecar]),
        subject(vec![&nginx]),
        subject(vec![&with_rbac]),
        subject(vec![&with_opa, &opa]),
        subject(vec![&application]),
    );
    let metered = Subject { path: cases[0].path().replace("tenants", "metered"), ..subject(vec![&sidecar]) };

    let [cost, with_meter, of_nginx, of_rbac, of_opa] = costs([&ours, &metered, &bare, &rbac, &asking]).await;
    report("CPU per request: nginx, bare, over the sidecar", [of_nginx, cost], "µs");
    report("CPU per request: Envoy with JWT and RBAC over the sidecar", [of_rbac, cost], "µs");
    report("CPU per request: Envoy with JWT, asking OPA, over the sidecar", [of_opa, cost], "µs");
    report("CPU per request: the sidecar with a meter over without", [with_meter, cost], "µs");
    report(
        "resident memory, 100 tenants: Envoy and OPA over the sidecar",
        [asking.megabytes(), ours.megabytes()],
        "MB",
    );
    report(
        "the sidecar's resident memory over its heap and stacks",
        [ours.megabytes(), sidecar.process.memory("RssAnon") as f64 * 1024.0 / 1e6],
        "MB",
    );
    let [none, latency, of_nginx, of_opa] = latencies([&direct, &ours, &bare, &asking]).await;
    report("added latency at the 99th percentile: nginx over the sidecar", [of_nginx - none, latency - none], "µs");
    report(
        "added latency at the 99th percentile: Envoy and OPA over the sidecar",
        [of_opa - none, latency - none],
        "µs",
    );
    let tokens: Vec<_> = (0..UNSEEN).map(|n| cases[0].token(&cluster.key, &format!("unseen-{n}"))).collect();
    report(
        "CPU per request, one at a time: the sidecar, unseen token over cached",
        first_sight(&ours, &tokens).await,
        "µs",
    );
    report("CPU per request, one at a time: Envoy, unseen token over cached", first_sight(&rbac, &tokens).await, "µs");
}

pub async fn decision_services(cluster: &Cluster) {
    let peers = Peers::new();
    let (pdp, opa, cerbos) =
        (cluster.part(CORES[0], "pdp").await, peers.opa(cluster.tenants).await, peers.cerbos(cluster.tenants).await);
    let ours = checked(&pdp, "/access/v1/evaluation", Case::for_partywall, r#""decision":true"#).await;
    let of_opa = checked(&opa, "/v1/data/tenants/t0/allow", Case::for_opa, r#""result":true"#).await;
    let of_cerbos = checked(&cerbos, "/api/check/resources", Case::for_cerbos, "EFFECT_ALLOW").await;
    let [cost, of_opa, of_cerbos] = costs([&ours, &of_opa, &of_cerbos]).await;
    report("CPU per decision: OPA's server over the PDP", [of_opa, cost], "µs");
    report("CPU per decision: Cerbos over the PDP", [of_cerbos, cost], "µs");
}

/// Once it has decided every case as it should. `yes` is in each answer that allows.
pub async fn checked<'a>(server: &'a Server, path: &str, body: fn(&Case) -> Json, yes: &str) -> Subject<'a> {
    let api = Api::at(server.address);
    crate::cluster::until(async || api.send(&format!("POST {path}"), &body(&cases()[0])).await.body.contains(yes))
        .await;
    for case in cases() {
        assert_eq!(
            api.ok(&format!("POST {path}"), body(&case)).await.to_string().contains(yes),
            case.is_allowed,
            "they must decide alike"
        );
    }
    Subject { servers: vec![server], path: path.into(), token: None, body: Some(body(&cases()[0])) }
}
