//! What grows with tenants, with sidecars and with time.

use std::time::Instant;

use partywall_tests::http::{Raw, bearer};
use partywall_tests::process::Process;
use rustix::process::Signal;

use crate::cluster::{CORES, Cluster, pinned, until};
use crate::load::Subject;
use crate::peers::Peers;
use crate::workload::{Case, cases};
use crate::{delays, report, throughput};

const SOAK_EDITS: usize = 6000;

fn megabytes(process: &Process, field: &str) -> f64 {
    process.memory(field) as f64 * 1024.0 / 1e6
}

/// `few` is the delay of an edit among ten tenants.
pub async fn tenants(cluster: &mut Cluster, few: f64) {
    let mut starts = Vec::new();
    for tenants in [1000, 10_000] {
        cluster.grow_to(tenants).await;
        let time = cluster.restart_operator().await.as_secs_f64();
        cluster.settle().await;
        starts.push((time, megabytes(&cluster.operator.as_ref().unwrap().process, "VmHWM")));
    }
    report("the operator's start: 10,000 tenants over 1,000, time", [starts[1].0, starts[0].0], "s");
    report("the operator's start: the same, peak memory", [starts[1].1, starts[0].1], "MB");
    report("an edit at the 99th percentile: 10,000 tenants over 10", [delays::edits(cluster).await, few], "ms");

    let (peers, token) = (Peers::new(), cases()[0].token(&cluster.key, "u1"));
    let (application, opa) = (peers.nginx(None).await, peers.opa(cluster.tenants).await);
    let sidecar = cluster.part(CORES[0], &format!("sidecar --upstream {}", application.address)).await;
    let ours = Subject { servers: vec![&sidecar], path: cases()[0].path(), token: Some(&token), body: None };
    let theirs = throughput::checked(&opa, "/v1/data/tenants/t0/allow", Case::for_opa, r#""result":true"#).await;
    for subject in [&ours, &theirs] {
        subject.load(32, 10).await;
    }
    report("resident memory, 10,000 tenants: OPA over the sidecar", [theirs.megabytes(), ours.megabytes()], "MB");
}

/// The sidecars are started while the operator is stopped, so that they all connect as it goes on.
pub async fn crowd(cluster: &mut Cluster) {
    let mut runs = Vec::new();
    for count in [500, 50] {
        cluster.restart_operator().await;
        cluster.settle().await;
        let operator = &cluster.operator.as_ref().unwrap().process;
        operator.signal(Signal::STOP);
        let command =
            format!("sidecar --operator http://{} --listen 127.0.0.1:0 --upstream 127.0.0.1:9", cluster.stream);
        let sidecars: Vec<_> =
            (0..count).map(|_| Process::start(&mut pinned(CORES[2], &cluster.program, &command))).collect();
        sidecars.last().unwrap().said("listening", 1).await;
        let (start, cpu, memory) = (Instant::now(), operator.cpu(), megabytes(operator, "VmHWM"));
        operator.signal(Signal::CONT);
        for sidecar in &sidecars {
            until(async || sidecar.stderr().contains("INFO following the operator")).await;
        }
        runs.push([
            start.elapsed().as_secs_f64() * 1e3,
            (operator.cpu() - cpu).as_secs_f64() * 1e3,
            megabytes(operator, "VmHWM") - memory,
        ]);
    }
    for (position, (what, unit)) in
        [("until all have their tree", "ms"), ("the operator's CPU", "ms"), ("growth of its peak memory", "MB")]
            .into_iter()
            .enumerate()
    {
        report(&format!("500 sidecars connecting over 50: {what}"), [runs[0][position], runs[1][position]], unit);
    }
}

/// Every edit makes a tree that was never there before, and is followed by requests until it is enforced.
pub async fn soak(cluster: &Cluster) {
    let (peers, authorization) = (Peers::new(), bearer(&cases()[0].token(&cluster.key, "u1")));
    let application = peers.nginx(None).await;
    let (sidecar, pdp) = (
        cluster.part(CORES[2], &format!("sidecar --upstream {}", application.address)).await,
        cluster.part(CORES[2], "pdp").await,
    );
    let (processes, mut thirds) = (
        [
            ("operator", &cluster.operator.as_ref().unwrap().process),
            ("sidecar", &sidecar.process),
            ("PDP", &pdp.process),
        ],
        Vec::new(),
    );
    for edit in 1..=SOAK_EDITS {
        cluster.edit(edit % 2 == 0, &format!("edit {edit}")).await;
        let mut connection = Raw::connect(sidecar.address).await;
        while connection.ask(&format!("GET {}", cases()[0].path()), &[&authorization]).await.status
            != [200, 403][edit % 2]
        {}
        thirds.extend(
            (edit % (SOAK_EDITS / 3) == 0).then(|| processes.map(|(_, process)| megabytes(process, "RssAnon"))),
        );
    }
    for (position, (name, _)) in processes.into_iter().enumerate() {
        report(
            &format!("heap after 6,000 edits over after 2,000: the {name}"),
            [thirds[2][position], thirds[0][position]],
            "MB",
        );
    }
}
