//! Bounds on callers' connections, so that slow, idle or greedy ones leave room for the others.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use partywall_intake::Refusal;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};

use crate::activity::Activity;

/// Tenants are counted in this many groups, by a hash.
const GROUPS: usize = 1024;
/// When there is no room, a connection that has had no request for this long gives way.
const BRIEF: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// One tenant's users may have half as many requests under way.
    pub connections: usize,
    /// For a first request's head, and for a later one from its first byte.
    pub head: Duration,
    /// Between requests. It is above the idle time of the usual load balancers, so that they are the ones to close.
    pub idle: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self { connections: 8192, head: Duration::from_secs(30), idle: Duration::from_secs(620) }
    }
}

pub(crate) struct Room {
    limits: Limits,
    places: Arc<Semaphore>,
    is_full: Notify,
    under_way: Box<[AtomicUsize]>,
    seed: u64,
}

impl Room {
    pub fn new(limits: Limits) -> Self {
        let places = Arc::new(Semaphore::new(limits.connections.min(Semaphore::MAX_PERMITS)));
        Self {
            limits,
            places,
            is_full: Notify::new(),
            under_way: (0..GROUPS).map(|_| 0.into()).collect(),
            seed: RandomState::new().hash_one(0),
        }
    }

    /// Waits for a place, and meanwhile has idle connections give up theirs.
    pub async fn place(&self) -> OwnedSemaphorePermit {
        loop {
            if let Ok(Ok(place)) = tokio::time::timeout(BRIEF / 5, self.places.clone().acquire_owned()).await {
                return place;
            }
            self.is_full.notify_waiters();
        }
    }

    /// Where a tenant's requests are counted.
    #[inline]
    pub fn group(&self, tenant: &str) -> usize {
        foldhash::fast::FixedState::with_seed(self.seed).hash_one(tenant) as usize % GROUPS
    }

    #[inline]
    pub fn admit(&self, tenant: &str) -> Result<(), Refusal> {
        let under_way = self.under_way.get(self.group(tenant)).map_or(0, |count| count.load(Ordering::Relaxed));
        if under_way * 2 < self.limits.connections { Ok(()) } else { Err(Refusal::Overloaded) }
    }

    #[inline]
    pub fn count(&self, group: usize, has_begun: bool) {
        self.under_way
            .get(group)
            .map(|count| count.fetch_add(if has_begun { 1 } else { usize::MAX }, Ordering::Relaxed));
    }

    /// Ends when a connection has overstayed. A request sets no timer: this wakes at the earliest time that it could
    /// have.
    pub async fn overstay(&self, activity: &Activity, is_busy: impl Fn() -> bool) {
        let mut is_full = false;
        loop {
            if is_busy() {
                activity.advance();
            }
            let left =
                activity.time_left(self.limits.head, if is_full { BRIEF } else { self.limits.idle }, Instant::now());
            if left.is_zero() {
                return;
            }
            is_full = tokio::time::timeout(left, self.is_full.notified()).await.is_ok();
        }
    }
}
