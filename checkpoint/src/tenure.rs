//! For how long a decision to allow holds.

use std::time::Duration;

use partywall_wire::{Policy, Topic};
use smallvec::SmallVec;

use crate::{Checkpoint, now_millis};

/// Every stream is decided again this often, in milliseconds, for the sake of keys and of authorities' answers.
pub(crate) const INTERVAL: i64 = 10_000;
/// And this often if it needs no call and some rule reads the time.
pub(crate) const TIMED_INTERVAL: i64 = 1000;

pub type Topics = SmallVec<[Topic; 4]>;

/// It ends with the first change of what it rests on.
#[derive(Clone, Debug, Default)]
pub struct Tenure {
    /// The tree's.
    pub sequence: u64,
    /// What it learnt from the PIP, and as of when.
    pub topics: Topics,
    pub stamp: u32,
    /// In milliseconds since 1970.
    pub began: i64,
    pub until: i64,
    pub is_audited: bool,
}

impl Checkpoint {
    /// A tenure that begins now, under the tree of this sequence.
    #[inline]
    pub fn tenure(&self, sequence: u64, now: i64) -> Tenure {
        Tenure {
            sequence,
            topics: Topics::new(),
            stamp: self.feed.stamp(),
            began: now,
            until: now + INTERVAL,
            is_audited: false,
        }
    }

    pub fn has_lapsed(&self, tenure: &Tenure, policy: &Policy, now: i64) -> bool {
        now >= tenure.until
            || *policy.changes().borrow() > tenure.sequence
            || self.feed.has_changed(&tenure.topics, tenure.stamp)
    }

    /// Waits until it has lapsed, and says whether that was by a change and not by time.
    pub async fn lapse(&self, tenure: &Tenure, policy: &Policy) -> bool {
        if !tenure.topics.is_empty() {
            self.feed.follow().await;
        }
        let (mut changes, left) = (policy.changes(), (tenure.until - now_millis()).max(0).unsigned_abs());
        tokio::select! {
            _ = changes.wait_for(|sequence| *sequence > tenure.sequence) => true,
            () = self.feed.changed(&tenure.topics, tenure.stamp) => true,
            () = tokio::time::sleep(Duration::from_millis(left + 1)) => false,
        }
    }
}
