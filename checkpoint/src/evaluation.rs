//! Decides a request that a client has put together itself.

use partywall_engine::authzen::Evaluation;
use partywall_engine::{Decision, Duties, Timestamp};
use partywall_intake::Refusal;
use partywall_wire::Held;
use partywall_wire::proto::IdentifyRequest;

use crate::attributes::Asked;
use crate::log::Entry;
use crate::{Checkpoint, DecisionId, Presentation, Topics, negotiation};

/// The obligations are the client's to meet.
pub struct Verdict<'t> {
    pub decision: Decision<'t>,
    pub duties: Option<Box<Duties<'t>>>,
    /// What the client is told beside the tree's word, or in spite of it.
    pub refusal: Option<Refusal>,
    pub ticket: Option<String>,
}

impl Checkpoint {
    /// Lets the register outrank what the client says of the subject, and returns the identity's epoch.
    pub async fn identify(&self, held: &Held, evaluation: &mut Evaluation, now: Timestamp) -> Result<u64, Refusal> {
        let subject = &mut evaluation.subject;
        let (tenant, id) = (subject.tenant.as_str().unwrap_or_default(), subject.id.as_str().unwrap_or_default());
        let Some(enrolment) = held.gate.catalog().enrolment(tenant) else { return Ok(0) };
        let known = self
            .identities
            .admit(subject, enrolment, || IdentifyRequest::by_id(tenant, id), now.unix_millis(), &mut Topics::new())
            .await?;
        known.outrank(subject, held.gate.tree());
        Ok(known.profile.epoch)
    }

    /// The error is a refusal that was made before the tree was read. Without a `client` nothing is logged or counted.
    pub async fn evaluate<'t>(
        &self,
        held: &'t Held,
        evaluation: &mut Evaluation,
        presentation: Option<&Presentation>,
        client: Option<&str>,
        now: Timestamp,
    ) -> Result<Verdict<'t>, Refusal> {
        let (entry, topics) = (
            Entry { time: Some(now), held: Some(held), client, ..Entry::new(DecisionId::random()) },
            &mut Topics::new(),
        );
        let epoch = self.identify(held, evaluation, now).await;
        let Evaluation { subject, action, resource, context } = evaluation;
        let note = |refusal| if client.is_some() { self.note_about(entry, Some(subject), refusal) } else { refusal };
        let (epoch, mut asked) = (epoch.map_err(note)?, Asked { subject, action, resource, context, route: None });
        let bargain = match presentation {
            Some(presentation) => Some(
                Box::pin(self.receive(held, &mut asked, presentation, (epoch, now), false, topics))
                    .await
                    .map_err(note)?,
            ),
            None => None,
        };
        let (decision, duties) = self.attributes.decide(held, asked, topics).await;
        let refusal = match duties.as_deref().filter(|_| decision.allows()) {
            Some(Duties { unknown: true, .. }) => Some(Refusal::Unfulfilled("it costs too much to work out")),
            duties if decision.lacks_a_value() || duties.is_some_and(|duties| duties.open) => Some(Refusal::SourceDown),
            _ if decision.allows() || evaluation.context.fetched.is_empty() || client.is_none() => None,
            _ => negotiation::challenge(&held.gate, evaluation.request(), bargain.as_deref()),
        };
        let ticket = match bargain.filter(|_| decision.allows() && refusal.is_none()) {
            Some(bargain) => Box::pin(self.reward(&bargain)).await,
            None => None,
        };
        if client.is_some() {
            self.note_decision(entry, evaluation.request(), &decision, refusal.as_ref());
        }
        Ok(Verdict { decision, duties, refusal, ticket })
    }
}
