//! The patterns that routes are written with: `/courses/{course}/files/{*rest}`.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use partywall_engine::Text;

use super::Path;

const SEGMENT_LIMIT: usize = 64;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Piece {
    Literal(Text),
    Variable(Text),
    /// All that remains, which may be nothing.
    Rest(Text),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PathPattern {
    source: Text,
    pub(super) pieces: Vec<Piece>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum PatternError {
    #[error("a path begins with `/`")]
    Relative,
    #[error("`{0}` is not supported: a segment is plain text, `{{name}}`, or at the end `{{*name}}`")]
    Segment(String),
    #[error("`{{*{0}}}` takes all that remains, so nothing may follow it")]
    AfterRest(String),
    #[error("the variable `{0}` is there twice")]
    Repeated(String),
    #[error("no request with an empty, `.` or `..` segment is ever let through")]
    Unreachable,
    #[error("a path has at most {SEGMENT_LIMIT} segments")]
    TooLong,
}

impl FromStr for PathPattern {
    type Err = PatternError;

    fn from_str(source: &str) -> Result<Self, PatternError> {
        let mut pattern = Self { source: source.into(), pieces: Vec::new() };
        for segment in source.strip_prefix('/').ok_or(PatternError::Relative)?.split('/') {
            if let Some(Piece::Rest(name)) = pattern.pieces.last() {
                return Err(PatternError::AfterRest(name.to_string()));
            }
            let piece = piece(segment).ok_or_else(|| PatternError::Segment(segment.to_owned()))?;
            if let Piece::Variable(name) | Piece::Rest(name) = &piece
                && pattern.has_variable(name)
            {
                return Err(PatternError::Repeated(name.to_string()));
            }
            pattern.pieces.push(piece);
        }
        pattern.pieces.pop_if(|last| *last == Piece::Literal(Text::default()));
        if pattern
            .pieces
            .iter()
            .any(|piece| matches!(piece, Piece::Literal(text) if ["", ".", ".."].contains(&text.as_str())))
        {
            return Err(PatternError::Unreachable);
        }
        if pattern.pieces.len() > SEGMENT_LIMIT { Err(PatternError::TooLong) } else { Ok(pattern) }
    }
}

fn piece(segment: &str) -> Option<Piece> {
    let name = |name: &str| {
        (!name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c))).then(|| name.into())
    };
    match segment.strip_prefix('{').and_then(|inner| inner.strip_suffix('}')) {
        Some(inner) => {
            inner.strip_prefix('*').map_or_else(|| name(inner).map(Piece::Variable), |rest| name(rest).map(Piece::Rest))
        }
        // `:id` and `<id>` are other routers' variables. Read as text they would silently match nothing.
        None if segment.starts_with(':') || segment.contains(|c: char| "{}<>*?#%;\\".contains(c) || c.is_control()) => {
            None
        }
        None => Some(Piece::Literal(segment.into())),
    }
}

impl PathPattern {
    pub fn as_str(&self) -> &str {
        &self.source
    }

    pub fn variables(&self) -> impl Iterator<Item = &str> {
        self.pieces.iter().filter_map(|piece| match piece {
            Piece::Variable(name) | Piece::Rest(name) => Some(name.as_str()),
            Piece::Literal(_) => None,
        })
    }

    pub fn has_variable(&self, name: &str) -> bool {
        self.variables().any(|known| known == name)
    }

    /// Equal for two patterns that some application could not tell apart.
    pub fn shape(&self) -> String {
        let pieces = self.pieces.iter().map(|piece| match piece {
            Piece::Literal(text) => format!("/{}", text.as_str().to_lowercase()),
            Piece::Variable(_) => "/{}".to_owned(),
            Piece::Rest(_) => "/{*}".to_owned(),
        });
        pieces.chain(self.source.ends_with('/').then(|| "/".to_owned())).collect()
    }

    /// A variable's value in a path that this pattern matches.
    pub(crate) fn value<'p>(&self, variable: &str, path: &'p Path<'_>) -> Option<Cow<'p, str>> {
        self.pieces.iter().enumerate().find_map(|(position, piece)| match piece {
            Piece::Variable(name) if name == variable => path.segments.get(position).map(|text| Cow::Borrowed(&**text)),
            Piece::Rest(name) if name == variable => Some(path.rest(position).into()),
            _ => None,
        })
    }
}

impl fmt::Display for PathPattern {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.source.fmt(out)
    }
}
