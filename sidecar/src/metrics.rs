//! What the sidecar counts. No label takes a value from a request or a policy, so the series are bounded.

use std::sync::Arc;

use partywall_engine::{Decision, Verdict};
use partywall_health::Reading;
use partywall_intake::Refusal;
use partywall_wire::Policy;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use strum::VariantNames;

#[derive(Clone, Copy, strum::VariantNames)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Outcome {
    Allowed,
    Denied,
    /// Denied because a rule erred.
    Indeterminate,
    Public,
    Preflight,
    Unauthenticated,
    BadRequest,
    NoRoute,
    NoPolicy,
    IssuerDown,
}

impl Outcome {
    pub fn of(refusal: &Refusal) -> Self {
        match refusal {
            Refusal::BadRequest(_) | Refusal::HeadersTooLong => Self::BadRequest,
            Refusal::NoToken | Refusal::BadToken(_) => Self::Unauthenticated,
            Refusal::NoRoute => Self::NoRoute,
            Refusal::Denied(_) => Self::Denied,
            Refusal::NoPolicy => Self::NoPolicy,
            Refusal::IssuerDown => Self::IssuerDown,
        }
    }
}

pub(crate) struct Metrics {
    /// By [`Outcome`].
    requests: Vec<Counter>,
    /// Unchanged, would allow, would deny.
    dry_runs: Vec<Counter>,
    pub upstream_errors: Counter,
    pub closed_ports: Counter,
    pub connections: Gauge,
}

/// One counter for each value of a label, made now so that counting takes no look-up.
fn counters(
    registry: &mut Registry,
    name: &str,
    help: &str,
    label: &'static str,
    values: &[&'static str],
) -> Vec<Counter> {
    let family = Family::<[(&str, &str); 1], Counter>::default();
    registry.register(name, help, family.clone());
    values.iter().map(|value| family.get_or_create(&[(label, value)]).clone()).collect()
}

impl Metrics {
    pub fn new(registry: &mut Registry, policy: Arc<Policy>) -> Self {
        let changes = ["none", "would_allow", "would_deny"];
        let metrics = Self {
            requests: counters(registry, "requests", "Requests, by what became of them", "outcome", Outcome::VARIANTS),
            dry_runs: counters(registry, "dry_runs", "Decisions that a dry-run policy applied to", "change", &changes),
            upstream_errors: Counter::default(),
            closed_ports: Counter::default(),
            connections: Gauge::default(),
        };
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
        registry.register("connections", "Open connections from callers", metrics.connections.clone());
        partywall_health::register_readings(registry, move || {
            let connected = Reading::new(
                "operator_connected",
                "Whether the operator's stream is open",
                policy.is_connected().into(),
            );
            let tree = policy.current().into_iter().flat_map(|held| {
                [
                    Reading::info("tree_info", "The digest of the tree in force", "digest", held.digest),
                    Reading::new(
                        "tree_age_seconds",
                        "Time since the operator last knew the tree to be current",
                        held.age().as_secs_f64(),
                    ),
                    Reading::new("tree_tenants", "Tenants in the tree", held.gate.tree().tenant_count() as f64),
                    Reading::new("tree_rules", "Rules that this sidecar holds", held.gate.tree().rule_count() as f64),
                ]
            });
            tree.chain([connected]).collect()
        });
        metrics
    }

    pub fn count(&self, outcome: Outcome) {
        self.requests.get(outcome as usize).map(Counter::inc);
    }

    pub fn decided(&self, decision: &Decision<'_>) {
        self.count(match decision.root.map(|root| root.verdict) {
            Ok(Verdict::Permit) => Outcome::Allowed,
            Ok(Verdict::Deny | Verdict::NotApplicable) | Err(_) => Outcome::Denied,
            Ok(_) => Outcome::Indeterminate,
        });
        if let Some(dry_run) = &decision.dry_run {
            let change = match (decision.allows(), dry_run.verdict == Verdict::Permit) {
                (false, true) => 1,
                (true, false) => 2,
                _ => 0,
            };
            self.dry_runs.get(change).map(Counter::inc);
        }
    }
}
