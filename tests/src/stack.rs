//! An operator, a sidecar and an application in the test's own process, joined by real sockets.

use std::io::Write;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use partywall::local::LocalOperator;
use partywall_intake::KeyTiming;
use partywall_sidecar::{Listener, Settings};
use partywall_wire::Policy;
use serde_json::{Value as Json, json};
use tokio_util::sync::CancellationToken;

use crate::application::Application;
use crate::http::{Answer, ask, bearer};
use crate::issuer::Key;
use crate::{eventually, listener, object, problems, read};

/// The tenants `a` and `b`, each of whose users may do anything at home.
pub fn tenants() -> String {
    object("Tenant/a", "{hosts: [a.example.com, '[::1]']}")
        + &object("Tenant/b", "{hosts: [b.example.com]}")
        + &object("ProviderPolicy/all", "{rules: [{name: all, effect: Permit}]}")
}

/// A service with `/public`, `/t/{tenant}/{*rest}` and these further routes and fields.
pub fn service(routes: &str, fields: &str) -> String {
    let usual = "{path: /public, public: true}, \
        {path: '/t/{tenant}/{*rest}', action: use, resource: {type: thing, id: {path: rest}, tenant: {path: tenant}}}";
    object(
        "ProtectedService/app/app",
        format!("{{selector: {{}}, ports: [8080], routes: [{usual}, {routes}], {fields}}}"),
    )
}

/// The provider's issuer of `key`'s tokens, but for what `spec` changes.
pub fn identity_provider(name: &str, key: &Key, spec: Json) -> String {
    let usual = json!({"issuer": "https://login.test", "audiences": ["app"], "jwks": key.inline()});
    object(&format!("IdentityProvider/{name}"), crate::merged(usual, spec))
}

#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<Vec<u8>>>);

impl Write for Log {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

impl Log {
    /// Waits until there are `count` lines.
    pub async fn lines(&self, count: usize) -> Vec<Json> {
        let text = || String::from_utf8(self.0.lock().unwrap().clone()).unwrap();
        eventually("the decisions are logged", async || text().lines().count() >= count).await;
        text().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

#[derive(Default)]
pub struct Options {
    pub timing: KeyTiming,
    /// In place of the [`Application`].
    pub upstream: Option<SocketAddr>,
    pub log: Option<Box<dyn Write + Send>>,
    pub max_age: Option<Duration>,
}

pub struct Stack {
    pub operator: LocalOperator,
    pub policy: Arc<Policy>,
    pub application: Application,
    pub address: SocketAddr,
    pub admin: SocketAddr,
    pub log: Log,
    /// What [`Stack::usual`] trusts.
    pub key: Key,
}

impl Stack {
    /// With no tree yet.
    pub async fn empty(options: Options) -> Self {
        let operator = LocalOperator::start(Default::default()).await.unwrap();
        let policy = operator.follower(vec!["app/app".into()], options.timing).unwrap();
        let application = Application::start().await;
        let ((socket, address), (admin_socket, admin)) = (listener().await, listener().await);
        let upstream = options.upstream.unwrap_or(application.address).to_string().parse().unwrap();
        let log = Log::default();
        let settings = Settings {
            listeners: vec![Listener::before(socket, upstream)],
            admin: Some(admin_socket),
            checkpoint: partywall_checkpoint::Settings {
                log: options.log.or(Some(Box::new(log.clone()))),
                ..Default::default()
            },
            max_age: options.max_age,
            ..Settings::default()
        };
        tokio::spawn(partywall_sidecar::run(settings, policy.clone(), CancellationToken::new()));
        Self { operator, policy, application, address, admin, log, key: Key::new("ES256", "usual") }
    }

    /// With [`tenants`], the plain [`service`] and an issuer of `key`.
    pub async fn usual(options: Options) -> Self {
        let mut stack = Self::empty(options).await;
        stack.apply_with_issuer(&(tenants() + &service("", ""))).await;
        stack
    }

    /// Makes these the only objects, waits until they are enforced, and returns their problems.
    pub async fn apply_unsound(&mut self, text: &str) -> Vec<String> {
        let judgements = self.operator.publish(&read(text));
        self.operator.enforced().await.unwrap();
        problems(&judgements)
    }

    pub async fn apply(&mut self, text: &str) {
        assert_eq!(self.apply_unsound(text).await, [""; 0]);
    }

    pub async fn apply_with_issuer(&mut self, text: &str) {
        self.apply(&(identity_provider("~/login", &self.key, json!({})) + text)).await;
    }

    /// The header of the user `u1` of `a`.
    pub fn authorization(&self) -> String {
        bearer(&self.key.token(json!({})))
    }

    /// Asks as that user.
    pub async fn ask(&self, request: &str, headers: &[&str]) -> Answer {
        ask(self.address, request, &[headers, &[&self.authorization()]].concat()).await
    }

    /// Asks for a thing of `tenant`'s.
    pub async fn present(&self, token: &str, tenant: &str) -> Answer {
        ask(self.address, &format!("GET /t/{tenant}/1"), &[&bearer(token)]).await
    }
}
