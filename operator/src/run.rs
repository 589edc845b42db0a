//! Starts the operator's parts, and ends when one of them does.

use std::sync::Arc;
use std::time::Duration;

use kube::runtime::events::{Recorder, Reporter};
use partywall_health::Reading;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::registry::Registry;
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use tonic::transport::server::TcpIncoming;

use crate::cluster::{self, Mirror};
use crate::compile::{self, Compiler};
use crate::distribute::{self, Hub, Trusting};
use crate::status::{Ledger, Writer};

pub struct Settings {
    pub compile: compile::Settings,
    /// This replica's name.
    pub name: String,
    pub epoch: u64,
    pub watch_timeout: Duration,
    /// For followers.
    pub listener: TcpListener,
    /// For health and metrics.
    pub admin: TcpListener,
}

/// One of the operator's parts has ended. Without it the operator would serve a tree that no longer changes.
#[derive(Debug, thiserror::Error)]
#[error("{0} stopped")]
pub struct Stopped(String);

pub async fn run(client: kube::Client, settings: Settings, stop: CancellationToken) -> Result<(), Stopped> {
    let (hub, ledger) = (Arc::new(Hub::default()), Arc::new(Ledger::default()));
    let mut registry = Registry::with_prefix("partywall_operator");
    let mut tasks = JoinSet::new();

    let mirror = Mirror::new(Compiler::new(settings.compile), settings.epoch, hub.clone(), ledger.clone());
    cluster::follow(&client, settings.watch_timeout, &hub, mirror, &mut tasks);

    let writes = Counter::default();
    registry.register("status_writes", "Statuses sent to the API server", writes.clone());
    let recorder = Recorder::new(
        client.clone(),
        Reporter { controller: "partywall.dev/operator".into(), instance: Some(settings.name) },
    );
    tasks.spawn(Writer { client, recorder, hub: hub.clone(), ledger: ledger.clone(), writes }.run());

    let routes = distribute::service(hub.clone(), Box::new(Trusting), stop.clone());
    let incoming = TcpIncoming::from(settings.listener).with_nodelay(Some(true));
    tasks.spawn(async {
        let _ = tonic::transport::Server::builder().add_routes(routes).serve_with_incoming(incoming).await;
        "the policy stream"
    });

    register_readings(&mut registry, hub.clone(), ledger);
    let unmet = move || hub.latest().is_none().then_some("the first list is not finished").into_iter().collect();
    tasks.spawn(async {
        let _ = axum::serve(settings.admin, partywall_health::routes(registry, unmet)).await;
        "the health endpoint"
    });

    match stop.run_until_cancelled(tasks.join_next()).await.flatten() {
        None => Ok(()),
        Some(ended) => Err(Stopped(ended.map_or_else(|panic| panic.to_string(), str::to_owned))),
    }
}

fn register_readings(registry: &mut Registry, hub: Arc<Hub>, ledger: Arc<Ledger>) {
    partywall_health::register_readings(registry, move || {
        let mut readings = vec![
            Reading::new("followers", "Connected sidecars", hub.follower_count() as f64),
            Reading::new("unsound_objects", "Objects with an error, or that wait for another", ledger.unsound() as f64),
        ];
        if let Some(latest) = hub.latest() {
            readings.extend([
                Reading::info("tree_info", "The digest of the newest tree", "digest", latest.compiled.digest()),
                Reading::new(
                    "tree_age_seconds",
                    "Time since a watch was lost; 0 while all are live",
                    latest.age().as_secs_f64(),
                ),
                Reading::new("trees", "Trees published since the start", latest.sequence as f64),
            ]);
        }
        readings
    });
}
