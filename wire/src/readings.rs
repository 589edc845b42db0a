//! What a follower tells Prometheus.

use std::sync::Arc;

use partywall_health::Reading;
use prometheus_client::registry::Registry;

use crate::Policy;

/// Registers the gauges of the tree in force.
pub fn register_policy(registry: &mut Registry, policy: Arc<Policy>) {
    partywall_health::register_readings(registry, move || {
        let connected =
            Reading::new("operator_connected", "Whether the operator's stream is open", policy.is_connected().into());
        let tree = policy.current().into_iter().flat_map(|held| {
            [
                Reading::info("tree_info", "The digest of the tree in force", "digest", held.digest),
                Reading::new(
                    "tree_age_seconds",
                    "Time since the operator last knew the tree to be current",
                    held.age().as_secs_f64(),
                ),
                Reading::new("tree_tenants", "Tenants in the tree", held.gate.tree().tenant_count() as f64),
                Reading::new("tree_rules", "Rules that this process holds", held.gate.tree().rule_count() as f64),
            ]
        });
        tree.chain([connected]).collect()
    });
}
