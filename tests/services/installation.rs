//! An operator in the test's process, and the parts that follow it, each as a process.

use std::net::SocketAddr;
use std::process::Command;

use partywall::local::LocalOperator;
use partywall_tests::application::Application;
use partywall_tests::http::{Api, ask, digest, metric};
use partywall_tests::issuer::Key;
use partywall_tests::postgres::Postgres;
use partywall_tests::process::{Process, free_port};
use partywall_tests::stack::identity_provider;
use partywall_tests::{eventually, object, problems, read};
use serde_json::{Value as Json, json};
use tempfile::TempDir;

pub enum Store {
    Sqlite,
    Postgres(Postgres),
}

impl Store {
    pub async fn postgres() -> Self {
        Self::Postgres(Postgres::start().await)
    }
}

pub struct Part {
    pub address: SocketAddr,
    pub admin: SocketAddr,
    pub api: Api,
    pub process: Process,
    arguments: String,
}

pub fn partywall(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_partywall-under-test"));
    command.args(arguments.split_whitespace()).env("KUBECONFIG", "/dev/null").env_remove("KUBERNETES_SERVICE_HOST");
    command
}

impl Part {
    async fn start(arguments: String, address: SocketAddr) -> Self {
        let process =
            Process::start(&mut partywall(&format!("{arguments} --listen {address} --admin-listen 127.0.0.1:0")));
        let admin = process.address("admin=").await;
        eventually("the part is ready", async || ask(admin, "GET /readyz", &[]).await.status == 200).await;
        Self { address, admin, api: Api::at(address), process, arguments }
    }

    pub async fn kill(&mut self) {
        self.process.signal(rustix::process::Signal::KILL);
        self.process.exit().await;
    }

    pub async fn resume(&mut self) {
        *self = Self::start(self.arguments.clone(), self.address).await;
    }

    pub async fn metric(&self, series: &str) -> f64 {
        metric(self.admin, series).await.unwrap_or_else(|| panic!("there is no series {series}"))
    }

    pub async fn digest(&self) -> Option<String> {
        digest(self.admin).await
    }

    /// Waits until its decision log has this many lines.
    pub async fn log(&self, count: usize) -> Vec<Json> {
        eventually("the decisions are logged", async || self.process.stdout().matches('\n').count() >= count).await;
        self.process.stdout().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

pub struct Installation {
    pub operator: LocalOperator,
    pub application: Application,
    pub key: Key,
    pub pips: Vec<Part>,
    pub store: Store,
    pub folder: TempDir,
}

/// The tenants `a` and `b`, whose sources may be on loopback.
pub fn tenants() -> String {
    ["a", "b"]
        .map(|name| {
            object(
                &format!("Tenant/{name}"),
                json!({"plan": "pro", "hosts": [format!("{name}.example.com")], "privateEndpoints": ["127.0.0.1/32"]}),
            )
        })
        .concat()
}

/// The provider's rules, each as `EFFECT ACTION [CONDITION]`.
pub fn rules(rules: &[&str]) -> String {
    let rule = |(position, rule): (usize, &&str)| {
        let words: Vec<_> = rule.splitn(3, ' ').collect();
        partywall_tests::merged(
            json!({"name": format!("r{position}"), "effect": words[0], "actions": [words[1]]}),
            json!({"when": words.get(2)}),
        )
    };
    object("ProviderPolicy/rules", json!({"rules": rules.iter().enumerate().map(rule).collect::<Vec<_>>()}))
}

/// A request by `TENANT/ID` to act on the thing `TENANT/ID`.
pub fn request(subject: &str, action: &str, resource: &str) -> Json {
    let entity = |kind, name: &str| {
        let (tenant, id) = name.split_once('/').unwrap();
        json!({"type": kind, "id": id, "properties": {"tenant": tenant}})
    };
    json!({"subject": entity("user", subject), "action": {"name": action}, "resource": entity("thing", resource)})
}

pub const EVALUATE: &str = "POST /access/v1/evaluation";

/// `allowed`, `denied`, or why a rule erred.
pub async fn outcome(pdp: &Api, request: Json) -> String {
    let answer = pdp.ok(EVALUATE, request).await;
    let plain = if answer["decision"] == true { "allowed" } else { "denied" };
    answer["context"]["reason"].as_str().unwrap_or(plain).to_owned()
}

impl Installation {
    /// With no part yet.
    pub async fn bare(store: Store, manifests: &str) -> Self {
        let mut installation = Self {
            operator: LocalOperator::start(Default::default()).await.unwrap(),
            application: Application::start().await,
            key: Key::new("ES256", "k"),
            pips: Vec::new(),
            store,
            folder: TempDir::new().unwrap(),
        };
        assert_eq!(installation.publish(manifests), [""; 0]);
        installation
    }

    /// With one PIP.
    pub async fn start(store: Store, manifests: &str) -> Self {
        let mut installation = Self::bare(store, manifests).await;
        installation.add_pip("").await;
        installation
    }

    fn publish(&mut self, manifests: &str) -> Vec<String> {
        problems(&self.operator.publish(&read(
            &(identity_provider("~/login", &self.key, json!({"assuranceLevels": {"3": 3, "4": 4}})) + manifests),
        )))
    }

    /// Makes these and the issuer the only objects, waits until they are enforced, and returns their problems.
    pub async fn apply_unsound(&mut self, manifests: &str) -> Vec<String> {
        let problems = self.publish(manifests);
        self.operator.enforced().await.unwrap();
        problems
    }

    pub async fn apply(&mut self, manifests: &str) {
        assert_eq!(self.apply_unsound(manifests).await, [""; 0]);
    }

    pub fn pip(&self) -> &Api {
        &self.pips[0].api
    }

    pub fn postgres(&mut self) -> &mut Postgres {
        let Store::Postgres(postgres) = &mut self.store else { panic!("the store is SQLite") };
        postgres
    }

    async fn part(&self, command: &str, flags: &str) -> Part {
        Part::start(
            format!("{command} --operator http://{} {flags}", self.operator.address()),
            ([127, 0, 0, 1], free_port()).into(),
        )
        .await
    }

    pub fn pip_flags(&self) -> String {
        let folder = self.folder.path().display();
        match &self.store {
            Store::Sqlite => format!("--secrets-dir {folder}/secrets --data-dir {folder}/100%?é"),
            Store::Postgres(postgres) => format!("--secrets-dir {folder}/secrets --database-url {}", postgres.url()),
        }
    }

    pub async fn add_pip(&mut self, flags: &str) {
        let pip = self.part("pip", &format!("{} {}", self.pip_flags(), patient(flags))).await;
        self.pips.push(pip);
    }

    fn with_pips(&self, flags: &str) -> String {
        self.pips.iter().fold(flags.to_owned(), |flags, pip| format!("{flags} --pip http://{}", pip.address))
    }

    pub async fn pdp(&self, flags: &str) -> Part {
        self.part("pdp", &self.with_pips(&patient(flags))).await
    }

    pub async fn sidecar(&self) -> Part {
        self.sidecar_with("").await
    }

    pub async fn sidecar_with(&self, flags: &str) -> Part {
        self.part("sidecar", &self.with_pips(&format!("--upstream {} {flags}", self.application.address))).await
    }

    pub async fn remote_sidecar(&self, pdps: &[&Part]) -> Part {
        let flags: String = pdps.iter().map(|pdp| format!(" --pdp http://{}", pdp.address)).collect();
        self.sidecar_with(&flags).await
    }

    /// A client of a sidecar, as the user `TENANT/ID`.
    pub fn user(&self, sidecar: &Part, subject: &str) -> Api {
        let (tenant, id) = subject.split_once('/').unwrap();
        sidecar.api.with_token(&self.key.token(json!({"tenant": tenant, "sub": id})))
    }

    /// Runs a command that talks to the PIP.
    pub async fn command(&self, arguments: &str) -> Result<String, String> {
        let mut command = partywall(arguments);
        command.env("PARTYWALL_PIP", &self.pip().base).env("RUST_BACKTRACE", "0").current_dir(&self.folder);
        partywall_tests::api_server::run(command, "").await.map(|(printed, _)| printed)
    }

    /// Runs `partywall identity` for the tenant `a`, and returns its JSON.
    pub async fn identity(&self, arguments: &str) -> Result<Json, String> {
        Ok(serde_json::from_str(&self.command(&format!("identity --tenant a --output json {arguments}")).await?)
            .unwrap())
    }

    /// What the register of `a` holds of a person.
    pub async fn person(&self, who: &str) -> Json {
        self.pip().ask(&format!("GET /tenants/a/identities/{who}")).await.json()
    }

    /// The audit log of `a`, or what a query finds in it.
    pub async fn audit(&self, query: &str) -> Vec<Json> {
        let found = self.pip().ok(&format!("GET /tenants/a/audit?limit=1000&{query}"), Json::Null).await;
        found["items"].as_array().unwrap().iter().map(|item| item["record"].clone()).collect()
    }

    pub fn write_secret(&self, path: &str, text: &str) {
        let path = self.folder.path().join("secrets").join(path);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, text).unwrap();
    }
}

/// Tests share a slow machine, on which a part would otherwise shed their calls.
fn patient(flags: &str) -> String {
    if flags.contains("--max-queueing") { flags.to_owned() } else { format!("{flags} --max-queueing 1m") }
}

/// The service `app/app`, with a route `/ACTION/{tenant}/{*rest}` for each action and its further fields.
pub fn actions(routes: &[(&str, &str)]) -> String {
    let route = |(action, more): &(&str, &str)| {
        format!(
            "{{path: '/{action}/{{tenant}}/{{*rest}}', action: {action}, resource: {{type: thing, id: {{path: rest}}, tenant: {{path: tenant}}}}, {more}}}"
        )
    };
    partywall_tests::stack::service(&routes.iter().map(route).collect::<Vec<_>>().join(", "), "")
}

pub fn anything_at_home() -> String {
    tenants() + &object("ProviderPolicy/all", "{rules: [{name: all, effect: Permit}]}")
}

/// Waits until reading at home gets this status.
pub async fn reads(user: &Api, status: u16) {
    eventually(&format!("the status is {status}"), async || user.ask("GET /t/a/1").await.status == status).await;
}
