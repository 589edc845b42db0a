//! Role inheritance.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use crate::{Builtin, Cell, Fault, Slot, Text, Value};

/// Which roles include which others.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Inheritance {
    links: HashMap<Text, Box<[Text]>>,
    broken: bool,
}

impl Inheritance {
    pub fn new(links: BTreeMap<Text, BTreeSet<Text>>) -> Self {
        let links = links.into_iter().map(|(role, inherited)| (role, inherited.into_iter().collect())).collect();
        Self { links, broken: false }
    }

    /// The inheritance of a schema that is unreadable or has a cycle: every role test that it serves errs.
    pub fn broken() -> Self {
        Self { links: HashMap::default(), broken: true }
    }

    pub fn is_broken(&self) -> bool {
        self.broken
    }

    pub(crate) fn adds_nothing(&self) -> bool {
        self.links.is_empty() && !self.broken
    }

    /// Each role with those that it inherits directly, in order of name.
    pub fn links(&self) -> BTreeMap<&str, &[Text]> {
        self.links.iter().map(|(role, inherited)| (role.as_str(), &**inherited)).collect()
    }

    #[inline]
    fn inherited_by(&self, role: &str) -> &[Text] {
        self.links.get(role).map_or(&[], |inherited| inherited)
    }

    /// A cycle through these links and those of `beside`, as roles that each inherit the next, the first one last
    /// again.
    pub fn cycle<'a>(&'a self, beside: &'a Self) -> Option<Vec<&'a str>> {
        let inherited = |role: &str| self.inherited_by(role).iter().chain(beside.inherited_by(role));
        let mut finished = BTreeSet::new();
        for start in self.links().into_keys() {
            let mut path = vec![(start, inherited(start))];
            while let Some((role, rest)) = path.last_mut() {
                let Some(next) = rest.next().map(Text::as_str) else {
                    finished.insert(*role);
                    path.pop();
                    continue;
                };
                if finished.contains(next) {
                    continue;
                }
                if let Some(first) = path.iter().position(|(role, _)| *role == next) {
                    return Some(path.iter().skip(first).map(|(role, _)| *role).chain([next]).collect());
                }
                path.push((next, inherited(next)));
            }
        }
        None
    }
}

/// Up to this many roles are held without allocating, and compared one by one.
pub(crate) const FEW: usize = 16;

/// The roles that a subject holds: first those it came with, then the inherited ones, each once.
#[derive(Default)]
pub(crate) struct Held<'a> {
    roles: SmallVec<[&'a str; FEW]>,
    /// Filled only past `FEW`.
    seen: Option<HashSet<&'a str>>,
}

impl<'a> Held<'a> {
    #[inline]
    pub fn resolve(supplied: &'a Cell, inheritances: &[&'a Inheritance]) -> Result<Self, Fault> {
        if inheritances.iter().any(|inheritance| inheritance.broken) {
            return Err(Fault::Inheritance);
        }
        let wrong_type = Fault::WrongType(Slot::Builtin(Builtin::Roles));
        let Cell::Present(Value::List(supplied)) = supplied else { return Err(wrong_type) };
        let mut held = Self::default();
        for role in supplied.iter() {
            held.add(role.as_str().ok_or(wrong_type)?);
        }
        let mut next = 0;
        while let Some(&role) = held.roles.get(next) {
            for inheritance in inheritances {
                inheritance.inherited_by(role).iter().for_each(|role| held.add(role));
            }
            next += 1;
        }
        Ok(held)
    }

    #[inline]
    fn add(&mut self, role: &'a str) {
        if self.view().contains(role) {
            return;
        }
        self.roles.push(role);
        if self.roles.len() > FEW {
            self.remember(role)
        }
    }

    #[cold]
    fn remember(&mut self, role: &'a str) {
        self.seen.get_or_insert_with(|| self.roles.iter().copied().collect()).insert(role);
    }

    pub fn view(&self) -> Roles<'_> {
        Roles { all: &self.roles, seen: self.seen.as_ref() }
    }

    pub fn view_of<'v>(resolved: &'v Result<Self, Fault>) -> Result<Roles<'v>, Fault> {
        resolved.as_ref().map(Self::view).map_err(|fault| *fault)
    }
}

/// A view of [`Held`] whose lifetime, unlike a `SmallVec`'s, can shrink.
#[derive(Clone, Copy)]
pub(crate) struct Roles<'a> {
    pub all: &'a [&'a str],
    seen: Option<&'a HashSet<&'a str>>,
}

impl Roles<'_> {
    pub fn contains(self, role: &str) -> bool {
        self.seen.map_or_else(|| self.all.contains(&role), |seen| seen.contains(role))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn inheritance(links: &[(&str, &str)]) -> Inheritance {
        let mut map = BTreeMap::<Text, BTreeSet<Text>>::new();
        for (role, inherited) in links {
            map.entry((*role).into()).or_default().insert((*inherited).into());
        }
        Inheritance::new(map)
    }

    #[test]
    fn a_diamond_is_no_cycle_but_two_parties_can_form_one() {
        let provider = inheritance(&[("a", "b"), ("a", "c"), ("b", "d"), ("c", "d")]);
        assert_eq!(provider.cycle(&Inheritance::default()), None);
        assert_eq!(inheritance(&[("d", "a")]).cycle(&provider), Some(vec!["d", "a", "b", "d"]));
    }

    #[test]
    fn a_long_chain_is_held_whole_and_once() {
        let names: Vec<String> = (0..100).map(|n| format!("r{n}")).collect();
        let links: Vec<_> = names.windows(2).map(|pair| (&*pair[0], &*pair[1])).collect();
        let (chain, supplied) = (inheritance(&links), Cell::Present(Value::strings(["r0", "r50", "r0"])));
        let held = Held::resolve(&supplied, &[&chain]).unwrap();
        let held = held.view();
        assert_eq!(held.all.len(), 100);
        assert!(names.iter().all(|name| held.contains(name)));
        assert!(!held.contains("r100"));
    }
}
