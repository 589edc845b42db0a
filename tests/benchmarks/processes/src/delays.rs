//! How long a change takes to be enforced, and an import to be done.

use std::time::{Duration, Instant};

use partywall_engine::Timestamp;
use partywall_tests::application::Application;
use partywall_tests::http::{Api, Raw, bearer};
use partywall_tests::object;
use partywall_tests::postgres::Postgres;
use partywall_tests::streams::Protocol;
use serde_json::{Value as Json, json};

use crate::cluster::{CORES, Cluster, OBJECTS};
use crate::peers::Peers;
use crate::workload::cases;
use crate::{percentile, report};

const SAMPLES: usize = 300;
const STREAMS: usize = 1000;

/// The milliseconds from `start` until the workload's request gets this status.
async fn awaited(connection: &mut Raw, token: &str, status: u16, start: Instant) -> f64 {
    let (line, authorization) = (format!("GET {}", cases()[0].path()), bearer(token));
    while connection.ask(&line, &[&authorization]).await.status != status {
        assert!(start.elapsed() < Duration::from_secs(60), "it was never enforced");
        tokio::time::sleep(Duration::from_micros(1)).await;
    }
    start.elapsed().as_secs_f64() * 1e3
}

fn spread(what: &str, samples: Vec<f64>) -> f64 {
    let [median, high] = [0.5, 0.99].map(|share| percentile(samples.clone(), share));
    println!("{what:68} {high:8.1} ms at the 99th percentile, {median:.1} at the median");
    high
}

/// Returns the 99th percentile.
pub async fn edits(cluster: &Cluster) -> f64 {
    let (peers, token, mut samples) = (Peers::new(), cases()[0].token(&cluster.key, "u1"), Vec::new());
    let application = peers.nginx(None).await;
    let sidecar = cluster.part(CORES[2], &format!("sidecar --upstream {}", application.address)).await;
    let mut connection = Raw::connect(sidecar.address).await;
    for permits in [false, true].into_iter().cycle().take(SAMPLES) {
        cluster.edit(permits, "").await;
        samples.push(awaited(&mut connection, &token, if permits { 200 } else { 403 }, Instant::now()).await);
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    spread(&format!("from the API server's answer to enforcement, {} tenants", cluster.tenants), samples)
}

pub async fn streams(cluster: &Cluster) {
    let sidecar = cluster.part(CORES[2], &format!("sidecar --upstream {}", Application::start().await.address)).await;
    cluster.server.kubectl.enforce(&object("IsolationException/t1/visit", "{grantees: [t0]}")).await;
    let (token, mut streams) = (cases()[0].token(&cluster.key, "u1"), Vec::new());
    for protocol in Protocol::ALL.into_iter().cycle().take(Protocol::ALL.len() * STREAMS) {
        let stream = protocol.open(sidecar.address, "/streams/t1/1", &token).await.unwrap();
        streams.push(tokio::spawn(async move { (stream.await == protocol.denial()).then(Instant::now).unwrap() }));
    }
    tokio::time::sleep(Duration::from_secs(1)).await;
    let (start, clock) = (Instant::now(), partywall_checkpoint::now_millis());
    cluster.api.ok(&format!("DELETE {OBJECTS}/namespaces/t1/isolationexceptions/visit"), Json::Null).await;
    let ends = futures::future::try_join_all(streams).await.unwrap();
    spread(
        "from deleting an exception to the end of each of 3,000 streams",
        ends.into_iter().map(|end| (end - start).as_secs_f64() * 1e3).collect(),
    );
    tokio::time::sleep(Duration::from_secs(1)).await;
    let log = sidecar.process.stdout();
    let lines =
        log.lines().map(|line| serde_json::from_str::<Json>(line).unwrap()).filter(|line| line["ended"] == true);
    let times = lines.map(|line| Timestamp::parse(line["time"].as_str().unwrap()).unwrap().unix_millis());
    spread("the same, to the sidecar's ruling, by its log", times.map(|time| (time - clock) as f64).collect());
}

pub async fn identities(cluster: &Cluster) {
    let (kubectl, peers, postgres) = (&cluster.server.kubectl, Peers::new(), Postgres::start().await);
    let directories = [("t0", "scim: {tokenSecret: scim}"), ("t1", "file: {}"), ("t2", "file: {}")]
        .map(|(tenant, way)| object(&format!("Directory/{tenant}/staff"), format!("{{{way}, assurance: 2}}")));
    kubectl.enforce(&directories.concat()).await;
    let (application, folder) = (peers.nginx(None).await, tempfile::tempdir().unwrap());
    for (store, flags) in [
        ("SQLite", format!("pip --data-dir {}", folder.path().display())),
        ("PostgreSQL", format!("pip --database-url {}", postgres.url())),
    ] {
        // With PostgreSQL, the sidecar follows another replica than the one that is told.
        let told = cluster.part(CORES[2], &flags).await;
        let other = if store == "SQLite" { None } else { Some(cluster.part(CORES[2], &flags).await) };
        let sidecar = cluster
            .part(
                CORES[2],
                &format!(
                    "sidecar --upstream {} --pip http://{}",
                    application.address,
                    other.as_ref().unwrap_or(&told).address
                ),
            )
            .await;
        let (scim, mut connection, mut samples) =
            (Api::at(told.address), Raw::connect(sidecar.address).await, Vec::new());
        for n in 0..SAMPLES {
            let (user, token) = (
                scim.ok("POST /tenants/t0/scim/v2/Users", json!({"userName": format!("u{n}")})).await,
                cases()[0].token(&cluster.key, &format!("u{n}")),
            );
            tokio::time::sleep(Duration::from_millis(60 + n as u64 % 50)).await;
            awaited(&mut connection, &token, 200, Instant::now()).await;
            let (start, deactivation) =
                (Instant::now(), json!({"Operations": [{"op": "replace", "value": {"active": false}}]}));
            scim.ok(&format!("PATCH /tenants/t0/scim/v2/Users/{}", user["id"].as_str().unwrap()), deactivation).await;
            samples.push(awaited(&mut connection, &token, 403, start).await);
        }
        spread(&format!("from sending a SCIM deactivation to refusal, {store}"), samples);
        drop((told, other, sidecar));
        let (large, small) =
            (import(cluster, &flags, "t1", 100_000).await, import(cluster, &flags, "t2", 10_000).await);
        report(&format!("import, {store}: 100,000 people over 10,000, time"), [large.0, small.0], "s");
        report(&format!("import, {store}: the same, growth of the PIP's peak memory"), [large.1, small.1], "MB");
    }
    kubectl.run("delete directories --all --all-namespaces").await;
}

/// Seconds and megabytes.
async fn import(cluster: &Cluster, flags: &str, tenant: &str, people: usize) -> (f64, f64) {
    let rows = (0..people).map(|n| format!("{n:07}|Given{n}|Family{n}|d{}|p{n}@example.com|2\n", n % 50));
    let (pip, file) = (
        cluster.part(CORES[2], flags).await,
        rows.fold("EMPL_ID|FIRST_NAME|LAST_NAME|DEPT_ID|EMAIL|LOA_VALUE\n".to_owned(), |file, row| file + &row),
    );
    let request = Api::at(pip.address)
        .request(&format!("POST /tenants/{tenant}/directories/staff/import"))
        .timeout(Duration::from_secs(900));
    let (start, before) = (Instant::now(), pip.process.memory("VmHWM"));
    assert_eq!(
        Api::finish(request.header("content-type", "text/csv").body(file)).await.json()["actions"]["Provision"],
        people
    );
    (start.elapsed().as_secs_f64(), (pip.process.memory("VmHWM") - before) as f64 * 1024.0 / 1e6)
}
