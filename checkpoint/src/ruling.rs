//! From an HTTP request to what is done with it.

use std::sync::Arc;

use http::header::CONTENT_LENGTH;
use http::{HeaderMap, HeaderName, HeaderValue};
use partywall_engine::{Cell, Decision, Duties, Text, Value};
use partywall_intake::{Caller, Head, Intake, Mapping, Question, Refusal, Route, Router, Service, header_value};
use partywall_wire::Held;
use partywall_wire::proto::IdentifyRequest;
use smallvec::SmallVec;

use crate::attributes::Asked;
use crate::log::Entry;
use crate::tenure::TIMED_INTERVAL;
use crate::{
    Checkpoint, DecisionId, Outcome, Presentation, Tab, Tenure, Topics, headers, negotiation, now, obligations,
};

/// Who asks for a ruling, and so what they can do with it.
#[derive(Clone, Copy, PartialEq)]
pub enum Occasion {
    /// A sidecar that decides for itself.
    Sidecar,
    /// A sidecar that asks the PDP, and does its own spending.
    Relayed,
    /// A proxy that asks once, and tells nothing of what follows.
    Once,
    /// A stream that was allowed before. It spends nothing, and only a refusal is logged.
    Review { is_audited: bool },
}

#[derive(Clone, Copy)]
pub struct Case<'a> {
    pub head: Head<'a>,
    /// Where the headers of a negotiation are, if there may be any.
    pub presented: Option<&'a HeaderMap>,
    pub held: &'a Held,
    pub router: &'a Router,
    pub id: DecisionId,
    pub occasion: Occasion,
}

impl<'a> Case<'a> {
    fn entry(self) -> Entry<'a> {
        let is_review = matches!(self.occasion, Occasion::Review { .. });
        Entry {
            time: now(),
            head: Some(self.head),
            held: Some(self.held),
            router: Some(self.router),
            is_review,
            ..Entry::new(self.id)
        }
    }
}

/// What is to be done with a request that is not refused.
#[expect(clippy::large_enum_variant, reason = "a box would cost every request an allocation")]
pub enum Passage {
    Forward(Permit),
    /// Answer it with these headers.
    Preflight(HeaderMap),
}

#[derive(Default)]
pub struct Permit {
    /// For the application. A public route has none.
    pub headers: SmallVec<[(HeaderName, HeaderValue); 4]>,
    pub tenure: Tenure,
    pub caller: Option<Arc<Caller>>,
    /// What it goes on spending.
    pub tab: Option<Box<Tab>>,
    /// For the caller.
    pub ticket: Option<HeaderValue>,
}

impl Checkpoint {
    /// Rules on a request. `admit` is given the subject's tenant before anything is decided or fetched, and what it
    /// returns is held until that is done.
    pub async fn rule<Turn>(
        &self,
        case: Case<'_>,
        admit: impl FnOnce(&str) -> Result<Turn, Refusal>,
    ) -> Result<Passage, Refusal> {
        let (Case { head, held, router, .. }, mut entry) = (case, case.entry());
        let Some(time) = entry.time else { return Err(self.note(entry, Refusal::NoPolicy)) };
        let mut tenure = self.tenure(held.sequence, time.unix_millis());
        let taken = held.gate.take_in(router, head, time, &mut entry.route).await;
        let mut question = match taken.map_err(|refusal| self.note(entry, refusal))? {
            Intake::Ask(question) => question,
            settled => return Ok(self.pass(settled, entry, tenure)),
        };
        let Question { caller, action, resource, context } = &mut question;
        let _turn =
            admit(caller.subject.tenant.as_str().unwrap_or_default()).map_err(|refusal| self.note(entry, refusal))?;

        let (mut epoch, mut ceiling) = (0, 4);
        if let Some(enrolment) = held.gate.catalog().enrolment(caller.subject.tenant.as_str().unwrap_or_default()) {
            let known = self
                .identities
                .admit(&caller.subject, enrolment, || IdentifyRequest::of(caller), tenure.began, &mut tenure.topics)
                .await;
            let known = known.map_err(|refusal| self.note_about(entry, Some(&caller.subject), refusal))?;
            (*caller, epoch, ceiling) = (known.caller(caller, held.gate.tree()), known.profile.epoch, known.ceiling());
        }

        let route = entry.route.and_then(Route::mapping).map(|mapping| (router.service(), mapping));
        let (mut asked, mut bargain) = (Asked { subject: &caller.subject, action, resource, context, route }, None);
        if let Some(presentation) = case.presented.and_then(|headers| Presentation::from_headers(headers).transpose()) {
            let received = Box::pin(async {
                self.receive(held, &mut asked, &presentation?, (epoch, time), entry.is_review, &mut tenure.topics).await
            })
            .await;
            let received = received.map_err(|refusal| self.note_about(entry, Some(&caller.subject), refusal))?;
            (tenure.until, bargain) = (tenure.until.min(received.end()), Some(received));
        }
        let (decision, duties) = self.attributes.decide(held, asked, &mut tenure.topics).await;
        let mut permit = self.conclude(case, entry, &question, (&decision, duties.as_deref()), tenure).await;
        match (&mut permit, bargain.as_deref()) {
            _ if entry.is_review => {}
            (Ok(permit), Some(bargain)) => {
                permit.ticket = Box::pin(self.reward(bargain)).await.and_then(|ticket| ticket.try_into().ok())
            }
            (Err(refusal @ Refusal::Denied(_)), bargain)
                if !question.caller.ladder.is_empty() || !question.context.fetched.is_empty() =>
            {
                let remedy = Box::pin(self.step_up(held, &question, route, ceiling))
                    .await
                    .or_else(|| negotiation::challenge(&held.gate, question.request(), bargain));
                remedy.into_iter().for_each(|remedy| *refusal = remedy);
            }
            _ => {}
        }
        self.note_decision(entry, question.request(), &decision, permit.as_ref().err());
        permit.map(Passage::Forward)
    }

    /// RFC 9470's challenge, if a stronger sign-in with the same issuer is all that is lacking.
    async fn step_up(
        &self,
        held: &Held,
        question: &Question,
        route: Option<(&Service, &Mapping)>,
        ceiling: u8,
    ) -> Option<Refusal> {
        let (mut question, mut subject, mut enough) = (question.clone(), question.caller.subject.clone(), Vec::new());
        let Question { caller, action, resource, context } = &mut question;
        for rungs in caller.ladder.chunk_by(|a, b| a.0.min(ceiling) == b.0.min(ceiling)) {
            subject.assurance = Cell::Present(Value::Int(rungs.first()?.0.min(ceiling).into()));
            let asked = Asked { subject: &subject, action, resource, context, route };
            if self.attributes.decide(held, asked, &mut Topics::new()).await.0.allows() {
                enough.extend(
                    rungs
                        .iter()
                        .map(|(_, value)| value.as_str())
                        .filter(|value| value.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"\\".contains(&byte))),
                );
            }
        }
        (!enough.is_empty()).then(|| Refusal::StepUp(enough.join(" ")))
    }

    async fn conclude(
        &self,
        case: Case<'_>,
        entry: Entry<'_>,
        question: &Question,
        (decision, duties): (&Decision<'_>, Option<&Duties<'_>>),
        mut tenure: Tenure,
    ) -> Result<Permit, Refusal> {
        if decision.lacks_a_value() {
            return Err(Refusal::SourceDown);
        }
        let audits = duties.map_or(&[][..], |duties| &duties.audits);
        if !decision.allows() {
            if !audits.is_empty() {
                let _ = Box::pin(obligations::audit(self.pip.as_ref(), audits, entry, question.request(), false)).await;
            }
            return Err(Refusal::Denied(decision.root.ok().and_then(|root| root.message).map(str::to_owned)));
        }

        let caller = &question.caller;
        let owner = match question.resource.tenant.as_str() {
            Some(owner) if question.resource.tenant != caller.subject.tenant => header_value(owner),
            _ => caller.tenant_header.clone(),
        };
        let mut headers = SmallVec::from_buf([
            (headers::SUBJECT, caller.id_header.clone()),
            (headers::SUBJECT_TENANT, caller.tenant_header.clone()),
            (headers::RESOURCE_TENANT, owner),
            (headers::DECISION_ID, case.id.header()),
        ]);
        let recheck = duties.and_then(|duties| duties.recheck).map(|interval| interval.0 / 1_000_000);
        if let Some(duties) = duties {
            if duties.open || duties.unknown {
                return Err(if duties.open {
                    Refusal::SourceDown
                } else {
                    Refusal::Unfulfilled("it costs too much to work out")
                });
            }
            if recheck.is_some() && case.occasion == Occasion::Once {
                return Err(Refusal::Unfulfilled("only a sidecar can decide a request again"));
            }
            headers.extend(obligations::headers(duties).collect::<Result<Vec<_>, _>>()?);
        }
        let timed = (decision.is_timed && question.context.fetched.is_empty()).then_some(TIMED_INTERVAL);
        let ends = decision
            .root
            .ok()
            .and_then(|root| root.until)
            .into_iter()
            .chain([caller.expires_at])
            .map(|end| end.unix_millis());
        tenure.until = recheck
            .into_iter()
            .chain(timed)
            .map(|interval| tenure.began + interval)
            .chain(ends)
            .fold(tenure.until, i64::min);

        let mut permit = Permit { headers, tenure, caller: Some(caller.clone()), tab: None, ticket: None };
        let spends = entry.route.and_then(Route::mapping).map_or(&[][..], |mapping| &mapping.spends);
        let tab = match case.occasion {
            Occasion::Sidecar | Occasion::Once if !spends.is_empty() => {
                self.open_tab(case, caller, spends, permit.tenure.began).await?
            }
            _ => None,
        };
        permit.tenure.is_audited = case.occasion == Occasion::Review { is_audited: true };
        if !audits.is_empty() && !std::mem::replace(&mut permit.tenure.is_audited, true) {
            Box::pin(obligations::audit(self.pip.as_ref(), audits, entry, question.request(), true)).await?;
        }
        permit.confirm(tab);
        Ok(permit)
    }

    async fn open_tab(
        &self,
        case: Case<'_>,
        caller: &Arc<Caller>,
        spends: &[(Text, i64)],
        now: i64,
    ) -> Result<Option<Tab>, Refusal> {
        let Some(wallet) = &self.wallet else {
            let closed = spends
                .iter()
                .find(|(meter, _)| case.held.gate.catalog().meter(meter).is_none_or(|meter| !meter.fails_open));
            return closed.map_or(Ok(None), |(meter, _)| Err(Refusal::Unmetered(meter.to_string())));
        };
        let length =
            || case.head.headers.get(CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok()).unwrap_or(0);
        wallet.open_tab(case.held, caller, spends, (case.occasion != Occasion::Once).then(length), now).await.map(Some)
    }

    /// Spends for a request that the PDP has allowed.
    pub async fn spend(&self, case: Case<'_>, route: &Route, permit: &mut Permit) -> Result<(), Refusal> {
        if let Some((mapping, caller)) =
            route.mapping().filter(|mapping| !mapping.spends.is_empty()).zip(permit.caller.clone())
        {
            let tab = self.open_tab(case, &caller, &mapping.spends, permit.tenure.began).await;
            permit.confirm(tab.map_err(|refusal| self.note(Entry { route: Some(route), ..case.entry() }, refusal))?);
        }
        Ok(())
    }

    /// Rules on a request if that needs neither a token nor a tree. `route` is set to the one that it matches.
    pub fn screen<'a>(&self, case: Case<'a>, route: &mut Option<&'a Route>) -> Result<Option<Passage>, Refusal> {
        let entry = case.entry();
        let screened = case.router.without_a_tree(case.head, route).map_err(|refusal| self.note(entry, refusal))?;
        Ok(screened.map(|settled| self.pass(settled, entry, self.tenure(case.held.sequence, crate::now_millis()))))
    }

    /// Logs and counts a refusal that was made elsewhere.
    pub fn refuse(
        &self,
        head: Head<'_>,
        policy: Option<(&Held, &Router)>,
        id: DecisionId,
        occasion: Occasion,
        refusal: Refusal,
    ) -> Refusal {
        let ((held, router), is_review) = (policy.unzip(), matches!(occasion, Occasion::Review { .. }));
        self.note(Entry { time: now(), head: Some(head), held, router, is_review, ..Entry::new(id) }, refusal)
    }

    fn pass(&self, settled: Intake, entry: Entry<'_>, tenure: Tenure) -> Passage {
        if let Intake::Preflight(headers) = settled {
            self.metrics.count(Outcome::Preflight);
            return Passage::Preflight(headers);
        }
        if !entry.is_review {
            self.metrics.count(Outcome::Public);
        }
        Passage::Forward(Permit { tenure, ..Permit::default() })
    }
}

impl Permit {
    #[inline]
    fn confirm(&mut self, tab: Option<Tab>) {
        let Some(mut tab) = tab else { return };
        tab.confirm();
        self.tenure.topics.extend(tab.topic());
        self.tab = tab.lasts().then(|| Box::new(tab));
    }
}
