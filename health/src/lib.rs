//! What every service tells Kubernetes and Prometheus, and what it needs of its process: open files, and word to stop.

use std::sync::Arc;

use axum::Router;
use axum::http::{StatusCode, header};
use axum::routing::get;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::registry::Registry;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio_util::sync::CancellationToken;

/// `/healthz`, `/readyz` and `/metrics`. `unmet` names what readiness still waits for.
pub fn routes(metrics: Registry, unmet: impl Fn() -> Vec<&'static str> + Clone + Send + Sync + 'static) -> Router {
    let metrics = Arc::new(metrics);
    let ready = async move || match unmet().as_slice() {
        [] => (StatusCode::OK, "ready\n".to_owned()),
        unmet => (StatusCode::SERVICE_UNAVAILABLE, format!("not ready: {}\n", unmet.join("; "))),
    };
    let scrape = async move || {
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &metrics)
            .map(|()| ([(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text))
            .map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)
    };
    Router::new().route("/healthz", get("ok\n")).route("/readyz", get(ready)).route("/metrics", get(scrape))
}

/// One value of a gauge or a counter.
pub struct Reading {
    pub name: &'static str,
    pub help: &'static str,
    pub label: Option<(&'static str, String)>,
    pub value: f64,
    is_counter: bool,
}

impl Reading {
    pub fn new(name: &'static str, help: &'static str, value: f64) -> Self {
        Self { name, help, label: None, value, is_counter: false }
    }

    pub fn total(name: &'static str, help: &'static str, count: u64) -> Self {
        Self { is_counter: true, ..Self::new(name, help, count as f64) }
    }

    /// The constant 1, for the sake of its label.
    pub fn info(name: &'static str, help: &'static str, label: &'static str, value: impl ToString) -> Self {
        Self { label: Some((label, value.to_string())), ..Self::new(name, help, 1.0) }
    }
}

/// Registers values that are read when they are scraped.
pub fn register_readings(metrics: &mut Registry, read: impl Fn() -> Vec<Reading> + Send + Sync + 'static) {
    metrics.register_collector(Box::new(Readings(Box::new(read))));
}

struct Readings(Box<dyn Fn() -> Vec<Reading> + Send + Sync>);

impl std::fmt::Debug for Readings {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("Readings")
    }
}

impl Collector for Readings {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> std::fmt::Result {
        for Reading { name, help, label, value, is_counter } in self.0() {
            if is_counter {
                ConstCounter::new(value).encode(encoder.encode_descriptor(name, help, None, MetricType::Counter)?)?;
                continue;
            }
            let mut gauge = encoder.encode_descriptor(name, help, None, MetricType::Gauge)?;
            match label {
                Some(label) => gauge.encode_family(&[label])?.encode_gauge(&value)?,
                None => gauge.encode_gauge(&value)?,
            }
        }
        Ok(())
    }
}

/// A token that the first SIGTERM or Ctrl-C cancels. A second one ends the process at once.
pub fn termination() -> std::io::Result<CancellationToken> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let token = CancellationToken::new();
    let cancelled = token.clone();
    tokio::spawn(async move {
        loop {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
            if cancelled.is_cancelled() {
                std::process::exit(130);
            }
            cancelled.cancel();
        }
    });
    Ok(token)
}

/// Raises the limit on open files as far as it may. Each connection takes one, and containers begin with 1,024.
pub fn allow_many_files() -> std::io::Result<()> {
    let maximum = getrlimit(Resource::Nofile).maximum;
    Ok(setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum })?)
}
