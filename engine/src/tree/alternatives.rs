//! The credentials that would turn a refusal into a Permit.

use super::Tree;
use crate::expr::{Fuel, PARTY_COST_LIMIT};
use crate::{Cell, Request, Slot, Value};

/// Every set of this many credentials is tried, and so many sets are named.
const CANDIDATE_LIMIT: usize = 8;
const ALTERNATIVE_LIMIT: usize = 16;

#[derive(Clone, Debug, PartialEq)]
pub struct Alternative {
    pub credentials: Vec<Slot>,
    /// More will be named once these are verified.
    pub has_more: bool,
}

impl Tree {
    /// The least sets of absent credentials with which the request could be allowed, by the rules that disclose them.
    pub fn alternatives(&self, request: Request<'_>) -> Vec<Alternative> {
        let mut candidates = Vec::new();
        let _ = self.sides(request, |sides| {
            let rules = sides.iter().flat_map(|side| {
                side.scope.matching(&side.facts, &Fuel::new(PARTY_COST_LIMIT)).unwrap_or_default().into_iter().flatten()
            });
            for slot in rules.flat_map(|rule| rule.disclosed()) {
                if *request.context.fetched.get(*slot) == Cell::Absent
                    && !candidates.contains(slot)
                    && candidates.len() < CANDIDATE_LIMIT
                {
                    candidates.push(*slot);
                }
            }
        });
        let members = |set: u32| {
            candidates.iter().enumerate().filter(move |(bit, _)| set & (1 << bit) != 0).map(|(_, slot)| *slot)
        };
        let (mut sets, mut enough): (Vec<u32>, Vec<u32>) = ((1..1 << candidates.len()).collect(), Vec::new());
        sets.sort_by_key(|set| set.count_ones());
        for set in sets {
            if enough.len() < ALTERNATIVE_LIMIT && enough.iter().all(|smaller| smaller & !set != 0) {
                let mut context = request.context.clone();
                context.fetched.is_hopeful = true;
                members(set).for_each(|slot| context.fetched.set(slot, Cell::Unfetched));
                enough.extend(self.decide(Request { context: &context, ..request }).allows().then_some(set));
            }
        }
        let mut alternatives = Vec::new();
        for set in enough {
            let mut staged = Alternative { credentials: Vec::new(), has_more: false };
            if members(set).all(|slot| self.stage(request, slot, &mut staged, CANDIDATE_LIMIT))
                && !alternatives.contains(&staged)
            {
                alternatives.push(staged);
            }
        }
        alternatives
    }

    /// Adds the credential, or else what must come before it. Says whether that can still be met.
    fn stage(&self, request: Request<'_>, slot: Slot, into: &mut Alternative, depth: usize) -> bool {
        let (Slot::Fetched(category, _), Some(proof)) =
            (slot, self.declaration(request, slot).and_then(|attribute| attribute.proof()))
        else {
            return false;
        };
        let mut is_due = true;
        for name in &proof.after {
            let position =
                self.declared(request, category).iter().zip(0..).find(|(attribute, _)| attribute.name == name);
            let Some(earlier) = position.map(|(_, position)| Slot::Fetched(category, position)).filter(|_| depth > 0)
            else {
                return false;
            };
            match request.context.fetched.get(earlier) {
                Cell::Present(Value::Bool(false)) => return false,
                Cell::Present(_) => {}
                _ if into.credentials.contains(&earlier) || self.stage(request, earlier, into, depth - 1) => {
                    is_due = false
                }
                _ => return false,
            }
        }
        into.has_more |= !is_due;
        into.credentials.extend((is_due && !into.credentials.contains(&slot)).then_some(slot));
        true
    }
}
