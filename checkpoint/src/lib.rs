//! Rules on a request, for the sidecar and the PDP alike: its token, its route, the attributes that it needs, the
//! decision, and the log and count of that.

mod answer;
mod attributes;
pub mod headers;
mod log;
mod metrics;

use std::io::Write;
use std::sync::Arc;
use std::time::SystemTime;

use http::{HeaderMap, HeaderName, HeaderValue};
use partywall_engine::authzen::Evaluation;
use partywall_engine::{Decision, Timestamp};
use partywall_intake::{Access, Head, Intake, Question, Refusal, Router, header_value};
use partywall_wire::{Held, Replicas};
use prometheus_client::registry::Registry;
use smallvec::SmallVec;

pub use self::answer::{DecisionId, Rebuff};
use self::attributes::{Asked, Attributes};
use self::log::{DecisionLog, Entry};
use self::metrics::Metrics;
pub use self::metrics::Outcome;

#[derive(Default)]
pub struct Settings {
    /// Where the decision log goes, in place of standard output. It is written on a thread of its own, and may block.
    pub log: Option<Box<dyn Write + Send>>,
    /// Without it, every attribute that must be fetched is unavailable.
    pub pip: Option<Arc<Replicas>>,
}

pub struct Checkpoint {
    log: DecisionLog,
    metrics: Metrics,
    attributes: Attributes,
}

/// What is to be done with a request that is not refused.
#[expect(clippy::large_enum_variant, reason = "a box would cost every request an allocation")]
pub enum Passage {
    /// Forward it with these headers. A public route has none.
    Forward(SmallVec<[(HeaderName, HeaderValue); 4]>),
    /// Answer it with these headers.
    Preflight(HeaderMap),
}

impl Checkpoint {
    pub fn new(settings: Settings, registry: &mut Registry) -> std::io::Result<Self> {
        Ok(Self {
            metrics: Metrics::new(registry),
            log: DecisionLog::new(settings.log.unwrap_or_else(|| Box::new(std::io::stdout())), registry)?,
            attributes: Attributes::new(settings.pip, registry),
        })
    }

    /// Rules on a request that came to `router`'s service. `admit` is given the subject's tenant before anything is
    /// decided or fetched, and what it returns is held until that is done.
    pub async fn rule<Turn>(
        &self,
        head: Head<'_>,
        (held, router): (&Held, &Router),
        id: DecisionId,
        admit: impl FnOnce(&str) -> Result<Turn, Refusal>,
    ) -> Result<Passage, Refusal> {
        let (time, mut route) = (now(), None);
        let taken = match time {
            Some(now) => held.gate.take_in(router, head, now, &mut route).await,
            None => Err(Refusal::NoPolicy),
        };
        let entry = Entry { time, head: Some(head), held: Some(held), router: Some(router), route, ..Entry::new(id) };
        let mut question = match taken.map_err(|refusal| self.note(entry, refusal))? {
            Intake::Ask(question) => question,
            settled => return Ok(self.pass(settled)),
        };
        let Question { caller, action, resource, context } = &mut question;
        let _turn =
            admit(caller.subject.tenant.as_str().unwrap_or_default()).map_err(|refusal| self.note(entry, refusal))?;
        let mapping =
            route.and_then(|route| if let Access::Decided(mapping) = &route.access { Some(&**mapping) } else { None });
        let route = mapping.map(|mapping| (router.service(), mapping));
        let decision =
            self.attributes.decide(held, Asked { subject: &caller.subject, action, resource, context, route }).await;
        self.metrics.decided(&decision);
        self.log.decided(entry, question.request(), &decision);
        if decision.lacks_a_value() {
            return Err(Refusal::SourceDown);
        }
        if !decision.allows() {
            return Err(Refusal::Denied(decision.root.ok().and_then(|root| root.message).map(str::to_owned)));
        }

        let caller = &question.caller;
        let owner = match question.resource.tenant.as_str() {
            Some(owner) if question.resource.tenant != caller.subject.tenant => header_value(owner),
            _ => caller.tenant_header.clone(),
        };
        Ok(Passage::Forward(SmallVec::from_buf([
            (headers::SUBJECT, caller.id_header.clone()),
            (headers::SUBJECT_TENANT, caller.tenant_header.clone()),
            (headers::RESOURCE_TENANT, owner),
            (headers::DECISION_ID, id.header()),
        ])))
    }

    /// Rules on a request if that needs neither a token nor a tree.
    pub fn screen(
        &self,
        head: Head<'_>,
        (held, router): (&Held, &Router),
        id: DecisionId,
    ) -> Result<Option<Passage>, Refusal> {
        let screened = router
            .without_a_tree(head, &mut None)
            .map_err(|refusal| self.refuse(head, Some((held, router)), id, refusal))?;
        Ok(screened.map(|settled| self.pass(settled)))
    }

    /// Logs and counts a refusal that was made elsewhere.
    pub fn refuse(
        &self,
        head: Head<'_>,
        policy: Option<(&Held, &Router)>,
        id: DecisionId,
        refusal: Refusal,
    ) -> Refusal {
        let (held, router) = policy.unzip();
        self.note(Entry { time: now(), head: Some(head), held, router, ..Entry::new(id) }, refusal)
    }

    /// Decides a request that `client` has put together itself.
    pub async fn evaluate<'t>(
        &self,
        held: &'t Held,
        evaluation: &mut Evaluation,
        client: &str,
        id: DecisionId,
    ) -> Decision<'t> {
        let Evaluation { subject, action, resource, context } = evaluation;
        let decision = self.attributes.decide(held, Asked { subject, action, resource, context, route: None }).await;
        self.metrics.decided(&decision);
        let entry = Entry { time: now(), held: Some(held), client: Some(client), ..Entry::new(id) };
        self.log.decided(entry, evaluation.request(), &decision);
        decision
    }

    pub fn count(&self, outcome: Outcome) {
        self.metrics.count(outcome);
    }

    /// Writes out the log's last lines, unless its reader is stuck.
    pub async fn close(&self) {
        self.log.flush().await;
    }

    fn pass(&self, settled: Intake) -> Passage {
        if let Intake::Preflight(headers) = settled {
            self.metrics.count(Outcome::Preflight);
            return Passage::Preflight(headers);
        }
        self.metrics.count(Outcome::Public);
        Passage::Forward(SmallVec::new())
    }

    fn note(&self, entry: Entry<'_>, refusal: Refusal) -> Refusal {
        self.metrics.count(Outcome::of(&refusal));
        self.log.refused(entry, &refusal);
        refusal
    }
}

/// `None` if the clock is out of range.
pub fn now() -> Option<Timestamp> {
    Timestamp::from_system(SystemTime::now())
}
