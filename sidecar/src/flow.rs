//! A request that was allowed, for as long as it lasts: it is decided again whenever what it rests on changes.
//!
//! Most requests are over at once. Only one that is not gets a task that keeps watch.

use std::pin::Pin;
use std::sync::{Arc, OnceLock, Weak};
use std::task::{Context, Poll};
use std::time::Duration;

use http::{HeaderMap, Method, Uri, Version, request};
use partywall_checkpoint::{DecisionId, Direction, Occasion, Passage, Rebuff, Tab, Tenure, now_millis};
use partywall_intake::{Caller, Head, Refusal};
use tokio_util::sync::{CancellationToken, DropGuard, WaitForCancellationFutureOwned};

use crate::proxy::Connection;

/// A request is left alone for this many milliseconds, so that one which takes away its own right is still answered.
const BRIEF: i64 = 100;
/// A PDP may hear of a change after its sidecar, and so is asked again after this many milliseconds.
const SECOND_OPINION: i64 = 300;

/// A request's head, as the application got it.
pub(crate) struct Original {
    pub method: Method,
    pub uri: Uri,
    pub version: Version,
    pub headers: HeaderMap,
    /// The headers of a negotiation, which it did not get.
    presented: Option<Box<HeaderMap>>,
}

impl Original {
    pub fn of(request: &request::Parts, presented: Option<Box<HeaderMap>>) -> Self {
        Self {
            method: request.method.clone(),
            uri: request.uri.clone(),
            version: request.version,
            headers: request.headers.clone(),
            presented,
        }
    }
}

pub(crate) struct Flow {
    pub connection: Arc<Connection>,
    pub original: Original,
    id: DecisionId,
    tenure: Tenure,
    tab: Option<Box<Tab>>,
    vigil: OnceLock<Vigil>,
    /// Where it is counted against its tenant's share.
    group: Option<usize>,
}

impl Drop for Flow {
    fn drop(&mut self) {
        self.group.inspect(|group| self.connection.sidecar.room.count(*group, false));
        self.connection.activity.advance();
    }
}

struct Vigil {
    cause: OnceLock<Rebuff>,
    ended: CancellationToken,
    /// Stops the task when the flow goes.
    _watching: DropGuard,
}

impl Flow {
    pub fn new(
        connection: Arc<Connection>,
        original: Original,
        id: DecisionId,
        caller: Option<&Caller>,
        tenure: Tenure,
        tab: Option<Box<Tab>>,
    ) -> Arc<Self> {
        let room = &connection.sidecar.room;
        let group = caller
            .and_then(|caller| caller.subject.tenant.as_str())
            .map(|tenant| room.group(tenant))
            .inspect(|group| room.count(*group, true));
        Arc::new(Self { connection, original, id, tenure, tab, vigil: OnceLock::new(), group })
    }

    fn head(&self) -> Head<'_> {
        let Original { method, uri, headers, .. } = &self.original;
        Head { method, uri, headers, peer: Some(self.connection.peer) }
    }

    fn vigil(self: &Arc<Self>) -> &Vigil {
        self.vigil.get_or_init(|| {
            let (ended, watching) = (CancellationToken::new(), CancellationToken::new());
            tokio::spawn(
                watching.clone().run_until_cancelled_owned(keep_watch(Arc::downgrade(self), self.tenure.clone())),
            );
            Vigil { cause: OnceLock::new(), ended, _watching: watching.drop_guard() }
        })
    }

    /// Why it was ended, if it was.
    #[inline]
    pub fn cause(&self) -> Option<&Rebuff> {
        self.vigil.get()?.cause.get()
    }

    fn end(self: &Arc<Self>, cause: Rebuff) {
        if self.vigil().cause.set(cause).is_ok() {
            self.connection.sidecar.metrics.streams_ended.inc();
            self.vigil().ended.cancel();
        }
    }

    /// Keeps watch from now on, and waits until it is ended.
    pub fn ended(self: &Arc<Self>) -> WaitForCancellationFutureOwned {
        self.vigil().ended.clone().cancelled_owned()
    }

    /// Decides again before a slow answer is handed over. What an unsafe method has done is done, and is not hidden.
    #[inline]
    pub async fn confirm(self: &Arc<Self>) {
        let (sidecar, now) = (&self.connection.sidecar, now_millis());
        let is_due = now - self.tenure.began > BRIEF && self.vigil.get().is_none() && self.original.method.is_safe();
        if is_due
            && sidecar.checkpoint.has_lapsed(&self.tenure, &sidecar.policy, now)
            && let Err(cause) = Box::pin(self.review(&self.tenure)).await
        {
            self.end(cause);
        }
    }

    pub fn counts(&self, direction: Direction) -> bool {
        self.tab.as_ref().is_some_and(|tab| tab.counts(direction))
    }

    /// Pays for bytes, and says whether they may pass. If not, the flow is ended.
    pub async fn pay(self: &Arc<Self>, direction: Direction, bytes: usize) -> bool {
        let Some(tab) = self.tab.as_ref().filter(|tab| tab.counts(direction)) else { return true };
        let paid = match self.connection.sidecar.in_force() {
            Some(held) => tab.pay(&held, direction, bytes).await,
            None => Err(Refusal::NoPolicy),
        };
        paid.map_err(|refusal| self.end(self.refuse(refusal))).is_ok()
    }

    fn refuse(&self, refusal: Refusal) -> Rebuff {
        let sidecar = &self.connection.sidecar;
        let held = sidecar.in_force();
        let policy = held.as_deref().and_then(|held| Some((held, self.connection.router(&held.gate)?)));
        sidecar.checkpoint.refuse(self.head(), policy, self.id, Occasion::Review { is_audited: true }, refusal).into()
    }

    async fn review(&self, old: &Tenure) -> Result<Tenure, Rebuff> {
        let held = self.connection.sidecar.in_force().ok_or_else(|| self.refuse(Refusal::NoPolicy))?;
        let router = self.connection.router(&held.gate).ok_or_else(|| self.refuse(Refusal::NoPolicy))?;
        let occasion = Occasion::Review { is_audited: old.is_audited };
        let Passage::Forward(mut permit) = self
            .connection
            .rule(self.head(), self.original.presented.as_deref(), (&held, router), self.id, occasion)
            .await?
        else {
            return Err(self.refuse(Refusal::NoRoute));
        };
        if permit.headers.iter().any(|(name, value)| self.original.headers.get(name) != Some(value)) {
            return Err(self.refuse(Refusal::Unfulfilled("the application would now be told other headers")));
        }
        if let Some(tab) = &self.tab {
            tab.review(&held).await.map_err(|refusal| self.refuse(refusal))?;
            permit.tenure.topics.extend(tab.topic());
        }
        Ok(permit.tenure)
    }
}

async fn keep_watch(flow: Weak<Flow>, mut tenure: Tenure) -> Option<()> {
    let shedding = |flow: &Flow| futures::future::OptionFuture::from(flow.tab.as_ref().map(|tab| tab.shedding()));
    let (sidecar, mut shed) = flow.upgrade().map(|flow| (flow.connection.sidecar.clone(), shedding(&flow)))?;
    tokio::time::sleep(Duration::from_millis((tenure.began + BRIEF - now_millis()).clamp(0, BRIEF).unsigned_abs()))
        .await;
    loop {
        let has_changed = tokio::select! {
            has_changed = sidecar.checkpoint.lapse(&tenure, &sidecar.policy) => has_changed,
            Some(()) = shed => false,
        };
        let flow = flow.upgrade().filter(|flow| flow.cause().is_none())?;
        shed = shedding(&flow);
        tenure = flow.review(&tenure).await.map_err(|cause| flow.end(cause)).ok()?;
        if has_changed && sidecar.pdp.is_some() {
            tenure.until = tenure.until.min(tenure.began + SECOND_OPINION);
        }
    }
}

/// One task's look-out for a flow's end.
pub(crate) struct Lookout {
    pub flow: Arc<Flow>,
    waiting: Option<Pin<Box<WaitForCancellationFutureOwned>>>,
}

impl Lookout {
    pub fn new(flow: Arc<Flow>) -> Self {
        Self { flow, waiting: None }
    }

    /// Keeps watch from now on.
    pub fn poll_ended(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        self.waiting.get_or_insert_with(|| Box::pin(self.flow.ended())).as_mut().poll(cx)
    }
}
