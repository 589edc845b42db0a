//! Files rules in an index.

use std::sync::Arc;

use hashbrown::HashTable;

use super::{ANY, BY_ROLE, Entry, Id, Index, Key, Region, SOME_ROLE, Shape};
use crate::{Names, Rule, Target, Text};

/// The combinations that one scope, and one rule, may be filed under. Past its share of them, a rule's longest lists
/// are checked after the look-up instead, so that no tenant's lists multiply into everyone's memory.
const SCOPE_KEYS: usize = 250_000;
const RULE_KEYS: usize = 1024;

fn shape_of(region: &Region) -> Shape {
    region.iter().enumerate().map(|(dimension, ids)| Shape::from(ids.is_some()) << dimension).sum()
}

fn width(ids: &Option<Arc<[Id]>>) -> usize {
    ids.as_ref().map_or(1, |ids| ids.len())
}

fn intersect(a: &Option<Arc<[Id]>>, b: Option<Arc<[Id]>>) -> Option<Arc<[Id]>> {
    match (a, b) {
        (Some(a), Some(b)) => Some(b.iter().copied().filter(|id| a.binary_search(id).is_ok()).collect()),
        (a, b) => b.or_else(|| a.clone()),
    }
}

pub(in crate::tree) struct IndexBuilder {
    index: Index,
    filed: Vec<(Key, u32)>,
    keys_per_rule: usize,
}

impl IndexBuilder {
    pub fn new(rules: usize) -> Self {
        Self {
            index: Index::default(),
            filed: Vec::new(),
            keys_per_rule: (SCOPE_KEYS / rules.max(1)).clamp(4, RULE_KEYS),
        }
    }

    fn ids(&mut self, names: &Names) -> Option<Arc<[Id]>> {
        let intern = |name: &Text| self.index.names.insert_full(name.clone()).0 as Id;
        let mut ids: Vec<_> = names.as_ref()?.iter().map(intern).collect();
        ids.sort_unstable();
        Some(ids.into())
    }

    pub fn target(&mut self, target: &Target) -> Region {
        [&target.tenants, &target.plans, &target.owners, &target.resources, &target.actions]
            .map(|names| self.ids(names))
    }

    /// Files rule `number` where both its policy's target and its own lists match.
    pub fn add(&mut self, number: usize, target: &Region, rule: Option<&Rule>) {
        let number = number as u32;
        let mut filed = target.clone();
        let mut roles = None;
        if let Some(rule) = rule {
            let [.., resources, actions] = &mut filed;
            *resources = intersect(resources, self.ids(&rule.resources));
            *actions = intersect(actions, self.ids(&rule.actions));
            roles = self.ids(&rule.roles);
        }
        let by_role = if roles.is_some() { BY_ROLE } else { 0 };
        self.index.used |= shape_of(&filed) | by_role;

        let mut unfiled = Region::default();
        while filed.iter().map(width).fold(width(&roles), usize::saturating_mul) > self.keys_per_rule {
            match filed.iter_mut().zip(&mut unfiled).max_by_key(|(ids, _)| width(ids)) {
                Some((longest, aside)) if width(longest) > 1 => *aside = longest.take(),
                _ => break,
            }
        }
        if shape_of(&unfiled) != 0 {
            self.index.unfiled.get_or_insert_default().insert(number, unfiled);
        }
        self.index.shapes |= 1 << (shape_of(&filed) | by_role);

        let roles = roles.map_or_else(|| vec![ANY], |ids| ids.iter().copied().chain([SOME_ROLE]).collect());
        for mut combination in 0..filed.iter().map(width).product() {
            let point = filed.each_ref().map(|ids| {
                let id = ids.as_ref().and_then(|ids| ids.get(combination % ids.len())).copied().unwrap_or(ANY);
                combination /= width(ids);
                id
            });
            self.filed.extend(roles.iter().map(|role| ((point, *role), number)));
        }
    }

    pub fn finish(self) -> Index {
        let Self { mut index, mut filed, .. } = self;
        let (mut runs, mut table, mut by_some_role) = (Vec::new(), HashTable::new(), HashTable::new());
        filed.sort_unstable();
        for run in filed.chunk_by(|a, b| a.0 == b.0) {
            let [(key, first), rest @ ..] = run else { continue };
            let start = if rest.is_empty() { *first } else { runs.len() as u32 };
            runs.extend(run.iter().filter(|_| !rest.is_empty()).map(|(_, rule)| *rule));
            let entry = Entry { key: *key, run: (start, run.len() as u32) };
            if key.1 == SOME_ROLE { &mut by_some_role } else { &mut table }.insert_unique(
                index.hash_of(key),
                entry,
                |entry| index.hash_of(&entry.key),
            );
        }
        index.names.shrink_to_fit();
        Index { runs: runs.into(), table, by_some_role: by_some_role.into(), ..index }
    }
}
