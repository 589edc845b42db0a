//! The order of trees.
//!
//! A digest says nothing of which tree is newer, and resource versions compare only within one kind. So a position is
//! a resource version for each kind, and one position covers another if it is as far in every kind. The versions are
//! the API server's, so the order holds across operator replicas and restarts.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use crate::proto;

#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Position {
    /// Raised by hand when resource versions go back, as after etcd is restored.
    pub epoch: u64,
    pub revisions: BTreeMap<String, u64>,
}

impl Position {
    /// Whether everything that happened up to `other` has happened by this position. Kinds that only one of them
    /// knows, as during an upgrade, do not count.
    pub fn covers(&self, other: &Self) -> bool {
        match self.epoch.cmp(&other.epoch) {
            Ordering::Equal => self.kinds_behind(other).next().is_none(),
            order => order.is_gt(),
        }
    }

    pub fn kinds_behind<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a str> {
        let behind = |(kind, ours): &(&String, &u64)| other.revisions.get(*kind).is_some_and(|theirs| *ours < theirs);
        self.revisions.iter().filter(behind).map(|(kind, _)| kind.as_str())
    }

    /// Moves on to the earliest position that covers both.
    pub fn advance_to(&mut self, other: &Self) {
        match self.epoch.cmp(&other.epoch) {
            Ordering::Less => *self = other.clone(),
            Ordering::Equal => other.revisions.iter().for_each(|(kind, revision)| self.advance(kind, *revision)),
            Ordering::Greater => {}
        }
    }

    pub fn advance(&mut self, kind: &str, revision: u64) {
        let ours = self.revisions.entry(kind.to_owned()).or_default();
        *ours = revision.max(*ours);
    }
}

impl From<Position> for Option<proto::Position> {
    fn from(Position { epoch, revisions }: Position) -> Self {
        Some(proto::Position { epoch, revisions })
    }
}

impl From<Option<proto::Position>> for Position {
    fn from(position: Option<proto::Position>) -> Self {
        let proto::Position { epoch, revisions } = position.unwrap_or_default();
        Self { epoch, revisions }
    }
}

#[cfg(test)]
mod tests {
    use super::Position;

    fn at(epoch: u64, tenants: u64, policies: u64) -> Position {
        Position { epoch, revisions: [("Tenant".into(), tenants), ("TenantPolicy".into(), policies)].into() }
    }

    #[test]
    fn being_ahead_in_one_kind_does_not_make_up_for_another() {
        assert!(at(0, 5, 9).covers(&at(0, 5, 8)));
        assert!(!at(0, 4, 900).covers(&at(0, 5, 8)));
        assert!(!at(0, 5, 8).covers(&at(0, 4, 900)));
        let mut floor = at(0, 5, 8);
        floor.advance_to(&at(0, 4, 900));
        assert_eq!(floor, at(0, 5, 900));
    }

    #[test]
    fn a_new_epoch_starts_the_order_again() {
        assert!(at(1, 1, 1).covers(&at(0, 5, 8)));
        assert!(!at(0, 50, 80).covers(&at(1, 1, 1)));
        let mut floor = at(0, 5, 8);
        floor.advance_to(&at(1, 1, 1));
        assert_eq!(floor, at(1, 1, 1));
    }
}
