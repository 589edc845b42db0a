//! What the sidecar counts of its connections.

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

#[derive(Default)]
pub(crate) struct Metrics {
    pub upstream_errors: Counter,
    pub closed_ports: Counter,
    pub overstayed: Counter,
    pub connections: Gauge,
    pub streams_ended: Counter,
}

impl Metrics {
    pub fn new(registry: &mut Registry) -> Self {
        let metrics = Self::default();
        registry.register(
            "upstream_errors",
            "Allowed requests that the application did not answer",
            metrics.upstream_errors.clone(),
        );
        registry.register(
            "closed_ports",
            "Connections to a port that is neither protected nor exempt",
            metrics.closed_ports.clone(),
        );
        registry.register(
            "streams_ended",
            "Requests that were ended when their right was gone",
            metrics.streams_ended.clone(),
        );
        registry.register(
            "connections_overstayed",
            "Connections that were closed for a slow head, or for being idle",
            metrics.overstayed.clone(),
        );
        registry.register("connections", "Open connections from callers", metrics.connections.clone());
        metrics
    }
}
