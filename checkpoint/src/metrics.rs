//! What becomes of requests, counted. No label takes a value from a request or a policy, so the series are bounded.

use partywall_engine::{Decision, Verdict};
use partywall_intake::Refusal;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::registry::Registry;
use strum::VariantNames;

#[derive(Clone, Copy, strum::EnumString, strum::IntoStaticStr, strum::VariantNames)]
#[strum(serialize_all = "snake_case")]
pub enum Outcome {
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
    SourceDown,
    Overloaded,
    PdpDown,
    UsedUp,
    Unmetered,
    Unfulfilled,
    Barred,
    StepUp,
    Challenged,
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
            Refusal::SourceDown => Self::SourceDown,
            Refusal::Overloaded => Self::Overloaded,
            Refusal::PdpDown => Self::PdpDown,
            Refusal::UsedUp { .. } | Refusal::TooOften { .. } => Self::UsedUp,
            Refusal::Unmetered(_) => Self::Unmetered,
            Refusal::Unfulfilled(_) => Self::Unfulfilled,
            Refusal::Barred(_) => Self::Barred,
            Refusal::StepUp(_) => Self::StepUp,
            Refusal::Challenge(_) => Self::Challenged,
        }
    }
}

pub(crate) struct Metrics {
    /// By [`Outcome`].
    requests: Vec<Counter>,
    /// Unchanged, would allow, would deny.
    dry_runs: Vec<Counter>,
}

/// One counter for each value of a label, made now so that counting takes no look-up.
pub(crate) fn counters(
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
    pub fn new(registry: &mut Registry) -> Self {
        let changes = ["none", "would_allow", "would_deny"];
        Self {
            requests: counters(registry, "requests", "Requests, by what became of them", "outcome", Outcome::VARIANTS),
            dry_runs: counters(registry, "dry_runs", "Decisions that a dry-run policy applied to", "change", &changes),
        }
    }

    pub fn count(&self, outcome: Outcome) {
        self.requests.get(outcome as usize).map(Counter::inc);
    }

    pub fn decided(&self, decision: &Decision<'_>, refusal: Option<&Refusal>) {
        self.count(match decision.root.map(|root| root.verdict) {
            _ if let Some(refusal) = refusal.filter(|refusal| !matches!(refusal, Refusal::Denied(_))) => {
                Outcome::of(refusal)
            }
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
