//! The look-up table from a request's names to the rules whose targets match them.
//!
//! A rule is filed under each combination of the names that it lists. The dimensions that it restricts are its shape. A
//! request costs one look-up for each shape in use, and for each role held if the shape has roles, however many rules
//! there are.
//!
//! A key holds its names as integers, but is placed by the hashes of their text. A look-up then goes straight to its
//! entry, and does not first wait for memory to say which integers the request's names are.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::HashMap;
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use indexmap::IndexSet;
use smallvec::SmallVec;

use crate::expr::{Facts, Fuel};
use crate::roles::FEW;
use crate::{Fault, Names, Rule, Target, Text};

pub(super) type Candidates = SmallVec<[u32; 32]>;

/// A name's position in [`Index::names`].
type Id = u32;
/// Stands in a dimension that is not restricted.
const ANY: Id = Id::MAX;
/// Every rule that tests roles is filed under this role too, for requests whose roles are unknown.
const SOME_ROLE: Id = ANY - 1;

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

struct Entry {
    key: Key,
    /// A run's start and length. A run of one is the rule itself, which saves most look-ups a step.
    run: (u32, u32),
}

#[derive(Default)]
pub(super) struct Index {
    /// One bit for each shape in use.
    shapes: u64,
    /// The dimensions that any rule restricts.
    used: Shape,
    names: IndexSet<Text, RandomState>,
    table: HashTable<Entry>,
    /// The rules of keys that have several.
    runs: Box<[u32]>,
    /// The entries of `SOME_ROLE`, apart so that they do not spread the others over more memory.
    by_some_role: Box<HashTable<Entry>>,
    /// By rule, the lists that it is not filed under.
    unfiled: Option<Box<HashMap<u32, Region>>>,
}

impl Index {
    pub fn is_empty(&self) -> bool {
        self.shapes == 0
    }

    /// The names in the last dimension, perhaps repeated.
    pub fn actions(&self) -> impl Iterator<Item = &Text> {
        let regions = self.unfiled.iter().flat_map(|unfiled| unfiled.values());
        let unfiled = regions.flat_map(|[.., actions]| actions.iter().flat_map(|ids| ids.iter()));
        let ids: foldhash::HashSet<_> =
            self.table.iter().map(|Entry { key: ([.., action], _), .. }| action).chain(unfiled).collect();
        ids.into_iter().filter_map(|id| self.name(*id))
    }

    #[inline]
    fn name(&self, id: Id) -> Option<&Text> {
        self.names.get_index(id as usize)
    }

    /// A key's hash is the XOR of these. The role's dimension comes after the others.
    #[inline]
    fn hash(&self, name: &str, dimension: usize) -> u64 {
        self.names.hasher().hash_one(name).rotate_left(11 * dimension as u32)
    }

    fn hash_of(&self, (point, role): &Key) -> u64 {
        let names =
            point.iter().chain([role]).enumerate().filter_map(|(dimension, id)| Some((self.name(*id)?, dimension)));
        names.fold(0, |hash, (name, dimension)| hash ^ self.hash(name, dimension))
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
        let (mut names, mut hashes, mut known) = ([None; DIMENSIONS], [0; DIMENSIONS], BY_ROLE);
        for (dimension, ((name, hash), cell)) in names.iter_mut().zip(&mut hashes).zip(cells).enumerate() {
            if has(self.used, dimension)
                && let Some(text) = cell.as_str()
            {
                (*name, *hash, known) = (Some(text), self.hash(text, dimension), known | 1 << dimension);
            }
        }
        let listed: Vec<&str>;
        let roles = match facts.roles {
            // Of many roles, those that no rule lists are not to cost a look-up for each shape.
            Ok(held) if held.all.len() > FEW && self.used & BY_ROLE != 0 => {
                listed = held.all.iter().copied().filter(|role| self.names.contains(*role)).collect();
                Some(listed.as_slice())
            }
            held => held.ok().map(|held| held.all),
        };

        let mut shapes = self.shapes;
        while shapes != 0 {
            let shape = shapes.trailing_zeros() as Shape;
            shapes &= shapes - 1;
            if shape & !known != 0 {
                continue;
            }
            let restricted = hashes.iter().enumerate().filter(|(dimension, _)| has(shape, *dimension));
            let hash = restricted.fold(0, |hash, (_, next)| hash ^ next);
            let mut look_up = |table: &HashTable<Entry>, role: Option<&str>| {
                let is_it = |Entry { key: (point, filed), .. }: &Entry| {
                    let is = |id, name: Option<&str>| self.name(id).map(Text::as_str) == name;
                    is(*filed, role)
                        && point.iter().zip(names).enumerate().all(|(dimension, (id, name))| {
                            if has(shape, dimension) { is(*id, name) } else { *id == ANY }
                        })
                };
                let rules = match table.find(hash ^ role.map_or(0, |role| self.hash(role, DIMENSIONS)), is_it) {
                    None => &[][..],
                    Some(Entry { run: (rule, 1), .. }) => std::slice::from_ref(rule),
                    Some(Entry { run: (start, length), .. }) => {
                        self.runs.get(*start as usize..(start + length) as usize).unwrap_or_default()
                    }
                };
                fuel.spend(1 + rules.len())?;
                for rule in rules {
                    if self
                        .unfiled
                        .as_ref()
                        .and_then(|unfiled| unfiled.get(rule))
                        .is_none_or(|region| self.contains(region, &names))
                    {
                        found.push(*rule);
                    }
                }
                Ok(())
            };
            match roles {
                _ if shape & BY_ROLE == 0 => look_up(&self.table, None)?,
                Some(roles) => roles.iter().try_for_each(|role| look_up(&self.table, Some(role)))?,
                None => look_up(&self.by_some_role, None)?,
            }
        }
        Ok(())
    }

    #[cold]
    fn contains(&self, region: &Region, names: &[Option<&str>; DIMENSIONS]) -> bool {
        let lists =
            |ids: &[Id], name| self.names.get_index_of(name).is_some_and(|id| ids.binary_search(&(id as Id)).is_ok());
        region
            .iter()
            .zip(names)
            .all(|(ids, name)| ids.as_ref().is_none_or(|ids| name.is_some_and(|name| lists(ids, name))))
    }
}

fn has(shape: Shape, dimension: usize) -> bool {
    shape & (1 << dimension) != 0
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
