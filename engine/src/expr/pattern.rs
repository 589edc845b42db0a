//! The regular expressions of `matches`: RE2's syntax, in linear time and bounded space.

use std::sync::Arc;

use regex_automata::meta::{self, Regex};
use regex_syntax::hir::{Hir, HirKind};

/// The characters that a pattern may stand for, once its counted repetitions are written out.
const WIDTH_LIMIT: usize = 1000;
/// The bytes of a pattern's automaton, and of each thread's cache for it.
const MEMORY_LIMIT: usize = 64 << 10;

#[derive(Clone, Debug)]
pub struct Pattern(Arc<Compiled>);

#[derive(Debug)]
struct Compiled {
    source: String,
    regex: Regex,
    width: usize,
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.source() == other.source()
    }
}

impl Pattern {
    /// The error is a phrase that says what is wrong with it.
    pub fn new(source: &str) -> Result<Self, String> {
        let mut parser = regex_syntax::ParserBuilder::new().nest_limit(32).build();
        let hir = parser.parse(&with_ascii_classes(source)).map_err(|error| match error {
            regex_syntax::Error::Parse(error) => error.kind().to_string(),
            regex_syntax::Error::Translate(error) => error.kind().to_string(),
            other => other.to_string(),
        })?;
        let width = width(&hir);
        if width > WIDTH_LIMIT {
            return Err(format!("written out it has more than {WIDTH_LIMIT} parts"));
        }
        let config = meta::Config::new()
            .nfa_size_limit(Some(MEMORY_LIMIT))
            .hybrid_cache_capacity(MEMORY_LIMIT)
            .dfa(false)
            .onepass(false)
            .backtrack(false);
        let regex = Regex::builder().configure(config).build_from_hir(&hir);
        let regex = regex.map_err(|_| format!("it needs more than {} KiB", MEMORY_LIMIT >> 10))?;
        Ok(Self(Arc::new(Compiled { source: source.to_owned(), regex, width })))
    }

    pub fn source(&self) -> &str {
        &self.0.source
    }

    /// The steps that a search of `text` takes at worst.
    pub(super) fn cost(&self, text: &str) -> usize {
        text.len().saturating_mul(self.0.width) / 4
    }

    pub(super) fn is_match(&self, text: &str) -> bool {
        self.0.regex.is_match(text)
    }
}

/// In RE2 `\d`, `\s`, `\w` and `\b` know only ASCII; in Rust's syntax they know all of Unicode.
fn with_ascii_classes(source: &str) -> String {
    let mut out = String::with_capacity(source.len());
    let mut chars = source.chars();
    while let Some(c) = chars.next() {
        match (c == '\\').then(|| chars.next()).flatten() {
            Some('d') => out.push_str("[0-9]"),
            Some('D') => out.push_str("[^0-9]"),
            Some('s') => out.push_str(r"[\t\n\f\r ]"),
            Some('S') => out.push_str(r"[^\t\n\f\r ]"),
            Some('w') => out.push_str("[0-9A-Za-z_]"),
            Some('W') => out.push_str("[^0-9A-Za-z_]"),
            Some('b') => out.push_str(r"(?-u:\b)"),
            Some('B') => out.push_str(r"(?-u:\B)"),
            Some(escaped) => out.extend([c, escaped]),
            None => out.push(c),
        }
    }
    out
}

fn width(hir: &Hir) -> usize {
    match hir.kind() {
        HirKind::Empty | HirKind::Class(_) | HirKind::Look(_) => 1,
        HirKind::Literal(literal) => literal.0.len(),
        HirKind::Capture(capture) => width(&capture.sub),
        HirKind::Repetition(repetition) => {
            width(&repetition.sub).saturating_mul(repetition.max.unwrap_or(repetition.min).max(1) as usize)
        }
        HirKind::Concat(parts) | HirKind::Alternation(parts) => parts.iter().map(width).fold(0, usize::saturating_add),
    }
}
