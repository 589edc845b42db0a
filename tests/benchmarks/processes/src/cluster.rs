//! A real API server with the workload's objects, and Partywall's parts as processes.

use std::net::SocketAddr;
use std::process::Command;
use std::time::{Duration, Instant};

use futures::StreamExt;
use partywall_tests::api_server::ApiServer;
use partywall_tests::http::{Api, ask};
use partywall_tests::issuer::Key;
use partywall_tests::process::{Process, free_port};
use partywall_tests::stack::identity_provider;
use partywall_tests::{merged, object};
use serde_json::{Value as Json, json};

use crate::workload;

pub const OBJECTS: &str = "/apis/partywall.dev/v1alpha1";
/// What is measured runs on the first, and what loads it on the second.
pub const CORES: [&str; 3] = ["0", "1", "0,1"];

/// A process that listens.
pub struct Server {
    pub address: SocketAddr,
    pub process: Process,
}

pub fn address() -> SocketAddr {
    ([127, 0, 0, 1], free_port()).into()
}

pub fn pinned(cores: &str, program: impl AsRef<std::ffi::OsStr>, arguments: &str) -> Command {
    let mut command = Command::new("taskset");
    command.args(["--cpu-list", cores]).arg(program).args(arguments.split_whitespace());
    command
}

/// Polls more often, and for longer, than a test does.
pub async fn until(mut condition: impl AsyncFnMut() -> bool) {
    let start = Instant::now();
    while !condition().await {
        assert!(start.elapsed() < Duration::from_secs(1800), "gave up waiting");
        tokio::time::sleep(Duration::from_millis(5) + start.elapsed() / 100).await;
    }
}

pub struct Cluster {
    pub program: String,
    pub key: Key,
    pub api: Api,
    pub stream: SocketAddr,
    pub operator: Option<Server>,
    pub tenants: usize,
    pub server: ApiServer,
}

impl Cluster {
    pub async fn start(program: String) -> Self {
        let (server, key) = (ApiServer::start().await, Key::new("RS256", "k"));
        server.kubectl.run("create namespace app").await;
        server.kubectl.run("label namespace app partywall.dev/protect=enabled").await;
        let route = |prefix: &str, rule: &workload::Rule, more: Json| {
            let resource = json!({"type": rule.kind, "id": {"path": "id"}, "tenant": {"path": "tenant"}});
            merged(
                json!({"path": format!("/{prefix}/{{tenant}}/{}/{{id}}", rule.kind), "methods": [rule.method], "action": rule.action, "resource": resource}),
                more,
            )
        };
        let routes = workload::rules(0).flat_map(|rule| {
            [route("tenants", &rule, json!({})), route("metered", &rule, json!({"spends": {"calls": 1}}))]
        });
        let stream = json!({"path": "/streams/{tenant}/{*rest}", "action": "watch", "resource": {"type": "stream", "tenant": {"path": "tenant"}}});
        let objects = identity_provider("~/login", &key, json!({"assuranceLevels": {"2": 2}}))
            + &object(
                "AttributeSchema/~/s",
                "{attributes: [{of: subject, name: department, type: String, claim: [department]}]}",
            )
            + &object("Meter/calls", "{type: Counter, period: Year, plans: {pro: {limit: 1T}}}")
            + &object(
                "ProtectedService/app/app",
                json!({"selector": {}, "ports": [8080], "routes": routes.chain([stream]).collect::<Json>()}),
            );
        server.kubectl.apply(&objects).await;
        Self { program, key, api: server.api(), stream: address(), operator: None, tenants: 0, server }
    }

    /// Adds tenants, and waits until an operator has written every status and is idle.
    pub async fn grow_to(&mut self, tenants: usize) {
        let create = async |tenant: usize| {
            let name = format!("t{tenant}");
            let manifest = |kind, name: &str, spec| json!({"apiVersion": "partywall.dev/v1alpha1", "kind": kind, "metadata": {"name": name}, "spec": spec});
            self.api.ok("POST /api/v1/namespaces", json!({"metadata": {"name": name}})).await;
            self.api.ok(&format!("POST {OBJECTS}/tenants"), manifest("Tenant", &name, json!({"plan": "pro"}))).await;
            self.api
                .ok(
                    &format!("POST {OBJECTS}/namespaces/{name}/tenantpolicies"),
                    manifest("TenantPolicy", "p", workload::policy(tenant)),
                )
                .await;
        };
        self.operator = None;
        futures::stream::iter(self.tenants..tenants).for_each_concurrent(8, create).await;
        self.tenants = tenants;
        self.restart_operator().await;
        let last = format!("GET {OBJECTS}/namespaces/t{}/tenantpolicies/p", tenants - 1);
        until(async || self.api.ok(&last, Json::Null).await["status"]["conditions"][0]["status"] == "True").await;
        self.settle().await;
    }

    pub async fn settle(&self) {
        let process = &self.operator.as_ref().unwrap().process;
        until(async || {
            let before = process.cpu();
            tokio::time::sleep(Duration::from_secs(2)).await;
            process.cpu().saturating_sub(before) < Duration::from_millis(30)
        })
        .await;
    }

    /// Returns how long it took to be ready. The server's address is that of its metrics.
    pub async fn restart_operator(&mut self) -> Duration {
        self.operator = None;
        let (mut command, start) = (
            pinned(CORES[2], &self.program, &format!("operator --listen {} --admin-listen 127.0.0.1:0", self.stream)),
            Instant::now(),
        );
        let process = Process::start(command.env("KUBECONFIG", &self.server.kubectl.kubeconfig));
        let address = process.address("admin=").await;
        until(async || ask(address, "GET /readyz", &[]).await.status == 200).await;
        self.operator = Some(Server { address, process });
        start.elapsed()
    }

    /// A sidecar, a PDP or a PIP, once it has its tree.
    pub async fn part(&self, cores: &str, arguments: &str) -> Server {
        let address = address();
        let process = Process::start(&mut pinned(
            cores,
            &self.program,
            &format!("{arguments} --operator http://{} --listen {address} --admin-listen 127.0.0.1:0", self.stream),
        ));
        let admin = process.address("admin=").await;
        until(async || ask(admin, "GET /readyz", &[]).await.status == 200).await;
        Server { address, process }
    }

    /// Makes the first rule of `t0`'s a Permit or a Deny.
    pub async fn edit(&self, permits: bool, message: &str) {
        let patch = json!([{"op": "replace", "path": "/spec/rules/0/effect", "value": if permits { "Permit" } else { "Deny" }}, {"op": "add", "path": "/spec/rules/0/message", "value": message}]);
        let request = self
            .api
            .request(&format!("PATCH {OBJECTS}/namespaces/t0/tenantpolicies/p"))
            .header("content-type", "application/json-patch+json");
        assert_eq!(Api::finish(request.body(patch.to_string())).await.status, 200);
    }
}
