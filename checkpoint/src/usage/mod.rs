//! Spends allowance that is leased from the PIP in blocks, so that most requests make no call.

mod pocket;
mod purse;
mod tab;

use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use foldhash::HashMap;
use partywall_catalog::{Measure, Terms};
use partywall_engine::{Subject, Text};
use partywall_intake::Refusal;
use partywall_wire::{Held, Replicas};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::registry::Registry;
use tokio::sync::{Notify, oneshot, watch};

use self::pocket::{Lack, Pockets};
use self::purse::{Purse, State, Waiter};
pub use self::tab::{Direction, Tab};
use crate::feed::Feed;

const CLOSE_DEADLINE: Duration = Duration::from_secs(3);

pub(crate) struct Wallet {
    pip: Arc<Replicas>,
    feed: Arc<Feed>,
    purses: Mutex<Purses>,
    sequence: AtomicI64,
    /// The purses whose tasks still run, retired ones too.
    open: watch::Sender<usize>,
    calls: Counter,
}

struct Purses {
    /// By meter and tenant.
    current: HashMap<(Text, Text), Arc<Purse>>,
    /// The name that new purses lease under. No two purses of one ledger have it at once.
    holder: String,
}

fn new_holder() -> String {
    format!("{:032x}", fastrand::u128(..))
}

/// Some of one meter that a subject asks for.
#[derive(Clone, Copy)]
struct Claim<'a> {
    subject: &'a Subject,
    /// The amount, and whether it is spent or need only be there.
    amount: (i64, bool),
    now: i64,
}

impl Wallet {
    pub fn new(pip: Arc<Replicas>, feed: Arc<Feed>, registry: &mut Registry) -> Arc<Self> {
        let calls = Counter::default();
        registry.register("lease_calls", "Calls to the PIP to lease allowance or to report its use", calls.clone());
        let purses = Mutex::new(Purses { current: HashMap::default(), holder: new_holder() });
        Arc::new(Self { pip, feed, purses, sequence: 0.into(), open: watch::Sender::new(0), calls })
    }

    fn purses(&self) -> MutexGuard<'_, Purses> {
        self.purses.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn next_sequence(&self) -> i64 {
        self.sequence.fetch_add(1, Ordering::Relaxed) + 1
    }

    /// The purse of the present period, brought up to date with `held`.
    #[inline]
    fn purse(
        self: &Arc<Self>,
        purses: &mut Purses,
        held: &Held,
        meter: &Text,
        tenant: &str,
        now: i64,
    ) -> Option<Arc<Purse>> {
        let key = (meter.clone(), Text::new(tenant));
        let known = purses.current.get(&key).cloned();
        if known.as_ref().is_some_and(|purse| now < purse.period.end && held.sequence <= purse.state().tree.0) {
            return known;
        }
        let (catalog, tree) = (held.gate.catalog(), (held.sequence, held.digest));
        let (meter, terms) = (catalog.meter(meter)?.clone(), Terms::of(catalog, held.gate.tree(), meter, tenant));
        let period = meter.period(now)?;
        if let Some(purse) = known {
            let state = &mut *purse.state();
            let is_same = purse.period == period && state.pockets.measure == meter.measure;
            if !is_same || terms.is_none() || state.terms != terms {
                state.pockets.empty();
                purse.wake.notify_one();
            }
            if is_same {
                (state.meter, state.tree, state.terms) = (meter, tree, terms);
                return Some(purse.clone());
            }
            state.is_retired = true;
            if now < purse.period.end {
                purses.holder = new_holder();
            }
        }
        let state = State {
            pockets: Pockets::new(meter.measure),
            meter,
            tree,
            terms,
            waiting: Vec::new(),
            is_cut_off: false,
            is_retired: false,
        };
        let (wake, shedding) = (Notify::new(), watch::Sender::new(()));
        let purse = Arc::new(Purse {
            tenant: tenant.into(),
            period,
            holder: purses.holder.clone(),
            state: state.into(),
            wake,
            shedding,
        });
        purses.current.insert(key, purse.clone());
        self.open.send_modify(|open| *open += 1);
        tokio::spawn(purse.clone().keep(self.clone()));
        Some(purse)
    }

    /// Forgets a purse if it has nothing left, and says whether it did.
    fn release(&self, purse: &Arc<Purse>) -> bool {
        let (mut purses, state) = (self.purses(), purse.state());
        if !state.pockets.is_empty() || !state.waiting.is_empty() {
            return false;
        }
        let key = (state.meter.name.clone(), purse.tenant.clone());
        if purses.current.get(&key).is_some_and(|current| Arc::ptr_eq(current, purse)) {
            purses.current.remove(&key);
        }
        self.open.send_modify(|open| *open -= 1);
        true
    }

    /// `amount` says, from what the meter measures, how much is needed and whether it is spent.
    async fn take(
        self: &Arc<Self>,
        held: &Held,
        meter: &Text,
        subject: &Subject,
        now: i64,
        amount: impl FnOnce(Measure) -> Result<(i64, bool), Refusal>,
    ) -> Result<(Arc<Purse>, Measure), Refusal> {
        // The wallet stays locked, so that the purse is not released before it has the pocket.
        let (purse, measure, taken) = {
            let mut purses = self.purses();
            let purse = self
                .purse(&mut purses, held, meter, subject.tenant.as_str().unwrap_or_default(), now)
                .ok_or(Refusal::NoPolicy)?;
            let mut state = purse.state();
            let measure = state.pockets.measure;
            let taken = purse.take(&mut state, Claim { subject, amount: amount(measure)?, now });
            drop(state);
            (purse, measure, taken)
        };
        let outcome = match taken {
            Ok(outcome) => outcome,
            Err(answer) => answer.await.unwrap_or(Err(Lack::Unknown)),
        };
        outcome.map_err(|lack| purse.refusal(meter, lack, now))?;
        Ok((purse, measure))
    }

    /// Reports what was spent and gives back the rest, unless the PIP is down.
    pub async fn close(&self) {
        let purses: Vec<_> = self.purses().current.drain().map(|(_, purse)| purse).collect();
        for purse in purses {
            purse.state().is_retired = true;
            purse.wake.notify_one();
        }
        let _ = tokio::time::timeout(CLOSE_DEADLINE, self.open.subscribe().wait_for(|open| *open == 0)).await;
    }
}

impl Purse {
    /// The outcome, or where it will come.
    #[inline]
    fn take(
        &self,
        state: &mut State,
        claim: Claim<'_>,
    ) -> Result<Result<(), Lack>, oneshot::Receiver<Result<(), Lack>>> {
        let Claim { subject: Subject { id, roles, .. }, amount: (amount, debit), now } = claim;
        let id = id.as_str().unwrap_or_default();
        Ok(match state.pockets.take(id, roles, amount, debit, now) {
            Ok(runs_low) => {
                if runs_low {
                    self.wake.notify_one();
                }
                Ok(())
            }
            Err(Some(lack)) => Err(lack),
            Err(None) if state.is_cut_off => state.unanswered(id, debit.then_some(amount)),
            Err(None) => {
                let (answer, receiver) = oneshot::channel();
                state.waiting.push(Waiter {
                    subject: id.into(),
                    roles: roles.clone(),
                    amount,
                    debit,
                    since: now,
                    answer,
                });
                self.wake.notify_one();
                return Err(receiver);
            }
        })
    }

    fn refusal(&self, meter: &str, lack: Lack, now: i64) -> Refusal {
        // A level may fall at any time.
        let seconds = if self.period.end == i64::MAX { 10 } else { (self.period.end - now + 999) / 1000 };
        match lack {
            Lack::Unknown => Refusal::Unmetered(meter.into()),
            lack => Refusal::UsedUp {
                meter: meter.into(),
                is_share: lack == Lack::Share,
                retry_after: seconds.clamp(1, u32::MAX.into()) as u32,
            },
        }
    }
}
