//! Rules on a request, for the sidecar and the PDP alike: its token, its route, the attributes that it needs, the
//! decision, its obligations and its cost, and the log and count of that.

mod answer;
mod attributes;
mod evaluation;
mod feed;
pub mod headers;
mod identities;
mod listing;
mod log;
mod metrics;
mod negotiation;
mod obligations;
mod ruling;
mod tenure;
mod usage;

use std::io::Write;
use std::sync::Arc;
use std::time::SystemTime;

use partywall_engine::{Decision, Request, Subject, Timestamp};
use partywall_intake::Refusal;
use partywall_wire::Replicas;
use prometheus_client::registry::Registry;

pub use self::answer::{DecisionId, Rebuff};
use self::attributes::Attributes;
pub use self::evaluation::Verdict;
use self::feed::Feed;
use self::identities::Identities;
pub use self::listing::Unfiltered;
use self::log::{DecisionLog, Entry};
use self::metrics::Metrics;
pub use self::metrics::Outcome;
use self::negotiation::Negotiations;
pub use self::negotiation::Presentation;
pub use self::ruling::{Case, Occasion, Passage, Permit};
pub use self::tenure::{Tenure, Topics};
use self::usage::Wallet;
pub use self::usage::{Direction, Tab};

#[derive(Default)]
pub struct Settings {
    /// Where the decision log goes, in place of standard output. It is written on a thread of its own, and may block.
    pub log: Option<Box<dyn Write + Send>>,
    /// Leave the attributes' values out of the log, which then cannot be replayed.
    pub omits_values: bool,
    /// Without it, all that needs the PIP is refused.
    pub pip: Option<Arc<Replicas>>,
}

pub struct Checkpoint {
    log: DecisionLog,
    metrics: Metrics,
    pip: Option<Arc<Replicas>>,
    feed: Arc<Feed>,
    attributes: Attributes,
    identities: Identities,
    negotiations: Negotiations,
    wallet: Option<Arc<Wallet>>,
}

impl Checkpoint {
    pub fn new(Settings { log, omits_values, pip }: Settings, registry: &mut Registry) -> std::io::Result<Self> {
        let feed = Feed::new(pip.clone());
        Ok(Self {
            metrics: Metrics::new(registry),
            log: DecisionLog::new(log.unwrap_or_else(|| Box::new(std::io::stdout())), !omits_values, registry)?,
            attributes: Attributes::new(pip.clone(), feed.clone(), registry),
            identities: Identities::new(pip.clone(), feed.clone()),
            negotiations: Negotiations::new(),
            wallet: pip.clone().map(|pip| Wallet::new(pip, feed.clone(), registry)),
            pip,
            feed,
        })
    }

    pub fn count(&self, outcome: Outcome) {
        self.metrics.count(outcome);
    }

    /// Gives back its leases and writes out the log's last lines, unless the PIP is down or the reader stuck.
    pub async fn close(&self) {
        if let Some(wallet) = &self.wallet {
            wallet.close().await;
        }
        self.log.flush().await;
    }

    fn note(&self, entry: Entry<'_>, refusal: Refusal) -> Refusal {
        self.note_about(entry, None, refusal)
    }

    fn note_about(&self, entry: Entry<'_>, subject: Option<&Subject>, refusal: Refusal) -> Refusal {
        if !entry.is_review {
            self.metrics.count(Outcome::of(&refusal));
        }
        partywall_traces::note(|| {
            [
                ("partywall.decision_id", Some(entry.id.as_str().into())),
                ("partywall.refusal", Some(<&str>::from(Outcome::of(&refusal)).into())),
            ]
        });
        self.log.refused(entry, subject, &refusal);
        refusal
    }

    #[inline]
    fn note_decision(
        &self,
        entry: Entry<'_>,
        request: Request<'_>,
        decision: &Decision<'_>,
        refusal: Option<&Refusal>,
    ) {
        if !entry.is_review {
            self.metrics.decided(decision, refusal);
            partywall_traces::note(|| {
                [
                    ("partywall.decision_id", Some(entry.id.as_str().into())),
                    ("http.route", entry.route.map(|route| route.path.as_str().into())),
                    ("partywall.tenant", request.subject.tenant.as_str().map(|tenant| format!("{tenant:.63}"))),
                    ("partywall.effect", decision.root.ok().map(|root| root.verdict.name().into())),
                    ("partywall.rule", decision.root.ok().map(|root| root.source.to_string())),
                ]
            });
        }
        if !entry.is_review || refusal.is_some() {
            self.log.decided(entry, request, decision, refusal);
        }
    }
}

/// `None` if the clock is out of range.
pub fn now() -> Option<Timestamp> {
    Timestamp::from_system(SystemTime::now())
}

/// Since 1970.
pub fn now_millis() -> i64 {
    SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).map_or(0, |elapsed| elapsed.as_millis() as i64)
}
