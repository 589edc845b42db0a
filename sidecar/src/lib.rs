//! The proxy that stands before an application and enforces the tree on every request.

mod activity;
mod body;
pub mod firewall;
mod flow;
mod headers;
mod limits;
mod metrics;
mod pod;
mod probes;
mod proxy;
mod remote;
mod server;
mod socket;
mod upstream;
mod websocket;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use partywall_checkpoint::Checkpoint;
use partywall_wire::{Policy, Replicas};
use prometheus_client::registry::Registry;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use self::limits::Limits;
use self::limits::Room;
use self::metrics::Metrics;
pub use self::pod::Pod;
pub use self::upstream::{Upstream, UpstreamError};

/// A socket to accept requests on, and where those that are allowed go.
pub struct Listener {
    pub socket: TcpListener,
    destination: Destination,
}

#[derive(Clone)]
enum Destination {
    Fixed(Upstream),
    /// Wherever each connection was going before the firewall redirected it.
    Original,
}

impl Listener {
    pub fn before(socket: TcpListener, upstream: Upstream) -> Self {
        Self { socket, destination: Destination::Fixed(upstream) }
    }
}

#[derive(Default)]
pub struct Settings {
    pub listeners: Vec<Listener>,
    /// For health and metrics.
    pub admin: Option<TcpListener>,
    /// Where an injected sidecar runs.
    pub pod: Option<Pod>,
    pub checkpoint: partywall_checkpoint::Settings,
    /// With it, the sidecar holds only routes, and asks the PDP about each request that is not public.
    pub pdp: Option<Arc<Replicas>>,
    /// How long open requests may take to finish once the sidecar is told to stop.
    pub drain: Duration,
    /// Refuse everything once the tree is this old. `None`: keep the last tree for ever.
    pub max_age: Option<Duration>,
    pub limits: Limits,
}

/// What all connections share.
struct Sidecar {
    policy: Arc<Policy>,
    max_age: Option<Duration>,
    checkpoint: Checkpoint,
    pdp: Option<Arc<Replicas>>,
    metrics: Metrics,
    room: Room,
    /// Connections and WebSocket tunnels.
    tasks: TaskTracker,
    in_pod: bool,
    /// The pod is being deleted, or `stop` has come.
    leaving: CancellationToken,
    /// The same, for requests to read without a lock.
    is_leaving: AtomicBool,
    stop: CancellationToken,
}

impl Sidecar {
    /// The application stops before a native sidecar does. Callers are moved off their open connections while it still
    /// answers, so that they find another pod and not a 502.
    fn leave(&self) {
        self.is_leaving.store(true, Ordering::Relaxed);
        self.leaving.cancel();
    }

    fn in_force(&self) -> Option<Arc<partywall_wire::Held>> {
        self.policy.in_force(self.max_age)
    }

    fn unmet(&self) -> Vec<&'static str> {
        // A pod that serves nothing, such as a Job's, runs with all its ports closed.
        let idle = !self.in_pod && self.in_force().is_some_and(|held| held.gate.services().len() == 0);
        let policy =
            self.policy.lack(self.max_age).or(idle.then_some("no ProtectedService is in force for this sidecar"));
        policy.into_iter().chain(self.stop.is_cancelled().then_some("draining")).collect()
    }
}

/// Enforces `policy` until `stop` is cancelled, then drains.
pub async fn run(settings: Settings, policy: Arc<Policy>, stop: CancellationToken) -> std::io::Result<()> {
    let mut registry = Registry::with_prefix("partywall");
    partywall_wire::register_policy(&mut registry, policy.clone());
    let sidecar = Arc::new(Sidecar {
        checkpoint: Checkpoint::new(settings.checkpoint, &mut registry)?,
        pdp: settings.pdp,
        metrics: Metrics::new(&mut registry),
        room: Room::new(settings.limits),
        policy,
        max_age: settings.max_age,
        tasks: TaskTracker::new(),
        in_pod: settings.pod.is_some(),
        leaving: stop.child_token(),
        is_leaving: AtomicBool::new(false),
        stop,
    });
    let probes =
        settings.pod.map(|pod| probes::routes(&pod, sidecar.clone())).transpose().map_err(std::io::Error::other)?;
    let admin = settings.admin.map(|listener| {
        let sidecar = sidecar.clone();
        let routes = partywall_health::routes(registry, move || sidecar.unmet()).merge(probes.unwrap_or_default());
        tokio::spawn(axum::serve(listener, routes).into_future())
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
    sidecar.checkpoint.close().await;
    Ok(())
}
