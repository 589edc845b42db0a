//! Holds the newest tree, and knows how far each follower has come.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use partywall_wire::{Position, RECONNECT_LIMIT};
use tokio::sync::watch;

use super::view::Views;
use crate::compile::Compiled;

/// A tree, and what is known of its place in time.
#[derive(Clone, Debug)]
pub struct Publication {
    /// Counts the different trees of this process.
    pub sequence: u64,
    pub compiled: Compiled,
    /// The objects were as the tree has them from `since` through `through`.
    pub since: Position,
    pub through: Position,
    /// When the operator last knew it to be current, if it does not know that now.
    pub doubted_since: Option<Instant>,
}

impl Publication {
    pub fn age(&self) -> Duration {
        self.doubted_since.map_or(Duration::ZERO, |since| since.elapsed())
    }
}

/// A number, and the name that the follower gives itself.
type FollowerId = (u64, partywall_engine::Text);

#[derive(Default)]
pub struct Hub {
    /// Receivers wake only for a new sequence.
    latest: watch::Sender<Option<Arc<Publication>>>,
    /// For each follower, the publication that it has in force, once it has one.
    followers: watch::Sender<BTreeMap<FollowerId, Option<Arc<Publication>>>>,
    next_follower: AtomicU64,
    /// The position of the last follower that was ahead of this operator.
    wanted: watch::Sender<Position>,
    pub(super) views: Views,
}

impl Hub {
    /// Returns the publication's sequence, which is the old one if nothing has changed.
    pub fn publish(&self, compiled: &Compiled, since: Position, through: Position) -> u64 {
        let mut sequence = 0;
        self.latest.send_if_modified(|latest| {
            let same = |old: &Publication| {
                old.compiled.digest() == compiled.digest() && old.compiled.workloads == compiled.workloads
            };
            let changed = !latest.as_deref().is_some_and(same);
            sequence = latest.as_ref().map_or(0, |old| old.sequence) + u64::from(changed);
            *latest = Some(Arc::new(Publication {
                sequence,
                compiled: compiled.clone(),
                since,
                through,
                doubted_since: None,
            }));
            changed
        });
        sequence
    }

    /// Says that the tree may have been out of date since then. The next publication ends the doubt.
    pub fn doubt(&self, since: Instant) {
        self.latest.send_if_modified(|latest| {
            if let Some(latest) = latest {
                Arc::make_mut(latest).doubted_since.get_or_insert(since);
            }
            false
        });
    }

    /// `None` until the first tree is whole.
    pub fn latest(&self) -> Option<Arc<Publication>> {
        self.latest.borrow().clone()
    }

    pub fn publications(&self) -> watch::Receiver<Option<Arc<Publication>>> {
        self.latest.subscribe()
    }

    /// The newest publication that every connected follower has in force, or a later one.
    pub fn enforced(&self) -> Option<Arc<Publication>> {
        let latest = self.latest()?;
        let followers = self.followers.borrow();
        match followers.values().min_by_key(|held| held.as_ref().map(|held| held.sequence)) {
            Some(None) => None,
            Some(Some(oldest)) if oldest.sequence < latest.sequence => Some(oldest.clone()),
            _ => Some(latest),
        }
    }

    /// Waits for the first tree, and then for as long as followers may take to find this process. Before that, "every
    /// connected follower" might mean none.
    pub async fn gathered(&self) {
        let _ = self.publications().wait_for(Option::is_some).await;
        tokio::time::sleep(RECONNECT_LIMIT + Duration::from_millis(500)).await;
    }

    /// The followers that do not hold the newest tree.
    pub fn laggards(&self) -> Vec<String> {
        let (newest, followers) = (self.latest().map(|latest| latest.sequence), self.followers.borrow());
        followers
            .iter()
            .filter(|(_, held)| held.as_ref().map(|held| held.sequence) < newest)
            .map(|((_, name), _)| format!("{name:.253}"))
            .collect()
    }

    pub fn follower_count(&self) -> usize {
        self.followers.borrow().len()
    }

    /// Changes when a follower comes, goes or moves on.
    pub fn progress(&self) -> watch::Receiver<impl Sized + use<>> {
        self.followers.subscribe()
    }

    pub fn wanted(&self) -> watch::Receiver<Position> {
        self.wanted.subscribe()
    }

    pub(super) fn want(&self, position: Position) {
        self.wanted.send_replace(position);
    }

    pub(super) fn enrol(&self, name: &str) -> Enrolment<'_> {
        let id: FollowerId = (self.next_follower.fetch_add(1, Ordering::Relaxed), name.into());
        self.followers.send_modify(|followers| drop(followers.insert(id.clone(), None)));
        Enrolment { hub: self, id }
    }
}

/// A follower counts as connected for as long as this lives.
pub(super) struct Enrolment<'a> {
    hub: &'a Hub,
    id: FollowerId,
}

impl Enrolment<'_> {
    pub fn acknowledged(&self, publication: Arc<Publication>) {
        let sequence = publication.sequence;
        self.hub.followers.send_if_modified(|followers| {
            followers.insert(self.id.clone(), Some(publication)).flatten().is_none_or(|old| old.sequence != sequence)
        });
    }
}

impl Drop for Enrolment<'_> {
    fn drop(&mut self) {
        self.hub.followers.send_modify(|followers| drop(followers.remove(&self.id)));
    }
}
