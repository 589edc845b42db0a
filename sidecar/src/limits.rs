//! Bounds on callers' connections, so that slow, idle or greedy ones leave room for the others.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use partywall_intake::Refusal;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};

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

/// What one connection has been doing.
#[derive(Default)]
pub(crate) struct Activity {
    /// The requests that have begun.
    pub requests: AtomicUsize,
    /// Bytes have come since the last began.
    pub has_bytes: AtomicBool,
    /// Its bytes may be pings, and no head.
    pub is_http2: AtomicBool,
    /// It is to end in a reset, since a plain close would make an answer without a length look whole.
    pub resets: AtomicBool,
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

    /// Ends when a connection has overstayed. It looks now and then, which costs a request nothing.
    pub async fn overstay(&self, activity: &Activity, is_busy: impl Fn() -> bool) {
        let (mut requests, mut idle_since, mut head_since) = (0, Instant::now(), Some(Instant::now()));
        loop {
            let is_full =
                tokio::time::timeout(self.limits.head.min(self.limits.idle) / 4, self.is_full.notified()).await.is_ok();
            let begun = activity.requests.load(Ordering::Relaxed);
            if std::mem::replace(&mut requests, begun) != begun || is_busy() {
                // They may be a body's.
                activity.has_bytes.store(false, Ordering::Relaxed);
                (idle_since, head_since) = (Instant::now(), None);
            } else if activity.is_http2.load(Ordering::Relaxed) {
                head_since = None;
            } else if activity.has_bytes.load(Ordering::Relaxed) {
                head_since.get_or_insert_with(Instant::now);
            }
            if idle_since.elapsed() > if is_full { BRIEF } else { self.limits.idle }
                || head_since.is_some_and(|since| since.elapsed() > self.limits.head)
            {
                return;
            }
        }
    }
}
