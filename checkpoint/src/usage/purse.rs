//! One ledger's pockets, the requests that wait for them to be filled, and the task that calls the PIP.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use partywall_catalog::{Measure, Meter, Period, Terms};
use partywall_engine::{Cell, Text};
use partywall_wire::proto::information_client::InformationClient;
use partywall_wire::proto::{LeaseRequest, LeaseResponse, Shortage};
use partywall_wire::{Digest, Link, Topic};
use tokio::sync::{Notify, oneshot, watch};

use super::Wallet;
use super::pocket::{Lack, Needs, Pockets, lack};
use crate::now_millis;

/// Above the longest that the PIP waits for its store.
const DEADLINE: Duration = Duration::from_secs(6);
const RETRY: Duration = Duration::from_millis(250);
/// How often spending is reported. Closed streams are more often, since others may wait for them.
const REPORT_INTERVAL: Duration = Duration::from_secs(2);
const STREAM_INTERVAL: Duration = Duration::from_secs(1);
/// How often open streams are vouched for, in milliseconds.
const RENEWAL: i64 = 5000;
/// How long a request waits for others to give their leases back, in milliseconds, and the pause between two tries.
const RECALL_PATIENCE: i64 = 1500;
const RECALL_PAUSE: Duration = Duration::from_millis(60);

pub(super) struct Purse {
    pub tenant: Text,
    pub period: Period,
    pub holder: String,
    pub state: Mutex<State>,
    pub wake: Notify,
    /// Changes when some streams must end.
    pub shedding: watch::Sender<()>,
}

pub(super) struct State {
    pub meter: Arc<Meter>,
    /// The tree that it was last compared with, and the terms in that; `None` in a sidecar that holds only routes.
    pub tree: (u64, Digest),
    pub terms: Option<Terms>,
    pub pockets: Pockets,
    pub waiting: Vec<Waiter>,
    /// The last call failed.
    pub is_cut_off: bool,
    /// It takes no new spending, and ends once it has told the PIP all.
    pub is_retired: bool,
}

pub(super) struct Waiter {
    pub subject: Text,
    pub roles: Cell,
    pub amount: i64,
    pub debit: bool,
    pub since: i64,
    pub answer: oneshot::Sender<Result<(), Lack>>,
}

impl State {
    /// What becomes of spending that the PIP cannot be asked about.
    pub fn unanswered(&mut self, subject: &str, debit: Option<i64>) -> Result<(), Lack> {
        if !self.meter.fails_open {
            return Err(Lack::Unknown);
        }
        self.pockets.overdraw(subject, debit.unwrap_or(0));
        Ok(())
    }

    /// Answers those who can be, in order. `refused` says why a user gets no more, if that is known.
    fn serve(&mut self, refused: impl Fn(&Waiter) -> Option<Lack>, now: i64) {
        for waiter in std::mem::take(&mut self.waiting).into_iter().filter(|waiter| !waiter.answer.is_closed()) {
            let outcome = match self.pockets.take(&waiter.subject, &waiter.roles, waiter.amount, waiter.debit, now) {
                Ok(_) => Ok(()),
                Err(known) => match known.or_else(|| refused(&waiter)) {
                    Some(Lack::Unknown) => self.unanswered(&waiter.subject, waiter.debit.then_some(waiter.amount)),
                    Some(lack) => Err(lack),
                    None => {
                        self.waiting.push(waiter);
                        continue;
                    }
                },
            };
            if waiter.answer.send(outcome) == Err(Ok(())) && waiter.debit {
                self.pockets.put_back(&waiter.subject, waiter.amount, now);
            }
        }
    }
}

impl Purse {
    #[inline]
    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub async fn keep(self: Arc<Self>, wallet: Arc<Wallet>) {
        let (topics, is_streams) = ([Topic::usage(&self.tenant)], self.period == Period::STREAMS);
        let (mut stamp, mut called) = (wallet.feed.stamp(), None);
        wallet.feed.follow().await;
        loop {
            let now = now_millis();
            if wallet.feed.has_changed(&topics, stamp) {
                stamp = wallet.feed.stamp();
                self.state().pockets.empty();
            }
            let renews = is_streams && called.is_some_and(|time| now - time > RENEWAL);
            match self.next_call(&wallet, renews, now) {
                Some(request) => {
                    let response = self.call(&wallet, &request).await;
                    if self.receive(&request, &response, called.replace(now).is_some(), now) {
                        tokio::time::sleep(RECALL_PAUSE).await;
                    }
                }
                None if wallet.release(&self) => return,
                None => {}
            }
            let is_urgent = |state: &State| {
                !state.waiting.is_empty()
                    || (state.is_retired && (state.pockets.has_news() || state.pockets.is_empty()))
            };
            if !is_urgent(&self.state()) {
                tokio::select! {
                    () = self.wake.notified() => {}
                    () = wallet.feed.changed(&topics, stamp) => {}
                    () = tokio::time::sleep(if is_streams { STREAM_INTERVAL } else { REPORT_INTERVAL }) => {}
                }
            }
        }
    }

    fn next_call(&self, wallet: &Wallet, renews: bool, now: i64) -> Option<LeaseRequest> {
        let state = &mut *self.state();
        state.pockets.age(state.is_retired.then_some(i64::MAX).filter(|_| state.waiting.is_empty()), now);
        state.serve(|_| None, now);
        let mut needs = Needs::default();
        for waiter in &state.waiting {
            let (all, cheapest) = needs.entry(waiter.subject.clone()).or_insert((0, i64::MAX));
            *all = if waiter.debit { all.saturating_add(waiter.amount) } else { waiter.amount.max(*all) };
            *cheapest = waiter.amount.min(*cheapest);
        }
        let settlements = state.pockets.settlements(&needs, now);
        (!settlements.is_empty() || (renews && !state.pockets.is_empty())).then(|| LeaseRequest {
            tenant: self.tenant.to_string(),
            meter: state.meter.name.to_string(),
            start: self.period.start,
            end: self.period.end,
            holder: self.holder.clone(),
            sequence: wallet.next_sequence(),
            settlements,
        })
    }

    /// Repeats the call until it is answered: it may have been taken, and only its answer lost.
    async fn call(&self, wallet: &Wallet, request: &LeaseRequest) -> LeaseResponse {
        let attempt = |link: Link| {
            let request = link.request(request.clone());
            async move { InformationClient::new(link.channel).lease(request).await }
        };
        loop {
            wallet.calls.inc();
            if let Ok(response) = wallet.pip.call(DEADLINE, attempt).await {
                return response;
            }
            {
                let state = &mut *self.state();
                state.is_cut_off = true;
                state.serve(|_| Some(Lack::Unknown), now_millis());
            }
            tokio::time::sleep(RETRY.mul_f64(1.0 + fastrand::f64())).await;
        }
    }

    /// Says whether someone waits for others to give back.
    fn receive(&self, request: &LeaseRequest, response: &LeaseResponse, has_called: bool, sent: i64) -> bool {
        let (state, now) = (&mut *self.state(), now_millis());
        state.is_cut_off = false;
        let is_current = response.digest == state.tree.1.as_ref();
        if state.pockets.receive(&request.settlements, &response.grants, sent, is_current, now) {
            self.shedding.send_replace(());
        }
        let grants: foldhash::HashMap<_, _> =
            request.settlements.iter().map(|settlement| settlement.subject.as_str()).zip(&response.grants).collect();
        let is_level = state.pockets.measure == Measure::Reported;
        let refused = |waiter: &Waiter| {
            let grant = grants.get(waiter.subject.as_str()).filter(|_| waiter.since <= sent)?;
            let has_waited = grant.shortage() == Shortage::Recalled && sent - waiter.since > RECALL_PATIENCE;
            lack(grant).or((has_waited || is_level).then_some(Lack::Contract))
        };
        state.serve(refused, now);

        let is_recalled = response.grants.iter().any(|grant| grant.shortage() == Shortage::Recalled);
        // A PIP that has given up on this holder, or has yet to hear of a lower limit, is told of all streams again.
        if is_recalled || (((response.is_new && has_called) || !is_current) && self.period == Period::STREAMS) {
            state.pockets.empty();
        }
        is_recalled && !state.waiting.is_empty()
    }
}
