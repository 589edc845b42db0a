//! How Partywall's services take calls: over TLS, from callers whom the provider lists, and no more than they can bear.

mod accounts;
mod body;
mod caller;
mod failure;
mod load;
mod peer;
mod server;
mod tls;

use std::sync::Arc;
use std::time::Duration;

use axum::routing::get;
use http::{Extensions, HeaderMap};
use partywall_engine::Text;
use partywall_health::Reading;
use partywall_wire::{Held, Policy};
use prometheus_client::registry::Registry;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use self::accounts::Accounts;
pub use self::accounts::review;
pub use self::body::{parse_json, read_bytes, read_json};
pub use self::caller::Caller;
use self::caller::Callers;
pub use self::failure::Failure;
use self::load::Load;
pub use self::load::{Limits, Report, Turn};
pub use self::server::Server;
pub use self::tls::Certificate;

/// How long open calls may take to finish once a service is told to stop.
const DRAIN: Duration = Duration::from_secs(15);

pub struct Settings {
    pub listener: TcpListener,
    /// For health, metrics and `/load`.
    pub admin: Option<TcpListener>,
    /// Without it anyone may do everything, so the listener must be on loopback.
    pub secured: Option<Secured>,
    pub limits: Limits,
    pub connection_age: Duration,
    /// Refuse everything once the tree is this old.
    pub max_policy_age: Option<Duration>,
}

pub struct Secured {
    pub certificate: Arc<Certificate>,
    /// For reviewing tokens. Without it only client certificates count.
    pub cluster: Option<kube::Client>,
    pub provider_namespace: Text,
}

impl Settings {
    pub fn on(listener: TcpListener) -> Self {
        let connection_age = Duration::from_secs(30);
        Self { listener, admin: None, secured: None, limits: Limits::default(), connection_age, max_policy_age: None }
    }
}

/// What every call passes first.
pub struct Door {
    pub policy: Arc<Policy>,
    max_policy_age: Option<Duration>,
    callers: Callers,
    load: Arc<Load>,
}

impl Door {
    pub fn new(settings: &Settings, policy: Arc<Policy>) -> std::io::Result<Arc<Self>> {
        let callers = match &settings.secured {
            Some(Secured { cluster, provider_namespace, .. }) => Callers::Known {
                accounts: cluster.clone().map(Accounts::new),
                provider_namespace: provider_namespace.clone(),
            },
            None if settings.listener.local_addr()?.ip().is_loopback() => Callers::Anyone,
            None => {
                return Err(std::io::Error::other(
                    "without TLS nobody is authenticated, so it must listen on loopback",
                ));
            }
        };
        Ok(Arc::new(Self {
            policy,
            max_policy_age: settings.max_policy_age,
            callers,
            load: Load::start(settings.limits),
        }))
    }

    pub fn is_secured(&self) -> bool {
        !matches!(self.callers, Callers::Anyone)
    }

    pub fn held(&self) -> Result<Arc<Held>, Failure> {
        self.policy.in_force(self.max_policy_age).ok_or_else(|| Failure::unavailable("no policy is in force"))
    }

    pub async fn caller(&self, headers: &HeaderMap, extensions: &Extensions) -> Result<Caller, Failure> {
        self.callers.identify(self.held()?, headers, extensions).await
    }

    /// The caller and the message of a gRPC call.
    pub async fn open<T>(&self, request: tonic::Request<T>) -> Result<(Caller, T), Failure> {
        let (metadata, extensions, message) = request.into_parts();
        Ok((self.caller(&metadata.into_headers(), &extensions).await?, message))
    }

    /// Counts a call against `tenant`'s share. Names that are no tenant's have one share between them.
    pub fn admit(&self, caller: &Caller, tenant: &str) -> Result<Turn<'_>, Failure> {
        self.admit_under(&caller.held, tenant)
    }

    /// The same, for a caller who has proved itself in another way.
    pub fn admit_under(&self, held: &Held, tenant: &str) -> Result<Turn<'_>, Failure> {
        self.load.admit(if held.gate.tree().tenant(tenant).is_some() { tenant } else { "" })
    }

    /// Serves `routes` until `stop` is cancelled, then drains. `unmet` is what else readiness waits for.
    pub async fn serve(
        self: Arc<Self>,
        settings: Settings,
        routes: axum::Router,
        mut registry: Registry,
        unmet: impl Fn() -> Option<&'static str> + Clone + Send + Sync + 'static,
        stop: CancellationToken,
    ) -> std::io::Result<()> {
        let tls = settings
            .secured
            .map(|secured| secured.certificate.acceptor(true))
            .transpose()
            .map_err(std::io::Error::other)?;
        let (measured, reported, stopping) = (self.load.clone(), self.load.clone(), stop.clone());
        partywall_health::register_readings(&mut registry, move || readings(&measured));
        let unmet = move || {
            [self.policy.lack(self.max_policy_age), unmet(), stopping.is_cancelled().then_some("draining")]
                .into_iter()
                .flatten()
                .collect()
        };
        let health =
            partywall_health::routes(registry, unmet).route("/load", get(async move || axum::Json(reported.report())));
        let admin = settings.admin.map(|listener| tokio::spawn(axum::serve(listener, health).into_future()));
        let server = Server { listener: settings.listener, tls, connection_age: Some(settings.connection_age) };
        tokio::select! {
            () = server.serve(routes, stop.clone()) => {}
            () = async { stop.cancelled().await; tokio::time::sleep(DRAIN).await } => tracing::warn!("the time to drain is up"),
        }
        admin.inspect(|admin| admin.abort());
        Ok(())
    }
}

fn readings(load: &Load) -> Vec<Reading> {
    let (report, (arrived, shed)) = (load.report(), load.totals());
    vec![
        Reading::total("calls", "Calls that have arrived", arrived),
        Reading::total("shed", "Calls that were refused for overload", shed),
        Reading::new("in_flight", "Calls under way", report.in_flight),
        Reading::new("queueing_seconds", "How long work waits for the processor", report.queueing_seconds),
    ]
}
