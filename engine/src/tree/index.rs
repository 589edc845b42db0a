//! The look-up table from a request's names to the rules whose targets match them.
//!
//! Names become integers, and a rule is filed under each combination of the names that it lists. The dimensions that
//! it restricts are its shape. A request costs one look-up for each shape in use, and for each role held if the shape
//! has roles, however many rules there are.

use std::sync::Arc;

use foldhash::HashMap;
use smallvec::SmallVec;

use crate::expr::{Facts, Fuel};
use crate::{Fault, Names, Rule, Target, Text};

pub(super) type Candidates = SmallVec<[u32; 32]>;

/// A name, as an integer. `ANY` stands in a dimension that is not restricted, and for a name that no rule lists.
type Id = u32;
const ANY: Id = 0;
/// Every rule that tests roles is filed under this role too, for requests whose roles are unknown.
const SOME_ROLE: Id = Id::MAX;

/// The dimensions in which a request has one name: tenant, plan, owner, resource type and action.
const DIMENSIONS: usize = 5;
type Point = [Id; DIMENSIONS];
/// For each dimension, the sorted names that match, or `None` for all.
pub(super) type Region = [Option<Arc<[Id]>>; DIMENSIONS];

/// One bit for each restricted dimension, and `BY_ROLE`.
type Shape = u8;
const BY_ROLE: Shape = 1 << DIMENSIONS;

/// The combinations that one scope, and one rule, may be filed under. Past its share of them, a rule's longest lists
/// are checked after the look-up instead, so that no tenant's lists multiply into everyone's memory.
const SCOPE_KEYS: usize = 250_000;
const RULE_KEYS: usize = 1024;

type Key = (Point, Id);
/// A run's start and length. A run of one is the rule itself, which saves most look-ups a step.
type Table = HashMap<Key, (u32, u32)>;

#[derive(Default)]
pub(super) struct Index {
    shapes: SmallVec<[Shape; 16]>,
    /// The dimensions that any rule restricts.
    used: Shape,
    names: HashMap<Text, Id>,
    table: Table,
    /// The entries of `SOME_ROLE`, apart so that they do not spread the others over more memory.
    by_some_role: Table,
    /// The rules of keys that have several.
    runs: Box<[u32]>,
    /// By rule, the lists that it is not filed under.
    unfiled: HashMap<u32, Region>,
}

impl Index {
    pub fn is_empty(&self) -> bool {
        self.shapes.is_empty()
    }

    /// The names in the last dimension.
    pub fn actions(&self) -> impl Iterator<Item = &Text> {
        let unfiled =
            self.unfiled.values().flat_map(|[.., actions]| actions.iter().flat_map(|ids| ids.iter().copied()));
        let ids: foldhash::HashSet<Id> = self.table.keys().map(|([.., action], _)| *action).chain(unfiled).collect();
        self.names.iter().filter(move |(_, id)| ids.contains(id)).map(|(name, _)| name)
    }

    fn id(&self, name: &str) -> Id {
        self.names.get(name).copied().unwrap_or(ANY)
    }

    fn filed_under(&self, key: Key) -> &[u32] {
        match if key.1 == SOME_ROLE { &self.by_some_role } else { &self.table }.get(&key) {
            None => &[],
            Some((rule, 1)) => std::slice::from_ref(rule),
            Some((start, length)) => self.runs.get(*start as usize..(start + length) as usize).unwrap_or_default(),
        }
    }

    /// Appends the numbers of the matching rules, in no order and perhaps repeated.
    pub fn find(&self, facts: &Facts<'_>, fuel: &Fuel, found: &mut Candidates) -> Result<(), Fault> {
        let request = facts.request;
        let cells = [
            &request.subject.tenant,
            &facts.tenant.plan,
            &request.resource.tenant,
            &request.resource.kind,
            &request.action.name,
        ];
        let mut point = [ANY; DIMENSIONS];
        let mut known = BY_ROLE;
        for (dimension, (id, cell)) in point.iter_mut().zip(cells).enumerate() {
            if has(self.used, dimension) {
                *id = cell.as_str().map_or(ANY, |name| self.id(name));
                known |= Shape::from(*id != ANY) << dimension;
            }
        }
        let mut roles = SmallVec::<[Id; 16]>::new();
        match facts.roles {
            _ if self.used & BY_ROLE == 0 => {}
            Ok(held) => roles.extend(held.all.iter().map(|role| self.id(role)).filter(|id| *id != ANY)),
            Err(_) => roles.push(SOME_ROLE),
        }

        for &shape in self.shapes.iter().filter(|shape| **shape & !known == 0) {
            let mut key = point;
            for (dimension, id) in key.iter_mut().enumerate() {
                *id = if has(shape, dimension) { *id } else { ANY };
            }
            for &role in if shape & BY_ROLE == 0 { &[ANY] } else { roles.as_slice() } {
                let rules = self.filed_under((key, role));
                fuel.spend(1 + rules.len())?;
                for rule in rules {
                    if self.unfiled.get(rule).is_none_or(|region| contains(region, &point)) {
                        found.push(*rule);
                    }
                }
            }
        }
        Ok(())
    }
}

fn has(shape: Shape, dimension: usize) -> bool {
    shape & (1 << dimension) != 0
}

fn contains(region: &Region, point: &Point) -> bool {
    region.iter().zip(point).all(|(ids, id)| ids.as_ref().is_none_or(|ids| ids.binary_search(id).is_ok()))
}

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

pub(super) struct IndexBuilder {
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
        let known = &mut self.index.names;
        let intern = |name: &Text| {
            let next = known.len() as Id + 1;
            *known.entry(name.clone()).or_insert(next)
        };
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
            self.index.unfiled.insert(number, unfiled);
        }
        let shape = shape_of(&filed) | by_role;
        if !self.index.shapes.contains(&shape) {
            self.index.shapes.push(shape);
        }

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
        let mut runs = Vec::new();
        filed.sort_unstable();
        for run in filed.chunk_by(|a, b| a.0 == b.0) {
            let [(key, first), rest @ ..] = run else { continue };
            let start = if rest.is_empty() { *first } else { runs.len() as u32 };
            runs.extend(run.iter().filter(|_| !rest.is_empty()).map(|(_, rule)| *rule));
            if key.1 == SOME_ROLE { &mut index.by_some_role } else { &mut index.table }
                .insert(*key, (start, run.len() as u32));
        }
        Index { runs: runs.into(), ..index }
    }
}
