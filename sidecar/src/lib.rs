//! The proxy that stands before an application and enforces the tree on every request.

mod headers;
mod log;
mod metrics;
mod proxy;
mod reply;
mod server;
mod socket;
mod upstream;

use std::sync::Arc;
use std::time::Duration;

use partywall_wire::Policy;
use prometheus_client::registry::Registry;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::log::DecisionLog;
use self::metrics::Metrics;
pub use self::upstream::{Upstream, UpstreamError};

/// A socket to accept requests on, and where those that are allowed go.
pub struct Listener {
    pub socket: TcpListener,
    pub upstream: Upstream,
}

pub struct Settings {
    pub listeners: Vec<Listener>,
    /// For health and metrics.
    pub admin: Option<TcpListener>,
    /// Where the decision log goes. It is written on a thread of its own, and may block.
    pub log: Box<dyn std::io::Write + Send>,
    /// How long open requests may take to finish once the sidecar is told to stop.
    pub drain: Duration,
    /// Refuse everything once the tree is this old. `None`: keep the last tree for ever.
    pub max_age: Option<Duration>,
}

/// What all connections share.
struct Sidecar {
    policy: Arc<Policy>,
    max_age: Option<Duration>,
    log: DecisionLog,
    metrics: Metrics,
    /// Connections and WebSocket tunnels.
    tasks: TaskTracker,
    stop: CancellationToken,
}

impl Sidecar {
    fn in_force(&self) -> Option<Arc<partywall_wire::Held>> {
        self.policy.current().filter(|held| self.max_age.is_none_or(|limit| held.age() <= limit))
    }

    fn unmet(&self) -> Vec<&'static str> {
        let policy = match (self.policy.current(), self.in_force()) {
            (None, _) => Some("no policy has come from the operator yet"),
            (_, None) => Some("the policy is older than --max-policy-age"),
            (_, Some(held)) => {
                (held.gate.services().len() == 0).then_some("no ProtectedService is in force for this sidecar")
            }
        };
        policy.into_iter().chain(self.stop.is_cancelled().then_some("draining")).collect()
    }
}

/// Enforces `policy` until `stop` is cancelled, then drains.
pub async fn run(settings: Settings, policy: Arc<Policy>, stop: CancellationToken) -> std::io::Result<()> {
    let mut registry = Registry::with_prefix("partywall");
    let sidecar = Arc::new(Sidecar {
        metrics: Metrics::new(&mut registry, policy.clone()),
        log: DecisionLog::new(settings.log, &mut registry)?,
        policy,
        max_age: settings.max_age,
        tasks: TaskTracker::new(),
        stop,
    });
    let admin = settings.admin.map(|listener| {
        let sidecar = sidecar.clone();
        tokio::spawn(axum::serve(listener, partywall_health::routes(registry, move || sidecar.unmet())).into_future())
    });
    for listener in settings.listeners {
        sidecar.tasks.spawn(server::accept(sidecar.clone(), listener));
    }
    sidecar.tasks.close();

    sidecar.stop.cancelled().await;
    if tokio::time::timeout(settings.drain, sidecar.tasks.wait()).await.is_err() {
        tracing::warn!(connections = sidecar.tasks.len(), "the time to drain is up");
    }
    admin.inspect(|admin| admin.abort());
    sidecar.log.flush().await;
    Ok(())
}
