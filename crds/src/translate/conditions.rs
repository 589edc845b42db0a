//! Compiles one party's conditions, each distinct one once, and only again if the schemas have changed.

use foldhash::HashMap;
use partywall_engine::expr::{self, Condition, ErrorKind, Vocabulary};
use partywall_engine::{Attribute, Schema};

use crate::{FieldPath, Problem, Severity};

/// The regular expressions of one party. Each takes up to a few hundred KiB in every sidecar.
const PATTERN_LIMIT: usize = 256;

type Compiled = HashMap<String, Result<Condition, expr::Error>>;

/// The conditions of one party's last compilation.
#[derive(Clone, Default)]
pub struct ConditionCache {
    /// The attributes that they were compiled against.
    attributes: Vec<Attribute>,
    compiled: Compiled,
}

impl ConditionCache {
    pub fn is_empty(&self) -> bool {
        self.compiled.is_empty()
    }
}

pub(super) struct Conditions<'a> {
    pub vocabulary: Vocabulary<'a>,
    previous: Compiled,
    cache: &'a mut ConditionCache,
    patterns: usize,
}

impl<'a> Conditions<'a> {
    pub fn new(vocabulary: Vocabulary<'a>, cache: &'a mut ConditionCache) -> Self {
        let attributes = [vocabulary.provider.all(), vocabulary.tenant.map_or(&[], Schema::all)].concat();
        let old = std::mem::replace(cache, ConditionCache { attributes, compiled: Compiled::default() });
        let previous = if old.attributes == cache.attributes { old.compiled } else { Compiled::default() };
        Self { vocabulary, previous, cache, patterns: 0 }
    }

    /// `path` is where `source` stands.
    pub fn compile(&mut self, source: &str, path: impl FnOnce() -> FieldPath) -> Result<Condition, Box<Problem>> {
        let may_have_patterns = source.contains("matches");
        if may_have_patterns && self.patterns >= PATTERN_LIMIT {
            let message = format!("the rules before this one use up the limit of {PATTERN_LIMIT} patterns");
            return Err(Problem::pending(path(), message)
                .remedy("use `startsWith`, `endsWith`, `contains` or `in`")
                .into());
        }
        let compiled = match self.cache.compiled.get(source) {
            Some(compiled) => compiled.clone(),
            None => {
                let fresh = || (source.to_owned(), expr::compile(source, self.vocabulary));
                let (source, compiled) = self.previous.remove_entry(source).unwrap_or_else(fresh);
                self.cache.compiled.insert(source, compiled.clone());
                compiled
            }
        };
        // A pattern that is refused costs as much time as one that is not.
        self.patterns += compiled.as_ref().map_or(may_have_patterns.into(), Condition::pattern_count);
        compiled.map_err(|error| {
            let severity = if error.kind == ErrorKind::Undeclared { Severity::Pending } else { Severity::Error };
            Problem { remedy: error.remedy, ..Problem::new(severity, path(), error.message) }
                .within(source, error.span)
                .into()
        })
    }
}
