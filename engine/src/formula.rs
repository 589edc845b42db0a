//! Inquiry formulas: which authorities must answer, and agree, for an attribute to have a value.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use crate::{Cell, Text};

const DEPTH_LIMIT: usize = 8;
const AUTHORITY_LIMIT: usize = 16;

/// Such as `registry || (police && traffic)`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Formula {
    One(Text),
    All(Vec<Formula>),
    Any(Vec<Formula>),
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct FormulaError {
    pub message: String,
    pub span: Range<usize>,
}

impl Formula {
    /// Each name once, in the order in which they are written.
    pub fn authorities(&self) -> Vec<&Text> {
        let (Self::All(terms) | Self::Any(terms)) = self else {
            return if let Self::One(name) = self { vec![name] } else { Vec::new() };
        };
        terms.iter().flat_map(Self::authorities).fold(Vec::new(), |mut names, name| {
            names.extend(Some(name).filter(|name| !names.contains(name)));
            names
        })
    }

    /// The attribute's cell, given each authority's. It is [`Cell::Unfetched`] while an answer that is still to come
    /// could change it.
    ///
    /// A value from any alternative settles `||`. "There is none" does so only from all of them, since one that is
    /// down might have known a value.
    pub fn settle(&self, answer: &impl Fn(&str) -> Cell) -> Cell {
        let (terms, all) = match self {
            Self::One(name) => return answer(name),
            Self::All(terms) => (terms, true),
            Self::Any(terms) => (terms, false),
        };
        let cells: Vec<_> = terms.iter().map(|term| term.settle(answer)).collect();
        let first_of = |kinds: &[Cell]| kinds.iter().find(|kind| cells.contains(kind)).cloned();
        let mut given = cells.iter().filter(|cell| matches!(cell, Cell::Present(_) | Cell::Absent));
        if !all {
            let value = given.find(|cell| **cell != Cell::Absent).cloned();
            let failure = || first_of(&[Cell::Unfetched, Cell::Unverified, Cell::Invalid, Cell::Unavailable]);
            return value.or_else(failure).unwrap_or(Cell::Absent);
        }
        let first = given.next();
        if given.any(|other| Some(other) != first) {
            return Cell::Unverified;
        }
        let failure = first_of(&[Cell::Unverified, Cell::Invalid, Cell::Unfetched, Cell::Unavailable]);
        failure.or(first.cloned()).unwrap_or(Cell::Unavailable)
    }
}

impl fmt::Display for Formula {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (terms, operator) = match self {
            Self::One(name) => return out.write_str(name),
            Self::All(terms) => (terms, " && "),
            Self::Any(terms) => (terms, " || "),
        };
        terms.iter().enumerate().try_for_each(|(position, term)| {
            out.write_str(if position == 0 { "" } else { operator })?;
            let binds_tighter = matches!((self, term), (_, Self::One(_)) | (Self::Any(_), Self::All(_)));
            if binds_tighter { write!(out, "{term}") } else { write!(out, "({term})") }
        })
    }
}

impl FromStr for Formula {
    type Err = FormulaError;

    fn from_str(text: &str) -> Result<Self, FormulaError> {
        let mut parser = Parser { rest: text.trim_start(), length: text.len() };
        let formula = parser.any(0)?;
        if !parser.rest.is_empty() {
            return Err(parser.error("`&&` or `||` is needed here"));
        }
        if formula.authorities().len() > AUTHORITY_LIMIT {
            let message = format!("a formula may have {AUTHORITY_LIMIT} different names");
            return Err(FormulaError { message, span: 0..text.len() });
        }
        Ok(formula)
    }
}

struct Parser<'a> {
    rest: &'a str,
    length: usize,
}

impl Parser<'_> {
    fn error(&self, message: impl Into<String>) -> FormulaError {
        let start = self.length - self.rest.len();
        FormulaError {
            message: message.into(),
            span: start..start + self.rest.chars().next().map_or(0, char::len_utf8),
        }
    }

    fn takes(&mut self, token: &str) -> bool {
        self.rest.strip_prefix(token).inspect(|rest| self.rest = rest.trim_start()).is_some()
    }

    fn chain(
        &mut self,
        operator: &str,
        join: fn(Vec<Formula>) -> Formula,
        term: impl Fn(&mut Self) -> Result<Formula, FormulaError>,
    ) -> Result<Formula, FormulaError> {
        let (first, mut others) = (term(self)?, Vec::new());
        while self.takes(operator) {
            others.push(term(self)?);
        }
        Ok(if others.is_empty() { first } else { join([first].into_iter().chain(others).collect()) })
    }

    fn any(&mut self, depth: usize) -> Result<Formula, FormulaError> {
        self.chain("||", Formula::Any, |parser| parser.chain("&&", Formula::All, |parser| parser.one(depth)))
    }

    fn one(&mut self, depth: usize) -> Result<Formula, FormulaError> {
        if depth == DEPTH_LIMIT && self.rest.starts_with('(') {
            return Err(self.error(format!("brackets may nest {DEPTH_LIMIT} deep")));
        }
        if self.takes("(") {
            let inner = self.any(depth + 1)?;
            return if self.takes(")") { Ok(inner) } else { Err(self.error("`)` is needed here")) };
        }
        let in_name = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        let (name, _) = self.rest.split_at(self.rest.find(|c| !in_name(c)).unwrap_or(self.rest.len()));
        if name.is_empty() {
            return Err(self.error("a name or `(` is needed here"));
        }
        self.takes(name);
        Ok(Formula::One(name.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One letter for each of the authorities a, b and c: a value, or none, down, or waiting.
    fn settled(formula: &str, answers: &str) -> Cell {
        let answer = |name: &str| match answers.chars().nth("abc".find(name).unwrap()).unwrap() {
            '-' => Cell::Absent,
            '!' => Cell::Unavailable,
            '?' => Cell::Unfetched,
            value => Cell::string(value.to_string()),
        };
        formula.parse::<Formula>().unwrap().settle(&answer)
    }

    #[test]
    fn an_answer_comes_as_soon_as_no_other_can_change_it() {
        for (answers, expected) in [
            ("x??", Cell::string("x")),
            ("?xx", Cell::string("x")),
            ("-xx", Cell::string("x")),
            ("!x?", Cell::Unfetched),
            ("?xy", Cell::Unfetched),
            ("!xy", Cell::Unverified),
            ("-x-", Cell::Unverified),
            ("!x!", Cell::Unavailable),
            ("!--", Cell::Unavailable),
            ("-!-", Cell::Unavailable),
            ("---", Cell::Absent),
        ] {
            assert_eq!(settled("a || (b && c)", answers), expected, "{answers}");
        }
        assert_eq!(settled("a && b && c", "xy?"), Cell::Unverified);
    }

    #[test]
    fn it_is_written_as_it_is_read() {
        for text in ["a", "a || b-2 && c.x", "(c1 || c2 && c3) && c4", "a && (b && c)"] {
            assert_eq!(text.parse::<Formula>().unwrap().to_string(), text);
        }
    }

    #[test]
    fn a_mistake_has_its_place() {
        for (text, place) in [("", 0), ("a |", 2), ("a && ", 5), ("(a", 2), ("a b", 2), ("!a", 0), ("(((((((((a", 8)] {
            assert_eq!(text.parse::<Formula>().unwrap_err().span.start, place, "{text}");
        }
    }
}
