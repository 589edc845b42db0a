//! Measures a replica's load, and sheds it so that each tenant keeps a share.
//!
//! Work that waits for others shows as calls in flight. Work for the processor does not: it shows as the time that a
//! task which is ready waits for its turn.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use foldhash::HashMap;
use partywall_engine::Text;
use serde::{Deserialize, Serialize};

use crate::Failure;

const SAMPLE: Duration = Duration::from_millis(50);
const PERIOD: Duration = Duration::from_secs(1);
/// A queue must stand for this many samples, so that one pause of the process sheds nothing.
const STANDING: u32 = 4;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub in_flight: usize,
    pub queueing: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self { in_flight: 4096, queueing: Duration::from_millis(250) }
    }
}

/// A replica's load over about the last second, as `/load` serves it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Report {
    /// With those that were shed.
    pub requests_per_second: f64,
    pub in_flight: f64,
    pub queueing_seconds: f64,
}

#[derive(Default)]
struct Tally {
    in_flight: usize,
    /// Halved each period.
    recent: usize,
}

/// The arithmetic, without a clock.
#[derive(Default)]
struct Shares {
    all: Tally,
    tenants: HashMap<Text, Tally>,
    /// Samples in a row whose queueing was over the limit.
    queued: u32,
}

impl Shares {
    /// A tenant may have as many calls in flight as there is room left: one alone gets half, and there is always room
    /// for another. While a queue stands, those who ask more than the average are refused.
    fn admit(&mut self, tenant: &str, capacity: usize) -> bool {
        if !self.tenants.contains_key(tenant) {
            self.tenants.insert(tenant.into(), Tally::default());
        }
        let count = self.tenants.len();
        let Some(tally) = self.tenants.get_mut(tenant) else { return false };
        tally.recent += 1;
        self.all.recent += 1;
        let is_heavy = tally.recent * count >= self.all.recent;
        let admitted =
            tally.in_flight < capacity.saturating_sub(self.all.in_flight) && !(is_heavy && self.queued >= STANDING);
        tally.in_flight += usize::from(admitted);
        self.all.in_flight += usize::from(admitted);
        admitted
    }

    fn release(&mut self, tenant: &str) {
        self.all.in_flight -= 1;
        self.tenants.get_mut(tenant).into_iter().for_each(|tally| tally.in_flight -= 1);
    }

    fn sample(&mut self, over_the_limit: bool) {
        self.queued = if over_the_limit { self.queued.saturating_add(1) } else { 0 };
    }

    fn age(&mut self) {
        self.tenants.retain(|_, tally| {
            tally.recent /= 2;
            tally.recent + tally.in_flight > 0
        });
        self.all.recent = self.tenants.values().map(|tally| tally.recent).sum();
    }
}

#[derive(Default)]
struct State {
    shares: Shares,
    arrived: u64,
    shed: u64,
    report: Report,
}

pub struct Load {
    limits: Limits,
    state: Mutex<State>,
}

/// A call is in flight for as long as this lives.
pub struct Turn<'a> {
    load: &'a Load,
    tenant: Text,
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.load.state().shares.release(&self.tenant);
    }
}

impl Load {
    pub(crate) fn start(limits: Limits) -> Arc<Self> {
        let load = Arc::new(Self { limits, state: Mutex::default() });
        let measured = Arc::downgrade(&load);
        tokio::spawn(async move {
            while let Some(load) = measured.upgrade() {
                load.measure_one_period().await;
            }
        });
        load
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn admit(&self, tenant: &str) -> Result<Turn<'_>, Failure> {
        let mut state = self.state();
        state.arrived += 1;
        if state.shares.admit(tenant, self.limits.in_flight) {
            return Ok(Turn { load: self, tenant: tenant.into() });
        }
        state.shed += 1;
        Err(Failure::unavailable("this replica is overloaded"))
    }

    pub(crate) fn report(&self) -> Report {
        self.state().report
    }

    /// The calls that have arrived, and those of them that were shed.
    pub(crate) fn totals(&self) -> (u64, u64) {
        let state = self.state();
        (state.arrived, state.shed)
    }

    async fn measure_one_period(&self) {
        let (began, before) = (Instant::now(), self.state().arrived);
        let (mut samples, mut in_flight, mut queueing) = (0.0, 0, Duration::ZERO);
        while began.elapsed() < PERIOD {
            let due = Instant::now() + SAMPLE;
            tokio::time::sleep_until(due.into()).await;
            // A task that a timer wakes may jump the queue. This one now joins its end.
            tokio::task::yield_now().await;
            let (late, mut state) = (due.elapsed(), self.state());
            state.shares.sample(late > self.limits.queueing);
            (samples, in_flight, queueing) = (samples + 1.0, in_flight + state.shares.all.in_flight, queueing + late);
        }
        let mut state = self.state();
        state.shares.age();
        state.report = Report {
            requests_per_second: (state.arrived - before) as f64 / began.elapsed().as_secs_f64(),
            in_flight: in_flight as f64 / samples,
            queueing_seconds: queueing.as_secs_f64() / samples,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn admitted(shares: &mut Shares, tenant: &str, attempts: usize) -> usize {
        (0..attempts).filter(|_| shares.admit(tenant, 1000)).count()
    }

    #[test]
    fn however_many_tenants_flood_there_is_room_for_the_next() {
        let mut shares = Shares::default();
        assert_eq!(["a", "b", "c", "d"].map(|tenant| admitted(&mut shares, tenant, 5000)), [500, 250, 125, 63]);
        assert_eq!(admitted(&mut shares, "quiet", 5), 5);
        (0..500).for_each(|_| shares.release("a"));
        assert!(admitted(&mut shares, "d", 5000) > 200, "room that is given back is shared again");
    }

    #[test]
    fn only_a_standing_queue_sheds_and_only_those_who_ask_most() {
        let mut shares = Shares::default();
        admitted(&mut shares, "loud", 100);
        shares.sample(true);
        assert_eq!(admitted(&mut shares, "loud", 1), 1);
        (1..STANDING).for_each(|_| shares.sample(true));
        assert_eq!((admitted(&mut shares, "loud", 10), admitted(&mut shares, "quiet", 10)), (0, 10));
        shares.sample(false);
        assert_eq!(admitted(&mut shares, "loud", 1), 1);
    }

    #[test]
    fn a_tenant_that_has_gone_quiet_is_forgotten() {
        let mut shares = Shares::default();
        admitted(&mut shares, "a", 4);
        (0..4).for_each(|_| shares.release("a"));
        (0..3).for_each(|_| shares.age());
        assert!(shares.tenants.is_empty());
    }
}
