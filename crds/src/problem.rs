//! What is wrong with an object, where, and what to do about it.

use std::fmt;
use std::ops::Range;

use partywall_engine::Text;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// It can never be right as written.
    Error,
    /// It depends on other objects, and may heal when they arrive or change. Until then it grants nothing.
    Pending,
    /// It works, but perhaps not as meant.
    Warning,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Field(Text),
    Item(usize),
}

/// A place in an object: `spec.rules[2].when`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FieldPath(pub(crate) Vec<Step>);

impl FieldPath {
    pub fn root(field: &str) -> Self {
        Self::default().field(field)
    }

    pub fn spec(field: &str) -> Self {
        Self::root("spec").field(field)
    }

    pub fn field(&self, name: &str) -> Self {
        self.then(Step::Field(name.into()))
    }

    pub fn item(&self, index: usize) -> Self {
        self.then(Step::Item(index))
    }

    pub(crate) fn find<'j>(&self, object: &'j serde_json::Value) -> Option<&'j serde_json::Value> {
        self.0.iter().try_fold(object, |json, step| match step {
            Step::Field(name) => json.get(name.as_str()),
            Step::Item(index) => json.get(index),
        })
    }

    fn then(&self, step: Step) -> Self {
        Self(self.0.iter().cloned().chain([step]).collect())
    }
}

impl fmt::Display for FieldPath {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().enumerate().try_for_each(|(position, step)| match step {
            Step::Field(name) if position == 0 => write!(out, "{name}"),
            Step::Field(name) => write!(out, ".{name}"),
            Step::Item(index) => write!(out, "[{index}]"),
        })
    }
}

/// Which part of a field a problem points at.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Anchor {
    Key,
    Value,
    /// Some bytes of a string, and the line and column in the string where they begin.
    Within {
        bytes: Range<usize>,
        line: usize,
        column: usize,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    pub severity: Severity,
    pub path: FieldPath,
    pub anchor: Anchor,
    pub message: String,
    pub remedy: Option<String>,
}

impl Problem {
    pub fn new(severity: Severity, path: FieldPath, message: impl Into<String>) -> Self {
        Self { severity, path, anchor: Anchor::Value, message: message.into(), remedy: None }
    }

    pub fn error(path: FieldPath, message: impl Into<String>) -> Self {
        Self::new(Severity::Error, path, message)
    }

    pub fn pending(path: FieldPath, message: impl Into<String>) -> Self {
        Self::new(Severity::Pending, path, message)
    }

    pub fn warning(path: FieldPath, message: impl Into<String>) -> Self {
        Self::new(Severity::Warning, path, message)
    }

    pub fn remedy(self, remedy: impl Into<String>) -> Self {
        Self { remedy: Some(remedy.into()), ..self }
    }

    pub fn at_key(self) -> Self {
        Self { anchor: Anchor::Key, ..self }
    }

    pub(crate) fn within(self, text: &str, bytes: Range<usize>) -> Self {
        let (line, column) = line_and_column(text, bytes.start);
        Self { anchor: Anchor::Within { bytes, line, column }, ..self }
    }

    /// The field, and the place inside it: `spec.rules[0].when:1:12`.
    pub fn place(&self) -> String {
        match self.anchor {
            Anchor::Within { line, column, .. } => format!("{}:{line}:{column}", self.path),
            Anchor::Key | Anchor::Value => self.path.to_string(),
        }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.path.0.is_empty() {
            write!(out, "{}: ", self.place())?;
        }
        out.write_str(&self.message)?;
        self.remedy.iter().try_for_each(|remedy| write!(out, "; {remedy}"))
    }
}

/// Both count from 1, and the column counts characters.
pub(crate) fn line_and_column(text: &str, offset: usize) -> (usize, usize) {
    let (before, _) = text.split_at(text.floor_char_boundary(offset));
    (before.matches('\n').count() + 1, before.chars().rev().take_while(|c| *c != '\n').count() + 1)
}
