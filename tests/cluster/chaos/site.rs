//! Every part, with a relay on each link, and what can befall them.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::Duration;

use partywall_tests::api_server::ApiServer;
use partywall_tests::application::Application;
use partywall_tests::http::{Api, ask};
use partywall_tests::issuer::Key;
use partywall_tests::postgres::Postgres;
use partywall_tests::process::Process;
use partywall_tests::relay::Relay;
use partywall_tests::stack::{identity_provider, service};
use partywall_tests::{eventually, object};
use serde_json::{Value as Json, json};

use crate::installation::{free_address, partywall};

/// Of the meter that `/spend` spends.
pub const LIMIT: u64 = 60;

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    /// The operator, the PIP or the PDP.
    Kill(usize),
    KillPostgres,
    KillApiServer,
    /// The link to the API server, PostgreSQL, the operator, the PIP or the PDP.
    Stall(usize),
}

pub const FAULTS: [Fault; 10] = {
    use Fault::*;
    [Kill(0), Kill(1), Kill(2), KillPostgres, KillApiServer, Stall(0), Stall(1), Stall(2), Stall(3), Stall(4)]
};

pub struct Part {
    pub address: SocketAddr,
    admin: SocketAddr,
    command: String,
    process: Option<Process>,
}

impl Part {
    fn start(command: String, address: SocketAddr, kubeconfig: &Path) -> Self {
        let admin = free_address();
        let mut part = Self {
            address,
            admin,
            command: format!("{command} --listen {address} --admin-listen {admin}"),
            process: None,
        };
        part.resume(kubeconfig);
        part
    }

    fn resume(&mut self, kubeconfig: &Path) {
        self.process = Some(Process::start(partywall(&self.command).env("KUBECONFIG", kubeconfig)));
    }
}

pub struct Site {
    pub key: Rc<Key>,
    pub pip: Api,
    /// One that decides, and one that asks the PDP.
    pub sidecars: [Part; 2],
    parts: [Part; 3],
    /// Each with where it leads.
    links: Vec<(Relay, SocketAddr)>,
    kubeconfig: PathBuf,
    postgres: Postgres,
    pub server: ApiServer,
}

pub fn policy(generation: u64) -> Json {
    json!({"rules": [{"name": "r", "effect": "Permit", "actions": ["read", "drop"], "when": format!("resource.id == 'g{generation}'")}]})
}

fn manifests(key: &Key) -> String {
    let routes = [("read", ""), ("drop", ""), ("enter", ""), ("spend", "spends: {m: 1}")].map(|(action, more)| {
        format!("{{path: '/{action}/{{tenant}}/{{id}}', action: {action}, resource: {{type: thing, id: {{path: id}}, tenant: {{path: tenant}}}}, {more}}}")
    });
    let rules = "[{name: a, effect: Permit, actions: [enter, spend]}, {name: b, effect: Deny, actions: [drop]}, {name: c, effect: Deny, actions: [enter], when: has(subject.banned)}]";
    [
        object("Tenant/a", "{plan: pro}") + &object("Tenant/b", "{}") + &object("IdentityRegister/b/register", "{}"),
        object("AttributeSchema/~/s", "{attributes: [{of: subject, name: banned, type: Bool, assignedBy: Provider}]}"),
        object("Meter/m", json!({"type": "Counter", "period": "Year", "plans": {"pro": {"limit": LIMIT}}})),
        object("ProviderPolicy/p", format!("{{rules: {rules}}}")) + &object("TenantPolicy/a/p", policy(0)),
        identity_provider("~/login", key, json!({})) + &service(&routes.join(", "), ""),
    ]
    .concat()
}

impl Site {
    pub async fn start() -> Self {
        let (server, postgres, key, mut links) =
            (ApiServer::start().await, Postgres::start().await, Key::new("ES256", "k"), Vec::new());
        for arguments in [
            "create namespace a",
            "create namespace b",
            "create namespace app",
            "label namespace app partywall.dev/protect=enabled",
        ] {
            server.kubectl.run(arguments).await;
        }
        server.kubectl.apply(&manifests(&key)).await;
        let [operator, pip, pdp] = [(); 3].map(|()| free_address());
        for target in [server.address, postgres.address, operator, pip, pdp] {
            links.push((Relay::to(target).await, target));
        }
        let [to_api, to_store, to_operator, to_pip, to_pdp] = [0, 1, 2, 3, 4].map(|link| links[link].0.address);
        let (kubeconfig, following) =
            (server.kubeconfig(to_api, "admin-token"), format!("--operator http://{to_operator}"));
        let parts = [
            ("operator --watch-timeout 4s".into(), operator),
            (
                format!(
                    "pip {following} --max-queueing 1m --database-url postgres://test@{to_store}/postgres?sslmode=disable"
                ),
                pip,
            ),
            (format!("pdp {following} --max-queueing 1m --pip http://{to_pip}"), pdp),
        ];
        let sidecar =
            format!("sidecar {following} --pip http://{to_pip} --upstream {}", Application::start().await.address);
        let sidecars = [sidecar.clone(), format!("{sidecar} --pdp http://{to_pdp}")]
            .map(|command| Part::start(command, free_address(), &kubeconfig));
        let parts = parts.map(|(command, address)| Part::start(command, address, &kubeconfig));
        for part in parts.iter().chain(&sidecars) {
            part.process.as_ref().unwrap().said("listening", 1).await;
            eventually("the part is ready", async || ask(part.admin, "GET /readyz", &[]).await.status == 200).await;
        }
        Self { key: key.into(), pip: Api::at(pip), sidecars, parts, links, kubeconfig, postgres, server }
    }

    /// The operator's first.
    pub fn admins(&self) -> Vec<SocketAddr> {
        self.parts.iter().chain(&self.sidecars).map(|part| part.admin).collect()
    }

    /// A connection that was open during a stall stays silent for good.
    pub async fn suffer(&mut self, faults: &[Fault], time: Duration) {
        println!("{faults:?} for {time:?}");
        for fault in faults {
            match *fault {
                Fault::Kill(part) => self.parts[part].process = None,
                Fault::KillPostgres => self.postgres.crash().await,
                Fault::KillApiServer => self.server.kill(),
                Fault::Stall(link) => self.links[link].0.silence(),
            }
        }
        tokio::time::sleep(time).await;
        for fault in faults {
            match *fault {
                Fault::Kill(part) => {
                    self.parts[part].resume(&self.kubeconfig);
                    self.parts[part].process.as_ref().unwrap().said("listening", 1).await;
                }
                Fault::KillPostgres => self.postgres.resume().await,
                Fault::KillApiServer => self.server.resume().await,
                Fault::Stall(link) => self.links[link].0.aim_at(self.links[link].1),
            }
        }
    }
}
