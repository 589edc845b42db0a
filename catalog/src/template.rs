//! Text with `{subject.id}` and its kin in it.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use partywall_engine::{Text, Value};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Template(Vec<Piece>);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Piece {
    Text(Text),
    Parameter(Text),
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a brace must enclose the name of an attribute")]
pub struct TemplateError(pub Range<usize>);

/// A parameter whose value cannot stand where it should.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0} has no value that can be sent")]
pub struct Unfit(pub Text);

impl FromStr for Template {
    type Err = TemplateError;

    fn from_str(text: &str) -> Result<Self, TemplateError> {
        let (mut pieces, mut rest) = (Vec::new(), text);
        while let Some(brace) = rest.find(['{', '}']) {
            let (before, from) = rest.split_at(brace);
            let is_name =
                |name: &str| name.contains('.') && name.chars().all(|c| c.is_ascii_alphanumeric() || "._".contains(c));
            let enclosed =
                from.strip_prefix('{').and_then(|from| from.split_once('}')).filter(|(name, _)| is_name(name));
            let start = text.len() - from.len();
            let (name, after) = enclosed.ok_or(TemplateError(start..start + 1))?;
            pieces.extend([Piece::Text(before.into()), Piece::Parameter(name.into())]);
            rest = after;
        }
        pieces.push(Piece::Text(rest.into()));
        pieces.retain(|piece| *piece != Piece::Text(Text::default()));
        Ok(Self(pieces))
    }
}

impl Template {
    pub fn parameters(&self) -> impl Iterator<Item = &Text> {
        self.0.iter().filter_map(|piece| if let Piece::Parameter(name) = piece { Some(name) } else { None })
    }

    /// The parameter, if there is nothing else.
    pub fn sole_parameter(&self) -> Option<&Text> {
        self.parameters().next().filter(|_| self.0.len() == 1)
    }

    fn fill(&self, write: impl Fn(&Text) -> Option<String>) -> Result<String, Unfit> {
        let piece = |piece: &Piece| match piece {
            Piece::Text(text) => Ok(text.to_string()),
            Piece::Parameter(name) => write(name).ok_or_else(|| Unfit(name.clone())),
        };
        self.0.iter().map(piece).collect()
    }

    pub(crate) fn text<'v>(&self, value: &impl Fn(&str) -> Option<&'v Value>) -> Result<String, Unfit> {
        self.fill(|name| scalar(value(name)?))
    }

    /// As a path and query. No escape keeps a server from reading an empty or dotted segment as a step, so values that
    /// could make one are refused.
    pub(crate) fn target<'v>(&self, value: &impl Fn(&str) -> Option<&'v Value>) -> Result<String, Unfit> {
        const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
        // Some servers decode `%2F` before they resolve `..`.
        let steps = |text: &str| text.split(['/', '\\', ';']).any(|segment| segment == "." || segment == "..");
        self.fill(|name| {
            let text = scalar(value(name)?).filter(|text| !text.is_empty() && !steps(text))?;
            Some(utf8_percent_encode(&text, RESERVED).to_string())
        })
    }
}

fn scalar(value: &Value) -> Option<String> {
    (!matches!(value, Value::List(_))).then(|| value.to_string())
}

impl fmt::Display for Template {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|piece| match piece {
            Piece::Text(text) => out.write_str(text),
            Piece::Parameter(name) => write!(out, "{{{name}}}"),
        })
    }
}
