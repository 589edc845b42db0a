//! Scales the PDP and the PIP: reads each replica's load, asks the [rule], and sets the Deployment's scale.

mod rule;

use std::net::SocketAddr;
use std::sync::atomic::AtomicU64;
use std::time::{Duration, Instant};

use k8s_openapi::api::apps::v1::Deployment;
use k8s_openapi::api::core::v1::{ObjectReference, Pod};
use kube::Api;
use kube::api::{ListParams, Patch, PatchParams};
use kube::runtime::events::{Event, EventType, Recorder};
use partywall_serving::Report;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use serde_json::json;
use tokio::sync::watch;

pub use self::rule::Scaling;
use self::rule::{Scaler, Step};
use crate::FIELD_MANAGER;

const INTERVAL: Duration = Duration::from_secs(2);
const DEADLINE: Duration = Duration::from_secs(10);

type Error = Box<dyn std::error::Error + Send + Sync>;
type Labels = Vec<(&'static str, String)>;

#[derive(Clone, Default)]
pub(crate) struct Metrics {
    load: Family<Labels, Gauge<f64, AtomicU64>>,
    replicas: Family<Labels, Gauge>,
    reporting: Family<Labels, Gauge>,
    steps: Family<Labels, Counter>,
}

impl Metrics {
    pub fn new(registry: &mut Registry) -> Self {
        let metrics = Self::default();
        registry.register("scaling_load", "How many replicas' worth of load a Deployment has", metrics.load.clone());
        registry.register("scaling_replicas", "The replicas that it is set to", metrics.replicas.clone());
        registry.register("scaling_reporting", "Those of them whose load is known", metrics.reporting.clone());
        registry.register("scaling_steps", "Changes of the count", metrics.steps.clone());
        metrics
    }
}

pub(crate) struct Autoscaler {
    pub client: kube::Client,
    pub namespace: String,
    pub recorder: Recorder,
    pub leading: watch::Receiver<bool>,
    pub metrics: Metrics,
}

impl Autoscaler {
    pub async fn run(self, scaling: Scaling) -> &'static str {
        let http = reqwest::Client::builder().no_proxy().tls_certs_only([]).timeout(INTERVAL).build();
        let Ok(http) = http else { return "the autoscaler's client" };
        let (mut scaler, start, mut last_cause) = (Scaler::new(scaling), Instant::now(), String::new());
        loop {
            tokio::time::sleep(INTERVAL).await;
            if !*self.leading.borrow() {
                [&self.metrics.replicas, &self.metrics.reporting].into_iter().for_each(Family::clear);
                self.metrics.load.clear();
                scaler.forget();
                continue;
            }
            let round = tokio::time::timeout(DEADLINE, self.round(&http, &mut scaler, start)).await;
            if let Err(cause) = round.unwrap_or_else(|elapsed| Err(elapsed.into())) {
                scaler.forget();
                if std::mem::replace(&mut last_cause, cause.to_string()) != last_cause {
                    tracing::warn!(deployment = scaler.scaling.deployment, %cause, "cannot scale");
                }
            }
        }
    }

    async fn round(&self, http: &reqwest::Client, scaler: &mut Scaler, start: Instant) -> Result<(), Error> {
        let (name, deployments) =
            (scaler.scaling.deployment.clone(), Api::<Deployment>::namespaced(self.client.clone(), &self.namespace));
        let scale = deployments.get_scale(&name).await?;
        let current = scale.spec.and_then(|spec| spec.replicas).unwrap_or(0).unsigned_abs();
        let selector = scale.status.and_then(|status| status.selector).ok_or("its scale has no selector")?;
        let pods = Api::<Pod>::namespaced(self.client.clone(), &self.namespace)
            .list(&ListParams::default().labels(&selector))
            .await?;
        let read = async |address| http.get(format!("http://{address}/load")).send().await?.json::<Report>().await;
        let reports: Vec<_> = futures::future::join_all(pods.iter().filter_map(admin_address).map(read))
            .await
            .into_iter()
            .flatten()
            .collect();

        let labels = vec![("deployment", name.clone())];
        self.metrics.load.get_or_create(&labels).set(scaler.load(&reports).0);
        self.metrics.replicas.get_or_create(&labels).set(current.into());
        self.metrics.reporting.get_or_create(&labels).set(reports.len() as i64);
        let Some(Step { to, reason }) = scaler.observe(start.elapsed(), current, &reports) else { return Ok(()) };

        // The test keeps a replica that has just lost the Lease from undoing the next one's step.
        let patch = json!([{"op": "test", "path": "/spec/replicas", "value": current}, {"op": "replace", "path": "/spec/replicas", "value": to}]);
        let parameters = PatchParams { field_manager: Some(FIELD_MANAGER.into()), ..PatchParams::default() };
        deployments.patch_scale(&name, &parameters, &Patch::<()>::Json(serde_json::from_value(patch)?)).await?;
        let (direction, event) = if to > current { ("up", "ScaledUp") } else { ("down", "ScaledDown") };
        self.metrics.steps.get_or_create(&[labels, vec![("direction", direction.into())]].concat()).inc();
        let note = format!("From {current} to {to} replicas: {reason}.");
        tracing::info!(deployment = name, note, "scaled");
        let object = ObjectReference {
            api_version: Some("apps/v1".into()),
            kind: Some("Deployment".into()),
            namespace: Some(self.namespace.clone()),
            name: Some(name),
            uid: scale.metadata.uid,
            ..ObjectReference::default()
        };
        let event = Event {
            type_: EventType::Normal,
            reason: event.into(),
            note: Some(note),
            action: format!("Scale to {to}"),
            secondary: None,
        };
        Ok(self.recorder.publish(&event, &object).await?)
    }
}

/// Of a pod that is ready and is not going.
fn admin_address(pod: &Pod) -> Option<SocketAddr> {
    let status = pod.status.as_ref().filter(|_| pod.metadata.deletion_timestamp.is_none())?;
    status.conditions.iter().flatten().find(|condition| condition.type_ == "Ready" && condition.status == "True")?;
    let mut ports =
        pod.spec.iter().flat_map(|spec| &spec.containers).flat_map(|container| container.ports.iter().flatten());
    let port = ports.find(|port| port.name.as_deref() == Some("admin"))?.container_port;
    Some(SocketAddr::new(status.pod_ip.as_ref()?.parse().ok()?, port.try_into().ok()?))
}
