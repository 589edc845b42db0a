//! Follows the PIP's changes, so that what was learnt from it can be kept for as long as it is true.
//!
//! Each change advances a clock, and stamps its topics. Whatever was asked for at an earlier stamp is out of date.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};

use partywall_wire::proto::information_client::InformationClient;
use partywall_wire::proto::{Changes, WatchRequest};
use partywall_wire::{Link, Replicas, Topic};
use tokio::sync::{Notify, watch};

/// The PIP sends a message each second.
const PATIENCE: Duration = Duration::from_secs(4);
const RETRY: Duration = Duration::from_millis(500);
/// Waiters are woken by group, so that one change does not wake them all.
const GROUPS: usize = 256;

pub(crate) struct Feed {
    pip: Option<Arc<Replicas>>,
    clock: AtomicU32,
    /// When changes were last missed.
    gap: AtomicU32,
    /// In milliseconds after `born`.
    heard: AtomicU64,
    born: Instant,
    /// A process that needs nothing of the PIP has none, and makes no call.
    following: OnceLock<Following>,
}

struct Following {
    stamps: Box<[AtomicU32]>,
    groups: Box<[Notify]>,
    /// Whether the first attempt to connect is over.
    tried: watch::Sender<bool>,
}

impl Feed {
    pub fn new(pip: Option<Arc<Replicas>>) -> Arc<Self> {
        Arc::new(Self {
            pip,
            clock: 0.into(),
            gap: 0.into(),
            heard: 0.into(),
            born: Instant::now(),
            following: OnceLock::new(),
        })
    }

    /// To be taken before the PIP is asked.
    #[inline]
    pub fn stamp(&self) -> u32 {
        self.clock.load(Ordering::Acquire)
    }

    /// Follows from now on. What is asked for after this returns is out of date only if [`Feed::has_changed`].
    pub async fn follow(self: &Arc<Self>) {
        let Some(pip) = &self.pip else { return };
        let following = self.following.get_or_init(|| {
            tokio::spawn(run(Arc::downgrade(self), pip.clone()));
            let (stamps, groups) =
                ((0..Topic::COUNT).map(|_| 0.into()).collect(), (0..GROUPS).map(|_| Notify::new()).collect());
            Following { stamps, groups, tried: watch::Sender::new(false) }
        });
        if !*following.tried.borrow() {
            let _ = following.tried.subscribe().wait_for(|tried| *tried).await;
        }
    }

    #[inline]
    pub fn has_changed(&self, topics: &[Topic], since: u32) -> bool {
        let Some(following) = self.following.get().filter(|_| !topics.is_empty() && self.stamp() != since) else {
            return false;
        };
        let stamps = topics.iter().filter_map(|topic| following.stamps.get(topic.index()));
        stamps.chain([&self.gap]).any(|stamp| stamp.load(Ordering::Acquire) > since)
    }

    pub async fn changed(&self, topics: &[Topic], since: u32) {
        let Some(following) = self.following.get().filter(|_| !topics.is_empty()) else {
            return std::future::pending().await;
        };
        loop {
            let groups = topics.iter().filter_map(|topic| following.groups.get(topic.index() % GROUPS));
            let woken = futures::future::select_all(groups.map(|group| Box::pin(group.notified())));
            if self.has_changed(topics, since) {
                return;
            }
            woken.await;
        }
    }

    /// How long the PIP has not vouched that nothing was missed.
    #[inline]
    pub fn silence(&self) -> Duration {
        self.born.elapsed().saturating_sub(Duration::from_millis(self.heard.load(Ordering::Relaxed)))
    }

    fn take(&self, changes: &Changes, after_a_gap: bool) {
        let Some(following) = self.following.get() else { return };
        let topics = || changes.topics.iter().map(|topic| Topic::from(*topic).index());
        let everything = changes.everything || after_a_gap;
        if everything || !changes.topics.is_empty() {
            let next = self.stamp().saturating_add(1);
            let stamps =
                topics().filter_map(|topic| following.stamps.get(topic)).chain(everything.then_some(&self.gap));
            stamps.chain([&self.clock]).for_each(|stamp| stamp.store(next, Ordering::Release));
            match everything {
                true => following.groups.iter().for_each(Notify::notify_waiters),
                false => {
                    topics().filter_map(|topic| following.groups.get(topic % GROUPS)).for_each(Notify::notify_waiters)
                }
            }
        }
        self.heard.store(self.born.elapsed().as_millis() as u64, Ordering::Relaxed);
    }

    /// Notes that an attempt is over, and says whether one was before.
    fn note_attempt(&self) -> bool {
        self.following.wait().tried.send_replace(true)
    }
}

async fn run(feed: Weak<Feed>, pip: Arc<Replicas>) -> Option<()> {
    let attempt = |link: Link| async move {
        InformationClient::new(link.channel.clone()).watch(link.request(WatchRequest {})).await
    };
    loop {
        if let Ok(mut stream) = pip.call(PATIENCE, attempt).await {
            let mut is_first = true;
            while let Ok(Ok(Some(changes))) = tokio::time::timeout(PATIENCE, stream.message()).await {
                let feed = feed.upgrade()?;
                let after_a_gap = std::mem::take(&mut is_first) && feed.note_attempt();
                feed.take(&changes, after_a_gap);
            }
        }
        feed.upgrade()?.note_attempt();
        tokio::time::sleep(RETRY.mul_f64(fastrand::f64())).await;
    }
}
