//! Starts the operator's parts, and ends when one of them does.

use std::sync::Arc;
use std::time::Duration;

use kube::Api;
use kube::runtime::events::Recorder;
use partywall_health::Reading;
use partywall_serving::{Certificate, Server};
use partywall_wire::Replicas;
use partywall_wire::proto::SurveyResponse;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::registry::Registry;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use tonic::transport::server::TcpIncoming;

use crate::autoscale::{self, Autoscaler};
use crate::cluster::{self, Mirror};
use crate::compile::{self, Compiler};
use crate::distribute::{self, Hub, Trusting};
use crate::replicas::{Election, Peers, Reporter};
use crate::status::{self, Ledger, Writer};
use crate::trust::{ByPod, Keeper};
use crate::{Scaling, Template, TlsSettings, admission};

/// For open requests to finish, and the Leases to be given back.
const STOP_DEADLINE: Duration = Duration::from_secs(5);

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
    /// Without it the stream is open to all, and must stay on loopback.
    pub secured: Option<Secured>,
    pub scaled: Vec<Scaling>,
    /// For what it has to tell objects' authors.
    pub pip: Option<Arc<Replicas>>,
}

pub struct Secured {
    pub tls: TlsSettings,
    pub webhooks: Option<(TcpListener, Template)>,
}

/// One of the operator's parts has ended. Without it the operator would serve a tree that no longer changes.
#[derive(Debug, thiserror::Error)]
#[error("{0} stopped")]
pub struct Stopped(String);

/// What the parts share.
struct Parts {
    client: kube::Client,
    namespace: String,
    hub: Arc<Hub>,
    ledger: Arc<Ledger>,
    compiler: watch::Receiver<Option<Compiler>>,
    survey: watch::Receiver<Arc<SurveyResponse>>,
    stop: CancellationToken,
    /// Each ends with its name. These are simply dropped at the stop,
    background: JoinSet<&'static str>,
    /// and these are waited for.
    graceful: JoinSet<&'static str>,
}

pub async fn run(client: kube::Client, settings: Settings, stop: CancellationToken) -> Result<(), Stopped> {
    let (hub, ledger) = (Arc::new(Hub::default()), Arc::new(Ledger::default()));
    let namespace = settings.compile.provider_namespace.to_string();
    let mirror = Mirror::new(Compiler::new(settings.compile), settings.epoch, hub.clone(), ledger.clone());
    let (background, graceful) = Default::default();
    let (surveyed, survey) = watch::channel(Arc::default());
    let mut parts =
        Parts { client, namespace, hub, ledger, compiler: mirror.published(), survey, stop, background, graceful };
    cluster::follow(&parts.client, settings.watch_timeout, &parts.hub, mirror, &mut parts.background);

    let mut registry = Registry::with_prefix("partywall_operator");
    parts.background.spawn(status::watch_notices(settings.pip, surveyed, parts.compiler.clone(), parts.ledger.clone()));
    parts.start_leading(settings.name, settings.scaled, &mut registry);
    let certificate = match settings.secured {
        Some(secured) => Some(parts.serve_secured(settings.listener, secured)),
        None => {
            parts.serve_open(settings.listener);
            None
        }
    };
    let hub = parts.hub.clone();
    let unmet = move || {
        let listed = hub.latest().is_none().then_some("the first list is not finished");
        let certified = certificate
            .as_ref()
            .is_some_and(|certificate| !certificate.is_set())
            .then_some("there is no certificate yet");
        listed.into_iter().chain(certified).collect()
    };
    parts.background.spawn(async {
        let _ = axum::serve(settings.admin, partywall_health::routes(registry, unmet)).await;
        "the health endpoint"
    });

    let ended = tokio::select! {
        biased;
        () = parts.stop.cancelled() => None,
        ended = parts.background.join_next() => ended,
        ended = parts.graceful.join_next() => ended,
    };
    parts.stop.cancel();
    let _ = tokio::time::timeout(STOP_DEADLINE, async { while parts.graceful.join_next().await.is_some() {} }).await;
    ended.map_or(Ok(()), |ended| Err(Stopped(ended.map_or_else(|panic| panic.to_string(), str::to_owned))))
}

impl Parts {
    /// What only the holder of the Lease does: writing status, and scaling.
    fn start_leading(&mut self, name: String, scaled: Vec<Scaling>, registry: &mut Registry) {
        let leases = Api::namespaced(self.client.clone(), &self.namespace);
        let ((elected, leading), (known, peers)) = (watch::channel(false), watch::channel(Peers::default()));
        self.graceful
            .spawn(Election { leases: leases.clone(), name: name.clone(), leading: elected }.run(self.stop.clone()));
        self.graceful.spawn(
            Reporter { leases: leases.clone(), name: name.clone(), hub: self.hub.clone() }.run(self.stop.clone()),
        );
        self.background.spawn(Peers::watch(leases, name.clone(), known));
        self.background.spawn(status::watch_pods(self.client.clone(), self.compiler.clone(), self.ledger.clone()));

        let writes = Counter::default();
        registry.register("status_writes", "Statuses sent to the API server", writes.clone());
        register_readings(registry, self.hub.clone(), self.ledger.clone(), leading.clone());
        let reporter =
            kube::runtime::events::Reporter { controller: "partywall.dev/operator".into(), instance: Some(name) };
        let (client, recorder) = (self.client.clone(), Recorder::new(self.client.clone(), reporter));
        let metrics = autoscale::Metrics::new(registry);
        for scaling in scaled {
            let (client, namespace, recorder, leading, metrics) =
                (client.clone(), self.namespace.clone(), recorder.clone(), leading.clone(), metrics.clone());
            self.background.spawn(Autoscaler { client, namespace, recorder, leading, metrics }.run(scaling));
        }
        self.background.spawn(
            Writer { client, recorder, hub: self.hub.clone(), ledger: self.ledger.clone(), leading, peers, writes }
                .run(),
        );
    }

    fn serve_open(&mut self, listener: TcpListener) {
        let routes = distribute::service(self.hub.clone(), Box::new(Trusting), self.stop.clone());
        self.background.spawn(async {
            let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
            let _ = tonic::transport::Server::builder().add_routes(routes).serve_with_incoming(incoming).await;
            "the policy stream"
        });
    }

    fn serve_secured(&mut self, listener: TcpListener, Secured { tls, webhooks }: Secured) -> Arc<Certificate> {
        let (client, compiler, certificate) =
            (self.client.clone(), self.compiler.clone(), Arc::new(Certificate::default()));
        let stream = distribute::service(
            self.hub.clone(),
            Box::new(ByPod::new(client.clone(), self.namespace.clone(), compiler.clone())),
            self.stop.clone(),
        );
        let webhooks = webhooks
            .map(|(listener, template)| (listener, admission::routes(compiler.clone(), self.survey.clone(), template)));
        for (listener, routes) in [(listener, stream.prepare().into_axum_router())].into_iter().chain(webhooks) {
            let (tls, stop) = (certificate.clone().acceptor(false), self.stop.clone());
            self.graceful.spawn(async {
                let Ok(tls) = tls else { return "setting up TLS" };
                Server { listener, tls: Some(tls), connection_age: None }.serve(routes, stop).await;
                "a TLS server"
            });
        }
        self.background.spawn(
            Keeper {
                client,
                namespace: self.namespace.clone(),
                settings: tls,
                certificate: certificate.clone(),
                compiler,
            }
            .run(),
        );
        certificate
    }
}

fn register_readings(registry: &mut Registry, hub: Arc<Hub>, ledger: Arc<Ledger>, leading: watch::Receiver<bool>) {
    partywall_health::register_readings(registry, move || {
        let (unsound, unprotected) = ledger.totals();
        let mut readings = vec![
            Reading::new("leader", "Whether this replica writes status", (*leading.borrow()).into()),
            Reading::new("followers", "Connected sidecars", hub.follower_count() as f64),
            Reading::new("unsound_objects", "Objects with an error, or that wait for another", unsound as f64),
            Reading::new(
                "unprotected_pods",
                "Pods that a ProtectedService selects and that have no sidecar",
                unprotected as f64,
            ),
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
