//! The look-up table from a request's names to the rules whose targets match them.
//!
//! A rule is filed under each combination of the names that it lists. The dimensions that it restricts are its shape. A
//! request costs one look-up for each shape in use, and for each role held if the shape has roles, however many rules
//! there are.
//!
//! A key holds its names as integers, but is placed by the hashes of their text. A look-up then goes straight to its
//! entry, and does not first wait for memory to say which integers the request's names are.

mod builder;

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::HashMap;
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use indexmap::IndexSet;
use smallvec::SmallVec;

pub(super) use self::builder::IndexBuilder;
use crate::expr::{Facts, Fuel};
use crate::roles::FEW;
use crate::{Fault, Text};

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

type Key = (Point, Id);

/// A name in one dimension. A key's hash is the XOR of those of its names.
#[derive(Clone, Copy, Default)]
struct Asked<'a> {
    name: &'a str,
    hash: u64,
}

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

    /// The role's dimension comes after the others.
    #[inline]
    fn asked<'a>(&self, name: &'a str, dimension: usize) -> Asked<'a> {
        Asked { name, hash: self.names.hasher().hash_one(name).rotate_left(11 * dimension as u32) }
    }

    fn hash_of(&self, (point, role): &Key) -> u64 {
        let names =
            point.iter().chain([role]).enumerate().filter_map(|(dimension, id)| Some((self.name(*id)?, dimension)));
        names.fold(0, |hash, (name, dimension)| hash ^ self.asked(name, dimension).hash)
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
        let (mut asked, mut known) = ([Asked::default(); DIMENSIONS], BY_ROLE);
        for dimension in bits((self.used & !BY_ROLE).into()) {
            if let Some((asked, name)) =
                asked.get_mut(dimension).zip(cells.get(dimension).and_then(|cell| cell.as_str()))
            {
                (*asked, known) = (self.asked(name, dimension), known | 1 << dimension);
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

        let mut point = None;
        for shape in bits(self.shapes).map(|shape| shape as Shape).filter(|shape| shape & !known == 0) {
            let (table, roles) = match roles {
                _ if shape & BY_ROLE == 0 => (&self.table, None),
                Some(roles) => (&self.table, Some(roles)),
                None => (&*self.by_some_role, None),
            };
            for position in 0..roles.map_or(1, <[_]>::len) {
                let role = roles.and_then(|roles| roles.get(position)).map(|role| self.asked(role, DIMENSIONS));
                let rules = self.filed_under(table, shape & !BY_ROLE, &asked, role);
                fuel.spend(1 + rules.len())?;
                for rule in rules {
                    let unfiled = self.unfiled.as_ref().and_then(|unfiled| unfiled.get(rule));
                    if unfiled
                        .is_none_or(|region| contains(region, point.get_or_insert_with(|| self.point(&asked, known))))
                    {
                        found.push(*rule);
                    }
                }
            }
        }
        Ok(())
    }

    /// The rules under the key that has these names in the dimensions of `shape`, and no others.
    #[inline]
    fn filed_under<'i>(
        &'i self,
        table: &'i HashTable<Entry>,
        shape: Shape,
        asked: &[Asked<'_>; DIMENSIONS],
        role: Option<Asked<'_>>,
    ) -> &'i [u32] {
        let hash = bits(shape.into())
            .filter_map(|dimension| asked.get(dimension))
            .fold(role.map_or(0, |role| role.hash), |hash, asked| hash ^ asked.hash);
        let is = |id: &Id, asked: &Asked<'_>| self.name(*id).is_some_and(|name| name == asked.name);
        let is_it = |Entry { key: (point, filed_role), .. }: &Entry| {
            point.iter().rev().fold(0, |shape, id| shape << 1 | Shape::from(*id != ANY)) == shape
                && role.map_or(*filed_role >= SOME_ROLE, |role| is(filed_role, &role))
                && bits(shape.into()).all(|dimension| {
                    point.get(dimension).zip(asked.get(dimension)).is_some_and(|(id, asked)| is(id, asked))
                })
        };
        match table.find(hash, is_it) {
            None => &[],
            Some(Entry { run: (rule, 1), .. }) => std::slice::from_ref(rule),
            Some(Entry { run: (start, length), .. }) => {
                self.runs.get(*start as usize..(start + length) as usize).unwrap_or_default()
            }
        }
    }

    /// The request's names as integers, with `ANY` for one that no rule lists.
    #[cold]
    fn point(&self, asked: &[Asked<'_>; DIMENSIONS], known: Shape) -> Point {
        std::array::from_fn(|dimension| {
            let asked = asked.get(dimension).filter(|_| known & 1 << dimension != 0);
            asked.and_then(|asked| self.names.get_index_of(asked.name)).map_or(ANY, |id| id as Id)
        })
    }
}

fn contains(region: &Region, point: &Point) -> bool {
    region.iter().zip(point).all(|(ids, id)| ids.as_ref().is_none_or(|ids| ids.binary_search(id).is_ok()))
}

/// The positions of the bits that are set.
#[inline]
fn bits(mut set: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then(|| set.trailing_zeros() as usize);
        set &= set.wrapping_sub(1);
        lowest
    })
}
