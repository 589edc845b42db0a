//! An API server with the campus example, and an operator and a sidecar as processes beside it.

use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;

use partywall_tests::api_server::{ApiServer, Kubectl};
use partywall_tests::http::{ask, bearer, digest};
use partywall_tests::issuer::Key;
use partywall_tests::process::{Process, free_port};
use partywall_tests::stack::identity_provider;
use partywall_tests::{eventually, object};
use serde_json::json;

pub fn partywall(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_partywall-under-test"));
    command.args(arguments.split_whitespace());
    command
}

pub struct Operator {
    pub process: Process,
    pub admin: SocketAddr,
}

impl Operator {
    pub async fn start(kubeconfig: &Path, stream: SocketAddr, flags: &str) -> Self {
        let command = format!("operator --listen {stream} --admin-listen 127.0.0.1:0 {flags}");
        let process = Process::start(partywall(&command).env("KUBECONFIG", kubeconfig));
        Self { admin: process.address("admin=").await, process }
    }
}

pub fn free_address() -> SocketAddr {
    ([127, 0, 0, 1], free_port()).into()
}

/// A sidecar before the campus application.
pub struct Sidecar {
    pub address: SocketAddr,
    pub admin: SocketAddr,
    pub process: Process,
}

impl Sidecar {
    pub async fn start(operator: SocketAddr) -> Self {
        Self::with(&format!("--operator http://{operator}")).await
    }

    pub async fn with(flags: &str) -> Self {
        let upstream = partywall_tests::serve(campus::application()).await;
        let command = format!(
            "sidecar {flags} --service campus/campus --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0 --upstream {upstream}"
        );
        let process = Process::start(&mut partywall(&command));
        Self { address: process.address("proxy=").await, admin: process.address("admin=").await, process }
    }
}

pub struct Installation {
    pub kubectl: Kubectl,
    pub stream: SocketAddr,
    pub operator: Option<Operator>,
    pub sidecar: Sidecar,
    pub key: Key,
    pub server: ApiServer,
}

/// What lets college-z's teachers read college-x's notes.
pub fn visit(more: &str) -> String {
    object("IsolationException/college-x/visit", format!("{{grantees: [college-z], actions: [read], {more}}}"))
}

impl Installation {
    /// With no operator yet.
    pub async fn applied() -> Self {
        let (server, stream, key) = (ApiServer::start().await, free_address(), Key::new("RS256", "k"));
        let kubectl = server.kubectl.clone();
        kubectl.run("apply -f examples/campus/namespaces.yaml -f examples/campus/provider -f examples/campus/college-x -f examples/campus/college-y").await;
        kubectl.apply(&identity_provider("~/login", &key, json!({}))).await;
        Self { sidecar: Sidecar::start(stream).await, operator: None, kubectl, stream, key, server }
    }

    pub async fn start() -> Self {
        let mut installation = Self::applied().await;
        installation.start_operator().await;
        installation.kubectl.run("wait --for condition=Ready --timeout 90s partywall --all --all-namespaces").await;
        installation
    }

    pub async fn start_operator(&mut self) {
        self.operator = Some(Operator::start(&self.kubectl.kubeconfig, self.stream, "").await);
        self.in_step().await;
    }

    pub fn operator(&self) -> &Operator {
        self.operator.as_ref().unwrap()
    }

    /// Waits until the sidecar has the operator's tree.
    pub async fn in_step(&self) {
        let same = async || {
            digest(self.operator().admin)
                .await
                .zip(digest(self.sidecar.admin).await)
                .is_some_and(|(ours, theirs)| ours == theirs)
        };
        eventually("the sidecar has the operator's tree", same).await;
    }

    pub fn teacher_of(&self, tenant: &str) -> String {
        bearer(&self.key.token(json!({"tenant": tenant, "roles": ["teacher"], "courses": ["algebra"]})))
    }

    /// The status when a teacher of `tenant` reads college-x's notes.
    pub async fn notes(&self, tenant: &str) -> u16 {
        ask(self.sidecar.address, "GET /tenants/college-x/courses/algebra/materials/notes", &[&self.teacher_of(tenant)])
            .await
            .status
    }
}
