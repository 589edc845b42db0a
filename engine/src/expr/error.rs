//! Why a condition does not compile.

use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    Syntax,
    /// It reads an attribute that no schema declares so far.
    Undeclared,
    /// It names something that no schema could declare.
    Unknown,
    Type,
    /// A literal time, duration, zone, address or pattern is not one.
    Literal,
    /// It is CEL, but outside the part that Partywall covers.
    Unsupported,
    Limit,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub kind: ErrorKind,
    /// The bytes of the condition that are at fault.
    pub span: Range<usize>,
    pub message: String,
    pub remedy: Option<String>,
}

impl Error {
    pub(super) fn new(kind: ErrorKind, span: Range<usize>, message: impl Into<String>) -> Self {
        Self { kind, span, message: message.into(), remedy: None }
    }

    pub(super) fn too_deep(span: Range<usize>) -> Self {
        Self::new(ErrorKind::Limit, span, format!("the condition nests deeper than {} levels", super::DEPTH_LIMIT))
            .remedy("split it into several rules")
    }

    pub(super) fn remedy(self, remedy: impl Into<String>) -> Self {
        Self { remedy: Some(remedy.into()), ..self }
    }
}
